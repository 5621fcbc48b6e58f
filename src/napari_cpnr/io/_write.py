"""Saving: writing into a hidden folder, and then putting the files in place."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_cpnr.core.errors import ResultWarning
from napari_cpnr.core.image import Array, Image
from napari_cpnr.core.lazy import is_lazy, rechunked
from napari_cpnr.core.parallel import Progress, no_progress, part
from napari_cpnr.io._atomic import move_all, replace_file, staging_folder
from napari_cpnr.io._destination import Destination, Kind, destination, slice_names
from napari_cpnr.io._failures import quiet_libraries, writing
from napari_cpnr.io._files import PathLike
from napari_cpnr.io._streaming import stream_npy


def write(
    path: PathLike,
    image: Image | Array,
    *,
    overwrite: bool = True,
    progress: Progress | None = None,
) -> list[Path]:
    """Save an image, completely or not at all.

    Parameters
    ----------
    path
        ``.tif``, ``.tiff`` and ``.zarr`` (OME-Zarr) keep values, spacing and settings exactly.
        ``.npy`` keeps the values alone. ``.dcm`` is derived DICOM, rounded to 16 bits: one file
        for a slice, and a folder of that name for a volume. No suffix, or an existing folder, is
        a folder of DICOM slices.
    image
        An Image, or a bare array. A dask array is computed and written block by block, on the
        cluster if a ``distributed.Client`` is open.
    overwrite
        Whether an earlier file may be replaced. The files that `image` came from never are.
    progress
        Called with the share done, 0 to 1. Raising from it stops the work.

    Returns
    -------
    list of Path
        The files written.

    Warns
    -----
    ResultWarning
        If DICOM cannot keep the source's positions, or has to round the values coarsely.
    """
    written, caveats = save(path, image, overwrite, progress or no_progress)
    for caveat in caveats:
        warnings.warn(caveat, ResultWarning, stacklevel=2)
    return written


def save(
    path: PathLike, image: Image | Array, overwrite: bool, progress: Progress
) -> tuple[list[Path], list[str]]:
    """`write`, with its caveats returned: Python's warnings cannot be caught thread by thread."""
    plan = destination(path, image, overwrite)
    is_into_folder = plan.kind is Kind.DICOM_FOLDER and plan.target.is_dir()
    parent = plan.target if is_into_folder else plan.target.parent
    with writing(plan.path), quiet_libraries, staging_folder(parent) as staging:
        staged = staging / "image"
        caveats = _write_staged(staged, plan, progress)
        progress(1)
        names = slice_names(plan.image) if plan.kind is Kind.DICOM_FOLDER else []
        if staged.is_dir():
            moves = [(old, staging / f"old-{index}") for index, old in enumerate(plan.replaced)]
            into = [(staged / name, plan.target / name) for name in names]
            move_all(moves + (into if is_into_folder else [(staged, plan.target)]))
        else:
            replace_file(staged, plan.target)
    return [plan.path / name for name in names] or [plan.path], caveats


def check_writable(path: PathLike, image: Image | Array, *, overwrite: bool = True) -> None:
    """Raise what `write` would raise about the path, shape and settings, writing nothing."""
    destination(path, image, overwrite)


def _write_staged(path: Path, plan: Destination, progress: Progress) -> list[str]:
    image = replace(plan.image, data=rechunked(plan.image.data, thin=False))
    if plan.kind is Kind.TIFF:
        from napari_cpnr.io._tiff_write import write_tiff

        write_tiff(path, image, progress)
    elif plan.kind is Kind.ZARR:
        from napari_cpnr.io._zarr_write import write_zarr

        write_zarr(path, image, progress)
    elif plan.kind is not Kind.NUMPY:
        return _write_dicom(path, plan.kind, image, progress)
    elif is_lazy(image.data):
        stream_npy(path, image.data, progress)
    else:
        with path.open("wb") as file:
            np.save(file, image.data, allow_pickle=False)
    return []


def _write_dicom(path: Path, kind: Kind, image: Image, progress: Progress) -> list[str]:
    from napari_cpnr.io._dicom_write import write_dicom

    if is_lazy(image.data):  # the rescale needs the range of all values before any is written
        data = stream_npy(path.with_name("values"), image.data, part(progress, 0, 0.7))
        image, progress = replace(image, data=data), part(progress, 0.7, 1)
    if kind is Kind.DICOM_FILE:
        return write_dicom([path], image, progress)
    path.mkdir()
    return write_dicom([path / name for name in slice_names(image)], image, progress)
