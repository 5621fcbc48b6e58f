"""An object's positions during an exposure, from a table."""

import re
from collections.abc import Mapping

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.io._failures import shown, unreadable
from napari_cpnr.io._files import PathLike, checked_path
from napari_cpnr.io._table import Table, read_table

_ROLES = {
    "time": r"t|time|times",
    "position": r"positions?|pos|displacement|distance|offset",
    "x": r"x|column|col|horizontal",
    "y": r"y|row|vertical",
    "count": r"#|n|no|nr|id|index|number|frame|sample",
}
_MM_IN = {"mm": 1.0, "µm": 1e-3, "μm": 1e-3, "um": 1e-3, "cm": 10.0, "m": 1000.0}
_SECONDS_IN = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "µs": 1e-6, "μs": 1e-6, "us": 1e-6}
_ADVICE = (
    "Head the columns 'position (mm)', or 'x (mm)' and 'y (mm)', and 'time (s)' if you have it"
)


def read_positions(path: PathLike) -> tuple[Array, Array | None]:
    """The positions in mm and any times in s, for ``restore.Motion.table``.

    A column headed "position" gives distances, and so does a lone column with no heading.
    Columns "x" and "y" give (row, column) pairs. A heading may name its unit, as in "x (µm)".
    """
    table = read_table(checked_path(path), fewest_columns=1)
    for row in table.rows:
        table.check_width(row)
    columns = _columns(table)

    def values(role: str, units: Mapping[str, float]) -> Array:
        column, unit = columns[role]
        if unit and unit not in units:
            problem = f"{shown(table.header[column])!r} must be in {' or '.join(list(units)[:2])}"
            raise unreadable(table.path, problem)
        return np.array([table.number(row, column) for row in table.rows]) * units.get(unit, 1.0)

    places = [role for role in ("position", "y", "x") if role in columns]
    if places not in (["position"], ["x"], ["y"], ["y", "x"]):
        raise unreadable(table.path, f"it is not clear which columns to use. {_ADVICE}")
    if len(table.rows) < 2:
        raise unreadable(table.path, "a motion takes two or more rows")
    positions = [values(role, _MM_IN) for role in places]
    if places == ["y"]:
        positions.append(np.zeros(len(table.rows)))
    times = values("time", _SECONDS_IN) if "time" in columns else None
    if times is not None and (is_late := np.diff(times) <= 0).any():
        raise table.fault(table.rows[int(np.argmax(is_late)) + 1], "the time does not rise")
    return positions[0] if len(positions) == 1 else np.column_stack(positions), times


def _columns(table: Table) -> dict[str, tuple[int, str]]:
    """Each role's column and unit. A column of unknown numbers could be the time, so is refused."""
    numeric = table.numeric_columns()
    if not table.header:
        if len(numeric) > 1:
            raise unreadable(table.path, f"its columns have no headings. {_ADVICE}")
        return {"position": (numeric[0], "")}
    columns: dict[str, tuple[int, str]] = {}
    for column, heading in enumerate(table.header):
        role, unit = _meaning(heading)
        if role is None and ((column in numeric and (heading or column)) or unit in _MM_IN):
            raise unreadable(table.path, f"it is not clear what {shown(heading)!r} is. {_ADVICE}")
        if role in columns:
            raise unreadable(table.path, f"two columns could be the {role}. Keep one")
        if role not in (None, "count"):
            columns[role] = (column, unit)
    return columns


def _meaning(heading: str) -> tuple[str | None, str]:
    """All words but those of the role are its unit, so that none is passed over."""
    words = [w for w in dict.fromkeys(re.findall(r"#|[^\W_]+", heading.lower())) if w != "in"]
    named = [r for r, pattern in _ROLES.items() if any(re.fullmatch(pattern, w) for w in words)]
    if len(named) == 2 and "position" in named and {"x", "y"} & set(named):  # as in "x position"
        named.remove("position")
    unit = " ".join(w for w in words if not any(re.fullmatch(p, w) for p in _ROLES.values()))
    return named[0] if len(named) == 1 else None, unit
