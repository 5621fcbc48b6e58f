"""Lazy arrays that note which of their slices are read."""

import dask.array
import numpy as np

from napari_cpnr.core.lazy import BoxReader, lazy_array


class Watched(BoxReader):
    def __init__(self, values):
        super().__init__(values.shape, values.dtype)
        self.values, self.seen = values, np.zeros(values.shape, int)

    def read(self, box):
        self.seen[box] += 1
        return self.values[box].copy()

    def slices_read(self):
        """Since this was last asked."""
        found = np.flatnonzero(self.seen.any(axis=(-2, -1))).tolist()
        self.seen[:] = 0
        return found

    def as_from_a_file(self):
        return lazy_array(self)

    def as_from_dask(self):
        like = np.empty((0,) * self.ndim, self.dtype)
        return dask.array.from_array(self, (1, -1, -1), name=False, fancy=False, meta=like)
