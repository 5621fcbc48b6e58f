"""``napari-cpnr noise``."""

import json
import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from napari_cpnr.cli._console import say, stage
from napari_cpnr.cli._filtering import NoiseKind, NoiseRegion, Repeat, Sigma, option
from napari_cpnr.cli._input import Reader, Series, typed_region, with_reader
from napari_cpnr.cli._saving import JSON_FORMAT_VERSION, Quiet, Source, check_outputs, save_images
from napari_cpnr.core.errors import InputError
from napari_cpnr.denoise import inspect_noise
from napari_cpnr.denoise._noise.model import noise_settings
from napari_cpnr.report._outputs import flat_image, sigma_image
from napari_cpnr.report._save import check_noise_target, write_noise
from napari_cpnr.report._summary import noise_fields, noise_line
from napari_cpnr.report._tables import plain


@with_reader
def noise(
    source: Source,
    figure: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FIGURE]",
            help="A .png, .svg or .pdf of the flat pixels, the σ map and two plots.",
        ),
    ] = None,
    noise: Sigma = None,
    noise_region: NoiseRegion = None,
    repeat: Repeat = None,
    noise_model: NoiseKind = "auto",
    series: Series = None,
    *,
    reader: Reader,
    flat: Annotated[Path | None, option("Output", "Also save the pixels taken as flat.")] = None,
    sigma_map: Annotated[Path | None, option("Output", "Also save σ at each pixel.")] = None,
    overwrite: Annotated[bool, option("Output", "Replace earlier output.", "--overwrite")] = False,
    as_json: Annotated[bool, option("Output", "Print the result as JSON.", "--json")] = False,
    quiet: Quiet = False,
) -> None:
    """Show the noise estimate that the filters would use."""
    region = typed_region(noise_region)
    with stage("Reading", quiet) as progress:
        image = reader.read(source, progress, series=series)
        second = None if repeat is None else reader.read(repeat, progress)
    paths = tuple(
        path for each in (image, second) if each for path in each.metadata["source_paths"]
    )
    image = replace(image, metadata={**image.metadata, "source_paths": paths})
    wanted = [(path, make) for path, make in ((flat, flat_image), (sigma_map, sigma_image)) if path]
    check_outputs([(path, image) for path, _ in wanted], overwrite)
    if figure is not None:
        check_noise_target(figure, image)
        if figure.exists() and not overwrite:
            raise InputError(f"{figure} exists. Choose another name, or add --overwrite.")

    seen = inspect_noise(
        image.data,
        noise=noise,
        region=region,
        repeat=second and second.data,
        kind=noise_model,
        padding_value=image.metadata.get("padding_value"),
    )
    warnings = [*image.warnings, *seen.warnings]
    if wanted:
        warnings = save_images(
            [(path, make(image, seen)) for path, make in wanted], overwrite, quiet
        )
    else:
        for warning in warnings:
            say(f"warning: {warning}")
    if figure is not None:
        write_noise(figure, seen, image, overwrite=overwrite)
    if as_json:
        found = {**noise_fields(seen), "noise": noise_settings(seen.noise), "warnings": warnings}
        print(json.dumps(plain({"format_version": JSON_FORMAT_VERSION, **found}), indent=2))
    elif not quiet:
        saved = (f"Saved {path}" for path in (figure, flat, sigma_map) if path)
        for line in (noise_line(seen, image.metadata.get("value_unit")), *saved):
            say(line, sys.stdout)
