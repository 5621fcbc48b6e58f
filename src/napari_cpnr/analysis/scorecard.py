"""A comparison's scores as findings."""

from collections.abc import Iterator, Mapping
from typing import Any

from napari_cpnr.analysis.finding import Finding, Series
from napari_cpnr.analysis.score_rows import rows_of
from napari_cpnr.compare import RestorationScores, Scorecard
from napari_cpnr.compare._method import GUIDED, ORIGINAL
from napari_cpnr.core.image import Image
from napari_cpnr.denoise._filters.catalogue import FILTERS
from napari_cpnr.denoise._filters.registry import plain_name

_VIEWS = {
    "nps": ("NPS", "NPS"),
    "ttf_low": ("TTF low", "TTF at low contrast"),
    "ttf_high": ("TTF high", "TTF at high contrast"),
    "pfr": ("PFR", "PFR"),
    "efficiency": ("Efficiency", "Efficiency"),
}


def insert_name(card: Scorecard, key: str) -> str:
    return card.settings["inserts"][int(key.rpartition("_")[2]) - 1]


def title_of(name: str) -> str:
    known = FILTERS.get(plain_name(name))
    return known.title if known else {ORIGINAL: "Original", GUIDED: "Guided CPNR"}.get(name, name)


def warnings_of(card: Scorecard | RestorationScores, image: Image) -> tuple[str, ...]:
    """A doubtful spacing or lossy pixels bear on the scores too."""
    return tuple(dict.fromkeys([*card.warnings, *image.warnings]))


def findings_of(card: Scorecard, image: Image) -> list[Finding]:
    """One for the original, which has all the warnings, then one for each method."""
    rows, findings, value_unit = rows_of(card), [], image.metadata.get("value_unit")
    for name, scores in card.items():
        outcome = card.comparison.get(name)
        settings: Mapping[str, Any] = {**card.settings, **(outcome.settings if outcome else {})}
        findings.append(
            Finding(
                measure="compare",
                image=title_of(name),
                roi=None,
                length_unit=card.length_unit,
                quantities=tuple(
                    row.quantity(scores.figures[row.key], card.length_unit)
                    for row in rows
                    if row.key in scores.figures
                ),
                series=tuple(_series(card, name, value_unit or "value")),
                settings=settings,
                warnings=warnings_of(card, image) if outcome is None else (),
                result=scores,
            )
        )
    return findings


def _series(card: Scorecard, name: str, value_unit: str) -> Iterator[Series]:
    nyquist = 0.5 / max(card.settings["pixel_mm"])
    for key, curve in card[name].curves.items():
        if key in _VIEWS:
            view, y_name = _VIEWS[key]
        else:
            view = y_name = f"TTF of {insert_name(card, key)}"
        yield Series.of(
            curve,
            view,
            y_name,
            f"{value_unit}² {card.length_unit}²" if key == "nps" else "",
            card.length_unit,
            x_range=(0, max(nyquist, curve.frequency_per_mm[-1] * (key == "pfr"))),
            is_from_zero=key != "efficiency",
        )
