"""Real values as the 16-bit integers and the rescale that DICOM stores."""

import math
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import read_slice
from napari_cpnr.io._window import sample

_TOP_CODE = 2**16 - 1
_MAX_PADDING_COST = 4
"""How many times coarser the step may be made so that padding keeps its own value."""
_MIN_BULK_STEPS = 100


@dataclass(frozen=True)
class Coding:
    """value = code × slope + intercept, except for the two special codes."""

    slope: float
    intercept: float
    is_signed: bool = False
    is_exact: bool = False
    padding_code: int | None = None
    nan_code: int | None = None

    @property
    def is_identity(self) -> bool:
        return (self.slope, self.intercept) == (1, 0)


def choose_coding(data: Array, padding: float | None) -> Coding:
    low, high, is_whole, has_nan, has_padding = math.inf, -math.inf, True, False, False
    for index in np.ndindex(data.shape[:-2]):
        values = read_slice(data, index)
        is_nan, is_padding = np.isnan(values), _is_padding(values, padding)
        has_nan |= bool(is_nan.any())
        has_padding |= bool(is_padding.any())
        values = values[~(is_nan | is_padding)].astype(np.float64)
        if values.size:
            low, high = min(low, float(values.min())), max(high, float(values.max()))
            is_whole = is_whole and bool((values == np.rint(values)).all())
    if low > high:
        low = high = 0.0
    if not max(abs(low), abs(high)) < 1e90:
        raise InputError("DICOM cannot hold infinite or huge values. Replace them, or use TIFF.")

    if padding is not None and has_padding and not has_nan:
        bottom, top = min(low, padding), max(high, padding)
        stays_exact = is_whole and padding.is_integer() and top - bottom <= _TOP_CODE
        if stays_exact or (not is_whole and top - bottom <= _MAX_PADDING_COST * (high - low)):
            slope, intercept, is_signed, is_exact = _scale(bottom, top, stays_exact, reserved=0)
            code = round((padding - intercept) / slope)
            return Coding(slope, intercept, is_signed, is_exact, code)
    # Otherwise the lowest codes are set aside, and the record says what they stand for.
    return Coding(
        *_scale(low, high, is_whole, reserved=int(has_nan) + int(has_padding)),
        padding_code=int(has_nan) if has_padding else None,
        nan_code=0 if has_nan else None,
    )


def _is_padding(values: Array, padding: float | None) -> Array:
    return np.zeros(values.shape, bool) if padding is None else values == padding


def _scale(
    low: float, high: float, is_whole: bool, reserved: int
) -> tuple[float, float, bool, bool]:
    """Slope, intercept, whether the codes are signed, and whether nothing is rounded."""
    if is_whole and high - low <= _TOP_CODE - reserved and abs(low) < 1e14:
        if not reserved and low >= -(2**15) and high < 2**15 and low < 0:
            return 1, 0, True, True
        if low >= reserved and high <= _TOP_CODE:
            return 1, 0, False, True
        return 1, low - reserved, False, True
    # Both numbers must survive DICOM's 16 characters, so they are rounded before they are used.
    span = max(high - low, abs(low) * 1e-2 if low == high else abs(low) * 1e-7, 1e-80)
    slope = _rounded(span / (_TOP_CODE - reserved - 1), 4, ROUND_CEILING)
    intercept = _rounded(low - reserved * slope, 10, ROUND_FLOOR)
    if (high - intercept) / slope > _TOP_CODE:
        slope = _rounded((high - intercept) / _TOP_CODE, 4, ROUND_CEILING)
    return slope, intercept, False, False


def _rounded(value: float, digits: int, rounding: str) -> float:
    return float(Context(prec=digits, rounding=rounding).create_decimal(repr(float(value))))


def is_coarse(coding: Coding, data: Array, padding: float | None) -> bool:
    """Whether a few extreme values leave too few steps for all the others."""
    if coding.is_exact or not (values := sample(data, padding)).size:
        return False
    low, high = np.percentile(values, [1, 99])
    return bool(0 < high - low < _MIN_BULK_STEPS * coding.slope)


def encode(values: Array, coding: Coding, padding: float | None) -> Array:
    exact = (values.astype(np.float64) - coding.intercept) / coding.slope
    codes = np.rint(exact)
    if coding.nan_code is not None:
        codes[codes <= coding.nan_code] = coding.nan_code + 1
    if (code := coding.padding_code) is not None:
        # A measured value must not turn into padding by rounding.
        clashes = codes == code
        at_bottom = code <= (coding.nan_code is not None)
        goes_up = at_bottom | ((exact[clashes] >= code) & (code < _TOP_CODE))
        codes[clashes] = np.where(goes_up, code + 1, code - 1)
        codes[_is_padding(values, padding)] = code
    if coding.nan_code is not None:
        codes[np.isnan(values)] = coding.nan_code
    return codes.astype("<i2" if coding.is_signed else "<u2")
