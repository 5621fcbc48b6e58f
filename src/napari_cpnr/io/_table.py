"""Small tables, as people type them and spreadsheets save them."""

import codecs
import csv
import re
import unicodedata
from dataclasses import dataclass
from io import StringIO
from itertools import zip_longest
from pathlib import Path

from napari_cpnr.core.errors import InputError
from napari_cpnr.io._failures import reading, shown, unreadable

MAX_BYTES = 2**24
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(\{0}\d{{3}})+"
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?")
_UNIT = re.compile(r"[(\[].*[)\]]|\S{0,4}|pixels?|counts|index")
_WIDE_DIGITS = str.maketrans("０１２３４５６７８９．－−", "0123456789.--")
_DELIMITERS = ("\t", ";", ",", "|", " ")


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """`rows` run from the first that holds numbers to the last. `header` is the row before."""

    path: Path
    header: list[str]
    rows: list[Row]
    decimal_mark: str | None

    def column(self, pattern: str) -> int | None:
        """The one column whose heading, in lower case and without its unit, matches."""
        names = [re.sub(r"\s*[(\[].*", "", name).lower().replace("_", " ") for name in self.header]
        found = [index for index, name in enumerate(names) if re.search(pattern, name)]
        if len(found) > 1:
            first, second = (self.header[index] for index in found[:2])
            raise unreadable(
                self.path, f"{first!r} and {second!r} could be the same column. Keep one"
            )
        return found[0] if found else None

    def numeric_columns(self) -> list[int]:
        width = max(len(row.cells) for row in self.rows)
        return [i for i in range(width) if any(_is_number(self.text(row, i)) for row in self.rows)]

    def text(self, row: Row, column: int | None) -> str:
        return row.cells[column] if column is not None and column < len(row.cells) else ""

    def number(self, row: Row, column: int) -> float:
        cell = self.text(row, column)
        text = _bare(cell)
        mark = _mark_in(text) or self.decimal_mark
        if _is_number(cell) and mark is None and "," in text:
            raise self.fault(
                row,
                f"{cell} is ambiguous. Type {text.replace(',', '')} or {text.replace(',', '.')}",
            )
        grouping = "." if mark == "," else ","
        whole = text.partition(mark or ".")[0]
        if not _is_number(cell) or (
            grouping in text and not re.fullmatch(_GROUPED.format(grouping), whole)
        ):
            raise self.fault(
                row, f"{shown(cell[:40])!r} is not a number" if cell else "a number is missing"
            )
        try:
            return float(text.replace(grouping, "").replace(",", "."))
        except ValueError:
            raise self.fault(row, f"{cell[:40]!r} is not a number") from None

    def check_width(self, row: Row) -> None:
        if self.header and any(row.cells[len(self.header) :]):
            raise self.fault(row, "there are more cells than headings. Is a comma a decimal mark?")

    def fault(self, row: Row, cause: str) -> InputError:
        return unreadable(self.path, f"in line {row.line}, {cause}")


def read_text(path: Path) -> str:
    with reading(path), path.open("rb") as file:
        raw = file.read(MAX_BYTES + 1)
    if len(raw) > MAX_BYTES:
        raise unreadable(
            path, f"it is over {MAX_BYTES // 2**20} MB, which is too large for a table"
        )
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise unreadable(path, "it is a workbook. Save it as CSV")
    with reading(path, "it is not text"):
        for mark, encoding in (
            (codecs.BOM_UTF32_LE, "utf-32"),
            (codecs.BOM_UTF16_LE, "utf-16"),
            (codecs.BOM_UTF16_BE, "utf-16"),
        ):
            if raw.startswith(mark):
                return raw.decode(encoding)
        if raw.count(0) > len(raw) / 4:
            return raw.decode(
                "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
            )
        try:
            return raw.decode("utf-8-sig")
        except UnicodeDecodeError:
            return raw.decode("cp1252", "replace")  # it can change a name, but no number


