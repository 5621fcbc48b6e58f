"""Find the pixels that hold no measurement: NaN, infinity, padding and saturated areas."""

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.jit import kernel

# Noise all but never gives 16 equal pixels. The lines catch thin borders and dead columns.
_CONSTANT_BLOCKS = ((4, 4), (1, 16), (16, 1))
# A curved or slanted border leaves corners that no whole block fits in.
_CORNER_PIXELS = 3
REACH = 15 + _CORNER_PIXELS  # no pixel further away bears on the verdict


def unmeasured(image: Array, padding_value: float | None = None) -> Array:
    """True where a contiguous float 2-D `image` is not finite, is padding, or is constant."""
    found = np.zeros(image.shape, np.bool_)
    for height, width in _CONSTANT_BLOCKS:
        _mark_constant_blocks(image, height, width, found)
    if found.any():
        for _ in range(_CORNER_PIXELS):
            found = _with_equal_neighbours(image, found)
    found |= ~np.isfinite(image)
    if padding_value is not None:
        found |= image == padding_value
    return found


@kernel
def _mark_constant_blocks(image: Array, height: int, width: int, found: Array) -> None:
    rows, columns = image.shape
    count = np.uint64(max(columns - width + 1, 0))
    constant = np.empty(count, np.bool_)
    for top in range(rows - height + 1):
        corners = image[top]
        constant[:] = True
        remaining = 0
        for cell in range(1, height * width):
            others = image[top + cell // width, cell % width :]
            remaining = 0
            for i in range(count):
                constant[i] &= others[i] == corners[i]
                remaining += constant[i]
            if remaining == 0:
                break
        for cell in range(height * width if remaining else 0):
            marks = found[top + cell // width, cell % width :]
            for i in range(count):
                marks[i] |= constant[i]


@kernel
def _with_equal_neighbours(image: Array, found: Array) -> Array:
    rows, columns = image.shape
    grown = found.copy()
    for down, right in ((0, 1), (1, 0)):
        for row in range(rows - down):
            here, there = image[row], image[row + down, right:]
            found_here, found_there = found[row], found[row + down, right:]
            grown_here, grown_there = grown[row], grown[row + down, right:]
            for i in range(np.uint64(columns - right)):
                grown_here[i] |= found_there[i] & (here[i] == there[i])
            for i in range(np.uint64(columns - right)):
                grown_there[i] |= found_here[i] & (here[i] == there[i])
    return grown
