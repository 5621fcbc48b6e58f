"""Where a sinogram mirrors itself: each line is measured twice, once on each side of the axis."""

from dataclasses import dataclass

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.jit import kernel
from napari_cpnr.ct._arc import Arc
from napari_cpnr.ct._detector import Detector

_COARSE_COLUMNS = 200
_MAX_ANGLES = 720
_BLUR_PX = 1.2
_GROUPS = 8
_MIN_PAIRS = 6
_FIXED_PATTERN = 0.02


@dataclass(frozen=True)
class Match:
    """The best column for the axis, and a generous standard error.

    `mismatch` is the share of the pairs' variance that their differences hold there: 0 for a
    perfect mirror, and about 1 for none. `rival` is the same for the best place elsewhere.
    `unexplained` is what noise leaves of it, as a share of how the sinogram changes with angle.
    """

    column: float
    error_px: float
    mismatch: float
    rival: float
    unexplained: float


class Mirror:
    """Compares each ray with its opposite, for each place that the axis could have."""

    def __init__(self, detector: Detector) -> None:
        self._detector = detector
        arc = Arc.of(detector.geometry.angles_deg)
        count = 2 * int(np.clip(round(180 / arc.step_deg), 4, _MAX_ANGLES // 2))
        places, views = np.unique(arc.places_deg.round(4), return_index=True)
        self._order = views
        # A parallel half turn holds no pair at all, until its ends are carried on to meet.
        beyond = 0.0
        if arc.is_closed:
            places, views = np.append(places, 360), np.append(views, views[0])
        elif detector.geometry.detector == "parallel":
            beyond = max(180 - places[-1], 0) / 2 + 1e-6
        wanted = np.arange(count) * 360 / count - beyond + 1e-7
        before = np.clip(np.searchsorted(places, wanted) - 1, 0, len(places) - 2)
        gaps = places[before + 1] - places[before]
        self._is_closed, self._has_one_pair = arc.is_closed, beyond > 0
        self._views = views[before], views[before + 1]
        self._shares = np.clip((wanted - places[before]) / gaps, -2, 3)[:, None].astype(np.float32)
        self._is_seen = (wanted <= places[-1] + beyond) & (gaps <= 4 * arc.step_deg)

    def match(self, sinogram: Array, turn: int = 1) -> Match | None:
        """Searches binned columns first. A `turn` of −1 reverses the rotation."""
        from scipy import ndimage

        first, second = (sinogram[views] for views in self._views)
        even = ndimage.gaussian_filter1d(first + self._shares * (second - first), _BLUR_PX, axis=1)
        columns = even.shape[1]
        if not even[self._is_seen].std() > 0:
            return None
        factor = -(-columns // _COARSE_COLUMNS)
        coarse = even[:, : columns // factor * factor].reshape(len(even), -1, factor).mean(axis=2)
        doubles = np.arange(2 * coarse.shape[1] - 1)
        costs = _cost(self._sums(coarse, doubles, factor * turn).sum(axis=1))
        if not self._is_closed:  # few pairs match by chance near an edge, where no axis can be
            costs[np.abs(doubles - doubles.mean()) > len(doubles) / 4] = 2
        best = int(np.argmin(costs))
        near, rival = (best + 1) / 2 * factor - 0.5, _rival(costs, best)
        reach = 2 * factor + 8
        doubles = round(2 * near) + np.arange(-reach, reach + 1)
        sums = self._sums(even, doubles, turn)
        whole = sums.sum(axis=1)
        column = _lowest(doubles, _cost(whole)) / 2
        if not np.isfinite(column):
            return None
        # The jackknife: how far it moves when each group of columns is left out.
        without = [_lowest(doubles, _cost(whole - sums[:, group])) / 2 for group in range(_GROUPS)]
        error = float(np.std(without) * np.sqrt(_GROUPS - 1))
        mismatch = float(_cost(whole).min())
        error += mismatch * (5 if self._has_one_pair else 1) + 0.05
        count, differences, *_ = whole[np.argmin(_cost(whole))]
        unexplained = self._unexplained(sinogram, differences / count / 2)
        return Match(column, error if np.isfinite(error) else np.inf, mismatch, rival, unexplained)

    def _unexplained(self, sinogram: Array, disagreement: float) -> float:
        from scipy import ndimage

        if len(self._order) < 8:
            return 0.0
        views = ndimage.gaussian_filter1d(sinogram[self._order], _BLUR_PX, axis=1)
        noise = np.mean(np.diff(views, 2, axis=0) ** 2) / 6
        # A detector's fixed pattern does not mirror either, so a little is always allowed.
        change = views.var(axis=0).mean() + _FIXED_PATTERN * views.var()
        return float((disagreement - (6 if self._has_one_pair else 2) * noise) / change)

    def _sums(self, even: Array, doubles: Array, columns_each: int) -> Array:
        half_columns = np.arange(even.shape[1]) / 2
        fans = self._detector.fan_rad(half_columns * columns_each * self._detector.pitch_mm[1])
        lags = len(even) * (0.5 - fans / np.pi)
        # Keeps a stretch of bare air, which matches itself anywhere, from winning.
        floor = 1e-4 * float(even[self._is_seen].var())
        return _pair_sums(
            np.ascontiguousarray(even.T, np.float32), self._is_seen, doubles, lags, floor
        )


@kernel
def _pair_sums(columns: Array, is_seen: Array, doubles: Array, lags: Array, floor: float) -> Array:
    """For each doubled centre and group of columns: Σ1, Σ(a − b)², Σ(a + b), Σ(a² + b²)."""
    sums = np.zeros((len(doubles), _GROUPS, 4))
    width, angles = columns.shape
    for index, double in enumerate(doubles):
        rights = range(double // 2 + 1, min(double + 1, width))
        if len(rights) < _MIN_PAIRS:
            continue
        for right in rights:
            apart = 2 * right - double
            lag, share = int(lags[apart]), lags[apart] % 1
            if share > 1 - 1e-6:
                lag, share = lag + 1, 0.0
            here, there = columns[right], columns[double - right]
            count = differences = total = squares = 0.0
            for view in range(angles):
                before = view + lag - (angles if view + lag >= angles else 0)
                after = before if share < 1e-6 else (before + 1 if before + 1 < angles else 0)
                if is_seen[view] and is_seen[before] and is_seen[after]:
                    a, b = here[view], there[before] + share * (there[after] - there[before])
                    count += 1
                    differences += (a - b) ** 2 + floor
                    total += a + b
                    squares += a * a + b * b + floor
            for term, value in enumerate((count, differences, total, squares)):
                sums[index, apart // 12 % _GROUPS, term] += value
    return sums


def _cost(sums: Array) -> Array:
    count, differences, total, squares = sums.T
    spread = squares - total**2 / np.maximum(2 * count, 1)
    return np.divide(
        differences, spread, out=np.full(len(count), 2.0), where=(count > 0) & (spread > 0)
    )


def _lowest(places: Array, costs: Array) -> float:
    """The vertex of a parabola through the lowest three, or NaN if the lowest is at an end."""
    best = int(np.argmin(costs))
    if not 0 < best < len(costs) - 1:
        return np.nan
    left, low, right = costs[best - 1 : best + 2]
    return float(places[best] + (left - right) / (2 * (left - 2 * low + right)))


def _rival(costs: Array, best: int) -> float:
    """The lowest cost beyond the ridges on either side of the best."""
    beyond = [
        side[np.maximum.accumulate(side) > np.maximum(1.5 * side, side + 0.05)]
        for side in (costs[best:], costs[best::-1])
    ]
    return float(np.concatenate(beyond).min(initial=np.inf))
