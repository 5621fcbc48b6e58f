"""Writing a lazy array into a file of plain pixels, block by block and in any order."""

import os
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_cpnr.core.blocks import store
from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import Box, lazy_array
from napari_cpnr.core.parallel import Progress
from napari_cpnr.io._planes import PlainPlanes, numbered


def store_plain(data: Any, path: Path, offset: int, stored: Any, progress: Progress) -> None:
    """Only this process writes: on a network disk, writers to one file can undo each other."""
    data = data.rechunk({-1: -1})
    store(data, partial(_put, path, offset, data.shape, stored), progress)


def stream_npy(path: Path, data: Any, progress: Progress) -> Any:
    """Returns what was written, as a lazy array."""
    header = {"descr": data.dtype.str, "fortran_order": False, "shape": tuple(map(int, data.shape))}
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        offset = file.tell()
    store_plain(data, path, offset, data.dtype, progress)
    return lazy_array(PlainPlanes(path, offset, data.shape, data.dtype))


def _put(
    path: Path, offset: int, shape: tuple[int, ...], stored: Any, box: Box, block: Array
) -> None:
    height, width = shape[-2:]
    with path.open("r+b") as file:
        for index, number in numbered(box, shape):
            values = np.ascontiguousarray(block[index], stored)
            file.seek(offset + (number * height + box[-2].start) * width * values.itemsize)
            file.write(values.view(np.uint8).data)
            if hasattr(os, "posix_fadvise"):  # starts the disk now, and not when all is computed
                size = values.nbytes
                os.posix_fadvise(file.fileno(), file.tell() - size, size, os.POSIX_FADV_DONTNEED)
