"""``napari-cpnr restore``."""

from pathlib import Path
from typing import Annotated, Any

from napari_cpnr import compare
from napari_cpnr.analysis.blur import motion_estimate
from napari_cpnr.analysis.restoration import findings_of, summary_of
from napari_cpnr.cli._blur_options import (
    LengthPx,
    PsfFile,
    check_one_psf,
    chosen_psf,
    sparing,
    with_budget_flags,
)
from napari_cpnr.cli._console import stage
from napari_cpnr.cli._filtering import Sigma, Threads, option
from napari_cpnr.cli._input import Reader, Series, typed_region, with_reader
from napari_cpnr.cli._measuring import AsJson, Bench, Overwrite
from napari_cpnr.cli._saving import Quiet, Source, Target, announce, check_outputs, save_images
from napari_cpnr.core.checks import checked_choice
from napari_cpnr.core.errors import InputError
from napari_cpnr.report._export import check_target
from napari_cpnr.report._save import export_restorations
from napari_cpnr.report._tables import headline
from napari_cpnr.restore import METHODS
from napari_cpnr.restore._choice import ChosenPsf
from napari_cpnr.restore._typed import TypedBudget

_REGION = "[SLICES,]ROWS,COLUMNS"


@with_budget_flags
@with_reader
def restore(
    source: Source,
    target: Target,
    *,
    method: Annotated[str, option("Method", f"{', '.join(METHODS)}.")] = "wiener",
    strength: Annotated[
        float, option("Method", "Above 1 is smoother, and below 1 sharper and noisier.")
    ] = 1.0,
    noise: Sigma = None,
    length_px: LengthPx = None,
    psf: PsfFile = None,
    blind: Annotated[
        bool, option("PSF", "Estimate uniform motion, and stop if that is unreliable.", "--blind")
    ] = False,
    moved_roi: Annotated[
        str | None, option("PSF", "For --blind: the part that moved.", metavar=_REGION)
    ] = None,
    typed: TypedBudget,
    report: Annotated[
        list[Path] | None,
        option(
            "Side by side",
            "Also run the other methods, and save their MTF and NPS as .html, .csv, .json, .png, "
            ".svg or .pdf. May be repeated.",
        ),
    ] = None,
    edge_roi: Annotated[
        str | None, option("Side by side", "An edge in the image, for its MTF.", metavar="ROI")
    ] = None,
    noise_region: Annotated[
        str | None, option("Side by side", "A flat area, for the NPS.", metavar=_REGION)
    ] = None,
    series: Series = None,
    reader: Reader,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
    quiet: Quiet = False,
    threads: Threads = None,
) -> None:
    """Undo motion or another blur, by deconvolution."""
    method = checked_choice(method.lower().replace("_", "-").replace("–", "-"), "--method", METHODS)
    check_one_psf(typed, length_px=length_px, psf=psf, blind=blind)
    if moved_roi and not blind:
        raise InputError("--moved-roi applies only with --blind.")
    if (edge_roi or noise_region) and not report:
        raise InputError("--edge-roi and --noise-region apply only with --report.")
    pages, flat = report or [], typed_region(noise_region)
    files = Bench(reader, series, pages, overwrite, as_json, has_page=True)
    image = files.image(source, quiet)
    edge, moved = files.region(image, edge_roi, "edge"), files.region(image, moved_roi)
    files.sources += filter(None, (psf, *typed.sources))
    image = sparing(image, files.sources)
    check_outputs([(target, image)], overwrite)
    for path in pages:
        check_target(path, files.sources, has_page=True)
        if path.resolve() == target.resolve():
            raise InputError("OUT and --report must be different paths.")

    if blind:
        with stage("Estimating the motion", quiet) as progress:
            chosen = ChosenPsf.of_estimate(motion_estimate(image, moved, progress))
    else:
        chosen = chosen_psf(image, typed, length_px, psf)
    with stage("Restoring", quiet) as progress:
        methods = METHODS if pages else [method]
        results = chosen.restorations(image, methods, strength, noise, threads, progress)
    unit, result = image.metadata.get("value_unit"), results[method]
    lines = summary_of(results, chosen.words, unit)
    made = chosen.restored(image, result)
    fields: dict[str, Any] = {"noise_sigma": result.noise_sigma}
    doubts: tuple[str, ...] = ()
    if pages:
        with stage("Scoring", quiet) as progress:
            card = compare.restorations(
                image.data,
                results,
                spacing_mm=image.spacing_mm,
                edge=edge,
                noise_region=flat,
                threads=threads,
                progress=progress,
            )
        export_restorations(pages, card, chosen.noted(image), files.sources, psf=chosen.words)
        lines += [f"{each.part}: {headline(each)}" for each in findings_of(card, image)]
        lines += [f"Saved {path}" for path in pages]
        doubts = card.warnings
    caveats = save_images([(target, made)], overwrite, quiet, doubts)
    announce(target, made, lines, fields, caveats, as_json, quiet)
