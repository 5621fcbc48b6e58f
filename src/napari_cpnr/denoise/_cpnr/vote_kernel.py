"""The compiled vote over one tile.

A tile's strides are fixed, so that every pixel of every mask lies at a constant distance in memory.
"""

from collections.abc import Callable
from functools import cache
from threading import Lock

from napari_cpnr.core.image import Array
from napari_cpnr.core.jit import kernel
from napari_cpnr.core.lanes import WIDTH, Memory, in_lanes
from napari_cpnr.denoise._cpnr.masks import half_masks, polynomial_basis, to_residuals
from napari_cpnr.denoise._cpnr.recipe import Recipe
from napari_cpnr.denoise._cpnr.votes import Form, graded_votes, whole_votes
from napari_cpnr.denoise._noise.noise_map import CELL_PX

COLUMNS = 512
BORDER = 16
# Odd numbers of cache lines, so that the rows under a mask do not evict each other.
ROW = COLUMNS + 2 * BORDER + 16
ROWS_IN_VOLUME = 32
SLICE_ROWS = ROWS_IN_VOLUME + 2 * BORDER + 1
SLICE = ROW * SLICE_ROWS

VoteKernel = Callable[[Array, int, Array, Array, Array, int, Array], None]

_making = Lock()


def vote_kernel(recipe: Recipe, volumetric: bool) -> VoteKernel:
    """``f(tile, start, sigma, ballots, cells, columns, margins)``, from the pixel at `start` on.

    `sigma` and `margins` are COLUMNS wide. Past `columns` they hold rubbish. `cells` has the
    row of `ballots` for each `CELL_PX` columns of each row of the tile.
    """
    if recipe.graded_votes:
        has_thresholds = recipe.residual_threshold > 0 or recipe.supermajority > 0.5
    else:
        has_thresholds = recipe.weight_threshold > 0
    choices = (recipe.length, recipe.order, volumetric, has_thresholds, not recipe.margin_steps)
    with _making:
        return _kernel(recipe.graded_votes, *choices)


def _form_of(
    length: int, order: int, volumetric: bool, has_thresholds: bool, gives_sign: bool
) -> Form:
    half = length // 2
    halves = polynomial_basis(length, order)[:, half:].tolist()
    return Form(
        masks=tuple(map(tuple, (half_masks(length, volumetric) @ [SLICE, ROW, 1]).tolist())),
        to_residual=tuple(to_residuals(length, order)[half, half + 1 :].round(12).tolist()),
        even=tuple(tuple(round(weight, 12) for weight in each) for each in halves[0::2]),
        odd=tuple(tuple(round(weight, 12) for weight in each) for each in halves[1::2]),
        ends=(half, -half, half * ROW, -half * ROW),
        volumetric=volumetric,
        has_thresholds=has_thresholds,
        gives_sign=gives_sign,
    )


@cache
def _kernel(is_graded: bool, *choices: int) -> VoteKernel:
    form, votes = _form_of(*choices), graded_votes if is_graded else whole_votes  # type: ignore[arg-type]

    @in_lanes
    def vote(pixels: Memory, sigma: Memory, ballot: Memory, margins: Memory) -> None:
        margins.store(votes(form, pixels, sigma.run(), ballot))

    def vote_tile(
        tile: Array,
        start: int,
        sigma: Array,
        ballots: Array,
        cells: Array,
        columns: int,
        margins: Array,
    ) -> None:
        slices, rows, _ = margins.shape
        for z in range(slices):
            for y in range(rows):
                for x in range(0, columns, WIDTH):
                    inner, outer = (z * rows + y) * COLUMNS + x, start + z * SLICE + y * ROW + x
                    ballot = cells[y, x // CELL_PX] * ballots.shape[1]
                    vote((tile, sigma, ballots, margins), (outer, inner, ballot, inner))

    # Code that comes from the disk is linked by name.
    vote_tile.__qualname__ = "_".join(["vote", *(str(int(n)) for n in (is_graded, *choices))])
    return kernel(vote_tile)
