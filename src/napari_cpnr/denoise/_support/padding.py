"""Find the pixels that hold no measurement: NaN, infinity, padding and saturated areas."""

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.jit import inlined, kernel

# Unclipped noise all but never gives 16 equal pixels. Lines catch borders and dead columns.
_CONSTANT_BLOCKS = ((4, 4), (1, 16), (16, 1))
# A curved or slanted border leaves corners that no whole block fits in.
_CORNER_PIXELS = 3
# Noise that is clipped, or rounded coarsely, does give such patches. They end within so many
# pixels, and the step at their rim is at most so many times the next two steps together.
_CHANCE_PIXELS, _GENTLE_RIM = 18, 2.0
_NEARBY = 5
REACH = _CHANCE_PIXELS + 2  # no pixel further away bears on the verdict


def unmeasured(image: Array, padding_value: float | None = None) -> Array:
    """True where a contiguous float 2-D `image` is not finite, is padding, or is constant.

    A small constant patch that noise could have made by chance counts as measured.
    """
    found = np.zeros(image.shape, np.bool_)
    for height, width in _CONSTANT_BLOCKS:
        _mark_constant_blocks(image, height, width, found)
    if found.any():
        for _ in range(_CORNER_PIXELS):
            found = _with_equal_neighbours(image, found)
        _release_chance_patches(image, found)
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


@kernel
def _release_chance_patches(image: Array, found: Array) -> None:
    rows, columns = image.shape
    for y in range(rows):
        start = 0
        while start < columns:
            stop = start + 1
            if found[y, start]:
                while stop < columns and image[y, stop] == image[y, start]:
                    stop += 1
                for x in range(start, stop):
                    is_near_an_end = min(x - start, stop - 1 - x) < _CHANCE_PIXELS
                    if is_near_an_end and found[y, x] and _is_chance(image, y, x):
                        found[y, x] = False
            start = stop


@inlined
def _is_chance(image: Array, y: int, x: int) -> bool:
    """Whether the pixel's patch is small, and fades into the noise around it."""
    up, down = _rim(image, y, x, -1, 0), _rim(image, y, x, 1, 0)
    if up[0] and down[0]:
        return False
    left, right = _rim(image, y, x, 0, -1), _rim(image, y, x, 0, 1)
    if left[0] and right[0]:
        return False
    is_open_corner = (up[0] or down[0]) and (left[0] or right[0])
    if is_open_corner and _rim(image, y, x, -1 if up[0] else 1, -1 if left[0] else 1)[0]:
        return False
    at_rim = up[1] + down[1] + left[1] + right[1]
    if not at_rim < _GENTLE_RIM * (up[2] + down[2] + left[2] + right[2]):
        return False
    is_rounded = image[y, x] % 1 == 0 and max(up[1], down[1], left[1], right[1]) == 1
    return is_rounded or _is_extreme(image, y, x)


@inlined
def _is_extreme(image: Array, y: int, x: int) -> bool:
    """Whether no pixel nearby is lower, or none is higher, as where values are clipped."""
    value, lower, higher = image[y, x], 0, 0
    for row in range(max(y - _NEARBY, 0), min(y + _NEARBY + 1, len(image))):
        near = image[row, max(x - _NEARBY, 0) : x + _NEARBY + 1]
        for i in range(np.uint64(len(near))):
            lower += near[i] < value
            higher += near[i] > value
    return lower == 0 or higher == 0


@inlined
def _rim(image: Array, y: int, x: int, down: int, right: int) -> tuple[bool, float, float]:
    """Walk out of a patch: whether it goes on, the step at its rim, and the next two steps."""
    rows, columns = image.shape
    value = image[y, x]
    for _ in range(_CHANCE_PIXELS):
        y, x = y + down, x + right
        if not (0 <= y < rows and 0 <= x < columns):
            break
        if image[y, x] != value:
            last, beyond = np.float64(image[y, x]), 0.0
            at_rim = abs(last - value)
            for _ in range(2):
                y, x = y + down, x + right
                if 0 <= y < rows and 0 <= x < columns:
                    last, beyond = np.float64(image[y, x]), beyond + abs(image[y, x] - last)
            return (False, at_rim, beyond) if np.isfinite(at_rim + beyond) else (True, 0.0, 0.0)
    return True, 0.0, 0.0
