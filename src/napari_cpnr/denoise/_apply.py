"""Run any filter, with its parameters set from the noise."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from napari_cpnr.core.checks import checked_image, checked_number
from napari_cpnr.core.image import Array
from napari_cpnr.core.parallel import Progress
from napari_cpnr.core.random import checked_seed
from napari_cpnr.denoise._filter import Setup
from napari_cpnr.denoise._flat_areas import FlatAreas, find_flat_areas
from napari_cpnr.denoise._job import rounding_warnings
from napari_cpnr.denoise._noise_model import NoiseModel
from napari_cpnr.denoise._registry import find_filter
from napari_cpnr.denoise._scene import Scene


@dataclass(frozen=True, eq=False, kw_only=True)
class FilterResult:
    """As `CpnrResult`, without a polarity map. ``settings["parameters"]`` holds those used."""

    image: Array
    noise: NoiseModel
    typical_intensity: float
    variance_removed: float | None
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]


def apply_filter(
    data: Any,
    method: str | Callable[..., Any],
    *,
    strength: float = 1.0,
    options: Mapping[str, Any] | None = None,
    noise: float | NoiseModel | None = None,
    seed: int = 0,
    spacing_mm: Any = None,
    padding_value: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> FilterResult:
    """Denoise with any filter, whose parameters are set from the noise unless they are given.

    Parameters
    ----------
    data, noise, seed, padding_value, threads, progress
        As for `cpnr`.
    method
        One of `filter_names`, or your own ``function(image, strength)``, or where to find that,
        as "module:function" or "file.py:function".
    strength
        Multiplies the filter's main parameter. At 1 a built-in filter removes roughly half of
        the noise variance, and 0 changes nothing.
    options
        Parameters by name, such as ``{"sigma_spatial": 3}``.
    spacing_mm
        Lets a 3-D filter reach as far across slices as within them.
    """
    chosen, seed = find_filter(method), checked_seed(seed)
    strength = checked_number(strength, "strength", 0, chosen.most_strength)
    array = checked_image(data)
    setup = Setup(chosen, Scene.of(array, noise, padding_value, spacing_mm), options or {})
    return filter_all(setup, array, strength, seed, threads, progress)


def filter_all(
    setup: Setup,
    array: Array,
    strength: float,
    seed: int,
    threads: int | None,
    progress: Progress | None,
) -> FilterResult:
    image = setup.run(array, strength, seed, threads, progress)
    return _result(setup, array, image, setup.scene.areas, setup.settings(strength, seed))


def filter_slice(
    setup: Setup, data: Any, index: tuple[int, ...], strength: float, seed: int, progress: Progress
) -> FilterResult:
    """One slice of `data`, from only the slices that reach it."""
    values, place = setup.parameters(strength), index
    if values.get("volumetric") and index:
        reach = int(3 * checked_number(values["sigma_slices"], "sigma_slices", 0)) + 1
        first = max(index[-1] - reach, 0)
        place = (*index[:-1], slice(first, index[-1] + reach + 1))  # type: ignore[arg-type]
    before = checked_image(data[place])
    after = setup.run(before, strength, seed, None, progress)
    if before.ndim > 2:
        before, after = before[index[-1] - first], after[index[-1] - first]
    areas = find_flat_areas(before, padding_value=setup.scene.padding_value)
    return _result(setup, before, after, areas, setup.settings(strength, seed))


def _result(
    setup: Setup, before: Array, after: Array, areas: FlatAreas | None, settings: dict[str, Any]
) -> FilterResult:
    scene = setup.scene
    is_used = not setup.filter.is_own and setup.filter.scaled not in setup.options
    return FilterResult(
        image=after,
        noise=scene.noise,
        typical_intensity=scene.level,
        variance_removed=None
        if areas is None or areas.are_few
        else areas.variance_removed(before, after),
        settings=settings,
        warnings=scene.noise.warnings * is_used + rounding_warnings(before, scene.noise),
    )