def read_table(path: Path, fewest_columns: int = 2) -> Table:
    text = unicodedata.normalize("NFC", read_text(path)).replace("\0", "").rstrip("\x1a")
    with reading(path, "it is not a table"):
        readings = [_rows(text, delimiter) for delimiter in _DELIMITERS]
    rows, width = max(readings, key=_tidiness), 2
    if fewest_columns == 1 and not _tidiness(rows)[0]:
        rows, width = max(readings, key=lambda each: _tidiness(each, 1)), 1
    elif fewest_columns == 1 and _has_decimal_commas(readings[0]):
        rows, width = readings[0], 1
    numeric = [i for i, row in enumerate(rows) if sum(map(_is_number, row.cells)) >= width]
    if not numeric:
        raise unreadable(
            path, f"it has no row with {'two numbers' if width > 1 else 'a plain number'} in it"
        )
    # A damaged first or last row is data, and must be reported, not passed over as a title.
    first, last = numeric[0], numeric[-1]
    while first and _looks_like_data(rows[first - 1]):
        first -= 1
    while last + 1 < len(rows) and (
        any(map(_is_number, rows[last + 1].cells))
        or (width == 1 and re.search(r"\w", rows[last + 1].cells[0]))
    ):
        last += 1
    header = _header(rows[:first], width)
    body = [row for row in rows[first : last + 1] if row.cells != header]
    for row in body:
        if row.cells[0].lower().rstrip(":") in ("total", "sum"):
            raise unreadable(path, f"line {row.line} is a total, not data. Delete it")
    marks = {_mark_in(_bare(cell)) for row in body for cell in row.cells if _is_number(cell)} - {
        None
    }
    return Table(path, header, body, marks.pop() if len(marks) == 1 else None)


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(_bare(cell)))


def _bare(cell: str) -> str:
    plain = cell.translate(_WIDE_DIGITS)
    return re.sub(r"(?<=\d)[\s'’](?=\d{3}(\D|$))", "", plain.removeprefix("'"))


def _mark_in(number: str) -> str | None:
    """The decimal mark, if this number alone shows it. 1,234 and 1.234 do not."""
    for mark, other in (".,", ",."):
        if number.count(other) > 1:
            return mark
        if mark in number and other not in number.rpartition(mark)[2]:
            is_grouped = re.fullmatch(_GROUPED.format(mark), number)
            if not is_grouped:
                return mark
    return None


def _has_decimal_commas(whole: list[Row]) -> bool:
    """In a lone column, which only a heading with no comma tells from two columns."""
    first = next((i for i, row in enumerate(whole) if _is_number(row.cells[0])), 0)
    return (
        first > 0
        and "," not in whole[first - 1].cells[0]
        and all(_is_number(row.cells[0]) and not any(row.cells[1:]) for row in whole[first:])
        # Whole parts that count the rows are more likely a column of their own.
        and [row.cells[0].partition(",")[0] for row in whole[first + 1 : first + 3]]
        not in (["1", "2"], ["2", "3"])
    )


def _looks_like_data(row: Row) -> bool:
    filled = [cell for cell in row.cells if cell]
    return _is_number(filled[0]) or (len(filled) > 1 and any(map(_is_number, filled)))


def _header(rows: list[Row], width: int) -> list[str]:
    """The last row of headings, with the units from a row below it."""
    found = [row.cells for row in rows if sum(map(bool, row.cells)) >= width]
    if len(found) > 1 and all(_UNIT.fullmatch(cell) for cell in found[-1]):
        pairs = zip_longest(found[-2], found[-1], fillvalue="")
        return [f"{name} ({unit})" if unit else name for name, unit in pairs]
    return found[-1] if found else []


def _rows(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    rows = (
        Row(reader.line_num, [cell.strip(" \t\xa0\u200b\ufeff") for cell in cells])
        for cells in reader
    )
    return [row for row in rows if any(row.cells) and not row.cells[0].startswith("# ")]


def _tidiness(rows: list[Row], width: int = 2) -> tuple[int, int]:
    """The right delimiter gives the most rows of numbers, and the fewest other cells in them."""
    counts = [
        (sum(_is_number(c) and c[-1] != "," for c in row.cells), sum(map(bool, row.cells)))
        for row in rows[:200]
    ]
    good = [(numbers, cells) for numbers, cells in counts if numbers >= width]
    return len(good), -sum(cells for _, cells in good)
