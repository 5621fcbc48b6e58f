"""The images that a filter's run gives, each with its source's geometry and the settings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_cpnr.core.image import Array, Image, derived, finite_sample
from napari_cpnr.core.lazy import is_lazy
from napari_cpnr.core.overlap import by_pixels
from napari_cpnr.denoise import CpnrResult, NoiseInspection
from napari_cpnr.denoise._filters.band_job import BandJob
from napari_cpnr.denoise._filters.catalogue import FILTERS
from napari_cpnr.denoise._noise.model import noise_settings
from napari_cpnr.report._summary import Denoised, noise_fields, summary_fields

if TYPE_CHECKING:
    from napari_cpnr.compare import Outcome


def denoised_image(source: Image, result: Denoised) -> Image:
    return _made(source, result, result.image, "")


def polarity_image(source: Image, result: CpnrResult) -> Image:
    made = _made(source, result, result.polarity, "-polarity")
    return as_difference(made, (-1.0, 1.0), "value_unit")


def removed_image(source: Image, result: Denoised) -> Image:
    """The source less the result. It is 0 where the source is NaN or infinite."""
    removed = by_pixels(_difference, source.data, result.image)
    # Each slice of a lazy one would have to be computed to find its range.
    reach = is_lazy(removed) and 2 * float(result.noise.sigma(result.typical_intensity))
    return as_difference(
        _made(source, result, removed, "-removed"), (-reach, reach) if reach else None
    )


def flat_image(source: Image, seen: NoiseInspection) -> Image:
    """1 at the pixels that were taken as flat, and 0 elsewhere."""
    made = _of_noise(source, seen, seen.flat.astype(np.uint8), "noise-flat")
    return as_difference(made, (0.0, 1.0), "value_unit")


def sigma_image(source: Image, seen: NoiseInspection) -> Image:
    return as_difference(_of_noise(source, seen, seen.sigma, "noise-sigma"), sigma_window(seen))


def sigma_window(seen: NoiseInspection) -> tuple[float, float]:
    """From 0, so that even noise looks even."""
    noise = seen.noise
    highest = noise.sigma(np.r_[seen.area_intensity, seen.typical_intensity]).max()
    for factors in (noise.field, noise.slice_field, noise.slice_factors):
        highest *= np.max(factors, initial=1)
    return 0.0, 1.15 * float(highest) or 1.0


def _of_noise(source: Image, seen: NoiseInspection, data: Array, method: str) -> Image:
    made = derived(
        source, data, method, {"noise": noise_settings(seen.noise), **noise_fields(seen)}
    )
    return replace(made, warnings=source.warnings + seen.warnings)


def _difference(before: Array, after: Array) -> Array:
    removed = np.zeros_like(after)
    return np.subtract(before, after, out=removed, where=np.isfinite(after), casting="unsafe")


def compared_image(source: Image, outcome: "Outcome") -> Image:
    made = derived(source, outcome.image, method_name(outcome.settings), outcome.settings)
    if "method" in outcome.settings:  # it was not made from `source`, and has a record of its own
        made = replace(made, metadata={**made.metadata, "settings": outcome.settings})
    return replace(made, warnings=source.warnings + outcome.warnings)


def method_name(settings: Mapping[str, Any]) -> str:
    """For the settings record. CPNR's own result names no filter."""
    name = settings.get("filter", "cpnr")
    return name if name in FILTERS and (name != "cpnr" or "filter" not in settings) else "filter"


def as_difference(image: Image, window: tuple[float, float] | None = None, *dropped: str) -> Image:
    """For values about zero, to which the source's window and padding do not apply."""
    kept = {k: v for k, v in image.metadata.items() if k not in ("padding_value", *dropped)}
    window = window or _symmetric_window(image.data)
    return replace(image, metadata={**kept, "window": window, "inverted": False})


def _made(source: Image, result: Denoised, data: Array, part: str) -> Image:
    method = method_name(result.settings) + part
    made = derived(source, data, method, {**result.settings, **summary_fields(result)})
    return replace(made, warnings=source.warnings + result.warnings)


def _symmetric_window(values: Array) -> tuple[float, float]:
    sample = np.abs(finite_sample(values))
    sample = sample[sample > 0]
    reach = float(np.percentile(sample, 99.5)) if sample.size else 1.0
    return -reach, reach


def band_images(sources: Sequence[Image], job: BandJob, results: Array) -> list[Image]:
    """Saving any of them must spare the files of all the bands."""
    paths = tuple(path for each in sources for path in each.metadata.get("source_paths", ()))
    images = []
    for number, (source, data) in enumerate(zip(sources, results, strict=True), start=1):
        made = derived(source, data, job.settings["filter"], {**job.settings, "band": number})
        metadata = {**made.metadata, "source_paths": paths}
        images.append(replace(made, metadata=metadata, warnings=source.warnings + job.warnings))
    return images
