"""Patches for known signals to be added to: the user's own, or noise like theirs."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft, ndimage

from napari_cpnr.compare._gauge import Gauge
from napari_cpnr.compare._patches import MARGIN, cut, through
from napari_cpnr.core.image import Array
from napari_cpnr.denoise._filters.filter import Setup
from napari_cpnr.denoise._noise.spectrum import noise_spectrum, rings
from napari_cpnr.denoise._noise.tiles import detrended, power_spectra
from napari_cpnr.denoise._support.gaps import gaps_of

SIDE = 64
COUNT = 16
_JITTER_PX = 8
_FLOOR = 1e-4  # of the mean power: keeps every frequency above rounding


@dataclass(frozen=True, eq=False)
class Backgrounds:
    """`pixels` are patches with margins, less their `levels` and over their `sigmas`."""

    gauge: Gauge
    pixels: Array
    levels: Array
    sigmas: Array
    is_own: bool

    @classmethod
    def own(cls, gauge: Gauge, seed: int) -> Self:
        """About the flat tiles. Few tiles serve many patches, each a little shifted."""
        tiles, rng = gauge.flats.tiles, np.random.default_rng([seed, 1])
        chosen = np.arange(8 * COUNT) % len(tiles)
        corners = tiles.corners[:, chosen]
        corners[-2:] += (tiles.size - SIDE) // 2 + rng.integers(
            -_JITTER_PX, _JITTER_PX + 1, (2, len(chosen))
        )
        room = np.subtract(gauge.data.shape[-2:], SIDE)[:, None]
        corners[-2:] = np.where(room > 2 * _JITTER_PX, corners[-2:].clip(0, room), corners[-2:])
        patches = cut(gauge.data, corners, SIDE)
        whole = np.flatnonzero(~gaps_of(patches, gauge.scene.padding_value).any(axis=(1, 2)))[
            :COUNT
        ]
        if len(whole) < COUNT or gauge.flats.mask is not None:  # a crowded image has no flat patch
            return cls.simulated(gauge, seed)
        levels = gauge.levels[chosen[whole], None, None]
        sigmas = gauge.sigma * gauge.relative_sigma(levels)
        return cls(gauge, (patches[whole] - levels) / sigmas, levels, sigmas, True)

    @classmethod
    def simulated(cls, gauge: Gauge, seed: int) -> Self:
        """Gaussian noise of the measured spectrum. Each patch is periodic, so nothing leaks."""
        white = np.random.default_rng([seed, 2]).standard_normal((COUNT, SIDE, SIDE))
        noise = fft.ifft2(fft.fft2(white) * np.sqrt(_spectrum(gauge))).real
        pixels = np.pad(noise, ((0, 0), (MARGIN, MARGIN), (MARGIN, MARGIN)), "wrap")
        ones = np.ones((COUNT, 1, 1))
        return cls(gauge, pixels, gauge.level * ones, gauge.sigma * ones, False)

    def noise_gain(self, signal: Array) -> Array:
        """How σ changes where `signal` changes the intensity."""
        relative = self.gauge.relative_sigma
        return relative(self.levels + self.sigmas * signal) / relative(self.levels)

    def filtered(self, pixels: Array, setup: Setup | None, seed: int, threads: int | None) -> Array:
        """At strength 1 of `setup`, in the units of `pixels`."""
        if setup is None:
            return pixels
        values = (self.levels + self.sigmas * pixels).astype(np.float32)
        if setup.parameters(1).get("homomorphic"):
            values = np.maximum(values, 0)  # counts have no negative values, but our signals may
        return (
            through(lambda mosaic: setup.run(mosaic, 1, seed, threads), values) - self.levels
        ) / self.sigmas

    @property
    def rounding(self) -> float:
        """float32's step, in σ."""
        return float(np.max(np.abs(self.levels) / self.sigmas + 4) * np.finfo(np.float32).eps)


def _spectrum(gauge: Gauge) -> Array:
    """Of mean 1, on a patch's frequencies. Its radial part is smoothed less than the rest."""
    power = power_spectra(detrended(gauge.before)).mean(axis=0)
    power = noise_spectrum(power, has_anatomy=gauge.flats.noise_variance is not None).power
    size, ring = len(power), rings(len(power)).ravel()
    counts = np.bincount(ring)
    radii, (cells,) = np.hypot(*np.indices(power.shape)), np.nonzero(counts)
    place, mean = (
        np.bincount(ring, each.ravel())[cells] / counts[cells] for each in (radii, power)
    )
    radial = np.log(np.maximum(mean, _FLOOR * power.mean()))
    rest = ndimage.gaussian_filter(power / np.exp(np.interp(radii, place, radial)), size / 16)
    index = np.meshgrid(*[2 * size * np.abs(fft.fftfreq(SIDE))] * 2, indexing="ij")
    found = np.exp(np.interp(np.hypot(*index), place, radial))
    found *= ndimage.map_coordinates(rest, index, order=1, mode="nearest")
    return np.maximum(found / found.mean(), _FLOOR)
