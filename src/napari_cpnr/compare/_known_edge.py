"""What a restoration makes of a known edge that the PSF has blurred, in noise like the image's."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from napari_cpnr.compare._results import Score, around
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.measure import Curve
from napari_cpnr.measure._interval import along, t95
from napari_cpnr.measure._jackknife import reach_of
from napari_cpnr.restore import blur
from napari_cpnr.restore._path import Path, unit_vector

MAX_PSF_PX = 129
_TRIALS = 8
_SPANS, _SMALLEST_PX = 8, 192  # the side, which must hold the echoes of the PSF's zeros
_EDGE_PX = 0.6  # the σ of a detector's own blur
_SLANT_DEG = 2.0  # to meet the pixels at all phases
_NEAR_PX = 3.0
_FREQUENCY_PER_PX = np.linspace(0, 0.5, 161)
_BINS_PER_PX = 16
_METHOD_ERROR = 0.003  # away from the narrow dips at the PSF's zeros, which the window smooths


@dataclass(frozen=True, eq=False)
class KnownEdge:
    """It lies across the PSF's widest direction. `flat` is its noise alone, for each trial."""

    direction_deg: float
    normal: Array
    distance: Array
    truth: Array
    blurred: Array
    flat: Array
    per_mm: float

    @classmethod
    def of(
        cls,
        psf: Array,
        level: float,
        contrast: float,
        sigma: float,
        pitch: tuple[float, float],
        seed: int,
    ) -> Self:
        span = max(psf.shape)
        if span > MAX_PSF_PX:
            raise InputError(f"The PSF is {span} pixels wide, and the limit is {MAX_PSF_PX}.")
        points = np.argwhere(psf).astype(float)
        angle = Path.of(points, points, psf[psf > 0].astype(float)).main_angle_deg() + _SLANT_DEG
        side, normal = max(_SPANS * span, _SMALLEST_PX), unit_vector(angle)
        place = np.arange(side + 2 * span) - side / 2 - span + 0.3
        distance = place[:, None] * normal[0] + place * normal[1]
        truth = contrast * special.ndtr(distance / _EDGE_PX)
        inner = np.s_[span:-span, span:-span]
        flat = level + sigma * np.random.default_rng(seed).standard_normal((_TRIALS, side, side))
        down, across = normal / pitch
        return cls(
            direction_deg=float(np.degrees(np.arctan2(down, across)) % 180),
            normal=normal,
            distance=distance[inner],
            truth=level + truth[inner],
            blurred=flat + blur(truth, psf)[inner],
            flat=flat,
            per_mm=float(np.hypot(down, across)),
        )

    def scores(self, restore: Callable[[Array], Array]) -> tuple[Curve, dict[str, Score]]:
        """The MTF over that of the edge before its blur, with its mean and the error near it."""
        edges, flats = np.split(restore(np.concatenate([self.blurred, self.flat])), 2)
        otfs = np.array([self._transfer(each) for each in edges - flats])
        otfs /= self._transfer(self.truth)
        mean = otfs.mean(axis=0)
        value, each_trial = np.abs(mean), along(mean, otfs).real
        reach = _reach(each_trial)
        curve = Curve(
            frequency_per_mm=_FREQUENCY_PER_PX * self.per_mm,
            value=value,
            low=np.maximum(value - reach, 0),
            high=value + reach,
        )
        sharpness = around(value.mean(), float(_reach(each_trial.mean(axis=1))))
        after, before = (
            np.mean((each - self.truth)[:, np.abs(self.distance) <= _NEAR_PX] ** 2, axis=1)
            for each in (edges, self.blurred)
        )
        left_out = (after.sum() - after) / (before.sum() - before)
        error = around(after.sum() / before.sum(), float(reach_of(left_out)))
        return curve, {"mean_mtf": sharpness, "edge_error": error}

    def _transfer(self, image: Array) -> Array:
        """Of the slope across the edge, within a circle whose rim fades."""
        here = image[:-1, :-1].astype(float)
        slope = self.normal[0] * (image[1:, :-1] - here) + self.normal[1] * (image[:-1, 1:] - here)
        place = (np.arange(len(slope)) + 0.5) / len(slope) * 2 - 1
        slope *= np.sin(np.pi * np.clip(1 - np.hypot(place[:, None], place), 0, 0.5)) ** 2
        # Distances a whole period of the lowest frequency apart can share a bin.
        count = round(_BINS_PER_PX / _FREQUENCY_PER_PX[1])
        bins = np.rint(self.distance[:-1, :-1] * _BINS_PER_PX).astype(int) % count
        spread = np.bincount(bins.ravel(), slope.ravel(), count)
        return np.fft.rfft(spread)[: len(_FREQUENCY_PER_PX)]


def _reach(trials: Array) -> Array:
    """Half of the 95% interval of their mean."""
    scatter = t95(_TRIALS - 1) * trials.std(axis=0, ddof=1) / _TRIALS**0.5
    return np.hypot(scatter, _METHOD_ERROR)
