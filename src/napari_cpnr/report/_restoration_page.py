"""Restorations side by side, as one HTML page."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_cpnr.analysis.restoration import ROWS, change_of, findings_of, summary_of, title_of
from napari_cpnr.analysis.scorecard import warnings_of
from napari_cpnr.compare import RestorationScores
from napari_cpnr.core.image import Image
from napari_cpnr.report._page import plot_sources, rendered
from napari_cpnr.report._pictures import Pictures
from napari_cpnr.report._tables import interval_text, value_text


def restoration_page(
    card: RestorationScores, image: Image, index: Sequence[int] | None, psf: str
) -> bytes:
    """`psf` says in words where it came from."""
    name, unit = str(image.metadata.get("name") or "image"), image.metadata.get("value_unit")
    sigma = next(iter(card.results.values())).noise_sigma
    grain = max(sigma, change_of(image.data, card.results) / 2)
    pictures = Pictures(image, index, grain, lambda values: np.full_like(values, grain))
    slices = [pictures.before, *(each.data[pictures.index] for each in card.results.values())]

    def cell(row: Any, figures: Any) -> tuple[str, str]:
        if row.key not in figures:
            return "", ""
        quantity = row.quantity(figures[row.key], card.length_unit)
        return value_text(quantity), interval_text(quantity)

    return rendered(
        "restoration.html",
        {**card.settings, "methods": {key: each.settings for key, each in card.results.items()}},
        title=f"Restoration: {name}",
        summary=summary_of(card.results, psf, unit),
        warnings=warnings_of(card, image),
        columns=[
            {"title": title_of(key), "pictures": pictures.of(values)}
            for key, values in zip(card.scores, slices, strict=True)
        ],
        lines=[
            (
                row,
                row.unit_in(card.length_unit),
                [cell(row, s.figures) for s in card.scores.values()],
            )
            for row in ROWS
            if any(row.key in scores.figures for scores in card.scores.values())
        ],
        plots=plot_sources(findings_of(card, image)),
        **pictures.notes(),
    )
