"""Dark and flat correction, on any band of the detector's rows."""

from typing import Any

import numpy as np

from napari_cpnr.core.checks import checked_image, shape_text
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array, Image
from napari_cpnr.ct._bowtie import middle
from napari_cpnr.ct._dead_pixels import find_dead
from napari_cpnr.ct._detector import as_stored, turned
from napari_cpnr.ct._geometry import Geometry
from napari_cpnr.ct._views import Stack, sampled


def frames(given: Any, name: str, stack: Stack, geometry: Geometry) -> Array:
    """One or more calibration frames, laid out like `stack`."""
    data = given.data if isinstance(given, Image) else given
    is_row = stack.shape[1] == 1
    array = checked_image(np.asarray(data)[None] if is_row and np.ndim(data) == 1 else data, name)
    if is_row and array.ndim == 2 and array.shape[1] == stack.shape[2]:
        return array[:, None]
    laid_out = turned(array, geometry)
    if array.ndim > 3 or laid_out.shape[-2:] != stack.shape[1:]:
        raise InputError(
            f"{name} is {shape_text(array.shape)}, but each view is "
            f"{shape_text(as_stored(stack[0], geometry).shape)}. They must match."
        )
    return laid_out.reshape(-1, *stack.shape[1:])


def level(image: Array) -> float:
    """The mean of a patch, less its dead and hot pixels."""
    values = image[np.isfinite(image)]
    usual = float(np.median(values)) if values.size else 0.0
    kept = values[np.abs(values - usual) <= 0.5 * usual]
    return float(kept.mean(dtype=np.float64)) if kept.size else usual


class Flattening:
    """Evens out the detector's offset and gain, and keeps the values as counts.

    `level` is that of the flat's middle, above dark, or None if there is no flat.
    """

    def __init__(self, shape: tuple[int, ...], dark: Array | None, flat: Array | None) -> None:
        self.dark = np.zeros(shape, np.float32) if dark is None else _mean(dark)
        self.flat: Array | None = None
        self.level: float | None = None
        self._gain = np.ones(shape, np.float32)
        if flat is not None:
            self.flat = _mean(flat) - self.dark
            self.level = level(self.flat[middle(shape)])
            if not self.level > 0:
                raise InputError("The flat is no brighter than the dark. Are they swapped?")
            self._gain[:] = np.nan
            np.divide(self.level, self.flat, out=self._gain, where=self.flat > 0)

    def __call__(self, images: Array, place: tuple[slice, ...]) -> Array:
        """Of `place`, as float32. Where the flat saw nothing, NaN."""
        return self.of_cut(images[..., place[0], place[1]], place)

    def of_cut(self, images: Array, place: tuple[slice, ...]) -> Array:
        """For images that hold only `place`."""
        with np.errstate(invalid="ignore", over="ignore"):
            values = np.subtract(images, self.dark[place], dtype=np.float32, order="C")
            if self.flat is not None:
                values *= self._gain[place]
        return values

    def dead_pixels(self, stack: Stack, rows: slice) -> Array:
        views = stack[sampled(len(stack)), rows].astype(np.float32)
        with np.errstate(invalid="ignore", over="ignore"):
            views -= self.dark[rows]
        return find_dead(views, None if self.flat is None else self.flat[rows])


def _mean(stack: Array) -> Array:
    with np.errstate(invalid="ignore", over="ignore"):
        return stack.mean(axis=0, dtype=np.float64).astype(np.float32)
