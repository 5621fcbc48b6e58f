"""Where an image is to be saved and in what format, unless that would fail or do harm."""

import math
import os
import re
import shutil
from dataclasses import dataclass, replace
from enum import Enum, auto
from pathlib import Path

from napari_cpnr.core.checks import checked_lazy, shape_text
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array, Image
from napari_cpnr.core.lazy import is_lazy
from napari_cpnr.core.memory import size_text
from napari_cpnr.io._failures import quiet_libraries, shown, unwritable, writing
from napari_cpnr.io._files import Format, PathLike, checked_path, is_zarr, listing, sniff
from napari_cpnr.io._record import record_text

_MAX_DICOM_SIDE = 2**16 - 1
_MAX_ZARR_AXES = 5
_SLICE_NAME = re.compile(r"slice_\d{5,}\.dcm")


class Kind(Enum):
    TIFF = auto()
    ZARR = auto()
    NUMPY = auto()
    DICOM_FILE = auto()
    DICOM_FOLDER = auto()


@dataclass(frozen=True)
class Destination:
    path: Path
    target: Path
    """`path` with its links followed."""
    kind: Kind
    image: Image
    replaced: list[Path]


def slice_names(image: Image) -> list[str]:
    return [f"slice_{index + 1:05}.dcm" for index in range(math.prod(image.data.shape[:-2]))]


def destination(given: PathLike, image: Image | Array, overwrite: bool) -> Destination:
    path = checked_path(given)
    if isinstance(image, Image):
        image = replace(image, data=checked_lazy(image.data))
    else:
        image = Image(checked_lazy(image))
    with writing(path), quiet_libraries:
        target = Path(os.path.realpath(path))
        kind = _kind(path, image)
        _check_format_holds(path, kind, image)
        _check_place(path, target)
        _check_spares_sources(path, target, image)
        if kind is Kind.ZARR:
            replaced = _earlier_store(path, target)
        else:
            replaced = _earlier_slices(path, target) if target.is_dir() else []
        if target.is_file():
            if kind is Kind.DICOM_FOLDER and not path.suffix:
                raise unwritable(path, "it is a file, and DICOM slices need a folder")
            replaced = [target]
        if replaced and not overwrite:
            raise unwritable(path, "it already exists. Choose another name, or allow overwriting")
        if not all(os.access(file, os.W_OK) for file in replaced):
            raise unwritable(path, "it is read-only")
        _check_room(path, target.parent, _bytes_needed(kind, image.data))
    return Destination(path, target, kind, image, replaced)


def _kind(path: Path, image: Image) -> Kind:
    suffix = path.suffix.lower()
    if suffix in (".tif", ".tiff", ".npy"):
        if path.is_dir():
            raise unwritable(path, "a folder has that name")
        return Kind.NUMPY if suffix == ".npy" else Kind.TIFF
    if suffix == ".zarr":
        return Kind.ZARR
    if is_zarr(path):
        raise unwritable(path, "it is a Zarr store. Choose a name that ends in .zarr")
    if path.is_dir() or not suffix:
        return Kind.DICOM_FOLDER
    if suffix == ".dcm":
        return Kind.DICOM_FILE if math.prod(image.data.shape[:-2]) == 1 else Kind.DICOM_FOLDER
    raise unwritable(
        path,
        f"{shown(suffix)} is not a format that can be saved. "
        "Use .tif, .zarr, .npy, .dcm, or no suffix for a folder of DICOM slices",
    )


def _check_format_holds(path: Path, kind: Kind, image: Image) -> None:
    data = image.data
    if kind is Kind.NUMPY:
        return
    record_text(image)
    if kind in (Kind.TIFF, Kind.ZARR):
        if data.dtype.itemsize > 8:
            name = "TIFF" if kind is Kind.TIFF else "Zarr"
            raise unwritable(path, f"{name} cannot hold {data.dtype.name} values. Use .npy")
        if kind is Kind.ZARR and data.ndim > _MAX_ZARR_AXES:
            raise unwritable(path, f"OME-Zarr holds at most {_MAX_ZARR_AXES} axes. Use .tif")
    elif max(data.shape[-2:]) > _MAX_DICOM_SIDE:
        raise unwritable(
            path,
            f"DICOM holds at most {_MAX_DICOM_SIDE} rows and columns, "
            f"not {shape_text(data.shape[-2:])}. Use .tif",
        )


