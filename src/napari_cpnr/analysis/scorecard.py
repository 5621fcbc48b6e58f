"""A scorecard's rows, declared once, and its scores as findings."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from napari_cpnr.analysis.finding import Finding, Quantity, Series, per
from napari_cpnr.compare import RestorationScores, Score, Scorecard
from napari_cpnr.compare._method import ORIGINAL
from napari_cpnr.core.image import Image
from napari_cpnr.denoise._catalogue import FILTERS
from napari_cpnr.denoise._registry import plain_name

FREQUENCY = "frequency"
HIGHER, LOWER, NEAR_ZERO = "higher", "lower", "nearer 0"


@dataclass(frozen=True)
class Row:
    """`better` is None where no value is best."""

    key: str
    name: str
    unit: str
    better: str | None
    meaning: str

    def quantity(self, score: Score, length_unit: str) -> Quantity:
        factor = 100 if self.unit == "%" else 1
        ends = score.interval and (factor * score.interval[0], factor * score.interval[1])
        return Quantity(self.name, factor * score.value, self.unit_in(length_unit), ends)

    def unit_in(self, length_unit: str) -> str:
        return per(length_unit) if self.unit == FREQUENCY else self.unit


_ROWS = (
    Row(
        "variance_removed",
        "Removed, flat",
        "%",
        None,
        "The share of the noise variance removed in flat areas. It is not a saving of dose.",
    ),
    Row(
        "edge_variance_removed",
        "Removed, edges",
        "%",
        HIGHER,
        "The same, near the rims of known disks in simulated noise.",
    ),
    Row(
        "edge_loss",
        "Edge loss",
        "σ",
        LOWER,
        "The RMS of the structure that the difference image has at those rims.",
    ),
    Row(
        "edge_error",
        "Error at edges",
        "σ²",
        LOWER,
        "The mean squared error there: the noise that is left and the loss together.",
    ),
    Row(
        "own_edge_loss",
        "Loss, own edges",
        "σ",
        LOWER,
        "The RMS of the structure that the difference image has at this image's edges.",
    ),
    Row(
        "texture_shift",
        "Texture shift",
        "%",
        NEAR_ZERO,
        "The change in the NPS's mean frequency. Below 0 the grain is coarser.",
    ),
    Row(
        "kurtosis",
        "Excess kurtosis",
        "",
        NEAR_ZERO,
        "Above 0, single pixels stand out of the noise that is left.",
    ),
    Row(
        "f50_low",
        "f50, low",
        FREQUENCY,
        HIGHER,
        "Where the TTF of a known disk of low contrast falls to 0.5.",
    ),
    Row(
        "f50_high",
        "f50, high",
        FREQUENCY,
        HIGHER,
        "The same at high contrast. Above the original's, the filter sharpens.",
    ),
    Row(
        "efficiency",
        "Efficiency",
        "",
        HIGHER,
        "The share of a faint signal's SNR² that is kept, at half Nyquist. No filter exceeds 1.",
    ),
    Row(
        "summed_di",
        "ΣDI",
        "%",
        LOWER,
        "The share of a sinusoid's power that ends at other frequencies.",
    ),
    Row(
        "d_prime",
        "d′, TTF and NPS",
        "",
        None,
        "Of a small faint disk, by the NPW formula. It flatters filters that keep long edges "
        "better than small objects, so none is marked best.",
    ),
    Row(
        "d_prime_observed",
        "d′, experiment",
        "",
        HIGHER,
        "Of that disk, from the NPW observer's readings of 512 of them in simulated noise.",
    ),
    Row("psnr_db", "PSNR", "dB", HIGHER, "Against the reference."),
    Row("ssim", "SSIM", "", HIGHER, "Against the reference."),
    Row("seconds", "Run time", "s", LOWER, "Of one run on all the data."),
)
_VIEWS = {
    "nps": ("NPS", "NPS"),
    "ttf_low": ("TTF low", "TTF at low contrast"),
    "ttf_high": ("TTF high", "TTF at high contrast"),
    "pfr": ("PFR", "PFR"),
    "efficiency": ("Efficiency", "Efficiency"),
}


def rows_of(card: Scorecard) -> list[Row]:
    """Those that any method has."""
    inserts = [
        Row(
            f"f50_insert_{n}",
            f"f50, {name}",
            FREQUENCY,
            HIGHER,
            "Of one of this image's own inserts.",
        )
        for n, name in enumerate(card.settings["inserts"], start=1)
    ]
    rows = [*_ROWS[:9], *inserts, *_ROWS[9:]]
    return [row for row in rows if any(row.key in scores.figures for scores in card.values())]


def best_in(card: Scorecard, row: Row) -> set[str]:
    """The best of the matched methods, and those whose intervals overlap its own."""

    def merit(score: Score) -> tuple[float, float, float]:
        low, high = score.interval or (score.value, score.value)
        if row.better == NEAR_ZERO:
            return -abs(score.value), -max(abs(low), abs(high)), -max(low, -high, 0)
        return (score.value, low, high) if row.better == HIGHER else (-score.value, -high, -low)

    merits = {
        name: merit(score)
        for name, outcome in card.comparison.items()
        if outcome.is_matched
        and (score := card[name].figures.get(row.key))
        and not math.isnan(score.value)
    }
    if row.better is None or len(merits) < 2:
        return set()
    _, worst_of_best, _ = max(merits.values())
    return {name for name, (_, _, at_best) in merits.items() if not at_best < worst_of_best}


def insert_name(card: Scorecard, key: str) -> str:
    return card.settings["inserts"][int(key.rpartition("_")[2]) - 1]


def title_of(name: str) -> str:
    known = FILTERS.get(plain_name(name))
    return "Original" if name == ORIGINAL else known.title if known else name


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
        yield Series(
            view,
            "Frequency",
            per(card.length_unit),
            y_name,
            f"{value_unit}² {card.length_unit}²" if key == "nps" else "",
            curve.frequency_per_mm,
            curve.value,
            curve.low,
            curve.high,
            x_range=(0, max(nyquist, curve.frequency_per_mm[-1] * (key == "pfr"))),
            is_from_zero=key != "efficiency",
        )
