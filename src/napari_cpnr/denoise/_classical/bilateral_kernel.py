"""The compiled bilateral filters.

A tile is flat, with a margin round it, so a neighbour is one offset away in 2-D and 3-D alike.
Two pixels give each other the same weight, so it is worked out once and added to both. Loops run
over whole rows: what they add to the margin is never read. A difference that is NaN fails its
comparison, and gets no weight.
"""

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.jit import inlined, kernel
from napari_cpnr.core.lanes import WIDTH, Memory, in_lanes
from napari_cpnr.denoise._support.exp import LOWEST, NOTHING, Terms, exp2, exp2_in_lanes

BEYOND_IMAGE, MARGIN, WANTED = range(3)
"""The kinds of row in a tile."""

RUN = 16
"""A row is a whole number of these."""
ZERO = np.float32(0)


@inlined
def _is_due(kind: int, is_ahead: bool) -> bool:
    """Whether to weigh a neighbouring row. A wanted row that lies behind has done so itself."""
    return kind == MARGIN or (kind == WANTED and is_ahead)


@in_lanes
def _weigh(
    here: Memory,
    there: Memory,
    nearness: Memory,
    scale: Memory,
    own_sums: Memory,
    own_totals: Memory,
    sums: Memory,
    totals: Memory,
) -> None:
    """Of a `RUN` of pixels. Its vectors are worked on side by side, as each takes many steps."""
    starts = range(0, RUN, WIDTH)
    differences = [there.run(at) - here.run(at) for at in starts]
    size, near = scale.one(0), nearness.one(0)
    powers = [near - scaled * scaled for scaled in (each * size for each in differences)]
    counts = [power > float(LOWEST) for power in powers]
    weights = [
        kept.choose(each, 0) for kept, each in zip(counts, map(exp2_in_lanes, powers), strict=True)
    ]
    for at, kept, weight, difference in zip(starts, counts, weights, differences, strict=True):
        step = kept.choose(difference, 0)
        own_sums.store(own_sums.run(at) + weight * step, at)
        own_totals.store(own_totals.run(at) + weight, at)
        sums.store(sums.run(at) - weight * step, at)
        totals.store(totals.run(at) + weight, at)


@kernel
def filter_one_band(
    pixels: Array, kinds: Array, steps: Array, nearness: Array, scales: Array, first: int, stop: int
) -> None:
    """Filter the wanted rows of `pixels` in place. Columns outside `first` to `stop` are NaN.

    The neighbours at ± each step of (rows, columns) weigh 2 to the power
    ``nearness − (scale · Δ)²``.
    """
    width, flat = pixels.shape[1], pixels.reshape(-1)
    sums, totals = np.zeros_like(flat), np.ones_like(flat)
    own_sums, own_totals = np.empty(width + RUN, np.float32), np.empty(width + RUN, np.float32)
    arrays = (flat, flat, nearness, scales, own_sums, own_totals, sums, totals)
    count, wanted = np.uint64(width), np.flatnonzero(kinds == WANTED)
    for row in wanted:
        start = row * width
        own_sums[:], own_totals[:] = 0, 0
        for sign in (1, -1):
            for k in range(len(steps)):
                other_row = row + sign * steps[k, 0]
                if not _is_due(kinds[other_row], sign > 0):
                    continue
                there = other_row * width + sign * steps[k, 1]
                for i in range(first, stop, RUN):
                    _weigh(arrays, (start + i, there + i, k, k, i, i, there + i, there + i))
        here = np.uint64(start)
        for j in range(count):
            sums[here + j] += own_sums[j]
            totals[here + j] += own_totals[j]
    for row in wanted:
        here = np.uint64(row * width)
        for j in range(count):
            flat[here + j] += sums[here + j] / totals[here + j]


@kernel
def filter_bands(
    pixels: Array, kinds: Array, steps: Array, nearness: Array, scales: Array, terms: Terms
) -> None:
    """As `filter_one_band` on whole rows, with bands first, and a triangular matrix as scale."""
    bands, width = len(pixels), pixels.shape[2]
    flat = pixels.reshape(bands, -1)
    sums, totals = np.zeros_like(flat), np.ones_like(flat[0])
    differences = np.empty((bands, width), np.float32)
    powers, scaled = np.empty(width, np.float32), np.empty(width, np.float32)
    count, wanted = np.uint64(width), np.flatnonzero(kinds == WANTED)
    for row in wanted:
        here = np.uint64(row * width)
        for sign in (1, -1):
            for k in range(len(steps)):
                other_row = row + sign * steps[k, 0]
                if not _is_due(kinds[other_row], sign > 0):
                    continue
                there = np.uint64(other_row * width + sign * steps[k, 1])
                powers[:] = nearness[k]
                for band in range(bands):
                    own = scales[k, band, band]
                    for i in range(count):
                        difference = flat[band, there + i] - flat[band, here + i]
                        differences[band, i], scaled[i] = difference, own * difference
                    for earlier in range(band):
                        shared = scales[k, band, earlier]
                        for i in range(count if shared else np.uint64(0)):
                            scaled[i] += shared * differences[earlier, i]
                    for i in range(count):
                        powers[i] -= scaled[i] * scaled[i]
                # The two rows may overlap, so each is added to in a loop of its own.
                weights, pulls = powers, scaled
                for i in range(count):
                    weights[i] = exp2(powers[i] if powers[i] > LOWEST else NOTHING, terms)
                    totals[here + i] += weights[i]
                for i in range(count):
                    totals[there + i] += weights[i]
                for band in range(bands):
                    for i in range(count):
                        pull = weights[i] * differences[band, i]
                        pulls[i] = pull if weights[i] > 0 else ZERO
                        sums[band, here + i] += pulls[i]
                    for i in range(count):
                        sums[band, there + i] -= pulls[i]
    for band in range(bands):
        for row in wanted:
            here = np.uint64(row * width)
            for i in range(count):
                flat[band, here + i] += sums[band, here + i] / totals[here + i]