def _check_place(path: Path, target: Path) -> None:
    if not target.parent.is_dir():
        raise unwritable(path, f"the folder {shown(target.parent)} does not exist")
    if os.path.lexists(target) and not (target.is_file() or target.is_dir()):
        raise unwritable(path, "it is neither a file nor a folder")
    if not os.access(target if target.is_dir() else target.parent, os.W_OK | os.X_OK):
        raise unwritable(path, "there is no permission to write in that folder")


def _bytes_needed(kind: Kind, data: Array) -> int:
    """At most, as Zarr compresses."""
    if kind in (Kind.DICOM_FILE, Kind.DICOM_FOLDER):
        return int(2 * data.size + data.nbytes * is_lazy(data))
    return int(data.nbytes)


def _check_room(path: Path, folder: Path, needed_bytes: int) -> None:
    usage = shutil.disk_usage(folder)
    if usage.total and needed_bytes > usage.free:  # some network disks report no size at all
        raise unwritable(
            path,
            f"it needs {size_text(needed_bytes)}, and that disk has {size_text(usage.free)} free. "
            "Choose another disk, or save part of the slices",
        )


def _earlier_store(path: Path, target: Path) -> list[Path]:
    """Replacing a folder deletes all that it holds, so it must be a store, or empty."""
    if not target.is_dir():
        return []
    if not is_zarr(target) and any(target.iterdir()):
        raise unwritable(path, "a folder that is no Zarr store has that name")
    return [target]


def _identity(path: Path) -> tuple[int, int] | None:
    """The same for every name of a file, be it a link or another spelling."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def _check_spares_sources(path: Path, target: Path, image: Image) -> None:
    given = image.metadata.get("source_paths") or ()
    sources = [Path(each) for each in ([given] if isinstance(given, str | Path) else given)]
    stores = [source.resolve() for source in sources if source.is_dir()]
    if any(map(target.parent.is_relative_to, stores)):
        raise unwritable(path, "that is inside the source image. Choose another folder")
    if not target.exists():
        return
    if is_zarr(target) and any(source.resolve().is_relative_to(target) for source in sources):
        raise unwritable(path, "that would overwrite the source image. Choose another name")
    protected = {_identity(source) for source in sources} - {None}
    if _identity(target) in protected:
        raise unwritable(path, "that would overwrite the source image. Choose another name")
    if target.is_dir() and protected.intersection(map(_identity, listing(target)[0])):
        raise unwritable(path, "that folder holds the source images. Choose another folder")
    source_folders = {_identity(folder) for folder in {source.parent for source in sources}}
    if _identity(target.parent) in source_folders and _is_dicom(target) and not _is_ours(target):
        raise unwritable(path, "it is an original in the source folder. Choose another name")


def _earlier_slices(path: Path, folder: Path) -> list[Path]:
    """The slices of an earlier save. They alone may be replaced, so that no stale one is left."""
    files, folders = listing(folder)
    earlier = []
    for file in files + folders:
        is_named_as_ours = _SLICE_NAME.fullmatch(file.name.lower())
        if is_named_as_ours and _is_ours(file):
            earlier.append(file)
        elif is_named_as_ours or _is_dicom(file):
            raise unwritable(
                path,
                f"the folder holds other DICOM files, such as {shown(file.name)}. "
                "Choose a new or empty folder",
            )
    return earlier


def _is_dicom(file: Path) -> bool:
    try:
        return file.is_file() and sniff(file) is Format.DICOM
    except InputError:
        return False


def _is_ours(file: Path) -> bool:
    from napari_cpnr.io._dicom_frames import read_frames
    from napari_cpnr.io._dicom_pixels import record_of

    try:
        frames = read_frames(file) if _is_dicom(file) else []
        return bool(frames) and record_of(frames[0].file) is not None
    except InputError:
        return False
