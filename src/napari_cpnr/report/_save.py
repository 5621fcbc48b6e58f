"""Reports for Python programs."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from napari_cpnr.analysis.scorecard import findings_of
from napari_cpnr.compare import Scorecard
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Image
from napari_cpnr.report.export import export


def write_comparison(
    path: str | PathLike[str],
    scorecard: Scorecard,
    image: Image | None = None,
    *,
    overwrite: bool = False,
) -> None:
    """Save a scorecard as one self-contained .html page, or as .csv, .json, .png, .svg or .pdf.

    `image` is the one that was compared. It lends its name, unit and window, and nothing else.
    """
    if not isinstance(scorecard, Scorecard):
        raise InputError("A report needs the result of compare.scorecard.")
    if Path(path).exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or allow overwriting.")
    metadata, warnings = (image.metadata, image.warnings) if image else ({}, ())
    compared = Image(scorecard.comparison._gauge.data, None, metadata, warnings)
    export_comparison([Path(path)], scorecard, compared, metadata.get("source_paths", ()))


def export_comparison(
    paths: Sequence[Path],
    card: Scorecard,
    image: Image,
    sources: Sequence[str | Path],
    index: Sequence[int] | None = None,
) -> None:
    def page() -> bytes:
        from napari_cpnr.report.comparison_page import comparison_page  # matplotlib is slow

        return comparison_page(card, image, index)

    export(paths, findings_of(card, image.metadata.get("value_unit")), sources, page)
