"""The compiled bilateral filters.

Each band is a flat array with a border of NaN, so a neighbour is one offset away in 2-D and 3-D
alike. A difference that is NaN fails its comparison, and gets no weight.
"""

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.jit import inlined, kernel
from napari_cpnr.denoise._exp import LOWEST, exp2

RUN = 512  # pixels at a time, so that their sums stay in the first-level cache
ZERO = np.float32(0)


@inlined
def _weighed(
    difference: np.float32, scale: np.float32, nearness: np.float32
) -> tuple[np.float32, np.float32]:
    scaled = difference * scale
    power = nearness - scaled * scaled
    weight = exp2(power)
    return (weight if power > LOWEST else ZERO), (difference if power > LOWEST else ZERO)


@kernel
def one_band_rows(
    pixels: Array, starts: Array, offsets: Array, nearness: Array, scales: Array, result: Array
) -> None:
    """Fill the rows of `result`, whose first pixels are at `starts`.

    The neighbours at ± each offset weigh 2 to the power ``nearness − (scale · Δ)²``.
    """
    sums, totals = np.empty(RUN, np.float32), np.empty(RUN, np.float32)
    for row in range(len(starts)):
        for column in range(0, result.shape[1], RUN):
            count = np.uint64(min(RUN, result.shape[1] - column))
            first = starts[row] + column
            centre, out = pixels[first:], result[row, column:]
            sums[:], totals[:] = 0, 1
            for k in range(len(offsets)):
                ahead, behind = pixels[first + offsets[k] :], pixels[first - offsets[k] :]
                scale, near = scales[k], nearness[k]
                for i in range(count):
                    weight, difference = _weighed(ahead[i] - centre[i], scale, near)
                    other_weight, other = _weighed(behind[i] - centre[i], scale, near)
                    sums[i] = sums[i] + weight * difference + other_weight * other
                    totals[i] += weight + other_weight
            for i in range(count):
                out[i] = centre[i] + sums[i] / totals[i]


@kernel
def band_rows(
    pixels: Array, starts: Array, offsets: Array, nearness: Array, scales: Array, result: Array
) -> None:
    """As `one_band_rows`, with bands first, and a lower triangular matrix for each scale."""
    bands = len(pixels)
    sums, differences = np.empty((bands, RUN), np.float32), np.empty((bands, RUN), np.float32)
    totals, powers = np.empty(RUN, np.float32), np.empty(RUN, np.float32)
    scaled = np.empty(RUN, np.float32)
    for row in range(len(starts)):
        for column in range(0, result.shape[2], RUN):
            count = np.uint64(min(RUN, result.shape[2] - column))
            first = starts[row] + column
            sums[:], totals[:] = 0, 1
            for k in range(2 * len(offsets)):
                at = first + offsets[k // 2] * (1 - k % 2 * 2)
                powers[:] = nearness[k // 2]
                for band in range(bands):
                    centre, other = pixels[band, first:], pixels[band, at:]
                    difference, own = differences[band], scales[k // 2, band, band]
                    for i in range(count):
                        difference[i] = other[i] - centre[i]
                        scaled[i] = own * difference[i]
                    for earlier in range(band):
                        difference, shared = differences[earlier], scales[k // 2, band, earlier]
                        for i in range(count if shared else np.uint64(0)):
                            scaled[i] += shared * difference[i]
                    for i in range(count):
                        powers[i] -= scaled[i] * scaled[i]
                weights = scaled
                for i in range(count):
                    weight = exp2(powers[i])
                    weights[i] = weight if powers[i] > LOWEST else ZERO
                    totals[i] += weights[i]
                for band in range(bands):
                    difference, total = differences[band], sums[band]
                    for i in range(count):
                        total[i] += weights[i] * (difference[i] if weights[i] > 0 else ZERO)
            for band in range(bands):
                centre, out, total = pixels[band, first:], result[band, row, column:], sums[band]
                for i in range(count):
                    out[i] = centre[i] + total[i] / totals[i]
