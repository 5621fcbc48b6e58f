"""A comparison in words, and its scorecard as cells of text."""

import math
import statistics
from collections.abc import Collection
from dataclasses import dataclass

from napari_cpnr.analysis.finding import Quantity
from napari_cpnr.analysis.score_rows import Row, best_in, rows_of
from napari_cpnr.analysis.scorecard import insert_name, title_of
from napari_cpnr.compare import Comparison, Outcome, Scorecard
from napari_cpnr.denoise._filters.filter import parameter_text
from napari_cpnr.report._summary import rounded
from napari_cpnr.report._tables import printable

_SOURCES = {
    "region": "from the flat region",
    "repeat": "from the repeat image",
    "model": "from the noise model, in the flat areas that it found",
}


@dataclass(frozen=True)
class Cell:
    value: str = "–"
    interval: str = ""
    is_best: bool = False


@dataclass(frozen=True)
class Line:
    row: Row
    title: str
    cells: list[Cell]


def lines_of(card: Scorecard) -> list[Line]:
    lines = []
    for row in rows_of(card):
        found = {
            name: row.quantity(scores.figures[row.key], card.length_unit)
            for name, scores in card.items()
            if row.key in scores.figures
        }
        best, decimals, unit = (
            best_in(card, row),
            _decimals(found.values(), row.key == "seconds"),
            row.unit_in(card.length_unit),
        )
        cells = [
            _cell(found[name], decimals, name in best) if name in found else Cell() for name in card
        ]
        lines.append(Line(row, f"{row.name} ({unit})" if unit else row.name, cells))
    return lines


def _decimals(quantities: Collection[Quantity], is_rough: bool) -> int:
    """One place for a whole row: what its intervals support, or else a few digits."""
    sizes = [abs(each.value) for each in quantities if math.isfinite(each.value) and each.value]
    widths = [each.interval[1] - each.interval[0] for each in quantities if each.interval]
    widths = [width for width in widths if width > 0]
    step = (
        statistics.median(widths) / 3
        if widths
        else min(sizes, default=1) / (10 if is_rough else 1000)
    )
    return min(max(-math.floor(math.log10(max(step, max(sizes, default=1) / 500))), 0), 4)


def _cell(quantity: Quantity, decimals: int, is_best: bool) -> Cell:
    def text(number: float) -> str:
        return f"{number:z.{decimals}f}".replace("-", "−")

    if math.isnan(quantity.value):
        return Cell("not reached")
    ends = quantity.interval if quantity.interval and math.isfinite(sum(quantity.interval)) else ()
    return Cell(text(quantity.value), " to ".join(map(text, ends)), is_best)


def summary_of(comparison: Comparison, value_unit: str | None) -> list[str]:
    unit = f" {value_unit}" if value_unit else ""
    like = ", as CPNR does" * comparison.settings["match_cpnr"]
    level = f" at {rounded(comparison.typical_intensity)}{unit}" * (
        comparison.noise.kind != "constant"
    )
    return [
        f"Tuned to remove {comparison.reduction:.1%} of the noise variance{like}. Less variance "
        "is not less dose.",
        f"Noise σ = {rounded(comparison.sigma)}{unit}{level}, {_SOURCES[comparison.noise_source]}.",
    ]


def parameters_of(outcome: Outcome) -> str:
    if outcome.strength is None:
        if used := outcome.settings.get("denoiser"):
            return f"On the counts, before reconstruction: {parameter_text(used['parameters'])}"
        return "Processed elsewhere, so it has only the scores that need no further run."
    return f"Strength {outcome.strength:.3g}: {parameter_text(outcome.settings['parameters'])}"


def method_of(card: Scorecard) -> list[str]:
    known, flat = card.settings, card.comparison.settings
    low, high = known["ttf_contrasts_sigma"]
    edges, wave, task = known["edge_contrasts_sigma"], known["sinusoid"], known["task"]
    background = (
        "this image's own background" if known["background"] == "own" else "simulated noise"
    )
    task_ttf = (
        "the faint known disk" if task["ttf"] == "ttf_low" else insert_name(card, task["ttf"])
    )
    return [
        f"The share removed, the NPS and the kurtosis are from {flat['flat_tiles']} flat tiles of "
        f"{flat['flat_tile_px']} × {flat['flat_tile_px']} pixels.",
        f"Known disks are {known['disk_diameter_px']:g} pixels wide, and blurred by "
        f"{known['disk_blur_px']:g} pixels. For the TTFs, disks of {low:g} σ and {high:g} σ were "
        f"added to {background}. So were sinusoids along a row, for the PFR and ΣDI, in the short "
        f"form of that test: {wave['frequencies']} frequencies, {wave['phases']} phases and a CNR "
        f"of {wave['cnr']:g}.",
        "Simulated noise is Gaussian, with the σ and the spectrum of this image's. It serves for "
        f"the efficiency, the d′ experiment, and the scores within {known['edge_band_px']:g} "
        f"pixels of the rims of disks of {edges[0]:g} σ to {edges[-1]:g} σ.",
        f"The task of d′ is a disk of {task['diameter_px']:g} pixels and "
        f"{task['contrast_sigma']:g} σ. The formula takes the TTF of {task_ttf}.",
    ]


def text_table(card: Scorecard) -> list[str]:
    """For a terminal. A star marks the best, and those that the intervals do not tell from it."""
    table = [["", *(printable(title_of(name)) + " " for name in card)]]
    for line in lines_of(card):
        table.append([line.title, *(cell.value + " *"[cell.is_best] for cell in line.cells)])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in table
    ]
