"""Filters from SciPy and scikit-image, run in blocks for threads, progress and Cancel."""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from napari_cpnr.core.checks import checked_integer, checked_number
from napari_cpnr.core.image import Array
from napari_cpnr.denoise._support.blocks import in_blocks
from napari_cpnr.denoise._support.gaps import SliceFilter

MAX_MEDIAN_RADIUS = 15


def gaussian(sigma: Any) -> SliceFilter:
    sigma = checked_number(sigma, "sigma, in pixels,", 0, 100)
    reach = math.ceil(4 * sigma)
    return in_blocks(partial(ndimage.gaussian_filter, sigma=sigma, radius=reach), reach, 1024)


def median(radius: Any) -> SliceFilter:
    """Over a disk. A radius between two that change the disk mixes their two results."""
    radius = checked_number(radius, "radius, in pixels,", 0, MAX_MEDIAN_RADIUS)
    reach = math.ceil(radius)
    distances = np.hypot(*np.ogrid[-reach : reach + 1, -reach : reach + 1])
    inner = distances[distances <= radius + 1e-3].max()
    outer = distances[distances >= radius - 1e-3].min()

    def mixed(block: Array) -> Array:
        first = ndimage.median_filter(block, footprint=distances <= inner) if inner else block
        if outer <= inner:
            return first
        second = ndimage.median_filter(block, footprint=distances <= outer)
        return first + np.float32((radius - inner) / (outer - inner)) * (second - first)

    return in_blocks(mixed, reach, 384 // max(1, reach // 2))


def non_local_means(h: Any, patch_size: Any, patch_distance: Any) -> SliceFilter:
    from skimage.restoration import denoise_nl_means

    size = checked_integer(patch_size, "patch_size", 3, 21)
    distance = checked_integer(patch_distance, "patch_distance", 1, 30)
    function = partial(denoise_nl_means, patch_size=size, patch_distance=distance, h=1.0)
    scaled = _in_units_of(checked_number(h, "h", 0, above=True), function)
    return in_blocks(scaled, size // 2 + distance + 1, 256)


def total_variation(weight: Any, iterations: Any) -> SliceFilter:
    """Chambolle's, for a fixed number of iterations: a stopping rule would differ by block."""
    from skimage.restoration import denoise_tv_chambolle

    iterations = checked_integer(iterations, "iterations", 2, 200)
    function = partial(denoise_tv_chambolle, weight=1.0, eps=0, max_num_iter=iterations)
    scaled = _in_units_of(checked_number(weight, "weight", 0, above=True), function)
    return in_blocks(scaled, iterations, 320)


def _in_units_of(unit: float, function: Any) -> Any:
    """In float32, squares of the image's own values could overflow or vanish."""

    def scaled(block: Array) -> Array:
        level = block[len(block) // 2, block.shape[1] // 2]
        values = np.clip((block - level) / np.float64(unit), -1e15, 1e15).astype(np.float32)
        return block + ((function(values) - values) * np.float64(unit)).astype(np.float32)

    return scaled
