"""Scores from running a filter again, on backgrounds with and without a known signal."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft, special

from napari_cpnr.compare._backgrounds import COUNT, SIDE, Backgrounds
from napari_cpnr.compare._observer import observed_d_prime, task
from napari_cpnr.compare._patches import MARGIN, inner
from napari_cpnr.compare._results import Score, around
from napari_cpnr.core.image import Array
from napari_cpnr.core.parallel import Progress
from napari_cpnr.denoise._filters.filter import Setup
from napari_cpnr.measure import Curve, Mtf, SinusoidResponse, disk_ttf, sinusoid_response
from napari_cpnr.measure._interval import t95
from napari_cpnr.measure._jackknife import reach_of
from napari_cpnr.measure._sinusoid import SHORT_FREQUENCIES, SHORT_PHASES

LOW_CONTRAST, HIGH_CONTRAST = 2.0, 20.0  # in σ, like all contrasts here
EDGE_CONTRASTS = (3.0, 6.0, 12.0, 25.0)
EDGE_BAND_PX = 2.0
SINUSOID_CNR = 3.0
RADIUS_PX = 16.0

_RINGS = 16  # to Nyquist


@dataclass(frozen=True, eq=False)
class Trial:
    """One filter, or none, at its tuned strength."""

    own: Backgrounds
    simulated: Backgrounds
    setup: Setup | None
    pitch: tuple[float, float]
    blur_px: float
    seed: int
    threads: int | None

    def ttf(self, contrast: float) -> Mtf:
        """Of the mean change that a disk makes. Noise and anatomy cancel in it."""
        change = self._filtered(self.own, self._with_disk(self.own, contrast)) - self._own_alone
        ttf = disk_ttf(inner(change).mean(axis=0), spacing_mm=self.pitch, treatment="none")
        # Our own disk cannot be clipped or misplaced, whatever a nearly noise-free image suggests.
        kept = [text for text in ttf.warnings if "f50" in text and "CNR" not in text]
        if any("level off" in text for text in ttf.warnings):
            kept.append("The blur has tails that are wider than the disk, so f50 may read high.")
        return replace(ttf, warnings=tuple(kept))

    def sinusoids(self, progress: Progress) -> SinusoidResponse:
        return sinusoid_response(
            lambda pixels: self._filtered(self.own, pixels),
            self.own.pixels,
            amplitude=SINUSOID_CNR,
            phases=SHORT_PHASES,
            frequencies=SHORT_FREQUENCIES,
            progress=progress,
        )

    def edges(self) -> dict[str, Score]:
        """The spread and the mean, over many noises, of the error near disks' rims."""
        noise, is_near = self.simulated, np.abs(self._from_rim) <= EDGE_BAND_PX
        errors = []
        for contrast in EDGE_CONTRASTS:
            truth = contrast * self._disk
            error = self._filtered(noise, self._with_disk(noise, contrast)) - truth
            errors.append((error / noise.noise_gain(truth))[:, is_near])
        after, before = np.stack(errors, axis=1), noise.pixels[:, None, is_near]

        def figures(kept: Array | slice) -> list[float]:
            change = after[kept] - before[kept]
            return [
                1 - after[kept].var(axis=0).mean() / before[kept].var(axis=0).mean(),
                np.mean(change.mean(axis=0) ** 2 - change.var(axis=0, ddof=1) / len(change)),
                np.mean(after[kept] ** 2) / np.mean(before[kept] ** 2),
            ]

        values = figures(np.s_[:])
        reach = reach_of(np.array([figures(np.arange(COUNT) != each) for each in range(COUNT)]))
        return {
            "edge_variance_removed": around(values[0], reach[0]),
            "edge_loss": root_of(values[1], reach[1]),
            "edge_error": around(values[2], reach[2]),
        }

    def observed_d_prime(self) -> Score:
        noise = self.simulated

        def present(signals: Array) -> Array:
            return self._filtered(noise, signals + noise.pixels)

        signal = LOW_CONTRAST * task(self.pitch, self.blur_px)
        return observed_d_prime(signal, self._simulated_alone, present)

    def simulated_removed(self) -> float:
        return float(1 - inner(self._simulated_alone).var() / inner(self.simulated.pixels).var())

    def efficiency(self) -> Curve:
        """``PFR²·NPS_in / NPS_out`` of a faint signal, which on Gaussian noise is the coherence."""
        before, after = (
            fft.fft2(inner(each), norm="ortho")
            for each in (self.simulated.pixels, self._simulated_alone)
        )
        output = np.sum(np.abs(after) ** 2, axis=0)
        followed = np.abs(np.sum(before.conj() * after, axis=0)) ** 2 / np.sum(
            np.abs(before) ** 2, axis=0
        )
        # Fitting each frequency's gain to the patches takes up one patch's worth of the rest.
        added = np.maximum(output - followed, 0) * COUNT / (COUNT - 1)
        radius = np.hypot(
            fft.fftfreq(SIDE, self.pitch[0])[:, None], fft.fftfreq(SIDE, self.pitch[1])
        )
        step = 0.5 / max(self.pitch) / _RINGS
        ring = np.rint(radius / step).astype(int).ravel()

        def by_ring(values: Array) -> Array:
            return np.bincount(ring, values.ravel())[1 : _RINGS + 1]

        counts, total = by_ring(np.ones_like(output)), by_ring(output)
        is_heard = total > 1000 * self.simulated.rounding**2 * COUNT * counts
        total = np.where(is_heard, total, np.nan)
        lost = by_ring(added) / total
        scatter = (
            by_ring(added**2) - 2 * lost * by_ring(added * output) + lost**2 * by_ring(output**2)
        )
        # Opposite frequencies are the same, so half of each ring is independent.
        reach = (
            np.array([t95(max(n / 2 - 1, 1)) for n in counts])
            * np.sqrt(2 * np.maximum(scatter, 0))
            / total
        )
        reach += 1e-3  # for rounding, and for reach beyond the margin
        frequency = step * np.arange(1, _RINGS + 1)
        return Curve(
            frequency_per_mm=frequency, value=1 - lost, low=1 - lost - reach, high=1 - lost + reach
        )

    @cached_property
    def _own_alone(self) -> Array:
        return self._filtered(self.own, self.own.pixels)

    @cached_property
    def _simulated_alone(self) -> Array:
        return self._filtered(self.simulated, self.simulated.pixels)

    @cached_property
    def _from_rim(self) -> Array:
        """In the finer axis's pixels. The centre is off the grid, to meet all phases."""
        place = np.arange(SIDE + 2 * MARGIN) - (SIDE + 2 * MARGIN - 1) / 2
        row, column = np.divide(self.pitch, min(self.pitch))
        return np.hypot((place[:, None] - 0.21) * row, (place - 0.37) * column) - RADIUS_PX

    @cached_property
    def _disk(self) -> Array:
        return special.ndtr(-self._from_rim / self.blur_px)

    def _with_disk(self, background: Backgrounds, contrast: float) -> Array:
        signal = contrast * self._disk
        return signal + background.pixels * background.noise_gain(signal)

    def _filtered(self, background: Backgrounds, pixels: Array) -> Array:
        return background.filtered(pixels, self.setup, self.seed, self.threads)


def root_of(square: float, reach: float) -> Score:
    value, low, high = np.sqrt(np.maximum([square, square - reach, square + reach], 0)).tolist()
    return Score(value, (low, high) if reach >= 0 else None)
