"""Find the straight edge or slit in an image."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.measure._fit import (
    FEWEST_PIXELS,
    bell,
    block_means,
    filled,
    parameter_of,
    shape_fit,
    thinned,
    width_of,
)

_COARSE_SIZE = 56
_COARSE_ANGLES = 90


@dataclass(frozen=True)
class Line:
    """In pixels. Its normal is `angle` from the rows' direction, and it lies `offset` along that
    from the image's centre. `width` is the σ of a Gaussian blur that would look like it."""

    shape: tuple[int, ...]
    angle: float
    offset: float
    width: float

    def coordinates(self) -> tuple[Array, Array]:
        """Each pixel's distance across the line and along it."""
        y, x = (np.arange(size) - (size - 1) / 2 for size in self.shape)
        sine, cosine = np.sin(self.angle), np.cos(self.angle)
        return (y * sine - self.offset)[:, None] + x * cosine, (y * cosine)[:, None] - x * sine

    def points(self, along: Array) -> Array:
        sine, cosine = np.sin(self.angle), np.cos(self.angle)
        foot = (np.array(self.shape) - 1) / 2 + self.offset * np.array([sine, cosine])
        return foot + np.outer(along, [cosine, -sine])

    def in_mm(self, pitch: tuple[float, float]) -> tuple[float, float]:
        """The size of a pixel across the line, and the normal's direction in degrees."""
        down, right = np.sin(self.angle) / pitch[0], np.cos(self.angle) / pitch[1]
        return float(1 / np.hypot(down, right)), float(np.degrees(np.arctan2(down, right)) % 180)


def find_line(image: Array, *, is_slit: bool) -> Line:
    """A coarse search over all lines, then fits to the pixels in a band that closes in."""
    line, half_band = _coarse_line(image, is_slit)
    values = image.ravel()
    for attempt in range(5):
        across, along = (axis.ravel() for axis in line.coordinates())
        near = np.flatnonzero((np.abs(across) <= half_band) & np.isfinite(values))
        if near.size < FEWEST_PIXELS:
            raise not_found(is_slit)
        near = thinned(near, 20_000 if attempt else 1500)
        line = _fitted(line, across[near], along[near], values[near], is_slit, is_final=attempt > 0)
        fitted_in, half_band = half_band, 3.5 * line.width + 2.5
        if attempt and 0.7 < half_band / fitted_in < 1.3:
            break
    return line


def not_found(is_slit: bool, detail: str = "") -> InputError:
    what = "slit" if is_slit else "edge"
    return InputError(
        f"No {what} was found{detail}. Draw the ROI so that one straight {what} runs through its "
        "middle, with flat areas on both sides."
    )


def _fitted(
    line: Line, across: Array, along: Array, values: Array, is_slit: bool, *, is_final: bool
) -> Line:
    middle, half_length = along.mean(), max(np.ptp(along) / 2, 1)
    place, ones = (along - middle) / half_length, np.ones(along.size)

    def terms(parameters: Array) -> list[Array]:
        shift, tilt, width = parameters
        z = (across - shift - tilt * place) / width_of(width)
        form = bell(z) if is_slit else special.ndtr(z)
        if not is_final:
            return [ones, place, form]
        # The last term takes up a profile that is not Gaussian, which would bias the angle.
        other = (z * z * (z * z - 6) + 3 if is_slit else z * (z * z - 3)) * bell(z)
        return [ones, place, form, form * place, other]

    (shift, tilt, width), _ = shape_fit(
        terms, values, (0, 0, parameter_of(line.width)), 1e-3 if is_final else 1e-2
    )
    turn = np.arctan(tilt / half_length)
    offset = (line.offset + shift - middle * tilt / half_length) * np.cos(turn)
    return Line(line.shape, line.angle - turn, offset, width_of(width))


def _coarse_line(image: Array, is_slit: bool) -> tuple[Line, float]:
    """The line with the most gradient, or curvature, across it; and how far off it may be."""
    block = (-(-image.shape[0] // _COARSE_SIZE), -(-image.shape[1] // _COARSE_SIZE))
    coarse = block_means(image, block)
    finite, coarse = np.isfinite(coarse), filled(coarse)
    orders = [(2, 0), (1, 1), (0, 2)] if is_slit else [(1, 0), (0, 1)]
    smooth = ndimage.gaussian_filter(coarse - coarse.mean(), 1, mode="nearest")
    slopes = np.array([_derivative(smooth, order)[finite] for order in orders])
    if not is_slit:
        slopes -= np.median(slopes, axis=1, keepdims=True)  # shading is no edge
    angles = np.arange(_COARSE_ANGLES) * np.pi / _COARSE_ANGLES
    sine, cosine = np.sin(angles), np.cos(angles)
    mixes = [sine**2, 2 * sine * cosine, cosine**2] if is_slit else [sine, cosine]
    y, x = np.nonzero(finite)
    cells = 2 * sum(coarse.shape)
    distance = np.rint(np.outer(sine, y) + np.outer(cosine, x)).astype(int) + cells // 2
    cell = (distance + cells * np.arange(_COARSE_ANGLES)[:, None]).ravel()
    sums = np.bincount(cell, (np.transpose(mixes) @ slopes).ravel())
    best = int(np.argmax(np.abs(sums) / np.sqrt(np.bincount(cell) + 4)))

    angle, place = angles[best // cells], best % cells - cells // 2
    normal = np.array([np.sin(angle), np.cos(angle)]) / block
    scale = 1 / np.hypot(*normal)
    offset = (place + normal @ (np.array(block) - image.shape) / 2) * scale
    return Line(image.shape, np.arctan2(*normal), offset, max(scale / 2, 0.8)), 3 * scale + 3


def _derivative(image: Array, order: tuple[int, int]) -> Array:
    for axis, times in enumerate(order):
        for _ in range(times):
            image = np.gradient(image, axis=axis)
    return image
