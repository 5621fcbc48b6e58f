"""``napari-cpnr budget``, ``motion`` and ``blur``."""

from pathlib import Path
from typing import Annotated

import typer

from napari_cpnr.analysis import blur as analysis
from napari_cpnr.cli._blur_options import (
    LengthPx,
    PsfFile,
    check_one_psf,
    chosen_psf,
    sparing,
    with_budget_flags,
)
from napari_cpnr.cli._console import stage
from napari_cpnr.cli._filtering import Threads, option
from napari_cpnr.cli._input import Reader, Series, with_reader
from napari_cpnr.cli._measure import OneRoi
from napari_cpnr.cli._measuring import AsJson, Bench, Outputs, Overwrite, ResponseText, with_bench
from napari_cpnr.cli._saving import Quiet, Source, Target, announce, check_outputs, save_images
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.typed import typed_number, typed_spacing
from napari_cpnr.report._export import FIGURES
from napari_cpnr.restore._choice import ChosenPsf
from napari_cpnr.restore._typed import TypedBudget

Kind = Annotated[str, typer.Option(help=f"{' or '.join(analysis.TARGETS)}.")]


@with_budget_flags
@with_reader
def budget(
    source: Annotated[
        Path | None,
        typer.Argument(metavar="[EDGE]", help="An image of an edge, for the measured MTF."),
    ] = None,
    *,
    typed: TypedBudget,
    direction_deg: Annotated[
        float | None, typer.Option(help="Of the frequency axis. By default the motion's, or 0.")
    ] = None,
    roi: OneRoi = None,
    target: Kind = "edge",
    response: ResponseText = None,
    series: Series = None,
    reader: Reader,
    out: Outputs = None,
    save_psf: Annotated[Path | None, option("Output", "Save the PSF, as .tif or .npy.")] = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Multiply the MTFs of pixel, focal spot and motion, beside a measured one."""
    if source is None and (roi or response):
        raise InputError("--roi and --response apply to an image of an edge, and none is given.")
    given, measured = typed.budget(), None
    files = Bench(reader, series, out or (), overwrite, as_json, sources=list(typed.sources))
    pitch = typed_spacing(reader.spacing_mm or "", "--spacing-mm")
    if source is not None:
        key = analysis.checked_target(target)
        measured = files.one(key, source, roi, response=files.response(response))
        pitch = measured.settings["pixel_mm"]
    found = analysis.budget(given, typed.checked_plane, pitch, measured, direction_deg)
    if save_psf is not None:
        psf = sparing(ChosenPsf.of_budget(typed, pitch).image(pitch), files.sources)
        check_outputs([(save_psf, psf)], overwrite)
    files.finish([found])
    if save_psf is not None:
        save_images([(save_psf, psf)], overwrite, quiet=True)


@with_bench
def motion(
    first: Annotated[
        Path,
        typer.Argument(metavar="STILL|IN", help="A still edge; or alone, any image that moved."),
    ],
    second: Annotated[
        Path | None, typer.Argument(metavar="[MOVING]", help="The same edge, moving.")
    ] = None,
    roi: OneRoi = None,
    moving_roi: Annotated[
        str | None, typer.Option(metavar="ROI", help="For MOVING, if not the same as --roi.")
    ] = None,
    exposure_s: Annotated[
        str | None, typer.Option(metavar="NUMBER", help="Of MOVING, for the speed.")
    ] = None,
    magnification: Annotated[
        str | None,
        typer.Option(metavar="NUMBER", help="From the object to the pixels' plane. By default 1."),
    ] = None,
    target: Kind = "edge",
    response: ResponseText = None,
    *,
    bench: Bench,
) -> None:
    """Measure motion from a still and a moving edge, or estimate it from one image."""
    if second is not None:
        time = typed_number(exposure_s, "--exposure-s") if exposure_s else None
        scale = typed_number(magnification or "1", "--magnification")
        key, linear = analysis.checked_target(target), bench.response(response)
        still = bench.one(key, first, roi, response=linear)
        moving = bench.one(key, second, moving_roi or roi, response=linear)
        bench.finish([analysis.motion(still, moving, time, scale)])
        return
    if moving_roi or exposure_s or magnification or response or target != "edge":
        raise InputError("With one image, only --roi applies. Give a still and a moving edge.")
    if any(path.suffix.lower() in FIGURES for path in bench.outputs):
        raise InputError("An estimate from one image has no plot. Save it as .csv or .json.")
    image = bench.image(first)
    with stage("Estimating the motion", quiet=False) as progress:
        found = analysis.estimated_motion(image, bench.region(image, roi), progress)
    bench.finish([found])


@with_budget_flags
@with_reader
def blur(
    source: Source,
    target: Target,
    *,
    length_px: LengthPx = None,
    psf: PsfFile = None,
    typed: TypedBudget,
    series: Series = None,
    reader: Reader,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
    quiet: Quiet = False,
    threads: Threads = None,
) -> None:
    """Blur an image by motion, a blur budget or a PSF."""
    check_one_psf(typed, length_px=length_px, psf=psf)
    with stage("Reading", quiet) as progress:
        image = reader.read(source, progress, series=series)
    chosen = chosen_psf(image, typed, length_px, psf)
    check_outputs([(target, sparing(image, chosen.sources))], overwrite)
    with stage("Blurring", quiet) as progress:
        made = chosen.blurred(image, threads, progress)
    caveats = save_images([(target, made)], overwrite, quiet)
    announce(target, made, [f"Blurred by {chosen.words}."], {}, caveats, as_json, quiet)
