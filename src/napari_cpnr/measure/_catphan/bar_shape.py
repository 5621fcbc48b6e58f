"""Check that an ROI holds the group of bars that it is named for."""

import numpy as np
from scipy import special

from napari_cpnr.core.image import Array
from napari_cpnr.measure._catphan.layout import BAR_COUNTS, BAR_FREQUENCY_PER_MM

_BLURS_MM = 0.12 * 1.4 ** np.arange(9)
_SHIFTS_MM = np.linspace(-1.5, 1.5, 31)
_LINE_MM = np.linspace(-20, 20, 801)
_MOST_UNEXPLAINED = 0.2


def is_other_group(turned: Array, heights: Array, group: int, noise: float) -> bool:
    """Whether no blur of that group's bars gives `heights`. Other bars would read as a low MTF.

    `turned` has each pixel's place: along the bars, plus i times across them.
    """
    weights = np.maximum(heights - 2 * noise, 0)
    if not weights.any():
        return False
    offsets = turned - weights @ turned / weights.sum()
    is_core = np.abs(offsets.real) < 1.2  # clear of the bars' ends
    across, values = offsets.imag[is_core], heights[is_core]
    period, count = 1 / BAR_FREQUENCY_PER_MM[group], BAR_COUNTS[group]
    away = _LINE_MM - period * (np.arange(count)[:, None] - (count - 1) / 2)
    explained = 0.0
    for blur in _BLURS_MM:
        bars = special.ndtr((period / 4 - away) / blur) - special.ndtr((-period / 4 - away) / blur)
        models = np.interp(across + _SHIFTS_MM[:, None], _LINE_MM, bars.sum(axis=0))
        norms = np.maximum(np.sum(models**2, axis=1), 1e-12)
        explained = max(explained, np.max((models @ values) ** 2 / norms))
    rest = values @ values - explained - 1.5 * values.size * noise**2
    return bool(rest > _MOST_UNEXPLAINED * (values @ values))
