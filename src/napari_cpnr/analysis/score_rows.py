"""A scorecard's rows, declared once, and which method is best in each."""

import math
from dataclasses import dataclass

from napari_cpnr.analysis.finding import Quantity, per
from napari_cpnr.compare import Score, Scorecard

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
