"""What every widget shares: Run, progress, Cancel, and a place for messages."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox, Container, Label, PushButton
from napari.utils.theme import get_theme
from napari.viewer import Viewer
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QLabel, QProgressBar, QSizePolicy, QWidget

from napari_cpnr.core.errors import OUT_OF_MEMORY, InputError
from napari_cpnr.core.parallel import Progress
from napari_cpnr.widgets._dialogs import ask_what_to_load, ask_where_to_save
from napari_cpnr.widgets._docking import tab_when_docked
from napari_cpnr.widgets._forms import align_labels, button_row, layer_box
from napari_cpnr.widgets._layers import LayerData, add_layer, input_layers
from napari_cpnr.widgets._scroller import Scroller
from napari_cpnr.widgets._worker import Steps, Worker

_COLOURS = {
    "dark": {"warning": "#f0a030", "error": "#ff7b72"},
    "light": {"warning": "#8f4a00", "error": "#b3261e"},
}
_MOST_LINES = 4
_LEAST_INPUTS_PX, _PLOT_PX = 70, 270
_MARK = "⚠ "  # long warnings wrap, and would run into each other

Work = Callable[[Progress], Any]
Show = Callable[[Any], None]
Job = tuple[Work, Show] | tuple[Work, Show, Steps]
"""Work for another thread, which must not touch a widget or layer, and what shows its result."""


class Panel(Container[Any]):
    """A subclass adds its inputs with `lay_out`, and says in `job` what Run does."""

    is_any_adding_layers = False
    image: ComboBox  # in the widgets that take one

    def __init__(self, viewer: Viewer, run_text: str = "Run") -> None:
        self._resets: list[Callable[[], None]] = []
        super().__init__(labels=False)
        self._viewer = viewer
        self.run_button = PushButton(text=run_text, name="run")
        self.cancel_button = PushButton(text="Cancel", name="cancel", enabled=False)
        self.progress_bar = QProgressBar(self.native)
        self.progress_bar.hide()
        self.status = _message_label()
        self.caveats = _message_label()
        self.worker = Worker(self.native)
        self.worker.progressed.connect(self._show_progress)
        self.worker.failed.connect(self.show_error)
        self.worker.idle.connect(self._show_idle)
        self.run_button.changed.connect(self.run)
        self.cancel_button.changed.connect(self.cancel)
        self.native_parent_changed.connect(self._on_parent_changed)
        viewer.events.theme.connect(self._colour_messages)
        self._colour_messages()
        tab_when_docked(self.native)
        for event in ("inserted", "removed", "moved", "renamed"):
            getattr(viewer.layers.events, event).connect(self._on_layers_changed)

    def job(self) -> Job:
        raise NotImplementedError

    def on_closed(self) -> None:
        """Stop all work. napari does not delete a widget whose dock is closed."""
        self.cancel()

    def lay_out(self, inputs: Container[Any], *below: QWidget, is_long: bool = False) -> None:
        """`inputs`, then Run and its messages, then a part that scrolls when space is short.

        Inputs that can be so long as to leave that no room scroll too.
        """
        row = button_row(self.run_button, self.cancel_button)
        inputs.margins = (0, 0, 0, 0)
        align_labels(inputs)
        self.extend([inputs, row, self.status, self.caveats])
        self.native.layout().insertWidget(2, self.progress_bar)
        if is_long:
            upper = Scroller([inputs.native], least_px=_LEAST_INPUTS_PX)
            upper.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
            self.native.layout().insertWidget(0, upper)
        self._scroller = Scroller(below, least_px=_PLOT_PX if is_long else _LEAST_INPUTS_PX)
        self.native.layout().addWidget(self._scroller, 1)
        self.native.setMinimumWidth(330)
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

    def image_box(self, name: str, label: str, tooltip: str, empty: str = "") -> ComboBox:
        return layer_box(lambda: input_layers(self._viewer.layers), name, label, tooltip, empty)

    def choose(self, layer: Any) -> None:
        """As the input of a widget that has one `image`, if it can be one."""
        self.reset_choices()
        if layer is not None and layer in self.image.choices:
            self.image.value = layer

    def follow_opened_images(self, is_wanted: Callable[[Any], bool]) -> None:
        """An image that the user opens becomes the input, unlike the layers that widgets add."""
        self._wants_opened = is_wanted
        self._viewer.layers.events.inserted.connect(self._on_layer_opened)

    def keep_current(self, *resets: Callable[[], None]) -> None:
        """For lists of layers that are not among the inputs, which magicgui keeps current."""
        self._resets += resets

    def reset_choices(self, *args: Any) -> None:
        super().reset_choices(*args)
        for reset in self._resets:
            reset()

    def scroll_to(self, result: QWidget) -> None:
        self._scroller.scroll_to(result)

    def run(self) -> None:
        self.begin(self.job)

    def begin(self, job: Callable[[], Job]) -> None:
        with self.showing_errors():
            self.start(*job())

    def start_saving(self, path: Path, write: Callable[[], object], caveats: Sequence[str]) -> None:
        """In the background. `caveats` are those on the results, which are still in view."""
        self.start(lambda _: write(), lambda _: self.show_result([f"Saved {path}"], caveats))

    def on_save(
        self, button: PushButton, save: Callable[[Path], None], stem: str, suffixes: Sequence[str]
    ) -> None:
        self._on_file(button, lambda: ask_where_to_save(self.native, stem, suffixes), save)

    def on_load(self, button: PushButton, load: Callable[[Path], None], kinds: str) -> None:
        self._on_file(button, lambda: ask_what_to_load(self.native, kinds), load)

    def start(self, work: Work, on_done: Show, steps: Steps | None = None) -> None:
        self.run_button.enabled, self.cancel_button.enabled = False, True
        self._show_progress(0)  # while hidden, or it would repaint the whole window at once
        self.progress_bar.show()
        self.show_result(["Working…"])
        self.worker.start(work, on_done, steps)

    def cancel(self) -> None:
        self.worker.finish_steps()
        if self.worker.is_busy:
            self.worker.cancel()
            self.show_result(["Cancelled."])

    def add_layers(self, layers: Iterable[LayerData]) -> list[Any]:
        Panel.is_any_adding_layers = True
        try:
            return [add_layer(self._viewer, layer) for layer in layers]
        finally:
            Panel.is_any_adding_layers = False

    def show_result(self, lines: Sequence[str], warnings: Sequence[str] = ()) -> None:
        _show(self.status, "\n".join(lines))
        marked = (_MARK + text.removeprefix(_MARK) for text in warnings)
        _show(self.caveats, "\n".join(dict.fromkeys(marked)), "warning")

    def show_line(self, line: str) -> None:
        """Without taking away the warnings on the results that are in view."""
        self.show_result([line], self.caveats.value.splitlines())

    def show_error(self, error: BaseException) -> None:
        if isinstance(error, MemoryError):
            error = InputError(OUT_OF_MEMORY)
        is_expected = isinstance(error, InputError)
        _show(self.status, str(error) if is_expected else f"Unexpected error: {error!r}", "error")
        _show(self.caveats, "")
        if not is_expected:
            raise error  # for napari to show, with its traceback

    @contextmanager
    def showing_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.show_error(error)

    def _on_file(
        self, button: PushButton, ask: Callable[[], Path | None], use: Callable[[Path], None]
    ) -> None:
        def on_click() -> None:
            if (path := ask()) is not None:
                use(path)

        button.changed.connect(on_click)

    def _on_layer_opened(self, event: Any) -> None:
        layer = event.value
        if not Panel.is_any_adding_layers and input_layers([layer]) and self._wants_opened(layer):
            self.choose(layer)

    def _on_parent_changed(self) -> None:
        if self.native.parent() is None:
            self.on_closed()

    def _colour_messages(self, _event: Any = None) -> None:
        is_light = QColor(get_theme(self._viewer.theme).background.as_hex()).lightnessF() > 0.5
        colours = _COLOURS["light" if is_light else "dark"].items()
        rules = "".join(f'QLabel[level="{level}"] {{ color: {each} }}' for level, each in colours)
        for label in (self.status, self.caveats):
            label.native.setStyleSheet(rules)

    def _on_layers_changed(self, _event: Any = None) -> None:
        self.reset_choices()

    def _show_progress(self, share: float) -> None:
        # Until the first report the kernels may be compiling, so the bar only shows activity.
        self.progress_bar.setRange(0, 100 if share else 0)
        self.progress_bar.setValue(round(100 * share))

    def _show_idle(self) -> None:
        self.run_button.enabled, self.cancel_button.enabled = True, False
        self.progress_bar.hide()


def shortened(lines: Sequence[str], where: str) -> list[str]:
    if len(lines) <= _MOST_LINES:
        return list(lines)
    return [*lines[: _MOST_LINES - 1], f"And {len(lines) - _MOST_LINES + 1} more: see {where}."]


def _message_label() -> Label:
    label = Label(visible=False)
    native: QLabel = label.native
    native.setTextFormat(Qt.TextFormat.PlainText)  # messages quote the names of layers and files
    native.setWordWrap(True)
    native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Minimum)
    return label


def _show(label: Label, text: str, level: str | None = None) -> None:
    label.value, label.visible = text, bool(text)
    label.native.setProperty("level", level or "")
    label.native.style().polish(label.native)
