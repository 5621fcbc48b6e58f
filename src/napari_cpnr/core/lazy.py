"""Arrays whose pixels are read or computed on demand. dask is imported only once there is one."""

import math
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any
from uuid import uuid4
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

Box = tuple[slice, ...]
"""A span, with its start and stop, on every axis."""
Chunks = tuple[tuple[int, ...], ...]

LARGE_PIXELS = 2**28
"""Above this, the widgets and the commands keep an image lazy."""
BLOCK_PIXELS = 2**25
_MOST_BLOCKS = 2**15
_SAMPLED_SLICES, _SAMPLED_PIXELS = 8, 2**24

_readers: "WeakValueDictionary[str, BoxReader]" = WeakValueDictionary()


class BoxReader:
    """Gives any box of an array, on any thread or machine.

    A task that reads its own box, overlap included, waits for no other and holds nothing for
    them. That is what bounds the memory of a whole job.
    """

    def __init__(self, shape: tuple[int, ...], dtype: Any, depth: int = 1) -> None:
        """`depth` slices are stored together, and so cost no more to read than one."""
        self.shape = tuple(int(size) for size in shape)
        self.dtype: np.dtype[Any] = np.dtype(dtype).newbyteorder("=")
        self.ndim, self.depth = len(shape), depth

    def read(self, box: Box) -> NDArray[Any]:
        raise NotImplementedError

    def chunks(self, *, thin: bool = False) -> Chunks:
        """Those that are quickest for all of the array, or if `thin`, for one slice."""
        return slab_chunks(self.shape, 1 if thin else self.depth)

    def __getitem__(self, box: Box) -> NDArray[Any]:
        spans = zip(box, self.shape, strict=True)
        box = tuple(slice(*span.indices(size)[:2]) for span, size in spans)
        return self.read(box) if min(box_shape(box)) else np.empty(box_shape(box), self.dtype)


class _Indexed(BoxReader):
    def __init__(self, array: Any) -> None:
        native: Sequence[int] = getattr(array, "chunksize", getattr(array, "chunks", None)) or ()
        super().__init__(array.shape, array.dtype, native[-3] if len(native) > 2 else 1)
        self._array = array

    def read(self, box: Box) -> NDArray[Any]:
        return np.asarray(self._array[box], self.dtype)


class _Stacked(BoxReader):
    def __init__(self, readers: Sequence[BoxReader]) -> None:
        dtype = np.result_type(*(reader.dtype for reader in readers))
        super().__init__((len(readers), *readers[0].shape), dtype, readers[0].depth)
        self._readers = readers

    def read(self, box: Box) -> NDArray[Any]:
        return np.stack([each.read(box[1:]) for each in self._readers[box[0]]], dtype=self.dtype)


class _Remembering(BoxReader):
    def __init__(self, reader: BoxReader, boxes: Sequence[Box]) -> None:
        super().__init__(reader.shape, reader.dtype, reader.depth)
        self._reader, self._known = reader, [(box, reader[box]) for box in boxes]

    def chunks(self, *, thin: bool = False) -> Chunks:
        return slab_chunks(self.shape) if thin else self._reader.chunks()

    def read(self, box: Box) -> NDArray[Any]:
        known = next((values for place, values in self._known if place == box), None)
        return self._reader.read(box) if known is None else known.copy()


def is_lazy(data: Any) -> bool:
    return isinstance(data, getattr(sys.modules.get("dask.array.core"), "Array", ()))


def is_large(shape: tuple[int, ...]) -> bool:
    return math.prod(int(size) for size in shape) > LARGE_PIXELS


def lazy_array(reader: BoxReader, *, thin: bool = False) -> Any:
    import dask.array

    name, like = f"cpnr-{uuid4().hex}", np.empty((0,) * reader.ndim, reader.dtype)
    _readers[name] = reader
    return dask.array.from_array(reader, reader.chunks(thin=thin), name, fancy=False, meta=like)


def as_lazy(data: Any) -> Any:
    """Of anything that can be sliced, such as a Zarr array or a memory map."""
    return data if is_lazy(data) else lazy_array(_Indexed(data))


