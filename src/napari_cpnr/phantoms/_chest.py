"""A chest radiograph: the detector's view of the anatomy, with its blur and its noise."""

from functools import lru_cache

import numpy as np
from scipy import ndimage

from napari_cpnr.core.checks import checked_integer, checked_number
from napari_cpnr.core.image import Array, Image
from napari_cpnr.core.random import checked_seed
from napari_cpnr.phantoms._thorax import FIELD_MM, water_equivalent_mm

_WATER_PER_MM = 0.0135  # effective at 120 kVp, with the scatter that a grid lets through
_OPEN_QUANTA_PER_MM2 = 60_000
_SCINTILLATOR_BLUR_PX = 0.6
_ELECTRONIC_SIGMA = 2.0


def chest(*, size: int = 1024, dose: float | None = 1.0, seed: int = 0) -> Image:
    """A frontal chest with ribs, spine, heart and lung vessels, in detected quanta per pixel.

    Poisson quanta are spread by the scintillator, which correlates the noise of neighbouring
    pixels, and white electronic noise is added.

    Parameters
    ----------
    size
        Pixels across the 409.6 mm detector: 2048 gives 0.2 mm pixels.
    dose
        Relative to a usual exposure. None gives the noise-free truth at dose 1; at another
        dose, the truth is that times the dose.
    seed
        Picks the noise, and nothing else.
    """
    size = checked_integer(size, "size", 64, 8192)
    exposure = 1.0 if dose is None else checked_number(dose, "dose", 1e-4, 1e4)
    pitch = FIELD_MM / size
    open_field = exposure * _OPEN_QUANTA_PER_MM2 * pitch**2
    quanta = open_field * _transmission(size)
    rng = np.random.default_rng(checked_seed(seed))
    if dose is not None:
        quanta = rng.poisson(quanta).astype(np.float32)
    image = ndimage.gaussian_filter(quanta, _SCINTILLATOR_BLUR_PX)
    if dose is not None:
        image += _ELECTRONIC_SIGMA * rng.standard_normal(image.shape, np.float32)
    window = (0.015 * open_field, 0.3 * open_field)
    metadata = {"name": "Chest phantom", "value_unit": "counts", "window": window, "inverted": True}
    return Image(image, (pitch, pitch), metadata)


@lru_cache(maxsize=1)
def _transmission(size: int) -> Array:
    return np.exp(-_WATER_PER_MM * water_equivalent_mm(size)).astype(np.float32)
