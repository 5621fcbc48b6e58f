"""Where a noise spectrum's tiles lie, and their mean periodogram."""

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import scipy  # its slow modules load on first use
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from napari_cpnr.core.image import Array
from napari_cpnr.core.parallel import Progress, thread_map

_BATCH_PIXELS = 2**18
_LEAST_KEPT = 0.3
_BLOCK_PX = 4


@dataclass(frozen=True)
class Tiling:
    """Half-overlapping tiles of `shape`, which has one slice for a 2-D spectrum.

    `is_used` has a cell for each place in the grid, and is False where a tile meets a gap.
    """

    shape: tuple[int, ...]
    starts: tuple[Array, ...]
    is_used: Array

    @classmethod
    def over(cls, stack: Array, shape: tuple[int, ...]) -> "Tiling":
        starts = []
        for room, size in zip(stack.shape, shape, strict=True):
            step = max(size // 2, 1)
            starts.append(np.arange((room - size) % step // 2, room - size + 1, step))
        gaps = ~np.isfinite(stack)
        if not gaps.any():
            return cls(shape, tuple(starts), np.ones([len(axis) for axis in starts], bool))
        for axis, (first, size) in enumerate(zip(starts, shape, strict=True)):
            windows = np.moveaxis(sliding_window_view(gaps, size, axis), axis, 0)
            gaps = np.stack([windows[start].any(axis=-1) for start in first], axis)
        return cls(shape, tuple(starts), ~gaps)

    def corners(self) -> Array:
        """(tile, axis)."""
        cells = np.nonzero(self.is_used)
        return np.stack([axis[cell] for axis, cell in zip(self.starts, cells, strict=True)], 1)

    def independent_tiles(self, power: float) -> float:
        """How many tiles without overlap would average as well.

        Two tiles' estimates correlate as their overlap to a `power`: 1 for a sum over all
        frequencies, 2 for a single one, and about 1.5 for a ring or a line.
        """
        used = self.is_used.astype(float)
        overlap = np.ones((1, 1, 1))
        for axis, size in enumerate(self.shape):
            share = 1 - max(size // 2, 1) / size
            overlap = overlap * np.expand_dims(
                [share, 1, share], [a for a in range(3) if a != axis]
            )
        return float(
            used.sum() ** 2 / np.sum(used * scipy.signal.convolve(used, overlap**power, "same"))
        )


@dataclass(frozen=True)
class Periodogram:
    """`power` is the mean of |DFT(tile − trend)|² / pixels. The rest has one entry per tile."""

    power: Array
    variances: Array
    fourth_moments: Array
    block_peaks: Array  # the largest mean of a small block of residuals
    block_spreads: Array  # the median of those means' sizes

    @property
    def kurtosis(self) -> float:
        """In excess of Gaussian noise's."""
        return float(self.fourth_moments.mean() / np.mean(self.variances.astype(float) ** 2) - 3)


def periodogram(
    stack: Array, tiling: Tiling, scale: float, progress: Progress | None
) -> Periodogram:
    """Of `stack` over `scale`, which keeps the squares within float32."""
    shape, corners, basis = tiling.shape, tiling.corners(), _trend_basis(tiling.shape)
    windows = sliding_window_view(stack, shape)
    axes = tuple(axis + 1 for axis, size in enumerate(shape) if size > 1)

    def transform(batch: Array) -> tuple[Array, ...]:
        tiles = windows[tuple(batch.T)].reshape(len(batch), -1)
        tiles = tiles.astype(np.result_type(tiles.dtype, np.float32), copy=False)
        tiles -= tiles[:, :1].copy()
        tiles = np.multiply(tiles, 1 / scale, out=tiles).astype(np.float32, copy=False)
        # Row by row, as a matrix product's own threads would spin against ours.
        tiles -= np.einsum("tk,kp->tp", np.vecdot(tiles[:, None], basis), basis)
        spectra = fft.rfftn(tiles.reshape(-1, *shape), axes=axes).view(np.float32)
        power = np.einsum("t...,t...->...", spectra, spectra)
        blocks, squares = np.abs(_block_means(tiles.reshape(-1, *shape))), tiles * tiles
        return (
            power[..., ::2] + power[..., 1::2],
            np.vecdot(tiles, tiles) / tiles.shape[1],
            np.vecdot(squares, squares) / tiles.shape[1],
            blocks.max(axis=1),
            np.median(blocks[:, :: blocks.shape[1] // 256 | 1], axis=1),
        )

    def transform_all(batches: list[Array]) -> tuple[Array, ...]:
        powers, *others = zip(*map(transform, batches), strict=True)
        return np.array(powers, np.float64).sum(axis=0), *map(np.concatenate, others)

    batches = np.array_split(
        corners, min(len(corners) * math.prod(shape) // _BATCH_PIXELS + 1, len(corners))
    )
    groups = [batches[start : start + 8] for start in range(0, len(batches), 8)]
    powers, *others = zip(*thread_map(transform_all, groups, progress=progress), strict=True)
    half = sum(powers) / (len(corners) * math.prod(shape))
    return Periodogram(fft.fftn(fft.irfftn(half, shape)).real, *map(np.concatenate, others))


def with_trend_restored(power: Array) -> Array:
    """Detrending takes a known share of each low frequency, and nearly all of the lowest."""
    trend = (
        np.abs(fft.fftn(_trend_basis(power.shape).reshape(-1, *power.shape), axes=(1, 2, 3))) ** 2
    )
    kept = 1 - trend.sum(axis=0) / power.size
    lowest = np.ix_(*([0, 1, -1] if size > 1 else [0] for size in power.shape))
    is_lost = kept < _LEAST_KEPT
    return np.where(
        is_lost, power[lowest].sum() / kept[lowest].sum(), power / np.where(is_lost, 1, kept)
    )


def without_leakage(power: Array) -> Array:
    """A tile of N pixels holds only N − k pairs that are k apart, which leaks power from strong
    frequencies into weak ones. Where the noise has no power, the result scatters about 0."""
    shape = power.shape
    covariance = fft.ifftn(power).real
    for axis, size in enumerate(shape):
        lag = np.abs(fft.fftfreq(size, 1 / size))
        gain = np.where(lag <= min(max(6, size / 8), size / 4), size / (size - lag), 1)
        covariance *= np.expand_dims(gain, [other for other in range(3) if other != axis])
    return fft.fftn(covariance).real


@lru_cache(maxsize=2)
def _trend_basis(shape: tuple[int, ...]) -> Array:
    """The orthonormal polynomials of up to second order on a tile, as rows."""
    lines = [np.linalg.qr(np.vander(np.linspace(-1, 1, n), min(n, 3), True)).Q.T for n in shape]
    orders = itertools.product(*(range(len(line)) for line in lines))
    return np.array(
        [
            np.einsum(
                "i,j,k->ijk", *(line[n] for line, n in zip(lines, order, strict=True))
            ).ravel()
            for order in orders
            if sum(order) <= 2
        ],
        np.float32,
    )


def _block_means(tiles: Array) -> Array:
    rows, columns = (size // _BLOCK_PX * _BLOCK_PX for size in tiles.shape[-2:])
    tiles = tiles[..., :rows, :columns]
    lines: Any = sum(tiles[..., row::_BLOCK_PX, :] for row in range(_BLOCK_PX))
    blocks = sum(lines[..., column::_BLOCK_PX] for column in range(_BLOCK_PX))
    return np.reshape(blocks, (len(tiles), -1)) / _BLOCK_PX**2
