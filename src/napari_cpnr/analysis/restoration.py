"""The scores of restorations, as findings and in words."""

from collections.abc import Mapping

import numpy as np

from napari_cpnr.analysis.finding import Finding, Series
from napari_cpnr.analysis.score_rows import FREQUENCY, HIGHER, LOWER, Row
from napari_cpnr.analysis.scorecard import warnings_of
from napari_cpnr.compare import RestorationScores
from napari_cpnr.compare._method import ORIGINAL
from napari_cpnr.core.image import Array, Image, finite_sample
from napari_cpnr.restore import Restoration

KEY = "restore"
TITLES = {
    ORIGINAL: "Original",
    "wiener": "Wiener",
    "richardson-lucy": "Richardson–Lucy",
    "total-variation": "Total variation",
}
ROWS = (
    Row(
        "mean_mtf",
        "Mean MTF",
        "",
        HIGHER,
        "Up to Nyquist, of a known edge as high as this image's strong ones, blurred by the PSF "
        "and restored in white noise. Before its blur it has 1. It takes the PSF to be right.",
    ),
    Row(
        "edge_error",
        "Error at the edge",
        "%",
        LOWER,
        "The mean squared error within 3 pixels of that edge, as a share of the unrestored one's.",
    ),
    Row(
        "noise_gain",
        "Noise gain",
        "",
        LOWER,
        "σ in this image's flat areas, over the original's. Any ringing there counts as noise.",
    ),
    Row(
        "own_f50",
        "f50, own edge",
        FREQUENCY,
        HIGHER,
        "Of this image's own edge, which has the rest of the system's blur too.",
    ),
)
_VIEWS = {
    "mtf": ("MTF", "MTF, over the unblurred"),
    "nps": ("NPS", "NPS"),
    "own_mtf": ("Own edge", "MTF"),
}


def title_of(name: str) -> str:
    return TITLES.get(name, name)


def findings_of(card: RestorationScores, image: Image) -> list[Finding]:
    """One for the original, which has all the warnings, then one for each restoration."""
    unit, findings, value_unit = card.length_unit, [], image.metadata.get("value_unit")
    for name, scores in card.scores.items():
        own = card.results[name].settings if name in card.results else {}
        series = (
            Series.of(
                curve,
                view,
                y_name,
                f"{value_unit or 'value'}² {unit}²" * (key == "nps"),
                unit,
                x_range=(0, getattr(curve, "nyquist_per_mm", curve.frequency_per_mm[-1])),
            )
            for key, (view, y_name) in _VIEWS.items()
            if (curve := scores.curves.get(key))
        )
        figures = scores.figures
        findings.append(
            Finding(
                measure=KEY,
                image=str(image.metadata.get("name") or "Image"),
                part=title_of(name),
                roi=None,
                length_unit=unit,
                quantities=tuple(
                    r.quantity(figures[r.key], unit) for r in ROWS if r.key in figures
                ),
                series=tuple(series),
                # A PSF's weights, once for each figure, would overflow a spreadsheet's cells.
                settings={key: v for key, v in {**card.settings, **own}.items() if key != "psf"},
                warnings=warnings_of(card, image) if name == ORIGINAL else (),
                result=scores,
            )
        )
    return findings


def summary_of(results: Mapping[str, Restoration], psf: str, value_unit: str | None) -> list[str]:
    """`psf` says in words where it came from."""
    sigma = float(f"{next(iter(results.values())).noise_sigma:.3g}")
    noise = f"{sigma:g} {value_unit or ''}".strip()
    return [f"Restored for {psf}.", f"Noise allowed for: σ = {noise}."]


def change_of(data: Array, results: Mapping[str, Restoration]) -> float:
    """The size of what the methods change, to set a window by."""
    step = data.size // 2**16 | 1
    with np.errstate(invalid="ignore"):
        changes = [finite_sample(r.data.flat[::step] - data.flat[::step]) for r in results.values()]
    return max((float(each.std()) for each in changes if each.size), default=0.0) or 1.0
