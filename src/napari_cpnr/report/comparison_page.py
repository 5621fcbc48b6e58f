"""A comparison as one HTML page."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from napari_cpnr.analysis.scorecard import findings_of, title_of
from napari_cpnr.compare import Scorecard
from napari_cpnr.core.image import Array, Image
from napari_cpnr.denoise._gaps import gaps_of
from napari_cpnr.report.figures import central_window
from napari_cpnr.report.page import grey_source, plot_sources, rendered
from napari_cpnr.report.scorecard import lines_of, method_of, parameters_of, summary_of
from napari_cpnr.report.summary import rounded

DIFFERENCE_SIGMAS = 2.0
_WHOLE_PX, _ZOOM_PX = 512, 96


def comparison_page(card: Scorecard, image: Image, index: Sequence[int] | None = None) -> bytes:
    """Of `image`'s metadata only the name, the unit and the window are used."""
    comparison, unit = card.comparison, image.metadata.get("value_unit")
    index = tuple(size // 2 for size in image.data.shape[:-2]) if index is None else tuple(index)
    before = np.asarray(image.data[index], np.float32)
    valid = np.where(gaps_of(before, image.metadata.get("padding_value")), np.nan, before)
    zoom, sigma = _detail(valid, comparison.noise.sigma), comparison.sigma
    window = image.metadata.get("window") or central_window(valid)
    close = _zoom_window(valid[zoom], sigma)
    reach = (-DIFFERENCE_SIGMAS * sigma, DIFFERENCE_SIGMAS * sigma)
    # Every nth pixel, not their mean, which would hide the noise.
    whole = (slice(None, None, -(-max(before.shape) // _WHOLE_PX)),) * 2
    inverted = bool(image.metadata.get("inverted"))

    def column(name: str) -> dict[str, Any]:
        outcome = comparison.get(name)
        after = before if outcome is None else outcome.image[index]
        with np.errstate(invalid="ignore"):
            removed = np.nan_to_num(before - after)
        pictures = {
            "whole": grey_source(after[whole], window, inverted),
            "zoom": grey_source(after[zoom], close, inverted),
            "whole_difference": outcome and grey_source(removed[whole], reach),
            "zoom_difference": outcome and grey_source(removed[zoom], reach),
        }
        return {
            "title": title_of(name),
            "pictures": pictures,
            "is_matched": outcome is None or outcome.is_matched,
            "parameters": outcome and parameters_of(outcome),
        }

    def span(ends: Sequence[float]) -> str:
        return f"from {rounded(ends[0])} to {rounded(ends[1])} {unit or ''}".strip()

    place = f"Slice {', '.join(map(str, index))}, " if index else "All "
    return rendered(
        "comparison.html",
        {**card.settings, "methods": {name: each.settings for name, each in comparison.items()}},
        title=f"Filters at matched noise: {image.metadata.get('name') or 'image'}",
        summary=summary_of(comparison, unit),
        warnings=list(dict.fromkeys([*image.warnings, *card.warnings])),
        columns=list(map(column, card)),
        picture_note=f"{place}in one window, {span(window)}.",
        zoom_note=(
            f"rows {zoom[0].start}:{zoom[0].stop} and columns {zoom[1].start}:{zoom[1].stop}, "
            f"{span(close)}."
        ),
        difference_note=span(reach),
        lines=lines_of(card),
        plots=plot_sources(findings_of(card, unit)),
        method=method_of(card),
    )


def _detail(image: Array, sigma_at: Any) -> tuple[slice, ...]:
    """Where there is most detail that is faint enough for filters to differ on it."""
    known = np.nan_to_num(image, nan=float(np.mean(central_window(image))))
    smooth = ndimage.uniform_filter(known, 5)
    sigma = sigma_at(smooth)
    contrast = ndimage.morphological_gradient(smooth, 9) / np.where(sigma > 0, sigma, np.inf)
    worth = np.where(np.isnan(image) | (contrast > 40), -3, np.where(contrast > 4, 1, 0))
    sizes = np.minimum(image.shape, _ZOOM_PX)
    total = ndimage.uniform_filter(worth.astype(np.float32), sizes * 2 // 3, mode="constant")
    centre = np.unravel_index(np.argmax(total), image.shape)
    starts = np.clip(centre - sizes // 2, 0, image.shape - sizes)
    return tuple(
        slice(int(start), int(start + size)) for start, size in zip(starts, sizes, strict=True)
    )


def _zoom_window(values: Array, sigma: float) -> tuple[float, float]:
    """Narrow enough to show the noise."""
    low, high = central_window(values)
    middle = float(np.nanmedian(values)) if np.isfinite(values).any() else 0.0
    below, above = np.clip([middle - low, high - middle], 5 * sigma, 15 * sigma)
    return middle - below, middle + above
