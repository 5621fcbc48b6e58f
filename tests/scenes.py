"""Images whose noise is known, made without the package's own phantoms."""

import numpy as np
from scipy import ndimage, special


def noise(shape, blur_px=0.6, seed=0):
    """Unit variance, correlated within each slice."""
    white = np.random.default_rng(seed).standard_normal(shape)
    blurred = ndimage.gaussian_filter(white, blur_px, mode="wrap", axes=(-2, -1))
    return (blurred / blurred.std()).astype(np.float32)


def disks(size, contrasts=(3, 8, 25, -12)):
    """A soft-edged disk in the middle of each quarter."""
    y, x = np.indices((size, size))
    centres = [(row * size / 4, column * size / 4) for row in (1, 3) for column in (1, 3)]
    return sum(
        contrast * special.ndtr(size / 8 - np.hypot(y - row, x - column))
        for contrast, (row, column) in zip(contrasts, centres, strict=True)
    ).astype(np.float32)


def share_removed(before, after):
    return 1 - np.var(after, dtype=np.float64) / np.var(before, dtype=np.float64)


def round_objects(shape, seed=0):
    """Soft-edged disks or balls of 3 to 25 on a grid, and each pixel's distance from a rim."""
    rng, places = np.random.default_rng(seed), np.indices(shape)
    truth, from_rim = np.zeros(shape), np.full(shape, np.inf)
    for row in range(40, shape[-2] - 30, 80):
        for column in range(40, shape[-1] - 30, 80):
            centre = np.reshape((shape[0] / 2, row, column)[-len(shape) :], (-1, *[1] * len(shape)))
            depth = rng.uniform(9, 15) - np.linalg.norm(places - centre, axis=0)
            truth += rng.uniform(3, 25) * special.ndtr(depth)
            from_rim = np.minimum(from_rim, np.abs(depth))
    return truth.astype(np.float32), from_rim
