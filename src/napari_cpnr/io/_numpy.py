"""NumPy arrays. Nothing is ever unpickled."""

import math
import zipfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.io._failures import DAMAGED, unreadable
from napari_cpnr.io._planes import PlainPlanes
from napari_cpnr.io._stack import Part

NO_IMAGE = "it holds no array of real numbers with rows and columns"


def npy_parts(path: Path) -> list[Part]:
    with path.open("rb") as file:
        shape, is_by_columns, dtype = _header(file)
        part = Part(path, shape, dtype, partial(np.load, path, allow_pickle=False))
        _check_complete(part, path.stat().st_size - file.tell())
        reader = None if is_by_columns else PlainPlanes(path, file.tell(), shape, dtype)
    return [replace(part, reader=reader)]


def npz_parts(path: Path) -> list[Part]:
    parts = []
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                continue
            with archive.open(member) as file:
                shape, _, dtype = _header(file)
                if is_image(shape, dtype):
                    label = member.filename.removesuffix(".npy")
                    parts.append(Part(path, shape, dtype, partial(_member, path, member), label))
                    _check_complete(parts[-1], member.file_size - file.tell())
    if not parts:
        raise unreadable(path, NO_IMAGE)
    return parts


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)


def _check_complete(part: Part, available_bytes: int) -> None:
    if available_bytes < math.prod(part.shape) * part.dtype.itemsize:
        raise unreadable(part.path, DAMAGED)


def _member(path: Path, member: zipfile.ZipInfo) -> Array:
    with zipfile.ZipFile(path) as archive, archive.open(member) as file:
        return np.lib.format.read_array(file, allow_pickle=False)


def is_image(shape: tuple[int, ...], dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "biuf" and len(shape) >= 2 and min(shape) > 0
