"""A region of interest, in an image's pixels."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from napari_cpnr.core.checks import (
    Spacing,
    check_size,
    checked_choice,
    checked_integer,
    checked_number,
    shape_text,
)
from napari_cpnr.core.errors import InputError, ResultWarning
from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import read_box

SHAPES = ("rectangle", "ellipse", "polygon")
MAX_CORNERS = 10_000
_FURTHEST_PX = 2**31


@dataclass(frozen=True, kw_only=True)
class Roi:
    """A shape in one plane of an image, through a range of slices. `box` makes a simple one.

    Attributes
    ----------
    shape
        "rectangle", "ellipse" or "polygon". A pixel belongs to it if its centre does.
    corners_px
        Points along `axes`, with pixel centres at whole numbers. Those of an ellipse are the
        four corners of its box, which may be rotated.
    axes
        The image's axes that the plane runs along, counted from the end.
    slices
        A (start, stop) for each other axis, without the stop. Empty means all slices.
    name, measure
        A label, and the measure that it was drawn for, if any.
    image_shape
        Of the image that it was drawn on, if known. Cutting another shape gives a warning.
    """

    shape: str
    corners_px: tuple[tuple[float, float], ...]
    axes: tuple[int, int] = (-2, -1)
    slices: tuple[tuple[int, int], ...] = ()
    name: str = "ROI"
    measure: str | None = None
    image_shape: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        checked_choice(self.shape, "An ROI's shape", SHAPES)
        corners = tuple(
            tuple(checked_number(v, "An ROI's corner", -_FURTHEST_PX, _FURTHEST_PX) for v in pair)
            for pair in _pairs(self.corners_px, "corners_px")
        )
        if not (3 <= len(corners) <= MAX_CORNERS if self.shape == "polygon" else len(corners) == 4):
            raise InputError(f"An ROI needs 4 corners, or 3 to {MAX_CORNERS:,} if it is a polygon.")
        (axes,) = _pairs([self.axes], "axes")
        axes = tuple(checked_integer(axis, "An ROI's axis", -32, -1) for axis in axes)
        slices = tuple(
            tuple(checked_integer(end, "An ROI's slice", 0, _FURTHEST_PX) for end in pair)
            for pair in _pairs(self.slices, "slices")
        )
        if axes[0] >= axes[1] or any(start >= stop for start, stop in slices):
            raise InputError("An ROI's axes, and each range of its slices, must rise.")
        size = self.image_shape and tuple(int(size) for size in self.image_shape)
        for name, value in (
            ("corners_px", corners),
            ("axes", axes),
            ("slices", slices),
            ("image_shape", size),
        ):
            object.__setattr__(self, name, value)

    @classmethod
    def box(
        cls, rows: Sequence[float], columns: Sequence[float], *, ellipse: bool = False, **more: Any
    ) -> Self:
        """``image[rows[0]:rows[1], columns[0]:columns[1]]``, or the ellipse within that."""
        (top, bottom), (left, right) = np.subtract(_pairs([rows, columns], "rows and columns"), 0.5)
        if not (top < bottom and left < right):
            raise InputError("The ROI is empty: its rows and its columns must each rise.")
        corners = ((top, left), (top, right), (bottom, right), (bottom, left))
        return cls(shape="ellipse" if ellipse else "rectangle", corners_px=corners, **more)

    def cut(self, data: Any) -> Array:
        """Its pixels, with its plane last. Unless it is an upright box, as a masked array."""
        pixels, _, caveats = self.placed(data)
        for caveat in caveats:
            warnings.warn(caveat, ResultWarning, stacklevel=2)
        return pixels

    def spacing(self, spacing_mm: Spacing | None, ndim: int) -> Spacing:
        """An image's spacing, in the order of the axes of `cut`."""
        return tuple((spacing_mm or (None,) * ndim)[axis] for axis in self._order(ndim))

    def placed(self, data: Any) -> tuple[Array, Array, list[str]]:
        """`cut`, the place of its first pixel in the plane, and caveats. Only the ROI is read."""
        order = self._order(len(data.shape))
        *depths, rows, columns = (data.shape[axis] for axis in order)
        outline = self.outline()
        first, stop = np.ceil(outline.min(axis=0)), np.ceil(outline.max(axis=0))
        origin, end = (
            np.maximum(first, 0).astype(int),
            np.minimum(stop, (rows, columns)).astype(int),
        )
        if (stop <= first).any():
            raise InputError(f"{self.name} is too small: it holds no pixel.")
        if np.prod(np.maximum(end - origin, 0) / (stop - first)) < 0.5:
            raise InputError(
                f"{self.name} lies mostly outside the image, which is {rows} × {columns} pixels."
            )
        spans = dict(zip(order, [*self.spans(depths), *map(slice, origin, end)], strict=True))
        check_size(tuple(span.stop - span.start for span in spans.values()), self.name)
        pixels = read_box(data, tuple(spans[axis] for axis in sorted(spans))).transpose(order)
        caveats = []
        if (origin > first).any() or (end < stop).any():
            caveats.append(f"{self.name} is partly outside the image. Only the rest was measured.")
        caveats += self.doubts(data.shape)
        inside = _filled(outline - origin, pixels.shape[-2:])
        if not inside.any():
            raise InputError(f"{self.name} is too small: it holds no pixel.")
        if not inside.all():
            pixels = np.ma.masked_array(pixels, np.broadcast_to(~inside, pixels.shape))
        return pixels, origin, caveats

    def doubts(self, shape: tuple[int, ...]) -> list[str]:
        """Whether it was drawn on slices of another size."""
        if not self.image_shape or self.image_shape[-2:] == tuple(shape[-2:]):
            return []
        return [
            f"{self.name} was drawn on an image of {shape_text(self.image_shape)} pixels, and "
            f"this one is {shape_text(shape)}. Check that it lies where it should."
        ]

    def outline(self) -> Array:
        corners = np.array(self.corners_px)
        if self.shape != "ellipse":
            return corners
        turn = np.linspace(0, 2 * np.pi, 360, endpoint=False)[:, None]
        first, second = (corners[1] - corners[0]) / 2, (corners[3] - corners[0]) / 2
        return corners.mean(axis=0) + np.cos(turn) * first + np.sin(turn) * second

    def like(self, other: "Roi") -> "Roi":
        """This shape, with all else from `other`."""
        return replace(other, shape=self.shape, corners_px=self.corners_px)

    def _order(self, ndim: int) -> list[int]:
        if -self.axes[0] > ndim:
            raise InputError(f"{self.name} needs an image of {-self.axes[0]} axes, not {ndim}.")
        plane = [axis % ndim for axis in self.axes]
        return [axis for axis in range(ndim) if axis not in plane] + plane

    def spans(self, depths: Sequence[int]) -> list[slice]:
        if not self.slices or (not depths and set(self.slices) == {(0, 1)}):
            return [slice(0, depth) for depth in depths]
        if len(self.slices) != len(depths):
            raise InputError(
                f"{self.name} has {len(self.slices)} ranges of slices, but the image has "
                f"{len(depths)} axes besides its plane."
            )
        for (start, stop), depth in zip(self.slices, depths, strict=True):
            if stop > depth:
                raise InputError(
                    f"The slices of {self.name}, {start}:{stop}, run outside the image's 0:{depth}."
                )
        return [slice(*pair) for pair in self.slices]


def _pairs(values: Any, name: str) -> list[tuple[Any, ...]]:
    try:
        return [(first, second) for first, second in values]
    except (TypeError, ValueError):
        raise InputError(f"An ROI's {name} must be pairs of numbers.") from None


def _filled(outline: Array, shape: tuple[int, ...]) -> Array:
    """Even-odd scan lines. A centre on the top or left side is inside; on the others it is not."""
    crossings = np.zeros((shape[0], shape[1] + 1), np.uint8)
    for start, stop in zip(outline, np.roll(outline, -1, axis=0), strict=True):
        low, high = np.clip(np.ceil(sorted((start[0], stop[0]))), 0, shape[0]).astype(int)
        rows = np.arange(low, high)
        if rows.size:
            at = start[1] + (rows - start[0]) * (stop[1] - start[1]) / (stop[0] - start[0])
            crossings[rows, np.clip(np.ceil(at), 0, shape[1]).astype(int)] ^= 1
    return np.bitwise_xor.accumulate(crossings, axis=1)[:, :-1].astype(bool)
