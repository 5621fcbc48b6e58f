"""CPNR's passes over a slice or a volume, tile by tile."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from itertools import product

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import Box
from napari_cpnr.core.parallel import Progress, part, thread_map
from napari_cpnr.core.random import stream_key
from napari_cpnr.denoise._cpnr.ballot import ballots_for
from napari_cpnr.denoise._cpnr.recipe import Recipe, pass_shares
from napari_cpnr.denoise._cpnr.step_kernel import (
    OUTSIDE,
    fetch_tile,
    sigma_of_tile,
    step_tile,
    weibull_quantiles,
)
from napari_cpnr.denoise._cpnr.vote_kernel import (
    BORDER,
    COLUMNS,
    ROW,
    ROWS_IN_VOLUME,
    SLICE_ROWS,
    vote_kernel,
)
from napari_cpnr.denoise._noise.noise_map import CELL_PX, NoiseMap

_SLICE_TILE = (1, 128, COLUMNS)  # its scratch arrays stay in the second-level cache
_VOLUME_TILE = (16, ROWS_IN_VOLUME, COLUMNS)
ONE_CELL = np.zeros((_SLICE_TILE[1], COLUMNS // CELL_PX), np.int32)


@dataclass(frozen=True)
class Canvas:
    """Contiguous float32 pixels as (slice, row, column), and all that is known of them.

    Attributes
    ----------
    apart
        The distance between slices in pixels, or None to vote within each slice.
    origin
        Where the first pixel lies in its volume.
    first_number
        That of the first slice, counting through a whole series. It keys the random numbers.
    wanted
        The only slices that need a result, if not all do.
    guide
        A user's guide for these pixels, as float32.
    """

    pixels: Array
    left_alone: Array
    noise: NoiseMap
    apart: float | None = None
    threads: int = 1
    origin: tuple[int, ...] = (0, 0, 0)
    first_number: int = 0
    wanted: slice | None = None
    guide: Array | None = None


def vote(canvas: Canvas, recipe: Recipe, polarity: Array, progress: Progress) -> None:
    """Fill `polarity` with each pixel's voted sign. `recipe` must have no margin steps."""
    voter = _Voter(canvas, recipe)

    def vote_tile(box: Box) -> None:
        margins = voter.margins(canvas.pixels, box, shrink=1)[0]
        polarity[box] = margins[..., : _width(box)]

    voter.each_tile(vote_tile, progress)


def denoise(
    canvas: Canvas,
    recipe: Recipe,
    strength: float,
    seed: tuple[int, int],
    result: Array,
    polarity: Array | None,
    progress: Progress | None,
) -> None:
    """Fill `result`, and `polarity` with the first pass's signs: those of the input's noise.

    `seed` is the user's, and the number of this recipe in its preset.
    """
    voter, shares = _Voter(canvas, recipe), pass_shares(recipe, strength)
    numbers = canvas.first_number + np.arange(len(result))
    pixels, buffers = canvas.pixels, [result, np.empty_like(result) if shares[1:] else result]
    for index, share in enumerate(shares):
        stepped = buffers[(len(shares) - 1 - index) % 2]
        step = partial(
            voter.step,
            pixels=pixels,
            stepped=stepped,
            shrink=recipe.shrink**index,
            magnitudes=weibull_quantiles(recipe.weibull_shape) * (recipe.step * share),
            keys=np.array([stream_key(seed[0], int(n), seed[1], index) for n in numbers]),
            polarity=None if index else polarity,
        )
        done = part(progress, index / len(shares), (index + 1) / len(shares))
        voter.each_tile(step, done, passes_left=len(shares) - 1 - index)
        pixels = stepped


