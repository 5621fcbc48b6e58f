"""Writing TIFF, calibrated for ImageJ and with our own record beside that."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_cpnr.core.image import Array, Image
from napari_cpnr.core.lazy import is_lazy
from napari_cpnr.core.parallel import Progress
from napari_cpnr.core.version import NAME_AND_VERSION
from napari_cpnr.io._record import json_text, record_text
from napari_cpnr.io._streaming import store_plain
from napari_cpnr.io._window import valid_window

RECORD_TAG = 65000
"""A private tag. Editors drop it on saving, so it cannot outlive the pixels it describes."""

_CLASSIC_TIFF_BYTES = 2**32 - 2**25
_PAGE_HEADER_BYTES = 256


def write_tiff(path: Path, image: Image, progress: Progress) -> None:
    data = image.data
    dtype = np.dtype(np.uint8) if data.dtype.kind == "b" else data.dtype.newbyteorder("<")
    count = math.prod(data.shape[:-2])

    def pages() -> Iterator[Array]:
        for done, index in enumerate(np.ndindex(data.shape[:-2])):
            progress(done / count)
            yield np.ascontiguousarray(data[index], dtype)

    tags: list[Any] = [(RECORD_TAG, "s", 0, record_text(image), True)]
    if settings := image.metadata.get("settings"):
        tags += tifffile.imagej_metadata_tag({"Info": json_text(settings)}, "<")
    resolution = _pixels_per_mm(image)
    # The description is made here because tifffile's ImageJ mode refuses most types.
    room = tifffile.imwrite(
        path,
        None if is_lazy(data) else pages(),
        shape=(count, *data.shape[-2:]),
        dtype=dtype,
        byteorder="<",
        bigtiff=data.nbytes + count * _PAGE_HEADER_BYTES > _CLASSIC_TIFF_BYTES,
        photometric="minisblack",
        planarconfig=None,
        description=_imagej_description(image, is_calibrated=resolution is not None),
        metadata=None,
        resolution=resolution,
        resolutionunit="NONE",
        software=NAME_AND_VERSION,
        extratags=tags,
        returnoffset=is_lazy(data),
    )
    if is_lazy(data):
        assert room is not None
        store_plain(data, path, room[0], dtype, progress)


def _pixels_per_mm(image: Image) -> tuple[float, float] | None:
    row, column = (image.spacing_mm or (None, None))[-2:]
    if row and column and all(1e-9 < step < 1e9 for step in (row, column)):  # a 32-bit fraction
        return 1 / column, 1 / row
    return None


def _imagej_description(image: Image, *, is_calibrated: bool) -> str:
    *leading, rows, columns = image.data.shape
    fields: dict[str, Any] = {}
    if is_calibrated:
        fields["unit"] = "mm"
        if leading and image.spacing_mm and image.spacing_mm[-3]:
            fields["spacing"] = image.spacing_mm[-3]
    if window := valid_window(image.metadata.get("window")):
        fields["min"], fields["max"] = window
    shape = (math.prod(leading[:-1]), math.prod(leading[-1:]), rows, columns)
    return tifffile.imagej_description(shape, axes="TZYX", **fields)
