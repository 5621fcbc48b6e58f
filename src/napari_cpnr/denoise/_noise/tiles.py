"""Square samples of an image, and their spectra."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import from_slices, is_large, is_lazy
from napari_cpnr.denoise._noise.spectrum import LOWEST_RING, rings
from napari_cpnr.denoise._support.padding import unmeasured

SAMPLE_PIXELS = 2**19  # enough for σ to 1%, so the cost does not grow with the image
QUICK_SAMPLE_PIXELS = 2**17  # enough to check a run
# The reading does not grow either, where the image is on disk.
_MOST_SLICES, _MOST_SLICES_IF_LARGE = 64, 16
_TREND_TERMS = 6


@dataclass(frozen=True)
class Tiles:
    """Where the samples lie: `corners` has a row for each axis and a column for each tile."""

    size: int
    corners: Array

    @classmethod
    def spread_over(
        cls,
        shape: tuple[int, ...],
        size: int,
        pixels: int = SAMPLE_PIXELS,
        in_slices: Array | None = None,
    ) -> Self:
        """Half-overlapping tiles all over `shape`, or a fixed random choice of them."""
        starts = [sampled_slices(shape) if in_slices is None else in_slices]
        starts += [np.arange(0, count - size + 1, size // 2) for count in shape[-2:]]
        grid = [len(axis) for axis in starts]
        wanted = pixels // size**2
        chosen = np.arange(min(math.prod(grid), wanted))
        if math.prod(grid) > wanted:
            chosen = np.sort(np.random.default_rng(0).choice(math.prod(grid), wanted, False))
        cells = np.unravel_index(chosen, grid)
        return cls.at(size, shape, *(axis[cell] for axis, cell in zip(starts, cells, strict=True)))

    @classmethod
    def side_by_side(cls, shape: tuple[int, ...], size: int) -> Self:
        """Tiles that do not overlap, from end to end of a few hundred slices at most."""
        numbers = _some_slices(math.prod(shape[:-2]), 256)
        starts = [
            np.linspace(0, room - size, room // size).astype(int)
            if room >= 2 * size
            else [(room - size) // 2]
            for room in shape[-2:]
        ]
        grid = np.meshgrid(numbers, *starts, indexing="ij")
        return cls.at(size, shape, *(axis.ravel() for axis in grid))

    @classmethod
    def at(cls, size: int, shape: tuple[int, ...], number: Array, *plane: Array) -> Self:
        """Tiles at some rows and columns of slices that are numbered through the whole series."""
        leading = np.unravel_index(number, shape[:-2]) if shape[:-2] else ()
        return cls(size, np.array([*leading, *plane]))

    def some(self, pixels: int) -> "Tiles":
        """Up to so many pixels' worth, in a fixed random order."""
        return self.only(self.choice(pixels))

    def choice(self, pixels: int) -> Array:
        """The indices of the tiles that `some` gives."""
        return np.random.default_rng(0).permutation(len(self))[: max(pixels // self.size**2, 1)]

    def slice_numbers(self, shape: tuple[int, ...]) -> Array:
        """The slice of each tile, counting through the whole series."""
        if len(shape) == 2:
            return np.zeros(len(self), int)
        return np.asarray(np.ravel_multi_index(tuple(self.corners[:-2]), shape[:-2]))

    def fullest_slice(self, shape: tuple[int, ...]) -> int:
        """The number of the slice that holds most tiles."""
        return int(np.bincount(self.slice_numbers(shape)).argmax())

    def widened(self, size: int, shape: tuple[int, ...]) -> "Tiles":
        """Larger tiles about the same centres, moved inwards where the image ends."""
        corners, room = self.corners.copy(), np.subtract(shape[-2:], size)[:, None]
        corners[-2:] = np.clip(corners[-2:] - (size - self.size) // 2, 0, room)
        return Tiles(size, corners)

    def in_next_slice(self, shape: tuple[int, ...], step: int = 1) -> "Tiles":
        """The same places `step` slices on, or as many back where the volume ends."""
        corners = self.corners.copy()
        corners[-3] += np.where(corners[-3] + step < shape[-3], step, -step)
        return Tiles(self.size, corners)

    def in_fullest_slices(self, count: int) -> Array:
        """Which tiles lie in the `count` slices that hold most."""
        _, owner, held = np.unique(
            self.corners[:-2].T, axis=0, return_inverse=True, return_counts=True
        )
        return np.isin(owner.ravel(), np.argsort(-held, kind="stable")[:count])

    def __len__(self) -> int:
        return self.corners.shape[1]

    @property
    def pixels(self) -> int:
        return len(self) * self.size**2

    @property
    def centres(self) -> Array:
        """Laid out as `corners` is."""
        centres = self.corners.astype(float)
        centres[-2:] += (self.size - 1) / 2
        return centres

    def only(self, kept: Array | slice) -> "Tiles":
        return Tiles(self.size, self.corners[:, kept])

    def read(self, data: Array) -> Array:
        """A float64 copy of each tile: (tile, row, column)."""
        if is_lazy(data):
            indices = sorted({tuple(each) for each in self.corners[:-2].T.tolist()})
            places = [np.all(index == self.corners[:-2].T, axis=1) for index in indices]
            takers = [Tiles(self.size, self.corners[-2:, here]).read for here in places]
            found = from_slices(data, dict(zip(indices, takers, strict=True)))
            values = np.empty((len(self), self.size, self.size))
            for here, tiles in zip(places, found, strict=True):
                values[here] = tiles
            return values
        windows = sliding_window_view(data, (self.size, self.size), axis=(-2, -1))
        return windows[tuple(self.corners)].astype(np.float64)


def sampled_slices(shape: tuple[int, ...]) -> Array:
    """The numbers of the slices that the noise is read from."""
    most = _MOST_SLICES_IF_LARGE if is_large(shape) else _MOST_SLICES
    return _some_slices(math.prod(shape[:-2]), most)


def _some_slices(count: int, most: int) -> Array:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def measured(values: Array, padding_value: float | None) -> Array:
    """Which tiles are free of NaN, padding and constant areas."""
    side_by_side = np.ascontiguousarray(values.transpose(1, 0, 2)).reshape(values.shape[1], -1)
    found = unmeasured(side_by_side).reshape(values.shape[1], len(values), -1).any(axis=(0, 2))
    if padding_value is not None:
        with np.errstate(over="ignore"):
            found |= (values.astype(np.float32) == padding_value).any(axis=(1, 2))
    return np.asarray(~found)


def unmeasured_pixels(values: Array, padding_value: float | None) -> Array:
    """Which pixels of each tile are NaN, padding or in a constant area."""
    found = np.array([unmeasured(tile) for tile in values])
    if padding_value is not None:
        with np.errstate(over="ignore"):
            found |= values.astype(np.float32) == padding_value
    return found


def masked_mean(values: Array, mask: Array) -> Array:
    """The mean of each tile over the pixels of its mask, or 0 if it has none."""
    return np.where(mask, values, 0).sum(axis=(1, 2)) / np.maximum(mask.sum(axis=(1, 2)), 1)


def masked_noise(values: Array, mask: Array) -> Array:
    """Each tile's masked pixels less their mean, and 0 elsewhere.

    They are scaled so that the mean square of the whole tile is the variance of those pixels.
    """
    residuals = np.where(mask, values - masked_mean(values, mask)[:, None, None], 0)
    return residuals / np.sqrt(mask.mean(axis=(1, 2), keepdims=True))


def detrended(values: Array) -> Array:
    """Each tile less its least-squares quadratic surface."""
    basis = _quadratic_basis(values.shape[-1])
    flat = values.reshape(len(values), -1)
    # einsum, because a BLAS product would leave its own threads spinning against ours.
    trend = np.einsum("tk,kp->tp", np.einsum("tp,kp->tk", flat, basis), basis)
    return (flat - trend).reshape(values.shape)


def power_spectra(residuals: Array) -> Array:
    """Each tile's squared cosine coefficients. Their mean is the tile's variance."""
    return cosine_spectra(residuals) ** 2


def variances(values: Array, *, restored: bool = True) -> Array:
    """About each tile's quadratic trend. The trend takes some noise, which can be `restored`."""
    power = power_spectra(detrended(values))
    lowest = power[:, rings(values.shape[-1]) == LOWEST_RING].mean(axis=1)
    return (power.sum(axis=(1, 2)) + restored * _TREND_TERMS * lowest) / power[0].size


def cosine_spectra(residuals: Array) -> Array:
    return fft.dctn(residuals, axes=(-2, -1), norm="ortho")


@cache
def _quadratic_basis(size: int) -> Array:
    y, x = np.mgrid[-1 : 1 : size * 1j, -1 : 1 : size * 1j].reshape(2, -1)
    return np.linalg.qr(np.stack([x**0, x, y, x * x, x * y, y * y], axis=1)).Q.T.copy()
