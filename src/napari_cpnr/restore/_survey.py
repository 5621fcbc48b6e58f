"""What a blurred image's spectrum tells of its noise, and of the scene before the blur."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft

from napari_cpnr.core.image import Array
from napari_cpnr.restore._canvas import roughness, transfer
from napari_cpnr.restore._spectrum import frequencies, power_of, tiles_of, window

_TILE_PX, _MOST_PIXELS = 256, 2**22
_RINGS, _LEVELS = 24, 12
_DARK = 0.01  # of the scene's power gets through
_SIEVES_PX = np.r_[0, np.geomspace(0.25, 8, 21).round(2)]
_NEAR_BEST = 1.02  # a smaller gain is not worth more iterations
_BALANCES = np.geomspace(1e-8, 1e4, 193)
_EXPONENTS = np.arange(1.5, 4.01, 0.125)


@dataclass(frozen=True)
class Survey:
    """Means over cells of the spectrum that are alike in frequency and in the PSF's gain.

    `passed` is the PSF's power gain, `rough` is about (2πf)², and `count` is a cell's size.
    """

    power: Array
    passed: Array
    rough: Array
    ring: Array
    count: Array

    @classmethod
    def of(cls, data: Array, psf: Array, padding_value: float | None) -> Self | None:
        """None if `data` has nothing to go by."""
        shape, power = _mean_power(data, max(psf.shape), padding_value)
        radius = np.hypot(*frequencies(shape))
        used = radius >= 2 / max(shape)  # lower ones went with the plane
        if not power.any() or not used.any():
            return None
        # The window smears the PSF's zeros just as it does the image's.
        lags = fft.irfft2(np.abs(transfer(psf, shape)) ** 2, shape)
        lags = lags * fft.irfft2(np.abs(fft.rfft2(window(shape))) ** 2, shape)
        passed = np.clip(fft.rfft2(lags).real[used], 1e-12, 1)
        ring = (np.sqrt(radius[used] / 0.7072) * _RINGS).astype(int)
        level = np.minimum(-2.5 * np.log10(passed), _LEVELS - 1).astype(int)
        _, cell, count = np.unique(ring * _LEVELS + level, return_inverse=True, return_counts=True)
        power, passed, rough, ring = (
            np.bincount(cell, values) / count
            for values in (power[used], passed, roughness(shape)[used], ring)
        )
        return cls(power, passed, rough, np.rint(ring).astype(int), count)

    def darkest(self) -> Array | None:
        """For each cell, the power in its ring where the PSF passes next to nothing.

        It bounds any noise that came after the blur and is alike in all directions. None if the
        PSF has no such frequencies.
        """
        rings, powers = [], []
        for ring in np.unique(self.ring):
            cells = np.flatnonzero((self.ring == ring) & (self.passed < _DARK))[::-1]
            darkest = cells[: np.searchsorted(np.cumsum(self.count[cells]), 30) + 1]
            if self.count[darkest].sum() >= 10:
                rings.append(ring)
                powers.append(np.average(self.power[darkest], weights=self.count[darkest]))
        return np.interp(self.ring, rings, powers) if rings else None

    def scene(self, noise_power: float) -> tuple[float, float]:
        """The likeliest balance and e of a scene with power ``noise / (balance · (2πf)ᵉ)``."""
        balances = _BALANCES[:, None, None]
        expected = 1 + self.passed / (balances * self.rough ** (_EXPONENTS[:, None] / 2))
        # Whittle's likelihood, with less say for large cells, as no power law is exact.
        cost = (np.log(expected) + self.power / noise_power / expected) @ np.sqrt(self.count)
        best, exponent = np.unravel_index(np.argmin(cost), cost.shape)
        return float(balances.flat[best]), float(_EXPONENTS[exponent])

    def balance_leaving(self, share: float, exponent: float, peak: float) -> float:
        """At which the Wiener filter leaves `share` of the noise's variance.

        The noise's spectrum is a Gaussian, `peak` times as high as that of white noise.
        """
        weights = self.count * np.exp(-self.rough * (peak - 1) / (3 * np.pi))
        total = self.passed + _BALANCES[:, None] * self.rough ** (exponent / 2)
        left = np.average(self.passed / total**2, axis=1, weights=weights)
        return float(np.interp(-share, -left, _BALANCES))

    def best_stop(self, balance: float, exponent: float, most: int) -> tuple[int, float]:
        """Richardson–Lucy's iterations and sieve of least error, by its form at low contrast."""
        scene = 1 / (balance * self.rough ** (exponent / 2))
        counts = np.unique(np.geomspace(1, most, 40).round())
        sieved = self.passed * np.exp(-self.rough * _SIEVES_PX[:, None] ** 2)
        left = (1 - sieved) ** counts[:, None, None]
        error = (scene * left**2 + (1 - left) ** 2 / self.passed) @ self.count
        step = int(np.argmax(error.min(axis=1) <= _NEAR_BEST * error.min()))
        return int(counts[step]), float(_SIEVES_PX[np.argmin(error[step])])


def _mean_power(
    data: Array, span: int, padding_value: float | None
) -> tuple[tuple[int, ...], Array]:
    """Filled gaps have edges that were never blurred, so smaller tiles without any come first."""
    largest = max(_TILE_PX, 4 * span)
    sides = [side for side in (largest, largest // 2, largest // 4) if side >= 2 * span]
    for side, most_gaps in [*((side, 0.0) for side in sides), (sides[-1], 0.02), (largest, 0.999)]:
        shape = tuple(min(size, side) for size in data.shape[-2:])
        taper, total, count = window(shape), np.zeros(()), 0
        for tile in tiles_of(data, shape, padding_value, most_gaps, _MOST_PIXELS):
            total, count = total + power_of(tile, taper), count + 1
        if total.any():
            break
    return shape, total / max(count, 1)
