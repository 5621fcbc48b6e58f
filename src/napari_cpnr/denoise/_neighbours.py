"""A bilateral filter's neighbours and their weights, and its run over registered bands."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from napari_cpnr.core.checks import checked_number, shape_text
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.core.parallel import Progress, thread_map
from napari_cpnr.denoise._bilateral_kernel import band_rows, one_band_rows
from napari_cpnr.denoise._exp import LOG2_E
from napari_cpnr.denoise._gaps import gaps_of
from napari_cpnr.denoise._slices import as_float32, check_grey, for_each_slice

MAX_SIGMA_PX = {2: 50.0, 3: 12.0}
_WEIGHTS_PER_TASK = 2**24  # about 10 ms, which is how long Cancel waits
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
        axes, shape = self.neighbours.offsets.shape[1], bands[0].shape
        result = np.empty((len(bands), *shape), np.float32)

        def filter_one(_: int, index: tuple[int, ...], workers: int, done: Progress) -> None:
            pieces = [band[index] for band in bands]
            in_all_bands: Any = (slice(None), *index)
            self._fill(result[in_all_bands], pieces, padding_value, workers, done)

        as_slices = (*shape[:-axes], math.prod(shape[-axes:-1]), shape[-1])
        weights = math.prod(shape[-axes:]) * len(self.whitening) * len(bands)
        for_each_slice(as_slices, filter_one, threads, progress, weights > 8 * _WEIGHTS_PER_TASK)
        return result

    def around(self, bands: Sequence[Array], voxel: Sequence[int], padding: float | None) -> Array:
        """The range weights in a box about `voxel`. NaN marks what is no neighbour."""
        offsets, reach = self.neighbours.offsets, self.neighbours.reach
        offsets, whitening = np.r_[offsets, -offsets], np.r_[self.whitening, self.whitening]
        places = np.r_[[voxel], voxel + np.pad(offsets, ((0, 0), (len(voxel) - len(reach), 0)))]
        is_inside = ((places >= 0) & (places < bands[0].shape)).all(axis=1)
        values = np.full((len(places), len(bands)), np.nan)
        values[is_inside] = np.transpose([band[tuple(places[is_inside].T)] for band in bands])
        values[gaps_of(values, padding)] = np.nan
        scaled = np.einsum("kij,kj->ki", whitening, values[1:] - values[0])
        weights = np.full(2 * reach + 1, np.nan, np.float32)
        weights[tuple((offsets + reach).T)] = np.exp(-0.5 * np.sum(scaled**2, axis=1))
        weights[tuple(reach)] = 1
        return weights

    def _fill(
        self,
        result: Array,
        bands: Sequence[Array],
        padding_value: float | None,
        threads: int,
        progress: Progress,
    ) -> None:
        shape, reach = bands[0].shape, self.neighbours.reach
        canvas = np.full((len(bands), *(shape + 2 * reach)), np.nan, np.float32)
        inside = canvas[:, *map(slice, reach, reach + shape)]
        gaps = np.zeros(shape, bool)
        for pixels, band in zip(inside, bands, strict=True):
            pixels[...] = as_float32(band)
            gaps |= gaps_of(pixels, padding_value)
        np.copyto(inside, np.nan, where=gaps)

        strides = np.array(canvas.strides[1:]) // canvas.itemsize
        starts = (
            np.indices(shape[:-1]).reshape(len(shape) - 1, -1).T @ strides[:-1] + reach @ strides
        )
        offsets, flat = self.neighbours.offsets @ strides, canvas.reshape(len(bands), -1)
        nearness = (-LOG2_E / 2 * self.neighbours.distances).astype(np.float32)
        scales = np.ascontiguousarray(self.whitening * (LOG2_E / 2) ** 0.5, np.float32)
        rows = result.reshape(len(bands), -1, shape[-1])
        height = _WEIGHTS_PER_TASK // (shape[-1] * len(bands) ** 2 * 2 * len(offsets) + 1) + 1

        def filter_rows(top: int) -> None:
            place = (starts[top : top + height], offsets, nearness)
            if len(bands) == 1:
                one_band_rows(flat[0], *place, scales.ravel(), rows[0, top : top + height])
                return
            filtered = np.empty((len(bands), len(place[0]), shape[-1]), np.float32)
            band_rows(flat, *place, scales, filtered)
            rows[:, top : top + height] = filtered

        thread_map(filter_rows, range(0, len(starts), height), threads=threads, progress=progress)
        if gaps.any():
            for filtered, band in zip(result, bands, strict=True):
                filtered[gaps] = band[gaps]
