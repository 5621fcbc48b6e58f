"""Input checks. Each returns the value in its plain form or raises InputError."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.lazy import is_lazy
from napari_cpnr.core.memory import memory_bytes, size_text

Spacing = tuple[float | None, ...]

MAX_PIXELS = 2**32
"""In memory."""
MAX_LAZY_PIXELS, MAX_LAZY_SLICES = 2**40, 2**20
MAX_SLICE_PIXELS = 2**29
_SURELY_FITS_BYTES = 2**28
_WAY_ROUND = (
    "Crop it, or work on part of the slices. Larger volumes can be opened, filtered, "
    "reconstructed, measured in ROIs and saved lazily."
)


def check_size(shape: tuple[int, ...], name: str = "The image", pixel_bytes: int = 4) -> None:
    """Refuse a shape that memory cannot hold, before anything of that size is read or made."""
    _check_slice_size(shape, name)
    pixels = math.prod(int(size) for size in shape)
    needed = pixels * pixel_bytes
    size = f"{name} is {shape_text(shape)} pixels, or {size_text(needed)}."
    if pixels > MAX_PIXELS:
        raise InputError(
            f"{size} The limits in memory are {MAX_PIXELS:,} pixels in all and "
            f"{MAX_SLICE_PIXELS:,} in a slice. {_WAY_ROUND}"
        )
    if needed > _SURELY_FITS_BYTES and needed > (memory := memory_bytes()):
        raise InputError(f"{size} There is only {size_text(memory)} of memory. {_WAY_ROUND}")


def check_lazy_size(shape: tuple[int, ...], name: str = "The image") -> None:
    """Refuse a shape that is too large even to work through block by block."""
    _check_slice_size(shape, name)
    sizes = [int(size) for size in shape]
    has_too_many_slices = math.prod(sizes) > MAX_PIXELS and math.prod(sizes[:-2]) > MAX_LAZY_SLICES
    if math.prod(sizes) > MAX_LAZY_PIXELS or has_too_many_slices:
        raise InputError(
            f"{name} is {shape_text(shape)} pixels, or {size_text(4 * math.prod(sizes))} as "
            f"float32. The limits are {MAX_LAZY_PIXELS:,} pixels and {MAX_LAZY_SLICES:,} slices. "
            "If that size is right, work on it in parts."
        )


def _check_slice_size(shape: tuple[int, ...], name: str) -> None:
    if math.prod(int(size) for size in shape[-2:]) > MAX_SLICE_PIXELS:
        raise InputError(
            f"{name} is {shape_text(shape)} pixels. The limits allow {MAX_SLICE_PIXELS:,} in a "
            "slice. If that size is right, crop it."
        )


def shape_text(shape: tuple[int, ...]) -> str:
    return " × ".join(str(size) for size in shape)


def checked_image(data: Any, name: str = "The image") -> NDArray[Any]:
    """A real array of two or more axes. Masked pixels become NaN; nothing else is copied."""
    if is_lazy(data):
        data = checked_lazy(data, name)
    if isinstance(getattr(data, "shape", None), tuple):  # before a lazy array is computed
        itemsize = getattr(getattr(data, "dtype", None), "itemsize", 4)
        check_size(data.shape, name, 4 if isinstance(data, np.ndarray) else itemsize)
    if hasattr(data, "spacing_mm"):
        raise InputError(f"{name} must be an array, not an Image: pass its .data.")
    try:
        array = np.asarray(data)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from error
    _check_real_image(array, name)
    if np.ma.is_masked(data):
        return np.where(np.ma.getmaskarray(data), np.float32(np.nan), array)
    return array


def checked_lazy(data: Any, name: str = "The image") -> Any:
    """As `checked_image`, but a dask array stays one, and none of it is computed."""
    if not is_lazy(data):
        return checked_image(data, name)
    if any(map(math.isnan, data.shape)):
        raise InputError(f"{name} has chunks of unknown size. Call its compute_chunk_sizes().")
    _check_real_image(data, name)
    check_lazy_size(data.shape, name)
    if isinstance(data._meta, np.ma.MaskedArray):
        import dask.array

        return dask.array.ma.filled(data.astype(np.result_type(data.dtype, np.float32)), np.nan)
    return data


def _check_real_image(array: Any, name: str) -> None:
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype.name} values.")
    if array.ndim < 2:
        raise InputError(f"{name} needs rows and columns, but its shape is {array.shape}.")
    if array.size == 0:
        raise InputError(f"{name} is empty: its shape is {array.shape}.")


def checked_number(
    value: Any, name: str, low: float = -math.inf, high: float = math.inf, *, above: bool = False
) -> float:
    """A finite number in [low, high], or in (low, high] with `above`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and low <= number <= high and not (above and number == low):
            return number
    raise InputError(f"{name} must be a {_range_text(low, high, above)}, not {_shown(value)}.")


def checked_integer(value: Any, name: str, low: int, high: int) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool) and low <= int(value) <= high:
        return int(value)
    raise InputError(f"{name} must be a whole number from {low} to {high}, not {_shown(value)}.")


def checked_flag(value: object, name: str) -> bool:
    if not isinstance(value, int | float | np.generic) or value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def checked_choice(value: Any, name: str, choices: Sequence[str]) -> str:
    if isinstance(value, str) and value in choices:
        return value
    raise InputError(f"{name} must be one of {', '.join(choices)}, not {_shown(value)}.")


def checked_padding(value: Any) -> float | None:
    """A padding value. NaN means none, as NaN is left alone anyway."""
    if value is None or (isinstance(value, Real) and not math.isfinite(value)):
        return None
    return checked_number(value, "padding_value")


def checked_spacing(spacing_mm: Any, ndim: int) -> Spacing | None:
    """One entry per axis, from a number, a (row, column) pair or one value per axis."""
    if spacing_mm is None:
        return None
    values = [spacing_mm] * ndim if np.ndim(spacing_mm) == 0 else list(spacing_mm)
    if len(values) == 2 and ndim > 2:
        values = [None] * (ndim - 2) + values
    if len(values) != ndim:
        raise InputError(
            f"spacing_mm has {len(values)} values for {ndim} axes. "
            "Give one number, (row, column), or one value per axis."
        )
    spacing = tuple(
        None if value is None else checked_number(value, "spacing_mm", 0, above=True)
        for value in values
    )
    return None if all(value is None for value in spacing) else spacing


def pixel_spacing(spacing_mm: Any, ndim: int) -> tuple[float, float]:
    """The (row, column) spacing, for work that cannot do without it."""
    row, column = (checked_spacing(spacing_mm, ndim) or (None, None))[-2:]
    if row is None or column is None:
        raise InputError("The pixel spacing is unknown. Give it in mm.")
    return row, column


def _range_text(low: float, high: float, above: bool) -> str:
    if math.isinf(low):
        return "finite number"
    if math.isinf(high):
        return f"number above {low:g}" if above else f"number of {low:g} or more"
    return f"number above {low:g}, up to {high:g}" if above else f"number from {low:g} to {high:g}"


def _shown(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"an array of shape {value.shape}"
    return repr(value.item() if isinstance(value, np.generic) else value)
