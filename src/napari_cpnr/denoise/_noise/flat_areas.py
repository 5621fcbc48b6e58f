"""The places where an image shows only noise, and what was measured in them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import is_lazy
from napari_cpnr.denoise._noise.fit import intensity_groups
from napari_cpnr.denoise._noise.tiles import Tiles, masked_noise, power_spectra, variances

_AIR_HU = (-1100, -850)
ABOVE_AIR_HU = -500
_LAZY_SLICES = 3
_PLAIN, _ENOUGH_PLAIN = 1.7, 0.15  # times a tile's noise variance; and a share of the tiles


@dataclass(frozen=True, kw_only=True)
class FlatAreas:
    """Tiles that show noise and little else.

    Attributes
    ----------
    intensity, variance, skewness
        The mean of each tile, and the variance and skewness of its noise.
    mask
        Which pixels of each tile are flat, or None if all are.
    is_pure
        Which tiles are free of the faint anatomy that the others hold, or None if all are alike.
    correlation, autocorrelation, slice_correlation, slice_factors, streaks
        As in `NoiseModel`. The last two are None where the noise has no such change.
    structure_share
        The share of the tiles' variance that was put down to anatomy.
    share_of_image
        How much of the measured part of the image is flat.
    loudness
        The square of the slice factor at each tile.
    """

    tiles: Tiles
    intensity: Array
    variance: Array
    skewness: Array
    loudness: Array
    correlation: float
    autocorrelation: Array
    structure_share: float
    share_of_image: float
    is_ct: bool
    mask: Array | None = None
    is_pure: Array | None = None
    streaks: Array | None = None
    slice_correlation: float | None = None
    slice_factors: Array | None = None
    warnings: tuple[str, ...] = ()

    @property
    def pixels(self) -> int:
        return self.tiles.pixels if self.mask is None else int(self.mask.sum())

    @property
    def are_few(self) -> bool:
        if self.mask is not None:
            return self.pixels < 3000
        return len(self.tiles) < 20 or self.share_of_image < 0.2

    @property
    def are_crowded(self) -> bool:
        """Whether structure is so dense that the noise was read between its edges or peaks."""
        return self.mask is not None or self.structure_share == 1

    def only(self, kept: Array) -> Self:
        names = ("intensity", "variance", "skewness", "loudness", "mask", "is_pure")
        each = {name: held[kept] for name in names if (held := getattr(self, name)) is not None}
        return replace(self, tiles=self.tiles.only(kept), **each)

    def _variances(self, values: Array) -> Array:
        """Of values that were read at the tiles, with what their level and trend take put back."""
        if self.mask is None:
            return variances(values)
        power = power_spectra(masked_noise(values, self.mask))
        return (power.sum(axis=(1, 2)) + (power[:, 0, 1] + power[:, 1, 0]) / 2) / power[0].size

    def purest(self) -> Self:
        """The areas in which a filter's work is best measured."""
        return self if self.is_pure is None else self.only(self.is_pure)

    def some(self, pixels: int) -> Self:
        return self if self.tiles.pixels <= pixels else self.only(self.tiles.choice(pixels))

    def in_few_slices(self) -> Self:
        """Those in the slices that hold most, for where each slice is slow to compute."""
        if len(self.tiles.corners) == 2:
            return self
        return self.only(self.tiles.in_fullest_slices(_LAZY_SLICES))

    def weights(self) -> Array:
        """Factors on each tile's variance that make dark and bright, loud and quiet count alike."""
        weights, even = 1 / self.loudness, self.variance / self.loudness
        for group in intensity_groups(self.intensity, even):
            weights[group] /= np.median(even[group])
        return weights

    def variance_removed(self, before: Array, after: Array) -> float:
        """The share of these areas' noise variance that a filter took away.

        Anatomy that both images hold cancels in the difference of their variances. A lazy result
        is computed in a few slices only.
        """
        areas = self.purest().in_few_slices() if is_lazy(after) else self.purest()
        return areas.share_lost(areas.tiles.read(before), areas.tiles.read(after))

    def share_lost(self, before: Array, after: Array) -> float:
        """As `variance_removed`, from values that were read at the tiles."""
        first, second = self._variances(before), self._variances(after)
        # A tile that holds an edge would count what the filter does to that.
        is_plain = first <= _PLAIN * self.variance
        weights = self.weights() * (is_plain if is_plain.mean() > _ENOUGH_PLAIN else 1)
        return min(float(np.sum(weights * (first - second)) / np.sum(weights * self.variance)), 1)


def is_ct(values: Array, measured_values: Array) -> bool:
    """CT numbers show as some air near −1000, and nothing but padding below it."""
    air = np.mean((values > _AIR_HU[0]) & (values < _AIR_HU[1]))
    return bool(air > 0.005 and np.mean(measured_values < _AIR_HU[0]) < 0.4 * air)
