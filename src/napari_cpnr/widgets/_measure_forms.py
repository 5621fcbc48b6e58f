"""The inputs for a measure's options, a detector's response, and further layers."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Container, FileEdit, LineEdit, PushButton
from napari.viewer import Viewer
from qtpy.QtWidgets import QMenu

from napari_cpnr import io
from napari_cpnr.analysis.catalogue import Option
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.typed import typed_number, typed_numbers
from napari_cpnr.measure import Response
from napari_cpnr.widgets._forms import layer_box, text_box
from napari_cpnr.widgets._layers import Source, input_layers

_LAWS = [
    ("linear already", "none"),
    ("gain·K + offset", "linear"),
    ("gain·log₁₀K + offset", "logarithmic"),
    ("gain·Kⁿ + offset", "power"),
    ("a measured table", "table"),
]


def on_edit(widgets: Sequence[Any], callback: Callable[[], None]) -> None:
    """Typed text counts once it is finished, not at each key."""
    for widget in widgets:
        if isinstance(widget, LineEdit):
            widget.native.editingFinished.connect(callback)
        else:
            widget.changed.connect(lambda: callback())


class OptionsForm(Container[Any]):
    def __init__(self, viewer: Viewer, options: Sequence[Option]) -> None:
        self._options = options
        super().__init__(widgets=[_input_for(viewer, option) for option in options])

    def layers(self) -> list[Any]:
        return [self[option.name].value for option in self._options if option.kind == "image"]

    def chosen(self) -> dict[str, Any]:
        found = {}
        for option in self._options:
            value = self[option.name].value
            if value is None or (isinstance(value, str) and not value.strip()):
                continue
            if option.kind in ("number", "numbers"):
                value = (typed_number if option.kind == "number" else typed_numbers)(
                    value, option.label
                )
            found[option.name] = Source.of(value).image() if option.kind == "image" else value
        return found


def _input_for(viewer: Viewer, option: Option) -> Any:
    common: dict[str, Any] = {"name": option.name, "label": option.label, "tooltip": option.hint}
    match option.kind:
        case "choice":
            return ComboBox(choices=option.choices, value=option.default, **common)
        case "flag":
            return CheckBox(value=option.default, **common)
        case "image":
            return layer_box(lambda: input_layers(viewer.layers), empty="none", **common)
    box = text_box(placeholder=option.if_empty, **common)
    box.value = option.default
    return box


class ResponseForm(Container[Any]):
    def __init__(self) -> None:
        self.law = ComboBox(
            choices=_LAWS,
            name="law",
            label="Pixel values",
            tooltip="How they depend on exposure K.",
        )
        self.gain = LineEdit(value="1", name="gain", label="Gain")
        self.offset = LineEdit(value="0", name="offset", label="Offset")
        self.exponent = LineEdit(value="0.5", name="exponent", label="n")
        self.table = FileEdit(
            name="table", label="Table", tooltip="Two columns: exposure, and pixel value."
        )
        self.table.choose_btn.text = "Choose…"
        super().__init__(widgets=[self.law, self.gain, self.offset, self.exponent, self.table])
        self.law.changed.connect(self._show_what_applies)
        self._show_what_applies()

    @property
    def path(self) -> Path | None:
        text = self.table.line_edit.value.strip().strip('"')
        return Path(text).expanduser() if self.law.value == "table" and text else None

    def response(self) -> Response | None:
        if self.law.value == "none":
            return None
        if self.law.value == "table":
            if self.path is None:
                raise InputError("Choose the table of the detector's response.")
            return Response.table(*io.read_response(self.path))
        boxes = [self.gain, self.offset, *[self.exponent] * (self.law.value == "power")]
        numbers = {box.name: typed_number(box.value, box.label) for box in boxes}
        return getattr(Response, self.law.value)(**numbers)

    def _show_what_applies(self) -> None:
        law = self.law.value
        self.gain.visible = self.offset.visible = law not in ("none", "table")
        self.exponent.visible, self.table.visible = law == "power", law == "table"


class MoreLayers:
    """A button whose menu ticks further layers to measure with the same ROIs."""

    def __init__(self, candidates: Callable[[], list[Any]], on_change: Callable[[], None]) -> None:
        self._candidates, self._on_change = candidates, on_change
        self._ticked: list[Any] = []
        self.button = PushButton(name="more_layers", tooltip="Their curves are overlaid.")
        self.menu = QMenu(self.button.native)
        self.menu.aboutToShow.connect(self._fill)
        self.button.native.setMenu(self.menu)
        self.refresh()

    @property
    def layers(self) -> list[Any]:
        return [layer for layer in self._candidates() if layer in self._ticked]

    def choose(self, layers: Sequence[Any]) -> None:
        self._ticked = list(layers)
        self.refresh()
        self._on_change()

    def refresh(self) -> None:
        self._ticked = self.layers
        count = len(self._ticked)
        self.button.text = f"And {count} more layer{'s' * (count > 1)}" if count else "More layers"
        self.button.enabled = bool(self._candidates())

    def _fill(self) -> None:
        self.menu.clear()
        self.menu.addAction("All").triggered.connect(lambda: self.choose(self._candidates()))
        self.menu.addAction("None").triggered.connect(lambda: self.choose([]))
        self.menu.addSeparator()
        for layer in self._candidates():
            action = self.menu.addAction(layer.name.replace("&", "&&"))
            action.setCheckable(True)
            action.setChecked(layer in self._ticked)
            action.toggled.connect(lambda _ticked, layer=layer: self._toggle(layer))

    def _toggle(self, layer: Any) -> None:
        others = [each for each in self._ticked if each != layer]
        self.choose(others if layer in self._ticked else [*others, layer])
