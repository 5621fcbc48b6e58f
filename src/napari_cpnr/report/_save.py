"""Save reports."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from napari_cpnr.analysis import catphan, restoration
from napari_cpnr.analysis.scorecard import findings_of
from napari_cpnr.compare import RestorationScores, Scorecard
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Image
from napari_cpnr.denoise import NoiseInspection
from napari_cpnr.io._atomic import save_all
from napari_cpnr.io._failures import unwritable
from napari_cpnr.measure import Catphan
from napari_cpnr.report._export import FIGURES, check_target, export


def write_comparison(
    path: str | PathLike[str],
    scorecard: Scorecard,
    image: Image | None = None,
    *,
    overwrite: bool = False,
) -> None:
    """Save a scorecard as one self-contained .html page, or as .csv, .json, .png, .svg or .pdf.

    `image` is the one that was compared. It lends only its name, unit, window and warnings.
    """
    if not isinstance(scorecard, Scorecard):
        raise InputError("A report needs the result of compare.scorecard.")
    _check_is_free(path, overwrite)
    metadata, warnings = (image.metadata, image.warnings) if image else ({}, ())
    compared = Image(scorecard.comparison._gauge.data, None, metadata, warnings)
    export_comparison([Path(path)], scorecard, compared, metadata.get("source_paths", ()))


def write_restorations(
    path: str | PathLike[str],
    scores: RestorationScores,
    image: Image | None = None,
    *,
    overwrite: bool = False,
) -> None:
    """Save the result of `compare.restorations`. The rest is as for `write_comparison`."""
    if not isinstance(scores, RestorationScores):
        raise InputError("This report needs the result of compare.restorations.")
    _check_is_free(path, overwrite)
    metadata, warnings = (image.metadata, image.warnings) if image else ({}, ())
    original = Image(scores._data, None, metadata, warnings)
    export_restorations([Path(path)], scores, original, metadata.get("source_paths", ()))


def write_catphan(
    path: str | PathLike[str], result: Catphan, image: Image, *, overwrite: bool = False
) -> None:
    """Save what `measure.catphan` found in `image`, in the formats of `write_comparison`."""
    if not (isinstance(result, Catphan) and isinstance(image, Image)):
        raise InputError(
            "A report needs the result of measure.catphan, and the Image that it measured."
        )
    if list(image.data.shape[-2:]) != result.settings["volume_shape"][-2:]:
        raise InputError("The image is not the one that was measured: its shape differs.")
    _check_is_free(path, overwrite)
    export_catphan([Path(path)], result, image, image.metadata.get("source_paths", ()))


def export_catphan(
    paths: Sequence[Path], found: Catphan, image: Image, sources: Sequence[str | Path]
) -> None:
    def page() -> bytes:
        from napari_cpnr.report._catphan_page import catphan_page  # matplotlib is slow

        return catphan_page(found, image)

    export(paths, catphan.findings_of(found, image), sources, page)


def _check_is_free(path: str | PathLike[str], overwrite: bool) -> None:
    if Path(path).exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or allow overwriting.")


def export_comparison(
    paths: Sequence[Path],
    card: Scorecard,
    image: Image,
    sources: Sequence[str | Path],
    index: Sequence[int] | None = None,
) -> None:
    def page() -> bytes:
        from napari_cpnr.report._comparison_page import comparison_page  # matplotlib is slow

        return comparison_page(card, image, index)

    export(paths, findings_of(card, image), sources, page)


def export_restorations(
    paths: Sequence[Path],
    card: RestorationScores,
    image: Image,
    sources: Sequence[str | Path],
    index: Sequence[int] | None = None,
    psf: str = "the given PSF",
) -> None:
    def page() -> bytes:
        from napari_cpnr.report._restoration_page import restoration_page  # matplotlib is slow

        return restoration_page(card, image, index, psf)

    export(paths, restoration.findings_of(card, image), sources, page)


def write_noise(
    path: str | PathLike[str], seen: NoiseInspection, image: Image, *, overwrite: bool = False
) -> None:
    """Save a figure of the noise estimate: the flat pixels, the σ map, and two plots.

    Parameters
    ----------
    path
        It ends in .png, .svg or .pdf.
    seen
        From `denoise.inspect_noise`.
    image
        The image that was inspected. Its spacing, unit and window are used.
    overwrite
        Replace a file that is there. The image's own files are never replaced.
    """
    from napari_cpnr.report._noise_figure import noise_figure_bytes  # matplotlib is slow to import

    if not isinstance(image, Image) or image.data.shape != seen.sigma.shape:
        raise InputError("image must be the Image whose data were inspected.")
    _check_is_free(path, overwrite)
    check_noise_target(target := Path(path), image)
    save_all({target: noise_figure_bytes(seen, image, target.suffix.lower()[1:])})


def check_noise_target(path: Path, image: Image) -> None:
    if path.suffix.lower() not in FIGURES:
        raise unwritable(path, f"its name must end in {', '.join(FIGURES)}")
    check_target(path, image.metadata.get("source_paths", ()))
