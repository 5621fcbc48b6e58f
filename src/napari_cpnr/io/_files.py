"""Finding files, and telling their format from their first bytes."""

import os
import re
import stat
import struct
from collections.abc import Iterable, Iterator
from enum import Enum
from pathlib import Path
from typing import Any

from natsort import natsort_keygen, ns

from napari_cpnr.core.errors import InputError
from napari_cpnr.io._failures import reading, unreadable

PathLike = str | os.PathLike[str]
Paths = PathLike | Iterable[PathLike]

MAX_ENTRIES = 200_000
RAW_SUFFIXES = (".raw", ".bin")
IMAGE_SUFFIXES = (".dcm", ".dicom", ".ima", ".tif", ".tiff", ".png", ".npy", ".npz")
ZARR_HEADERS = ("zarr.json", ".zgroup", ".zarray")

_natural = natsort_keygen(alg=ns.IGNORECASE)


class Format(Enum):
    DICOM = "DICOM"
    TIFF = "TIFF"
    PNG = "PNG"
    NPY = "NumPy"
    NPZ = "NumPy archive"
    MATLAB = "MATLAB"
    HDF5 = "HDF5"
    ZARR = "Zarr"


_SIGNATURES = {
    Format.TIFF: (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    Format.PNG: (b"\x89PNG\r\n\x1a\n",),
    Format.NPY: (b"\x93NUMPY",),
    Format.MATLAB: (b"MATLAB 5",),
    Format.HDF5: (b"\x89HDF\r\n\x1a\n",),
}


def checked_path(path: Any) -> Path:
    try:
        text = os.fsdecode(path)
    except TypeError:
        raise InputError(f"A path must be text or a Path, not {type(path).__name__}.") from None
    if not text or "\0" in text:
        raise InputError("The path is empty or holds a null character. Name a file or folder.")
    return Path(os.path.expanduser(text)).absolute()  # noqa: PTH111 (Path's raises on "~x.tif")


def checked_paths(paths: Any) -> list[Path]:
    """Existing files and folders, each once, in natural order."""
    several = isinstance(paths, Iterable) and not isinstance(paths, str | bytes)
    found = _in_natural_order({checked_path(path) for path in (paths if several else [paths])})
    if not found:
        raise InputError("The list of files is empty.")
    for path in found:
        with reading(path):
            mode = path.stat().st_mode
        if not (stat.S_ISREG(mode) or stat.S_ISDIR(mode)):  # opening a pipe would hang
            raise unreadable(path, "it is neither a file nor a folder")
    return found


def _in_natural_order(paths: Iterable[Path]) -> list[Path]:
    return sorted(paths, key=lambda path: (_natural(str(path.parent)), _natural(path.name), path))


def name_pattern(path: Path) -> str:
    """What the names of a numbered set of files share."""
    return re.sub(r"\d+", "#", path.name.lower())


def is_zarr(path: Path) -> bool:
    return any(os.path.isfile(path / name) for name in ZARR_HEADERS)  # noqa: PTH113 (never raises)


def is_folder(path: Path) -> bool:
    """A Zarr store is a folder too, but everywhere here it counts as one file."""
    return path.is_dir() and not is_zarr(path)


def listing(folder: Path) -> tuple[list[Path], list[Path]]:
    """The visible files and subfolders. A broken link counts as a file, so that it is missed."""
    files, folders = [], []
    with reading(folder), os.scandir(folder) as entries:
        for entry in entries:
            if entry.name.startswith(".") or entry.name == "__MACOSX":
                continue
            path = folder / entry.name
            if is_folder(path):
                folders.append(path)
            elif path.is_file() or path.is_dir() or not path.exists():
                files.append(path)
    return _in_natural_order(files), _in_natural_order(folders)


def walk(
    root: Path, most: int | None = None, skipped: Path | None = None
) -> Iterator[tuple[Path, list[Path] | InputError]]:
    """Each folder under `root`, nearest first, with its files or why they cannot be listed."""
    queue, seen, count = [root], {root.resolve(), (skipped or root).resolve()}, 0
    most = most or MAX_ENTRIES
    for folder in queue:
        try:
            files, folders = listing(folder)
        except InputError as error:
            yield folder, error
            continue
        count += len(files) + len(folders)
        if count > most:
            raise unreadable(root, f"it holds over {most:,} files. Open a folder within it")
        yield folder, files
        for subfolder in folders:
            real = subfolder.resolve()
            if real not in seen and not root.resolve().is_relative_to(real):
                seen.add(real)
                queue.append(subfolder)


def first_bytes(path: Path) -> bytes:
    if is_zarr(path):
        return b""
    with reading(path), path.open("rb") as file:
        return file.read(132)


def sniff(path: Path) -> Format | None:
    if is_zarr(path):
        return Format.ZARR
    head, suffix = first_bytes(path), path.suffix.lower()
    if head[128:] == b"DICM":  # first, as the preamble may itself be a TIFF header
        return Format.DICOM
    for kind, signatures in _SIGNATURES.items():
        if head.startswith(signatures):
            return kind
    if suffix == ".npz" and head.startswith(b"PK"):
        return Format.NPZ
    if suffix not in RAW_SUFFIXES and _starts_with_dicom_element(head):
        return Format.DICOM
    return None


def _starts_with_dicom_element(head: bytes) -> bool:
    """Whether two plausible elements, in ascending order, begin a file with no preamble."""
    if len(head) < 16:
        return False
    order = ">" if head[0] == 0 else "<"
    group, element, length = struct.unpack_from(order + "HHI", head)
    if head[4:6] == b"OB":
        return (group, element) == (2, 1)
    if head[4:6].isalpha() and head[4:6].isupper():
        (length,) = struct.unpack_from(order + "H", head, 6)
    if group not in (2, 8) or element > 0x70 or length > len(head) - 12:
        return False
    following = struct.unpack_from(order + "HH", head, 8 + length)
    return (group, element) < following < (0x29, 0)


def unknown_format(path: Path) -> InputError:
    """Why a file that `sniff` does not know cannot be read."""
    head, suffix = first_bytes(path), path.suffix.lower()
    if not head:
        cause = "the file is empty"
    elif suffix in RAW_SUFFIXES:
        cause = "a raw dump has no header, so its shape and type are needed. Give them to read_raw"
    elif head.startswith(b"MATLAB 7.3"):
        cause = "MATLAB 7.3 is not supported. Save the array as TIFF or NumPy"
    elif suffix in IMAGE_SUFFIXES:
        cause = f"it is truncated, damaged or not a {suffix} file"
    else:
        cause = "its format is not supported. Use DICOM, TIFF, PNG, NumPy, MATLAB, HDF5 or Zarr"
    return unreadable(path, cause)
