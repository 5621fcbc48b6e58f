"""Tune filters until all remove the same share of the noise variance."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_cpnr.compare._gauge import Gauge
from napari_cpnr.compare._method import Method, checked_methods
from napari_cpnr.compare._results import Comparison, Outcome
from napari_cpnr.compare._tuning import Tuner
from napari_cpnr.core.checks import check_size, checked_image, checked_number, shape_text
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array, settings_record
from napari_cpnr.core.parallel import Progress, part
from napari_cpnr.core.random import checked_seed
from napari_cpnr.denoise import NoiseModel, estimate_noise
from napari_cpnr.denoise._catalogue import FILTERS
from napari_cpnr.denoise._filter import Setup
from napari_cpnr.denoise._job import rounding_warnings
from napari_cpnr.denoise._noise_model import noise_settings
from napari_cpnr.denoise._registry import find_filter
from napari_cpnr.denoise._scene import Scene
from napari_cpnr.denoise._slices import as_float32

TOLERANCE = 0.01
_AIM = 0.005  # a miss beyond this is worth tuning again, if that is cheap
_SAMPLE_PIXELS = 110_000
_CHEAP_PIXELS = 2**20
_VAGUE = 0.025
_SHIFT_SIGMAS = 0.5


def matched(
    data: Any,
    methods: Any,
    *,
    reduction: float | str = 0.5,
    noise_region: Any = None,
    repeat: Any = None,
    noise: float | NoiseModel | None = None,
    seed: int = 0,
    padding_value: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Run filters at the strengths that remove the same share of the noise variance.

    Each is tuned on small pieces of the data, run on all of it, and measured again. One that
    misses by over a percentage point says so. One that fails is listed in ``.failures``, and
    the others are kept.

    Parameters
    ----------
    data
        An image, stack or series. The last two axes are filtered.
    methods
        A list of filters' names, your own ``function(image, strength)``, arrays that were
        processed elsewhere, or `Method`s; or a dictionary of those by name.
    reduction
        The share to remove; "cpnr" for what CPNR removes at strength 1; or the name of a processed
        image, for what that removes.
    noise_region, repeat
        A flat area or a second exposure, as for `denoise.estimate_noise`, in which the noise is
        measured. With neither, flat areas are searched for.
    noise
        σ or a model for the filters, in place of the one that those give.
    seed, padding_value, threads, progress
        As for `denoise.cpnr`.
    """
    entries, seed = checked_methods(methods), checked_seed(seed)
    is_to_cpnr = isinstance(reduction, str) and reduction.lower() == "cpnr"
    leader = next((each for each in entries if each.is_processed and each.name == reduction), None)
    target = 0.0 if is_to_cpnr or leader else _checked_reduction(reduction)
    array = checked_image(data)
    check_size((len(entries), *array.shape), "The set of results")
    second = None if repeat is None else checked_image(repeat, "The repeat image")
    if noise_region is not None or second is not None:
        found = estimate_noise(
            array, region=noise_region, repeat=second, padding_value=padding_value
        )
        noise = found if noise is None else noise
    scene = Scene.of(array, noise, padding_value)
    bench = _Bench(Gauge.of(array, scene, noise_region, second), seed, threads)

    outcomes: dict[str, Outcome] = {}
    failures: dict[str, str] = {}
    if leader is not None:
        outcomes[leader.name] = bench.processed(leader.filter, None)
        if (target := outcomes[leader.name].variance_removed) < TOLERANCE:
            raise InputError(f"{leader.name} removes no noise, so there is nothing to match.")
    elif is_to_cpnr:
        leader = next((each for each in entries if _is_cpnr(each)), None)
        setup = Setup(FILTERS["cpnr"], scene, leader.options if leader else {})
        if leader is None:
            target = bench.gauge.removed(bench.gauge.after(setup, 1, seed, threads))
        else:
            outcomes[leader.name] = bench.run(setup, 1, None, part(progress, 0, 1 / len(entries)))
            target = outcomes[leader.name].variance_removed
    waiting = [each for each in entries if each.name not in outcomes]
    for number, method in enumerate(waiting, start=len(outcomes)):
        done = part(progress, number / len(entries), (number + 1) / len(entries))
        try:
            outcomes[method.name] = bench.outcome(method, target, done)
        except InputError as error:
            failures[method.name] = str(error)
        done(1)
    if not outcomes:
        raise InputError(" ".join(named(failures)))

    ordered = {each.name: outcomes[each.name] for each in entries if each.name in outcomes}
    gauge, options = bench.gauge, {"reduction": target, "match_cpnr": is_to_cpnr, "seed": seed}
    options |= {"flat_tiles": len(gauge.flats.tiles), "flat_tile_px": gauge.flats.tiles.size}
    return Comparison(
        reduction=target,
        noise_source=gauge.source,
        noise=scene.noise,
        sigma=gauge.sigma,
        typical_intensity=gauge.level,
        failures=failures,
        settings=settings_record(
            "compare",
            {**options, "noise_source": gauge.source, "noise": noise_settings(scene.noise)},
        ),
        warnings=(
            *_doubts(gauge, ordered),
            *named(failures),
            *(
                text
                for name, each in ordered.items()
                for warning in each.warnings
                for text in named({name: warning})
            ),
        ),
        _outcomes=ordered,
        _gauge=gauge,
    )


