"""Soft thresholding of the stationary wavelet transform."""

from functools import partial
from typing import Any

import numpy as np

from napari_cpnr.core.checks import checked_integer, checked_number
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.core.jit import inlined, kernel
from napari_cpnr.core.parallel import Progress
from napari_cpnr.denoise._support.blocks import in_blocks
from napari_cpnr.denoise._support.gaps import filter_slices

MAX_LEVELS = 6
MAX_TAPS = 20

Taps = tuple[np.float32, ...]


def wavelet(
    data: Any,
    *,
    threshold: float,
    levels: int = 3,
    family: str = "sym4",
    padding_value: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Array:
    """Shrink the detail bands of an undecimated wavelet transform towards zero.

    Parameters
    ----------
    data
        An image, stack or series of any real type and size. Borders are mirrored.
    threshold
        In the image's units: white noise keeps its σ in every band. Half of the noise's σ takes
        about half of its variance.
    levels
        1 to 6. More reach coarser noise.
    family
        An orthogonal wavelet of PyWavelets, of up to 20 taps.
    padding_value, threads, progress
        As for `bilateral`.
    """
    limit = np.float32(min(checked_number(threshold, "threshold", 0), 3e38))
    levels, (low, high) = checked_integer(levels, "levels", 1, MAX_LEVELS), _taps(family)
    shrink = partial(_shrunk, levels=levels, low=low, high=high, threshold=limit)
    reach = (len(low) - 1) * (2**levels - 1)
    return filter_slices(data, in_blocks(shrink, reach), padding_value, threads, progress)


def _taps(family: Any) -> tuple[Taps, Taps]:
    import pywt

    found = pywt.Wavelet(family) if family in pywt.wavelist(kind="discrete") else None
    if found is None or not found.orthogonal or found.dec_len > MAX_TAPS:
        raise InputError(
            f"family must name an orthogonal wavelet of up to {MAX_TAPS} taps, such as sym4, db2 "
            f"or haar, not {family!r}."
        )
    return tuple(np.float32(found.rec_lo)), tuple(np.float32(found.rec_hi))  # type: ignore[arg-type]


def _shrunk(block: Array, levels: int, low: Taps, high: Taps, threshold: np.float32) -> Array:
    """Only what the threshold removes is transformed back, so rounding is a share of that.

    The block is taken as one long row, so its margin ends up spoilt. PyWavelets gives the same
    result many times more slowly.
    """
    width = block.shape[1]
    smooth, details = (block - block[len(block) // 2, width // 2]).ravel(), []
    for level in range(levels):
        across, down = 2**level, 2**level * width
        smooth, fine = _split(smooth, down, low, high, np.float32(np.inf), np.float32(np.inf))
        smooth, upright = _split(smooth, across, low, high, np.float32(np.inf), threshold)
        details.append((upright, *_split(fine, across, low, high, threshold, threshold)))
    removed = np.zeros_like(smooth)
    for level, (upright, level_lines, diagonal) in reversed(list(enumerate(details))):
        across, down = 2**level, 2**level * width
        coarse = _merged(removed, upright, across, low, high)
        removed = _merged(
            coarse, _merged(level_lines, diagonal, across, low, high), down, low, high
        )
    return block - removed.reshape(block.shape)


@inlined
def _clipped(value: np.float32, limit: np.float32) -> np.float32:
    value = value if value < limit else limit
    return value if value > -limit else -limit


@kernel
def _split(
    values: Array, step: int, low: Taps, high: Taps, low_limit: np.float32, high_limit: np.float32
) -> tuple[Array, Array]:
    """The two halves of the spectrum, each clipped to its limit. They are shorter than `values`."""
    count = len(values) - (len(low) - 1) * step
    smooth, fine = np.empty(count, np.float32), np.empty(count, np.float32)
    for i in range(np.uint64(count)):
        first = second = np.float32(0)
        for tap in range(len(low)):
            value = values[i + np.uint64(tap * step)]
            first += low[tap] * value
            second += high[tap] * value
        smooth[i], fine[i] = _clipped(first, low_limit), _clipped(second, high_limit)
    return smooth, fine


@kernel
def _merged(smooth: Array, fine: Array, step: int, low: Taps, high: Taps) -> Array:
    """The inverse of `_split`, with 0 at the two ends that it cannot give."""
    last = len(low) - 1
    values = np.empty(len(smooth) + last * step, np.float32)
    values[: last * step] = values[len(smooth) :] = 0
    middle = values[last * step :]
    for i in range(np.uint64(max(len(smooth) - last * step, 0))):
        first = second = np.float32(0)
        for tap in range(len(low)):
            first += low[last - tap] * smooth[i + np.uint64(tap * step)]
            second += high[last - tap] * fine[i + np.uint64(tap * step)]
        middle[i] = np.float32(0.5) * (first + second)
    return values
