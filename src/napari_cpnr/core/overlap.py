"""A function of blocks as a lazy array, each block with the overlap that the function needs."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import accumulate, pairwise, product
from typing import Any
from uuid import uuid4

import numpy as np

from napari_cpnr.core.cluster import is_in_task
from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import (
    BLOCK_PIXELS,
    Box,
    BoxReader,
    Chunks,
    as_lazy,
    box_shape,
    is_lazy,
    lazy_array,
    pieces,
    reader_of,
    shifted,
    slab_chunks,
)
from napari_cpnr.core.parallel import thread_count

Reach = Sequence[int | None]
"""How far a function looks along each of the last axes. None is the whole axis."""
WHOLE_SLICES: Reach = (None, None)

BlockFunction = Callable[..., Array]
"""From a block of each array, their `origin` in the whole, and `threads`, to one of that shape."""

_LEAST_DEPTH, _DEPTH_PER_REACH = 8, 4
_BAND_ROWS = 256

_under_way: list[int] = []  # the threads that are working on a block


def mapped(
    function: BlockFunction,
    arrays: Sequence[Any],
    reach: Reach = WHOLE_SLICES,
    dtype: Any = np.float32,
    grid: Chunks | None = None,
    threads: int | None = None,
    takes_core: bool = False,
) -> Any:
    """`function` must be right wherever a pixel has its reach, or the array's end, in the block.

    If it `takes_core`, it is also given the block less its overlap: all that is kept. With a
    `grid`, that is made of whole cells. The chunks of `arrays` cannot change the result.
    """
    arrays = [as_lazy(array) for array in arrays]
    shape = arrays[0].shape
    shared = partial(_on_its_share, function, threads and thread_count(threads))
    job = _Mapped(shared, shape, dtype, (*(0,) * len(shape), *reach)[-len(shape) :], grid)
    job.takes_core = takes_core
    readers = [reader for array in arrays if (reader := reader_of(array)) is not None]
    if len(readers) == len(arrays):
        job.readers, job.depth = readers, max(reader.depth for reader in readers)
        return lazy_array(job)

    import dask.array

    chunks = job.chunks()
    depth = {
        axis: (margin or 0) * (len(sizes) > 1)
        for axis, (margin, sizes) in enumerate(zip(job.reach, chunks, strict=True))
    }
    wide = [array.rechunk(chunks) for array in arrays]
    if any(depth.values()):
        wide = [
            dask.array.overlap.overlap(each, depth, "none", allow_rechunk=False) for each in wide
        ]
    return dask.array.map_blocks(
        partial(_of_blocks, job, [[0, *accumulate(sizes)] for sizes in chunks]),
        *wide,
        name=f"cpnr-{uuid4().hex}",
        chunks=chunks,
        meta=np.empty((0,) * len(shape), dtype),
    )


def by_slices(function: Callable[..., Array], *arrays: Any, threads: int | None = None) -> Any:
    """For ``function(*blocks, threads)`` of whole slices, which need not know which they are."""
    return mapped(partial(_anywhere, function), arrays, threads=threads)


def by_pixels(function: Callable[..., Array], *arrays: Any) -> Any:
    """For ``function(*blocks)`` that takes each pixel by itself. It runs at once unless lazy."""
    if not any(map(is_lazy, arrays)):
        return function(*arrays)
    return mapped(partial(_plainly, function), arrays, reach=())


def _anywhere(function: Callable[..., Array], *blocks: Array, threads: int, **_: Any) -> Array:
    return function(*blocks, threads=threads)


def _plainly(function: Callable[..., Array], *blocks: Array, **_: Any) -> Array:
    return function(*blocks)


@contextmanager
def share_of_threads(most: int | None) -> Iterator[int]:
    """A block alone, as for the slice in view, has all the cores. Many blocks divide them."""
    _under_way.append(mine := threading.get_ident())
    try:
        yield 1 if is_in_task() else max(thread_count(most) // len(set(_under_way.copy())), 1)
    finally:
        _under_way.remove(mine)


def _on_its_share(function: BlockFunction, most: int | None, *blocks: Array, **place: Any) -> Array:
    with share_of_threads(most) as threads:
        return function(*blocks, **place, threads=threads)


def _of_blocks(
    job: "_Mapped", ends: list[list[int]], *blocks: Array, block_id: Any = None
) -> Array:
    core = tuple(slice(*axis[at : at + 2]) for axis, at in zip(ends, block_id, strict=True))
    return job.result([np.asarray(block) for block in blocks], core, core)


class _Mapped(BoxReader):
    def __init__(
        self,
        function: BlockFunction,
        shape: tuple[int, ...],
        dtype: Any,
        reach: Reach,
        grid: Chunks | None,
    ) -> None:
        super().__init__(shape, dtype)
        self.readers: list[BoxReader] = []
        self.takes_core = False
        self.reach, self._function, self._grid = reach, function, grid

    def read(self, box: Box) -> Array:
        """In parts, as a narrow box through many slices needs far more than it holds."""
        parts = list(product(*map(_cut, box, self.chunks())))
        if len(parts) == 1:
            return self._part(box)
        result = np.empty(box_shape(box), self.dtype)
        for each in parts:
            result[shifted(each, [span.start for span in box])] = self._part(each)
        return result

    def _part(self, box: Box) -> Array:
        core = box if self._grid is None else tuple(map(_in_whole_cells, box, self._grid))
        return self.result([reader.read(self._widened(core)) for reader in self.readers], core, box)

    def result(self, blocks: Sequence[Array], core: Box, wanted: Box) -> Array:
        origin = tuple(span.start for span in self._widened(core))
        more = {"core": core} if self.takes_core else {}
        made = self._function(*blocks, origin=origin, **more)
        return np.ascontiguousarray(made[shifted(wanted, origin)])

    def chunks(self, *, thin: bool = False) -> Chunks:
        is_by_slice = self.ndim < 3 or self.reach[-3] == 0 or (thin and self._grid is None)
        sizes = slab_chunks(self.shape, 1 if thin else self.depth) if is_by_slice else self._slabs()
        wholes = zip(sizes, self.reach, strict=True)
        return tuple((sum(each),) if margin is None else each for each, margin in wholes)

    def _slabs(self) -> Chunks:
        (slices, rows, columns), (deep, tall) = self.shape[-3:], self.reach[-3:-1]
        depth = slices if deep is None else max(_DEPTH_PER_REACH * deep, _LEAST_DEPTH)
        # Rows stay whole, as files store them. A slab that is too large is cut into bands.
        fitting = BLOCK_PIXELS // (min(depth + 2 * (deep or 0), slices) * columns)
        height = max(fitting // _BAND_ROWS, 1) * _BAND_ROWS
        steps = (*(1,) * (self.ndim - 3), depth, rows if tall is None else height, columns)
        cells = self._grid or [pieces(*each) for each in zip(self.shape, steps, strict=True)]
        return tuple(map(_joined, cells, steps, self.reach))

    def _widened(self, core: Box) -> Box:
        return tuple(
            slice(0, size)
            if margin is None
            else slice(max(span.start - margin, 0), min(span.stop + margin, size))
            for span, margin, size in zip(core, self.reach, self.shape, strict=True)
        )


def _joined(cells: Sequence[int], most: int, reach: int | None) -> tuple[int, ...]:
    """Runs of cells, none thinner than the overlap that its neighbours take from it."""
    least, runs = math.inf if reach is None else reach, [cells[0]]
    for cell in cells[1:]:
        if runs[-1] < least or runs[-1] + cell <= most:
            runs[-1] += cell
        else:
            runs.append(cell)
    return (*runs[:-2], sum(runs[-2:])) if runs[-1] < least else tuple(runs)


def _cut(span: slice, sizes: Sequence[int]) -> list[slice]:
    within = [end for end in accumulate(sizes) if span.start < end < span.stop]
    return [slice(*pair) for pair in pairwise([span.start, *within, span.stop])]


def _in_whole_cells(span: slice, cells: Sequence[int]) -> slice:
    ends = [0, *accumulate(cells)]
    start = max(end for end in ends if end <= span.start)
    return slice(start, min(end for end in ends if end >= span.stop))
