"""Fit CPNR's step on the image itself where its noise runs in streaks.

A trial on made-up noise has one grain. The narrowest streaks are the loudest and the hardest to
remove, so such a trial would promise more than the image gives.
"""

from dataclasses import replace

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import read_slice, slice_index
from napari_cpnr.denoise._cpnr.fit_strength import solved
from napari_cpnr.denoise._cpnr.passes import Canvas
from napari_cpnr.denoise._cpnr.plan import Plan
from napari_cpnr.denoise._cpnr.recipe import RANGES
from napari_cpnr.denoise._noise.flat_areas import FlatAreas
from napari_cpnr.denoise._noise.grain import Grain
from napari_cpnr.denoise._noise.model import NoiseModel, of_slice
from napari_cpnr.denoise._noise.noise_map import NoiseMap
from napari_cpnr.denoise._noise.tiles import Tiles
from napari_cpnr.denoise._support.padding import unmeasured
from napari_cpnr.denoise._support.slices import as_float32

_MOST_LONGER = 1.3  # times the trial's step; longer ones overshoot
_MOST_PIXELS = 2**21  # a slice is denoised several times, and CT slices are smaller than this
_FEWEST_TILES = 40


def plan_for_streaks(
    plan: Plan,
    share: float,
    data: Array,
    areas: FlatAreas,
    noise: NoiseModel,
    grain: Grain,
    padding: float | None,
) -> Plan:
    """The plan of one recipe, with the step that removes `share` in the flattest slice."""
    areas = areas.purest()
    fullest = areas.tiles.fullest_slice(data.shape)
    areas = areas.only(areas.tiles.slice_numbers(data.shape) == fullest)
    if len(areas.tiles) < _FEWEST_TILES or data.shape[-2] * data.shape[-1] > _MOST_PIXELS:
        return plan
    index, (recipe,) = slice_index(fullest, data.shape), plan.recipes
    pixels, tiles = (
        as_float32(read_slice(data, index)),
        Tiles(areas.tiles.size, areas.tiles.corners[-2:]),
    )
    here = NoiseMap(of_slice(noise, index, data.shape), grain)
    canvas, before = (
        Canvas(pixels[None], unmeasured(pixels, padding)[None], here),
        tiles.read(pixels),
    )

    def removed(step: float) -> float:
        result = np.empty_like(canvas.pixels)
        Plan((replace(recipe, step=step),)).run(canvas, 1, 0, result)
        return areas.share_lost(before, tiles.read(result[0]))

    longest = min(_MOST_LONGER * recipe.step, RANGES["step"][1])
    return Plan((replace(recipe, step=max(solved(removed, share, longest), recipe.step)),))
