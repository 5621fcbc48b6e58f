"""The two passes of the sliding DCT over a slice or a volume, each at several scales."""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product

import numpy as np
from scipy import fft

from napari_cpnr.core.image import Array
from napari_cpnr.core.parallel import Progress, part, thread_map
from napari_cpnr.denoise._classical.sliding_dct_kernel import (
    BASIS,
    SHEARS,
    SIDE,
    SIGMA_LEVEL,
    TILE_COLUMNS,
    TILE_ROWS,
    tile_kernel,
)
from napari_cpnr.denoise._noise.grain import Grain
from napari_cpnr.denoise._noise.noise_map import NoiseMap
from napari_cpnr.denoise._support.gaps import roughly_filled
from napari_cpnr.denoise._support.resampling import TAPS, add_doubled, halved

LEVELS = 4
DEPTH = 4  # slices in a block, in 3-D
REACH_IN_SLICES = 2 * (DEPTH - 1)

Pattern = tuple[tuple[int, ...], ...]
"""For each of a few rows, which then repeat: whether blocks of each shear start there."""


@dataclass(frozen=True)
class Effort:
    """The patterns of the two passes, and factors on the noise's variance at the finest level
    and at the coarser ones."""

    patterns: tuple[Pattern, Pattern]
    finest: float
    coarser: float


_EVERY_THIRD_ROW = ((1, 0, 0), (0, 1, 0), (0, 0, 1))
# These factors gave the least error on real anatomy, which leaks into the estimate of coarse noise.
THOROUGH = Effort((_EVERY_THIRD_ROW, ((1, 0, 1), (0, 1, 0))), 1.3, 0.7)
# A guide must remove coarse noise as fully as fine, or the texture of what is left would change.
QUICK = Effort((((1, 0, 0), (0, 0, 0)), _EVERY_THIRD_ROW), 1.3, 1.0)


def smoothed(
    pixels: Array,
    gaps: Array,
    noise: NoiseMap,
    first: int,
    volumetric: bool,
    effort: Effort,
    threads: int,
    progress: Progress | None,
    share: float = 1.0,
) -> Array:
    """Make `share` of the filter's change to float32 `pixels`, as (slice, row, column).

    They are whole slices, from slice `first` of their volume on. Their `gaps` stay as they are.
    """
    whole = roughly_filled(pixels, gaps) if gaps.any() else pixels
    if len(pixels) == 1:
        result = _removed(whole, noise, first, volumetric, effort, threads, progress)
    else:
        result = np.zeros_like(whole)
        for run in _runs(np.asarray(~gaps.all(axis=(1, 2)))):  # blocks skip blank slices
            done = part(progress, run.start / len(whole), run.stop / len(whole))
            result[run] = _removed(
                whole[run], noise, first + run.start, volumetric, effort, threads, done
            )
    if share != 1:
        result *= np.float32(share)
    np.subtract(whole, result, out=result)
    np.copyto(result, pixels, where=gaps | ~np.isfinite(result))
    return result


def _runs(is_filled: Array) -> list[slice]:
    ends = np.flatnonzero(np.diff(is_filled, prepend=False, append=False))
    return [slice(start, stop) for start, stop in ends.reshape(-1, 2).tolist()]


def _removed(
    pixels: Array,
    noise: NoiseMap,
    first: int,
    volumetric: bool,
    effort: Effort,
    threads: int,
    progress: Progress | None,
) -> Array:
    sigma = _sigma(pixels, noise, first)
    if not sigma.any():
        return np.zeros_like(pixels)
    # A power of two changes no digit, so a block gives what the whole volume would.
    unit = 2.0 ** int(np.clip(np.frexp(sigma.max())[1], -120, 120))
    variance = (sigma / np.float32(unit)) ** 2
    planes = _Planes(_levels(noise), np.float32(1 / unit), effort, threads)
    depth = min(DEPTH, len(pixels)) if volumetric else 1
    pilot = _pass(pixels, None, variance, planes, depth, part(progress, 0, 0.45))
    np.subtract(pixels, pilot, out=pilot)
    return _pass(pixels, pilot, variance, planes, depth, part(progress, 0.45, 1))


def _sigma(pixels: Array, noise: NoiseMap, first: int) -> Array:
    for _ in range(SIGMA_LEVEL):
        pixels = halved(pixels)
    return replace(noise, zoom=2**SIGMA_LEVEL).sigma(pixels, (first, 0, 0))


