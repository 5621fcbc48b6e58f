"""``napari-cpnr denoise``."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from napari_cpnr.cli._bands import filtered_bands
from napari_cpnr.cli._cluster import Scheduler, on_cluster
from napari_cpnr.cli._console import stage
from napari_cpnr.cli._filtering import (
    METHOD_HELP,
    NoiseKind,
    NoiseRegion,
    Repeat,
    Seed,
    Sigma,
    Strength,
    Threads,
    option,
)
from napari_cpnr.cli._input import Reader, Series, typed_region, with_reader
from napari_cpnr.cli._saving import Quiet, Source, Target, announce, check_outputs, save_images
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Image
from napari_cpnr.core.typed import typed_number
from napari_cpnr.denoise import PRESETS, Recipe, apply_filter, cpnr_result, preset_recipe
from napari_cpnr.denoise._cpnr.recipe import FLAGS, HINTS
from napari_cpnr.denoise._filters.band_job import COVARIANCE, MULTIBAND
from napari_cpnr.denoise._filters.named_guide import resolved_guide
from napari_cpnr.denoise._filters.registry import find_filter
from napari_cpnr.denoise._noise.estimate import chosen_noise
from napari_cpnr.report._outputs import denoised_image, polarity_image, removed_image
from napari_cpnr.report._summary import rounded, summary_fields, summary_lines


@on_cluster
@with_reader
def denoise(
    source: Source,
    target: Target,
    method: Annotated[
        str,
        option("Filter", f"{METHOD_HELP} For bands: {MULTIBAND}, {COVARIANCE}.", metavar="FILTER"),
    ] = "cpnr",
    preset: Annotated[
        str, option("Filter", f"For CPNR: {', '.join(PRESETS)}.", metavar="NAME")
    ] = "default",
    strength: Strength = 1.0,
    reduction: Annotated[
        float | None,
        option(
            "Filter",
            "For CPNR: the share of the variance to remove, such as 0.75.",
            metavar="SHARE",
        ),
    ] = None,
    volumetric: Annotated[
        bool, option("Filter", "Filter across slices or views too.", "--volumetric")
    ] = False,
    guide: Annotated[
        str | None,
        option(
            "Filter",
            "For the preset guided: a denoised form of IN, or a function that makes one from each "
            "slice. By default the sliding DCT.",
            metavar="IMAGE|FILE.py:FUNCTION",
        ),
    ] = None,
    seed: Seed = 0,
    parameter: Annotated[
        list[str] | None,
        option(
            "Filter",
            f"Fix one parameter; may be repeated. CPNR has {', '.join(HINTS)}. A wrong name "
            "lists another filter's.",
            "--set",
            metavar="NAME=VALUE",
        ),
    ] = None,
    noise: Sigma = None,
    noise_region: NoiseRegion = None,
    repeat: Repeat = None,
    noise_model: NoiseKind = "auto",
    band: Annotated[list[Path] | None, option("Bands", "A further band. May be repeated.")] = None,
    band_out: Annotated[
        list[Path] | None, option("Bands", "Where to save each further band.")
    ] = None,
    correlation: Annotated[Path | None, option("Bands", "Also save the correlation map.")] = None,
    series: Series = None,
    *,
    reader: Reader,
    polarity: Annotated[Path | None, option("Output", "Also save CPNR's polarity map.")] = None,
    removed: Annotated[Path | None, option("Output", "Also save what was removed.")] = None,
    overwrite: Annotated[bool, option("Output", "Replace earlier output.", "--overwrite")] = False,
    as_json: Annotated[bool, option("Output", "Print the result as JSON.", "--json")] = False,
    quiet: Quiet = False,
    threads: Threads = None,
    scheduler: Scheduler = None,
) -> None:
    """Denoise an image, stack or DICOM series."""
    plain, assignments = method.strip().lower().replace("_", "-"), parameter or []
    is_cpnr, has_bands = plain == "cpnr", plain in (MULTIBAND, COVARIANCE)
    for_cpnr = {"preset": preset != "default", "reduction": reduction is not None}
    _refuse(not is_cpnr, method, **for_cpnr, polarity=polarity, guide=guide)
    if guide and preset != "guided":
        raise InputError("--guide needs --preset guided.")
    if volumetric and not is_cpnr:
        assignments = [*assignments, "volumetric=true"]
    _refuse(not has_bands, method, band=band, band_out=band_out, correlation=correlation)
    _refuse(
        has_bands,
        method,
        noise=noise is not None,
        repeat=repeat,
        noise_model=noise_model != "auto",
        removed=removed,
    )
    if band_out and len(band_out) != len(band or ()):
        raise InputError("Give one --band-out for each --band, or none.")
    if is_cpnr:
        chosen = _preset_with(preset, assignments)
        run: Any = partial(cpnr_result, preset=chosen, reduction=reduction, volumetric=volumetric)
    elif not has_bands:
        run = partial(
            apply_filter, method=method, options=find_filter(method).typed_options(assignments)
        )
    region, reader = typed_region(noise_region), replace(reader, lazy=True) if scheduler else reader
    with stage("Reading", quiet) as progress:
        image = reader.read(source, progress, series=series)
        others = [reader.read(path, progress) for path in ([repeat] if repeat else band or ())]
        # A drive letter has a colon too, and what follows it is no function's name.
        is_function = (
            guide
            and ":" in guide
            and guide.rpartition(":")[2].strip(" \"'").isidentifier()
            and not Path(guide).exists()
        )
        guides = [reader.read(Path(guide), progress)] if guide and not is_function else []
    paths = tuple(
        path for each in (image, *others, *guides) for path in each.metadata["source_paths"]
    )
    image, *others = (
        replace(each, metadata={**each.metadata, "source_paths": paths})
        for each in (image, *others)
    )
    targets = [(path, image) for path in (target, polarity, removed) if path is not None]
    targets += zip(band_out or (), others, strict=False)
    if correlation is not None:
        targets.append((correlation, Image(np.zeros((2, 2)), None, {"source_paths": paths})))
    check_outputs(targets, overwrite)

    with stage("Denoising", quiet) as progress:
        if has_bands:
            made, job = filtered_bands(
                plain, [image, *others], region, strength, assignments, threads, progress
            )
            outputs = list(zip([target, *(band_out or ())], made, strict=False))
            if correlation is not None:
                outputs.append((correlation, Image(job.correlation_map())))
            sigmas = job.settings["band_sigmas"]
            lines = [f"Noise σ = {', '.join(map(rounded, sigmas))} in the {len(sigmas)} bands."]
            fields = {"noise_sigma": sigmas[0], "typical_intensity": None, "variance_removed": None}
        else:
            padding, second = (
                image.metadata.get("padding_value"),
                others[0].data if others else None,
            )
            if guide:
                given = (
                    guides[0].data
                    if guides
                    else resolved_guide(guide, image.data, padding, progress)
                )
                run = partial(run, guide=given)
            result = run(
                image.data,
                strength=strength,
                noise=chosen_noise(image.data, noise, region, second, noise_model, padding),
                seed=seed,
                padding_value=padding,
                threads=threads,
                progress=progress,
                spacing_mm=image.spacing_mm,
            )
            wanted = (
                (target, denoised_image),
                (polarity, polarity_image),
                (removed, removed_image),
            )
            outputs = [(path, make(image, result)) for path, make in wanted if path is not None]
            lines, fields = (
                summary_lines(result, image.metadata.get("value_unit")),
                summary_fields(result),
            )
    caveats = save_images(outputs, overwrite, quiet)
    announce(*outputs[0], lines, fields, caveats, as_json, quiet)


def _refuse(does_not_apply: bool, method: str, **flags: Any) -> None:
    for name, value in flags.items():
        if does_not_apply and value:
            raise InputError(f"--{name.replace('_', '-')} does not apply to --method {method}.")


def _preset_with(preset: str, assignments: list[str]) -> str | Recipe:
    changes: dict[str, Any] = {}
    for assignment in assignments:
        name, _, text = (part.strip() for part in assignment.partition("="))
        name = name.replace("-", "_")
        if name not in HINTS:
            raise InputError(f"--set has no parameter {name!r}. Choose from {', '.join(HINTS)}.")
        flags = {"true": True, "yes": True, "false": False, "no": False}
        if name in FLAGS and text.lower() in flags:
            changes[name] = flags[text.lower()]
        else:
            number = typed_number(text, name)
            changes[name] = int(number) if number.is_integer() else number
    return replace(preset_recipe(preset), **changes) if changes else preset
