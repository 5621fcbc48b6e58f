"""Find noise that runs in streaks, as it does in CT along the longest paths through a body.

A tile's direction is the mean of (cos 2θ, sin 2θ) over its spectrum, as its gradients give it. Its
length is 0 for noise that favours no direction, and 1 for parallel lines.
"""

import numpy as np
from scipy import ndimage

from napari_cpnr.core.image import Array
from napari_cpnr.denoise._noise.field import FEWEST_TILES, fit_surface
from napari_cpnr.denoise._noise.model import MAX_STREAK
from napari_cpnr.denoise._noise.tiles import Tiles

_STREAKY = 0.35  # the median length of the tiles' directions; chance gives under 0.25
_LONGEST = 0.96


def directions(residuals: Array, mask: Array | None = None) -> Array:
    """The direction of each tile, or of the pixels of its mask: (tile, 2)."""
    # Scharr's weights keep the gradient's direction true up to high frequencies.
    across, down = residuals[:, :, 2:] - residuals[:, :, :-2], residuals[:, 2:] - residuals[:, :-2]
    across = 10 * across[:, 1:-1] + 3 * (across[:, 2:] + across[:, :-2])
    down = 10 * down[:, :, 1:-1] + 3 * (down[:, :, 2:] + down[:, :, :-2])
    if mask is not None:
        whole = ndimage.minimum_filter(mask, 3, axes=(1, 2))[:, 1:-1, 1:-1]
        across, down = across * whole, down * whole
    xx, yy, xy = (
        np.sum(a * b, axis=(1, 2)) for a, b in ((across, across), (down, down), (across, down))
    )
    return np.stack([xx - yy, 2 * xy], axis=1) / np.maximum(xx + yy, 1e-300)[:, None]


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
