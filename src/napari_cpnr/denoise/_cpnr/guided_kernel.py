"""The compiled step of guided CPNR. tests/plain_cpnr.py has it in plain form."""

import math

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.jit import inlined, kernel
from napari_cpnr.core.random import pixel_bits
from napari_cpnr.denoise._cpnr.step_kernel import QUANTILE_BITS
from napari_cpnr.denoise._support.resampling import TAPS

MARGIN = 4  # two pixels to smooth, one for the gradient, and one for its maximum

_F = np.float32
_OUTER, _INNER, _MIDDLE = (_F(tap) for tap in TAPS[:3])
_FULL_VOTE = _F(3.5)  # σ from the guide
_EDGE_SLOPE, _EDGE_OFFSET = _F(0.6), _F(0.3)  # σ a pixel; the lines' weight is slope/0.6 − 0.3
# The guide's say fades between these distances from the smoothed image, in σ of smoothed noise.
_DOUBTED, _OVERRULED = _F(4.5), _F(7.0)
_MOST_ALONE = _F(1.5)  # σ, for the lines where the guide is overruled
_FAR = _F(1e6)  # σ; it keeps sums finite


@inlined
def _clipped(value: np.float32, low: np.float32, high: np.float32) -> np.float32:
    """NaN becomes `low`."""
    value = value if value > low else low
    return value if value < high else high


@inlined
def _smoothed(values: Array) -> Array:
    """By `TAPS` on both axes. The result is two pixels smaller on each side."""
    rows, columns = values.shape
    result, line = np.empty((rows - 4, columns - 4), _F), np.empty(columns, _F)
    for y in range(rows - 4):
        a, b, c, d, e = values[y], values[y + 1], values[y + 2], values[y + 3], values[y + 4]
        for i in range(np.uint64(columns)):
            line[i] = _OUTER * (a[i] + e[i]) + _INNER * (b[i] + d[i]) + _MIDDLE * c[i]
        out, b, c, d, e = result[y], line[1:], line[2:], line[3:], line[4:]
        for i in range(np.uint64(columns - 4)):
            out[i] = _OUTER * (line[i] + e[i]) + _INNER * (b[i] + d[i]) + _MIDDLE * c[i]
    return result


@inlined
def _steepest(smooth: Array, per_unit: np.float32) -> Array:
    """The largest squared gradient in each 3 × 3. The result is two pixels smaller on each side."""
    rows, columns = smooth.shape
    squares = np.empty((rows - 2, columns - 2), _F)
    for y in range(rows - 2):
        up, down, left, right = smooth[y, 1:], smooth[y + 2, 1:], smooth[y + 1], smooth[y + 1, 2:]
        out, half = squares[y], _F(0.5) * per_unit
        for i in range(np.uint64(columns - 2)):
            across, along = (right[i] - left[i]) * half, (down[i] - up[i]) * half
            out[i] = _clipped(across * across + along * along, _F(0), _FAR)
    result, line = np.empty((rows - 4, columns - 4), _F), np.empty(columns - 2, _F)
    for y in range(rows - 4):
        a, b, c = squares[y], squares[y + 1], squares[y + 2]
        for i in range(np.uint64(columns - 2)):
            line[i] = _larger(_larger(a[i], b[i]), c[i])
        out, b, c = result[y], line[1:], line[2:]
        for i in range(np.uint64(columns - 4)):
            out[i] = _larger(_larger(line[i], b[i]), c[i])
    return result


@inlined
def _larger(first: np.float32, second: np.float32) -> np.float32:
    return first if first > second else second


@kernel
def guided_step(
    pixels: Array,
    guide: Array,
    sigma: Array,
    shares: Array,
    smoothed_share: np.float32,
    magnitudes: Array,
    key: np.uint64,
    position: tuple[int, int],
    stepped: Array,
) -> None:
    """Replace the lines' result in `stepped` by the guided one.

    `pixels` and `guide` have a `MARGIN`, and `pixels` is NaN where it is left alone. `shares` are
    the fields of a `Guidance`. `smoothed_share` is the share of σ that smoothing leaves.
    """
    rows, columns = stepped.shape
    in_flats, at_edges, lines_at_edges, lines_alone, bound = shares
    apart = np.empty(pixels.shape, _F)
    for y in range(len(pixels)):
        own, theirs, out = pixels[y], guide[y], apart[y]
        for i in range(np.uint64(pixels.shape[1])):
            difference = theirs[i] - own[i]
            out[i] = difference if abs(difference) < _F(np.inf) else _F(0)
    unit = _F(2.0 ** max(math.frexp(sigma.max())[1], -120))  # a power of two changes no digit
    drifts, slopes = _smoothed(apart), _steepest(_smoothed(guide), _F(1) / unit)
    drawn = np.empty(columns, _F)
    for y in range(rows):
        for i in range(np.uint64(columns)):
            bits = pixel_bits(key, position[0] + y, np.uint64(position[1]) + i)
            drawn[i] = magnitudes[bits >> np.uint64(64 - QUANTILE_BITS)]
        own, theirs = pixels[y + MARGIN, MARGIN:], guide[y + MARGIN, MARGIN:]
        drift, slope, size, out = drifts[y + 2, 2:], slopes[y], sigma[y], stepped[y]
        for i in range(np.uint64(columns)):
            per_sigma = _F(1) / size[i]
            distance, lines = (theirs[i] - own[i]) * per_sigma, (out[i] - own[i]) * per_sigma
            vote = _clipped(distance, -_FULL_VOTE, _FULL_VOTE) * drawn[i]
            steepness = np.sqrt(slope[i]) * unit * per_sigma
            edge = _clipped(steepness / _EDGE_SLOPE - _EDGE_OFFSET, _F(0), _F(1))
            doubt = abs(drift[i]) * per_sigma / smoothed_share
            trust = _clipped((_OVERRULED - doubt) / (_OVERRULED - _DOUBTED), _F(0), _F(1))
            trust = trust if abs(distance) < _FAR else _F(0)
            guided = (_F(1) - edge) * in_flats * vote
            guided += edge * (at_edges * vote + lines_at_edges * lines)
            alone = _clipped(lines_alone * lines, -_MOST_ALONE, _MOST_ALONE)
            change = _clipped(trust * guided + (_F(1) - trust) * alone, -bound, bound)
            moved = own[i] + change * size[i]
            out[i] = moved if abs(moved) < _F(np.inf) else out[i]
