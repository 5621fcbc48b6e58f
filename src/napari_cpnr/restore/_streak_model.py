"""A model of the log power spectrum of a scene that moved, and its least-squares fit.

The power is ``scene · motion + noise``. Scene and noise are smooth, and otherwise free.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Self

import numpy as np
from scipy import ndimage, special

from napari_cpnr.core.image import Array
from napari_cpnr.restore._spectrum import frequencies

_LOG_LENGTH, _ANGLE = 0, 1
_LOWEST_BIN, _AXIS_BINS = 3, 1
_HIGHEST_FREQUENCY = 0.34  # above it, aliasing and a blur drawn on pixels bend the zeros
BINS_PER_SAMPLE = 4  # the window makes neighbours alike
_KNOTS = 7
_TABLE = np.linspace(0, 0.35, 560)
_LAGS = (np.arange(160) + 0.5) / 160
_STEP = 1e-3
_SETTLED = 3e-4


class Shape(Enum):
    """Of the motion's power gain. The first three begin alike."""

    SINC = auto()
    MEAN = auto()  # of sinc² over its lobes, which has no zeros
    GAUSSIAN = auto()
    VIBRATION = auto()  # J₀², whose length is the whole swing


@dataclass(frozen=True)
class Fit:
    """`values` are the log of the length, the angle in radians, and the smooth terms."""

    values: Array
    residual: Array
    cost: float

    @property
    def length_px(self) -> float:
        return float(np.exp(self.values[_LOG_LENGTH]))

    @property
    def angle_deg(self) -> float:
        return float(np.degrees(self.values[_ANGLE]) % 180)


