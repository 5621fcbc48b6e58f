"""Where things drawn or shown in the viewer fall on a layer's pixels."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pint
from napari.layers import Image as ImageLayer
from napari.layers import Shapes
from napari.viewer import Viewer

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.core.roi import SHAPES, Roi
from napari_cpnr.denoise._noise.region import box_and_mask

Slices = tuple[tuple[int, int], ...]


def visible_slice(viewer: Viewer, layer: ImageLayer) -> tuple[int, ...]:
    """The index, along all but the last two axes, of the slice on screen."""
    dims = viewer.dims
    if layer.ndim == 2:
        return ()
    if set(dims.displayed) != {dims.ndim - 2, dims.ndim - 1}:
        raise InputError(
            "Filters work on the slices as they are stored. To preview one, go back to the 2-D "
            "view of the last two axes."
        )
    place = _to_pixels(dims.point, dims.units, layer)[:-2]
    index = tuple(int(i) for i in np.rint(place))
    if not all(0 <= i < size for i, size in zip(index, layer.level_shapes[0], strict=False)):
        raise InputError(f"{layer.name} has no slice here. Move the slider to one.")
    return index


def nearest_slice(viewer: Viewer, layer: ImageLayer) -> tuple[int, ...]:
    """As `visible_slice`, in any view."""
    place = np.rint(_to_pixels(viewer.dims.point, viewer.dims.units, layer)).astype(int)
    return tuple(np.clip(place, 0, np.subtract(layer.level_shapes[0], 1))[:-2].tolist())


def pixel_at(
    viewer: Viewer, position: Sequence[float], layer: ImageLayer
) -> tuple[int, ...] | None:
    """The pixel under a point of the viewer's world, if there is one."""
    index = np.rint(_to_pixels(position, viewer.dims.units, layer)).astype(int)
    return tuple(index.tolist()) if np.all((index >= 0) & (index < layer.level_shapes[0])) else None


def chosen_roi(shapes: Shapes | None, layer: ImageLayer, slices: Slices = ()) -> Roi | None:
    """The selected shape, or else the newest, if there is any. A 2-D shape covers every slice."""
    kinds = shapes.shape_type if shapes is not None else ()
    areas = [i for i, kind in enumerate(kinds) if kind in SHAPES]
    if shapes is None or not areas:
        return None
    roi = drawn_roi(shapes, max(set(areas) & set(shapes.selected_data) or areas), layer)
    return replace(roi, slices=slices or roi.slices)


def drawn_region(shapes: Shapes | None, layer: ImageLayer, slices: Slices = ()) -> Roi:
    """`chosen_roi`, which must be there and lie on the image."""
    if (roi := chosen_roi(shapes, layer, slices)) is None:
        raise InputError("Draw a rectangle, ellipse or polygon on a flat area first.")
    box_and_mask(roi, tuple(layer.level_shapes[0]), "The region")
    return roi


def drawn_roi(shapes: Shapes, index: int, layer: ImageLayer) -> Roi:
    """A shape in `layer`'s pixels, on the slice that it was drawn on. A 2-D one covers all."""
    if shapes.shape_type[index] not in SHAPES:
        raise InputError("An ROI must be a rectangle, an ellipse or a polygon.")
    points = carried(shapes.data[index], shapes, layer)
    return _roi_through(points, points, layer, shapes.shape_type[index], shapes.ndim)


def clicked(viewer: Viewer, shapes: Shapes, point: Array, layer: ImageLayer) -> tuple[Roi, Array]:
    """A speck of an ROI in the slice on screen, and the clicked point in its plane."""
    steps = np.zeros((4, shapes.ndim))
    shown = [axis - viewer.dims.ndim for axis in viewer.dims.order[-2:]]
    steps[:, shown] = [(-1, -1), (-1, 1), (1, 1), (1, -1)]
    corners = carried(point + steps, shapes, layer)
    roi = _roi_through(corners, corners, layer, "rectangle", shapes.ndim)
    return roi, np.mean(roi.corners_px, axis=0)


def roi_on(layer: ImageLayer, roi: Roi, origin: ImageLayer) -> Roi:
    """An ROI in `origin`'s pixels, where it lies on another layer."""
    if layer is origin:
        return roi
    first, last = (
        carried(roi_points(roi, roi.corners_px, origin, end), origin, layer) for end in (0, -1)
    )
    found = _roi_through(first, last, layer, roi.shape, origin.ndim)
    return replace(found, name=roi.name, measure=roi.measure)


def slice_ranges(roi: Roi, layer: ImageLayer) -> list[range]:
    others = np.delete(layer.level_shapes[0], roi.axes)
    return [range(*span) for span in roi.slices or [(0, size) for size in others]]


def roi_points(roi: Roi, in_plane: Any, layer: ImageLayer, at: int | Sequence[int]) -> Array:
    """Points in the plane of `roi`, on all axes: `at` a slice, or the first (0) or last (−1)."""
    points = np.zeros((len(in_plane), layer.ndim))
    points[:, list(roi.axes)] = in_plane
    indices = [span[at] for span in slice_ranges(roi, layer)] if isinstance(at, int) else at
    points[:, np.delete(np.arange(layer.ndim), roi.axes)] = indices
    return points


def carried(points: Any, origin: Any, layer: Any) -> Array:
    """From one layer's coordinates to another's."""
    return np.array(
        [_to_pixels(origin.data_to_world(point), origin.units, layer) for point in points]
    )


def _roi_through(first: Array, last: Array, layer: ImageLayer, shape: str, drawn_ndim: int) -> Roi:
    """From its corners in its first slice and in its last."""
    extent = np.ptp(first, axis=0)
    plane = np.sort(np.argsort(extent, kind="stable")[-2:])
    others = np.delete(np.arange(layer.ndim), plane)
    if (extent[others] > 0.5).any():
        raise InputError(f"The ROI does not lie in one slice of {layer.name}.")
    slices = []
    for axis in others:
        size = int(layer.level_shapes[0][axis])
        # A tie goes to the even slice, as in napari.
        start, end = sorted(round(round(float(ends[0, axis]), 3)) for ends in (first, last))
        if axis < layer.ndim - drawn_ndim:
            start, end = 0, size - 1
        elif start < 0 or end >= size:
            raise InputError(f"The ROI lies outside the slices of {layer.name}.")
        slices.append((start, end + 1))
    return Roi(
        shape=shape,
        corners_px=tuple(np.round(first[:, plane], 3)),  # napari keeps shapes in float32
        axes=(int(plane[0]) - layer.ndim, int(plane[1]) - layer.ndim),
        slices=tuple(slices),
        image_shape=tuple(layer.level_shapes[0]),
    )


def _to_pixels(point: Sequence[float], units: Sequence[Any] | None, layer: ImageLayer) -> Array:
    """Each layer's world is in its own units. Where they cannot convert, napari mixes them."""
    world = np.zeros(layer.ndim)
    for axis in range(-min(len(point), layer.ndim), 0):
        world[axis] = point[axis]
        if units is not None:
            quantity = pint.get_application_registry().Quantity(point[axis], str(units[axis]))
            if quantity.is_compatible_with(str(layer.units[axis])):
                world[axis] = quantity.m_as(str(layer.units[axis]))
    return np.asarray(layer.world_to_data(world))
