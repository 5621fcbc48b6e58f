"""Reading OME-Zarr, versions 0.1 to 0.5, and bare Zarr arrays."""

import json
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import zarr
from zarr.storage import LocalStore

from napari_cpnr.core.checks import MAX_SLICE_PIXELS, Spacing, shape_text
from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import Box, BoxReader, lazy_array
from napari_cpnr.io._failures import DAMAGED, reading, shown, unreadable
from napari_cpnr.io._files import ZARR_HEADERS, is_zarr, listing
from napari_cpnr.io._numpy import NO_IMAGE
from napari_cpnr.io._planes import Unchanged
from napari_cpnr.io._record import SOFTWARE, parse_record
from napari_cpnr.io._series import check_layout
from napari_cpnr.io._stack import Part
from napari_cpnr.io._tiff_spacing import millimetres

_MAX_HEADER_BYTES = 2**24
_MAX_NESTING = 3
# Zarr lets a store name any codec, and one of them unpickles its chunks.
_PLAIN_CODECS = {
    *("bytes", "transpose", "sharding_indexed", "delta", "shuffle", "bitround", "quantize"),
    *("blosc", "zstd", "gzip", "zlib", "bz2", "lzma", "lz4", "fixedscaleoffset"),
    *("crc32c", "crc32", "adler32", "fletcher32"),
}


def zarr_parts(path: Path) -> list[Part]:
    """The full resolution of each image in the store."""
    parts = list(_parts(path, path, 0))
    if not parts:
        raise unreadable(path, NO_IMAGE)
    return parts


def smaller_levels(path: Path, shape: tuple[int, ...]) -> list[Any]:
    """The lower resolutions of a store's one image, which is of `shape`, as lazy arrays."""
    with reading(path):
        scales = _multiscale(_header(path)[1])
        levels = [_level(path, path, scales, each) for each in scales["datasets"]] if scales else []
    if not levels or levels[0].shape != shape or any(each.ndim != len(shape) for each in levels):
        return []
    return [lazy_array(level, thin=True) for level in levels[1:]]


def _parts(store: Path, folder: Path, nesting: int) -> Iterator[Part]:
    header, attributes = _header(folder)
    if scales := _multiscale(attributes):
        first = scales["datasets"][0]
        array = _level(store, folder, scales, first)
        spacing = _spacing(scales, first)[-array.ndim :]
        part = _part(store, folder, array, spacing if len(spacing) == array.ndim else None)
        yield _as_saved(part, attributes.get(SOFTWARE), array)
    elif "shape" in header:
        if len(header["shape"]) > 1:
            yield _part(store, folder, _Array(store, folder, 0), None)
    elif nesting < _MAX_NESTING:
        for child in filter(is_zarr, listing(folder)[0]):
            yield from _parts(store, child, nesting + 1)


def _part(store: Path, folder: Path, array: "_Array", spacing: Spacing | None) -> Part:
    missing, total = array.missing_chunks()
    note = (
        f"{missing:,} of the {total:,} chunks are not in the store, and read as its fill value. "
        "Unless those parts are blank, it is incomplete."
    )
    return Part(
        store,
        array.shape,
        array.dtype,
        partial(array.read, tuple(slice(0, size) for size in array.shape)),
        label="/".join(folder.relative_to(store).parts),
        spacing_mm=spacing,
        warnings=(note,) * bool(missing),
        reader=array,
    )


def _as_saved(part: Part, fields: Any, array: "_Array") -> Part:
    record = parse_record(json.dumps(fields), part.path)
    if record is None or record.shape != array.stored_shape:
        return part
    if part.warnings:  # we store every chunk, even a blank one
        raise unreadable(part.path, f"some of its chunks are missing, so {DAMAGED}")
    return replace(
        part, spacing_mm=record.spacing_mm, metadata=record.metadata, warnings=record.warnings
    )


def _json(file: Path) -> dict[str, Any]:
    if not file.is_file():
        return {}
    with file.open("rb") as stream:
        return dict(json.loads(stream.read(_MAX_HEADER_BYTES)))


