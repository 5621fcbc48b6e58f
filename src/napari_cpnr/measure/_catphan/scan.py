"""The checked volume, and the passage between its pixels, millimetres and ROIs."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_cpnr.core.checks import checked_image, checked_spacing, pixel_spacing, shape_text
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.core.roi import Roi

MAX_PIXELS, MAX_SLICES = 2**29, 4096
FIELD_MM = (100.0, 1100.0)
PIXEL_MM = (0.05, 2.0)
_USUAL_SLICE_MM = 2.0
_CORNERS = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j])


@dataclass(frozen=True)
class Scan:
    """`data` is as given, of two axes or three. `pitch` is (row, column)."""

    data: Array
    pitch: tuple[float, float]
    slice_mm: float | None

    @classmethod
    def checked(cls, volume: Any, spacing_mm: Any) -> "Scan":
        if isinstance(shape := getattr(volume, "shape", None), tuple) and len(shape) > 1:
            _check_shape(shape, spacing_mm)  # before a lazy array is computed
        data = checked_image(volume, "The volume")
        _check_shape(data.shape, spacing_mm)
        step = (checked_spacing(spacing_mm, 3) or (None,))[0] if data.ndim == 3 else None
        return cls(data, pixel_spacing(spacing_mm, data.ndim), step)

    @property
    def stack(self) -> Array:
        return self.data if self.data.ndim == 3 else self.data[None]

    @property
    def step_mm(self) -> float:
        """The slice spacing, or a guess that serves for choosing numbers of slices."""
        return self.slice_mm or _USUAL_SLICE_MM

    def slices_in(self, length_mm: float, most: int = 48) -> int:
        return int(np.clip(np.rint(length_mm / self.step_mm), 1, most))

    def trimmed(self, slices: range) -> range:
        """Less about 2 mm at each end that is not the scan's own, but never half of them."""
        margin = min(self.slices_in(2), (len(slices) - 1) // 4)
        return range(
            slices.start + margin * (slices.start > 0),
            slices.stop - margin * (slices.stop < len(self.stack)),
        )

    def place(self, row: Any, column: Any) -> Any:
        return column * self.pitch[1] + 1j * row * self.pitch[0]

    def patch(self, centre: complex, reach_mm: float, slices: range) -> tuple[Array, Array]:
        """A square of floats about `centre`, with NaN where there are no data, and its places."""
        rows, columns = (
            np.arange(-(half := math.ceil(reach_mm / pitch)), half + 1) + round(middle / pitch)
            for middle, pitch in zip((centre.imag, centre.real), self.pitch, strict=True)
        )
        is_row, is_column = (
            (line >= 0) & (line < size)
            for line, size in zip((rows, columns), self.data.shape[-2:], strict=True)
        )
        pixels = np.full((len(slices), rows.size, columns.size), np.nan)
        source = self.stack[slices.start : slices.stop]
        pixels[:, is_row[:, None] & is_column] = source[
            :, rows[is_row, None], columns[is_column]
        ].reshape(len(slices), -1)
        pixels[np.isinf(pixels)] = np.nan
        return pixels, self.place(rows[:, None], columns)

    def roi(
        self,
        name: str,
        shape: str,
        centre: complex,
        half: complex,
        slices: range,
        turn: complex = 1,
    ) -> Roi:
        """`half` holds half the width and half the height, before the `turn`."""
        corners = centre + turn * (_CORNERS.real * half.real + 1j * _CORNERS.imag * half.imag)
        return Roi(
            shape=shape,
            corners_px=tuple((z.imag / self.pitch[0], z.real / self.pitch[1]) for z in corners),
            slices=((slices.start, slices.stop),) if self.data.ndim == 3 else (),
            name=name,
            measure="catphan",
            image_shape=self.data.shape,
        )

    def disk(self, name: str, centre: complex, radius_mm: float, slices: range) -> Roi:
        return self.roi(name, "ellipse", centre, radius_mm * (1 + 1j), slices)

    def centre_of(self, roi: Roi) -> complex:
        return complex(self.place(*np.mean(roi.corners_px, axis=0)))

    def slices_of(self, roi: Roi) -> range:
        return range(*roi.slices[0]) if roi.slices else range(len(self.stack))


def _check_shape(shape: tuple[int, ...], spacing_mm: Any) -> None:
    if len(shape) > 3 or math.prod(shape) > MAX_PIXELS or math.prod(shape[:-2]) > MAX_SLICES:
        raise InputError(
            f"The volume is {shape_text(shape)} pixels. The Catphan analysis takes one slice or "
            f"one stack, of up to {MAX_SLICES:,} slices and {MAX_PIXELS:,} pixels: pass a part."
        )
    pitch = pixel_spacing(spacing_mm, len(shape))
    rows, columns = np.multiply(shape[-2:], pitch)
    if not (
        PIXEL_MM[0] <= min(pitch) <= max(pitch) <= PIXEL_MM[1]
        and FIELD_MM[0] <= min(rows, columns) <= max(rows, columns) <= FIELD_MM[1]
    ):
        raise InputError(
            f"No Catphan phantom can be found in slices of {rows:.4g} × {columns:.4g} mm, with "
            f"pixels of {max(pitch):.3g} mm. It takes a field of {FIELD_MM[0]:g} to "
            f"{FIELD_MM[1]:g} mm and pixels of {PIXEL_MM[0]:g} to {PIXEL_MM[1]:g} mm, on the last "
            "two axes. Check the pixel spacing."
        )
