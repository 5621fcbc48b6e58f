"""``napari-cpnr view``."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from napari_cpnr import phantoms
from napari_cpnr.cli._compare import show_scorecard
from napari_cpnr.cli._console import say, stage
from napari_cpnr.cli._input import Reader, with_reader
from napari_cpnr.compare import matched, scorecard
from napari_cpnr.compare._method import USUAL_METHODS
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Image
from napari_cpnr.denoise import cpnr_result
from napari_cpnr.io._atomic import replace_file, staging_folder
from napari_cpnr.report._export import PAGES
from napari_cpnr.report._save import export_comparison
from napari_cpnr.report._summary import summary_lines

_QT_BINDINGS = ("PyQt6", "PySide6", "PyQt5")


@with_reader
def view(
    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[IN]...", help="Files or folders. With none, a chest phantom."),
    ] = None,
    without_display: Annotated[
        Path | None,
        typer.Option(
            metavar="HTML|PNG",
            help="If there is no display, save here a comparison of filters on the first image, as "
            ".html, or else a picture of it before and after CPNR.",
        ),
    ] = None,
    *,
    reader: Reader,
) -> None:
    """Open napari with the CPNR widget docked."""
    picture = None if _has_display() else without_display
    if picture is None:
        _check_window_can_open()
    with stage("Reading", quiet=False) as progress:
        images = [image for path in paths or () for image in reader.read_all(path, progress)]
    images = images or [phantoms.chest(dose=1 / 3)]
    if picture is not None:
        picture.parent.mkdir(parents=True, exist_ok=True)
        (_save_report if picture.suffix.lower() in PAGES else _save_picture)(images[0], picture)
        return
    from napari_cpnr.widgets._launch import view

    view(images, is_sample=not paths)


def _has_display() -> bool:
    if sys.platform in ("darwin", "win32"):
        return True
    return bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


def _check_window_can_open() -> None:
    if not _has_display():
        raise InputError("There is no display for a window. 'napari-cpnr denoise' needs none.")
    if not any(map(find_spec, _QT_BINDINGS)):
        raise InputError("A window needs Qt. Install it with: pip install 'napari[pyqt6]'")


def _save_report(image: Image, path: Path) -> None:
    sources, padding = image.metadata.get("source_paths", ()), image.metadata.get("padding_value")
    with stage("Tuning and filtering", quiet=False) as progress:
        comparison = matched(image.data, USUAL_METHODS, padding_value=padding, progress=progress)
    with stage("Scoring", quiet=False) as progress:
        card = scorecard(comparison, spacing_mm=image.spacing_mm, progress=progress)
    export_comparison([path], card, image, sources)
    show_scorecard(card, image)
    say(f"There is no display, so a report is in {path.resolve()}", sys.stdout)


def _save_picture(image: Image, path: Path) -> None:
    from napari_cpnr.report._figures import before_and_after

    sources = image.metadata.get("source_paths", ())
    if path.exists() and any(path.samefile(source) for source in sources):
        raise InputError(f"{path} is the input. Choose another name for the picture.")
    with stage("Denoising", quiet=False) as progress:
        padding = image.metadata.get("padding_value")
        result = cpnr_result(image.data, padding_value=padding, progress=progress)
    with staging_folder(path.parent) as staging:
        before_and_after(image, result).savefig(staging / "picture.png", dpi=110)
        replace_file(staging / "picture.png", path)
    for caveat in image.warnings + result.warnings:
        say(f"warning: {caveat}")
    for line in summary_lines(result, image.metadata.get("value_unit")):
        say(line, sys.stdout)
    say(f"There is no display, so a before-and-after picture is in {path.resolve()}", sys.stdout)
