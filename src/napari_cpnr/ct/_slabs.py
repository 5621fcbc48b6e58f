"""A volume as a lazy array, each slab of which reads only the detector rows that it needs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import Box, BoxReader, Chunks, box_shape, lazy_array, pieces
from napari_cpnr.core.overlap import share_of_threads
from napari_cpnr.ct._plan import Plan
from napari_cpnr.ct._views import LazyViews

# Deep, as slabs share rows: each filters those that the cone spreads it over.
SLAB_VOXELS, LEAST_DEPTH = 2**26, 16

Finish = Callable[[Array, Plan], None]
"""Changes a slab in place."""


def in_slabs(
    plan: Plan, views: LazyViews, threads: int | None, finish: Finish | None = None
) -> Any:
    return lazy_array(_Slabs(plan, views, threads, finish))


class _Slabs(BoxReader):
    def __init__(
        self, plan: Plan, views: LazyViews, threads: int | None, finish: Finish | None
    ) -> None:
        slices, rows, columns = plan.grid.shape
        depth = max(SLAB_VOXELS // (rows * columns), LEAST_DEPTH)
        super().__init__(plan.grid.shape, np.float32, min(depth, slices))
        self._plan, self._views, self._threads, self._finish = plan, views, threads, finish

    def chunks(self, *, thin: bool = False) -> Chunks:
        return tuple(map(pieces, self.shape, (1 if thin else self.depth, *self.shape[1:])))

    def read(self, box: Box) -> Array:
        result, first = np.empty(box_shape(box), np.float32), box[0].start
        for start in range(first, box[0].stop, self.depth):
            stop = min(start + self.depth, box[0].stop)
            slab = self._slab(self._plan.slab(start, stop))[:, box[1], box[2]]
            if slab.shape == result.shape:
                return np.ascontiguousarray(slab)
            result[start - first : stop - first] = slab
        return result

    def _slab(self, plan: Plan) -> Array:
        with share_of_threads(self._threads) as threads:
            slab = plan.run(self._views.band(plan.source_rows), threads, None)
        if self._finish is not None:
            self._finish(slab, plan)
        return slab
