"""A movement as straight legs, each run at a steady speed."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array

_SERIES_TOLERANCE = 1e-3
_ROUNDING = 4 * np.finfo(float).eps
_VALUES_AT_ONCE, _MOST_VALUES = 2**20, 25_000_000


def unit_vector(angle_deg: float) -> Array:
    """(row, column), with exact zeros along the axes."""
    return np.array([special.sindg(angle_deg % 360), special.cosdg(angle_deg % 360)])


@dataclass(frozen=True)
class Path:
    """Each leg's (row, column) ends, from the mean position, and its share of the time."""

    start: Array
    stop: Array
    share: Array

    @classmethod
    def of(cls, start: Array, stop: Array, duration: Array) -> Self:
        share = duration / duration.sum()
        mean = share @ (start + stop) / 2
        return cls(start - mean, stop - mean, share)

    @classmethod
    def through(cls, points: Array, duration: Array) -> Self:
        return cls.of(points[:-1], points[1:], duration)

    @classmethod
    def line(cls, length: float, angle_deg: float) -> Self:
        half = unit_vector(angle_deg)[None] * length / 2
        return cls(-half, half, np.ones(1))

    def scaled(self, factors: Array) -> "Path":
        return Path(self.start * factors, self.stop * factors, self.share)

    def reach(self) -> Array:
        """The furthest that it goes from the mean, in rows and in columns."""
        return np.abs(np.vstack([self.start, self.stop])).max(axis=0)

    def main_angle_deg(self) -> float:
        middle, leg = (self.start + self.stop) / 2, self.stop - self.start
        (yy, xy), (_, xx) = (self.share * middle.T) @ middle + (self.share * leg.T) @ leg / 12
        return float(np.degrees(np.arctan2(2 * xy, xx - yy)) / 2 % 180)

    def points(self, step: float) -> tuple[Array, Array]:
        """Positions at most `step` apart, and their shares of the time."""
        leg = self.stop - self.start
        counts = np.maximum(np.ceil(np.hypot(*leg.T) / step), 1).astype(np.intp)
        which = np.repeat(np.arange(len(counts)), counts)
        place = (np.arange(len(which)) - (np.cumsum(counts) - counts)[which] + 0.5) / counts[which]
        return self.start[which] + place[:, None] * leg[which], (self.share / counts)[which]

    def otf(self, frequency: Array, axis: Array) -> Array:
        start, stop = self.start @ axis, self.stop @ axis
        if frequency.size * len(start) > _MOST_VALUES:
            raise InputError(
                f"{len(start):,} positions at {frequency.size:,} frequencies would take too long. "
                f"Use fewer: the product may be up to {_MOST_VALUES:,}."
            )
        parts = min(frequency.size * len(start) // _VALUES_AT_ONCE + 1, frequency.size)
        sums = [
            (np.sinc(some * (stop - start)) * np.exp(-1j * np.pi * some * (start + stop)))
            @ self.share
            for some in np.array_split(frequency.reshape(-1, 1), parts)
        ]
        return np.concatenate(sums).reshape(frequency.shape)

    def series(self, frequency: Array, axis: Array, order: int) -> Array:
        start, stop = self.start @ axis, self.stop @ axis
        reach = max(np.abs(start).max(), np.abs(stop).max())
        start, stop = start / (reach or 1), stop / (reach or 1)
        phase = np.clip(2 * np.pi * frequency * reach, -1e3, 1e3)  # far past use, short of overflow
        total, size = np.ones(frequency.shape, complex), np.ones(frequency.shape)
        # A leg's mean of xⁿ is (aⁿ + aⁿ⁻¹b + … + bⁿ) / (n + 1).
        factor, products = np.ones(frequency.shape, complex), np.ones(len(start))
        for n in range(1, order + 1):
            products = products * start + stop**n
            factor = factor * (-1j * phase / n)
            total = total + factor * (self.share @ products) / (n + 1)
            size = size + np.abs(factor) * (self.share @ np.abs(products)) / (n + 1)
        furthest = self.share @ np.maximum(np.abs(start), np.abs(stop)) ** (order + 1)
        error = np.abs(factor * phase) / (order + 1) * furthest + _ROUNDING * size
        return np.where(error <= _SERIES_TOLERANCE, total, np.nan)
