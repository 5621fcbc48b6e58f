"""How the noise of nearby pixels is related, whatever its size."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft

from napari_cpnr.core.image import Array

Table = tuple[tuple[float, ...], ...]

USUAL_CORRELATION = 0.45  # of white noise blurred by 0.6 px, as in a flat panel
_LAGS = 64
_MOST_CORRELATION = 0.98
_LEAST_POWER = 1e-4


@dataclass(frozen=True)
class Grain:
    """`within` is the correlation at 0, 1, … rows and columns apart; `between`, one slice apart.

    `streak` is the (a, b) of `NoiseModel.streaks` at one place.
    """

    within: Table
    between: float = 0.0
    streak: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def blurred(cls, correlation: float, between: float = 0.0) -> Self:
        """White noise under the Gaussian blur that correlates neighbours by so much."""
        line = _gaussian(correlation, np.arange(_LAGS // 2))
        return cls(as_table(np.outer(line, line), 6), between)

    @cached_property
    def power(self) -> Array:
        """The spectrum from 0 to Nyquist on both axes. A measured table can make it dip below 0."""
        lags = np.zeros((_LAGS + 1, _LAGS + 1))
        given = np.array(self.within)[:_LAGS, :_LAGS]
        lags[: given.shape[0], : given.shape[1]] = given
        power = np.maximum(fft.dctn(lags, type=1), _LEAST_POWER)
        return power / fft.idctn(power, type=1)[0, 0]

    @cached_property
    def _lags(self) -> Array:
        """The correlation at every step in rows and columns. Negative steps count from the end."""
        return fft.irfft2(self.spectrum((1, 2 * _LAGS, 2 * _LAGS))[0])

    def at(self, lags: Array) -> Array:
        """The correlation at (slice, row, column) steps, which lie on the last axis."""
        z, y, x = np.moveaxis(lags, -1, 0)
        return self._lags[y, x] * _gaussian(self.between, z)

    def smoothed(self, taps: Array) -> tuple["Grain", float]:
        """After a symmetric filter that keeps every other pixel; and the share of σ it leaves."""
        phases = np.outer(np.linspace(0, np.pi, _LAGS + 1), np.arange(len(taps)) - len(taps) // 2)
        gain = (np.cos(phases) @ taps) ** 2
        lags = fft.idctn(self.power * np.outer(gain, gain), type=1)[:_LAGS:2, :_LAGS:2]
        return Grain(as_table(lags / lags[0, 0], 6), self.between), float(lags[0, 0] ** 0.5)

    def spectrum(self, shape: tuple[int, int, int]) -> Array:
        """On the grid of a real FFT. Its mean over the whole grid is about 1."""
        slices, rows, columns = shape
        y, x = (
            np.rint(2 * _LAGS * np.abs(frequency)).astype(int)
            for frequency in (fft.fftfreq(rows), fft.rfftfreq(columns))
        )
        apart = np.minimum(np.arange(slices), slices - np.arange(slices))
        through = np.maximum(fft.fft(_gaussian(self.between, apart)).real, _LEAST_POWER)
        power = self.power[np.ix_(y, x)]
        if any(self.streak):
            twice = 2 * np.arctan2(fft.fftfreq(rows)[:, None], fft.rfftfreq(columns))
            power *= np.exp(self.streak[0] * np.cos(twice) + self.streak[1] * np.sin(twice))
            power /= fft.irfft2(power, (rows, columns))[0, 0]
        return through[:, None, None] * power

    def sample(self, shape: tuple[int, int, int]) -> Array:
        """Noise of σ = 1. Only its phases are random, so a small piece has the exact spectrum."""
        white = fft.rfftn(np.random.default_rng(0).standard_normal(shape, np.float32))
        noise = fft.irfftn(white / np.abs(white) * self.spectrum(shape) ** 0.5, shape)
        return (noise / np.sqrt(np.mean(noise**2))).astype(np.float32)


def as_table(values: Array, digits: int) -> Table:
    return tuple(map(tuple, (np.round(values, digits) + 0.0).tolist()))


def _gaussian(correlation: float, lags: Array) -> Array:
    return np.clip(correlation, -0.5, _MOST_CORRELATION) ** (lags**2)
