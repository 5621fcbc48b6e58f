"""The buttons that save a widget's settings for a batch, and its result in the background."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from magicgui.widgets import PushButton

from napari_cpnr.batch._settings import record_of, write_settings
from napari_cpnr.batch._steps import Step
from napari_cpnr.core.errors import InputError
from napari_cpnr.io._write import save
from napari_cpnr.widgets._dialogs import ask_where_to_save
from napari_cpnr.widgets._layers import Source
from napari_cpnr.widgets._panel import Panel

_IMAGES = (".tif", ".zarr", ".dcm", ".npy")


class SettingsSaver:
    def __init__(self, panel: Panel, steps: Callable[[], Sequence[Step]]) -> None:
        self._panel, self._steps = panel, steps
        self.button = PushButton(
            text="Save settings…", tooltip="With the ROIs, for 'napari-cpnr batch'."
        )
        self.button.changed.connect(self._ask)

    def save(self, path: Path) -> None:
        with self._panel.showing_errors():
            write_settings(path, self._steps())
            self._panel.show_line(
                f"Saved {path.name}, for: napari-cpnr batch IN OUT --settings FILE"
            )

    def _ask(self) -> None:
        with self._panel.showing_errors():
            list(map(record_of, self._steps()))  # any refusal comes before the dialog
            if path := ask_where_to_save(self._panel.native, "settings", [".json"]):
                self.save(path)


class ResultSaver:
    """napari's own Save holds the window still, which a lazy result would do for minutes."""

    def __init__(self, panel: Panel, layers: Any) -> None:
        self._panel, self._layers = panel, layers
        self._result: Any = None
        self.button = PushButton(
            text="Save result…", tooltip="In the background, with progress.", enabled=False
        )
        panel.on_save(self.button, self.save, "denoised", _IMAGES)
        layers.events.removed.connect(self._on_layer_removed)

    def offer(self, layer: Any) -> None:
        self._result, self.button.enabled = layer, layer is not None

    def save(self, path: Path) -> None:
        with self._panel.showing_errors():
            if self._result is None:
                raise InputError("There is no result to save yet.")
            image, shown = Source.of(self._result).image(), self._panel.caveats.value.splitlines()
            self._panel.start(
                lambda progress: save(path, image, True, progress)[1],
                lambda caveats: self._panel.show_result([f"Saved {path}"], [*shown, *caveats]),
            )

    def _on_layer_removed(self, event: Any) -> None:
        if event.value is self._result:
            self.offer(None)
