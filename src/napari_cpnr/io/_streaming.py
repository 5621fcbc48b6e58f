"""Writing a lazy array into a file of plain pixels, block by block and in any order."""

import os
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_cpnr.core.blocks import store
from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import Box, lazy_array
from napari_cpnr.core.parallel import Progress
from napari_cpnr.io._planes import PlainPlanes, numbered

_PAGE = 2**16  # a multiple of every system's
_WORTH_DIRECT = 2**19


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
    for index, number in numbered(box, shape):
        content = np.ascontiguousarray(block[index], stored).view(np.uint8).ravel()
        place = offset + (number * height + box[-2].start) * width * np.dtype(stored).itemsize
        head = -place % _PAGE
        end = head + max(len(content) - head, 0) // _PAGE * _PAGE
        is_direct = end - head >= _WORTH_DIRECT and _direct(path, place + head, content[head:end])
        with path.open("r+b") as file:
            for start, stop in ((0, head), (end, None)) if is_direct else ((0, None),):
                file.seek(place + start)
                file.write(content[start:stop].data)


def _direct(path: Path, place: int, pages: Array) -> bool:
    """Past the system's cache, if it allows. Filling that can take a fifth of the processor."""
    room = np.empty(len(pages) + _PAGE, np.uint8)
    aligned = room[-room.ctypes.data % _PAGE :][: len(pages)]
    aligned[:] = pages
    with suppress(AttributeError, OSError):  # the plain way then says what is wrong, if anything
        file = os.open(path, os.O_WRONLY | os.O_DIRECT)
        try:
            return os.pwrite(file, aligned.data, place) == len(pages)
        finally:
            os.close(file)
    return False