class _Voter:
    def __init__(self, canvas: Canvas, recipe: Recipe) -> None:
        self._canvas = canvas
        self._is_volume, half = canvas.apart is not None, recipe.length // 2
        self._borders = (half * self._is_volume, half, half)
        self._sources = [
            _with_borders(size, border, mirrored=recipe.graded_votes)
            for size, border in zip(canvas.pixels.shape, self._borders, strict=True)
        ]
        self._scale = _safe_scale(canvas.pixels, canvas.left_alone)
        self._cells, grains = canvas.noise.streak_cells()
        self._ballots = ballots_for(recipe, grains, canvas.apart)
        self._kernel = vote_kernel(recipe, self._is_volume)
        self._ramps = cache(partial(canvas.noise.ramps, self._scale))

    def each_tile(
        self, work: Callable[[Box], None], progress: Progress, passes_left: int = 0
    ) -> None:
        steps = _VOLUME_TILE if self._is_volume else _SLICE_TILE
        ends = [(0, size) for size in self._canvas.pixels.shape]
        if wanted := self._canvas.wanted:
            more = passes_left * self._borders[0]
            ends[0] = (max(wanted.start - more, 0), min(wanted.stop + more, ends[0][1]))
        spans = [_spans(*each, step) for each, step in zip(ends, steps, strict=True)]
        if self._cells.size > 1:  # a run of pixels shares a ballot, so it must lie in one cell
            whole = min(-self._canvas.origin[2] % CELL_PX, ends[2][1])
            spans[2] = _spans(0, whole, CELL_PX) + _spans(whole, ends[2][1], COLUMNS)
        thread_map(work, list(product(*spans)), threads=self._canvas.threads, progress=progress)

    def margins(self, pixels: Array, box: Box, shrink: float) -> tuple[Array, Array]:
        """The tile's vote margins, or without margin steps their signs; and its scaled σ."""
        canvas, columns, (deep, half, _) = self._canvas, _width(box), self._borders
        slices, rows, across = (
            each[span.start : span.stop + 2 * border]
            for each, span, border in zip(self._sources, box, self._borders, strict=True)
        )
        tile = aligned((len(slices), SLICE_ROWS if self._is_volume else len(rows), ROW))
        scale = np.float32(self._scale)
        fetch_tile(pixels, canvas.left_alone, scale, (slices, rows, across), half, BORDER, tile)
        margins, sigma = aligned((2, len(slices) - 2 * deep, len(rows) - 2 * half, COLUMNS))
        start = (deep, half, BORDER)
        sigma_of_tile(tile, start, columns, *self._ramps(shrink), sigma)
        canvas.noise.follow_field(sigma[..., :columns], self._in_volume(box))
        first = (deep * tile.shape[1] + half) * ROW + BORDER
        self._kernel(tile, first, sigma, self._ballots, self._cells_of(box), columns, margins)
        return margins, sigma

    def step(
        self,
        box: Box,
        *,
        pixels: Array,
        stepped: Array,
        shrink: float,
        magnitudes: Array,
        keys: Array,
        polarity: Array | None,
    ) -> None:
        margins, sigma = self.margins(pixels, box, shrink)
        if polarity is not None:
            polarity[box] = np.sign(margins[..., : _width(box)])
        corner, (_, row, column) = (box[0].start, box[1].start, box[2].start), self._in_volume(box)
        sizes = magnitudes / np.float32(self._scale)
        step_tile(pixels, corner, _width(box), margins, sigma, sizes, keys, (row, column), stepped)

    def _cells_of(self, box: Box) -> Array:
        if self._cells.size == 1:
            return ONE_CELL
        _, top, left = self._in_volume(box)
        rows = (top + np.arange(box[1].stop - box[1].start)) // CELL_PX
        return self._cells[rows, left // CELL_PX :].copy()

    def _in_volume(self, box: Box) -> tuple[int, ...]:
        return tuple(at + span.start for at, span in zip(self._canvas.origin, box, strict=True))


def _spans(first: int, stop: int, step: int) -> list[slice]:
    return [slice(start, min(start + step, stop)) for start in range(first, stop, step)]


def _width(box: Box) -> int:
    return int(box[-1].stop - box[-1].start)


def _with_borders(size: int, border: int, *, mirrored: bool) -> Array:
    if mirrored:
        return np.pad(np.arange(size), border, "reflect")
    return np.pad(np.arange(size), border, constant_values=OUTSIDE)


def aligned(shape: tuple[int, ...]) -> Array:
    """Uninitialised float32 that starts on a cache line."""
    size = math.prod(shape)
    room = np.empty(size + 16, np.float32)
    start = -(room.ctypes.data // 4) % 16
    return room[start : start + size].reshape(shape)


def _safe_scale(pixels: Array, left_alone: Array) -> float:
    """A power of two that keeps squares of the pixels within float32. It changes no digit."""
    sparse = tuple(slice(None, None, size // 64 + 1) for size in pixels.shape)
    sample = np.abs(pixels[sparse][~left_alone[sparse]])
    sample = sample[sample > 0]
    exponent = int(np.frexp(np.sort(sample)[sample.size // 2])[1]) if sample.size else 0
    return 2.0 ** -min(max(exponent, -120), 120) if abs(exponent) > 24 else 1.0