def _pass(
    pixels: Array,
    pilot: Array | None,
    variance: Array,
    planes: "_Planes",
    depth: int,
    done: Progress,
) -> Array:
    """In 3-D, each run of `depth` slices is split into the planes of its frequencies."""
    if len(pixels) == 1:
        guess = None if pilot is None else pilot[0]
        return planes.removed(pixels[0], guess, variance[0], True, done)[None]
    basis = fft.dct(np.eye(depth), axis=0, norm="ortho").astype(np.float32)
    lags = np.subtract.outer(*[np.arange(depth)] * 2)[..., None] * [1, 0, 0]
    shares = np.einsum("ki,ij,kj->k", basis, planes.levels[0].grain.at(lags), basis).clip(1e-3)
    removed, runs = np.zeros_like(pixels), len(pixels) - depth + 1
    for number, (start, k) in enumerate(product(range(runs), range(depth))):
        run = np.s_[start : start + depth]
        guess = None if pilot is None else _weighted(pilot[run], basis[k])
        level = variance[run].mean(axis=0) * np.float32(shares[k])
        step = part(done, number / runs / depth, (number + 1) / runs / depth)
        plane = planes.removed(_weighted(pixels[run], basis[k]), guess, level, k == 0, step)
        for z, weight in enumerate(basis[k], start):
            removed[z] += weight * plane
    removed /= np.convolve(np.ones(runs), np.ones(depth)).astype(np.float32)[:, None, None]
    return removed


def _weighted(slices: Array, weights: Array) -> Array:
    return np.einsum("z,zyx->yx", weights, slices)


def _levels(noise: NoiseMap) -> tuple[NoiseMap, ...]:
    """The noise of each level of the pyramid, as a share of the first level's."""
    levels = [NoiseMap(noise.model, noise.grain)]
    while len(levels) < LEVELS:
        levels.append(levels[-1].halved(TAPS))
    return tuple(levels)


@dataclass(frozen=True)
class _Planes:
    levels: tuple[NoiseMap, ...]
    scale: np.float32
    effort: Effort
    threads: int

    def removed(
        self,
        plane: Array,
        pilot: Array | None,
        variance: Array,
        keeps_mean: bool,
        progress: Progress,
        level: int = 0,
    ) -> Array:
        """The next level, whose blocks reach twice as far, replaces this one's coarse part."""
        noise, removed = self.levels[level], np.empty_like(plane)
        cells, grains = noise.streak_cells()
        share = noise.share * (self.effort.coarser if level else self.effort.finest) ** 0.5
        kernel, tables = tile_kernel(pilot is not None), _tables(grains, share, keeps_mean)
        pattern = np.array(self.effort.patterns[pilot is not None], bool)
        guess = plane if pilot is None else pilot

        def filter_tile(corner: tuple[int, int]) -> None:
            kernel(
                plane,
                guess,
                self.scale,
                variance,
                level,
                tables,
                cells,
                pattern,
                *corner,
                removed,
            )

        is_last = level + 1 == LEVELS or min(plane.shape) < 4 * SIDE
        corners = product(range(0, len(plane), TILE_ROWS), range(0, plane.shape[1], TILE_COLUMNS))
        own = part(progress, 0, 1 if is_last else 0.75)
        thread_map(filter_tile, list(corners), threads=self.threads, progress=own)
        if not is_last:
            smaller = halved(plane), None if pilot is None else halved(pilot)
            coarse = self.removed(
                *smaller, variance, keeps_mean, part(progress, 0.75, 1), level + 1
            )
            coarse -= halved(removed)
            add_doubled(coarse, removed)
        return removed


@lru_cache(maxsize=32)
def _tables(grains: tuple[Grain, ...], share: float, keeps_mean: bool) -> Array:
    """The variance of each coefficient in noise of σ = `share`: (grain, shear, coefficient)."""
    basis, (rows, columns) = np.kron(BASIS, BASIS), np.indices((SIDE, SIDE)).reshape(2, -1)
    tables = np.empty((len(grains), len(SHEARS), SIDE * SIDE), np.float32)
    for number, shear in enumerate(SHEARS):
        places = np.stack([0 * rows, rows, columns + shear * rows], axis=1)
        for table, grain in zip(tables, grains, strict=True):
            mixed = np.einsum("ij,kj->ki", grain.at(places[:, None] - places), basis)
            table[number] = np.vecdot(mixed, basis).clip(0) * share**2
    tables[..., 0] *= not keeps_mean
    return tables
