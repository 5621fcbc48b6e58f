"""Halve and double the size of slices, for the levels of a Gaussian pyramid."""

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.jit import inlined, kernel

TAPS = np.array([1, 4, 6, 4, 1]) / 16

_OUTER, _INNER, _MIDDLE = (np.float32(tap) for tap in TAPS[:3])
_ONE, _TWO = np.uint64(1), np.uint64(2)  # unsigned indices let the loops vectorise


def halved(pixels: Array) -> Array:
    """Smooth float32 slices by `TAPS`, with mirrored borders, and keep every other pixel."""
    rows, columns = pixels.shape[-2:]
    result = np.empty((*pixels.shape[:-2], (rows + 1) // 2, (columns + 1) // 2), np.float32)
    for index in np.ndindex(pixels.shape[:-2]):
        _halve(np.ascontiguousarray(pixels[index]), result[index])
    return result


def add_doubled(coarse: Array, fine: Array) -> None:
    """Interpolate slices of the size that `halved` gives, and add them to `fine`."""
    for index in np.ndindex(fine.shape[:-2]):
        _add_doubled(coarse[index], fine[index])


@inlined
def _mirrored(index: int, size: int) -> int:
    if size == 1:
        return 0
    index = abs(index) % (2 * size - 2)
    return index if index < size else 2 * size - 2 - index


@kernel
def _halve(pixels: Array, result: Array) -> None:
    rows, columns = pixels.shape
    line = np.empty(columns + 4, np.float32)
    for y in range(len(result)):
        a, b = pixels[_mirrored(2 * y - 2, rows)], pixels[_mirrored(2 * y - 1, rows)]
        d, e = pixels[_mirrored(2 * y + 1, rows)], pixels[_mirrored(2 * y + 2, rows)]
        c, inner, out = pixels[2 * y], line[2:], result[y]
        for i in range(np.uint64(columns)):
            inner[i] = (
                _OUTER * a[i] + _INNER * b[i] + _MIDDLE * c[i] + _INNER * d[i] + _OUTER * e[i]
            )
        for x in (-2, -1, columns, columns + 1):
            line[x + 2] = inner[_mirrored(x, columns)]
        for i in range(np.uint64(len(out))):
            at = _TWO * i
            outer = _OUTER * line[at] + _OUTER * line[at + _TWO + _TWO]
            beside = _INNER * line[at + _ONE] + _INNER * line[at + _TWO + _ONE]
            out[i] = outer + beside + _MIDDLE * line[at + _TWO]


@kernel
def _add_doubled(coarse: Array, fine: Array) -> None:
    (rows, columns), count = fine.shape, coarse.shape[1]
    line, two, half = np.empty(count + 2, np.float32), np.float32(2), np.float32(0.5)
    for y in range(rows):
        step, inner, out = 1 if y % 2 else 2, line[1:], fine[y]
        above, below = (
            coarse[_mirrored(y - step, rows) // 2],
            coarse[_mirrored(y + step, rows) // 2],
        )
        middle = coarse[y // 2]
        beside, centre = (half, np.float32(0)) if y % 2 else (two * _OUTER, two * _MIDDLE)
        for i in range(np.uint64(count)):
            inner[i] = beside * (above[i] + below[i]) + centre * middle[i]
        line[0] = inner[_mirrored(-2, columns) // 2]
        line[count + 1] = inner[_mirrored(2 * count, columns) // 2]
        for i in range(np.uint64(columns // 2)):
            left, here, right = line[i], line[i + _ONE], line[i + _TWO]
            out[_TWO * i] += two * (_OUTER * (left + right) + _MIDDLE * here)
            out[_TWO * i + _ONE] += half * (here + right)
        if columns % 2:
            out[-1] += two * (_OUTER * (line[-3] + line[-1]) + _MIDDLE * line[-2])
