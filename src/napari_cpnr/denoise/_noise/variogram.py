"""The variance and autocorrelation of noise, from flat pixels of any shape.

Half the mean squared difference of two pixels rises with their distance, and levels off at the
noise's variance. Differences need no trend to be fitted, so they work in the narrowest spaces.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import fft

from napari_cpnr.core.image import Array

LAGS = 8  # no further, or a pair could span the wall between two spaces
_LEVEL_RISE = 1.07  # from one lag to the next, once the noise of two pixels is unrelated
_BLURS_PX, _TREND_POWERS = np.arange(0.2, 2.05, 0.1), (1.5, 2.0)
_MOSTLY_STRUCTURE = 0.7  # beyond this, the fit finds noise in any smooth texture
_FEWEST_PAIRS = 100


@dataclass(frozen=True)
class Variogram:
    """`autocorrelation` is as in `NoiseModel`.

    `structure_share` is the share of the value at the longest lag that was put down to a trend.
    """

    variance: float
    autocorrelation: Array
    structure_share: float


def variogram(values: Array, flat: Array) -> Variogram | None:
    """From patches and their masks. None if they hold too few pairs, or smooth curves only."""
    halves, pairs = _halved_squares(values, flat)
    distance = np.hypot(*np.indices(pairs.shape))
    ring = np.where(np.isclose(distance, 2**0.5), 0, np.rint(distance).astype(int)).ravel()
    sums, counts = (np.bincount(ring, each.ravel())[1 : LAGS + 1] for each in (halves, pairs))
    rising = (sums / np.maximum(counts, 1))[np.minimum.accumulate(counts) >= _FEWEST_PAIRS]
    if len(rising) < 4 or not rising[0] > 0:
        return None
    is_level = rising[1:] < _LEVEL_RISE * rising[:-1]
    if not is_level.any():
        return _beneath_a_trend(rising, distance)
    knee = int(np.argmax(is_level)) + 1
    # The noise of CT overshoots, as neighbours a little further apart are opposed.
    variance = float(min(rising[knee], rising[knee:].mean()))
    table = np.clip(1 - halves / np.maximum(pairs, 1) / variance, -1, 1)
    # Beyond the knee, what still rises is structure.
    reach = knee + 1 if rising[knee:].mean() >= rising[knee] else LAGS
    table *= np.clip((reach + 1 - distance) / 2, 0, 1) * (pairs >= _FEWEST_PAIRS)
    table[0, 0] = 1
    return Variogram(variance, table, 0.0)


def _beneath_a_trend(rising: Array, distance: Array) -> Variogram | None:
    """Fit blurred noise plus a power of the lag, which stands for shading or texture."""
    lags, fits = np.arange(1, len(rising) + 1), []
    for blur, power in product(_BLURS_PX, _TREND_POWERS):
        design = np.stack([1 - np.exp(-((lags / 2 / blur) ** 2)), lags**power], 1) / rising[:, None]
        sizes = np.maximum(np.linalg.lstsq(design, np.ones(len(lags)))[0], 0)
        fits.append((np.sum((design @ sizes - 1) ** 2), sizes[0], blur))
    _, variance, blur = min(fits)
    if (structure := max(1 - variance / rising[-1], 0)) > _MOSTLY_STRUCTURE:
        return None
    return Variogram(float(variance), np.exp(-((distance / 2 / blur) ** 2)), float(structure))


def _halved_squares(values: Array, flat: Array) -> tuple[Array, Array]:
    """For each number of rows and columns apart: the sum of half squares, and of pairs."""
    values = np.where(flat, values, 0)
    shape = [fft.next_fast_len(size + LAGS, real=True) for size in values.shape[1:]]
    ones, firsts, seconds = (fft.rfft2(each, shape) for each in (flat * 1.0, values, values**2))
    spectra = (ones * seconds.conj()).real - np.abs(firsts) ** 2, np.abs(ones) ** 2
    sums = fft.irfft2([each.sum(axis=0) for each in spectra], shape)[:, : LAGS + 1]
    lags = np.arange(LAGS + 1)
    both_slants = sums[..., lags] + sums[..., -lags]
    both_slants[:, 0] /= 2
    both_slants[:, 1:, 0] /= 2
    both_slants[:, 0, 0] = 0
    return both_slants[0], np.rint(both_slants[1])
