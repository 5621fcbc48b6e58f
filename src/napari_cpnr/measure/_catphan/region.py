"""The ROIs that the analysis knows by name, and their pixels."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.core.roi import Roi
from napari_cpnr.measure._catphan.layout import BAR_COUNTS, INSERTS, PERIPHERY
from napari_cpnr.measure._catphan.scan import Scan
from napari_cpnr.measure._pixels import MAX_FITTED_PIXELS, roi_pixels

BAR_NAMES = tuple(f"bars-{group + 1}" for group in range(len(BAR_COUNTS)))
UNIFORM_NAMES = tuple(f"uniform-{name}" for name in ("centre", *PERIPHERY))
_NAMES = (*INSERTS, *BAR_NAMES, *UNIFORM_NAMES, "noise")
_FEWEST_PIXELS = 4


def checked_rois(rois: Any, scan: Scan) -> list[Roi]:
    """From a collection of named ROIs, or a mapping whose keys are their names."""
    listed = list(rois.values() if isinstance(rois, Mapping) else _listed(rois))
    if not listed or not all(isinstance(roi, Roi) for roi in listed):
        raise InputError("rois must hold one Roi or more, as a result's .rois does, or be None.")
    if isinstance(rois, Mapping):
        listed = [replace(roi, name=name) for name, roi in rois.items()]
    names = [roi.name for roi in listed]
    for roi in listed:
        if roi.name not in _NAMES:
            known = ", ".join([*INSERTS, *UNIFORM_NAMES, "noise", "bars-1 to bars-15"])
            raise InputError(f"The ROI {roi.name!r} has no part in a Catphan. The names: {known}.")
        if names.count(roi.name) > 1:
            raise InputError(f"Two ROIs are named {roi.name!r}. Keep one of them.")
        if roi.axes != (-2, -1):
            raise InputError(f"The ROI {roi.name!r} must be drawn on an axial slice.")
        if len(roi.slices) > 1 or scan.slices_of(roi).stop > len(scan.stack):
            raise InputError(
                f"The slices of the ROI {roi.name!r} must be one range within 0:{len(scan.stack)}."
            )
    return listed


def _listed(rois: Any) -> Iterable[Any]:
    return rois if isinstance(rois, Iterable) else [rois]


@dataclass(frozen=True)
class Region:
    """`values` is (slice, pixel), with NaN where there are no data. `places` is by pixel."""

    values: Array
    places: Array
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, scan: Scan, roi: Roi) -> "Region":
        cut, origin, caveats = roi.placed(scan.data)
        pixels = roi_pixels(cut, None, smallest=1, largest=MAX_FITTED_PIXELS)
        rows, columns = np.nonzero(np.isfinite(pixels.stack).any(axis=0))
        values = pixels.stack[:, rows, columns].astype(np.float64)
        if np.isfinite(values).sum(axis=1).min() < _FEWEST_PIXELS:
            raise InputError(f"The ROI has under {_FEWEST_PIXELS} pixels with data in a slice.")
        places = scan.place(rows + origin[0], columns + origin[1])
        return cls(values, places, (*caveats, *pixels.warnings))

    @property
    def mean(self) -> float:
        return float(np.nanmean(self.values))

    @property
    def variance(self) -> float:
        """Within a slice."""
        return float(np.nanvar(self.values, axis=1, ddof=1).mean())

    @property
    def image(self) -> Array:
        return np.nanmean(self.values, axis=0)

    def clipping_faults(self, noise: float) -> Iterator[str]:
        """`noise` is that of the pixels about the region, which tells clipped from noise-free."""
        values = self.values[np.isfinite(self.values)]
        levels = np.unique(values)
        is_rounded = noise < 3 * (np.diff(levels).min() if levels.size > 1 else 0)
        pile = max(np.count_nonzero(values == end) for end in levels[[0, -1]])
        if noise and not is_rounded and pile > 0.1 * values.size + 2:
            yield (
                f"{pile / values.size:.0%} of the pixels are clipped at one value, so the mean may "
                "be biased, and the noise reads low."
            )
