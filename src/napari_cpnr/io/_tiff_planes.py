"""Reading a TIFF stack one page at a time."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import TiffFile, TiffPage

from napari_cpnr.core.image import Array
from napari_cpnr.io._failures import DAMAGED, unreadable
from napari_cpnr.io._planes import PlainPlanes, PlaneReader, Unchanged
from napari_cpnr.io._stack import grey


def tiff_planes(
    path: Path,
    tiff: Any,
    series: Sequence[Any],
    shape: tuple[int, ...],
    sample_axis: int | None,
    palette: Array | None,
) -> PlaneReader | None:
    """None unless the pixels are plain, or each page is one slice."""
    first = series[0]
    is_grey = sample_axis is None and palette is None
    if is_grey and len(series) == 1 and first.dataoffset is not None:
        return PlainPlanes(path, first.dataoffset, shape, first.dtype.newbyteorder(tiff.byteorder))
    offsets = [page.offset for each in series for page in each]
    if len(offsets) != math.prod(shape[:-2]) or not all(offsets):
        return None
    dtype = first.dtype if palette is None else palette.dtype
    return _Pages(path, offsets, shape, dtype, palette)


class _Pages(PlaneReader):
    def __init__(
        self,
        path: Path,
        offsets: Sequence[int],
        shape: tuple[int, ...],
        dtype: Any,
        palette: Array | None,
    ) -> None:
        super().__init__(shape, dtype)
        self._file, self._offsets, self._palette = Unchanged(path), offsets, palette

    def plane(self, number: int, rows: slice) -> Array:
        path = self._file.path
        # Going straight to the page spares a walk through all those before it.
        with self._file.reading(), TiffFile(path, is_ome=False, is_scanimage=False) as tiff:
            tiff.filehandle.seek(self._offsets[number])
            page = TiffPage(tiff, number)
            if (page.imagelength, page.imagewidth) != self.shape[-2:] or page.samplesperpixel > 4:
                raise unreadable(path, DAMAGED)
            values = page.asarray(maxworkers=1)
            if "S" in page.axes:
                values = grey(np.moveaxis(values, page.axes.index("S"), -1), path)
            elif self._palette is not None:
                values = grey(self._palette[values], path)
            if values.dtype.name != self.dtype.name:
                raise unreadable(path, DAMAGED)
            return values.reshape(self.shape[-2:])[rows]
