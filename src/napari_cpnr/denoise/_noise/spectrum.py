"""Tell noise from anatomy in the mean spectrum of flat tiles.

Correlated noise has most of its variance at low frequencies, where anatomy is too. So the
noise level is read at high frequencies, and scaled up by the spectrum found here.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from napari_cpnr.core.image import Array

LOWEST_RING = 3
_SLOPE_RINGS = slice(2, 8)
_ANATOMY_EXPONENT = 3  # the power of radiographic anatomy falls about as 1/f³
# A tile's noise is read from the finest frequencies that hold this share of it.
_FINE_SHARE, _FINE_SHARE_AMONG_TEXTURE = 0.6, 0.3


@dataclass(frozen=True)
class NoiseSpectrum:
    """The shape of the noise's spectrum.

    Attributes
    ----------
    weights
        A tile's noise variance is the sum of its power spectrum times these.
    correlation
        Between neighbouring pixels.
    power
        The cosine spectrum of the noise alone.
    structure_share
        The share of the tiles' variance that was put down to anatomy.
    """

    weights: Array
    correlation: float
    power: Array
    structure_share: float

    def autocorrelation(self) -> Array:
        """Between pixels 0, 1, … rows and columns apart, out to half a tile."""
        size = len(self.power)
        lags = np.arange(size // 2 + 1)
        # The cosine transform sees a tile beside its mirror image, which mixes in shorter lags.
        mixing = np.diag(size - lags).astype(float)
        for lag in lags:
            np.add.at(mixing[lag], np.abs(lag - 1 - 2 * np.arange(lag)), 1)
        unmixed = np.linalg.solve(mixing, np.cos(np.pi * np.outer(lags, np.arange(size)) / size))
        unmixed *= np.cos(np.pi / 2 * np.maximum(2 * lags / len(lags) - 1, 0))[:, None]
        table = unmixed @ self.power @ unmixed.T
        return np.clip(table / table[0, 0], -1, 1)


@cache
def rings(size: int) -> Array:
    """Each cosine coefficient's ring. 0 holds those that detrending empties; 1 and 2 are unused."""
    u, v = np.indices((size, size))
    return np.where(u + v <= 2, 0, np.maximum(np.rint(np.hypot(u, v)).astype(int), LOWEST_RING))


def noise_spectrum(
    power: Array, *, has_anatomy: bool, among_texture: bool = False
) -> NoiseSpectrum:
    """From the mean power spectrum of detrended tiles.

    `among_texture` says that other tiles, which the weights must serve too, hold faint anatomy.
    """
    size = len(power)
    ring = rings(size)
    counts = np.bincount(ring.ravel())
    radial = (np.bincount(ring.ravel(), power.ravel()) / np.maximum(counts, 1))[LOWEST_RING:]
    radial = np.maximum(radial, 1e-30 * radial.max())
    clean = _without_anatomy(radial, size) if has_anatomy else radial
    kept = (clean / radial)[np.maximum(ring - LOWEST_RING, 0)]
    noise = np.where(ring == 0, clean[0], power * kept)

    above = np.cumsum(np.bincount(ring.ravel(), noise.ravel())[::-1])[::-1]
    share = _FINE_SHARE_AMONG_TEXTURE if among_texture else _FINE_SHARE
    first_fine = max(np.flatnonzero(above >= share * above[0])[-1], LOWEST_RING + 1)
    fine = ring >= first_fine
    cosines = np.cos(np.pi * np.arange(size) / (size - 1))
    return NoiseSpectrum(
        weights=fine * noise.mean() / noise[fine].sum(),
        correlation=float((noise * (cosines + cosines[:, None])).sum() / (2 * noise.sum())),
        power=noise,
        structure_share=float(1 - (power * kept).sum() / power.sum()),
    )


def _without_anatomy(radial: Array, size: int) -> Array:
    """Power is anatomy only if a power law can explain it and noise cannot.

    The logarithm of a noise spectrum bends downwards, so towards zero frequency it stays
    under the line through the middle rings.
    """
    radius = np.arange(len(radial)) + LOWEST_RING
    falloff = radius ** -float(_ANATOMY_EXPONENT)
    power_law = np.min((radial / falloff)[radius < size]) * falloff
    line = np.polyfit(radius[_SLOPE_RINGS], np.log(radial[_SLOPE_RINGS]), 1)
    ceiling = np.where(radius < radius[_SLOPE_RINGS][-1], np.exp(np.polyval(line, radius)), np.inf)
    return np.maximum(radial - power_law, np.minimum(radial, ceiling))
