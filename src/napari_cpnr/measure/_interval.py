"""From a complex transfer function and its scatter to a curve with intervals."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import special

from napari_cpnr.core.image import Array
from napari_cpnr.measure._results import Mtf, Scatter

_VAGUE_F50 = 0.2


def t95(freedom: float) -> float:
    """Half of a 95% interval, in standard deviations that were themselves estimated."""
    return float(special.stdtrit(freedom, 0.975))


def deviation(rows: Array) -> Array:
    return np.sqrt(np.sum(np.square(rows), axis=0))


def along(otf: Array, rows: Array) -> Array:
    """`rows` turned so that their real part is the change that they make in ``|otf|``."""
    return rows * np.exp(-1j * np.angle(otf))


def mtf_from(
    frequency_per_mm: Array, otf: Array, scatter: Scatter, warnings: Iterable[str], **fields: Any
) -> Mtf:
    value, turned = np.abs(otf), along(otf, scatter.rows)
    reach = t95(scatter.freedom) * deviation(turned.real)
    # Noise across the phase can only add to a magnitude, which matters where that is near 0.
    least = np.sqrt(np.maximum(value**2 - 2 * deviation(turned.imag) ** 2, 0))
    low, high = np.maximum(least - reach, 0), value + reach
    f50, f10 = (
        [fall(frequency_per_mm, c, level) for c in (value, low, high)] for level in (0.5, 0.1)
    )
    warnings = list(warnings)
    if np.isnan(f50[0]):
        warnings.append("The curve ends before it falls to 0.5, so there is no f50.")
    if not warnings and f50[0] - f50[1] > _VAGUE_F50 * f50[0]:
        warnings.append(
            f"The noise leaves f50 uncertain by over {_VAGUE_F50:.0%}: the CNR is too low for an "
            "ROI of this size. Use a larger ROI, more slices or more dose."
        )
    return Mtf(
        frequency_per_mm=frequency_per_mm,
        value=value,
        low=low,
        high=high,
        f50_per_mm=f50[0],
        f50_interval_per_mm=(f50[1], f50[2]),
        f10_per_mm=f10[0],
        f10_interval_per_mm=(f10[1], f10[2]),
        warnings=tuple(warnings),
        _scatter=Scatter(turned.real, scatter.freedom),
        **fields,
    )


def resampled(mtf: Mtf, frequency_per_mm: Array) -> tuple[Array, Array]:
    """The value and half of its interval at other frequencies, or NaN past the last."""
    value, reach = (
        np.interp(frequency_per_mm, mtf.frequency_per_mm, curve, right=np.nan)
        for curve in (mtf.value, mtf.high - mtf.value)
    )
    return value, reach


def fall(frequency: Array, curve: Array, level: float) -> float:
    below = np.flatnonzero(curve < level)
    if not below.size:
        return np.nan
    pair = [below[0], max(below[0] - 1, 0)]
    return float(np.interp(level, curve[pair], frequency[pair]))
