"""Small pieces of an image, each with a margin, filtered together as one mosaic."""

import math
from collections.abc import Callable

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.denoise._support.slices import as_float32

MARGIN = 16  # keeps what a filter does at a seam out of what is measured

Filtering = Callable[[Array], Array]


def cut(data: Array, corners: Array, size: int) -> Array:
    """Squares of `size` with their margins, mirrored where the image ends.

    `corners` has a row for each axis and a column for each square.
    """
    *slices, tops, lefts = corners[:, :, None, None]
    steps = np.arange(-MARGIN, size + MARGIN)
    rows, columns = (
        _mirrored(tops + steps[:, None], data.shape[-2]),
        _mirrored(lefts + steps, data.shape[-1]),
    )
    return as_float32(data[*slices, rows, columns])


def inner(patches: Array) -> Array:
    return patches[..., MARGIN:-MARGIN, MARGIN:-MARGIN]


def through(filtering: Filtering, patches: Array) -> Array:
    """One run over a mosaic costs less than many small ones."""
    count, size, _ = patches.shape
    across = min(range(math.isqrt(count), math.isqrt(count) + 4), key=lambda each: -count % each)
    down = -(-count // across)
    filled = np.resize(patches, (down, across, size, size))
    result = filtering(filled.swapaxes(1, 2).reshape(down * size, across * size))
    return result.reshape(down, size, across, size).swapaxes(1, 2).reshape(-1, size, size)[:count]


def _mirrored(index: Array, size: int) -> Array:
    folded = index % (2 * size)
    return np.minimum(folded, 2 * size - 1 - folded)
