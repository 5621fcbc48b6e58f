"""The JSON block that our TIFF, Zarr and DICOM files carry."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import Any

import numpy as np

from napari_cpnr.core.checks import Spacing, checked_number, checked_spacing
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Image
from napari_cpnr.io._caveats import lasting
from napari_cpnr.io._failures import shown, unreadable
from napari_cpnr.io._window import valid_window

FORMAT_VERSION = 1
SOFTWARE = "napari-cpnr"


@dataclass(frozen=True)
class Record:
    shape: tuple[int, ...]
    spacing_mm: Spacing
    metadata: Mapping[str, Any]
    warnings: tuple[str, ...]
    padding_code: int | None
    nan_code: int | None


def padding_of(image: Image) -> float | None:
    value = image.metadata.get("padding_value")
    if value is None or (isinstance(value, float | np.floating) and math.isnan(value)):
        return None
    return checked_number(value, "padding_value")


def record_text(image: Image, **extra: Any) -> str:
    """Only these fields are saved, so no name, path or DICOM header can slip out."""
    metadata = image.metadata
    unit, settings = metadata.get("value_unit"), metadata.get("settings")
    if not isinstance(settings, Mapping | None):
        raise InputError(f"The settings must be a dictionary, not {type(settings).__name__}.")
    fields = {
        "software": SOFTWARE,
        "format_version": FORMAT_VERSION,
        "shape": image.data.shape,
        "spacing_mm": image.spacing_mm or (None,) * image.data.ndim,
        "window": valid_window(metadata.get("window")),
        "inverted": bool(metadata.get("inverted")),
        "nonlinear": metadata.get("nonlinear") and str(metadata["nonlinear"]),
        "value_unit": None if unit is None else str(unit),
        "padding_value": padding_of(image),
        "settings": settings,
        "warnings": lasting(image.warnings),
        **extra,
    }
    return json_text(fields)


def json_text(value: Any) -> str:
    try:
        return json.dumps(value, default=_plain)
    except (TypeError, ValueError, RecursionError) as error:
        raise InputError(f"The settings cannot be saved as JSON: {error}.") from error


def _plain(value: Any) -> Any:
    if isinstance(value, np.floating):
        return float(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, slice):
        return [value.start, value.stop]
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, os.PathLike):
        return Path(value).name
    raise TypeError(f"they hold a {type(value).__name__}")


def parse_record(text: Any, path: Path) -> Record | None:
    """The record in `text`, or None if `text` is someone else's."""
    if not isinstance(text, str) or f'"{SOFTWARE}"' not in text:
        return None
    try:
        fields = json.loads(text)
        version = int(fields["format_version"])
        if version <= FORMAT_VERSION:
            return _record(fields)
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        raise unreadable(path, "its record of spacing and settings is damaged") from None
    raise unreadable(
        path,
        f"it has format version {version}, newer than the {FORMAT_VERSION} known here. "
        f"Update {SOFTWARE}",
    )


def _record(fields: Mapping[str, Any]) -> Record:
    def optional(key: str, kind: type) -> Any:
        return None if fields.get(key) is None else kind(fields[key])

    shape = tuple(int(size) for size in fields["shape"])
    if len(shape) < 2 or min(shape) < 1:
        raise ValueError("not the shape of an image")
    return Record(
        shape=shape,
        spacing_mm=checked_spacing(fields.get("spacing_mm"), len(shape)) or (None,) * len(shape),
        metadata={
            "window": valid_window(fields.get("window")),
            "inverted": bool(fields.get("inverted")),
            "nonlinear": fields.get("nonlinear") and shown(str(fields["nonlinear"])),
            "value_unit": optional("value_unit", str),
            "padding_value": optional("padding_value", float),
            "settings": optional("settings", dict),
        },
        warnings=tuple(str(text) for text in fields.get("warnings", ())),
        padding_code=optional("padding_code", int),
        nan_code=optional("nan_code", int),
    )
