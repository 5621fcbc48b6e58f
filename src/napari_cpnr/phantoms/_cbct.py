"""A cone-beam CT volume of a cylindrical quality-control phantom."""

import numpy as np
from scipy import special

from napari_cpnr.core.checks import check_size, checked_integer, checked_number
from napari_cpnr.core.image import Array, Image
from napari_cpnr.core.random import checked_seed
from napari_cpnr.phantoms._noise import ct_noise, shared_between_slices

_FIELD_MM = 230.4
_SLICE_MM = 2.0
_BODY_RADIUS_MM = 100.0
AIR_HU = -1000.0
_BLUR_PX = 0.7
_SIGMA_HU = 20.0
NOISE_PEAK_PER_PX = 0.16

# CT number and angle of air, PMP, LDPE, polystyrene, acrylic, Delrin and Teflon.
INSERTS = ((-1000, 90), (-200, -120), (-100, 180), (-35, 120), (120, 60), (340, 0), (990, -60))


def cbct(*, size: int = 384, slices: int = 24, dose: float | None = 1.0, seed: int = 0) -> Image:
    """A 200 mm water cylinder, in HU, with the noise texture of filtered back-projection.

    Its first third is uniform. The middle third holds seven 12 mm inserts from air to
    Teflon, and the last has low-contrast disks and rows of thin rods.

    Parameters
    ----------
    size, slices
        Pixels across the 230.4 mm field, and the number of 2 mm slices.
    dose
        Relative to one that gives σ = 20 HU. None gives the noise-free truth.
    seed
        Picks the noise, and nothing else.
    """
    size = checked_integer(size, "size", 32, 4096)
    slices = checked_integer(slices, "slices", 3, 4096)
    check_size((slices, size, size))
    pitch = _FIELD_MM / size
    modules = np.stack([_module(disks, size, pitch) for disks in ([], _inserts(), _details())])
    volume = modules[np.arange(slices) * 3 // slices]
    if dose is not None:
        sigma = _SIGMA_HU / checked_number(dose, "dose", 1e-4, 1e4) ** 0.5
        noise = ct_noise(volume.shape, NOISE_PEAK_PER_PX, np.random.default_rng(checked_seed(seed)))
        volume += sigma * shared_between_slices(noise)
    metadata = {"name": "CBCT phantom", "value_unit": "HU", "window": (-150.0, 200.0)}
    return Image(volume, (_SLICE_MM, pitch, pitch), metadata)


Disk = tuple[complex, float, float]  # centre (x + iy) and radius in mm, and contrast in HU


def _inserts() -> list[Disk]:
    return [(58.7 * np.exp(1j * np.radians(angle)), 6.0, hu) for hu, angle in INSERTS]


def _details() -> list[Disk]:
    faint = [
        (62 * np.exp(1j * np.radians(120 * group + 20 * place)), diameter / 2, contrast)
        for group, contrast in enumerate((10.0, 20.0, 40.0))
        for place, diameter in enumerate((15, 10, 7, 5, 3))
    ]
    rods = [
        (complex(2 * diameter * place, 10 * row - 15), diameter / 2, 200.0)
        for row, diameter in enumerate((1.0, 1.5, 2.0, 3.0))
        for place in range(-2, 3)
    ]
    return faint + rods


def _module(disks: list[Disk], size: int, pitch: float) -> Array:
    axis = (np.arange(size) - (size - 1) / 2) * pitch
    position = axis + 1j * axis[:, None]
    image = np.full((size, size), AIR_HU)
    for centre, radius, contrast in [(0j, _BODY_RADIUS_MM, -AIR_HU), *disks]:
        image += contrast * special.ndtr((radius - np.abs(position - centre)) / (_BLUR_PX * pitch))
    return image.astype(np.float32)
