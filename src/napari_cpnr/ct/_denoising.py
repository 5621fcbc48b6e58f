"""Any of the filters, as the denoiser of a reconstruction."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from napari_cpnr.core.image import Array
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
    denoiser: Denoiser | Denoising, counts: Array, threads: int | None, progress: Progress
) -> tuple[Any, Mapping[str, Any] | None, list[str]]:
    """With the filter's settings, if they are known, and its warnings."""
    if not isinstance(denoiser, Denoising):
        return denoiser(counts), None, []
    result = apply_filter(counts, **vars(denoiser), threads=threads, progress=progress)
    settings = {**result.settings, "variance_removed": result.variance_removed}
    return result.image, settings, [f"In the projections: {text}" for text in result.warnings]
