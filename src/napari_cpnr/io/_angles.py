"""The angles of a folder's views: from a list beside them, or from their names."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.typed import typed_number
from napari_cpnr.io._failures import unreadable
from napari_cpnr.io._table import read_text

_LIST = re.compile(r"(.*[^a-z])?(angles?|theta)([^a-z].*)?\.(txt|csv)")
# A dash after a letter or a digit parts two words. Only after another separator is it a sign.
_NUMBER = re.compile(r"(?:(?<![^\W_])-)?\d+(?:\.\d+)?")


def angles_beside(files: Sequence[Path], views: int) -> tuple[float, ...] | None:
    """From a file with one number on each line, in the order of the views, under any heading."""
    lists = [path for path in files if _LIST.fullmatch(path.name.lower())]
    if not lists:
        return None
    if len(lists) > 1:
        raise unreadable(lists[0].parent, "it holds more than one list of angles. Keep one")
    return angles_in_file(lists[0], views)


def angles_in_file(path: Path, views: int) -> tuple[float, ...]:
    angles: list[float] = []
    heading, texts = "", []
    for number, line in enumerate(read_text(path).splitlines(), start=1):
        if not (text := line.strip().strip('"').removesuffix("°")):
            continue
        if not angles and re.match(r"#|[^\W\d]", text):
            heading += text.lower()
            continue
        texts.append(text)
        try:
            # No angle runs to thousands, so a comma is always a decimal mark.
            angles.append(typed_number(text.replace(",", "."), "An angle"))
        except InputError:
            raise unreadable(path, f"line {number} must hold one angle and nothing else") from None
    if (
        len(texts) > 1
        and all(re.match(r"\d+,", text) for text in texts)
        and (np.diff(np.floor(angles)) == 1).all()
    ):
        raise unreadable(path, "it may be two columns or decimal commas. Give one, with points")
    if len(angles) != views or not all(map(math.isfinite, angles)):
        raise unreadable(
            path, f"it must hold a finite angle for each of {views} views, not {len(angles)}"
        )
    return (
        tuple(map(math.degrees, angles))
        if re.search(r"\brad", heading.replace("_", " "))
        else tuple(angles)
    )


def angles_in_names(paths: Sequence[Path]) -> tuple[float, ...] | None:
    """The one number in the names that spans a scan's arc, and is not just a count of the files."""
    numbers = [_NUMBER.findall(path.stem) for path in paths]
    if len(set(map(len, numbers))) > 1:
        return None
    fields = [
        field
        for field in np.array(numbers, float).T
        if 170 <= np.ptp(field) <= 370 and np.abs(field).max() <= 720
        if "deg" in paths[0].stem.lower() or not _is_count(field)
    ]
    return tuple(fields[0].tolist()) if len(fields) == 1 else None


def _is_count(field: np.ndarray) -> bool:
    return bool((field % 1 == 0).all() and np.median(np.diff(np.sort(field))) <= 1)
