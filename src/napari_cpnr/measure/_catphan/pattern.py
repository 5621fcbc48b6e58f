"""Find the ring of inserts in one image, and tell which is which."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_cpnr.core.image import Array
from napari_cpnr.measure._catphan.coarse import Coarse, blobs
from napari_cpnr.measure._catphan.layout import (
    CLOCK,
    COMMON_INSERTS,
    EMPTY_STEPS,
    INSERT_RING_MM,
    INSERTS,
    Pose,
    circle,
)

_MOST_BLOBS = 9
_SCALE_TOLERANCE, _PLACE_TOLERANCE_MM = 0.1, 3.5
_LEAST_CORRELATION = 0.85
_PLAIN_HU = 120.0
# Inside the ring of inserts, and between them.
_MATRIX = np.r_[
    np.outer([20, 45], circle(24)).ravel(), np.outer([53, 63], circle(24)[1::2]).ravel()
]
_NOMINAL, _STEPS = (np.array([INSERTS[name][i] for name in COMMON_INSERTS]) for i in (0, 1))
_SECOND_AIR = INSERTS["air2"][1]


@dataclass(frozen=True)
class Pattern:
    """`steps` has each insert's place on the clock. `gain` is in the data's units per HU."""

    pose: Pose
    steps: dict[str, int]
    gain: float
    matrix: float
    correlation: float
    is_ambiguous: bool

    def places(self) -> Array:
        return self.pose.place(INSERT_RING_MM * CLOCK[list(self.steps.values())])


def find_pattern(coarse: Coarse, image: Array) -> Pattern | None:
    smooth = ndimage.gaussian_filter(image, 1.2 / coarse.pitch, truncate=3)
    ring = _ring(*_strongest_blobs(coarse, smooth))
    if ring is None:
        return None
    values = coarse.disk_means(image, ring.place(INSERT_RING_MM * CLOCK))
    trials = [
        (*_misfit(seen), roll, way, seen)
        for roll in range(12)
        for way in (1, -1)
        for seen in [values[(roll + way * np.arange(12)) % 12]]
    ]
    (misfit, gain, roll, way, seen), second = sorted(trials, key=lambda trial: trial[0])[:2]
    if misfit > 1 - _LEAST_CORRELATION**2 or not _is_module(coarse, smooth, ring, values, gain):
        return None
    matrix = float(np.nanmean(seen[EMPTY_STEPS]))
    return Pattern(
        Pose(ring.centre, ring.turn * CLOCK[roll], way < 0),
        _steps((seen - matrix) / gain),
        gain,
        matrix,
        float(np.sqrt(1 - misfit)),
        is_ambiguous=second[0] < 2 * misfit + 0.01,
    )


def _is_module(coarse: Coarse, smooth: Array, ring: Pose, values: Array, gain: float) -> bool:
    """Whether the two strongest inserts are rods of the right size, in a matrix that is plain.

    Among so many trials, noise or anatomy will often match the seven values alone.
    """
    matrix = coarse.sample(smooth, ring.place(_MATRIX)) / gain
    is_seen = np.isfinite(matrix)
    terms = np.c_[np.ones(_MATRIX.size), _MATRIX.real, _MATRIX.imag, np.abs(_MATRIX)][is_seen]
    if is_seen.mean() < 0.6:
        return False
    rest = matrix[is_seen] - terms @ np.linalg.lstsq(terms, matrix[is_seen])[0]
    if np.percentile(np.abs(rest), 93) > _PLAIN_HU:
        return False
    for step in (np.nanargmin(values), np.nanargmax(values)):
        about = ring.place(INSERT_RING_MM * CLOCK[step] + np.outer([3.5, 9.5], circle(12)))
        inner, outer = coarse.sample(smooth, about)
        if np.isnan(inner).any() or np.isnan(outer).mean() > 0.5:
            continue  # cut by the image's border
        level = np.nanmedian(outer)
        if not ((inner - level) / (values[step] - level or np.inf) > 0.55).all():
            return False
    return True


def _strongest_blobs(coarse: Coarse, smooth: Array) -> tuple[Array, Array]:
    # An insert's response is a plateau, and smoothing puts the peak at its middle.
    strength = ndimage.gaussian_filter(blobs(smooth, coarse.pitch, 2.5, 9.5), 1.0, truncate=2)
    is_peak = (strength == ndimage.maximum_filter(strength, 7)) & (strength > 0.02 * strength.max())
    rows, columns = np.nonzero(is_peak)
    best = np.argsort(-strength[rows, columns])[: 2 * _MOST_BLOBS]
    places, heights = coarse.place(rows[best], columns[best]), strength[rows, columns][best]
    is_twin = np.tril(np.abs(places[:, None] - places) < 8, -1).any(axis=1)  # of a level peak
    return places[~is_twin][:_MOST_BLOBS], heights[~is_twin][:_MOST_BLOBS]


def _ring(places: Array, heights: Array) -> Pose | None:
    """Any two inserts fix the ring, given the angle between them. The other blobs then vote."""
    first, second = np.triu_indices(len(places), 1)
    spokes = (places[second] - places[first])[:, None] / (CLOCK[1:] - 1)
    is_sized = np.abs(np.abs(spokes) / INSERT_RING_MM - 1) < _SCALE_TOLERANCE
    if not is_sized.any():
        return None
    centres, spokes = (places[first][:, None] - spokes)[is_sized], spokes[is_sized]
    seen = (places - centres[:, None]) / spokes[:, None]
    steps = np.rint(np.angle(seen) * 6 / np.pi).astype(int) % 12
    miss = np.abs(seen - CLOCK[steps]) * INSERT_RING_MM / _PLACE_TOLERANCE_MM
    best = np.argmax(np.maximum(1 - miss**4, 0) @ np.sqrt(heights))
    is_on = miss[best] < 1
    if is_on.sum() < 3:
        return None
    return Pose.fit(INSERT_RING_MM * CLOCK[steps[best, is_on]], places[is_on], False)


def _misfit(seen: Array) -> tuple[float, float]:
    """The share of variance that no gain and offset explain, and the gain."""
    values = seen[_STEPS]
    values[0] = np.fmin(values[0], seen[_SECOND_AIR])
    is_seen = np.isfinite(values)
    if is_seen.sum() < 6 or not is_seen[0] or np.isnan(seen[EMPTY_STEPS]).all():
        return 1.0, 0.0
    values, nominal = values[is_seen], _NOMINAL[is_seen]
    (gain, correlation), (solid_gain, solid_correlation) = (
        _line(nominal[start:], values[start:]) for start in (0, 1)
    )
    # Air alone would make a fair line with anything, so the solids must make one of their own.
    is_likely = gain > 0 and 0.3 < solid_gain / gain < 2 and solid_correlation > 0.65
    light, heavy = values[1:3], values[-2:]
    if not (is_likely and values[0] < values[1:].min() and heavy.min() - light.max() > 120 * gain):
        return 1.0, 0.0
    return 1 - correlation**2, gain


def _line(nominal: Array, values: Array) -> tuple[float, float]:
    x, y = nominal - nominal.sum() / nominal.size, values - values.sum() / values.size
    return float(x @ y / (x @ x)), float(x @ y / (np.sqrt((x @ x) * (y @ y)) or 1))


def _steps(contrast_hu: Array) -> dict[str, int]:
    """The inserts that this phantom has. Either of the two holes may be the only one of air."""
    steps = {name: INSERTS[name][1] for name in COMMON_INSERTS}
    holes = contrast_hu[[steps["air"], _SECOND_AIR]]
    is_air = holes < 0.75 * np.nanmin(holes)
    if is_air.all():
        steps["air2"] = _SECOND_AIR
    elif is_air[1]:
        steps["air"] = _SECOND_AIR
    bones = {name: INSERTS[name][1] for name in ("bone20", "bone50")}
    light, dense = contrast_hu[list(bones.values())]
    return steps | bones if dense > 250 and 0.1 * dense < light < 0.7 * dense else steps
