"""Rows of the upright detector, from those of the real one.

The ramp filter must run across the rotation axis, so a tilt is taken out before it.
"""

import math

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.jit import inlined, kernel
from napari_cpnr.ct._detector import Detector


def source_rows(detector: Detector, rows: slice) -> slice:
    """The real detector's rows that the upright `rows` are made from."""
    if not detector.geometry.tilt_deg:
        return rows
    row, _ = _places(detector, detector.v_mm[[rows.start, rows.stop - 1]])  # the extremes
    return slice(max(math.floor(row.min()) - 1, 0), min(math.floor(row.max()) + 3, detector.rows))


def _places(detector: Detector, v_mm: Array) -> tuple[Array, Array]:
    """The real row and column of each pixel in the upright rows at `v_mm`."""
    geometry = detector.geometry
    row, column = (
        np.clip((place - offset) / pitch + (count - 1) / 2, 0, count - 1)
        for place, offset, pitch, count in zip(
            detector.rolled(v_mm[:, None], detector.u_mm, geometry.tilt_deg),
            geometry.offset_mm,
            detector.pitch_mm,
            (detector.rows, detector.columns),
            strict=True,
        )
    )
    return row, column


class Upright:
    """Makes the upright `rows` from the real detector's `source_rows`."""

    def __init__(self, detector: Detector, rows: slice) -> None:
        self.source_rows = source_rows(detector, rows)
        self._places: tuple[Array, Array] | None = None
        if detector.geometry.tilt_deg:
            row, column = _places(detector, detector.v_mm[rows])
            self._places = (row - self.source_rows.start, column)

    def __call__(self, image: Array) -> Array:
        """`image` holds `source_rows` of one view."""
        if self._places is None:
            return image
        return _resampled(np.ascontiguousarray(image, np.float32), *self._places)


@inlined
def _cubic_weights(t: float) -> tuple[float, float, float, float]:
    """Catmull–Rom, as linear interpolation would blur some rows and not others."""
    s = 1 - t
    return (
        -0.5 * t * s * s,
        1 + t * t * (1.5 * t - 2.5),
        1 + s * s * (1.5 * s - 2.5),
        -0.5 * s * t * t,
    )


@kernel
def _resampled(image: Array, rows: Array, columns: Array) -> Array:
    result = np.empty(rows.shape, np.float32)
    last_row, last_column = image.shape[0] - 1, image.shape[1] - 1
    for i in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            top, left = int(rows[i, j]), int(columns[i, j])
            down, along = _cubic_weights(rows[i, j] - top), _cubic_weights(columns[i, j] - left)
            total = 0.0
            for a in range(4):
                row = min(max(top + a - 1, 0), last_row)
                for b in range(4):
                    total += down[a] * along[b] * image[row, min(max(left + b - 1, 0), last_column)]
            result[i, j] = total
    return result
