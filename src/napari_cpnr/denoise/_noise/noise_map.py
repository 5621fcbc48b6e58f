"""A noise model laid over pixels, in the form that the kernels take."""

from dataclasses import dataclass, replace

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.denoise._noise.grain import Grain
from napari_cpnr.denoise._noise.model import NoiseModel, field_at


@dataclass(frozen=True)
class NoiseMap:
    """The noise of a level of a pyramid, whose σ is `share` of the model's and pixels `zoom`."""

    model: NoiseModel
    grain: Grain
    share: float = 1.0
    zoom: int = 1

    def halved(self, taps: Array) -> "NoiseMap":
        grain, share = self.grain.smoothed(taps)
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

    def follow_field(self, sigma: Array, corner: tuple[int, ...]) -> None:
        """Multiply `sigma`, which starts at `corner` of the whole volume, by the model's field."""
        if self.model.field_shape:
            z, y, x = (at + np.arange(size) for at, size in zip(corner, sigma.shape, strict=True))
            sigma *= field_at(self.model, z, y * self.zoom, x * self.zoom)
