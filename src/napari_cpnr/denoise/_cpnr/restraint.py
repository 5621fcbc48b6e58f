"""Keep CPNR from doing a crowded image more harm than good.

Where nearly every pixel is near an edge, the long masks that coarse noise needs can take out more
detail than noise. The error can be estimated without the truth (Stein, 1981), by seeing how the
filter answers a little more noise (Ramani, Blu and Unser, 2008).
"""

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.denoise._cpnr.passes import Canvas
from napari_cpnr.denoise._cpnr.plan import Plan
from napari_cpnr.denoise._noise.flat_areas import FlatAreas
from napari_cpnr.denoise._noise.grain import Grain
from napari_cpnr.denoise._noise.model import NoiseModel, sigma_in_tiles
from napari_cpnr.denoise._noise.noise_map import NoiseMap
from napari_cpnr.denoise._noise.tiles import Tiles, unmeasured_pixels

_PATCH_PX, _PIXELS = 96, 2**17
_PROBE = 0.3  # times σ
# At 0.5 the full step would leave as much error as it removed. The margin allows for an error in σ.
_LEAST_BEST = 0.7


def safe_share_of_step(
    data: Array,
    plan: Plan,
    areas: FlatAreas,
    noise: NoiseModel,
    grain: Grain,
    padding: float | None,
) -> float:
    """1, or the share of its steps that leaves the least error if that is far less."""
    patches = Tiles.spread_over(data.shape, min(_PATCH_PX, *data.shape[-2:]), _PIXELS)
    values = patches.read(data)
    left_alone = unmeasured_pixels(values, padding)
    levels = np.full(len(patches), np.median(areas.intensity))
    sigma = np.maximum(sigma_in_tiles(noise, patches, levels, data.shape), 1e-300)[:, None, None]
    pixels = (
        np.where(left_alone, 0, (values - levels[0]) / sigma).clip(-1e15, 1e15).astype(np.float32)
    )
    probe = np.float32(_PROBE) * grain.sample(pixels.shape)

    def removed(image: Array) -> Array:
        result = np.empty_like(image)
        plan.run(Canvas(image, left_alone, NoiseMap(NoiseModel.constant(1), grain)), 1, 0, result)
        return (image - result).astype(float)

    plain = removed(pixels)
    of_the_noise = np.sum((removed(pixels + probe) - plain) * probe) / _PROBE**2
    best = float(of_the_noise / max(np.sum(plain**2), 1e-300))
    return round(max(best, 0), 2) if plain.any() and best < _LEAST_BEST else 1.0
