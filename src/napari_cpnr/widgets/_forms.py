"""The pieces that the widgets' forms are built from."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import ComboBox, Container, FloatSlider, LineEdit, PushButton
from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QLabel
from superqt import QCollapsible


class _LayerBox(ComboBox):
    def reset_choices(self, *_: Any) -> None:
        """magicgui keeps a choice by its text, and so would drop a layer that is renamed."""
        before = self.value
        with self.changed.blocked():
            super().reset_choices()
            if before is not None and before in self.choices:
                self.value = before
        if self.value != before:
            self.changed.emit(self.value)


def layer_box(
    layers: Callable[[], list[Any]], name: str, label: str, tooltip: str, empty: str = ""
) -> ComboBox:
    """With `empty`, no layer may be chosen, and that is what the box then says."""
    box = _LayerBox(
        choices=lambda _: [(layer.name, layer) for layer in layers()],
        name=name,
        label=label,
        tooltip=tooltip,
        nullable=bool(empty),
    )
    box.null_string = empty
    box.reset_choices()
    # A long layer name must not widen the dock.
    box.native.setSizeAdjustPolicy(
        box.native.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
    )
    box.native.setMinimumContentsLength(10)
    return box


def text_box(name: str, label: str, placeholder: str, tooltip: str) -> LineEdit:
    box = LineEdit(name=name, label=label, tooltip=tooltip)
    box.native.setPlaceholderText(placeholder)
    return box


def spacing_box(without: str = "unknown: type it", *, with_slices: bool = False) -> LineEdit:
    axes = "[slice ×] row × column" if with_slices else "row × column"
    return text_box("spacing", "Pixel (mm)", without, f"One number, or {axes}.")


def strength_slider(least: float, most: float, tooltip: str) -> FloatSlider:
    return FloatSlider(
        min=least, max=most, step=0.05, value=1, name="strength", label="Strength", tooltip=tooltip
    )


def report_button() -> PushButton:
    return PushButton(text="Save report…", tooltip="One HTML page; or CSV, JSON or a figure.")


def export_button() -> PushButton:
    return PushButton(text="Export…", tooltip="CSV, JSON, PNG, SVG or PDF.")


def button_row(*buttons: Any) -> Container[Any]:
    row: Container[Any] = Container(widgets=buttons, layout="horizontal", labels=False)
    row.margins = (0, 0, 0, 0)
    return row


def folded(title: str, form: Container[Any]) -> QCollapsible:
    # The arrow is text, which takes the theme's colour. An icon would not.
    section = QCollapsible(f"▸ {title}", expandedIcon=" ", collapsedIcon=" ")
    button = section.toggleButton()
    button.toggled.connect(lambda is_open: button.setText(f"{'▾' if is_open else '▸'} {title}"))
    section.layout().setContentsMargins(0, 0, 0, 0)
    section.content().layout().setContentsMargins(0, 0, 0, 0)
    form.margins = (0, 4, 0, 4)
    align_labels(form)
    section.addWidget(form.native)
    section.setDuration(0)
    return section


def align_labels(form: Container[Any]) -> None:
    """magicgui measures labels before napari's style gives them a larger font."""
    form.native.installEventFilter(_LabelAligner(form.native))


def on_hover(form: Container[Any], callback: Callable[[], None]) -> None:
    """For choices that can change with no signal, such as functions registered in the console."""
    form.native.installEventFilter(_Hover(form.native, callback))


class _Hover(QObject):
    def __init__(self, parent: QObject, callback: Callable[[], None]) -> None:
        super().__init__(parent)
        self._callback = callback

    def eventFilter(self, _form: Any, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Enter:
            self._callback()
        return False


class _LabelAligner(QObject):
    def eventFilter(self, form: Any, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Show:
            rows = (form.layout().itemAt(i).widget() for i in range(form.layout().count()))
            firsts = (row.layout().itemAt(0).widget() for row in rows if row.layout())
            labels = [first for first in firsts if isinstance(first, QLabel)]
            for label in labels:
                label.ensurePolished()
            widest = max((label.sizeHint().width() for label in labels), default=0)
            for label in labels:
                label.setFixedWidth(widest)
        return False
