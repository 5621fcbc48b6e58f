"""Point spread functions on a grid of pixels."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage, special

from napari_cpnr.core.checks import checked_number, shape_text
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.restore._path import Path, unit_vector

MAX_BLUR_PX = 512
MAX_PSF_SIDE = 4097
# The fit is judged as seen through a Gaussian of 1/√2 of this, which is like a real detector.
_VIEW_PX = 1.3
_FIT_STEPS, _FIT_EFFORT = (15, 120), 2e6  # a wide PSF is nearly right from the start
_POINT_STEP_PX, _MOST_POINTS = 1 / 32, 20_000
_THINNEST_BOX_PX = 1e-2
_ROUNDING = 1e-6


def motion_psf(length_px: float, angle_deg: float) -> Array:
    """The PSF of uniform motion: float32, of odd size, centred, never negative, summing to 1.

    Its transfer function is as close to ``sinc(length · f)`` as such weights can come. So a
    whole length does not give exactly equal weights, whose transfer function is higher.

    Parameters
    ----------
    length_px
        From 0 to 512, and any fraction.
    angle_deg
        0 is along a row and 90 down a column, so 45 runs from top left to bottom right.
    """
    length = checked_number(length_px, "length_px", 0, MAX_BLUR_PX)
    return psf_on_grid(Path.line(length, checked_number(angle_deg, "angle_deg")), ((), ()))


def psf_on_grid(path: Path, boxes: Sequence[Sequence[float]]) -> Array:
    """Of `path` in pixels, blurred by boxes of the given widths down columns and along rows.

    Sharing each position among its nearest pixels would add a blur of its own, so the weights
    are fitted to the true blur.
    """
    boxes = [[width for width in widths if width > _THINNEST_BOX_PX] for widths in boxes]
    halves = np.array([sum(widths) / 2 for widths in boxes])
    reach = path.reach() + halves
    if not 2 * reach.max() <= MAX_BLUR_PX * (1 + _ROUNDING):
        raise InputError(
            f"The blur spans {2 * reach.max():.4g} pixels, and the limit is {MAX_BLUR_PX}. "
            "Check that its lengths and the pixel spacing are in mm."
        )
    travel = float(np.hypot(*(path.stop - path.start).T).sum())
    points, share = path.points(min(max(_POINT_STEP_PX, travel / 2000), travel / 64 or 1))
    if len(points) < travel:  # a long path that doubles back, where points must still touch
        points, share = path.points(max(1.0, travel / _MOST_POINTS))
    radii = np.ceil(reach - _ROUNDING)
    down, across = (np.arange(-r, r + 1)[:, None] - points[:, i] for i, r in enumerate(radii))
    offset = _least_width(points, share, path.main_angle_deg(), halves)
    target = sum(
        (_seen(down + dy, boxes[0]) * share / 2) @ _seen(across + dx, boxes[1]).T
        for dy, dx in (offset, -offset)
    )
    near_down, near_across = (
        (np.abs(distance) < half + 1 - _ROUNDING).astype(np.float32)
        for distance, half in zip((down, across), halves, strict=True)
    )
    # Left free, the weights would ripple along a line to gain a little near Nyquist.
    pixel = np.unique(np.rint(points).astype(int) @ [2 * MAX_BLUR_PX, 1], return_inverse=True)[1]
    widest = np.prod([max([1.0, *widths]) for widths in boxes])
    peak = min(np.bincount(pixel, share).max(), 1 / widest)
    allowed = near_down @ near_across.T > 0
    return _fitted(np.asarray(target), allowed, peak * (1.01 + 1.3 * peak**2)).astype(np.float32)


def checked_psf(psf: Any, image_shape: tuple[int, ...]) -> Array:
    """A float64 PSF that sums to 1, with odd sides and its origin in the middle."""
    if hasattr(psf, "spacing_mm"):
        raise InputError("The PSF must be an array, not an Image: pass its .data.")
    try:
        shape = np.shape(psf)
        if len(shape) < 2 or np.prod(shape[:-2]) != 1 or 0 in shape:
            problem = "is empty" if 0 in shape else "must be one image, with rows and columns"
            raise InputError(f"The PSF {problem}: its shape is {shape}.")
        if np.greater(shape[-2:], image_shape[-2:]).any() or max(shape) > MAX_PSF_SIDE:
            raise InputError(
                f"The PSF is {shape_text(shape[-2:])} pixels, and may be no larger than the image "
                f"({shape_text(image_shape[-2:])}) or {MAX_PSF_SIDE} a side. Crop it, or check "
                "that the two are not swapped."
            )
        array = np.asarray(np.ma.filled(psf, 0)).reshape(shape[-2:])
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"The PSF is not an array of numbers: {error}") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"The PSF must hold real numbers, not {array.dtype.name} values.")
    array = array.astype(np.float64)
    if not np.isfinite(array).all():
        raise InputError("The PSF holds NaN or infinity. Set those pixels to 0.")
    if array.min() < -_ROUNDING * max(array.max(), 0):
        raise InputError(
            f"The PSF has negative values, down to {array.min():.3g}. If it was measured, "
            "subtract its background and set what is below 0 to 0."
        )
    if not array.any():
        raise InputError("The PSF is empty: all of its values are 0.")
    array = np.maximum(array / array.max(), 0)
    array = np.pad(array / array.sum(), [(0, 1 - size % 2) for size in array.shape])
    middle = np.array(array.shape) // 2
    down, across = np.abs(np.argwhere(array) - middle).max(axis=0)
    return array[middle[0] - down :, middle[1] - across :][: 2 * down + 1, : 2 * across + 1]


def centroid_px(psf: Array) -> Array:
    """(row, column), from the origin."""
    return np.array(ndimage.center_of_mass(psf)) - np.array(psf.shape) // 2


def _least_width(points: Array, share: Array, angle_deg: float, halves: Array) -> Array:
    """The deviation across a slanted line that pixels force on it, as a (row, column) offset.

    Asked for a thinner line, the fit would turn it towards the nearest row or diagonal.
    """
    normal = unit_vector(angle_deg + 90)
    minor = int(np.argmax(np.abs(normal)))
    between = points[:, minor] % 1
    variance = share @ (between * (1 - between)) - halves[minor] ** 2 / 3
    return normal * abs(normal[minor]) * max(variance, 0) ** 0.5


def _seen(distance: Array, widths: Sequence[float]) -> Array:
    """The view's Gaussian, with a peak of 1, after none, one or two boxes."""
    total = np.zeros_like(distance)
    for signs in itertools.product((1, -1), repeat=len(widths)):
        z = (-np.abs(distance) + np.dot(signs, widths) / 2) / _VIEW_PX
        bell = np.exp(-0.5 * np.minimum(z * z, 200))
        if widths:
            step = np.sqrt(2 * np.pi) * special.ndtr(z)
            bell = step if len(widths) == 1 else z * step + bell
        total += np.prod(signs) * bell
    return total / np.prod(np.divide(widths, _VIEW_PX))


