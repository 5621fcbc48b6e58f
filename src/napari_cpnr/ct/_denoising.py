"""Any of the filters, as the denoiser of a reconstruction."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from napari_cpnr.core.checks import checked_image, shape_text
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import is_lazy
from napari_cpnr.core.overlap import by_slices
from napari_cpnr.core.parallel import Progress
from napari_cpnr.denoise import apply_filter

Denoiser = Callable[[Array], Any]


@dataclass(frozen=True)
class Denoising:
    """A filter for the counts, as `denoise.apply_filter` takes it. The noise is estimated."""

    method: str | Callable[..., Any] = "cpnr"
    strength: float = 1.0
    options: Mapping[str, Any] = field(default_factory=dict)
    seed: int = 0


def denoised(
    denoiser: Denoiser | Denoising, counts: Array, threads: int | None, progress: Progress | None
) -> tuple[Any, Mapping[str, Any] | None, list[str]]:
    """With the filter's settings, if they are known, and its warnings."""
    if not isinstance(denoiser, Denoising):
        if is_lazy(counts):
            return by_slices(partial(_copied, denoiser), counts), None, []
        return _checked(denoiser, counts), None, []
    result = apply_filter(counts, **vars(denoiser), threads=threads, progress=progress)
    settings = {**result.settings, "variance_removed": result.variance_removed}
    return result.image, settings, [f"In the projections: {text}" for text in result.warnings]


def _copied(denoiser: Denoiser, counts: Array, threads: int) -> Array:
    """The logarithm works in place, and the denoiser may keep its result."""
    return np.array(_checked(denoiser, counts), np.float32)


def _checked(denoiser: Denoiser, counts: Array) -> Array:
    result = checked_image(denoiser(counts), "What the denoiser returned")
    if result.shape != counts.shape:
        raise InputError(
            f"The denoiser turned {shape_text(counts.shape)} counts into "
            f"{shape_text(result.shape)}. It must keep their shape."
        )
    return result
