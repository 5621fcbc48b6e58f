"""The range of values to display."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import is_lazy, some_slices

Window = tuple[float, float]

_SAMPLE_SIZE = 2**16


def valid_window(window: Any) -> Window | None:
    try:
        low, high = (float(value) for value in window)
    except (TypeError, ValueError, OverflowError):
        return None
    return (low, high) if math.isfinite(high - low) and low < high else None


def sample(data: Array, padding: float | None) -> Array:
    """Some finite values that are not padding. A fixed stride could follow a single column."""
    data = some_slices(data) if is_lazy(data) else data
    if data.size > _SAMPLE_SIZE:
        values = data.flat[np.random.default_rng(0).integers(data.size, size=_SAMPLE_SIZE)]
    else:
        values = data.ravel()
    values = values[np.isfinite(values)]
    if padding is not None:
        values = values[values != padding]
    return values.astype(np.float64)


def display_window(data: Array, padding: float | None, offered: Iterable[Window] = ()) -> Window:
    """The first of `offered` that shows the image, or else its central 99% of values."""
    values = sample(data, padding)
    if not values.size:
        return 0.0, 1.0
    for window in offered:
        if valid_window(window) and _shows(window, values):
            return window
    with np.errstate(over="ignore", invalid="ignore"):
        central = np.percentile(values, [0.5, 99.5])
    low, high = float(values.min()), float(values.max())
    margin = max(0.5, abs(low) * 1e-3)
    return (
        valid_window(central)
        or valid_window((low, high))
        or valid_window((low - margin, low + margin))
        or (0.0, 1.0)
    )


def _shows(window: Window, values: Array) -> bool:
    low, high = window
    inside = values[(values >= low) & (values <= high)]
    if inside.size < 0.02 * values.size:
        return False
    is_threshold = np.unique(inside).size < min(4, np.unique(values).size / 2)
    is_washed_out = 0 < np.ptp(values) < (high - low) / 64
    return not (is_threshold or is_washed_out)
