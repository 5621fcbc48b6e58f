"""Tune filters until all remove the same share of the noise variance."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from napari_cpnr.compare._bench import TOLERANCE, Bench
from napari_cpnr.compare._doubts import doubts
from napari_cpnr.compare._gauge import Gauge
from napari_cpnr.compare._method import GUIDED, Method, checked_methods
from napari_cpnr.compare._results import Comparison, Outcome
from napari_cpnr.core.checks import check_size, checked_image, checked_number
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import settings_record
from napari_cpnr.core.parallel import Progress, part
from napari_cpnr.core.random import checked_seed
from napari_cpnr.denoise import NoiseModel, estimate_noise
from napari_cpnr.denoise._filters.catalogue import FILTERS
from napari_cpnr.denoise._filters.filter import Setup
from napari_cpnr.denoise._noise.model import noise_settings, without_fields
from napari_cpnr.denoise._noise.scene import Scene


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
    # Filters are tuned and scored on patches, which have no place in the image.
    scene = replace(scene, noise=without_fields(scene.noise))
    bench = Bench(Gauge.of(array, scene, noise_region, second), seed, threads)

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
        raise InputError(" ".join(_named(failures.items())))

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
            *doubts(gauge, ordered),
            *_named(failures.items()),
            *_named((name, text) for name, each in ordered.items() for text in each.warnings),
        ),
        _outcomes=ordered,
        _gauge=gauge,
    )


def _named(messages: Iterable[tuple[str, str]]) -> list[str]:
    return [text if text.startswith(f"{name} ") else f"{name}: {text}" for name, text in messages]


def _is_cpnr(method: Method) -> bool:
    return (
        isinstance(method.filter, str)
        and method.filter.strip().lower() == "cpnr"
        and method.name != GUIDED
    )


def _checked_reduction(reduction: Any) -> float:
    name = 'reduction, a share such as 0.5 if it is not "cpnr",'
    return checked_number(reduction, name, 0, 0.9999, above=True)
