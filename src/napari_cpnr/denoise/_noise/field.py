"""Find how the noise changes from place to place, as under a bowtie or in a CBCT volume.

A smooth surface in the slice, plus a smooth curve along the slices, is fitted to the logarithm of
the tiles' variance.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.denoise._noise.tiles import Tiles

_MOST_KNOTS = 13
FEWEST_TILES = 40
_TENSION = 0.02  # levels the field where there are no tiles
_OUTLIER_SIGMAS = 3.5
_LEAST_CHANGE = 0.09  # the standard deviation of log variance: under 5% in σ is not worth following
_TIMES_CHANCE = 2.0
_OVERLAP = 2.25  # half-overlapping tiles are not independent


@dataclass(frozen=True)
class Mesh:
    """How closely a surface may follow the tiles."""

    pixels_per_knot: int
    most_knots: int
    stiffness: float

    def counts(self, shape: tuple[int, int, int]) -> tuple[int, ...]:
        """The number of knots along the slices, the rows and the columns."""
        plane = (min(size // self.pixels_per_knot + 2, self.most_knots) for size in shape[1:])
        return (min(shape[0], _MOST_KNOTS), *plane)


SMOOTH = Mesh(32, _MOST_KNOTS, 2.0)
SUPPLE = Mesh(16, 21, 0.25)  # streaks come in bands, behind bone, that are narrow and loud


@dataclass(frozen=True)
class Field:
    """Factors on σ, which are 1 at a typical tile. Either may be empty."""

    in_slice: Array
    along_slices: Array
    at_tiles: Array
    """The factor on each tile's variance."""


def fit_field(
    tiles: Tiles, ratio: Array, shape: tuple[int, int, int], mesh: Mesh = SMOOTH
) -> Field | None:
    """From each tile's variance over what is expected of it. None if place makes no difference."""
    if len(tiles) < FEWEST_TILES or not np.all(np.isfinite(ratio) & (ratio > 0)):
        return None
    counts = mesh.counts(shape)
    knots, weights = _design(tiles, shape, counts)
    values, chance = _robust_fit(knots, weights, np.log(ratio), _penalty(counts, mesh.stiffness))

    factors, at_tiles = [], np.ones(len(tiles))
    for used, own in ((np.s_[2:], np.s_[counts[0] :]), (np.s_[:2], np.s_[: counts[0]])):
        fitted = np.sum(values[knots[:, used]] * weights[:, used], axis=1)
        if fitted.std() < max(_LEAST_CHANGE, _TIMES_CHANCE * np.sqrt(chance[own].sum())):
            factors.append(np.empty(0))
            continue
        typical = np.median(fitted)
        reach = 0.1 * np.ptp(fitted)  # the outermost tiles' centres are not the image's edge
        bounded = np.clip(values[own], fitted.min() - reach, fitted.max() + reach)
        factors.append(np.exp((bounded - typical) / 2))
        at_tiles *= np.exp(fitted - typical)
    if not any(each.size for each in factors):
        return None
    return Field(factors[0].reshape(-1, counts[2]), factors[1], at_tiles)


def fit_surface(tiles: Tiles, values: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """A smooth surface through a value of each tile, for all slices: its grid, and its values."""
    plane = (1, shape[-2], shape[-1])
    counts = SMOOTH.counts(plane)
    knots, weights = _design(Tiles(tiles.size, tiles.corners[-2:]), plane, counts)
    fitted = _robust_fit(knots, weights, values, _penalty(counts, SMOOTH.stiffness))[0]
    at_tiles = np.sum(fitted[knots] * weights, axis=1)
    grid = np.clip(fitted[0] + fitted[1:], at_tiles.min(), at_tiles.max())
    return grid.reshape(counts[1:]), at_tiles


def _design(tiles: Tiles, shape: tuple[int, ...], counts: tuple[int, ...]) -> tuple[Array, Array]:
    """For each tile, two knots along the slices and four in the slice, and their weights."""
    centres = np.vstack([np.zeros(len(tiles)), tiles.centres])[-3:]
    pairs = []
    for centre, size, count in zip(centres, shape, counts, strict=True):
        position = centre / max(size - 1, 1) * (count - 1)
        below = position.astype(int)
        above, share = np.minimum(below + 1, count - 1), position - below
        pairs.append((np.stack([below, above], 1), np.stack([1 - share, share], 1)))
    (z, at_z), (y, at_y), (x, at_x) = pairs
    plane = (counts[0] + y[:, :, None] * counts[2] + x[:, None]).reshape(-1, 4)
    return np.hstack([z, plane]), np.hstack(
        [at_z, (at_y[:, :, None] * at_x[:, None]).reshape(-1, 4)]
    )


def _robust_fit(knots: Array, weights: Array, wanted: Array, penalty: Array) -> tuple[Array, Array]:
    """Each knot's value, and what it would add by chance to the variance of the fit."""
    size, trust = len(penalty), np.ones(len(wanted))
    cells = (knots[:, :, None] * size + knots[:, None]).ravel()
    for _ in range(3):
        trusted = weights * trust[:, None]
        normal = np.bincount(cells, (trusted[:, :, None] * weights[:, None]).ravel(), size**2)
        normal = normal.reshape(size, size)
        moments = np.bincount(knots.ravel(), (trusted * wanted[:, None]).ravel(), size)
        values = np.linalg.solve(normal + penalty, moments)
        misfit = wanted - np.sum(values[knots] * weights, axis=1)
        scatter = max(1.4826 * float(np.median(np.abs(misfit))), 1e-6)
        trust = np.maximum(1 - (misfit / (_OUTLIER_SIGMAS * scatter)) ** 2, 0) ** 2
    freedom = np.einsum("ij,ji->i", np.linalg.inv(normal + penalty), normal)
    return values, np.maximum(freedom, 0) * _OVERLAP * scatter**2 / len(wanted)


@lru_cache(maxsize=16)
def _penalty(counts: tuple[int, ...], stiffness: float) -> Array:
    def along(count: int) -> Array:
        slope, bend = (np.diff(np.eye(count), order, axis=0) for order in (1, 2))
        return _TENSION * slope.T @ slope + stiffness * bend.T @ bend

    depth, rows, columns = counts
    penalty = 1e-6 * np.eye(depth + rows * columns)
    penalty[:depth, :depth] += along(depth)
    penalty[depth:, depth:] += np.kron(along(rows), np.eye(columns))
    penalty[depth:, depth:] += np.kron(np.eye(rows), along(columns))
    return penalty
