"""Fit ``moving = still · |sinc(f · length)|``.

The errors of an MTF are strongly correlated between frequencies. So each curve's scatter is
carried through the fit, and the residuals are not asked how large the errors are.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage, optimize, special

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.measure import Mtf
from napari_cpnr.measure._interval import deviation, t95

_WEAKEST_STILL = 0.05
_CLEAR = 3  # standard deviations from 0, past which a magnitude has next to no bias
_FEWEST_FREQUENCIES = 6
_METHOD_ERROR = 3e-4  # of an MTF without noise
_TOLERATED_MISFIT = 0.005
_FALSE_ALARMS = 2e-4  # at one frequency


@dataclass(frozen=True)
class Pair:
    """Both MTFs on one axis, with the rows of their scatter and its degrees of freedom."""

    frequency: Array
    still: Array
    moving: Array
    moving_low: Array
    still_rows: Array
    moving_rows: Array
    freedom: float

    @classmethod
    def of(cls, still: Mtf, moving: Mtf) -> Self:
        last = min(still.nyquist_per_mm, moving.nyquist_per_mm, still.frequency_per_mm[-1])
        frequency = moving.frequency_per_mm[moving.frequency_per_mm <= last * (1 + 1e-9)]
        curves = np.vstack([still.value, still._scatter.rows])
        curves = np.array([np.interp(frequency, still.frequency_per_mm, row) for row in curves])
        is_clear = curves[0] > np.maximum(_WEAKEST_STILL, 2 * _CLEAR * deviation(curves[1:]))
        count = int(np.minimum.accumulate(is_clear).sum())
        if count < _FEWEST_FREQUENCIES:
            raise InputError(
                "The still edge's MTF is too low or too noisy to divide by. Check that the two "
                "are not swapped, or use a larger ROI or more dose."
            )
        return cls(
            frequency[:count],
            curves[0, :count],
            moving.value[:count],
            moving.low[:count],
            curves[1:, :count],
            moving._scatter.rows[:, :count],
            min(still._scatter.freedom, moving._scatter.freedom),
        )

    def rows(self, ratio: Array) -> Array:
        """The scatter of ``moving − ratio · still``."""
        return np.vstack([self.moving_rows, -ratio * self.still_rows])

    def ratio(self) -> tuple[Array, Array, Array]:
        """With the ends of its 95% interval."""
        ratio, t = self.moving / self.still, t95(self.freedom)
        reach = t * np.hypot(deviation(self.rows(ratio)), _METHOD_ERROR * (self.frequency > 0))
        # Noise raises a magnitude that is near 0, which the moving MTF's own low end allows for.
        raised = np.maximum(self.moving - t * deviation(self.moving_rows) - self.moving_low, 0)
        return (
            ratio,
            np.maximum(ratio - (reach + raised) / self.still, 0),
            ratio + reach / self.still,
        )


@dataclass(frozen=True)
class SincFit:
    length: float
    low: float
    high: float
    holds: bool
    is_sharper: bool


def _across_variance(pair: Pair) -> Array:
    """The moving MTF's low end lies under ``value − reach`` by what twice this takes away."""
    least = pair.moving_low + t95(pair.freedom) * deviation(pair.moving_rows)
    found = np.maximum(pair.moving**2 - least**2, 0) / 2
    return np.where(pair.moving_low > 0, found, deviation(pair.moving_rows) ** 2)


def fit_sinc(pair: Pair) -> SincFit:
    """The unknown is the length's square, in which the curve is smooth down to 0 and past it."""
    frequency = pair.frequency
    variance = deviation(pair.rows(np.minimum(pair.moving / pair.still, 1))) ** 2
    # Smoothed, or the weights would follow the very noise that they weigh.
    noise = np.sqrt(ndimage.gaussian_filter1d(variance, 4, mode="nearest") + _METHOD_ERROR**2)

    def ratio(square: Array | float) -> Array:
        phase = frequency * np.sqrt(np.abs(square))
        return np.where(np.less(square, 0), 1 + (np.pi * phase) ** 2 / 6, np.abs(np.sinc(phase)))

    # Noise across the phase adds its power to a magnitude's.
    moving = np.sqrt(np.maximum(pair.moving**2 - _across_variance(pair), 0))

    def cost(square: Array | float, weight: Array) -> Array:
        return (moving - pair.still * ratio(square)) ** 2 @ weight

    lengths = np.geomspace(0.02 / frequency[-1], 0.5 / frequency[1], 1500)
    trials = np.r_[-(lengths[:900][::-20] ** 2), 0, lengths**2]
    weight = (frequency > 0) / noise**2
    for _ in range(2):
        best = int(np.argmin(cost(trials[:, None], weight)))
        bounds = trials[max(best - 1, 0)], trials[min(best + 1, len(trials) - 1)]
        options = {"xatol": 1e-6 * (bounds[1] - bounds[0])}
        found = optimize.minimize_scalar(cost, bounds=bounds, args=(weight,), options=options)
        square = float(found.x)
        is_clear = pair.still * ratio(square) > _CLEAR * noise
        if is_clear[1:].any():
            weight = (frequency > 0) * is_clear / noise**2

    step = 1e-4 * abs(square) + 1e-6 / frequency[-1] ** 2
    slope = pair.still * (ratio(square + step) - ratio(square - step)) / (2 * step)
    influence = weight * slope / (weight @ slope**2)
    rows = pair.rows(ratio(square))
    shifts = rows @ influence
    spread = np.hypot(deviation(shifts), _METHOD_ERROR * np.abs(influence).sum())
    reach = t95(pair.freedom) * float(spread)

    misfit = np.abs(pair.moving - pair.still * ratio(max(square, 0)))
    limit = special.stdtrit(pair.freedom, 1 - _FALSE_ALARMS / 2)
    left = deviation(rows - np.outer(shifts, slope) * (square > 0))
    # Near a zero the noise has two parts, across the phase as well as along it.
    allowed = limit * np.where(is_clear, left, 1.5 * noise) + _TOLERATED_MISFIT
    holds = bool((misfit <= allowed).all())
    # A square below 0 is chance, and says no more than that the motion is within the noise.
    ends = (square, square - reach, max(square, 0) + reach)
    length, low, high = (max(value, 0) ** 0.5 for value in ends)
    return SincFit(length, low, high, holds, is_sharper=not holds and square < 0)
