"""The compiled work on either side of the vote: a tile's pixels, its σ, and the random step."""

import math
from functools import lru_cache

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.jit import kernel
from napari_cpnr.core.random import pixel_bits

# Magnitudes are drawn from a table of quantiles: quicker than a power and a logarithm per
# pixel, and it puts a hard bound on the largest step.
QUANTILE_BITS = 12
QUANTILE_LEVELS = (np.arange(2**QUANTILE_BITS) + 0.5) / 2**QUANTILE_BITS

OUTSIDE = -1
_NAN, _INFINITY = np.float32(np.nan), np.float32(np.inf)

Corner = tuple[int, int, int]


@lru_cache(maxsize=16)
def weibull_quantiles(shape: float) -> Array:
    """Equally likely magnitudes from the Weibull distribution of mean 1."""
    quantiles = (-np.log1p(-QUANTILE_LEVELS)) ** (1 / shape) / math.gamma(1 + 1 / shape)
    return quantiles.astype(np.float32)


@kernel
def fetch_tile(
    pixels: Array,
    left_alone: Array,
    scale: np.float32,
    sources: tuple[Array, Array, Array],
    border: int,
    first_column: int,
    tile: Array,
) -> None:
    """Copy the `sources` on each axis, times `scale`. OUTSIDE, and what is left alone, is NaN.

    The columns between the two borders are consecutive, and go from `first_column` on.
    """
    slices, rows, columns = sources
    inner = len(columns) - 2 * border
    for z in range(len(slices)):
        for y in range(len(rows)):
            out = tile[z, y, first_column - border :]
            if slices[z] == OUTSIDE or rows[y] == OUTSIDE:
                out[: len(columns)] = _NAN
                continue
            values, gaps = pixels[slices[z], rows[y]], left_alone[slices[z], rows[y]]
            for edge in range(border):
                for x in (edge, border + inner + edge):
                    is_gap = columns[x] == OUTSIDE or gaps[columns[x]]
                    out[x] = _NAN if is_gap else values[columns[x]] * scale
            values, gaps, out = values[columns[border] :], gaps[columns[border] :], out[border:]
            for i in range(np.uint64(inner)):
                value = values[i] * scale
                out[i] = _NAN if gaps[i] else value


@kernel
def sigma_of_tile(
    tile: Array, start: Corner, columns: int, offset: np.float32, ramps: Array, sigma: Array
) -> None:
    """Fill `sigma` from a variance of `offset` plus each ramp's slope · clip(I, low, high)."""
    count = np.uint64(columns)
    for z in range(sigma.shape[0]):
        for y in range(sigma.shape[1]):
            values, out = tile[start[0] + z, start[1] + y, start[2] :], sigma[z, y]
            if not len(ramps):
                out[:] = np.sqrt(offset)
                continue
            out[:] = offset
            for ramp in range(len(ramps)):
                origin, low, high, slope = ramps[ramp]
                for i in range(count):
                    value = values[i] if values[i] > low else low
                    out[i] += slope * ((value if value < high else high) - origin)
            for i in range(count):
                out[i] = np.sqrt(out[i] if out[i] > 0 else np.float32(0))


@kernel
def step_tile(
    pixels: Array,
    corner: Corner,
    columns: int,
    margins: Array,
    sigma: Array,
    magnitudes: Array,
    keys: Array,
    position: tuple[int, int],
    stepped: Array,
) -> None:
    """``stepped = pixels − margin · sigma · m`` in the tile at `corner`, with m from `magnitudes`.

    The draws are keyed by each slice's key, and by the row and column from `position` on.
    """
    count = np.uint64(columns)
    drawn = np.empty(columns, np.uint32)
    for z in range(margins.shape[0]):
        key = keys[corner[0] + z]
        for y in range(margins.shape[1]):
            values = pixels[corner[0] + z, corner[1] + y, corner[2] :]
            out = stepped[corner[0] + z, corner[1] + y, corner[2] :]
            margin, size = margins[z, y], sigma[z, y]
            for i in range(count):
                bits = pixel_bits(key, position[0] + y, np.uint64(position[1]) + i)
                drawn[i] = bits >> np.uint64(64 - QUANTILE_BITS)
            for i in range(count):
                moved = values[i] - margin[i] * size[i] * magnitudes[drawn[i]]
                out[i] = moved if abs(moved) < _INFINITY else values[i]
