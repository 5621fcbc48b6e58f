"""Reading TIFF.

tifffile makes the best of a damaged file, with fewer pages or with zeros for what is missing,
so completeness is checked here first.
"""

import math
import re
import struct
from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, TiffFile

from napari_cpnr.core.image import Array
from napari_cpnr.io._caveats import LOSSY
from napari_cpnr.io._failures import COLOUR, DAMAGED, unreadable
from napari_cpnr.io._record import parse_record
from napari_cpnr.io._series import allocate, check_layout
from napari_cpnr.io._stack import Part, grey
from napari_cpnr.io._tiff_planes import tiff_planes
from napari_cpnr.io._tiff_spacing import tiff_spacing
from napari_cpnr.io._tiff_write import RECORD_TAG

_GREY = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE)
_LOSSY = (COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.JPEG_LOSSY, COMPRESSION.JPEG_2000_LOSSY)


def tiff_parts(path: Path) -> list[Part]:
    with _open(path) as tiff:
        if not _pages_end_properly(tiff):
            raise unreadable(path, DAMAGED)
        first = tiff.pages.first
        check_layout(path, first.shape, first.dtype)
        if not _holds_what_it_claims(tiff):
            raise unreadable(path, DAMAGED)
        record = parse_record(first.tags.valueof(RECORD_TAG), path)

        # Pages that were appended one at a time each count as a series of their own.
        groups: dict[object, list[int]] = defaultdict(list)
        for index, series in enumerate(tiff.series):
            if index and series.keyframe.is_reduced:
                continue
            check_layout(path, series.shape, series.dtype)
            if not _is_complete(tiff, series):
                raise unreadable(path, DAMAGED)
            is_page = series.axes in ("YX", "YXS") and not tiff.is_ome
            key = (series.shape, series.dtype, series.keyframe.photometric)
            groups[key if is_page else index].append(index)
        parts = [_part(path, tiff, indices) for indices in groups.values()]
        if _described_size(first) > sum(series.size for series in tiff.series):
            note = "The file holds fewer pixels than its description says: slices may be missing."
            parts = [replace(part, warnings=(*part.warnings, note)) for part in parts]

    if len(parts) > 1:
        return [replace(part, label=f"part {number}") for number, part in enumerate(parts, 1)]
    (part,) = parts
    if record is None or math.prod(record.shape) != math.prod(part.shape):
        return parts
    if record.shape[-2:] != part.shape[-2:]:
        return parts
    return [
        replace(
            part,
            shape=record.shape,
            spacing_mm=record.spacing_mm,
            metadata=record.metadata,
            warnings=record.warnings,
        )
    ]


def _open(path: Path) -> Any:
    """An OME file may name companion files. Each file is read for its own pages alone."""
    with TiffFile(path) as tiff:
        names_others = tiff.is_ome and not _is_self_contained(tiff.ome_metadata or "")
    return TiffFile(path, is_ome=False) if names_others else TiffFile(path)


def _is_self_contained(ome_xml: str) -> bool:
    root = ElementTree.fromstring(ome_xml)
    return all(uuid.text == root.get("UUID") for uuid in root.iterfind(".//{*}UUID"))


def _pages_end_properly(tiff: Any) -> bool:
    """Whether the chain of pages reaches its end mark, without leaving the file or looping."""
    layout, file = tiff.tiff, tiff.filehandle
    offset, seen = tiff.pages.first.offset, set()
    while offset:
        if offset in seen or offset >= file.size:
            return False
        seen.add(offset)
        file.seek(offset)
        (tags,) = struct.unpack(layout.tagnoformat, file.read(layout.tagnosize))
        file.seek(offset + layout.tagnosize + tags * layout.tagsize)
        (offset,) = struct.unpack(layout.offsetformat, file.read(layout.offsetsize))
    return True


