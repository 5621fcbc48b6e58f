"""Raw detector dumps: pixels with no header that we can read."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from napari_cpnr.core.checks import checked_integer, checked_spacing, shape_text
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Image
from napari_cpnr.core.lazy import lazy_array
from napari_cpnr.io._failures import DAMAGED, reading, shown, unreadable
from napari_cpnr.io._files import RAW_SUFFIXES, Paths, checked_paths, listing
from napari_cpnr.io._planes import JoinedPlanes, PlainPlanes
from napari_cpnr.io._series import Laziness, allocate, check_layout, finished, is_read_lazily
from napari_cpnr.io._stack import naming_warnings

_SIDECAR_SUFFIXES = (".txt", ".md", ".log", ".csv", ".json", ".xml", ".ini", ".hdr", ".mhd", ".db")
_MAX_SIZE = 2**62


def read_raw(
    path: Paths,
    *,
    shape: Sequence[int],
    dtype: DTypeLike,
    offset: int = 0,
    spacing_mm: float | Sequence[float | None] | None = None,
    lazy: Laziness = None,
) -> Image:
    """Read a raw dump, or a folder or list of dumps as a stack in natural order.

    Parameters
    ----------
    path
        A file, a folder or a list of files.
    shape
        Of one file, ending in (rows, columns). A leading -1 takes as many frames as fit.
    dtype
        Any real NumPy type. It is little-endian unless it says otherwise, as ``">u2"`` does.
    offset
        The bytes to skip at the start of each file.
    spacing_mm
        One number, (row, column), or one value per axis.
    lazy
        As for `read`.

    Raises
    ------
    InputError
        If the size of a file is not exactly what `shape`, `dtype` and `offset` add up to.
    """
    sizes, stored = _checked_shape(shape), _checked_dtype(dtype)
    offset = checked_integer(offset, "offset", 0, _MAX_SIZE)
    files = [file for given in checked_paths(path) for file in _dumps(given)]
    with reading(files[0]):
        lengths = [file.stat().st_size for file in files]

    frame_bytes = math.prod(sizes[1:]) * stored.itemsize
    if len(sizes) > 2 and sizes[0] == len(files) and lengths[0] == offset + frame_bytes:
        sizes = (1, *sizes[1:])  # the shape of the whole stack was given
    counts = [
        _frame_count(file, length, sizes, stored, offset)
        for file, length in zip(files, lengths, strict=True)
    ]
    if len(files) == 1 or (len(sizes) > 2 and sizes[0] in (-1, 1)):
        whole = (sum(counts), *sizes[1:])
    elif len(set(counts)) == 1:
        whole = (len(files), counts[0], *sizes[1:])
    else:
        raise unreadable(files[0].parent, "its dumps differ in size, so they make no stack")
    spacing = checked_spacing(spacing_mm, len(whole))

    name = shown(files[0].stem if len(files) == 1 else files[0].parent.name)
    if is_read_lazily(lazy, whole, stored.itemsize):
        check_layout(files[0], whole, stored)
        planes = [
            PlainPlanes(file, offset, (count, *sizes[1:]), stored)
            for file, count in zip(files, counts, strict=True)
        ]
        data = lazy_array(JoinedPlanes(planes, whole))
        return finished(data, spacing, {"name": name}, naming_warnings(files), files)

    data = allocate(files[0], whole, stored).view(stored)
    remaining = data.reshape(-1).view(np.uint8)
    for file, count in zip(files, counts, strict=True):
        target, remaining = np.split(remaining, [count * frame_bytes])
        with reading(file), file.open("rb") as stream:
            stream.seek(offset)
            if stream.readinto(target.data) != target.size:
                raise unreadable(file, DAMAGED)
    return finished(data, spacing, {"name": name}, naming_warnings(files), files)


def _checked_shape(shape: Any) -> tuple[int, ...]:
    shape = shape.tolist() if isinstance(shape, np.ndarray) else shape
    if not isinstance(shape, Sequence) or not 2 <= len(shape) <= 8:
        raise InputError(f"shape must be (rows, columns) or (frames, rows, columns), not {shape}.")
    first = checked_integer(shape[0], "The first size in shape", -1, _MAX_SIZE)
    rest = [checked_integer(size, "Each later size in shape", 1, _MAX_SIZE) for size in shape[1:]]
    if first == 0:
        raise InputError("shape cannot start with 0. Use -1 for as many frames as fit.")
    return first, *rest


def _checked_dtype(dtype: Any) -> np.dtype[Any]:
    try:
        stored = None if dtype is None else np.dtype(dtype)
    except (TypeError, ValueError, SyntaxError):
        stored = None
    if stored is None or stored.kind not in "iuf":
        raise InputError(f'dtype must be a real type such as "uint16" or ">f4", not {dtype!r}.')
    return stored.newbyteorder("<") if stored.byteorder == "=" else stored


def _dumps(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    files, _ = listing(path)
    dumps = [file for file in files if file.suffix.lower() in RAW_SUFFIXES] or [
        file for file in files if file.suffix.lower() not in _SIDECAR_SUFFIXES
    ]
    if not dumps:
        raise unreadable(path, "the folder holds no raw dumps")
    return dumps


def _frame_count(
    file: Path, length: int, shape: tuple[int, ...], dtype: np.dtype[Any], offset: int
) -> int:
    frame_bytes = math.prod(shape[1:]) * dtype.itemsize
    count = max((length - offset) // frame_bytes, 1) if shape[0] == -1 else shape[0]
    needed = offset + count * frame_bytes
    if length != needed:
        raise unreadable(
            file,
            f"it has {length} bytes, but {shape_text((count, *shape[1:]))} pixels of {dtype.name} "
            f"after an offset of {offset} need {needed}. Check the shape, type and offset",
        )
    return count
