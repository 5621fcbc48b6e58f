"""Intervals for any function of sums, from leaving out one part of the data at a time."""

from collections.abc import Callable

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.measure._interval import t95

FEWEST_PARTS = 3


def reach_of(left_out: Array) -> Array:
    """Half of the 95% interval, from the estimates along the first axis. NaN if they are few."""
    count = len(left_out)
    if count < FEWEST_PARTS:
        return np.full(left_out.shape[1:], np.nan)
    return t95(count - 1) * np.sqrt((count - 1) * np.var(left_out, axis=0))


def jackknife(function: Callable[..., Array], *sums: Array) -> tuple[float, float]:
    """`function` of the totals of `sums`, which have one entry per part; and half its interval."""
    with np.errstate(divide="ignore", invalid="ignore"):
        value = function(*(np.sum(each) for each in sums))
        return float(value), float(reach_of(function(*(np.sum(each) - each for each in sums))))
