"""A soft-tissue phantom as grating-based phase-contrast CT sees it."""

import numpy as np
from scipy import fft, special

from napari_cpnr.core.checks import check_size, checked_integer, checked_number
from napari_cpnr.core.image import Array, Image
from napari_cpnr.core.random import checked_seed
from napari_cpnr.phantoms._noise import shared_between_slices

_PITCH_MM = 0.1
_SIGMA_HU = 6.0
_BODY_HU = (60.0, 40.0)
# Each insert's contrast in attenuation and in phase. Some show in one band alone.
_INSERTS = ((-90, -60), (3, 45), (45, 3), (25, 30), (-4, -35), (110, 70))


def attenuation_and_phase(
    *, size: int = 192, slices: int = 24, dose: float | None = 1.0, seed: int = 0
) -> tuple[Image, Image]:
    """Two registered bands of a cylinder with six inserts, in a water bath, in HU.

    Filtered back-projection gives the attenuation noise a spectrum that rises with frequency, and
    the phase noise, whose projections are derivatives, one that falls as 1/f. The two are
    independent. The corners hold only noise.

    Parameters
    ----------
    dose
        Relative to one that gives σ = 6 HU in each band. None gives the noise-free truth.
    seed
        Picks the noise, and nothing else.
    """
    size = checked_integer(size, "size", 64, 4096)
    slices = checked_integer(slices, "slices", 1, 4096)
    check_size((2, slices, size, size))
    rng, images = np.random.default_rng(checked_seed(seed)), []
    for band, (name, exponent) in enumerate((("Attenuation", 1), ("Phase", -1))):
        volume = np.repeat(_slice(size, band)[None], slices, axis=0)
        if dose is not None:
            sigma = _SIGMA_HU / checked_number(dose, "dose", 1e-4, 1e4) ** 0.5
            volume += sigma * _noise(volume.shape, exponent, rng)
        metadata = {"name": name, "value_unit": "HU", "window": (-40.0, 130.0)}
        images.append(Image(volume, (_PITCH_MM,) * 3, metadata))
    return images[0], images[1]


def _slice(size: int, band: int) -> Array:
    axis = np.arange(size) - (size - 1) / 2
    position = axis + 1j * axis[:, None]
    image = _BODY_HU[band] * special.ndtr((0.36 * size - np.abs(position)) / 0.6)
    for number, contrasts in enumerate(_INSERTS):
        centre = 0.24 * size * np.exp(2j * np.pi * number / len(_INSERTS))
        image += contrasts[band] * special.ndtr((0.06 * size - np.abs(position - centre)) / 0.6)
    return image.astype(np.float32)


def _noise(shape: tuple[int, ...], exponent: int, rng: np.random.Generator) -> Array:
    frequency = np.hypot(fft.fftfreq(shape[1])[:, None], fft.fftfreq(shape[2]))
    power = np.maximum(frequency, 1 / shape[1]) ** exponent * np.sinc(frequency) ** 4
    power[0, 0] = 0
    white = shared_between_slices(rng.standard_normal(shape), (0.1, 0.98**0.5, 0.1))
    return fft.ifft2(fft.fft2(white) * np.sqrt(power / power.mean())).real.astype(np.float32)
