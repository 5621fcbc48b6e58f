"""Findings as lines of text, CSV and JSON."""

import csv
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from io import StringIO
from typing import Any

import numpy as np

from napari_cpnr.analysis.finding import Finding, Quantity
from napari_cpnr.core.version import NAME_AND_VERSION

FORMAT_VERSION = 1
_COLUMNS = (
    *("measure", "image", "roi", "quantity", "value", "low_95", "high_95", "unit"),
    *("x_name", "x", "x_unit", "warnings", "software", "format_version", "settings"),
)
FIGURE_COLUMNS = tuple(name for name in _COLUMNS if not name.startswith("x"))
_STARTS_A_FORMULA = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def value_text(quantity: Quantity) -> str:
    return "not reached" if math.isnan(quantity.value) else _number(quantity.value, quantity)


def interval_text(quantity: Quantity) -> str:
    if quantity.interval is None or math.isnan(quantity.value):
        return ""
    low, high = (
        "beyond the curve" if math.isnan(end) else _number(end, quantity)
        for end in quantity.interval
    )
    return f"{low} to {high}"


def quantity_text(quantity: Quantity) -> str:
    unit, interval = quantity.unit * (not math.isnan(quantity.value)), interval_text(quantity)
    return (
        f"{quantity.name} = {value_text(quantity)} {unit}".strip()
        + f" (95%: {interval})" * bool(interval)
    )


def label_among(finding: Finding, findings: Sequence[Finding]) -> str:
    """Only what tells it from the others."""
    image = finding.image * (len({each.image for each in findings}) > 1)
    roi = finding.roi_name * (len({each.roi_name for each in findings}) > 1)
    slices = finding.slices * (len({each.slices for each in findings}) > 1)
    return finding.part or ", ".join(filter(None, (image, roi, slices)))


def headline(finding: Finding, apart: str = "; ") -> str:
    return apart.join(quantity_text(each) for each in finding.quantities if each.is_headline)


def as_json(findings: Sequence[Finding]) -> str:
    record = {
        "format": "napari-cpnr results",
        "format_version": FORMAT_VERSION,
        "software": NAME_AND_VERSION,
        "results": [_fields(finding) for finding in findings],
    }
    return json.dumps(plain(record), allow_nan=False)


def as_csv(findings: Sequence[Finding]) -> str:
    """A row for each figure and then for each point of a curve. Figures carry the settings."""
    kinds = (figure_rows, _curve_rows)
    return csv_text(_COLUMNS, (row for rows in kinds for each in findings for row in rows(each)))


def csv_text(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    text = StringIO()
    writer = csv.DictWriter(text, columns)
    writer.writeheader()
    writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)
    return text.getvalue()


def plain(value: Any) -> Any:
    """In JSON's own types. NaN and infinity become null."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return np.where(np.isfinite(value), value, np.array(None)).tolist()
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)


def _number(number: float, quantity: Quantity) -> str:
    """To the decimal place that the quantity's interval supports, or else to four digits."""
    size = abs(quantity.value)
    if isinstance(number, int) or not 1e-4 <= size < 1e7:
        return str(number) if isinstance(number, int) else f"{number:.4g}"
    width = quantity.interval[1] - quantity.interval[0] if quantity.interval else math.nan
    step = max(width / 5, size * 1e-4) if width >= 0 else size * 1e-3
    return f"{number:.{max(-math.floor(math.log10(step)), 0)}f}"


def _fields(finding: Finding) -> dict[str, Any]:
    def with_interval(value: Any, low: Any, high: Any, unit: str) -> dict[str, Any]:
        return {"value": value, "low_95": low, "high_95": high, "unit": unit}

    surface = finding.map
    return {
        "measure": finding.measure,
        "image": finding.image,
        "roi": finding.roi_name or None,
        "figures": {
            each.name: with_interval(each.value, each.low, each.high, each.unit)
            for each in finding.quantities
        },
        "curves": {
            _curve_name(each): {
                **{"x_name": each.x_name.lower(), "x_unit": each.x_unit, "x": each.x},
                **with_interval(each.y, each.low, each.high, each.y_unit),
            }
            for each in finding.series
        },
        "map": surface
        and {
            **{"name": surface.name, "axes": surface.axes, "axis_unit": surface.axis_unit},
            **with_interval(surface.values, surface.low, surface.high, surface.unit),
        },
        "settings": finding.settings,
        "warnings": finding.warnings,
    }


def _curve_name(series: Any) -> str:
    words = [series.y_name, series.view.lower() * (series.view != series.y_name), series.part]
    return " ".join(filter(None, words))


def _names(finding: Finding) -> dict[str, Any]:
    return {"measure": finding.measure, "image": finding.image, "roi": finding.roi_name}


def figure_rows(finding: Finding) -> Iterator[dict[str, Any]]:
    shared = {
        **_names(finding),
        "warnings": " ".join(finding.warnings),
        "software": NAME_AND_VERSION,
        "format_version": FORMAT_VERSION,
        "settings": json.dumps(plain(finding.settings)),
    }
    for each in finding.quantities or (Quantity("map", math.nan),):
        yield {
            "quantity": each.name,
            "value": each.value,
            "low_95": each.low,
            "high_95": each.high,
            "unit": each.unit,
            **shared,
        }


def _curve_rows(finding: Finding) -> Iterator[dict[str, Any]]:
    for each in finding.series:
        names = {
            **_names(finding),
            "quantity": _curve_name(each),
            "unit": each.y_unit,
            "x_name": each.x_name.lower(),
            "x_unit": each.x_unit,
        }
        columns = {"x": each.x, "value": each.y, "low_95": each.low, "high_95": each.high}
        for i in range(len(each.x)):
            yield names | {key: column[i] for key, column in columns.items() if column is not None}


def _cell(value: Any) -> str:
    if isinstance(value, str):
        text = printable(value)
        return f"'{text}" if text.lstrip().startswith(_STARTS_A_FORMULA) else text
    return "" if value is None or math.isnan(value) else f"{value:.8g}"
