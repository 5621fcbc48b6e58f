"""Shows a comparison's layers: in a grid, as differences, flickering, or as plots."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import dask.array
import numpy as np
from napari.experimental import link_layers, unlink_layers
from napari.viewer import Viewer
from qtpy.QtCore import QTimer

from napari_cpnr.core.image import Array, Image
from napari_cpnr.report._comparison_page import DIFFERENCE_SIGMAS
from napari_cpnr.widgets._layers import ROLE, LayerData, Source, fit_view
from napari_cpnr.widgets._panel import Panel

IMAGES, DIFFERENCES, FLICKER, PLOTS, USUAL = "images", "differences", "flicker", "plots", "usual"

_WINDOW = ("contrast_limits", "gamma", "colormap")
_FLICKER_MS = 450
_LABEL_POINTS = 10
_ZOOMED_IN = 1.1  # the zoom also shifts a little when a dock widens
_GIVEN = "given_name"


class SideBySide:
    """It hides the other layers while it shows its own, and puts them back afterwards."""

    def __init__(self, viewer: Viewer, panel: Panel, verb: str = "removed") -> None:
        """`verb` says what the methods did, to name their differences from the original."""
        self._viewer, self._panel, self.verb = viewer, panel, verb
        self.images: dict[str, Any] = {}  # by title, with the original first
        self.differences: list[Any] = []
        self.plots: list[Any] = []
        self._spare_differences: list[Any] = []
        self._added: tuple[Any, list[Any]] = (None, [])  # an original, and its early layers
        self._picture: Array | None = None
        self._sigma, self._fitted_zoom = 1.0, 0.0
        self._before: tuple[bool, list[tuple[Any, bool, bool]]] | None = None
        self._pair: list[Any] = []
        self.timer = QTimer(panel.native)
        self.timer.setInterval(_FLICKER_MS)
        self.timer.timeout.connect(self._flick)

    def add_one_by_one(self, original: Any, results: Mapping[str, LayerData]) -> Iterator[None]:
        """Ahead of `replace`. Added all at once, new layers hold the window for seconds."""
        self._added = (original, [])
        for made in () if self.images.get("Original") is original else results.values():
            if original not in self._viewer.layers:
                return
            self._remember()
            (layer,) = self._panel.add_layers([made])
            layer.name_overlay.visible, layer.name_overlay.font_size = True, _LABEL_POINTS
            self._added[1].append(layer)
            yield

    def replace(self, original: Any, results: Mapping[str, LayerData], sigma: float) -> None:
        """The last comparison's layers are used again, but for those that the user renamed."""
        self.timer.stop()
        self._viewer.dims.ndisplay = 2
        if len(linked := self._present([*self.images.values()])) > 1:
            unlink_layers(linked, _WINDOW)
        self._remember()
        is_same = self.images.get("Original") is original
        spare = self._spare(list(self.images.values())[1:], is_same, original)
        spare += self._present(self._added[1]) * (self._added[0] is original)
        self._added = (None, [])
        self._spare_differences = self._spare(
            [*self.differences, *self._spare_differences], is_same, original
        )
        self.plots, self._picture = self._spare(self.plots, is_same, original), None
        layers = self._filled(
            spare, results.values(), lambda made: self._panel.add_layers([made])[0]
        )
        self.images = {"Original": original, **dict(zip(results, layers, strict=True))}
        self.differences, self._sigma = [], sigma
        if self._spare_differences:
            self._add_differences()
        link_layers(list(self.images.values()), _WINDOW)
        self._viewer.layers.selection.active = layers[0]

    def set_plots(self, picture: Array) -> None:
        """Over the image, and hidden until they are asked for."""
        self._picture = picture
        if self._viewer.dims.ndisplay == 3:  # napari cannot add a colour image then
            return
        first = next(iter(self.images.values()))
        low, high = first.extent.world[:, -2:]
        step = max(high - low) / max(picture.shape[:2])
        place = {"scale": (step, step), "translate": low, "units": first.units[-2:]}
        look = {
            "name": "Comparison plots",
            "rgb": True,
            "interpolation2d": "linear",
            "metadata": {ROLE: "plot"},
        }
        self.plots = self._filled(
            self._present(self.plots), [(picture, {**place, **look}, "image")], self._add_hidden
        )

    def show(self, mode: str, pair: Sequence[str] = ()) -> None:
        self.timer.stop()
        if mode == USUAL:
            self.restore()
            return
        self._remember()
        if mode == PLOTS and self._picture is None:
            mode = IMAGES
        elif mode == PLOTS and self._picture is not None:
            self._viewer.dims.ndisplay = 2
            self.set_plots(self._picture)
        was_plots = any(layer.visible for layer in self._present(self.plots))
        was_whole = self._viewer.scene.camera.zoom < _ZOOMED_IN * self._fitted_zoom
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
        if shown and (was_whole or was_plots or mode == PLOTS):  # else the user has zoomed in
            self.fit(shown[0])

    def fit(self, layer: Any) -> None:
        fit_view(self._viewer, layer)
        self._fitted_zoom = self._viewer.scene.camera.zoom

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
        made = []
        for title, layer in results:
            removed = _lazy(source.data).astype(np.float32) - _lazy(layer.data)
            look = {"name": f"{self.verb.capitalize()} by {title}", "colormap": "gray", "gamma": 1}
            made.append(
                source.alike(
                    Image(removed, metadata={"window": (-reach, reach)}), "", "difference", **look
                )
            )
        self.differences = self._filled(self._spare_differences, made, self._add_hidden)
        self._spare_differences = []
        if len(self.differences) > 1:
            link_layers(self.differences, _WINDOW)

    def _add_hidden(self, made: LayerData) -> Any:
        active = self._viewer.layers.selection.active
        layer = self._viewer.add_image(made[0], **made[1], visible=False)
        self._viewer.layers.selection.active = active
        return layer

    def _spare(self, layers: Sequence[Any], is_same: bool, original: Any) -> list[Any]:
        """Those that can take new pixels. The rest go, unless the user has made them theirs."""
        ours = [
            each
            for each in self._present(layers)
            if each.name == each.metadata.get(_GIVEN) and each is not original
        ]
        for layer in () if is_same else ours:
            self._viewer.layers.remove(layer)
        return ours if is_same else []

    def _filled(
        self, spare: Sequence[Any], made: Iterable[LayerData], add: Callable[[LayerData], Any]
    ) -> list[Any]:
        """Adding and removing a layer take napari far longer than new pixels do."""
        layers, spare = [], list(spare)
        for number, layer in enumerate(spare):
            layer.name = f"…{number}"  # frees its name for whichever now has it
        for data, options, kind in made:
            if not spare:
                layers.append(add((data, options, kind)))
                continue
            layers.append(layer := spare.pop(0))
            layer.data, layer.name, layer.metadata = data, options["name"], options["metadata"]
            for key in ("scale", "translate", "contrast_limits"):
                if key in options:
                    setattr(layer, key, options[key])
        for layer in spare:
            self._viewer.layers.remove(layer)
        for layer in layers:
            layer.metadata[_GIVEN] = layer.name
        return layers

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
