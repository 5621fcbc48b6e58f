"""``napari-cpnr catphan``."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from napari_cpnr import io
from napari_cpnr.analysis.catphan import analysed, findings_of
from napari_cpnr.cli._console import say, stage
from napari_cpnr.cli._filtering import option
from napari_cpnr.cli._input import Reader, Series, with_reader
from napari_cpnr.cli._measuring import AsJson, Bench, Overwrite, Pages, Report
from napari_cpnr.core.errors import InputError
from napari_cpnr.report._export import check_target
from napari_cpnr.report._save import export_catphan
from napari_cpnr.report._tables import as_json as json_text
from napari_cpnr.report._tables import headline, printable


@with_reader
def catphan(
    source: Annotated[Path, typer.Argument(metavar="IN", help="A file, or a folder of slices.")],
    report: Report = None,
    rois: Annotated[
        Path | None, typer.Option(help="Measure at these saved ROIs, and search for none.")
    ] = None,
    series: Series = None,
    *,
    reader: Reader,
    out: Pages = None,
    save_rois: Annotated[Path | None, option("Output", "Save the ROIs, as .json.")] = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Find and measure a Catphan's modules."""
    paths = [*filter(None, [report]), *(out or ())]
    if save_rois and (save_rois.suffix.lower() != ".json" or save_rois in paths):
        raise InputError("--save-rois needs a name of its own that ends in .json.")
    everything = [*paths, *filter(None, [save_rois])]
    files = Bench(reader, series, everything, overwrite, as_json, has_page=True)
    image = files.image(source)
    files.sources += filter(None, [rois])
    for path in everything:
        check_target(path, files.sources, has_page=True)
    with stage("Measuring", quiet=False) as progress:
        found = analysed(image, None if rois is None else io.read_rois(rois), progress)
    export_catphan(paths, found, image, files.sources)
    if save_rois:
        io.write_rois(save_rois, list(found.rois.values()))
    for warning in found.warnings:
        say(f"warning: {printable(warning)}")
    findings = findings_of(found, image)
    if as_json:
        print(json_text(findings))
        return
    for line in (
        *(f"{each.part}: {headline(each)}" for each in findings),
        *(f"Saved {path}" for path in everything),
    ):
        say(printable(line), sys.stdout)
