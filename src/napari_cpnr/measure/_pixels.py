"""An ROI's pixels, checked and linearised."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_cpnr.core.checks import checked_image, shape_text
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array, finite_sample
from napari_cpnr.core.lazy import is_lazy
from napari_cpnr.measure._response import Response, range_warnings

_MAX_ROI_PIXELS = 2**29
MAX_FITTED_PIXELS = 2**25  # for an edge, slit or disk
SMALLEST_FITTED = 12  # pixels a side, for those and for a wire
_MOST_MISSING = 0.05
_SQUARABLE = 1e100


@dataclass(frozen=True)
class Pixels:
    """`stack` is (slice, row, column), with NaN where there is nothing to measure."""

    stack: Array
    warnings: tuple[str, ...]
    response: Response | None
    type_limit: float | None  # the largest value that an integer ROI can hold

    @property
    def settings(self) -> dict[str, Any]:
        response = self.response and dict(self.response.settings)
        return {"roi_shape": list(self.stack.shape), "response": response}

    def mean_image(self) -> Array:
        image = self.stack.mean(axis=0, dtype=np.float64)
        if not np.isfinite(image).any() or np.nanmin(image) == np.nanmax(image):
            raise InputError("The ROI is constant: there is no edge or other object in it.")
        return image


def roi_pixels(
    roi: Any,
    response: Any,
    *,
    smallest: int,
    largest: int = _MAX_ROI_PIXELS,
    name: str = "ROI",
    has_peak: bool = False,
) -> Pixels:
    """Masked pixels lie outside the ROI. NaN inside it is a fault, and is reported.

    With `has_peak` the signal is in a few extreme pixels, so the response must cover those too.
    """
    shape = getattr(roi, "shape", None)
    if isinstance(shape, tuple) and math.prod(shape) > largest:
        raise InputError(
            f"The {name} is {shape_text(shape)} pixels, and this measure's limit is {largest:,}. "
            "Use a smaller one, or fewer slices."
        )
    if not (response is None or isinstance(response, Response)):
        raise InputError("response must be a measure.Response, or None for linear data.")
    array, outside = checked_image(roi, f"The {name}"), np.count_nonzero(np.ma.getmask(roi))
    if min(array.shape[-2:]) < smallest:
        is_colour = array.ndim > 2 and array.shape[-1] in (3, 4)
        raise InputError(
            f"The {name} is too small: {shape_text(array.shape[-2:])} pixels, where {smallest} × "
            f"{smallest} are needed.{' Is it a colour (RGB) image?' if is_colour else ''}"
        )
    stack, warnings = array.reshape(-1, *array.shape[-2:]), []
    missing = stack.size - np.count_nonzero(np.isfinite(stack)) - outside
    if missing > _MOST_MISSING * (stack.size - outside) or outside == stack.size:
        raise InputError(
            f"{missing:,} of the {name}'s {stack.size - outside:,} pixels are NaN, infinite or "
            "padding. Move it to where there are data."
        )
    if missing:
        stack = np.where(np.isfinite(stack), stack, np.float32(np.nan))
        warnings.append(
            f"NaN, infinite or padding pixels in the {name} were left out: {missing:,}."
        )
    kind = roi.dtype if np.ma.is_masked(roi) or is_lazy(roi) else array.dtype  # before any NaN
    limit = float(np.iinfo(kind).max) if kind.kind in "iu" else None
    if response is not None:
        if has_peak:
            warnings += range_warnings(response, float(np.nanmin(stack)), float(np.nanmax(stack)))
        elif (sample := finite_sample(stack)).size:
            warnings += range_warnings(response, *np.percentile(sample, [2, 98]))
        stack, limit = response.exposure(stack), None
    size = np.abs(finite_sample(stack)).max(initial=0)
    if size and not 1 / _SQUARABLE < size < _SQUARABLE:
        raise InputError(f"The {name}'s values, near {size:.0e}, are too extreme. Rescale them.")
    return Pixels(stack, tuple(warnings), response, limit)
