"""A noise model laid over pixels, in the form that the kernels take."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.denoise._noise.grain import Grain, Table
from napari_cpnr.denoise._noise.model import NoiseModel, field_at, grid_at

CELL_PX = 16
_STREAK_STEP = 0.5  # streaks are rounded to this, so that few different grains are needed


@dataclass(frozen=True)
class NoiseMap:
    """The noise of a level of a pyramid, whose σ is `share` of the model's and pixels `zoom`.

    `first_slice` is the number, in the whole series, of the first slice of the volume in hand.
    """

    model: NoiseModel
    grain: Grain
    share: float = 1.0
    zoom: int = 1
    first_slice: int = 0

    def halved(self, taps: Array) -> "NoiseMap":
        grain, share = _smoothed(self.grain, tuple(taps))
        return replace(self, grain=grain, share=self.share * share, zoom=2 * self.zoom)

    def ramps(self, scale: float, shrink: float) -> tuple[np.float32, Array]:
        """The variance of pixels times `scale`, once σ has fallen to `shrink` of itself.

        Returns an offset, and one (origin, low, high, slope) row for each straight piece.
        """
        model, shrink = self.model, shrink * self.share
        ramps = [(0.0, -np.inf, np.inf, model.gain)] if model.gain else []
        offset = model.offset + (model.knots[0][1] if model.knots else 0.0)
        for (low, start), (high, stop) in zip(model.knots, model.knots[1:], strict=False):
            ramps.append((low, low, high, (stop - start) / (high - low)))
        table = np.reshape(ramps, (-1, 4)) * scale * [1, 1, 1, shrink**2]
        with np.errstate(over="ignore"):
            return np.float32(offset * (scale * shrink) ** 2), table.astype(np.float32)

    def sigma(self, pixels: Array, corner: tuple[int, ...]) -> Array:
        """The float32 σ of finite `pixels`, which start at `corner` of the whole volume."""
        sigma = np.empty(pixels.shape, np.float32)
        intensity = pixels if self.model.kind != "constant" else 0
        np.minimum(self.model.sigma(intensity) * self.share, 3e38, out=sigma, casting="unsafe")
        self.follow_field(sigma, corner)
        return sigma

    def follow_field(self, sigma: Array, corner: tuple[int, ...]) -> None:
        """Multiply `sigma`, which starts at `corner` of the whole volume, by the model's fields."""
        if not (self.model.field or self.model.slice_field or self.model.slice_factors):
            return
        z, y, x = (at + np.arange(size) for at, size in zip(corner, sigma.shape, strict=True))
        if self.model.field or self.model.slice_field:
            sigma *= field_at(self.model, z, y * self.zoom, x * self.zoom)
        if self.model.slice_factors:
            first = self.first_slice + corner[0]
            sigma *= np.array(self.model.slice_factors[first : first + len(z)], "f4")[:, None, None]

    def streak_cells(self) -> tuple[Array, tuple[Grain, ...]]:
        """For each square of `CELL_PX` in a slice, the number of its grain; and those grains.

        Without streaks there is one cell, which stands for all.
        """
        return _streak_cells(self.model.streaks, self.model.field_shape, self.zoom, self.grain)


@lru_cache(maxsize=32)
def _smoothed(grain: Grain, taps: tuple[float, ...]) -> tuple[Grain, float]:
    return grain.smoothed(np.array(taps))


@lru_cache(maxsize=32)
def _streak_cells(
    streaks: tuple[Table, ...], shape: tuple[int, ...], zoom: int, grain: Grain
) -> tuple[Array, tuple[Grain, ...]]:
    if not streaks:
        return np.zeros((1, 1), np.int32), (grain,)
    side = CELL_PX * zoom
    rows, columns = (np.arange(0, size, side) + side / 2 for size in shape[-2:])
    at_cells = np.stack([grid_at(grid, shape, rows, columns).ravel() for grid in streaks], axis=1)
    steps, numbers = np.unique(np.rint(at_cells / _STREAK_STEP) + 0.0, axis=0, return_inverse=True)
    grains = tuple(replace(grain, streak=(a, b)) for a, b in (steps * _STREAK_STEP).tolist())
    return numbers.reshape(len(rows), len(columns)).astype(np.int32), grains
