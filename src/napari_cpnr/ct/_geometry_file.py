"""A geometry as a small JSON file."""

import json
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from napari_cpnr.core.checks import checked_integer, checked_number
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.version import NAME_AND_VERSION
from napari_cpnr.ct._geometry import MAX_VIEWS, Geometry, checked_geometry
from napari_cpnr.io._atomic import save_all
from napari_cpnr.io._failures import reading, unreadable, unwritable
from napari_cpnr.io._files import PathLike, checked_path, checked_paths
from napari_cpnr.io._table import read_text

FORMAT, FORMAT_VERSION = "napari-cpnr geometry", 1
_HEADER = {"format": FORMAT, "format_version": FORMAT_VERSION, "software": NAME_AND_VERSION}
_EVEN_DEG = 1e-9


def write_geometry(path: PathLike, geometry: Geometry) -> None:
    """Save a geometry as JSON, completely or not at all."""
    target = checked_path(path)
    if target.suffix.lower() != ".json":
        raise unwritable(target, "a geometry is saved as .json")
    record = {**_HEADER, **geometry_record(checked_geometry(geometry))}
    lines = [f" {json.dumps(name)}: {json.dumps(value)}" for name, value in record.items()]
    save_all({target: ("{\n" + ",\n".join(lines) + "\n}\n").encode()})


def read_geometry(path: PathLike) -> Geometry:
    """The geometry in a file from `write_geometry`, or in one typed like it."""
    (source,) = checked_paths(checked_path(path))
    text = read_text(source)
    with reading(source, "it is not one of our geometry files, or is damaged"):
        try:
            record = json.loads(text)
        except json.JSONDecodeError as error:
            raise unreadable(source, f"it is not valid JSON at line {error.lineno}") from None
        is_ours = isinstance(record, dict) and record.get("format") == FORMAT
        if not is_ours or not isinstance(record.get("format_version"), int | float):
            start = f'"format": "{FORMAT}", "format_version": {FORMAT_VERSION}'
            raise unreadable(source, f"it is not one of our geometry files, which hold {start}")
        if record["format_version"] > FORMAT_VERSION:
            raise unreadable(source, "it is from a newer napari-cpnr. Upgrade to open it")
        try:
            return _geometry({name: record[name] for name in record if name not in _HEADER})
        except InputError as error:
            raise unreadable(source, str(error).rstrip(".")) from None


def geometry_record(geometry: Geometry) -> dict[str, Any]:
    """Its fields, ready for JSON. Evenly spaced angles take three numbers."""
    angles = geometry.angles_deg
    record = {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in asdict(geometry).items()
    }
    if np.abs(np.linspace(angles[0], angles[-1], len(angles)) - angles).max() < _EVEN_DEG:
        record["angles_deg"] = {"first": angles[0], "last": angles[-1], "views": len(angles)}
    return record


def _geometry(record: dict[str, Any]) -> Geometry:
    names = [field.name for field in fields(Geometry)]
    # A misspelt field that was passed over would leave its default in force.
    if unknown := [name for name in record if name not in names]:
        raise InputError(f"{unknown[0][:40]!r} is not one of its fields: {', '.join(names)}")
    if missing := [name for name in ("pixel_mm", "angles_deg") if name not in record]:
        raise InputError(f"it has no {missing[0]}")
    if isinstance(angles := record["angles_deg"], dict):
        if set(angles) != {"first", "last", "views"}:
            raise InputError("angles_deg must be a list, or hold first, last and views")
        views = angles["views"]
        if isinstance(views, float) and views.is_integer():  # some programs write 380.0
            views = int(views)
        record["angles_deg"] = np.linspace(
            checked_number(angles["first"], "The first angle"),
            checked_number(angles["last"], "The last angle"),
            checked_integer(views, "views", 1, MAX_VIEWS),
        )
    return Geometry(**record)
