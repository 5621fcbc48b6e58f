"""A change of grey scale that makes noise of any model even, and its inverse.

A filter with one threshold then suits dark and bright areas alike, as CPNR does by itself.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.jit import kernel
from napari_cpnr.core.lazy import is_lazy
from napari_cpnr.core.overlap import mapped
from napari_cpnr.denoise._noise.model import NoiseModel
from napari_cpnr.denoise._support.gaps import gaps_of
from napari_cpnr.denoise._support.slices import as_float32

_LEAST_SIGMA, _GREATEST_SIGMA = 0.05, 1000.0  # as shares of σ at the typical intensity


@dataclass(frozen=True)
class Stabiliser:
    """``σ(level) · ∫ dI / σ(I)`` from `level`: the generalised Anscombe transform, for counts.

    Each row of `pieces` starts a stretch where σ² is straight: intensity, new value, σ, slope.
    """

    pieces: Array

    @classmethod
    def of(cls, noise: NoiseModel, level: float) -> Self:
        typical = float(noise.sigma(level))
        levels = [level, *(intensity for intensity, _ in noise.knots)]
        if noise.gain:
            shares = np.array([_LEAST_SIGMA, _GREATEST_SIGMA])
            levels += list(level + (shares**2 - 1) * typical**2 / noise.gain)
        intensity = np.unique(levels)
        sigma = np.maximum(noise.sigma(intensity) / typical, _LEAST_SIGMA)
        even = np.r_[0, np.cumsum(2 * np.diff(intensity) / (sigma[1:] + sigma[:-1]))]
        even -= even[intensity == level]
        slope = np.r_[np.diff(sigma**2) / np.diff(intensity), 0]
        return cls(np.stack([intensity, even, sigma, slope], axis=1))

    def forward(self, image: Array, padding: float | None = None) -> Array:
        """With NaN in the gaps."""
        image = as_float32(image)
        even = _mapped(image.ravel(), self.pieces, False).reshape(image.shape)
        np.copyto(even, np.nan, where=gaps_of(image, padding))
        return even

    def inverse(self, even: Array, original: Array, padding: float | None = None) -> Array:
        """With the gaps of `original` as they were."""
        original = as_float32(original)
        image = _mapped(even.ravel(), self.pieces, True).reshape(even.shape)
        np.copyto(image, original, where=gaps_of(original, padding))
        return image


@dataclass(frozen=True, eq=False)
class Evening:
    """Makes the noise even over intensities, over slices, or both.

    `factors` are those on σ, with an axis of one for the rows and for the columns.
    """

    stabiliser: Stabiliser | None
    factors: Array | None
    padding: float | None

    def done(self, data: Array) -> Array:
        """With NaN in the gaps. The result is lazy if `data` is."""
        return self._of(self._forward, data)

    def undone(self, even: Array, original: Array) -> Array:
        return self._of(self._inverse, even, original)

    def _of(self, function: Callable[..., Array], *arrays: Array) -> Array:
        if any(map(is_lazy, arrays)):
            return mapped(function, arrays, reach=())
        return function(*arrays, origin=(0,) * arrays[0].ndim)

    def _forward(self, block: Array, origin: tuple[int, ...], **_: Any) -> Array:
        if self.stabiliser is not None:
            even = self.stabiliser.forward(block, self.padding)
        else:
            even = np.where(gaps_of(block, self.padding), np.float32(np.nan), as_float32(block))
        return even if self.factors is None else even / self._factors_of(block, origin)

    def _inverse(self, even: Array, original: Array, origin: tuple[int, ...], **_: Any) -> Array:
        even = even if self.factors is None else even * self._factors_of(even, origin)
        if self.stabiliser is not None:
            return self.stabiliser.inverse(even, original, self.padding)
        return np.where(gaps_of(original, self.padding), as_float32(original), even)

    def _factors_of(self, block: Array, origin: tuple[int, ...]) -> Array:
        box = tuple(
            slice(at, at + size) for at, size in zip(origin, block.shape[:-2], strict=False)
        )
        return np.asarray(self.factors, np.float32)[box]


@kernel
def _mapped(values: Array, pieces: Array, is_inverse: bool) -> Array:
    result = np.empty(len(values), np.float32)
    source, piece = int(is_inverse), 0
    for i in range(len(values)):
        value = values[i]
        while piece + 1 < len(pieces) and value >= pieces[piece + 1, source]:
            piece += 1
        while piece > 0 and value < pieces[piece, source]:
            piece -= 1
        step, sigma = value - pieces[piece, source], pieces[piece, 2]
        slope = pieces[piece, 3] if step > 0 else 0.0  # σ is level below the first piece
        if is_inverse:
            result[i] = pieces[piece, 0] + step * (sigma + 0.25 * slope * step)
        else:
            result[i] = pieces[piece, 1] + 2 * step / (sigma + np.sqrt(sigma**2 + slope * step))
    return result
