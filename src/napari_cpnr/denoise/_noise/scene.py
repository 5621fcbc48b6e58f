"""What is known of an image before any filter is set up for it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np

from napari_cpnr.core.checks import Spacing, checked_padding, checked_spacing
from napari_cpnr.core.image import Array, finite_sample
from napari_cpnr.core.lazy import is_large, is_lazy, some_slices
from napari_cpnr.denoise._noise.estimate import model_from
from napari_cpnr.denoise._noise.flat_areas import FlatAreas
from napari_cpnr.denoise._noise.model import NoiseModel, as_model
from napari_cpnr.denoise._noise.search import find_flat_areas
from napari_cpnr.denoise._support.slices import as_float32, check_grey

_USUAL_GRAIN_PX = 0.6
_MOST_OFFSET = 0.3  # of the variance, for the square root still to even the noise


@dataclass(frozen=True, eq=False)
class Scene:
    """`level` is the typical intensity."""

    noise: NoiseModel
    level: float
    areas: FlatAreas | None = None
    padding_value: float | None = None
    spacing_mm: Spacing | None = None
    _has_negatives: Callable[[], bool] | None = None

    @classmethod
    def of(
        cls,
        data: Array,
        noise: Any,
        padding_value: Any,
        spacing_mm: Any = None,
        threads: int | None = 1,
    ) -> Self:
        """`noise` is σ, a model, or None to estimate one."""
        check_grey(data.shape)
        as_float32(finite_sample(data, 4096))  # refuses values that it cannot hold
        padding, spacing = checked_padding(padding_value), checked_spacing(spacing_mm, data.ndim)
        model = None if noise is None else as_model(noise)
        areas = find_flat_areas(data, padding_value=padding, threads=threads)
        model = model or model_from(areas, data.shape)
        level = typical_intensity(data, areas)
        is_like_counts = (
            model.kind == "linear"
            and abs(model.offset) < _MOST_OFFSET * model.gain * level
            and level > 0
            and not is_large(data.shape)  # it would have to be read to the end
        )
        has_negatives = cache(lambda: _has_negatives(data, padding))
        return cls(model, level, areas, padding, spacing, has_negatives if is_like_counts else None)

    @property
    def is_counts(self) -> bool:
        """Whether the noise grows as the square root, and every value has one."""
        return self._has_negatives is not None and not self._has_negatives()

    @property
    def sigma(self) -> float:
        return float(self.noise.sigma(self.level))

    @property
    def is_uneven(self) -> bool:
        return self.noise.kind != "constant" and self.sigma > 0

    @property
    def grain_px(self) -> float:
        """The Gaussian blur that would give white noise this correlation."""
        correlation = self.noise.correlation
        if correlation is None and self.areas is not None:
            correlation = self.areas.correlation
        if correlation is None:
            return _USUAL_GRAIN_PX
        return math.sqrt(-0.25 / math.log(min(max(correlation, 0.3), 0.98)))


def typical_intensity(data: Array, areas: FlatAreas | None) -> float:
    sample = finite_sample(some_slices(data)) if areas is None else areas.intensity
    return float(np.median(sample)) if sample.size else 0.0


def _has_negatives(data: Array, padding: float | None) -> bool:
    parts = [data] if is_lazy(data) else data
    return any(((part < 0) & (part != padding)).any() for part in parts)