@dataclass(frozen=True)
class StreakModel:
    """Over the `used` bins of the half spectrum of tiles of `side` pixels."""

    side: int
    used: Array
    down: Array
    across: Array
    log_power: Array
    scene_terms: Array
    noise_terms: Array
    scatter: float

    @classmethod
    def of(cls, power: Array, scatter: float) -> Self:
        """`scatter` is the standard deviation of a bin's log power."""
        side = len(power)
        down, across = frequencies((side, side))
        radius = np.hypot(down, across)
        used = (radius >= _LOWEST_BIN / side) & (radius <= _HIGHEST_FREQUENCY)
        # Detector lines, shutters and the image's own borders put their power on the axes.
        used &= np.minimum(np.abs(down), across) > (_AXIS_BINS + 0.5) / side
        radius, turn = radius[used], np.arctan2(down, across)[used]
        place = (radius**0.3 - radius.min() ** 0.3) / np.ptp(radius**0.3)
        hats = np.maximum(1 - np.abs(place[:, None] * (_KNOTS - 1) - np.arange(_KNOTS)), 0)
        waves = [wave(n * turn) for n in (2, 4) for wave in (np.cos, np.sin)]
        scene = np.array([*hats.T, *waves, *(place * wave for wave in waves)]).T
        noise = np.array([np.ones_like(radius), 2 * radius, 4 * radius**2]).T
        log_power = np.log(np.maximum(power[used] / np.median(power[used]), 1e-14))
        return cls(side, used, down[used], across[used], log_power, scene, noise, scatter)

    def start(self, length_px: float, angle_deg: float, shape: Shape) -> Array:
        """A first guess at the smooth terms, for a given motion."""
        motion = [np.log(length_px), np.radians(angle_deg)]
        noise = np.percentile(self.log_power, 10) - 0.2
        signal = np.maximum(np.exp(self.log_power) - np.exp(noise), 0.1 * np.exp(noise))
        passed = self._motion(np.array(motion), shape)[0]
        weight = signal / (signal + np.exp(noise))
        terms = self.scene_terms * weight[:, None]
        normal = terms.T @ terms + 1e-3 * np.eye(terms.shape[1])
        scene = np.linalg.solve(normal, terms.T @ (weight * np.log(signal / passed)))
        return np.r_[motion, scene, noise, 0, 0]

    def fit(self, values: Array, shape: Shape, steps: int = 25) -> Fit:
        """Levenberg–Marquardt, with a loss that forgives the spikes of grids and patterns."""
        best, slopes = self._tried(values, shape)
        damping = 1e-3
        for _ in range(steps):
            root = np.sqrt(self._weight(best.residual))
            normal, pull = _normal_equations(slopes * root, best.residual * root)
            brake = np.diag(np.diag(normal) + 1e-3 * len(best.residual) / len(normal))
            change = np.linalg.solve(normal + damping * brake, pull)
            change /= max(1, np.abs(change[:2]).max() / 0.3, np.abs(change).max() / 4)
            trial, trial_slopes = self._tried(best.values + change, shape)
            if trial.cost < best.cost:
                is_settled = best.cost - trial.cost < _SETTLED * best.cost and damping <= 1e-3
                best, slopes, damping = trial, trial_slopes, damping / 5
                if is_settled:
                    break
            else:
                damping = max(damping * 10, 1e-3)
        return best

    def ripple(self, fit: Fit) -> Array:
        """What the zeros add to the log power, less all that a smooth model can imitate."""
        smooth, slopes = self._tried(fit.values, Shape.MEAN)
        ripple = smooth.residual - self._tried(fit.values, Shape.SINC)[0].residual
        normal = slopes @ slopes.T + 1e-6 * np.eye(len(slopes))
        return ripple - np.linalg.solve(normal, slopes @ ripple) @ slopes

    def errors(self, fit: Fit) -> Array:
        """The standard errors of the log length and the angle."""
        slopes = self._tried(fit.values, Shape.SINC)[1]
        covariance = np.linalg.inv(slopes @ slopes.T + 1e-6 * np.eye(len(slopes)))
        return np.sqrt(np.abs(np.diag(covariance)[:2]) * np.mean(fit.residual**2) * BINS_PER_SAMPLE)

    def _weight(self, residual: Array) -> Array:
        return 1 / np.sqrt(1 + (residual / (2 * self.scatter)) ** 2)

    def _tried(self, values: Array, shape: Shape) -> tuple[Fit, Array]:
        """With the slope of the log power in each of the values."""
        values = np.r_[np.clip(values[_LOG_LENGTH], -1, np.log(self.side / 2)), values[1:]]
        passed, by_length, by_angle = self._motion(values, shape)
        count = self.noise_terms.shape[1]
        signal = self.scene_terms @ values[2:-count] + np.log(passed)
        noise = self.noise_terms @ values[-count:]
        residual = self.log_power - np.logaddexp(signal, noise)
        share = special.expit(signal - noise)
        slopes = np.empty((len(values), len(share)))
        slopes[:2] = by_length * share / passed, by_angle * share / passed
        np.multiply(self.scene_terms.T, share, out=slopes[2:-count])
        np.multiply(self.noise_terms.T, 1 - share, out=slopes[-count:])
        cost = 8 * float(np.mean(1 / self._weight(residual) - 1))  # about 1 for a perfect fit
        return Fit(values, residual, cost), slopes

    def _motion(self, values: Array, shape: Shape) -> tuple[Array, Array, Array]:
        """The motion's power gain, and its slopes in log length and in angle."""
        sine, cosine = np.sin(values[_ANGLE]), np.cos(values[_ANGLE])
        along = self.down * sine + self.across * cosine
        table, longer = (self._gain(np.exp(values[_LOG_LENGTH] + d), shape) for d in (0, _STEP))
        index, part = np.divmod(np.abs(along) / _TABLE[1], 1)
        index = index.astype(np.intp)
        rise = np.diff(table)[index]
        turning = np.sign(along) * (self.down * cosine - self.across * sine) / _TABLE[1]
        return table[index] + part * rise, (longer - table)[index] / _STEP, rise * turning

    def _gain(self, length: float, shape: Shape) -> Array:
        square = (np.pi * length * _TABLE) ** 2
        if shape is Shape.MEAN:
            return 1 / np.sqrt(1 + 2 * square / 3 + 4 * square**3 / (20 + square))
        if shape is Shape.GAUSSIAN:
            return np.exp(-np.minimum(square / 3, 40))
        if shape is Shape.VIBRATION:
            smear = 0.577 / self.side / _TABLE[1]  # by the tiles' window
            return ndimage.gaussian_filter1d(special.j0(np.sqrt(square)) ** 2, smear, mode="mirror")
        # The transform of the motion's autocorrelation, times that of the tiles' Hann window.
        turn = 2 * np.pi * _LAGS * length / self.side
        taper = (1 - turn / (2 * np.pi)) * (2 + np.cos(turn)) / 3 + np.sin(turn) / (2 * np.pi)
        waves = np.cos((2 * np.pi * length * np.outer(_TABLE, _LAGS)).astype(np.float32))
        return np.maximum(waves @ ((1 - _LAGS) * taper) * 2 / len(_LAGS), 1e-6)


def _normal_equations(slopes: Array, residual: Array) -> tuple[Array, Array]:
    """Not by @: a matrix product this thin is slowed by BLAS's threads on a busy machine."""
    return np.einsum("in,jn->ij", slopes, slopes), np.einsum("in,n->i", slopes, residual)
