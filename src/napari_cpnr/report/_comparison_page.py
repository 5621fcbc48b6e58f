"""A comparison as one HTML page."""

from collections.abc import Sequence
from typing import Any

from napari_cpnr.analysis.scorecard import findings_of, title_of, warnings_of
from napari_cpnr.compare import Scorecard
from napari_cpnr.core.image import Image
from napari_cpnr.report._page import plot_sources, rendered
from napari_cpnr.report._pictures import Pictures
from napari_cpnr.report._scorecard import lines_of, method_of, parameters_of, summary_of

DIFFERENCE_SIGMAS = 2.0


def comparison_page(card: Scorecard, image: Image, index: Sequence[int] | None = None) -> bytes:
    """Of `image`'s metadata only the name, the unit and the window are used."""
    comparison, unit = card.comparison, image.metadata.get("value_unit")
    shown = Pictures(image, index, comparison.sigma, comparison.noise.sigma)
    reach = (-DIFFERENCE_SIGMAS * comparison.sigma, DIFFERENCE_SIGMAS * comparison.sigma)

    def column(name: str) -> dict[str, Any]:
        outcome = comparison.get(name)
        after = shown.before if outcome is None else outcome.image[shown.index]
        pictures = shown.of(after) | (shown.differences(after, reach) if outcome else {})
        return {
            "title": title_of(name),
            "pictures": pictures,
            "is_matched": outcome is None or outcome.is_matched,
            "parameters": outcome and parameters_of(outcome),
        }

    return rendered(
        "comparison.html",
        {**card.settings, "methods": {name: each.settings for name, each in comparison.items()}},
        title=f"Filters at matched noise: {image.metadata.get('name') or 'image'}",
        summary=summary_of(comparison, unit),
        warnings=warnings_of(card, image),
        columns=list(map(column, card)),
        **shown.notes(),
        difference_note=shown.span(reach),
        lines=lines_of(card),
        plots=plot_sources(findings_of(card, image)),
        method=method_of(card),
    )
