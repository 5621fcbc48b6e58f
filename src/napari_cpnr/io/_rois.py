"""ROIs in our own file, or in a table that the user typed."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.roi import Roi
from napari_cpnr.core.typed import typed_slices
from napari_cpnr.core.version import NAME_AND_VERSION
from napari_cpnr.io._atomic import save_all
from napari_cpnr.io._failures import reading, unreadable, unwritable
from napari_cpnr.io._files import PathLike, checked_path
from napari_cpnr.io._table import Row, Table, read_table, read_text

FORMAT, FORMAT_VERSION = "napari-cpnr ROIs", 1
MAX_ROIS = 1000
_NOT_PIXELS = re.compile(
    r"mm|%|\b([cnuµμ]?m|inch(es)?|microns?|\w*met(er|re)s?)\b|(?<=[(\[])in(?=[)\]])"
)
_SHAPES = {"rectangle": False, "box": False, "square": False, "ellipse": True, "circle": True}


def write_rois(path: PathLike, rois: Sequence[Roi]) -> None:
    """Save ROIs as JSON, completely or not at all."""
    target = checked_path(path)
    if target.suffix.lower() != ".json":
        raise unwritable(target, "ROIs are saved as .json")
    record = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "software": NAME_AND_VERSION,
        "rois": [asdict(roi) for roi in rois],
    }
    save_all({target: json.dumps(record, indent=1).encode()})


def read_rois(path: PathLike) -> list[Roi]:
    """ROIs from `write_rois`, or from a table with a row for each.

    A table has the columns top, left, bottom and right, or else row, column and radius. It may
    also have name, shape, slices and measure.
    """
    path = checked_path(path)
    text = read_text(path)
    rois = (
        _from_json(path, text) if text.lstrip().startswith("{") else _from_table(read_table(path))
    )
    if not 0 < len(rois) <= MAX_ROIS:
        raise unreadable(path, f"it must hold from 1 to {MAX_ROIS} ROIs, not {len(rois)}")
    return rois


def _from_json(path: Path, text: str) -> list[Roi]:
    with reading(path, "it is not one of our ROI files, or is damaged"):
        record = json.loads(text)
        if record["format"] != FORMAT:
            raise KeyError
        if record["format_version"] > FORMAT_VERSION:
            raise unreadable(path, "it is from a newer napari-cpnr. Upgrade to open it")
        try:
            return list(map(roi_of, record["rois"]))
        except InputError as error:
            raise unreadable(path, str(error).rstrip(".")) from None


def roi_of(record: Mapping[str, Any]) -> Roi:
    roi = Roi(**{each.name: record[each.name] for each in fields(Roi) if each.name in record})
    if not (isinstance(roi.name, str) and isinstance(roi.measure, str | None)):
        raise InputError("An ROI's name and measure must be text.")
    return roi


def _from_table(table: Table) -> list[Roi]:
    box = [table.column(f"^{name}$") for name in ("top", "bottom", "left", "right")]
    circle = [table.column(name) for name in ("^(row|y)$", "^(col|column|x)$", "^(r|radius)$")]
    columns = [column for column in (circle if None in box else box) if column is not None]
    if None in box and None in circle:
        raise unreadable(
            table.path,
            "it needs the headings top, left, bottom and right, or row, column and radius",
        )
    for column in columns:
        if unit := _NOT_PIXELS.search(table.header[column].lower()):
            raise unreadable(table.path, f"an ROI table must be in pixels, not in {unit[0]}")
    return [_roi(table, row, number, columns) for number, row in enumerate(table.rows, start=1)]


def _roi(table: Table, row: Row, number: int, columns: list[int]) -> Roi:
    table.check_width(row)
    name, shape, slices, measure = (
        table.text(row, table.column(pattern))
        for pattern in ("^(name|roi|label)$", "^(shape|type)$", "^slices?$", "^measure$")
    )
    numbers = [table.number(row, column) for column in columns]
    if len(numbers) == 3:
        *centre, radius = numbers
        numbers = [middle + 0.5 + sign * radius for middle in centre for sign in (-1, 1)]
    if shape and shape.lower() not in _SHAPES:
        raise table.fault(row, f"the shape must be rectangle or ellipse, not {shape!r}")
    try:
        return Roi.box(
            numbers[:2],
            numbers[2:],
            ellipse=_SHAPES.get(shape.lower(), len(columns) == 3),
            slices=typed_slices(slices, "slices"),
            name=name or f"ROI {number}",
            measure=measure.lower() or None,
        )
    except InputError as error:
        raise table.fault(row, str(error).rstrip(".")) from None
