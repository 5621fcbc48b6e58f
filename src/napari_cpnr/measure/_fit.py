"""Least-squares fits of shapes to pixels."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy  # its slow modules load on first use
from scipy import ndimage

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array

FEWEST_PIXELS = 24
_NARROWEST_PX = 0.15  # keeps the fit smooth where an edge is sharper than its pixels


def width_of(parameter: float) -> float:
    """The fits vary this logarithm, so that a width stays positive."""
    return _NARROWEST_PX + float(np.exp(np.clip(parameter, -12, 12)))


def parameter_of(width: float) -> float:
    return float(np.log(max(width - _NARROWEST_PX, 0.05)))


def bell(z: Array) -> Array:
    return np.exp(-0.5 * z * z)


def linear_fit(terms: Array, values: Array) -> Array:
    """The weights of the rows of `terms` that best give `values`."""
    return np.linalg.lstsq(terms @ terms.T, terms @ values, rcond=1e-12)[0]


def shape_fit(
    terms: Callable[[Array], Sequence[Array]],
    values: Array,
    start: Sequence[float],
    tolerance: float = 3e-4,
) -> tuple[Array, Array]:
    """The parameters of `terms`, and their weights. Only the first are searched for."""
    level, scale = values.mean(), values.std() or 1.0
    scaled = (values - level) / scale

    def misfit(change: Array) -> Array:
        rows = np.array(terms(start + change - 1))
        return linear_fit(rows, scaled) @ rows - scaled

    # The search's steps are in proportion to its variables, so all of them start at 1.
    ones = np.ones(len(start))
    limits = {"ftol": 1e-5, "xtol": tolerance, "maxfev": 120, "factor": 2, "epsfcn": 1e-10}
    found = scipy.optimize.leastsq(misfit, ones, full_output=True, diag=ones, **limits)[0]
    parameters = start + found - 1
    return parameters, linear_fit(np.array(terms(parameters)), values)


def block_means(image: Array, block: tuple[int, int]) -> Array:
    """NaN where less than half of a block is finite. Pixels past the last block are dropped."""
    rows, columns = image.shape[0] // block[0], image.shape[1] // block[1]
    kept = image[: rows * block[0], : columns * block[1]]
    finite = np.isfinite(kept)
    sums, counts = (
        part.reshape(rows, block[0], -1).sum(axis=1).reshape(rows, columns, block[1]).sum(axis=2)
        for part in (np.where(finite, kept, 0), finite)
    )
    return np.where(2 * counts >= block[0] * block[1], sums / np.maximum(counts, 1), np.nan)


def filled(image: Array) -> Array:
    """With each NaN replaced by the nearest finite pixel."""
    is_missing = ~np.isfinite(image)
    if is_missing.size - is_missing.sum() < FEWEST_PIXELS:
        raise InputError("The ROI is too small, or too thin. Draw a larger one.")
    nearest = ndimage.distance_transform_edt(
        is_missing, return_distances=False, return_indices=True
    )
    return image[tuple(nearest)]


def thinned(indices: Array, most: int) -> Array:
    if len(indices) <= most:
        return indices
    # Steps of the golden ratio fall into step with no row length.
    return indices[np.sort(np.arange(most) * 0.6180339887498949 % 1 * len(indices)).astype(np.intp)]
