"""The multi-band filters of ``napari-cpnr denoise``."""

from collections.abc import Sequence
from typing import Any

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Image
from napari_cpnr.core.parallel import Progress
from napari_cpnr.core.typed import typed_assignment, typed_flag, typed_number
from napari_cpnr.denoise._filters.band_job import USUAL_SIGMA_PX, BandJob
from napari_cpnr.report._outputs import band_images


def filtered_bands(
    method: str,
    images: Sequence[Image],
    region: Any,
    strength: float,
    assignments: Sequence[str],
    threads: int | None,
    progress: Progress,
) -> tuple[list[Image], BandJob]:
    texts = {name.replace("-", "_"): text for name, text in map(typed_assignment, assignments)}
    sigma = typed_number(texts.pop("sigma_spatial", str(USUAL_SIGMA_PX)), "sigma_spatial")
    volumetric = typed_flag(texts.pop("volumetric", "false"), "volumetric")
    if texts:
        raise InputError(
            f"{method} has no parameter {next(iter(texts))!r}. Choose from sigma_spatial, "
            "volumetric."
        )
    first, padding = images[0], images[0].metadata.get("padding_value")
    job = BandJob.of(
        method,
        [each.data for each in images],
        region,
        sigma,
        strength,
        volumetric,
        first.spacing_mm,
        padding,
    )
    return band_images(images, job, job.weighting.apply(job.bands, padding, threads, progress)), job
