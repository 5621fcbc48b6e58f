"""The cosine weight and the ramp filter."""

import math
from collections.abc import Callable

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.jit import kernel
from napari_cpnr.ct._detector import Detector

# Of frequency in cycles per pixel.
_WINDOWS: dict[str, Callable[[Array], Array]] = {
    "ramp": np.ones_like,
    "shepp-logan": np.sinc,
    "cosine": lambda frequency: np.cos(np.pi * frequency),
    "hann": lambda frequency: np.cos(np.pi * frequency) ** 2,
}
WINDOWS = tuple(_WINDOWS)
_ROWS_AT_ONCE = 32  # so that their spectra stay in the cache


class RampFilter:
    """Filters `rows` of the upright detector, into `columns` that start at `first_u_mm`.

    Those reach `reach_mm` on both sides, even beyond an offset detector's short edge: the
    filter spreads each ray over the whole row, and what falls there is part of the result.
    """

    def __init__(self, detector: Detector, rows: slice, reach_mm: float, window: str) -> None:
        from scipy import fft

        u, pitch = detector.u_mm, detector.pitch_mm[1]
        first = math.floor((-reach_mm - u[0]) / pitch)
        last = math.floor((reach_mm - u[0]) / pitch) + 1
        self.first_u_mm = float(u[0] + first * pitch)
        self.columns = last - first + 1
        longest_lag = max(last, len(u) - 1 - first)
        self._length = fft.next_fast_len(2 * longest_lag, real=True)
        self._first = first
        self._response = _response(detector, self._length, longest_lag, window)
        self._cosines = _cosines(detector, rows)

    def __call__(self, image: Array, weights: Array, out: Array) -> None:
        """`out` is (column, row), with a copy of the first row before it and of the last after."""
        from scipy import fft

        weights, width = weights.astype(np.float32), image.shape[1]
        padded = np.zeros((min(_ROWS_AT_ONCE, len(image)), self._length), np.float32)
        for top in range(0, len(image), _ROWS_AT_ONCE):
            rows = slice(top, top + _ROWS_AT_ONCE)
            block = padded[: len(image[rows])]
            np.multiply(image[rows], self._cosines[rows] * weights, out=block[:, :width])
            spectrum = fft.rfft(block)
            spectrum.view(np.float32)[:] *= self._response
            _transpose(fft.irfft(spectrum, self._length), self._first, out, top + 1)
        out[:, 0], out[:, -1] = out[:, 1], out[:, -2]


@kernel
def _transpose(filtered: Array, first: int, out: Array, top: int) -> None:
    for column in range(out.shape[0]):
        source = np.uint64((first + column) % filtered.shape[1])
        line = out[column, top:]
        for row in range(filtered.shape[0]):
            line[row] = filtered[row, source]


def _response(detector: Detector, length: int, longest_lag: int, window: str) -> Array:
    """Built from its samples in space, as a ramp drawn in frequency shifts the mean.

    Each value comes twice, for a real and an imaginary part.
    """
    pitch = detector.pitch_mm[1]
    lag = np.minimum(np.arange(length), length - np.arange(length))
    taps = np.where(lag % 2, -1 / (np.pi * np.maximum(lag, 1)) ** 2, 0)
    taps[0] = 1 / 4
    if detector.geometry.detector == "cylindrical":
        taps /= np.sinc(detector.fan_rad(np.minimum(lag, longest_lag) * pitch) / np.pi) ** 2
    response = np.fft.rfft(taps).real * _WINDOWS[window](np.fft.rfftfreq(length)) / pitch
    return np.repeat(response, 2).astype(np.float32)


def _cosines(detector: Detector, rows: slice) -> Array:
    """Of the angle between each ray and the central one."""
    v, u = (
        place / detector.distances_mm[1] for place in (detector.v_mm[rows, None], detector.u_mm)
    )
    if detector.geometry.detector == "cylindrical":
        return (np.cos(u) / np.sqrt(1 + v**2)).astype(np.float32)
    return (1 / np.sqrt(1 + u**2 + v**2)).astype(np.float32)
