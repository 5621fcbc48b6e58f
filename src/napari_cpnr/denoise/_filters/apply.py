"""Run any filter, with its parameters set from the noise."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from napari_cpnr.core.checks import checked_lazy, checked_number
from napari_cpnr.core.image import Array
from napari_cpnr.core.parallel import Progress
from napari_cpnr.core.random import checked_seed
from napari_cpnr.denoise._filters.filter import Setup
from napari_cpnr.denoise._filters.registry import find_filter
from napari_cpnr.denoise._noise.flat_areas import FlatAreas
from napari_cpnr.denoise._noise.model import NoiseModel
from napari_cpnr.denoise._noise.run_check import check_run, rounding_warnings
from napari_cpnr.denoise._noise.scene import Scene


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
    array = checked_lazy(data)
    setup = Setup(chosen, Scene.of(array, noise, padding_value, spacing_mm, threads), options or {})
    image = setup.run(array, strength, seed, threads, progress)
    return filter_result(setup, array, image, setup.scene.areas, strength, seed)


def filter_result(
    setup: Setup,
    before: Array,
    after: Array,
    areas: FlatAreas | None,
    strength: float,
    seed: int,
    noise: NoiseModel | None = None,
) -> FilterResult:
    """`noise` is the model of `before`, if that is only a part of the image that was set up."""
    scene = setup.scene
    is_used = not setup.filter.is_own and setup.filter.scaled not in setup.options
    aim = setup.options.get("reduction") if setup.filter.name == "cpnr" and strength == 1 else None
    check = check_run(before, after, areas, noise or scene.noise, aim=aim)
    return FilterResult(
        image=after,
        noise=scene.noise,
        typical_intensity=scene.level,
        variance_removed=check.variance_removed,
        settings=setup.settings(strength, seed),
        warnings=(
            *scene.noise.warnings * is_used,
            *setup.doubts(before, strength),
            *rounding_warnings(before, scene.noise),
            *check.warnings,
        ),
    )
