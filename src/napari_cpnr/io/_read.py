"""Reading: headers first, to learn what is there, and then only the pixels asked for."""

from dataclasses import replace
from itertools import islice
from pathlib import Path

from napari_cpnr.core.checks import shape_text
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Image
from napari_cpnr.core.parallel import Progress, part
from napari_cpnr.io._failures import quiet_libraries, shown
from napari_cpnr.io._files import Paths, checked_paths, is_folder, sniff, walk
from napari_cpnr.io._series import Laziness, Series
from napari_cpnr.io._survey import Survey, survey

_HEADER_SHARE = 0.3
_MAX_LISTED = 8
_MAX_SNIFFED = 200


def read(path: Paths, *, lazy: Laziness = None, progress: Progress | None = None) -> Image:
    """Read one image or series.

    Parameters
    ----------
    path
        A file, a folder that holds one series, or a list of files.
    lazy
        True gives a dask array, which reads slices when they are needed, and False a NumPy array.
        "large" is True above 2²⁸ pixels. By default an image is lazy only if it would take over
        half of the memory, or has over 2³² pixels.
    progress
        Called with the share done, 0 to 1. Raising from it stops the work.

    Returns
    -------
    Image
        DICOM comes in rescaled units, with slices ascending along their normal. Other formats
        keep their type. Read ``.warnings`` before trusting the spacing.

    Raises
    ------
    InputError
        If a file cannot be read, or there is more than one series: see `read_all`.
    """
    paths = checked_paths(path)
    with quiet_libraries:
        found = survey(paths, part(progress, 0, _HEADER_SHARE), nearest_only=True)
        wanted = [series for series in found.series if not series.is_companion]
        if len(wanted) > 1:
            raise _several_series(paths, found.series)
        image = _loaded(wanted[0], found, part(progress, _HEADER_SHARE, 1), lazy)
    if len(found.series) > 1:
        note = "A localizer in the series was left out. read_all reads it too."
        sources = [str(file) for series in found.series for file in series.paths]
        metadata = {**image.metadata, "source_paths": tuple(dict.fromkeys(sources))}
        return replace(image, metadata=metadata, warnings=(*image.warnings, note))
    return image


def read_all(
    path: Paths, *, lazy: Laziness = None, progress: Progress | None = None
) -> list[Image]:
    """Read every series in a file, a list of files, or a folder and its subfolders.

    Takes what `read` takes, and returns one image per series, by series number. Slices that
    cannot share a grid, such as a localizer filed with a volume, make separate images.
    """
    paths = checked_paths(path)
    with quiet_libraries:
        found = survey(paths, part(progress, 0, _HEADER_SHARE), nearest_only=False)
        loading, count = part(progress, _HEADER_SHARE, 1), len(found.series)
        return [
            _loaded(series, found, part(loading, index / count, (index + 1) / count), lazy)
            for index, series in enumerate(found.series)
        ]


def looks_readable(path: Paths) -> bool:
    """Whether the first bytes of a file, or of one in a folder or list, are of a known format."""
    try:
        for given in checked_paths(path):
            for _, files in (
                islice(walk(given), _MAX_SNIFFED) if is_folder(given) else [(0, [given])]
            ):
                if isinstance(files, list) and any(map(_is_known, files[:_MAX_SNIFFED])):
                    return True
    except InputError:
        pass
    return False


def _is_known(file: Path) -> bool:
    try:
        return sniff(file) is not None
    except InputError:
        return False


def _loaded(series: Series, found: Survey, progress: Progress, lazy: Laziness) -> Image:
    image = series.load(progress, lazy)
    progress(1)
    folders = {file.parent for file in series.paths}
    skipped = [file for file in found.suspects if file.parent in folders]
    if not skipped:
        return image
    others = f" and {len(skipped) - 1} more" if len(skipped) > 1 else ""
    note = f"Skipped {shown(skipped[0].name)}{others}: not a readable image. Is a slice missing?"
    return replace(image, warnings=(*image.warnings, note))


def _several_series(paths: list[Path], found: list[Series]) -> InputError:
    where = shown(paths[0]) if len(paths) == 1 else "The list of files"
    listed = [
        f"{series.name} ({', '.join(filter(None, [shape_text(series.shape), series.detail]))})"
        for series in found[:_MAX_LISTED]
    ]
    if len(found) > _MAX_LISTED:
        listed.append(f"and {len(found) - _MAX_LISTED} more")
    return InputError(
        f"{where} holds {len(found)} series: {'; '.join(listed)}. "
        "Use read_all, or give the files of one series."
    )
