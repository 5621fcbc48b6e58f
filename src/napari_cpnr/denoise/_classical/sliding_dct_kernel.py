"""The compiled work of the sliding DCT on one tile. tests/plain_filters.py has it in plain form.

A row of blocks shares the transforms of its columns. Each lane then takes one block, so that no
value has to move between lanes. A sheared block is a square one in rows of another length.
Only what is removed is transformed back, so rounding is a share of that.
"""

from collections.abc import Callable, Sequence
from functools import cache
from threading import Lock

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.jit import inlined, kernel
from napari_cpnr.core.lanes import WIDTH, Lanes, Memory, in_lanes, total
from napari_cpnr.denoise._noise.noise_map import CELL_PX

SIDE = 8
SHEARS = (0, 1, -1)  # columns that each row of a block lies to the right of the row above
THRESHOLD = 2.9
SIGMA_LEVEL = 2  # σ follows the intensity at this level of the pyramid, where little noise is left
BASIS = np.cos(np.pi * np.outer(np.arange(SIDE), np.arange(SIDE) + 0.5) / SIDE) * (2 / SIDE) ** 0.5
BASIS[0] /= 2**0.5
WINDOW = np.kaiser(SIDE, 4.2)
# A block's weight is (WEIGHT_OFFSET + the sum of its gains)⁻⁴, so the sparsest shear wins.
WEIGHT_OFFSET = 4.0

TILE_ROWS, TILE_COLUMNS = 128, 256
_ABOVE, _BESIDE = SIDE, 2 * SIDE  # the margins that a tile's blocks reach into
_SHEARED = SIDE // 2
_LINE = TILE_COLUMNS + 2 * _BESIDE + 48  # an odd number of cache lines, with room to overrun
_LEAD = 16  # places before the first block of a row, which hold no block
_TINY, _HUGE = 1e-30, np.float32(1e15)

TileKernel = Callable[..., None]

_making = Lock()


def _forward(values: Sequence[Lanes]) -> list[Lanes]:
    """The DCT of eight values. Opposite ones are folded first, which halves the products."""
    sums = [values[i] + values[7 - i] for i in range(4)]
    odd = [values[i] - values[7 - i] for i in range(4)]
    outer, inner = sums[0] + sums[3], sums[1] + sums[2]
    folded = [sums[0] - sums[3], sums[1] - sums[2]]
    result = {0: (outer + inner) * BASIS[0, 0], 4: (outer - inner) * BASIS[4, 0]}
    for k in (1, 2, 3, 5, 6, 7):
        terms = odd if k % 2 else folded
        result[k] = total(term * BASIS[k, i] for i, term in enumerate(terms))
    return [result[k] for k in range(SIDE)]


def _inverse(coefficients: Sequence[Lanes]) -> list[Lanes]:
    level, alternating = coefficients[0] * BASIS[0, 0], coefficients[4] * BASIS[4, 0]
    pairs = level + alternating, level - alternating
    folded = [total(coefficients[k] * BASIS[k, i] for k in (2, 6)) for i in range(2)]
    even = [pairs[0] + folded[0], pairs[1] + folded[1], pairs[1] - folded[1], pairs[0] - folded[0]]
    odd = [total(coefficients[k] * BASIS[k, i] for k in (1, 3, 5, 7)) for i in range(4)]
    return [even[i] + odd[i] for i in range(4)] + [even[i] - odd[i] for i in (3, 2, 1, 0)]


@in_lanes
def _transform_columns(columns: Memory, *rows: Memory) -> None:
    for u, coefficient in enumerate(_forward([row.run() for row in rows])):
        columns.store(coefficient, u * _LINE)


def _shrink(
    has_pilot: bool, columns: Memory, pilot: Memory, variance: Memory, table: Memory, out: Memory
) -> None:
    """Store what is removed from the blocks, transformed back along the rows, and their weight."""
    losses, level = [], variance.run()
    for u in range(SIDE):
        coefficients = _forward([columns.run(u * _LINE + x) for x in range(SIDE)])
        guesses = _forward([pilot.run(u * _LINE + x) for x in range(SIDE)])
        removed = []
        for v, (coefficient, guess) in enumerate(zip(coefficients, guesses, strict=True)):
            share = table.one(u * SIDE + v)
            if has_pilot:
                noise = level * share
                lost = noise / (guess * guess + noise + _TINY)
                removed.append(coefficient * lost)
                losses.append(lost)
            else:
                is_kept = coefficient * coefficient > level * THRESHOLD**2 * share
                removed.append(is_kept.choose(0, coefficient))
                losses.append(is_kept.choose(0, 1))
        losses = [total(losses)]
        for x, value in enumerate(_inverse(removed)):
            out.store(value, (u * SIDE + x) * _LINE)
    weight = 1 / (-losses[0] + (SIDE * SIDE + WEIGHT_OFFSET))
    weight *= weight
    out.store(weight * weight, SIDE * SIDE * _LINE)


@in_lanes
def _gather(blocks: Memory, *rows: Memory) -> None:
    """Add the eight blocks that cover a column to its sums. Weights lie one line below those."""
    weights = [blocks.run(SIDE * SIDE * _LINE - x) * WINDOW[x] for x in range(SIDE)]
    column = [
        total(blocks.run((u * SIDE + x) * _LINE - x) * weights[x] for x in range(SIDE))
        for u in range(SIDE)
    ]
    weight = total(weights)
    for row, value, window in zip(rows, _inverse(column), WINDOW, strict=True):
        row.store(row.run() + value * window)
        row.store(row.run(_LINE) + weight * window, _LINE)


