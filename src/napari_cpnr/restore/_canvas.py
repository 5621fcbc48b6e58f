"""A slice on a larger, periodic grid, so that its opposite borders never meet."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import fft

from napari_cpnr.core.checks import checked_image, shape_text
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.denoise._support.gaps import filled_from_nearest
from napari_cpnr.denoise._support.slices import check_grey
from napari_cpnr.restore._borders import mended

MAX_SLICE_PIXELS = 2**26
_FADE_PX = 16


def checked_slices(data: Any) -> Array:
    shape = getattr(data, "shape", None)  # before a lazy array is computed
    if not isinstance(shape, tuple):
        data = checked_image(data)
        shape = data.shape
    if math.prod(shape[-2:]) > MAX_SLICE_PIXELS:
        raise InputError(
            f"The slices are {shape_text(shape[-2:])} pixels, and the limit for blurring and "
            f"restoring is {MAX_SLICE_PIXELS:,} (8192 × 8192). Crop the image."
        )
    check_grey(shape)
    return checked_image(data)


@dataclass(frozen=True)
class Canvas:
    """`values` has the slice at its top left, less `level` and over `scale`, to suit float32.

    Where not `known`, which is in gaps and past the borders, it holds a first guess.
    """

    values: Array
    known: Array
    otf: Array
    level: float
    scale: float
    image_shape: tuple[int, ...]
    threads: int

    @classmethod
    def of(cls, image: Array, psf: Array, threads: int) -> Self:
        """The gaps of `image` are NaN."""
        gaps = np.isnan(image)
        values = mended(filled_from_nearest(image, gaps), psf)
        low, high = float(values.min()), float(values.max())
        level, scale = (low + high) / 2, max((high - low) / 2, 1e-45)
        values = (values - np.float32(level)) / np.float32(scale)
        for axis, span in enumerate(psf.shape):
            size = fft.next_fast_len(image.shape[axis] + 2 * span + _FADE_PX, real=True)
            values = _bridged(values, axis, size)
        known = np.zeros(values.shape, bool)
        known[: len(image), : image.shape[1]] = ~gaps
        otf = transfer(psf, values.shape, threads)
        return cls(np.ascontiguousarray(values), known, otf, level, scale, image.shape, threads)

    def forward(self, values: Array) -> Array:
        return fft.rfft2(values, workers=self.threads)

    def back(self, spectrum: Array) -> Array:
        """This spoils `spectrum`: going axis by axis saves the copy that irfft2 makes."""
        spectrum = fft.ifft(spectrum, axis=0, overwrite_x=True, workers=self.threads)
        return fft.irfft(spectrum, self.values.shape[1], axis=1, workers=self.threads)

    def filtered(self, values: Array, gain: Array) -> Array:
        spectrum = self.forward(values)
        spectrum *= gain
        return self.back(spectrum)

    def image(self, values: Array) -> Array:
        """The slice's part of `values`, in its own units."""
        rows, columns = self.image_shape
        return values[:rows, :columns] * np.float32(self.scale) + np.float32(self.level)


def transfer(psf: Array, shape: tuple[int, ...], threads: int = 1) -> Array:
    """The half spectrum of an odd-sized `psf` on a periodic grid, which may be the smaller."""
    wrapped = np.zeros(shape, np.float32)
    places = ((np.arange(n) - n // 2) % size for n, size in zip(psf.shape, shape, strict=True))
    np.add.at(wrapped, np.ix_(*places), psf.astype(np.float32))
    return fft.rfft2(wrapped, workers=threads)


def roughness(shape: tuple[int, ...]) -> Array:
    """The power gain of the gradient, on a half spectrum: about (2πf)²."""
    down, across = fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])
    return np.add(*((2 * np.sin(np.pi * f)).astype(np.float32) ** 2 for f in (down, across)))


def _bridged(values: Array, axis: int, size: int) -> Array:
    """Lengthened to `size`, by a fade from its last line to its first."""
    lines = np.moveaxis(values, axis, 0)
    extra = size - len(lines)
    fade = np.sin(np.pi / 2 * (np.arange(extra, dtype=np.float32)[:, None] + 0.5) / extra) ** 2
    bridge = lines[-1] + fade * (lines[0] - lines[-1])
    return np.concatenate([values, np.moveaxis(bridge, 0, axis)], axis)
