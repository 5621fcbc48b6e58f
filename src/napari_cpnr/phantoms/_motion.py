"""Targets for blur and its restoration."""

import math
from collections.abc import Sequence

import numpy as np

from napari_cpnr.core.checks import checked_number
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array, Image
from napari_cpnr.phantoms._targets import as_image, counted, pixel_centres
from napari_cpnr.restore import Motion

_TABLE_STEP_PX = 1 / 128
_MOST_DISKS = 100


def moving_edge(
    motion: Motion | None = None,
    *,
    size: int = 256,
    angle_deg: float = 3.0,
    spacing_mm: float = 0.16,
    r_per_px: float = 1.8,
    aperture: bool = True,
    counts: tuple[float, float] = (1000, 32400),
    seed: int | None = 0,
) -> Image:
    """Loot's edge, which moves before the pixels sample it and before the noise is drawn.

    With f per pixel, its MTF is ``r² / (r² + (2πf)²)``, times that of `motion` along the edge's
    normal, times that of square pixels if `aperture`. The rest is as for `edge`.
    """
    pitch = checked_number(spacing_mm, "spacing_mm", 0, above=True)
    r = checked_number(r_per_px, "r_per_px", 0.05, 20)
    angle = math.radians(checked_number(angle_deg, "angle_deg"))
    normal = np.array([math.sin(angle), math.cos(angle)])
    y, x = pixel_centres(size, 1)
    if motion is not None and not isinstance(motion, Motion):
        raise InputError("motion must come from restore.Motion.uniform, .sinusoidal or .table.")
    travel = 0.0 if motion is None else float(np.hypot(*motion._path.reach())) / pitch
    if travel > size:
        raise InputError("The motion is longer than the image. Check that it is in mm.")

    # The line spread function is made from its spectrum, on a table far finer than the pixels.
    count = 2 * math.ceil((travel + 2 + 16 / r) / _TABLE_STEP_PX)
    frequency = np.fft.rfftfreq(count, _TABLE_STEP_PX)
    otf = (r**2 / (r**2 + (2 * np.pi * frequency) ** 2)).astype(complex)
    if aperture:
        otf *= np.sinc(np.outer(frequency, normal)).prod(axis=1)
    if motion is not None:
        otf[frequency > 8] = 0  # under 10⁻⁵ of the step, for the r of a detector
        otf[frequency <= 8] *= motion._path.otf(frequency[frequency <= 8] / pitch, normal)
    esf = np.cumsum(np.fft.fftshift(np.fft.irfft(otf, count)))
    position = (np.arange(count) - count // 2 + 0.5) * _TABLE_STEP_PX
    share = np.interp(y * normal[0] + x * normal[1], position, esf, left=0, right=1)
    return counted(share, counts, seed, pitch, "Edge" if motion is None else "Moving edge")


def contrast_disks(
    *,
    size: int = 256,
    contrasts: Sequence[float] = (0.04, 0.06, 0.08, 0.1, 0.13, 0.16, 0.2, 0.25, 0.3),
    level: float = 1000.0,
    spacing_mm: float = 0.16,
) -> Image:
    """Sharp, noise-free disks in a square grid, each above `level` by its share of that."""
    y, x = pixel_centres(size, 1)
    if np.ndim(contrasts) != 1 or not 0 < len(contrasts) <= _MOST_DISKS:
        raise InputError(f"contrasts must be a list of 1 to {_MOST_DISKS} numbers.")
    across = math.ceil(len(contrasts) ** 0.5)
    cell = size / across
    image: Array = np.ones((size, size))
    for number, contrast in enumerate(contrasts):
        row, column = (np.array(divmod(number, across)) + 0.5) * cell - size / 2
        covered = np.clip(cell / 5 + 0.5 - np.hypot(y - row, x - column), 0, 1)
        image += checked_number(contrast, "A contrast") * covered
    return as_image(checked_number(level, "level") * image, spacing_mm, "Contrast disks")
