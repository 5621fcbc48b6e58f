"""A function of blocks as a lazy array, each block with the overlap that the function needs."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, pairwise, product
from typing import Any
from uuid import uuid4

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import (
    BLOCK_PIXELS,
    Box,
    BoxReader,
    Chunks,
    as_lazy,
    box_shape,
    lazy_array,
    pieces,
    reader_of,
    shifted,
    slab_chunks,
)

Reach = Sequence[int | None]
"""How far a function looks along each of the last axes. None is the whole axis."""
WHOLE_SLICES: Reach = (None, None)

BlockFunction = Callable[..., Array]
"""From a block of each array, and the `origin` of those in the whole, to a block of that shape."""

_LEAST_DEPTH, _DEPTH_PER_REACH = 8, 6
_BAND_ROWS = 256


def mapped(
    function: BlockFunction,
    arrays: Sequence[Any],
    reach: Reach = WHOLE_SLICES,
    dtype: Any = np.float32,
    grid: Chunks | None = None,
) -> Any:
    """`function` must be right wherever a pixel has its reach, or the array's end, in the block.

    With a `grid`, blocks less their overlap are made of its whole cells, and `function` is also
    given that `core`. The chunks of `arrays` play no part, so they cannot change the result.
    """
    arrays = [as_lazy(array) for array in arrays]
    shape = arrays[0].shape
    job = _Mapped(function, shape, dtype, (*(0,) * len(shape), *reach)[-len(shape) :], grid)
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


def by_slices(function: Callable[..., Array], *arrays: Any, dtype: Any = np.float32) -> Any:
    """For a function of whole slices that need not know which they are."""
    return mapped(partial(_anywhere, function), arrays, dtype=dtype)


def _anywhere(function: Callable[..., Array], *blocks: Array, origin: tuple[int, ...]) -> Array:
    return function(*blocks)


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
        more = {} if self._grid is None else {"core": core}
        made = self._function(*blocks, origin=origin, **more)
        return np.ascontiguousarray(made[shifted(wanted, origin)])

    def chunks(self, *, thin: bool = False) -> Chunks:
        if self.ndim < 3 or self.reach[-3] == 0:
            return slab_chunks(self.shape, 1 if thin else self.depth)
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
