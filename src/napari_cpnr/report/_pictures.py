"""One slice of an image and of what was made from it, whole and enlarged, for a page."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from napari_cpnr.core.image import Array, Image
from napari_cpnr.denoise._support.gaps import gaps_of
from napari_cpnr.report._figures import central_window
from napari_cpnr.report._page import grey_source
from napari_cpnr.report._summary import rounded

_WHOLE_PX, _ZOOM_PX = 512, 96


class Pictures:
    """Of `image`'s metadata only the unit, the padding and the window are used."""

    def __init__(
        self,
        image: Image,
        index: Sequence[int] | None,
        sigma: float,
        sigma_at: Callable[[Array], Array],
    ) -> None:
        middle = (size // 2 for size in image.data.shape[:-2])
        self.index = tuple(middle if index is None else index)
        self.before = np.asarray(image.data[self.index], np.float32)
        gaps = gaps_of(self.before, image.metadata.get("padding_value"))
        valid = np.where(gaps, np.nan, self.before)
        self._zoom = _detail(valid, sigma_at)
        self._window = image.metadata.get("window") or central_window(valid)
        self._close = _zoom_window(valid[self._zoom], sigma)
        # Every nth pixel, not their mean, which would hide the noise.
        self._whole = (slice(None, None, -(-max(self.before.shape) // _WHOLE_PX)),) * 2
        self._inverted = bool(image.metadata.get("inverted"))
        self._unit = image.metadata.get("value_unit") or ""

    def of(self, after: Array) -> dict[str, str]:
        return {
            "whole": grey_source(after[self._whole], self._window, self._inverted),
            "zoom": grey_source(after[self._zoom], self._close, self._inverted),
        }

    def differences(self, after: Array, window: Sequence[float]) -> dict[str, str]:
        with np.errstate(invalid="ignore"):
            removed = np.nan_to_num(self.before - after)
        return {
            "whole_difference": grey_source(removed[self._whole], window),
            "zoom_difference": grey_source(removed[self._zoom], window),
        }

    def span(self, ends: Sequence[float]) -> str:
        return f"from {rounded(ends[0])} to {rounded(ends[1])} {self._unit}".strip()

    def notes(self) -> dict[str, Any]:
        rows, columns = self._zoom
        place = f"Slice {', '.join(map(str, self.index))}, " if self.index else "All "
        return {
            "picture_note": f"{place}in one window, {self.span(self._window)}.",
            "zoom_note": (
                f"rows {rows.start}:{rows.stop} and columns {columns.start}:{columns.stop}, "
                f"{self.span(self._close)}."
            ),
        }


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
