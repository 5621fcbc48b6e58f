"""The tilt of the axis, as that of the line about which two images mirror each other.

The mean of a full turn mirrors itself, in any beam. So do the two ends of a parallel half turn.
Midpoints of rows would not do: those of a ball lie on an upright line whatever the tilt.
"""

import math
from collections.abc import Callable

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.ct._arc import Arc
from napari_cpnr.ct._detector import Detector, centred
from napari_cpnr.ct._geometry import MAX_TILT_DEG

Rows = Callable[[slice], Array]
"""Gives the line integrals of some of the detector's rows."""

_MIN_ROWS = 16
_ROWS_AT_ONCE = 64
_SAMPLES = 128  # along the longer side
_PROBE = 0.02  # radians
_MIN_RISE = 1.1


def find_tilt(rows: Rows, detector: Detector, offset_mm: float) -> float | None:
    """In degrees, or None if the scan does not show it. `offset_mm` is a first guess at u's."""
    from scipy import ndimage, optimize

    weights = _view_weights(detector)
    if weights is None or detector.rows < _MIN_ROWS:
        return None
    parts = [
        np.einsum("kv,vrc->krc", weights, rows(slice(top, min(top + _ROWS_AT_ONCE, detector.rows))))
        for top in range(0, detector.rows, _ROWS_AT_ONCE)
    ]
    step = max(max(detector.rows, detector.columns) // _SAMPLES, 1)
    pair = ndimage.gaussian_filter(np.hstack(parts), max(step, 1.5), mode="nearest", axes=(1, 2))
    if not np.isfinite(pair).all():
        return None
    # The pixel grid is itself a little symmetric, which would favour a tilt of 0.
    floor = 1e-5 * float(pair.var())
    (row_pitch, pitch), v_offset = detector.pitch_mm, detector.geometry.offset_mm[0]
    v = centred(detector.rows, row_pitch)[::step, None] + v_offset
    u = centred(detector.columns, pitch)[::step]

    def cost(guess: Array) -> float:
        shift_px, tilt_deg = guess
        images, weight = [], np.ones((len(v), len(u)))
        for image, side in zip(pair, (1, -1), strict=True):
            along, across = detector.rolled(v, side * u, tilt_deg)
            places = np.broadcast_arrays(
                (along - v_offset) / row_pitch, (across - offset_mm) / pitch - shift_px
            )
            # Points fade out towards the border, which keeps the cost smooth.
            for place, size in zip(places, image.shape, strict=True):
                weight *= np.clip((size / 2 - np.abs(place)) / (3 * step) - 1, 0, 1)
            indices = [
                place + (size - 1) / 2 for place, size in zip(places, image.shape, strict=True)
            ]
            images.append(ndimage.map_coordinates(image, indices, prefilter=False, mode="nearest"))
        total = weight.sum()
        return (
            float((weight * np.subtract(*images) ** 2).sum() / total) + floor if total else math.inf
        )

    start = np.array([0, detector.geometry.tilt_deg])
    simplex = start + np.array([[0, 0], [1, 0], [0, 1]])
    settings = {"initial_simplex": simplex, "xatol": 0.005, "fatol": math.inf, "maxfev": 200}
    if not math.isfinite(cost(start)):
        return None
    best = optimize.minimize(cost, start, method="Nelder-Mead", options=settings)
    beside = min(cost(best.x + np.array([0, side * math.degrees(_PROBE)])) for side in (-1, 1))
    is_clear = best.success and beside > _MIN_RISE * best.fun and abs(best.x[1]) < MAX_TILT_DEG
    return float(best.x[1]) if is_clear else None


def _view_weights(detector: Detector) -> Array | None:
    """Two sums of views that are each other's mirror image."""
    arc = Arc.of(detector.geometry.angles_deg)
    if arc.is_closed:
        return np.tile(arc.shares_deg(closed=True) / 360, (2, 1)).astype(np.float32)
    if detector.geometry.detector != "parallel":
        return None
    places, views = np.unique(arc.places_deg.round(4), return_index=True)
    weights = np.zeros((2, len(arc.places_deg)), np.float32)
    first = (places[-1] - 180) / 2
    for side, angle in zip(weights, (first, first + 180), strict=True):
        before = int(np.clip(np.searchsorted(places, angle) - 1, 0, len(places) - 2))
        share = (angle - places[before]) / (places[before + 1] - places[before])
        side[views[before : before + 2]] = 1 - share, share
    return weights