def _holds_what_it_claims(tiff: Any) -> bool:
    if not tiff.is_imagej:
        return True
    claimed = int(tiff.imagej_metadata.get("images", 1))
    first = tiff.pages.first
    # Past 4 GB, ImageJ describes only the first page and lets the rest follow it.
    follows_on = first.is_final and (
        first.dataoffsets[0] + claimed * first.nbytes <= tiff.filehandle.size
    )
    return claimed <= len(tiff.pages) or (len(tiff.pages) == 1 and follows_on)


def _described_size(page: Any) -> int:
    """What tifffile meant to write. An editor may since have cropped the image and kept this."""
    shape = re.search(r'"shape": \[([\d, ]+)\]', page.shaped_description or "")
    return math.prod(map(int, re.findall(r"\d+", shape[1]))) if shape else 0


def _is_complete(tiff: Any, series: Any) -> bool:
    key, size = series.keyframe, tiff.filehandle.size
    plain_bytes = key.size * key.bitspersample // 8 if key.compression == COMPRESSION.NONE else 1
    if series.dataoffset is not None:
        return bool(
            sum(key.databytecounts) >= plain_bytes and series.dataoffset + series.nbytes <= size
        )
    segments = math.prod(key.chunked)
    return all(
        page is not None
        and len(page.dataoffsets) >= segments
        and sum(page.databytecounts) >= plain_bytes
        and all(
            start > 0 and count > 0 and start + count <= size
            for start, count in zip(page.dataoffsets, page.databytecounts, strict=True)
        )
        for page in series
    )


def _part(path: Path, tiff: Any, indices: list[int]) -> Part:
    series = tiff.series[indices[0]]
    page = series.keyframe
    shape, axes, dtype = tuple(series.shape), series.axes, series.dtype
    notes = [LOSSY] if page.compression in _LOSSY else []

    sample_axis = axes.index("S") if "S" in axes else None
    if sample_axis is not None:
        is_planar = sample_axis < len(axes) - 1
        # Unless told otherwise, tifffile marks a stack of three or four slices as colour planes.
        if is_planar and (page.photometric in _GREY or (tiff.is_shaped and dtype != np.uint8)):
            sample_axis = None
            notes.append("The colour planes of the file were read as slices.")
        else:
            shape, axes = shape[:sample_axis] + shape[sample_axis + 1 :], axes.replace("S", "")
    if page.photometric not in (*_GREY, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE, PHOTOMETRIC.YCBCR):
        raise unreadable(path, COLOUR)
    if len(indices) > 1:
        shape, axes = (len(indices), *shape), "I" + axes

    palette = None
    if page.photometric == PHOTOMETRIC.PALETTE and not tiff.is_imagej:  # ImageJ's is for display
        palette = _palette(page.colormap)
        dtype = palette.dtype
    spacing, spacing_notes = tiff_spacing(tiff, page, axes, indices[0])
    return Part(
        path,
        shape,
        np.dtype(dtype),
        partial(_load, path, indices, sample_axis, palette),
        spacing_mm=spacing,
        metadata={"inverted": page.photometric == PHOTOMETRIC.MINISWHITE},
        warnings=(*notes, *spacing_notes),
        reader=tiff_planes(
            path, tiff, [tiff.series[i] for i in indices], shape, sample_axis, palette
        ),
    )


def _palette(colormap: Array) -> Array:
    """One RGB row per index, in 8 bits where the file has merely widened those to 16."""
    table = colormap.T
    for widening in (257, 256, 1):
        if not (table % widening).any() and table.max() // widening < 256:
            return (table // widening).astype(np.uint8)
    return table


def _load(path: Path, indices: list[int], sample_axis: int | None, palette: Array | None) -> Array:
    with _open(path) as tiff:

        def values(index: int) -> Array:
            array = tiff.series[index].asarray()
            if sample_axis is not None:
                return grey(np.moveaxis(array, sample_axis, -1), path)
            return array if palette is None else grey(palette[array], path)

        first = values(indices[0])
        if len(indices) == 1:
            return first
        stack = allocate(path, (len(indices), *first.shape), first.dtype)
        for slot, index in enumerate(indices):
            stack[slot] = values(index)
        return stack
