"""A bilateral filter's neighbours and their weights, and its run over registered bands."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from napari_cpnr.core.checks import checked_number, shape_text
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import Box, Chunks, is_lazy, read_box, shifted, stacked
from napari_cpnr.core.overlap import mapped
from napari_cpnr.core.parallel import Progress, thread_map
from napari_cpnr.denoise._classical.bilateral_kernel import filter_bands, filter_one_band
from napari_cpnr.denoise._classical.bilateral_tiles import (
    WEIGHTS_PER_TILE,
    Tile,
    boxes,
    cells,
    margin_of,
)
from napari_cpnr.denoise._support.exp import LOG2_E, TERMS
from napari_cpnr.denoise._support.gaps import gaps_of
from napari_cpnr.denoise._support.slices import check_grey, for_each_slice

MAX_SIGMA_PX = {2: 50.0, 3: 12.0}
_LARGEST_SCALE = 1e37


@dataclass(frozen=True)
class Neighbours:
    """One of each opposite pair of `offsets`, in an ellipsoid of 3σ, and its (distance / σ)²."""

    offsets: Array
    distances: Array

    @classmethod
    def within(cls, sigma_spatial: Any, shape: tuple[int, ...], volumetric: bool) -> Self:
        check_grey(shape)
        axes = 3 if volumetric else 2
        if len(shape) < axes:
            raise InputError(f"A 3-D filter needs a volume, but the image is {shape_text(shape)}.")
        given = [sigma_spatial] * axes if np.ndim(sigma_spatial) == 0 else list(sigma_spatial)
        if len(given) != axes:
            raise InputError(f"sigma_spatial must be one number, or one for each of {axes} axes.")
        name, most = "sigma_spatial, in pixels,", MAX_SIGMA_PX[axes]
        sigmas = np.array([checked_number(each, name, 0, most, above=True) for each in given])
        radii = np.ceil(3 * sigmas - 1e-9).clip(1).astype(int)
        reach = np.minimum(radii, np.subtract(shape[-axes:], 1))
        offsets = np.indices(2 * reach + 1).reshape(axes, -1).T - reach
        offsets = offsets[len(offsets) // 2 + 1 :]
        offsets = offsets[np.sum((offsets / radii) ** 2, axis=1) <= 1 + 1e-9]
        return cls(offsets, np.sum((offsets / sigmas.clip(1e-3)) ** 2, axis=1))

    @property
    def reach(self) -> Array:
        return np.abs(self.offsets).max(axis=0, initial=0)


@dataclass(frozen=True)
class Weighting:
    """A neighbour's range weight is ``exp(−½·|W·Δ|²)``, with a lower triangular W per offset."""

    neighbours: Neighbours
    whitening: Array

    @classmethod
    def independent(cls, neighbours: Neighbours, sigma_range: Sequence[float]) -> Self:
        matrix = np.diag(1 / np.maximum(sigma_range, 1 / _LARGEST_SCALE))
        return cls(neighbours, np.broadcast_to(matrix, (len(neighbours.offsets), *matrix.shape)))

    def apply(
        self,
        bands: Sequence[Array],
        padding_value: float | None,
        threads: int | None,
        progress: Progress | None,
    ) -> Array:
        """The filtered bands, along a new first axis. A gap in one band is left alone in all."""
        grid = self._grid(bands[0].shape)
        if any(map(is_lazy, bands)):
            return self._lazily(stacked(bands), grid, padding_value, threads, True)
        whole = tuple(slice(0, size) for size in bands[0].shape)
        return self._filtered(
            bands, boxes(grid, whole[-len(grid) :]), padding_value, threads, progress
        )

    def apply_to_one(
        self,
        data: Array,
        padding_value: float | None,
        threads: int | None,
        progress: Progress | None,
    ) -> Array:
        if is_lazy(data):
            return self._lazily(data, self._grid(data.shape), padding_value, threads, False)
        return self.apply([data], padding_value, threads, progress)[0]

    def around(self, bands: Sequence[Array], voxel: Sequence[int], padding: float | None) -> Array:
        """The range weights in a box about `voxel`. NaN marks what is no neighbour."""
        offsets, reach = self.neighbours.offsets, self.neighbours.reach
        offsets, whitening = np.r_[offsets, -offsets], np.r_[self.whitening, self.whitening]
        places = np.r_[[voxel], voxel + np.pad(offsets, ((0, 0), (len(voxel) - len(reach), 0)))]
        is_inside = ((places >= 0) & (places < bands[0].shape)).all(axis=1)
        values = np.full((len(places), len(bands)), np.nan)
        low, high = places[is_inside].min(axis=0), places[is_inside].max(axis=0)
        near = [read_box(band, tuple(map(slice, low, high + 1))) for band in bands]
        values[is_inside] = np.transpose([each[*(places[is_inside] - low).T] for each in near])
        values[gaps_of(values, padding)] = np.nan
        scaled = np.einsum("kij,kj->ki", whitening, values[1:] - values[0])
        weights = np.full(2 * reach + 1, np.nan, np.float32)
        weights[tuple((offsets + reach).T)] = np.exp(-0.5 * np.sum(scaled**2, axis=1))
        weights[tuple(reach)] = 1
        return weights

    def _grid(self, shape: tuple[int, ...]) -> Chunks:
        """Of the filtered axes."""
        reach, (offsets, bands, _) = self.neighbours.reach, self.whitening.shape
        return cells(shape[-len(reach) :], reach, 2 * offsets * bands**2)

    def _lazily(
        self, data: Any, grid: Chunks, padding: float | None, threads: int | None, is_stack: bool
    ) -> Any:
        """If `is_stack`, the first axis holds the bands."""
        axes, leading = len(grid), data.shape[: -len(grid)]

        def filter_block(block: Array, origin: tuple[int, ...], core: Box, threads: int) -> Array:
            tiles = [shifted(box, origin[-axes:]) for box in boxes(grid, core[-axes:])]
            result = self._filtered([*block] if is_stack else [block], tiles, padding, threads)
            return result if is_stack else result[0]

        reach: list[int | None] = [0] * len(leading) + margin_of(self.neighbours.reach).tolist()
        if is_stack:
            reach[0] = None
        everywhere = (*((1,) * size for size in leading), *grid)
        return mapped(
            filter_block, [data], reach, grid=everywhere, threads=threads, takes_core=True
        )

    def _filtered(
        self,
        bands: Sequence[Array],
        tiles: Sequence[Box],
        padding_value: float | None,
        threads: int | None,
        progress: Progress | None = None,
    ) -> Array:
        """Only in `tiles`, of each slice or volume."""
        axes, shape = self.neighbours.offsets.shape[1], bands[0].shape
        result = np.empty((len(bands), *shape), np.float32)

        def filter_one(index: tuple[int, ...], workers: int, done: Progress) -> None:
            pieces = [band[index] for band in bands]
            in_all_bands: Any = (slice(None), *index)
            self._fill(result[in_all_bands], pieces, tiles, padding_value, workers, done)

        as_slices = (*shape[:-axes], math.prod(shape[-axes:-1]), shape[-1])
        weights = math.prod(shape[-axes:]) * len(self.whitening) * len(bands)
        for_each_slice(as_slices, filter_one, threads, progress, weights > 2 * WEIGHTS_PER_TILE)
        return result

    def _fill(
        self,
        result: Array,
        bands: Sequence[Array],
        tiles: Sequence[Box],
        padding_value: float | None,
        threads: int,
        progress: Progress,
    ) -> None:
        offsets, reach = self.neighbours.offsets, self.neighbours.reach
        nearness = (-LOG2_E / 2 * self.neighbours.distances).astype(np.float32)
        scales = np.ascontiguousarray(self.whitening * (LOG2_E / 2) ** 0.5, np.float32)

        def filter_box(box: Box) -> None:
            tile = Tile(bands, box, reach, padding_value)
            rows = tile.pixels.reshape(len(bands), tile.kinds.size, -1)
            layout = (tile.kinds.ravel(), tile.steps(offsets), nearness)
            if len(bands) == 1:
                filter_one_band(rows[0], *layout, scales.ravel(), *tile.columns)
            else:
                filter_bands(rows, *layout, scales, TERMS)
            tile.copy_to(result)

        thread_map(filter_box, tiles, threads=threads, progress=progress)
