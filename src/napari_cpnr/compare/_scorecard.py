"""What each filter of a comparison costs."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_cpnr.compare import _known_signals as known
from napari_cpnr.compare._backgrounds import Backgrounds
from napari_cpnr.compare._gauge import Gauge
from napari_cpnr.compare._method import ORIGINAL
from napari_cpnr.compare._observer import TASK_PX
from napari_cpnr.compare._own_edges import OwnEdges
from napari_cpnr.compare._results import Comparison, Outcome, Score, Scorecard, Scores
from napari_cpnr.compare._sheet import Sheet, pitch_and_unit, region_pixels
from napari_cpnr.compare._texture import Texture, kurtosis
from napari_cpnr.core.checks import checked_image, shape_text
from napari_cpnr.core.errors import InputError, ResultWarning
from napari_cpnr.core.image import Array, settings_record
from napari_cpnr.core.parallel import Progress, part
from napari_cpnr.core.roi import Roi
from napari_cpnr.denoise._support.gaps import gaps_of
from napari_cpnr.measure import Curve, Mtf, detectability, disk_ttf, psnr, ssim
from napari_cpnr.measure._sinusoid import SHORT_FREQUENCIES, SHORT_PHASES, TILE

MAX_INSERTS = 8
_MOST_REFERENCE_PIXELS = 2**24
_UNLIKE = 0.05
_GAUSSIAN_F50 = 0.1874  # times 1/σ


def scorecard(
    comparison: Comparison,
    *,
    spacing_mm: Any = None,
    inserts: Sequence[Any] = (),
    reference: Any = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Scorecard:
    """Measure the noise, resolution, distortion and detectability that each filter leaves.

    Filters are run again, at their tuned strengths, on patches with known disks and sinusoids.
    An image that was processed elsewhere gets the scores that need no such run.

    Parameters
    ----------
    comparison
        From `matched`.
    spacing_mm
        Without it, frequencies are per pixel.
    inserts
        Round inserts of the image's own, each as a `Roi` or a tuple of slices. They add a TTF
        each, and d′ is then from the faintest.
    reference
        The truth, or a much less noisy image, for PSNR and SSIM.
    threads, progress
        As for `denoise.cpnr`.
    """
    if not isinstance(comparison, Comparison):
        raise InputError("scorecard needs the result of compare.matched.")
    gauge = comparison._gauge
    pitch, length_unit = pitch_and_unit(spacing_mm, gauge.data.ndim)
    judge = _Judge(
        gauge,
        pitch,
        checked_inserts(inserts),
        checked_reference(reference, gauge.data),
        comparison.settings["seed"],
        threads,
    )
    entries: dict[str, Outcome | None] = {ORIGINAL: None, **comparison}
    scores = {
        name: judge.scores(
            outcome, part(progress, number / len(entries), (number + 1) / len(entries))
        )
        for number, (name, outcome) in enumerate(entries.items())
    }
    shared = scores[ORIGINAL].warnings
    own = (
        f"{name}: {text}"
        for name, each in scores.items()
        for text in each.warnings
        if text not in shared
    )
    return Scorecard(
        comparison=comparison,
        length_unit=length_unit,
        settings=settings_record("scorecard", judge.settings(), comparison.settings),
        warnings=tuple(dict.fromkeys([*comparison.warnings, *shared, *own])),
        _scores=scores,
    )


def checked_reference(reference: Any, data: Array) -> Array | None:
    if reference is None:
        return None
    array = checked_image(reference, "The reference")
    if array.shape != data.shape:
        raise InputError(
            f"The reference is {shape_text(array.shape)}, but the image is "
            f"{shape_text(data.shape)}."
        )
    return array


def checked_inserts(inserts: Any) -> list[Any]:
    inserts = () if inserts is None else inserts
    is_one = isinstance(inserts, Roi | np.ndarray) or any(
        isinstance(each, slice) for each in inserts
    )
    listed = [inserts] if is_one else list(inserts)
    if len(listed) > MAX_INSERTS:
        raise InputError(f"There are {len(listed)} inserts, and the limit is {MAX_INSERTS}.")
    return listed


def _insert_name(insert: Any, number: int) -> str:
    is_named = isinstance(insert, Roi) and not insert.name.startswith("ROI")
    return insert.name if is_named else f"insert {number}"


class _Judge:
    """The original is scored first, and the others against it."""

    def __init__(
        self,
        gauge: Gauge,
        pitch: tuple[float, float],
        inserts: list[Any],
        reference: Array | None,
        seed: int,
        threads: int | None,
    ) -> None:
        self._gauge, self._pitch, self._inserts, self._reference = gauge, pitch, inserts, reference
        self._seed, self._threads = seed, threads
        self._own, self._simulated = (
            Backgrounds.own(gauge, seed),
            Backgrounds.simulated(gauge, seed),
        )
        self._edges, self._texture = OwnEdges(gauge), Texture(gauge.before, pitch)
        self._original: dict[str, Any] = {}
        self._blur_px = 0.0

    def settings(self) -> dict[str, Any]:
        return {
            "pixel_mm": list(self._pitch),
            "background": "own" if self._own.is_own else "simulated",
            "disk_diameter_px": 2 * known.RADIUS_PX,
            "disk_blur_px": self._blur_px,
            "ttf_contrasts_sigma": [known.LOW_CONTRAST, known.HIGH_CONTRAST],
            "edge_contrasts_sigma": list(known.EDGE_CONTRASTS),
            "edge_band_px": known.EDGE_BAND_PX,
            "sinusoid": {
                "cnr": known.SINUSOID_CNR,
                "frequencies": len(SHORT_FREQUENCIES),
                "phases": SHORT_PHASES,
            },
            "task": {
                "diameter_px": TASK_PX,
                "contrast_sigma": known.LOW_CONTRAST,
                "ttf": self._task_ttf(),
            },
            "inserts": [_insert_name(each, n) for n, each in enumerate(self._inserts, start=1)],
        }

    def scores(self, outcome: Outcome | None, progress: Progress) -> Scores:
        sheet, image = Sheet(), self._gauge.data if outcome is None else outcome.image
        with sheet.measuring("NPS"):
            self._add_noise(sheet, outcome)
        progress(0.05)
        for number, insert in enumerate(self._inserts, start=1):
            with sheet.measuring(f"TTF of {(name := _insert_name(insert, number))}"):
                sheet.add_ttf(f"insert_{number}", f"TTF of {name}", self._insert_ttf(image, insert))
        if outcome is not None and (loss := self._edges.loss(image)) is not None:
            sheet.figures["own_edge_loss"] = loss
        if outcome is None:
            self._blur_px = self._system_blur_px(sheet)
        if outcome is None or outcome._setup is not None:
            self._add_known(sheet, outcome, part(progress, 0.1, 0.9))
        if outcome is None:
            self._original = dict(sheet.curves)
        with sheet.measuring("d′"):
            self._add_detectability(sheet)
        if self._reference is not None:
            with sheet.measuring("PSNR or SSIM"):
                self._add_likeness(sheet, image, self._reference, part(progress, 0.9, 1))
        progress(1)
        return sheet.scores()

    def _add_noise(self, sheet: Sheet, outcome: Outcome | None) -> None:
        gauge = self._gauge
        left, is_pair = (
            gauge.before if outcome is None else outcome._noise,
            gauge.repeat is not None,
        )
        if outcome is not None:
            sheet.figures["variance_removed"] = Score(
                outcome.variance_removed, outcome.variance_removed_interval
            )
            if outcome.seconds is not None:
                sheet.figures["seconds"] = Score(outcome.seconds)
            elif is_pair:
                is_pair = False
                sheet.warnings.append(
                    "It has no repeat, so its NPS, texture, kurtosis and d′ include any fixed "
                    "pattern."
                )
        elif gauge.flats.noise_variance is not None:
            sheet.warnings.append(
                "The NPS, texture shift, kurtosis and d′ include the anatomy of the flat areas."
            )
        texture = self._texture if outcome is None else Texture(left, self._pitch)
        sheet.curves["nps"] = texture.nps
        sheet.figures["kurtosis"] = kurtosis(left, is_pair)
        if outcome is not None:
            sheet.figures["texture_shift"] = texture.shift_from(self._texture)

    def _system_blur_px(self, original: Sheet) -> float:
        """For known disks: that of real inserts, or else what would give the noise its grain."""
        f50s = [each.value for key, each in original.figures.items() if key.startswith("f50")]
        blurs = [_GAUSSIAN_F50 / (f50 * min(self._pitch)) for f50 in f50s if f50 > 0]
        return round(float(np.clip(np.median(blurs or self._gauge.scene.grain_px), 0.6, 2.5)), 2)

    def _insert_ttf(self, image: Array, insert: Any) -> Mtf:
        return disk_ttf(region_pixels(image, insert, "The insert's region"), spacing_mm=self._pitch)

    def _add_known(self, sheet: Sheet, outcome: Outcome | None, progress: Progress) -> None:
        setup = outcome._setup.at(outcome.strength or 0) if outcome and outcome._setup else None
        trial = known.Trial(
            self._own, self._simulated, setup, self._pitch, self._blur_px, self._seed, self._threads
        )
        for key, contrast in (("low", known.LOW_CONTRAST), ("high", known.HIGH_CONTRAST)):
            with sheet.measuring(f"TTF at {key} contrast"):
                sheet.add_ttf(key, f"TTF at {key} contrast", trial.ttf(contrast))
        progress(0.1)
        with sheet.measuring("d′ experiment"):
            sheet.figures["d_prime_observed"] = trial.observed_d_prime()
        progress(0.3)
        if outcome is None:
            if not self._own.is_own:
                sheet.warnings.append(
                    "The flat areas lie close to padding, so disks and sinusoids were added to "
                    "simulated noise."
                )
            return
        with sheet.measuring("scores at known edges, or efficiency"):
            sheet.figures |= trial.edges()
            curve = sheet.curves["efficiency"] = trial.efficiency()
            half = len(curve.value) // 2 - 1
            sheet.figures["efficiency"] = Score(
                float(curve.value[half]), (float(curve.low[half]), float(curve.high[half]))
            )
            low, high = outcome.variance_removed_interval
            if not low - _UNLIKE < (removed := trial.simulated_removed()) < high + _UNLIKE:
                sheet.warnings.append(
                    f"It removes {removed:.0%} of the simulated noise, which is therefore unlike "
                    "the image's. Its efficiency and its scores at known edges may not hold "
                    "there."
                )
        with sheet.measuring("PFR or ΣDI"):
            found = trial.sinusoids(part(progress, 0.45, 1))
            along = (0, slice(1, TILE // 2 + 1))
            frequency = np.abs(found.frequency_per_px[along[1]]) / self._pitch[1]
            sheet.curves["pfr"] = Curve(
                frequency_per_mm=frequency,
                value=found.pfr[along],
                low=found.pfr_low[along],
                high=found.pfr_high[along],
            )
            sheet.figures["summed_di"] = Score(found.summed_di, found.summed_di_interval)
            sheet.warnings += found.warnings

    def _task_ttf(self) -> str:
        own = [key for key in self._original if key.startswith("ttf_insert")]
        return min(own, key=lambda key: abs(self._original[key].contrast), default="ttf_low")

    def _add_detectability(self, sheet: Sheet) -> None:
        key = self._task_ttf()
        ttf: Any = sheet.curves.get(key)
        noise: Any = sheet.curves.get("nps")
        if ttf is None or noise is None or key not in self._original:
            return
        kept = abs(ttf.contrast / self._original[key].contrast)  # a TTF hides a loss of contrast
        contrast = known.LOW_CONTRAST * self._gauge.sigma * kept
        found = detectability(ttf, noise, diameter_mm=TASK_PX * min(self._pitch), contrast=contrast)
        sheet.figures["d_prime"] = Score(found.value.item(), (found.low.item(), found.high.item()))

    def _add_likeness(
        self, sheet: Sheet, image: Array, reference: Array, progress: Progress
    ) -> None:
        step = -(-image.size // _MOST_REFERENCE_PIXELS)
        first, second, original = (
            each.reshape(-1, *each.shape[-2:])[::step]
            for each in (image, reference, self._gauge.data)
        )
        padding = self._gauge.scene.padding_value
        gaps = gaps_of(original, padding) | gaps_of(second, padding)
        pair = [np.ma.masked_array(each, gaps) if gaps.any() else each for each in (first, second)]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ResultWarning)
            sheet.figures["psnr_db"] = Score(psnr(*pair))
            progress(0.3)
            sheet.figures["ssim"] = Score(ssim(*pair))
        if len(first) < image.size // first[0].size:
            sheet.warnings.append(f"PSNR and SSIM are from one slice in {step}.")
