"""The angles of a folder's views: from a list beside them, or from their names."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path

import numpy as np

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.typed import typed_number
from napari_cpnr.io._failures import unreadable
from napari_cpnr.io._table import read_table, read_text

_LIST = re.compile(r"(.*[^a-z])?(angles?|theta)([^a-z].*)?\.(txt|csv)")
# A dash after a letter or a digit parts two words. Only after another separator is it a sign.
_NUMBER = re.compile(r"(?:(?<![^\W_])-)?\d+(?:\.\d+)?")
_HEADING = re.compile(r'[\s,;"]*(#|[(\[]?([^\W\d]|°))')
_SEPARATOR = re.compile(r"[,;\t|]")
_ANGLE = re.compile(r"angle|theta")
_UNIT = re.compile(r"(in )?[(\[]?(°|deg(rees?)?|rad(s|ians?)?)[)\]]?")
_AMBIGUOUS = "it may be two columns or decimal commas. Give one, with points"


def angles_beside(files: Sequence[Path], views: int) -> tuple[float, ...] | None:
    """From a file of one number a line, or with a column of angles, in the order of the views."""
    lists = [path for path in files if _LIST.fullmatch(path.name.lower())]
    if not lists:
        return None
    if len(lists) > 1:
        raise unreadable(lists[0].parent, "it holds more than one list of angles. Keep one")
    return angles_in_file(lists[0], views)


def angles_in_file(path: Path, views: int) -> tuple[float, ...]:
    lines = [
        (number, text)
        for number, line in enumerate(read_text(path).splitlines(), start=1)
        if (text := line.rstrip().rstrip(",;").strip(' "').removesuffix("°"))
    ]
    first = next((i for i, (_, text) in enumerate(lines) if not _HEADING.match(text)), len(lines))
    headings, rows = [text.lower() for _, text in lines[:first]], lines[first:]
    names = _column_names(headings) if rows and _SEPARATOR.search(rows[0][1]) else []
    if names:
        angles, heading = _in_column(path, rows, names)
    else:
        angles, heading = _in_lines(path, rows), " ".join(headings)
    if len(angles) != views or not all(map(math.isfinite, angles)):
        place = f", from line {rows[0][0]} on" if rows else ""
        raise unreadable(
            path, f"it must hold a finite angle for each of {views} views, not {len(angles)}{place}"
        )
    is_radians = re.search(r"\brad(s|ians?)?\b", heading.replace("_", " "))
    return tuple(map(math.degrees, angles)) if is_radians else tuple(angles)


def _column_names(headings: Sequence[str]) -> list[str]:
    """With any units from the row below. There are none in "angle, deg", which is one name."""
    cells = [[name.strip(' "') for name in _SEPARATOR.split(line)] for line in headings[-2:]]
    for index, names in reversed(list(enumerate(cells))):
        is_table = sum(not _UNIT.fullmatch(name) for name in names) > 1
        if is_table and any(map(_ANGLE.search, names)):
            return [" ".join(parts) for parts in zip_longest(*cells[index:], fillvalue="")]
    return []


def _in_column(
    path: Path, rows: Sequence[tuple[int, str]], names: Sequence[str]
) -> tuple[list[float], str]:
    column, *others = (index for index, name in enumerate(names) if _ANGLE.search(name))
    if others:
        raise unreadable(path, "two columns could be the angles. Keep one")
    if column == 0 and all(re.fullmatch(r"-?\d+(,\d+)?", text) for _, text in rows):
        raise unreadable(path, _AMBIGUOUS)
    table = replace(read_table(path, fewest_columns=1), header=list(names))
    for row in table.rows:
        table.check_width(row)
    return [table.number(row, column) for row in table.rows], names[column]


def _in_lines(path: Path, rows: Sequence[tuple[int, str]]) -> list[float]:
    angles = []
    for number, text in rows:
        try:
            # No angle runs to thousands, so a comma is always a decimal mark.
            angles.append(typed_number(text.replace(",", "."), "An angle"))
        except InputError:
            problem = f"line {number} must hold one angle, or else head their column 'angle'"
            raise unreadable(path, problem) from None
    if (
        len(rows) > 1
        and all(re.match(r"\d+,", text) for _, text in rows)
        and (np.diff(np.floor(angles)) == 1).all()
    ):
        raise unreadable(path, _AMBIGUOUS)
    return angles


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
