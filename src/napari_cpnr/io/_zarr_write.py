"""Writing OME-Zarr 0.5, with our own record beside its metadata."""

import json
from functools import partial
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec

from napari_cpnr.core.blocks import store
from napari_cpnr.core.cluster import check_shared
from napari_cpnr.core.image import Array, Image
from napari_cpnr.core.lazy import Box, as_lazy
from napari_cpnr.core.parallel import Progress
from napari_cpnr.io._record import SOFTWARE, record_text

_TILE = 1024


def write_zarr(path: Path, image: Image, progress: Progress) -> None:
    data = as_lazy(image.data)
    dtype = np.dtype(np.uint8) if data.dtype.kind == "b" else data.dtype.newbyteorder("=")
    axes = _axes(image)
    group = zarr.create_group(zarr.storage.LocalStore(path), zarr_format=3)
    group.create_array(
        "0",
        shape=data.shape,
        dtype=dtype,
        chunks=(*(1,) * (data.ndim - 2), *(min(size, _TILE) for size in data.shape[-2:])),
        # Without the checksum, a damaged chunk can decode to other values.
        compressors=[BloscCodec(cname="lz4", shuffle="shuffle"), Crc32cCodec()],
        fill_value=0,
        dimension_names=[axis["name"] for axis in axes],
    )
    check_shared(path)
    # Two blocks that shared a tile would each overwrite the other's part of it.
    data = data.rechunk({axis: _in_whole_tiles(data.chunks[axis]) for axis in (-2, -1)})
    store(data, partial(_put, path / "0", dtype), progress, from_workers=True)
    steps = [step or 1.0 for step in image.spacing_mm or (None,) * data.ndim]
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": steps}]}
    # Last, so that a store that was never finished is no image to any reader.
    group.update_attributes(
        {
            "ome": {"version": "0.5", "multiscales": [{"axes": axes, "datasets": [level]}]},
            SOFTWARE: json.loads(record_text(image)),
        }
    )


def _put(folder: Path, dtype: np.dtype[Any], box: Box, block: Array) -> None:
    """Opening the array each time stops a task that outlives its job from making it anew."""
    array = zarr.open_array(zarr.storage.LocalStore(folder, read_only=True), zarr_format=3)
    place = zarr.storage.StorePath(zarr.storage.LocalStore(folder))
    # With every chunk stored, a reader can tell a lost one from a blank one.
    metadata: Any = array.metadata
    writable = zarr.AsyncArray(metadata, place, {"write_empty_chunks": True})
    zarr.Array(writable)[box] = block.astype(dtype, copy=False)


def _in_whole_tiles(sizes: tuple[int, ...]) -> tuple[int, ...]:
    ends = {0, sum(sizes), *(end // _TILE * _TILE for end in accumulate(sizes[:-1]))}
    return tuple(stop - start for start, stop in pairwise(sorted(ends)))


def _axes(image: Image) -> list[dict[str, str]]:
    ndim = image.data.ndim
    kinds = [("t", "time"), *[("c", "channel")] * (ndim == 5), *((name, "space") for name in "zyx")]
    return [
        {"name": name, "type": kind} | ({"unit": "millimeter"} if step and kind == "space" else {})
        for (name, kind), step in zip(
            kinds[-ndim:], image.spacing_mm or (None,) * ndim, strict=True
        )
    ]
