"""Find noise that runs in streaks, as it does in CT along the longest paths through a body.

A tile's direction is the mean of (cos 2θ, sin 2θ) over its spectrum, as its gradients give it. Its
length is 0 for noise that favours no direction, and 1 for parallel lines.
"""

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.denoise._noise.field import FEWEST_TILES, fit_surface
from napari_cpnr.denoise._noise.model import MAX_STREAK
from napari_cpnr.denoise._noise.tiles import Tiles

_STREAKY = 0.33  # the median length of the tiles' directions; chance gives about 0.15
_LONGEST = 0.96


def directions(residuals: Array, mask: Array | None = None) -> Array:
    """The direction of each tile, or of the pixels of its mask: (tile, 2)."""
    falling = (residuals[:, 1:, 1:] - residuals[:, :-1, :-1]).reshape(len(residuals), -1)
    rising = (residuals[:, :-1, 1:] - residuals[:, 1:, :-1]).reshape(len(residuals), -1)
    if mask is not None:
        whole = mask[:, 1:, 1:] & mask[:, :-1, :-1] & mask[:, :-1, 1:] & mask[:, 1:, :-1]
        falling, rising = (each * whole.reshape(len(mask), -1) for each in (falling, rising))
    first, second = np.vecdot(falling, falling), np.vecdot(rising, rising)
    parts = np.stack([2 * np.vecdot(falling, rising), first - second], axis=1)
    return parts / np.maximum(first + second, 1e-300)[:, None]


def are_streaky(direction: Array) -> bool:
    return len(direction) >= FEWEST_TILES and np.median(np.hypot(*direction.T)) > _STREAKY


def fit_streaks(tiles: Tiles, direction: Array, shape: tuple[int, ...]) -> Array:
    """The grids of `NoiseModel.streaks`.

    The autocorrelation already holds the mean direction along rows or columns, but no slant.
    """
    grids, fitted = zip(*(fit_surface(tiles, part, shape) for part in direction.T), strict=True)
    overall = np.array([fitted[0].mean(), 0])
    streaks = _exponents(np.array(grids)) - _exponents(overall)[:, None, None]
    return np.clip(streaks, -MAX_STREAK, MAX_STREAK)


def _exponents(direction: Array) -> Array:
    """The (a, b) for which ``exp(a·cos 2θ + b·sin 2θ)`` has this mean direction.

    This is the usual estimate of a von Mises distribution's concentration.
    """
    length = np.hypot(*direction)
    kept = np.minimum(length, _LONGEST)
    return direction * (kept / np.maximum(length, 1e-9)) * (2 - kept**2) / (1 - kept**2)
