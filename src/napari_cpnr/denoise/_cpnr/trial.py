"""Try a plan on made-up noise of a given grain, to learn what it removes and what it costs."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np
from scipy import fft, special

from napari_cpnr.core.image import Array
from napari_cpnr.denoise._cpnr.ballot import Masks
from napari_cpnr.denoise._cpnr.passes import Canvas
from napari_cpnr.denoise._cpnr.plan import Plan
from napari_cpnr.denoise._noise.grain import Grain
from napari_cpnr.denoise._noise.model import NoiseModel
from napari_cpnr.denoise._noise.noise_map import NoiseMap

_MARGIN = 16
_MOST_SLICES = 20
_MIDDLE = slice(7, 13)
# Disks of a few to many σ, one to a cell. Long masks do most harm to objects of about this size.
_CELL_PX, _RADIUS_PX, _RIM_PX = 64, 12, 2
_CONTRASTS = np.array([[4, 8], [12, 20]])


@dataclass(frozen=True)
class Slices:
    """Of a volume that is denoised in 3-D: how many, and how many pixels apart."""

    count: int
    apart: float


@dataclass(frozen=True)
class Trial:
    """The noise repeats beyond its margin, so that a border changes nothing that is counted."""

    canvas: Canvas
    slices: Slices | None

    @classmethod
    def of(cls, grain: Grain, slices: Slices | None, *, is_wide: bool = False) -> Self:
        depth, side = (1, 128) if slices is None else (min(slices.count, _MOST_SLICES), 64)
        side *= 2 if is_wide else 1
        # Spare slices keep the last from being the first's neighbour.
        noise = grain.sample((depth if slices is None else depth + 4, side, side))[:depth]
        pixels = np.pad(noise, ((0, 0), (_MARGIN,) * 2, (_MARGIN,) * 2), "wrap")
        noise_map = NoiseMap(NoiseModel.constant(1), grain)
        apart = None if slices is None else slices.apart
        return cls(Canvas(pixels, np.zeros(pixels.shape, bool), noise_map, apart), slices)

    def removed(self, plan: Plan, strength: float = 1.0) -> float:
        result = np.empty_like(self.canvas.pixels)
        plan.run(self.canvas, strength, 0, result)
        return 1 - self._variance(result) / self._variance(self.canvas.pixels)

    def edge_error(self, plan: Plan, strength: float) -> float:
        """The mean squared error at the rims of soft-edged disks, over that of the noise."""
        noise = self.canvas.pixels
        cell, place = np.divmod(np.arange(noise.shape[-1]) - _MARGIN, _CELL_PX)
        # Off the grid, so that the rims meet the pixels at all phases.
        depth = _RADIUS_PX - np.hypot(place[:, None] - 31.7, place - 31.4)
        truth = (_CONTRASTS[np.ix_(cell % 2, cell % 2)] * special.ndtr(depth)).astype(np.float32)
        result, rims = np.empty_like(noise), np.abs(depth) < _RIM_PX
        plan.run(replace(self.canvas, pixels=noise + truth), strength, 0, result)
        return float(np.mean((result - truth)[:, rims] ** 2) / np.mean(noise[:, rims] ** 2))

    def spectrum(self, pixels: Array) -> Array:
        return fft.rfft2(self._inner(pixels))

    def _inner(self, pixels: Array) -> Array:
        return pixels[:, _MARGIN:-_MARGIN, _MARGIN:-_MARGIN]

    def _variance(self, pixels: Array) -> float:
        each = np.ravel(np.mean(self._inner(pixels) ** 2, axis=(1, 2), dtype=np.float64))
        more = 0 if self.slices is None else self.slices.count - len(each)
        return float(each.sum() + (more * each[_MIDDLE].mean() if more else 0))


@lru_cache(maxsize=64)
def expected_edge_error(plan: Plan, strength: float, grain: Grain, slices: Slices | None) -> float:
    return Trial.of(grain, slices, is_wide=slices is not None).edge_error(plan, strength)


def linear_share(masks: Masks, grain: Grain, step: float, passes: int) -> float:
    """What graded votes would remove if none were clipped or distrusted. It is a little high."""
    shape = (32 if masks.places[..., 0].any() else 1, 64, 64)
    taken = np.zeros(shape)
    weights = step * masks.gain_per_step[:, None] * masks.to_residual
    np.add.at(taken, tuple(np.moveaxis(masks.places, -1, 0)), weights)
    power = grain.spectrum(shape) * np.r_[1, np.full(shape[2] // 2 - 1, 2), 1]
    return float(1 - np.average((1 - fft.rfftn(taken).real) ** (2 * passes), weights=power))
