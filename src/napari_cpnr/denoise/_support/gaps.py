"""Pixels that hold no value: they come back as they were, and reach no other pixel."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from napari_cpnr.core.checks import checked_lazy, checked_padding
from napari_cpnr.core.image import Array
from napari_cpnr.core.jit import kernel
from napari_cpnr.core.lazy import is_lazy
from napari_cpnr.core.overlap import by_slices
from napari_cpnr.core.parallel import Progress
from napari_cpnr.denoise._support.slices import as_float32, check_grey, for_each_slice

SliceFilter = Callable[[Array, int, Progress], Array]
"""From a float32 slice whose gaps are NaN, threads and progress, to a new slice."""


def gaps_of(image: Array, padding_value: float | None) -> Array:
    gaps = ~np.isfinite(image)
    if padding_value is None:
        return gaps
    if image.dtype == np.float64:  # it may have been float32, which rounded a value such as −999.9
        with np.errstate(over="ignore"):
            gaps |= image == np.float32(padding_value)
    return gaps | (image == padding_value)


def filled_from_nearest(image: Array, gaps: Array) -> Array:
    if not gaps.any():
        return image
    if gaps.all():
        return np.zeros_like(image)
    nearest = ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True)
    return image[tuple(nearest)]


def roughly_filled(pixels: Array, gaps: Array) -> Array:
    """A copy of float32 slices, with each gap filled from the nearest pixel along rows and columns.

    It is many times quicker than `filled_from_nearest`, and needs less memory.
    """
    filled = np.where(gaps, np.float32(0), pixels)
    for image, missing in zip(filled, gaps, strict=True):
        steps = missing * np.uint16(2**16 - 2)
        _spread(image, steps, 1)
        _spread(image, steps, -1)
    return filled


@kernel
def _spread(image: Array, steps: Array, way: int) -> None:
    """Sweep once from a corner, taking each value from the neighbour that is nearer to a pixel."""
    rows, columns = image.shape
    for y in range(rows) if way > 0 else range(rows - 1, -1, -1):
        for x in range(columns) if way > 0 else range(columns - 1, -1, -1):
            if steps[y, x] == 0:
                continue
            if 0 <= y - way < rows and steps[y - way, x] + 1 < steps[y, x]:
                steps[y, x], image[y, x] = steps[y - way, x] + 1, image[y - way, x]
            if 0 <= x - way < columns and steps[y, x - way] + 1 < steps[y, x]:
                steps[y, x], image[y, x] = steps[y, x - way] + 1, image[y, x - way]


def filter_slices(
    data: Any,
    function: SliceFilter,
    padding_value: float | None,
    threads: int | None,
    progress: Progress | None,
    is_slow: bool = False,
) -> Array:
    array, padding_value = checked_lazy(data), checked_padding(padding_value)
    check_grey(array.shape)
    if is_lazy(array):
        each = partial(_filtered, function, padding_value, is_slow, progress=None)
        return by_slices(each, array, threads=threads)
    return _filtered(function, padding_value, is_slow, array, threads, progress)


def _filtered(
    function: SliceFilter,
    padding_value: float | None,
    is_slow: bool,
    array: Array,
    threads: int | None,
    progress: Progress | None,
) -> Array:
    result = np.empty(array.shape, np.float32)

    def filter_one(index: tuple[int, ...], workers: int, done: Progress) -> None:
        image = as_float32(array[index])
        gaps = gaps_of(image, padding_value)
        marked = np.where(gaps, np.float32(np.nan), image) if gaps.any() else image
        result[index] = function(marked, workers, done)
        np.copyto(result[index], image, where=gaps)

    for_each_slice(array.shape, filter_one, threads, progress, is_slow)
    return result
