"""The tilt that scatter gives the slices of a short scan."""

import numpy as np

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array

_CENTRAL_SHARE = 0.7
_MAX_UNEVENNESS = 0.015
_MIN_PIXELS = 100


def scatter_tilt(image: Array, y_mm: Array, x_mm: Array) -> tuple[Array, list[float]]:
    """The plane to subtract, which is 0 at the object's middle, and its slopes along y and x."""
    from scipy import ndimage

    smooth = ndimage.gaussian_filter(image, max(image.shape) / 100)
    body = ndimage.binary_fill_holes(smooth > max(np.percentile(smooth, 99), 0) / 3)
    depth = ndimage.distance_transform_edt(np.pad(body, 1))[1:-1, 1:-1]
    central = depth > (1 - _CENTRAL_SHARE) * depth.max()
    if central.sum() >= _MIN_PIXELS:
        y, x = np.meshgrid(y_mm, x_mm, indexing="ij")
        y, x = y - y[central].mean(), x - x[central].mean()
        # Cupping is fitted so that it does not pass for tilt, but it is not removed.
        terms = np.stack([np.ones_like(y), y, x, y * y, x * x, x * y], axis=-1)
        fit = np.linalg.lstsq(terms[central], image[central])[0]
        rest = ndimage.gaussian_filter((image - terms @ fit) * central, 2 + depth.max() / 25)
        spread = np.abs(rest[central])
        if (
            fit[0] > 0
            and spread.max() < max(_MAX_UNEVENNESS * fit[0], 7 * np.median(spread))
            and (np.median(spread) < _MAX_UNEVENNESS * fit[0])
        ):
            return (fit[1] * y + fit[2] * x).astype(np.float32), [float(fit[1]), float(fit[2])]
    raise InputError(
        "The slice chosen for the scatter tilt is not uniform in its middle, or is too noisy to "
        "tell. Choose one through a uniform part of the phantom."
    )
