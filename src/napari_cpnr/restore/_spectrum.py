"""An image's power spectrum, averaged over tiles."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft

from napari_cpnr.core.image import Array
from napari_cpnr.denoise._support.gaps import filled_from_nearest, gaps_of
from napari_cpnr.denoise._support.slices import as_float32

_MOST_PIXELS = 2**24


def window(shape: tuple[int, ...]) -> Array:
    """Hann, scaled so that white noise has a power of σ²."""
    taper = np.outer(*(np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2 for size in shape))
    return taper / np.sqrt(np.sum(taper**2))


def tiles_of(
    data: Array,
    shape: tuple[int, ...],
    padding_value: float | None,
    most_gaps: float,
    most_pixels: int = _MOST_PIXELS,
) -> Iterator[Array]:
    """Overlapping float64 tiles from all over `data`, with up to `most_gaps` of each filled in."""
    starts = [
        np.linspace(0, size - side, math.ceil(2.5 * (size - side) / side) + 1).astype(int)
        for size, side in zip(data.shape[-2:], shape, strict=True)
    ]
    counts = (*data.shape[:-2], *map(len, starts))
    total, most = math.prod(counts), max(most_pixels // math.prod(shape), 1)
    numbers = np.arange(min(total, most))
    if total > most:  # steps of the golden ratio fall in with no period of rows or slices
        numbers = np.unique((numbers * (5**0.5 - 1) / 2 % 1 * total).astype(np.int64))
    for number in numbers:
        *index, row, column = np.unravel_index(number, counts)
        top, left = starts[0][row], starts[1][column]
        tile = as_float32(data[tuple(index)][top : top + shape[0], left : left + shape[1]])
        gaps = gaps_of(tile, padding_value)
        if gaps.mean() <= most_gaps:
            yield filled_from_nearest(tile, gaps).astype(np.float64)


def power_of(tile: Array, taper: Array) -> Array:
    """The half spectrum of what is left when a plane is taken out."""
    tile = tile - tile.mean()
    for axis, size in enumerate(tile.shape):
        ramp = np.arange(size) - (size - 1) / 2
        slope = ramp @ tile.mean(axis=1 - axis) / (ramp @ ramp or 1)
        tile -= np.expand_dims(slope * ramp, 1 - axis)
    spectrum = fft.rfft2(tile * taper)
    return spectrum.real**2 + spectrum.imag**2


def frequencies(shape: tuple[int, ...]) -> tuple[Array, ...]:
    """Down columns and along rows, per pixel, on a half spectrum."""
    return np.broadcast_arrays(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1]))
