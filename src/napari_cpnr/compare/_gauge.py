"""Measures how much of an image's noise a filter removes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from napari_cpnr.compare import _flats
from napari_cpnr.compare._flats import Flats
from napari_cpnr.compare._patches import MARGIN, cut, inner, through
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.denoise._filters.filter import Setup
from napari_cpnr.denoise._noise.scene import Scene
from napari_cpnr.denoise._noise.search import find_flat_areas
from napari_cpnr.denoise._noise.tiles import detrended, measured, variances
from napari_cpnr.measure._jackknife import jackknife

_BLOCK = 16
_SIGMA_DOUBT = 0.04  # of a variance that was told from anatomy by its spectrum


@dataclass(frozen=True, eq=False)
class Gauge:
    """Its noise is that of the flat tiles, or of their difference from `repeat`'s."""

    data: Array
    repeat: Array | None
    scene: Scene
    flats: Flats
    source: str

    @classmethod
    def of(cls, data: Array, scene: Scene, region: Any, repeat: Array | None) -> Self:
        padding, areas = scene.padding_value, scene.areas
        if repeat is not None and (areas is None or areas.are_few or areas.are_crowded):
            areas = find_flat_areas(data, repeat=repeat, padding_value=padding)
        if region is not None:
            flats = _flats.in_region(data, region, areas if repeat is None else None, padding)
        elif areas is not None:
            flats = _flats.found(data, areas, padding, repeat)
        else:
            raise InputError(
                "No noise was found: the image is constant, noise-free or has no flat area. Give "
                "a flat region or a repeat image."
            )
        if repeat is None:
            return cls(data, None, scene, flats, "model" if region is None else "region")
        if not (usable := measured(flats.tiles.read(repeat), padding)).any():
            raise InputError("The repeat image holds no noise where the image is flat.")
        return cls(data, repeat, scene, Flats(flats.tiles.only(usable)), "repeat")

    def first(self, count: int) -> Self:
        return replace(self, flats=self.flats.first(count))

    @property
    def cost_px(self) -> int:
        """The pixels that a filter is run on, for one reading."""
        tiles = self.flats.tiles
        return min(len(tiles) * (tiles.size + 2 * MARGIN) ** 2, self.data.size)

    @cached_property
    def levels(self) -> Array:
        return self.flats.filled(self.flats.tiles.read(self.data)).mean(axis=(1, 2))

    @cached_property
    def level(self) -> float:
        return float(np.median(self.levels))

    @cached_property
    def sigma(self) -> float:
        """Of the noise at `level`."""
        return float(np.sqrt(self._noise_variances.mean()))

    @cached_property
    def before(self) -> Array:
        second = None if self.repeat is None else self.flats.tiles.read(self.repeat)
        return self.noise(self.flats.tiles.read(self.data), second)

    def relative_sigma(self, intensity: Array) -> Array:
        """σ over that at `level`."""
        usual = float(self.scene.noise.sigma(self.level))
        if not usual:
            return np.ones(np.shape(intensity))
        return np.maximum(self.scene.noise.sigma(intensity) / usual, 0.05)

    def noise(self, tiles: Array, second: Array | None = None) -> Array:
        """Scaled so that every tile has the noise of one at `level`, and counts alike."""
        values = tiles - self.levels[:, None, None] if second is None else (tiles - second) / 2**0.5
        return self.flats.filled(values) / self.relative_sigma(self.levels)[:, None, None]

    def after(
        self,
        setup: Setup,
        strength: float,
        seed: int,
        threads: int | None,
        whole: Array | None = None,
    ) -> Array:
        """The noise that the filter leaves. `whole` is its result on all the data, if known."""

        def filtered(image: Array, own_seed: int) -> Array:
            tiles = self.flats.tiles
            if self.cost_px == self.data.size:
                return tiles.read(setup.run(image, strength, own_seed, threads))
            patches = cut(image, tiles.corners, tiles.size)
            return inner(
                through(lambda mosaic: setup.run(mosaic, strength, own_seed, threads), patches)
            ).astype(float)

        first = filtered(self.data, seed) if whole is None else self.flats.tiles.read(whole)
        # With one seed, a random filter's own noise would cancel in the difference.
        return self.noise(first, None if self.repeat is None else filtered(self.repeat, seed ^ 1))

    def removed(self, after: Array, among: Array | slice = slice(None)) -> float:
        """Anatomy that the tiles hold before and after cancels in the difference of variances."""
        is_pure = self.flats.noise_variance is None
        first, second = (variances(each[among], restored=is_pure) for each in (self.before, after))
        return float(np.sum(first - second) / self._noise_variances[among].sum())

    def reach(self, after: Array) -> float:
        """Half of the 95% interval of `removed`."""
        first, second = (block_means(detrended(each) ** 2) for each in (self.before, after))
        share, reach = jackknife(lambda lost, all_of_it: lost / all_of_it, first - second, first)
        return (
            reach
            if self.flats.noise_variance is None
            else float(np.hypot(reach, _SIGMA_DOUBT * share))
        )

    @cached_property
    def _noise_variances(self) -> Array:
        if (known := self.flats.noise_variance) is None:
            return variances(self.before)
        return known / self.relative_sigma(self.levels) ** 2


def block_means(tiles: Array) -> Array:
    """Of blocks that are large enough to be nearly independent, and at least four to a tile."""
    count, size, _ = tiles.shape
    across = max(size // _BLOCK, 2)
    side = size // across
    kept = tiles[:, : across * side, : across * side]
    return kept.reshape(count, across, side, across, side).mean(axis=(2, 4)).ravel()
