"""Find how far pixels must step towards a guide, to remove a chosen share of the variance."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_cpnr.core.image import Array
from napari_cpnr.denoise._cpnr.fit_strength import HALF, graded_recipe, least_that_reaches, solved
from napari_cpnr.denoise._cpnr.guided import usual_guide
from napari_cpnr.denoise._cpnr.passes import Canvas
from napari_cpnr.denoise._cpnr.plan import Plan
from napari_cpnr.denoise._cpnr.trial import Slices, Trial
from napari_cpnr.denoise._noise.flat_areas import FlatAreas
from napari_cpnr.denoise._noise.grain import Grain
from napari_cpnr.denoise._noise.model import NoiseModel, sigma_in_tiles
from napari_cpnr.denoise._noise.noise_map import NoiseMap
from napari_cpnr.denoise._noise.tiles import Tiles, unmeasured_pixels

# The lines remove this much of fine noise. Of coarse noise that would take long masks.
_BY_LINES, _COARSE = 0.75, 0.62
_PIXELS, _MARGIN = 2**16, 8
_STEEP, _MANY = 0.25, 0.15  # σ a pixel; and a share of the flat areas
_FAR_SIGMAS, _OFTEN = 7.0, 0.01


def nominal_plan(grain: Grain, share: float, slices: Slices | None) -> Plan:
    """The plan that would remove `share` with a guide that had no noise left."""
    is_coarse = grain.at(np.array([[0, 0, 1], [0, 1, 0]])).mean() > _COARSE
    lines = graded_recipe(grain, HALF if is_coarse and not slices else _BY_LINES, slices)
    return Plan((lines,), guide_share=round(1 - (1 - share) ** 0.5, 3))


@lru_cache(maxsize=64)
def plan_for_usual_guide(grain: Grain, share: float, slices: Slices | None) -> tuple[Plan, float]:
    """The plan, and the share that it removes of made-up noise."""
    plan, trial = nominal_plan(grain, share, slices), Trial.of(grain, slices)
    trial = replace(trial, canvas=replace(trial.canvas, guide=usual_guide(trial.canvas)))
    found = solved(lambda each: trial.removed(replace(plan, guide_share=each)), share, 1)
    return replace(plan, guide_share=found), trial.removed(replace(plan, guide_share=found))


def are_sloping(data: Array, areas: FlatAreas) -> bool:
    """Whether many flat areas are steep enough to pass for edges, where more noise is removed."""
    areas = areas.in_few_slices().some(_PIXELS)
    values, half = areas.tiles.read(data), areas.tiles.size // 2
    rises = (values[:, -half:] - values[:, :half], values[:, :, -half:] - values[:, :, :half])
    slopes = np.hypot(*(each.mean(axis=(1, 2)) for each in rises)) / half
    return areas.mask is None and bool(np.mean(slopes > _STEEP * areas.variance**0.5) > _MANY)


def plan_for_guide(
    nominal: Plan,
    share: float,
    data: Array,
    guide: Array | None,
    areas: FlatAreas,
    noise: NoiseMap,
    padding: float | None,
) -> tuple[Plan, float]:
    """The plan for a guide, and the share that it removes in `areas`, where σ is not 0.

    Without a `guide`, the usual one is made, from fewer and wider patches.
    """
    pixels_of_tiles, margin = (_PIXELS // 2, 2 * _MARGIN) if guide is None else (_PIXELS, _MARGIN)
    areas = areas.in_few_slices().some(pixels_of_tiles)
    side = min(areas.tiles.size + 2 * margin, *data.shape[-2:])
    patches = areas.tiles.widened(side, data.shape)
    sigma = sigma_in_tiles(noise.model, areas.tiles, areas.intensity, data.shape)[:, None, None]
    values = patches.read(data)
    with np.errstate(over="ignore"):
        pixels, theirs = (
            ((each - areas.intensity[:, None, None]) / sigma).astype(np.float32)
            for each in (values, values if guide is None else patches.read(guide))
        )
    unit = NoiseMap(NoiseModel.constant(1), noise.grain)
    canvas = Canvas(pixels, unmeasured_pixels(values, padding), unit, guide=theirs)
    if guide is None:
        canvas = replace(canvas, guide=usual_guide(canvas))
    own = (np.arange(len(patches)), *(areas.tiles.corners - patches.corners)[-2:])

    def removed(guide_share: float) -> float:
        result = np.empty_like(pixels)
        replace(nominal, guide_share=guide_share).run(canvas, 1, 0, result)
        windows = (
            sliding_window_view(each, (areas.tiles.size,) * 2, (1, 2)) for each in (pixels, result)
        )
        return areas.share_lost(*(each[own] * sigma for each in windows))

    # A guide with noise of its own removes most well short of its full share.
    found, reached = least_that_reaches(removed, share, np.arange(1, 11) / 10)
    return replace(nominal, guide_share=found), reached


def guide_warnings(
    data: Array, guide: Array, areas: FlatAreas, noise: NoiseModel, padding: float | None
) -> tuple[str, ...]:
    """A warning if the guide often lies further from the image than noise can explain."""
    slices = np.unique(areas.in_few_slices().tiles.slice_numbers(data.shape))
    patches = Tiles.spread_over(data.shape, min(16, *data.shape[-2:]), 2 * _PIXELS, slices)
    values = patches.read(data)
    usable = ~unmeasured_pixels(values, padding)
    values[~usable] = 0
    is_near = np.abs(patches.read(guide) - values) <= _FAR_SIGMAS * sigma_in_tiles(
        noise, patches, values, data.shape
    )
    if not usable.any() or (share := 1 - is_near[usable].mean()) <= _OFTEN:
        return ()
    return (
        f"At about {share:.0%} of the pixels, the guide is further from the image than noise can "
        "explain. It was overruled there. Check that it has the image's units and position, and "
        "that it does not blur edges.",
    )