def named(messages: dict[str, str]) -> list[str]:
    return [
        text if text.startswith(f"{name} ") else f"{name}: {text}"
        for name, text in messages.items()
    ]


@dataclass(frozen=True)
class _Bench:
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
            None,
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
            max(_SAMPLE_PIXELS // each_px, 40_000 // whole.flats.tiles.size**2 // 2, 1)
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
        tried = [self.run(setup, strength, target, part(progress, 0.3, 0.9))]
        while len(tried) < 4 and abs(tried[-1].variance_removed - target) > (
            _AIM if is_cheap else TOLERANCE
        ):
            last, strength = strength, corrected(strength, tried[-1].variance_removed)
            if abs(tuner.readings[strength] - tuner.readings[last]) < 0.002:
                break
            tried = [
                replace(each, image=np.empty(0)) if each is not _best(tried, target) else each
                for each in tried
            ]
            tried.append(self.run(setup, strength, target, lambda _share: progress(0.9)))
        return _best(tried, target)

    def processed(self, given: Any, target: float | None) -> Outcome:
        gauge, image = self.gauge, checked_image(given, "The processed image")
        if image.shape != gauge.data.shape:
            raise InputError(
                f"The processed image is {shape_text(image.shape)}, but the original is "
                f"{shape_text(gauge.data.shape)}."
            )
        image = np.array(as_float32(image))
        before, left = (gauge.noise(gauge.flats.tiles.read(each)) for each in (gauge.data, image))
        if not np.isfinite(left).all():
            raise InputError(
                "The processed image holds NaN or infinity where the original is flat."
            )
        found = self._measured(
            image,
            left,
            before,
            target,
            "It was processed elsewhere, and removes {removed}, not {wanted}.",
        )
        return replace(found, settings={"filter": None, "variance_removed": found.variance_removed})

    def _measured(
        self, image: Array, left: Array, before: Array | None, target: float | None, if_missed: str
    ) -> Outcome:
        gauge, doubts = self.gauge, []
        removed, reach = gauge.removed(left, before), gauge.reach(left, before)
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


def _best(tried: list[Outcome], target: float) -> Outcome:
    return min(tried, key=lambda each: abs(each.variance_removed - target))


def _is_cpnr(method: Method) -> bool:
    return isinstance(method.filter, str) and method.filter.strip().lower() == "cpnr"


def _checked_reduction(reduction: Any) -> float:
    name = 'reduction, a share such as 0.5 if it is not "cpnr",'
    return checked_number(reduction, name, 0, 0.9999, above=True)


def _doubts(gauge: Gauge, outcomes: dict[str, Outcome]) -> Iterator[str]:
    yield from gauge.scene.noise.warnings + gauge.flats.warnings
    yield from rounding_warnings(gauge.data, gauge.scene.noise)
    if gauge.flats.noise_variance is not None:
        yield (
            "Even the flattest areas hold some anatomy, and what a filter removes of it counts as "
            "noise. A repeat image gives a fairer match."
        )
    elif (
        np.median([np.ptp(each.variance_removed_interval) for each in outcomes.values()])
        > 2 * _VAGUE
    ):
        yield (
            "There are few flat pixels, so elsewhere the share removed may differ by several "
            "points. Use a larger flat region, or more slices."
        )
