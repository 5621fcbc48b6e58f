"""What the scoring of filters and of restorations share."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from napari_cpnr.compare._results import Score, Scores
from napari_cpnr.core.checks import checked_spacing, pixel_spacing
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.core.roi import Roi
from napari_cpnr.denoise._noise.region import box_and_mask
from napari_cpnr.measure import Curve, Mtf


@dataclass
class Sheet:
    """One image's scores, as they are gathered."""

    figures: dict[str, Score] = field(default_factory=dict)
    curves: dict[str, Curve] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @contextmanager
    def measuring(self, what: str) -> Iterator[None]:
        """One measure that fails must not cost the others."""
        try:
            yield
        except InputError as error:
            self.warnings.append(f"No {what}. {error}")

    def add_ttf(self, key: str, what: str, ttf: Mtf) -> None:
        self.curves[f"ttf_{key}"] = ttf
        self.figures[f"f50_{key}"] = Score(ttf.f50_per_mm, ttf.f50_interval_per_mm)
        self.warnings += [f"{what}: {text}" for text in ttf.warnings]

    def scores(self) -> Scores:
        return Scores(figures=self.figures, curves=self.curves, warnings=tuple(self.warnings))


def pitch_and_unit(spacing_mm: Any, ndim: int) -> tuple[tuple[float, float], str]:
    if None in (checked_spacing(spacing_mm, ndim) or (None,))[-2:]:
        return (1.0, 1.0), "px"
    return pixel_spacing(spacing_mm, ndim), "mm"


def region_pixels(image: Array, region: Any, name: str) -> Array:
    """Of a `Roi`, a tuple of slices or a mask."""
    if isinstance(region, Roi):
        if region.axes != (-2, -1):
            raise InputError("It must be drawn in the plane of the last two axes.")
        return region.placed(image)[0]
    box, inside = box_and_mask(region, image.shape, name)
    return np.ma.masked_array(image[box], ~inside)
