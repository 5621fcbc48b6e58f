"""Structure in the difference image, at the image's own edges.

Along an edge, what was taken from the edge itself repeats, and what was taken from the noise
does not. So the mean product of two points on the edge is the mean square of that structure.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_cpnr.compare._gauge import Gauge
from napari_cpnr.compare._known_signals import root_of
from napari_cpnr.compare._patches import MARGIN, cut
from napari_cpnr.compare._results import Score
from napari_cpnr.core.image import Array
from napari_cpnr.denoise._noise.tiles import Tiles, detrended
from napari_cpnr.denoise._support.gaps import gaps_of
from napari_cpnr.measure._jackknife import jackknife

_SIDE, _MOST_PATCHES = 64, 256
_SMOOTHING_PX = 1.5
_LEAST_SLOPE = 0.7  # σ per pixel: that of a step of 3 σ, after smoothing
_FEWEST_PIXELS = 200
_MOST_POINTS = 40_000


@dataclass(frozen=True)
class _Pairs:
    """(patch, row, column) of two points for each pixel, and σ there."""

    ends: Array
    sigma: Array

    def products(self, splines: Array) -> tuple[Array, Array]:
        """Their sum and their count in each patch."""
        count, size, _ = splines.shape
        patch = self.ends[0, 0].astype(int)
        first, second = (
            ndimage.map_coordinates(
                splines.reshape(-1, size), [patch * size + row, column], prefilter=False
            )
            for _, row, column in self.ends
        )
        return np.bincount(patch, first * second / self.sigma**2, count), np.bincount(
            patch, minlength=count
        )


class OwnEdges:
    def __init__(self, gauge: Gauge) -> None:
        self._gauge, self._corners = gauge, _corners(gauge.data.shape)
        self._before = cut(gauge.data, self._corners, _SIDE)
        gaps = gaps_of(self._before, gauge.scene.padding_value)
        values = np.where(gaps, gauge.level, self._before) - gauge.level
        down, across, level = (_smoothed(values, order) for order in ((1, 0), (0, 1), (0, 0)))
        sigma = gauge.sigma * gauge.relative_sigma(level + gauge.level)
        slope = np.hypot(down, across) / sigma
        noise_slope = np.std(_smoothed(detrended(gauge.before), (1, 0))) / gauge.sigma
        usable = np.zeros(values.shape, bool)
        usable[:, MARGIN:-MARGIN, MARGIN:-MARGIN] = True
        usable &= ~ndimage.maximum_filter(gaps, 21, axes=(1, 2))
        half_lag = min(2 + gauge.scene.grain_px, 5)

        def pairs(chosen: Array, turn: Array) -> _Pairs:
            points = np.array(np.nonzero(chosen & usable))
            points = points[:, :: points.shape[1] // _MOST_POINTS + 1]
            angle = turn[tuple(points)]
            along = half_lag * np.array([0 * angle, np.cos(angle), -np.sin(angle)])
            return _Pairs(np.array([points + along, points - along]), sigma[tuple(points)])

        is_edge = slope > max(_LEAST_SLOPE, 5 * noise_slope)
        self._edges = pairs(is_edge, np.arctan2(down, across))
        any_way = np.random.default_rng(0).uniform(0, np.pi, values.shape)
        self._flats = pairs(~ndimage.maximum_filter(is_edge, 15, axes=(1, 2)), any_way)

    def loss(self, image: Array) -> Score | None:
        """Its root mean square in σ, or None if the image has no edges."""
        if len(self._edges.sigma) < _FEWEST_PIXELS:
            return None
        with np.errstate(invalid="ignore"):
            change = cut(image, self._corners, _SIDE) - self._before.astype(float)
        splines = np.nan_to_num(change, posinf=0, neginf=0)
        for axis in (1, 2):
            splines = ndimage.spline_filter1d(splines, axis=axis)
        sums, counts = self._edges.products(splines)
        square, reach = jackknife(np.divide, sums[counts > 0], counts[counts > 0])
        flat_sums, flat_counts = self._flats.products(splines)
        # Noise repeats a little too, but need not at edges as it does in flat areas.
        of_noise = flat_sums.sum() / max(flat_counts.sum(), 1)
        return root_of(square - of_noise, reach + abs(of_noise))


def _smoothed(patches: Array, order: tuple[int, int]) -> Array:
    return ndimage.gaussian_filter(patches, _SMOOTHING_PX, order, axes=(1, 2))


def _corners(shape: tuple[int, ...]) -> Array:
    if min(shape[-2:]) < _SIDE:
        return np.zeros((len(shape), 1), int)
    return Tiles.side_by_side(shape, _SIDE).some(_MOST_PATCHES * _SIDE**2).corners
