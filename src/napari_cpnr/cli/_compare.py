"""``napari-cpnr compare`` and ``distortion``."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from napari_cpnr import compare as compare_filters
from napari_cpnr.analysis import distortion as distortion_findings
from napari_cpnr.analysis.scorecard import findings_of, title_of, warnings_of
from napari_cpnr.cli._console import SOME_FAILED, say, stage
from napari_cpnr.cli._filtering import (
    METHOD_HELP,
    NoiseRegion,
    Repeat,
    Seed,
    Sigma,
    Strength,
    Threads,
    option,
)
from napari_cpnr.cli._input import Reader, Series, typed_region, with_reader
from napari_cpnr.cli._measuring import ROI_HELP, AsJson, Bench, Overwrite, Pages, Report, with_bench
from napari_cpnr.compare._distortion import NOISES, USUAL_CNR_TEXT
from napari_cpnr.compare._method import USUAL_METHODS, typed_methods
from napari_cpnr.compare._scorecard import checked_inserts, checked_reference
from napari_cpnr.core.checks import checked_choice
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Image
from napari_cpnr.core.typed import typed_numbers, typed_share
from napari_cpnr.denoise._filters.registry import find_filter
from napari_cpnr.report._export import check_target
from napari_cpnr.report._save import export_comparison
from napari_cpnr.report._scorecard import summary_of, text_table
from napari_cpnr.report._tables import as_json as json_text
from napari_cpnr.report._tables import printable


@with_reader
def compare(
    source: Annotated[Path, typer.Argument(metavar="IN", help="A file, or a folder of slices.")],
    report: Report = None,
    method: Annotated[
        list[str] | None,
        option(
            "Filter",
            f"{METHOD_HELP} guided is CPNR with that preset. May be repeated, or a list "
            f"with commas. By default {', '.join(USUAL_METHODS)}.",
            metavar="[LABEL=]FILTER",
        ),
    ] = None,
    processed: Annotated[
        list[Path] | None, option("Filter", "The same image, processed elsewhere. May be repeated.")
    ] = None,
    reduction: Annotated[
        str,
        option("Filter", "The share of variance to remove, as 50% or 0.5; or cpnr, to match it."),
    ] = "50%",
    parameter: Annotated[
        list[str] | None,
        option(
            "Filter",
            "Fix a parameter, as cpnr.preset=blend2. May be repeated.",
            "--set",
            metavar="LABEL.NAME=VALUE",
        ),
    ] = None,
    seed: Seed = 0,
    noise: Sigma = None,
    noise_region: NoiseRegion = None,
    repeat: Repeat = None,
    insert: Annotated[
        list[str] | None,
        option(
            "Scores",
            ROI_HELP.replace("By default the whole image", "A round insert, for its TTF"),
            metavar="ROI",
        ),
    ] = None,
    reference: Annotated[Path | None, option("Scores", "The truth, for PSNR and SSIM.")] = None,
    series: Series = None,
    *,
    reader: Reader,
    out: Pages = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
    threads: Threads = None,
) -> None:
    """Compare filters at matched noise."""
    share = "cpnr" if reduction.strip().lower() == "cpnr" else typed_share(reduction, "--reduction")
    methods = typed_methods(
        method or ([] if processed and not parameter else USUAL_METHODS), parameter or []
    )
    region, paths = typed_region(noise_region), [*filter(None, [report]), *(out or ())]
    files = Bench(reader, series, paths, overwrite, as_json, has_page=True)
    image = files.image(source)
    second, truth = (
        None if path is None else files.image(path).data for path in (repeat, reference)
    )
    checked_reference(truth, image.data)
    methods += [
        compare_filters.Method(each.data, str(each.metadata.get("name")))
        for each in map(files.image, processed or ())
    ]
    inserts = checked_inserts(files.rois("ttf", image, insert) if insert else [])
    for path in paths:
        check_target(path, files.sources, has_page=True)

    with stage("Tuning and filtering", quiet=False) as progress:
        comparison = compare_filters.matched(
            image.data,
            methods,
            reduction=share,
            noise_region=region,
            repeat=second,
            noise=noise,
            seed=seed,
            padding_value=image.metadata.get("padding_value"),
            threads=threads,
            progress=progress,
        )
    with stage("Scoring", quiet=False) as progress:
        card = compare_filters.scorecard(
            comparison,
            spacing_mm=image.spacing_mm,
            inserts=inserts,
            reference=truth,
            threads=threads,
            progress=progress,
        )
    export_comparison(paths, card, image, files.sources)
    show_scorecard(card, image, as_json)
    if not as_json:
        for path in paths:
            say(f"Saved {path}", sys.stdout)
    if comparison.failures:
        raise typer.Exit(SOME_FAILED)


def show_scorecard(card: compare_filters.Scorecard, image: Image, as_json: bool = False) -> None:
    unit = image.metadata.get("value_unit")
    for warning in warnings_of(card, image):
        say(f"warning: {printable(warning)}")
    if as_json:
        print(json_text(findings_of(card, image)))
        return
    legend = "* is the best, or within its 95% interval. Saved results have the intervals."
    for line in (*summary_of(card.comparison, unit), "", *text_table(card), "", legend):
        say(line, sys.stdout)


@with_bench
def distortion(
    source: Annotated[
        Path | None, typer.Argument(metavar="[IN]", help="Your own background, in place of noise.")
    ] = None,
    method: Annotated[str, option("Filter", METHOD_HELP, metavar="FILTER")] = "cpnr",
    strength: Strength = 1.0,
    parameter: Annotated[
        list[str] | None,
        option("Filter", "Fix a parameter. May be repeated.", "--set", metavar="NAME=VALUE"),
    ] = None,
    seed: Seed = 0,
    background: Annotated[
        str | None, option("Test", f"Noise without IN: {' or '.join(NOISES)}.")
    ] = None,
    roi: Annotated[
        str | None,
        option(
            "Test", "The part of IN to use, as 100:356,100:356.", metavar="[SLICE,]ROWS,COLUMNS"
        ),
    ] = None,
    cnr: Annotated[str, option("Test", "The sinusoids' amplitudes, in σ.")] = USUAL_CNR_TEXT,
    phases: Annotated[int, option("Test", "Up to 16. Fewer are quicker.")] = 16,
    noise: Sigma = None,
    *,
    bench: Bench,
    threads: Threads = None,
) -> None:
    """Measure a filter's nonlinear response: PFR, DPS, THD, DI and ΣDI."""
    if (background is not None and source is not None) or (roi is not None and source is None):
        raise InputError("Give either --background, or IN with its --roi.")
    options = find_filter(method).typed_options(parameter or [])
    image = None if source is None else bench.image(source)
    metadata = image.metadata if image else {}
    with stage("Running sinusoids", quiet=False) as progress:
        found = compare_filters.distortion(
            method,
            image.data
            if image
            else checked_choice(background or "white", "--background", tuple(NOISES)),
            region=typed_region(roi, "--roi"),
            cnr=typed_numbers(cnr, "--cnr"),
            phases=phases,
            strength=strength,
            options=options,
            noise=noise,
            seed=seed,
            padding_value=metadata.get("padding_value"),
            threads=threads,
            progress=progress,
        )
    title = title_of(found.settings["filter"])
    bench.finish(distortion_findings.findings_of(found, title, metadata.get("value_unit")), shown=1)
