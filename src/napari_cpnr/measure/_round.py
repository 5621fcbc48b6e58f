"""Find a disk, or the spot of a wire or bead, and follow it through the slices."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, special

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.measure._fit import (
    FEWEST_PIXELS,
    bell,
    block_means,
    filled,
    linear_fit,
    parameter_of,
    shape_fit,
    thinned,
    width_of,
)

_COARSE_SIZE = 96
_TRACKABLE = 0.12  # the error of one slice's centre, as a share of the blur's σ
_STRONG_SLICE = 1.5  # times the mean height


@dataclass(frozen=True)
class Round:
    """Lengths are in units of the smaller pixel pitch, and `scale` is each axis's pitch in those.

    A spot has a `radius` of 0. `width` is the σ of a Gaussian blur that would look like it.
    """

    centre: Array
    radius: float
    width: float
    scale: Array
    height: float = 0.0

    def offsets(self, shape: tuple[int, ...]) -> tuple[Array, Array]:
        y, x = np.indices(shape[-2:]) * self.scale[:, None, None] - self.centre[:, None, None]
        return y, x

    def form(self, r: Array) -> Array:
        return special.ndtr((self.radius - r) / self.width) if self.radius else bell(r / self.width)

    def outline_px(self, radius: float) -> Array:
        turn = np.linspace(0, 2 * np.pi, 73)
        return (self.centre + radius * np.stack([np.sin(turn), np.cos(turn)], axis=1)) / self.scale


def not_found(what: str, detail: str = "") -> InputError:
    return InputError(
        f"No {what} was found{detail}. Centre the ROI on one, with a flat background all round it."
    )


def find_round(image: Array, scale: Array, *, is_spot: bool, near: Array | None = None) -> Round:
    """The most prominent one about the image's centre, or the one that holds the pixel `near`."""
    found = _coarse_round(image, scale, is_spot, near)
    values = image.ravel()
    for attempt in range(5):
        y, x = (offset.ravel() for offset in found.offsets(image.shape))
        band = 4 * found.width + 3 + (0 if attempt else 0.4 * found.radius)
        some = np.flatnonzero((np.abs(np.hypot(y, x) - found.radius) <= band) & np.isfinite(values))
        if some.size < FEWEST_PIXELS:
            raise not_found("wire or bead" if is_spot else "disk")
        some = thinned(some, 12_000)
        before, found = found, _fitted(found, y[some], x[some], values[some])
        if attempt and 0.8 < found.width / before.width < 1.25:
            break
    return found


def follow(stack: Array, found: Round) -> tuple[Array, Array]:
    """Each slice's centre and height. Where noise hides the centres, a straight line of them."""
    if len(stack) == 1:
        return found.centre[None], np.array([found.height])
    y, x = found.offsets(stack.shape)
    band = np.abs(np.hypot(y, x) - found.radius) <= 4 * found.width + 4
    band &= np.isfinite(stack).all(axis=0)
    fits = np.array([_shift(found, y[band], x[band], image[band].astype(float)) for image in stack])
    shifts, heights, error = fits[:, :2], fits[:, 2], np.median(fits[:, 3])
    if error > _TRACKABLE * found.width:
        # Slices that hold little or none of it have centres that are only noise.
        shares = heights / (found.height or 1)
        weights = np.maximum(shares, 1e-3) if shares.std() > error / found.width else None
        place = np.linspace(-1, 1, len(stack))
        line = np.polynomial.polynomial.polyfit(place, shifts, int(len(stack) > 3), w=weights)
        shifts = np.polynomial.polynomial.polyval(place, line).T
    return found.centre + shifts, heights


def slice_faults(heights: Array, error: float, what: str, advice: str) -> Iterator[str]:
    """`error` is that of one slice's height."""
    usual = np.median(heights)
    odd = np.count_nonzero(np.abs(heights - usual) > 0.15 * abs(usual) + 12 * error)
    if odd:
        yield (
            f"The {what} is missing, or has another contrast, in {odd} of the {heights.size} "
            f"slices. {advice}"
        )


def _shift(found: Round, y: Array, x: Array, values: Array) -> tuple[float, ...]:
    """Gauss–Newton steps on the centre alone: the shift, the height, and the shift's error."""
    shift = np.zeros(2)
    for _ in range(12):
        down, right = y - shift[0], x - shift[1]
        r = np.hypot(down, right) + 1e-9
        fall = (found.form(r - 0.01) - found.form(r + 0.01)) / 0.02 * found.height / r
        terms = np.stack([np.ones(r.size), found.form(r), fall * down, fall * right])
        weights = linear_fit(terms, values)
        # The slopes are those of the mean slice, so in a much stronger one a step would overshoot.
        share = weights[1] / (found.height or 1)
        step = weights[2:] / (share if share > _STRONG_SLICE else 1)
        shift += np.clip(step, -found.width, found.width)
        if np.abs(step).max() < 0.003:
            break
    # Twice the error in white noise, as that of CT is correlated.
    error = 2 * np.std(values - weights @ terms) / max(np.linalg.norm(terms[2]), 1e-300)
    return *shift, weights[1], error


def _fitted(found: Round, y: Array, x: Array, values: Array) -> Round:
    def moved(parameters: Array) -> Round:
        radius = max(abs(parameters[3]), 0.5) if found.radius else 0
        return replace(
            found,
            centre=found.centre + parameters[:2],
            radius=radius,
            width=width_of(parameters[2]),
        )

    def terms(parameters: Array) -> list[Array]:
        r = np.hypot(y - parameters[0], x - parameters[1])
        return [np.ones(r.size), moved(parameters).form(r), y / r.size**0.5, x / r.size**0.5]

    start = [0, 0, parameter_of(found.width), *([found.radius] if found.radius else [])]
    parameters, weights = shape_fit(terms, values, start)
    return replace(moved(parameters), height=float(weights[1]))


def _coarse_round(image: Array, scale: Array, is_spot: bool, near: Array | None) -> Round:
    """The strongest blob at any size, by differences of Gaussians."""
    block = -(-max(image.shape) // _COARSE_SIZE)
    coarse = filled(block_means(image, (block, block)))
    rim = np.median(np.r_[coarse[0], coarse[-1], coarse[:, 0], coarse[:, -1]])
    pitch, place = scale * block, np.indices(coarse.shape) * block + (block - 1) / 2
    aim = (np.array(image.shape) - 1) / 2 if near is None else near
    away = np.hypot(*((place - aim[:, None, None]) * scale[:, None, None]))
    size = min(image.shape * scale)
    sigmas = (0.7 if is_spot else 1.5) * block * 1.25 ** np.arange(30)
    sigmas = sigmas[: max(np.count_nonzero(sigmas < (0.2 if is_spot else 0.45) * size), 2)]
    blurs = [ndimage.gaussian_filter(coarse - rim, s / pitch, mode="constant") for s in sigmas]
    strength = np.abs(np.diff(blurs, axis=0))
    if near is None:
        strength *= bell(away / (0.3 * size))
    else:
        is_peak = strength == ndimage.maximum_filter(strength, 3)
        strength *= is_peak * (away <= 1.7 * sigmas[:-1, None, None] + 4)
    level, row, column = np.unravel_index(np.argmax(strength), strength.shape)
    centre, sigma = place[:, row, column] * scale, 1.12 * sigmas[level]
    if is_spot:
        return Round(centre, 0, sigma, scale)
    return Round(centre, sigma * np.sqrt(2), max(1.0, 0.1 * sigma), scale)
