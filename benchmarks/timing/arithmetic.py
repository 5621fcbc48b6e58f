"""How close the polarity kernel comes to what one core can calculate."""

from functools import partial

import numpy as np

from napari_cpnr import denoise
from napari_cpnr.core.jit import kernel
from napari_cpnr.core.lanes import WIDTH, in_lanes
from napari_cpnr.denoise._cpnr.ballot import ballots_for
from napari_cpnr.denoise._cpnr.masks import half_masks
from napari_cpnr.denoise._cpnr.passes import ONE_CELL, aligned
from napari_cpnr.denoise._cpnr.vote_kernel import BORDER, COLUMNS, ROW, vote_kernel
from napari_cpnr.denoise._noise.grain import Grain

import pages
from timing import inputs
from timing.meter import median_seconds

LENGTH, ROWS = 9, 128
_CHAINS, _LINKS, _TURNS = 14, 40, 200_000


def operations() -> dict[str, int]:
    """For each pixel, by `whole_votes`. What masks share is done once."""
    masks = [tuple(map(tuple, mask)) for mask in half_masks(LENGTH, False).tolist()]
    pairs = {step for mask in masks for step in mask}
    starts = {mask[: end + 1] for mask in masks for end in range(len(mask))}
    return {
        f"adding {len(pairs)} pairs of opposite pixels, less twice the centre": 2 * len(pairs) + 1,
        "multiply-adds for 16 residuals": len(starts),
        "testing each for above and below, and counting those": 4 * len(masks),
        "the rounding limit, the majority and the sign": 23,
    }


@in_lanes
def _busy(values):
    """Chains that do not wait for each other: as many as keep the adders and multipliers full."""
    constant, chains = values.one(0), [values.run(WIDTH * n) for n in range(_CHAINS)]
    for _ in range(_LINKS):
        chains = [x + constant if n < 6 else x * constant + constant for n, x in enumerate(chains)]
    values.store(sum(chains[1:], chains[0]))


@kernel
def _keep_busy(values):
    for turn in range(_TURNS):
        _busy((values,), (turn % 4 * _CHAINS * WIDTH,))


def table() -> pages.Part:
    zeros = aligned((4 * _CHAINS * WIDTH,))
    zeros[:] = 0
    peak = _TURNS * WIDTH * _CHAINS * (_LINKS + 1) / median_seconds(partial(_keep_busy, zeros), 9)

    recipe, image, half = denoise.Recipe(length=LENGTH, order=2), inputs.radiograph(), LENGTH // 2
    tile, (sigma, margins) = aligned((1, ROWS + 2 * half, ROW)), aligned((2, 1, ROWS, COLUMNS))
    tile[:], sigma[:] = image[: ROWS + 2 * half, :ROW], 1
    ballot, vote = ballots_for(recipe, (Grain.blurred(0),), None), vote_kernel(recipe, False)
    job = partial(vote, tile, half * ROW + BORDER, sigma, ballot, ONE_CELL, COLUMNS, margins)
    alone = median_seconds(job, 199) / margins.size
    whole = partial(denoise.polarity, image, length=LENGTH, order=2, threads=1)
    in_all, counts = median_seconds(whole, 5) / np.size(image), operations()
    total = sum(counts.values())
    rows = [
        *([name, str(count)] for name, count in counts.items()),
        ["**operations for each pixel**", f"**{total}**"],
        ["the most that one core does in a nanosecond, measured", f"{peak / 1e9:.0f}"],
        *(
            [name, f"{1e9 * each:.1f} ns for each pixel: {total / peak / each:.0%} of that limit"]
            for name, each in (("the kernel", alone), ("all of `polarity`, on one core", in_all))
        ),
    ]
    return pages.table([f"one vote, of length {LENGTH} and order 2", ""], rows), []
