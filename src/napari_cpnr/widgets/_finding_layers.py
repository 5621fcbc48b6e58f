"""The layers that show findings: what was fitted, the plot, and 2-D spectra."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Image as ImageLayer
from napari.viewer import Viewer

from napari_cpnr.analysis.finding import Finding, Map
from napari_cpnr.core.image import Array
from napari_cpnr.report._figures import BLUE
from napari_cpnr.widgets._layers import ROLE, placement
from napari_cpnr.widgets._places import roi_points, slice_ranges

OWNER = "finding"
"""A metadata key: the measure that a layer shows, and which of its layers it is."""

_MOST_SEGMENTS = 60_000
_MOST_MAPS = 4
_GAP = 0.03  # of the image's height


class FindingLayers:
    """Each is added once and then updated, so that moving an ROI does not pile them up."""

    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer
        # Those of an earlier widget are taken over.
        self._layers = {
            each.metadata[OWNER]: each for each in viewer.layers if OWNER in each.metadata
        }

    def show_only(self, measure: str) -> None:
        """All plots share one place beside the image."""
        for (owner, _), layer in self._layers.items():
            layer.visible = owner == measure

    def hide(self, measure: str) -> None:
        for (owner, _), layer in self._layers.items():
            if owner == measure:
                layer.visible = False

    def clear(self, measure: str, keep: Sequence[str] = ()) -> None:
        for key in [key for key in self._layers if key[0] == measure and key[1] not in keep]:
            if (layer := self._layers.pop(key)) in self._viewer.layers:
                self._viewer.layers.remove(layer)

    def show(
        self, measure: str, title: str, findings: Sequence[Finding], image: ImageLayer
    ) -> None:
        segments = [
            _segments(each, image)
            for each in findings
            if each.image == image.name and each.outlines
        ]
        maps = [each for each in findings if each.map][:_MOST_MAPS]
        self.clear(measure, ["plot", *["fit"] * bool(segments), *map(str, range(len(maps)))])
        if segments:
            look = {"edge_color": BLUE, "vector_style": "line", "opacity": 0.9}
            width = max(image.level_shapes[0][-2:]) / 250
            options = {**placement(image), **look, "name": f"{title} fit", "edge_width": width}
            self._put((measure, "fit"), self._viewer.add_vectors, np.concatenate(segments), options)
        for number, finding in enumerate(maps):
            assert finding.map is not None
            self._show_map((measure, str(number)), finding, finding.map, image)

    def show_plot(self, measure: str, title: str, picture: Array, image: ImageLayer) -> None:
        if placed := self._beside(image, picture, column=0):
            data, scale, translate = placed
            options = {
                "name": f"{title} plot",
                "scale": scale,
                "translate": translate,
                "units": image.units,
                "metadata": {ROLE: "plot"},
            }
            fixed = {"rgb": True, "interpolation2d": "linear"}
            self._put((measure, "plot"), self._viewer.add_image, data, options, **fixed)

    def _show_map(
        self, key: tuple[str, str], finding: Finding, found: Map, image: ImageLayer
    ) -> None:
        """Its scale and translate are in frequency. Its affine only carries it beside the image."""
        values = found.values.astype(np.float32)
        if not (placed := self._beside(image, values, column=1 + int(key[1]))):
            return
        data, scale, translate = placed
        steps, starts = np.array(scale), np.array(translate)
        for axis, frequency in zip(self._axes_for(image, values.ndim), found.axes, strict=True):
            steps[axis], starts[axis] = frequency[1] - frequency[0], frequency[0]
        affine = np.diag([*(scale / steps), 1])
        affine[:-1, -1] = translate - starts * scale / steps
        metadata = {
            ROLE: "spectrum",
            "axes": found.axes,
            "axis_unit": found.axis_unit,
            "value_unit": found.unit,
            "settings": finding.settings,
            "warnings": finding.warnings,
        }
        # napari cuts the middle out of a long name, so what tells one finding's maps apart leads.
        name = (
            f"{finding.label} {found.name}"
            if finding.measure != "distortion"
            else f"{found.name}, {finding.label}"
        )
        options = {
            "name": f"{name} (±{-found.axes[-1][0]:.3g} {found.axis_unit})",
            "scale": steps,
            "translate": starts,
            "affine": affine,
            "units": image.units,
            "contrast_limits": (0, float(np.nanpercentile(values, 99.7)) or 1),
            "metadata": metadata,
        }
        self._put(key, self._viewer.add_image, data, options, colormap="viridis", rgb=False)

    def _axes_for(self, image: ImageLayer, count: int) -> list[int]:
        """The image's axes that the screen's depth, height and width run along."""
        dims = self._viewer.dims
        shown = [axis - dims.ndim + image.ndim for axis in dims.order[-2:]]
        return [*(axis for axis in range(image.ndim) if axis not in shown), *shown][-count:]

    def _beside(
        self, image: ImageLayer, array: Array, column: int
    ) -> tuple[Array, Array, Array] | None:
        """`array` upright, as tall as the image, to its right, and there in every slice."""
        is_picture = array.dtype == np.uint8
        axes = self._axes_for(image, array.ndim - is_picture)
        if min(axes) < 0 or len(axes) < array.ndim - is_picture:
            return None
        shape, (low, high) = np.array(image.level_shapes[0]), image.extent.world
        scale, translate = np.array(image.extent.step, float), np.array(low, float)
        height = high[axes[-2]] - low[axes[-2]] + scale[axes[-2]]
        shape[axes] = array.shape[: len(axes)]
        if len(axes) == 3:
            scale[axes[0]] = (high - low)[axes[0]] / (shape[axes[0]] - 1)
        # Plots are up to 1.4 times as wide as they are tall, and spectra are square.
        scale[axes[-2:]] = min(height / shape[axes[-2]], 1.4 * height / shape[axes[-1]])
        translate[axes[-1]] = high[axes[-1]] + height * (
            _GAP * (column + 1) + column + 0.4 * bool(column)
        )
        spread = array.reshape((1,) * (image.ndim - len(axes)) + array.shape)
        spread = np.moveaxis(spread, range(image.ndim - len(axes), image.ndim), axes)
        return np.broadcast_to(spread, (*shape, *array.shape[len(axes) :])), scale, translate

    def _put(
        self, key: tuple[str, str], add: Any, data: Array, options: dict[str, Any], **fixed: Any
    ) -> None:
        layers, layer = self._viewer.layers, self._layers.get(key)
        options["metadata"] = {**options.get("metadata", {}), OWNER: key}
        if (
            layer is not None
            and layer in layers
            and layer.data.ndim == data.ndim
            and layer.ndim == len(options["scale"])
        ):
            for name, value in options.items():
                setattr(layer, name, value)
            layer.data, layer.visible = data, True
            return
        if layer is not None and layer in layers:
            layers.remove(layer)
        active = layers.selection.active
        mode, selected = getattr(active, "mode", None), set(getattr(active, "selected_data", ()))
        self._layers[key] = add(data, **options, **fixed)
        if active is not None:  # the user is still working on the ROI
            layers.selection.active, active.mode = active, mode
            if selected:
                active.selected_data = selected


def _segments(finding: Finding, image: ImageLayer) -> Array:
    """As napari's vectors, in each slice that was measured unless those are very many."""
    assert finding.roi is not None
    starts, ends = (
        np.concatenate([line[part] for line in finding.outlines])
        for part in (np.s_[:-1], np.s_[1:])
    )
    spans: list[Any] = slice_ranges(finding.roi, image)
    if len(starts) * math.prod(map(len, spans)) > _MOST_SEGMENTS:
        spans = [[span[len(span) // 2]] for span in spans]
    found = []
    for index in itertools.product(*spans):
        first, second = (
            roi_points(finding.roi, points[:_MOST_SEGMENTS], image, index)
            for points in (starts, ends)
        )
        found.append(np.stack([first, second - first], axis=1))
    return np.concatenate(found)
