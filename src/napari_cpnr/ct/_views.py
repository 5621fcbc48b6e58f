"""A scan's views as (view, v, u), whether they are in memory or are read on demand."""

from collections.abc import Callable
from typing import Any

import numpy as np

from napari_cpnr.core.checks import checked_image, checked_lazy, shape_text
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import Box, BoxReader, is_lazy, lazy_array, reader_for
from napari_cpnr.ct._detector import turned
from napari_cpnr.ct._geometry import Geometry

_SAMPLED_VIEWS, _SAMPLED_ROWS = 24, 256


class LazyViews:
    """Indexed by views, and then by a slice of rows, it reads those into memory."""

    def __init__(self, reader: BoxReader, rows: slice = slice(None)) -> None:
        self._reader, self._rows = reader, range(reader.shape[1])[rows]
        self.shape = (reader.shape[0], len(self._rows), reader.shape[2])

    def band(self, rows: slice) -> "LazyViews":
        return LazyViews(self._reader, rows)

    def as_dask(self) -> Any:
        return lazy_array(self._reader)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Array:
        views, chosen = key if isinstance(key, tuple) else (key, slice(None))
        rows = self._rows[slice(chosen.start, chosen.stop, chosen.step)]
        if isinstance(views, slice):
            return self._reader[views, slice(rows.start, rows.stop), slice(None)][:, :: rows.step]
        images = [self[view : view + 1, chosen][0].copy() for view in np.ravel(views).tolist()]
        return np.stack(images) if np.ndim(views) else images[0]


Stack = Array | LazyViews


def as_stack(data: Any, geometry: Geometry, name: str) -> Stack:
    """A 2-D array is the sinogram of a single row. That is never lazy."""
    array = checked_lazy(data, name)
    if array.ndim > 3:
        raise InputError(f"{name} must be (view, row, column), not {shape_text(array.shape)}.")
    views = len(geometry.angles_deg)
    if len(array) != views:
        hint = " Views must be the first axis." if views in array.shape else ""
        raise InputError(
            f"There are {views} angles for {len(array)} views, as the projections are "
            f"{shape_text(array.shape)}. Give one angle for each view.{hint}"
        )
    if is_lazy(array) and array.ndim == 3 and min(array.shape[1:]) > 1:
        reader = reader_for(array)
        return LazyViews(_Turned(reader) if geometry.axis == "horizontal" else reader)
    array = checked_image(array, name)
    return array[:, None, :] if array.ndim == 2 else turned(array, geometry)


def sampled(count: int) -> Array:
    return np.unique(np.linspace(0, count - 1, _SAMPLED_VIEWS).astype(int))


def sample_of(stack: Stack, rows: slice) -> Array:
    """Those rows of all views; or if the views are lazy, some of them in some views."""
    if not isinstance(stack, LazyViews):
        return stack[:, rows]
    step = (rows.stop - rows.start) // _SAMPLED_ROWS + 1
    return stack[sampled(len(stack)), rows.start : rows.stop : step]


def made_views(function: Callable[[slice, slice], Array], shape: tuple[int, ...]) -> LazyViews:
    """From `function` of some views and some rows."""
    return LazyViews(_Made(function, shape))


class _Made(BoxReader):
    def __init__(self, function: Callable[[slice, slice], Array], shape: tuple[int, ...]) -> None:
        super().__init__(shape, np.float32)
        self._function = function

    def read(self, box: Box) -> Array:
        return self._function(box[0], box[1])[..., box[2]]


class _Turned(BoxReader):
    def __init__(self, stored: BoxReader) -> None:
        views, rows, columns = stored.shape
        super().__init__((views, columns, rows), stored.dtype, stored.depth)
        self._stored = stored

    def read(self, box: Box) -> Array:
        views, v, u = box
        rows = slice(self.shape[2] - u.stop, self.shape[2] - u.start)
        return np.rot90(self._stored.read((views, rows, v)), -1, (-2, -1))