@inlined
def _reflected(index: int, size: int) -> int:
    index %= 2 * size
    return index if index < size else 2 * size - 1 - index


@inlined
def _fetched(
    image: Array, scale: np.float32, top: int, left: int, rows: int, columns: int
) -> Array:
    """A tile with its margins, times `scale`. The image's borders are mirrored."""
    tile = np.zeros((rows + 2 * _ABOVE, _LINE), np.float32)
    width = image.shape[1]
    first, stop = max(left - _BESIDE, 0), min(left + columns + _BESIDE, width)
    for y in range(len(tile)):
        line, out = image[_reflected(top + y - _ABOVE, len(image))], tile[y]
        for x in range(left - _BESIDE, first):
            out[x - left + _BESIDE] = line[_reflected(x, width)]
        for x in range(stop, left + columns + _BESIDE):
            out[x - left + _BESIDE] = line[_reflected(x, width)]
        inside, inner = line[first:], out[first - left + _BESIDE :]
        for i in range(np.uint64(stop - first)):
            inner[i] = inside[i]
        for i in range(np.uint64(_LINE)):
            out[i] = min(max(out[i] * scale, -_HUGE), _HUGE)
    return tile


@inlined
def _rows_from(first: int, step: int) -> tuple[int, ...]:
    second, third = first + 2 * step, first + 4 * step
    last = first + 6 * step
    return first, first + step, second, second + step, third, third + step, last, last + step


@inlined
def _within(index: int, size: int) -> int:
    return min(max(index, 0), size - 1)


def tile_kernel(has_pilot: bool) -> TileKernel:
    """``f(image, pilot, scale, variance, level, tables, cells, pattern, top, left, removed)``.

    It fills the tile of `removed` at `top` and `left`. `variance` is the noise's, times `scale`
    squared, at `SIGMA_LEVEL` of the pyramid in which the image is at `level`. `tables` has the
    share of it in each coefficient, as (grain, shear, 64), and `cells` the grain of each
    place.
    Blocks start at every column. The rows of `pattern` repeat down the image, and say which shears
    start at each row.
    """
    with _making:
        return _kernel(has_pilot)


@cache
def _kernel(has_pilot: bool) -> TileKernel:
    @in_lanes
    def shrink(*places: Memory) -> None:
        _shrink(has_pilot, *places)

    def filter_tile(
        image: Array,
        pilot: Array,
        scale: np.float32,
        variance: Array,
        level: int,
        tables: Array,
        cells: Array,
        pattern: Array,
        top: int,
        left: int,
        removed: Array,
    ) -> None:
        rows, columns = min(TILE_ROWS, len(image) - top), min(TILE_COLUMNS, image.shape[1] - left)
        noisy = _fetched(image, scale, top, left, rows, columns)
        guess = _fetched(pilot, scale, top, left, rows, columns) if has_pilot else noisy
        sums = np.zeros((len(noisy), 2, _LINE), np.float32)
        spectra = np.zeros((2, SIDE, _LINE), np.float32)
        blocks = np.zeros((SIDE * SIDE + 1, _LINE), np.float32)
        levels = np.zeros(_LINE, np.float32)
        count, origin = columns + 2 * (_BESIDE - _SHEARED), left - _BESIDE + _SHEARED
        places_in_line = np.empty(count, np.uint32)
        for x in range(count):
            places_in_line[x] = _within(
                ((origin + x + SIDE // 2) << level) >> SIGMA_LEVEL, variance.shape[1]
            )
        for y in range(1, rows + _ABOVE):
            starts = pattern[(top + y - _ABOVE) % len(pattern)]
            if not starts.any():
                continue
            middle = top + y - _ABOVE + SIDE // 2
            grains = cells[_within(middle // CELL_PX, len(cells))]
            line = variance[_within((middle << level) >> SIGMA_LEVEL, len(variance))]
            for i in range(np.uint64(count)):
                levels[i] = line[places_in_line[i]]
            for number, shear in enumerate(SHEARS):
                if not starts[number]:
                    continue
                start = _SHEARED - shear * (_SHEARED - 1)
                for x in range(0, count + WIDTH, WIDTH):
                    places = _rows_from(y * _LINE + start + x, _LINE + shear)
                    a, b = noisy, guess
                    _transform_columns((spectra, a, a, a, a, a, a, a, a), (x, *places))
                    if has_pilot:
                        second = SIDE * _LINE + x
                        _transform_columns((spectra, b, b, b, b, b, b, b, b), (second, *places))
                for x in range(0, count, WIDTH):
                    grain = grains[_within((left + x) // CELL_PX, len(grains))]
                    table = (grain * len(SHEARS) + number) * SIDE * SIDE
                    shrink(
                        (spectra, spectra, levels, tables, blocks),
                        (x, SIDE * _LINE + x, x, table, _LEAD + x),
                    )
                for x in range(0, count, WIDTH):
                    places = _rows_from(2 * y * _LINE + start + x, 2 * _LINE + shear)
                    s = sums
                    _gather((blocks, s, s, s, s, s, s, s, s), (_LEAD + x, *places))
        for y in range(rows):
            summed, weight = sums[y + _ABOVE, 0, _BESIDE:], sums[y + _ABOVE, 1, _BESIDE:]
            out = removed[top + y, left:]
            for i in range(np.uint64(columns)):
                out[i] = summed[i] / weight[i] / scale

    # Code that comes from the disk is linked by name.
    filter_tile.__qualname__ = f"sliding_dct_{int(has_pilot)}"
    return kernel(filter_tile)
