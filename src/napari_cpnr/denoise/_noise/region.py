"""Measure the noise in a region that the user says is flat."""

from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from napari_cpnr.core.checks import shape_text
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import box_shape, read_box
from napari_cpnr.core.roi import Roi
from napari_cpnr.denoise._noise.model import NoiseModel, field_at
from napari_cpnr.denoise._support.padding import unmeasured
from napari_cpnr.denoise._support.slices import as_float32, slice_number

FEWEST_PIXELS = 100
_MOST_SLICES = 32
_POWERS = np.array([(0, 0), (0, 1), (1, 0), (0, 2), (1, 1), (2, 0)])  # of y and x in a quadratic


@dataclass(frozen=True)
class RegionNoise:
    intensity: float
    variance: float
    correlation: float
    places: tuple[Array, ...]
    """Some of the slices, rows and columns of its box."""
    slice_numbers: list[int]
    """The slices that were measured, counting through the whole series."""

    def expected_by(self, model: NoiseModel) -> float:
        """The variance that `model` puts here."""
        factor = np.mean(field_at(model, *self.places) ** 2)
        if model.slice_factors:
            factor *= np.mean(np.array(model.slice_factors)[self.slice_numbers] ** 2)
        return float(model.sigma(self.intensity) ** 2 * factor)


def measure_region(
    data: Array, region: Any, repeat: Array | None, padding_value: float | None
) -> RegionNoise:
    """The variance about a quadratic trend in each slice of `region`, pooled."""
    box, inside = box_and_mask(region, data.shape)
    is_alike = not any(inside.strides[:-2])  # in every slice, so that it need not be searched
    occupied = np.argwhere(np.ones(inside.shape[:-2]) if is_alike else inside.any(axis=(-2, -1)))
    totals, numbers = np.zeros(6), []
    for index in map(tuple, occupied[:: len(occupied) // _MOST_SLICES + 1]):
        starts = (span.start + at for span, at in zip(box, index, strict=False))
        place = (*(slice(start, start + 1) for start in starts), *box[-2:])
        pieces = (read_box(image, place) for image in (data, repeat) if image is not None)
        images = [as_float32(piece).reshape(inside.shape[-2:]) for piece in pieces]
        kept = inside[index] & ~np.any([unmeasured(im, padding_value) for im in images], axis=0)
        if kept.sum() <= 2 * len(_POWERS):
            continue
        first, *second = (np.where(kept, image, 0).astype(np.float64) for image in images)
        noise = _detrended((first - second[0]) / 2**0.5 if second else first, kept)
        products = np.sum(noise[1:] * noise[:-1]) + np.sum(noise[:, 1:] * noise[:, :-1])
        pairs = np.sum(kept[1:] & kept[:-1]) + np.sum(kept[:, 1:] & kept[:, :-1])
        count = kept.sum()
        numbers.append(slice_number(tuple(span.start for span in place), data.shape))
        totals += [count, first.sum(), count - len(_POWERS), np.sum(noise**2), pairs, products]
    count, total, freedom, squares, pairs, products = totals
    if count < FEWEST_PIXELS or not pairs:
        raise InputError(
            f"The noise region has {count:.0f} usable pixels and needs {FEWEST_PIXELS}. Draw a "
            "larger one, away from NaN, padding and constant areas."
        )
    correlation = (products / pairs) / (squares / count) if squares else 0.0
    places = tuple(np.linspace(span.start, span.stop - 1, 9) for span in (slice(0, 1), *box)[-3:])
    return RegionNoise(
        total / count, squares / freedom, float(np.clip(correlation, -1, 1)), places, numbers
    )


def _detrended(image: Array, kept: Array) -> Array:
    """Less its quadratic trend over `kept`, and 0 elsewhere. Moments keep the memory small."""
    y, x = (np.linspace(-1, 1, size)[:, None] ** np.arange(5) for size in image.shape)
    image = np.where(kept, image - image[kept].mean(), 0)
    sums = _POWERS[:, None] + _POWERS
    normal = (y.T @ kept @ x)[sums[..., 0], sums[..., 1]]
    fit = np.linalg.lstsq(normal, (y.T @ image @ x)[tuple(_POWERS.T)])[0]
    return np.where(kept, image - (y[:, _POWERS[:, 0]] * fit) @ x[:, _POWERS[:, 1]].T, 0)


def box_and_mask(
    region: Any, shape: tuple[int, ...], name: str = "The noise region"
) -> tuple[tuple[slice, ...], Array]:
    """The box round `region`, and which pixels of that box belong to it."""
    if isinstance(region, Roi):
        return _of_roi(region, shape, name)
    if isinstance(region, np.ndarray) and region.dtype == bool:
        if region.shape not in (shape, shape[-2:]):
            raise InputError(
                f"{name}'s mask is {shape_text(region.shape)}, "
                f"but the image is {shape_text(shape)}."
            )
        if not region.any():
            raise InputError(f"{name} covers no pixel of the image.")
        axes = set(range(region.ndim))
        spans = [np.flatnonzero(region.any(axis=tuple(axes - {axis}))) for axis in sorted(axes)]
        box = tuple(slice(span[0], span[-1] + 1) for span in spans)
        inside = region[box]
    elif isinstance(region, tuple | list) and len(region) in (2, len(shape)):
        box = tuple(map(partial(_checked_span, name), region, shape[-len(region) :]))
        inside = np.True_  # type: ignore[assignment]
    else:
        raise InputError(
            f"{name} must be a boolean mask, or a tuple with a slice for rows and "
            f"columns or for all {len(shape)} axes, such as numpy.s_[100:200, 100:200]."
        )
    box = tuple(slice(0, size) for size in shape[: -len(box)]) + box
    return box, np.broadcast_to(inside, [span.stop - span.start for span in box])


def _of_roi(roi: Roi, shape: tuple[int, ...], name: str) -> tuple[tuple[slice, ...], Array]:
    """With no mask of the whole image, which may be larger than memory."""
    if roi.axes != (-2, -1):
        raise InputError(f"{name} crosses slices. Draw it in the view of the last two axes.")
    plane = replace(roi, slices=(), name=name)
    pixels, corner, _ = plane.placed(np.broadcast_to(False, shape[-2:]))
    box = (*roi.spans(shape[:-2]), *map(slice, corner.tolist(), (corner + pixels.shape).tolist()))
    return box, np.broadcast_to(~np.ma.getmaskarray(pixels), box_shape(box))


def _checked_span(name: str, span: Any, size: int) -> slice:
    if isinstance(span, Integral):
        span = slice(int(span), int(span) + 1 or None)
    ends = (span.start, span.stop) if isinstance(span, slice) else (span,)
    if (
        not isinstance(span, slice)
        or span.step not in (None, 1)
        or not all(end is None or isinstance(end, Integral) for end in ends)
    ):
        raise InputError(f"{name} needs whole-number slices with no step, not {span!r}.")
    start, stop, _ = span.indices(size)
    if stop <= start or any(end is not None and abs(end) > size for end in ends):
        raise InputError(
            f"{name}'s span {span.start}:{span.stop} is empty or runs outside "
            f"an axis of {size} pixels."
        )
    return slice(start, stop)
