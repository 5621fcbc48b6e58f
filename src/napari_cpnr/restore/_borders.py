"""Recognise a blur that was computed with wrapped or black borders, as no exposure has them.

Either puts a sharp step just outside the image, which would ring if taken for part of a scene.
"""

import numpy as np
from scipy import ndimage

from napari_cpnr.core.image import Array

_SMOOTHING_PX = 15  # along the border, to see past the noise
_MOST_SEAM_RATIO = 6
_BLACK_MISFIT = 0.05


def mended(image: Array, psf: Array) -> Array:
    """`image` as if the scene had gone on past its borders. A real exposure is left as it is."""
    if _has_black_rim(image, psf):
        down, across = (_taps_inside(*sizes) for sizes in zip(image.shape, psf.shape, strict=True))
        return (image / np.maximum(down @ psf @ across.T, 0.05)).astype(np.float32)
    for axis in (0, 1):
        if _is_wrapped(image, psf, axis):
            image = _unwrapped(image.T, psf.T).T if axis else _unwrapped(image, psf)
    return image


def _unwrapped(image: Array, psf: Array) -> Array:
    """The top and bottom rows, each with its own side's light in place of the other's."""
    reach, image = len(psf) // 2, image.copy()
    top, bottom = (2 * rows[reach] - rows[2 * reach] for rows in (image, image[::-1]))
    step = ndimage.uniform_filter1d(top - bottom, 3)
    shares = np.array([ndimage.convolve1d(step, weights) for weights in psf])
    image[:reach] += np.cumsum(shares[:reach:-1], axis=0)[::-1]
    image[-reach:] -= np.cumsum(shares[:reach], axis=0)
    return image


def _is_wrapped(image: Array, psf: Array, axis: int) -> bool:
    """Whether the last line runs on into the first, and more steeply than those further in."""
    lines, weights = np.moveaxis(image, axis, 0), psf.sum(axis=1 - axis)
    reach = len(weights) // 2
    if not reach or 3 * reach + 2 > len(lines):
        return False
    seam, far = _apart(lines[0], lines[-1]), _apart(lines[reach], lines[-1 - reach])
    beside = max(_apart(lines[0], lines[1]), _apart(lines[-1], lines[-2]))
    inner = [side[reach : 3 * reach + 2] for side in (lines, lines[::-1])]
    usual = np.mean([_apart(side[1:], side[:-1]) for side in inner])
    # A blurred step rises from line to line as the weights do.
    middle, next_to = weights[reach], max(weights[reach - 1], weights[reach + 1])
    ratio = np.clip(middle / (next_to + 1e-9), 1, _MOST_SEAM_RATIO)
    return bool(2.5 * usual < seam < 2 * ratio**2 * beside and far * max(middle, 0.5) > seam)


def _has_black_rim(image: Array, psf: Array) -> bool:
    """Whether the rim fades just as a blur over zeros makes it."""
    raw = evened = 0.0
    for axis in (0, 1):
        for way in (1, -1):
            lines = np.moveaxis(image, axis, 0)[::way]
            weights = psf.sum(axis=1 - axis)[::way]
            inside = np.cumsum(weights)[len(weights) // 2 :]
            if inside[0] < 0.1 or len(inside) > len(lines):
                return False
            raw += _apart(lines[0], lines[len(inside) - 1])
            evened += _apart(lines[0] / inside[0], lines[len(inside) - 1])
    return evened < _BLACK_MISFIT * raw


def _taps_inside(size: int, span: int) -> Array:
    source = np.arange(size)[:, None] - (np.arange(span) - span // 2)
    return ((source >= 0) & (source < size)).astype(np.float32)


def _apart(first: Array, second: Array) -> float:
    return float(
        np.mean(ndimage.uniform_filter1d(first.astype(float) - second, _SMOOTHING_PX) ** 2)
    )