def _header(folder: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """What describes an array or a group, and its attributes."""
    if header := _json(folder / "zarr.json"):
        return header, header.get("attributes", {})
    return _json(folder / ".zarray"), _json(folder / ".zattrs")


def _multiscale(attributes: Mapping[str, Any]) -> Any:
    return (attributes.get("ome", attributes).get("multiscales") or [None])[0]


def _level(store: Path, folder: Path, scales: Any, dataset: Any) -> "_Array":
    place = Path(os.path.normpath(folder / dataset["path"]))
    if not place.is_relative_to(store):
        raise unreadable(store, "its pixels are outside it")
    is_ours = SOFTWARE in _header(folder)[1]
    names = [
        axis if isinstance(axis, str) else axis["name"] for axis in scales.get("axes", "tczyx")
    ]
    if names[-1].lower() == "c":
        raise unreadable(store, "its last axis is channels, not columns. Save it as OME-Zarr 0.4")
    spare = 0 if is_ours else sum(name.lower() in ("t", "c") for name in names)
    return _Array(store, place, spare)


def _spacing(scales: Any, dataset: Any) -> Spacing:
    """A scale without a unit of length says nothing."""
    units = [
        axis.get("unit") if isinstance(axis, dict) else None for axis in scales.get("axes", ())
    ]
    changes = [
        each["scale"]
        for owner in (dataset, scales)
        for each in owner.get("coordinateTransformations", ())
        if each["type"] == "scale"
    ]
    return tuple(map(millimetres, np.prod(changes, axis=0), units)) if changes else ()


def _codecs(header: Mapping[str, Any]) -> Iterator[str]:
    for codec in [header.get("compressor"), *(header.get("filters") or ())]:
        if codec is not None:
            yield str(codec["id"])
    for codec in [*header.get("codecs", ()), *header.get("index_codecs", ())]:
        yield str(codec["name"]).removeprefix("numcodecs.")
        yield from _codecs(codec.get("configuration", {}))


class _WholeBloscChunks(LocalStore):
    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        chunk = await super().get(key, prototype, byte_range)
        if chunk is not None and byte_range is None and key[-1].isdigit():
            stated = int.from_bytes(chunk.as_numpy_array()[12:16].tobytes(), "little")
            if stated != len(chunk):
                raise unreadable(self.root / key, DAMAGED)
        return chunk


class _Array(BoxReader):
    """Of the first `spare` axes, those of size 1 are dropped, up to one that is longer."""

    def __init__(self, store: Path, folder: Path, spare: int) -> None:
        header = _header(folder)[0]
        if "shape" not in header:
            raise unreadable(store, DAMAGED)
        if unknown := sorted(set(_codecs(header)) - _PLAIN_CODECS):
            raise unreadable(
                store, f"its codec {shown(unknown[0])[:40]} is not supported. Save it with Blosc"
            )
        version: Literal[2, 3] = 3 if (folder / "zarr.json").is_file() else 2
        # With no checksum after it, Blosc reads past the end of a chunk that was cut short.
        last = (header.get("codecs") or [header.get("compressor") or {}])[-1]
        is_blosc = str(last.get("name", last.get("id"))).endswith("blosc")
        kind = _WholeBloscChunks if is_blosc else LocalStore
        array = zarr.open_array(kind(folder, read_only=True), zarr_format=version)
        check_layout(store, array.shape, array.dtype)
        if not 0 < math.prod(array.chunks) <= MAX_SLICE_PIXELS:
            raise unreadable(
                store,
                f"its chunks are {shape_text(array.chunks)} pixels, and the limits allow "
                f"{MAX_SLICE_PIXELS:,} in one. If that size is right, save it in smaller chunks",
            )
        self._dropped = 0
        while self._dropped < min(spare, array.ndim - 2) and array.shape[self._dropped] == 1:
            self._dropped += 1
        depth = array.chunks[-3] if array.ndim > 2 else 1
        super().__init__(array.shape[self._dropped :], array.dtype, depth)
        self.stored_shape = array.shape
        self._store, self._folder, self._array = store, folder, array
        self._header = Unchanged(folder / ("zarr.json" if version == 3 else ".zarray"))

    def read(self, box: Box) -> Array:
        with self._header.reading(), reading(self._store):
            return np.asarray(self._array[(0,) * self._dropped + box], self.dtype)

    def missing_chunks(self) -> tuple[int, int]:
        steps = self._array.shards or self._array.chunks
        total = math.prod(
            -(-size // step) for size, step in zip(self.stored_shape, steps, strict=True)
        )
        held = sum(
            name not in ZARR_HEADERS and name.lstrip("c.").replace(".", "").isdigit()
            for _, _, names in os.walk(self._folder, followlinks=False)
            for name in names
        )
        return max(total - held, 0), total
