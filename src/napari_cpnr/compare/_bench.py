"""One method's outcome: tuned on pieces of the image, run on all of it, and measured again."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_cpnr.compare._gauge import Gauge
from napari_cpnr.compare._method import Method
from napari_cpnr.compare._results import Outcome
from napari_cpnr.compare._tuning import Tuner
from napari_cpnr.core.checks import checked_image, shape_text
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.core.parallel import Progress, part
from napari_cpnr.denoise._cpnr.fit_strength import MAX_REDUCTION
from napari_cpnr.denoise._filters.filter import Setup
from napari_cpnr.denoise._filters.registry import find_filter
from napari_cpnr.denoise._support.slices import as_float32

TOLERANCE = 0.01
_AIM = 0.005  # a miss beyond this is worth tuning again, if that is cheap
_SAMPLE_PIXELS, _FEWEST_MEASURED = 110_000, 20_000
_CHEAP_PIXELS = 2**20
_MOST_RUNS = 4
_SHIFT_SIGMAS = 0.5
_SOME_PATTERN = 1.05
_CPNR_BY_PASSES = 0.6  # beyond this share, CPNR does better with a mask that is chosen for it


@dataclass(frozen=True)
class Bench:
    gauge: Gauge
    seed: int
    threads: int | None

    def outcome(self, method: Method, target: float, progress: Progress) -> Outcome:
        if method.is_processed:
            return self.processed(method.filter, target)
        setup = Setup(find_filter(method.filter, method.name), self.gauge.scene, method.options)
        if setup.options.get("volumetric"):
            raise InputError(
                "A comparison tunes filters slice by slice. Run the 3-D filter by itself, and "
                "compare its result as a processed image."
            )
        if not isinstance(guide := setup.options.get("guide", ""), str) and not callable(guide):
            raise InputError(
                "A comparison tries filters on test patches, so a guide must be a function. Run "
                "CPNR with that guide by itself, and compare its result as a processed image."
            )
        is_left_open = setup.filter.name == "cpnr" and set(setup.options) <= {"preset", "guide"}
        if is_left_open and target > _CPNR_BY_PASSES:
            setup = replace(
                setup, options={**setup.options, "reduction": min(target, MAX_REDUCTION)}
            )
        return self._tuned(setup, target, progress)

    def run(
        self, setup: Setup, strength: float, target: float | None, progress: Progress
    ) -> Outcome:
        start = time.perf_counter()
        image = setup.run(self.gauge.data, strength, self.seed, self.threads, progress)
        seconds = time.perf_counter() - start
        left = self.gauge.after(setup, strength, self.seed, self.threads, image)
        found = self._measured(
            image,
            left,
            target,
            "It could not be tuned to {wanted}: at best it removes {removed}.",
        )
        settings = {
            **setup.settings(strength, self.seed),
            "variance_removed": found.variance_removed,
        }
        return replace(found, strength=strength, seconds=seconds, settings=settings, _setup=setup)

    def _tuned(self, setup: Setup, target: float, progress: Progress) -> Outcome:
        whole = self.gauge
        each_px = whole.first(1).cost_px
        sample = whole.first(
            max(_SAMPLE_PIXELS // each_px, _FEWEST_MEASURED // whole.flats.tiles.size**2, 1)
        )
        known: dict[str, float] = {}

        def removed(gauge: Gauge, strength: float) -> float:
            key = f"{gauge is whole} {setup.parameters(strength)}"  # whole numbers repeat
            if key not in known:
                progress(0.3 * (1 - 0.8 ** (len(known) + 1)))
                known[key] = gauge.removed(gauge.after(setup, strength, self.seed, self.threads))
            return known[key]

        tuner = Tuner(lambda strength: removed(sample, strength), setup.filter.most_strength)

        def corrected(strength: float, truth: float) -> float:
            return tuner.strength_for(target - (truth - tuner.readings[strength]))

        strength = tuner.strength_for(target)
        is_cheap = whole.data.size <= _CHEAP_PIXELS
        if not is_cheap and sample.cost_px < whole.cost_px:
            strength = corrected(strength, removed(whole, strength))
        best = last = self.run(setup, strength, target, part(progress, 0.3, 0.9))
        for _ in range(_MOST_RUNS - 1):
            if abs(last.variance_removed - target) <= (_AIM if is_cheap else TOLERANCE):
                break
            tried, strength = strength, corrected(strength, last.variance_removed)
            if abs(tuner.readings[strength] - tuner.readings[tried]) < 0.002:
                break
            last = self.run(setup, strength, target, lambda _share: progress(0.9))
            best = min(best, last, key=lambda each: abs(each.variance_removed - target))
        return best

    def processed(self, given: Any, target: float | None) -> Outcome:
        gauge, image = self.gauge, checked_image(given, "The processed image")
        if image.shape != gauge.data.shape:
            raise InputError(
                f"The processed image is {shape_text(image.shape)}, but the original is "
                f"{shape_text(gauge.data.shape)}."
            )
        image = np.array(as_float32(image))
        alone = self if gauge.repeat is None else replace(self, gauge=replace(gauge, repeat=None))
        left = gauge.noise(gauge.flats.tiles.read(image))
        if not np.isfinite(left).all():
            raise InputError(
                "The processed image holds NaN or infinity where the original is flat."
            )
        found = alone._measured(
            image,
            left,
            target,
            "It was processed elsewhere, and removes {removed}, not {wanted}.",
        )
        if alone.gauge.sigma**2 > _SOME_PATTERN * gauge.sigma**2:
            doubt = (
                f"It has no repeat, so its share is of one image's variance, of which "
                f"{1 - (gauge.sigma / alone.gauge.sigma) ** 2:.0%} is anatomy or a fixed pattern."
            )
            found = replace(found, warnings=(*found.warnings, doubt))
        return replace(found, settings={"filter": None, "variance_removed": found.variance_removed})

    def _measured(self, image: Array, left: Array, target: float | None, if_missed: str) -> Outcome:
        gauge, doubts = self.gauge, []
        removed, reach = gauge.removed(left), gauge.reach(left)
        is_matched = target is None or abs(removed - target) <= TOLERANCE
        if not is_matched:
            missed = if_missed.format(wanted=f"{target:.1%}", removed=f"{removed:.1%}")
            doubts.append(f"{missed} So its noise is not matched to the others'.")
        shift = gauge.noise(gauge.flats.tiles.read(image)).mean() / gauge.sigma
        if abs(shift) > _SHIFT_SIGMAS:
            doubts.append(
                f"It moves the mean of flat areas by {shift:.3g} σ. If it rescales the values, its "
                "scores mean nothing."
            )
        return Outcome(
            image=image,
            strength=None,
            variance_removed=removed,
            variance_removed_interval=(removed - reach, removed + reach),
            is_matched=is_matched,
            seconds=None,
            settings={},
            warnings=tuple(doubts),
            _setup=None,
            _noise=left,
        )