def as_readable(data: Any) -> Any:
    """As `as_lazy`, but what is made from it can give one slice without the rest of its chunk."""
    return data if reader_of(data) else lazy_array(_Indexed(data))


def stacked(arrays: Sequence[Any]) -> Any:
    import dask.array

    arrays = [as_lazy(array) for array in arrays]
    readers = [reader for array in arrays if (reader := reader_of(array)) is not None]
    return (
        lazy_array(_Stacked(readers)) if len(readers) == len(arrays) else dask.array.stack(arrays)
    )


def for_viewing(data: Any, indices: Sequence[tuple[int, ...]]) -> Any:
    """In chunks of one slice, with those at `indices` computed now."""
    whole = tuple(slice(0, size) for size in data.shape[-2:])
    boxes = [(*(slice(at, at + 1) for at in index), *whole) for index in dict.fromkeys(indices)]
    return lazy_array(_Remembering(reader_for(data), boxes), thin=True)


def reader_of(data: Any) -> BoxReader | None:
    """If `data` is just as `lazy_array` made it."""
    return _readers.get(data.name) if is_lazy(data) else None


def reader_for(data: Any) -> BoxReader:
    return reader_of(data) or _Indexed(data)


def rechunked(data: Any, *, thin: bool) -> Any:
    """For showing one slice at a time if `thin`, and else for computing them all."""
    reader = reader_of(data)
    return data if reader is None else lazy_array(reader, thin=thin)


def read_box(data: Any, box: Box) -> NDArray[Any]:
    """``data[box]``. dask's own slicing would read each chunk that it touches in full."""
    reader = reader_of(data)
    box = box + (slice(None),) * (len(data.shape) - len(box))
    return np.asarray(data[box]) if reader is None else reader[box]


def read_slice(data: Any, index: tuple[int, ...]) -> NDArray[Any]:
    return read_box(data, tuple(slice(at, at + 1) for at in index)).reshape(data.shape[-2:])


def from_slices(
    data: Any, takers: Mapping[tuple[int, ...], Callable[[NDArray[Any]], Any]]
) -> list[Any]:
    """What each function makes of the slice at its index. No chunk is computed twice."""
    if not is_lazy(data) or reader_of(data):
        return [take(read_slice(data, index)) for index, take in takers.items()]
    from dask.base import compute
    from dask.delayed import delayed

    return list(compute(*(delayed(take)(data[index]) for index, take in takers.items())))


def some_slices(data: Any) -> NDArray[Any]:
    """A stack of a few slices, from the middles of equal parts of `data`."""
    count, fitting = math.prod(data.shape[:-2]), _SAMPLED_PIXELS // math.prod(data.shape[-2:])
    taken = max(min(count, fitting, _SAMPLED_SLICES), 1)
    numbers = [(2 * part + 1) * count // (2 * taken) for part in range(taken)]
    return np.stack(from_slices(data, {slice_index(n, data.shape): np.asarray for n in numbers}))


def slice_index(number: int, shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index(number, shape[:-2]))) if shape[:-2] else ()


def slab_chunks(shape: tuple[int, ...], depth: int = 1) -> Chunks:
    """Whole slices, up to `depth` at a time. More if there would be too many blocks."""
    depth = max(depth, math.ceil(math.prod(shape[:-2]) / _MOST_BLOCKS))
    while depth > 1 and depth * math.prod(shape[-2:]) > BLOCK_PIXELS:
        depth = math.ceil(depth / 2)
    steps = (*(1,) * len(shape), depth, *shape[-2:])[-len(shape) :]
    return tuple(map(pieces, shape, steps))


def pieces(size: int, step: int) -> tuple[int, ...]:
    return (step,) * (size // step) + (size % step,) * bool(size % step)


def shifted(box: Box, origin: Sequence[int]) -> Box:
    """`box` within a block that starts at `origin`."""
    return tuple(slice(s.start - at, s.stop - at) for s, at in zip(box, origin, strict=True))


def box_shape(box: Box) -> tuple[int, ...]:
    return tuple(max(span.stop - span.start, 0) for span in box)
