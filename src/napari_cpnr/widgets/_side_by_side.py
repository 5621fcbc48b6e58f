"""Shows a comparison's layers: in a grid, as differences, flickering, or as plots."""

from collections.abc import Mapping, Sequence
from typing import Any

import dask.array
import numpy as np
from napari.experimental import link_layers, unlink_layers
from napari.viewer import Viewer
from qtpy.QtCore import QTimer

from napari_cpnr.core.image import Array, Image
from napari_cpnr.report.comparison_page import DIFFERENCE_SIGMAS
from napari_cpnr.widgets._layers import ROLE, LayerData, Source, fit_view
from napari_cpnr.widgets._panel import Panel

IMAGES, DIFFERENCES, FLICKER, PLOTS, USUAL = "images", "differences", "flicker", "plots", "usual"

_WINDOW = ("contrast_limits", "gamma", "colormap")
_FLICKER_MS = 450
_LABEL_POINTS = 10


class SideBySide:
    """It hides the other layers while it shows its own, and puts them back afterwards."""

    def __init__(self, viewer: Viewer, panel: Panel) -> None:
        self._viewer, self._panel = viewer, panel
        self.images: dict[str, Any] = {}  # by title, with the original first
        self.differences: list[Any] = []
        self.plots: list[Any] = []
        self._sigma = 1.0
        self._before: tuple[bool, list[tuple[Any, bool, bool]]] | None = None
        self._pair: list[Any] = []
        self.timer = QTimer(panel.native)
        self.timer.setInterval(_FLICKER_MS)
        self.timer.timeout.connect(self._flick)

    def replace(self, original: Any, results: Mapping[str, LayerData], sigma: float) -> None:
        """Those of the last comparison go."""
        self.restore()
        linked = self._present([*self.images.values()])
        if len(linked) > 1:
            unlink_layers(linked, _WINDOW)
        for layer in self._present(
            [*list(self.images.values())[1:], *self.differences, *self.plots]
        ):
            if layer is not original:
                self._viewer.layers.remove(layer)
        self._remember()
        added = self._panel.add_layers(results.values())
        self.images = {"Original": original, **dict(zip(results, added, strict=True))}
        self.differences, self.plots, self._sigma = [], [], sigma
        link_layers(list(self.images.values()), _WINDOW)
        self._viewer.layers.selection.active = added[0]

    def add_plots(self, picture: Array) -> None:
        """Over the image, and hidden until they are asked for."""
        first = next(iter(self.images.values()))
        low, high = first.extent.world[:, -2:]
        step = max(high - low) / max(picture.shape[:2])
        options = {"scale": (step, step), "translate": low, "units": first.units[-2:], "rgb": True}
        look = {"name": "Comparison plots", "visible": False, "interpolation2d": "linear"}
        active = self._viewer.layers.selection.active
        self.plots = [self._viewer.add_image(picture, **options, **look, metadata={ROLE: "plot"})]
        self._viewer.layers.selection.active = active

    def show(self, mode: str, pair: Sequence[str] = ()) -> None:
        self.timer.stop()
        if mode == USUAL:
            self.restore()
            return
        self._remember()
        was_plots = any(layer.visible for layer in self._present(self.plots))
        if mode == DIFFERENCES and not self._present(self.differences):
            self._add_differences()
        self._pair = self._present([self.images.get(title) for title in pair])
        chosen = {IMAGES: [*self.images.values()], DIFFERENCES: self.differences, PLOTS: self.plots}
        shown = self._present(chosen.get(mode, self._pair[:1]))
        for layer in self._viewer.layers:
            if layer.visible != (layer in shown):
                layer.visible = layer in shown
        for layer in shown if mode != FLICKER else self._pair:
            layer.name_overlay.visible, layer.name_overlay.font_size = mode != PLOTS, _LABEL_POINTS
        self._viewer.canvas.grid.enabled = len(shown) > 1
        if mode == FLICKER and len(set(self._pair)) == 2:
            self.timer.start()
        if shown and (was_plots or mode == PLOTS):
            fit_view(self._viewer, shown[0])

    def restore(self) -> None:
        self.timer.stop()
        if self._before is None:
            return
        (self._viewer.canvas.grid.enabled, states), self._before = self._before, None
        for layer in self._present([*self.images.values(), *self.differences, *self.plots]):
            layer.visible, layer.name_overlay.visible = False, False
        for layer, is_visible, is_named in states:
            if layer in self._viewer.layers:
                layer.visible, layer.name_overlay.visible = is_visible, is_named

    def _remember(self) -> None:
        if self._before is None:
            states = [
                (each, each.visible, each.name_overlay.visible) for each in self._viewer.layers
            ]
            self._before = (self._viewer.canvas.grid.enabled, states)

    def _present(self, layers: Sequence[Any]) -> list[Any]:
        return [layer for layer in layers if layer is not None and layer in self._viewer.layers]

    def _add_differences(self) -> None:
        """Lazy, so that a volume's take no time or memory until a slice is shown."""
        (_, original), *results = self.images.items()
        source, reach = Source.of(original), DIFFERENCE_SIGMAS * self._sigma
        active, self.differences = self._viewer.layers.selection.active, []
        for title, layer in results:
            removed = _lazy(source.data).astype(np.float32) - _lazy(layer.data)
            look = {"name": f"Removed by {title}", "colormap": "gray", "gamma": 1}
            _, options, _ = source.alike(
                Image(removed, metadata={"window": (-reach, reach)}), "", "difference", **look
            )
            self.differences.append(self._viewer.add_image(removed, **options))
        if len(self.differences) > 1:
            link_layers(self.differences, _WINDOW)
        self._viewer.layers.selection.active = active

    def _flick(self) -> None:
        if len(pair := self._present(self._pair)) < 2:
            self.timer.stop()
            return
        shown, hidden = pair if pair[0].visible else pair[::-1]
        hidden.visible, shown.visible = True, False


def _lazy(data: Any) -> Any:
    if isinstance(data, dask.array.Array):
        return data
    return dask.array.from_array(data, (1,) * (len(data.shape) - 2) + (-1, -1), name=False)