def _fitted(target: Array, allowed: Array, most: float) -> Array:
    """Least squares over weights from 0 to `most` that sum to 1, by projected gradient."""
    taps = np.exp(-0.5 * (np.arange(-6, 7) / _VIEW_PX) ** 2)
    rate = 1 / np.prod([min(taps.sum(), size) for size in target.shape])
    wanted, image = target[allowed], np.zeros_like(target)
    weights = ahead = wanted / wanted.sum()
    for step in range(int(np.clip(_FIT_EFFORT / len(wanted), *_FIT_STEPS))):
        image[allowed] = ahead
        seen = ndimage.correlate1d(image, taps, 0, mode="constant")
        seen = ndimage.correlate1d(seen, taps, 1, mode="constant")
        last, weights = weights, _nearest_weights(ahead - rate * (seen[allowed] - wanted), most)
        ahead = weights + step / (step + 3) * (weights - last)
    image[allowed] = weights
    return image


def _nearest_weights(values: Array, most: float) -> Array:
    """Lowers all by the level at which, clipped to 0 and `most`, they sum to 1."""
    corners = np.concatenate([values, values - most])
    order = np.argsort(-corners)
    levels, free = corners[order], np.cumsum(np.where(order < len(values), 1, -1))
    sums = np.concatenate([[0], np.cumsum(free[:-1] * -np.diff(levels))])
    return np.clip(values - np.interp(1, sums, levels), 0, most)
