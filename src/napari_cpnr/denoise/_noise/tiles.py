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
from napari_cpnr.denoise._support.padding import unmeasured

SAMPLE_PIXELS = 2**19  # enough for σ to 1%, so the cost does not grow with the image
# Nor does the reading, where the image is on disk.
_MOST_SLICES, _MOST_SLICES_IF_LARGE = 64, 16


@dataclass(frozen=True)
class Tiles:
    """Where the samples lie: `corners` has a row for each axis and a column for each tile."""

    size: int
    corners: Array

    @classmethod
    def spread_over(cls, shape: tuple[int, ...], size: int, pixels: int = SAMPLE_PIXELS) -> Self:
        """Half-overlapping tiles all over `shape`, or a fixed random choice of them."""
        most = _MOST_SLICES_IF_LARGE if is_large(shape) else _MOST_SLICES
        starts = [_some_slices(math.prod(shape[:-2]), most)]
        starts += [np.arange(0, count - size + 1, size // 2) for count in shape[-2:]]
        grid = [len(axis) for axis in starts]
        wanted = pixels // size**2
        chosen = np.arange(min(math.prod(grid), wanted))
        if math.prod(grid) > wanted:
            chosen = np.sort(np.random.default_rng(0).choice(math.prod(grid), wanted, False))
        cells = np.unravel_index(chosen, grid)
        return cls._at(size, shape, *(axis[cell] for axis, cell in zip(starts, cells, strict=True)))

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
        return cls._at(size, shape, *(axis.ravel() for axis in grid))

    @classmethod
    def _at(cls, size: int, shape: tuple[int, ...], number: Array, *plane: Array) -> Self:
        leading = np.unravel_index(number, shape[:-2]) if shape[:-2] else ()
        return cls(size, np.array([*leading, *plane]))

    def some(self, pixels: int) -> "Tiles":
        """Up to so many pixels' worth, in a fixed random order."""
        return self.only(np.random.default_rng(0).permutation(len(self))[: pixels // self.size**2])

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


def detrended(values: Array) -> Array:
    """Each tile less its least-squares quadratic surface."""
    basis = _quadratic_basis(values.shape[-1])
    flat = values.reshape(len(values), -1)
    # einsum, because a BLAS product would leave its own threads spinning against ours.
    trend = np.einsum("tk,kp->tp", np.einsum("tp,kp->tk", flat, basis), basis)
    return (flat - trend).reshape(values.shape)


def power_spectra(residuals: Array) -> Array:
    """Each tile's squared cosine coefficients. Their mean is the tile's variance."""
    return fft.dctn(residuals, axes=(-2, -1), norm="ortho") ** 2


@cache
def _quadratic_basis(size: int) -> Array:
    y, x = np.mgrid[-1 : 1 : size * 1j, -1 : 1 : size * 1j].reshape(2, -1)
    return np.linalg.qr(np.stack([x**0, x, y, x * x, x * y, y * y], axis=1)).Q.T.copy()
