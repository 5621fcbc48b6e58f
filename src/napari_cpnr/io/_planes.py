"""Reading part of a file's pixels, slice by slice."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import Box, BoxReader, box_shape
from napari_cpnr.io._failures import DAMAGED, quiet_libraries, reading, unreadable


class Unchanged:
    """A file that is read long after it was opened, and must still be what its header described."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with reading(path):
            self._stamp = stamp(path)

    @contextmanager
    def reading(self) -> Iterator[None]:
        with quiet_libraries, reading(self.path):
            if stamp(self.path) != self._stamp:
                raise unreadable(self.path, "it has changed since it was opened. Open it again")
            yield


def stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def numbered(box: Box, shape: tuple[int, ...]) -> Iterator[tuple[tuple[int, ...], int]]:
    """The index of each slice in `box`, and its number in the whole array."""
    for index in np.ndindex(box_shape(box)[:-2]):
        number = 0
        for at, span, size in zip(index, box, shape, strict=False):
            number = number * size + span.start + at
        yield index, number


class PlaneReader(BoxReader):
    def plane(self, number: int, rows: slice) -> Array:
        """Those rows of that slice, counting through all leading axes."""
        raise NotImplementedError

    def read(self, box: Box) -> Array:
        result = np.empty(box_shape(box), self.dtype)
        for index, number in numbered(box, self.shape):
            result[index] = self.plane(number, box[-2])[:, box[-1]]
        return result


class PlainPlanes(PlaneReader):
    """Uncompressed and in order, from `offset` on.

    A memory map would count towards our memory, and kill the process if its file were cut short.
    """

    def __init__(self, path: Path, offset: int, shape: tuple[int, ...], stored: Any) -> None:
        super().__init__(shape, stored)
        self._file, self._offset, self._stored = Unchanged(path), offset, np.dtype(stored)

    def plane(self, number: int, rows: slice) -> Array:
        height, width = self.shape[-2:]
        values = np.empty((rows.stop - rows.start, width), self._stored)
        with self._file.reading(), self._file.path.open("rb") as file:
            file.seek(self._offset + (number * height + rows.start) * width * values.itemsize)
            if file.readinto(values.view(np.uint8).data) != values.nbytes:
                raise unreadable(self._file.path, DAMAGED)
        return values


class JoinedPlanes(PlaneReader):
    """The slices of several readers, one after another, in any shape that holds them all."""

    def __init__(self, readers: Sequence[PlaneReader], shape: tuple[int, ...]) -> None:
        super().__init__(shape, readers[0].dtype)
        self._readers = readers
        self._firsts = np.cumsum([0, *(math.prod(each.shape[:-2]) for each in readers)])

    def plane(self, number: int, rows: slice) -> Array:
        place = int(np.searchsorted(self._firsts, number, "right")) - 1
        return self._readers[place].plane(number - int(self._firsts[place]), rows)
