"""Noise with the correlation that detectors and reconstruction give it."""

import numpy as np
from scipy import fft, ndimage

from napari_cpnr.core.image import Array

_ROW_WEIGHTS = (0.2, 0.92**0.5, 0.2)


def blurred_noise(shape: tuple[int, ...], blur_px: float, rng: np.random.Generator) -> Array:
    """Unit-variance noise, correlated within each slice by a Gaussian of `blur_px`."""
    white = rng.standard_normal(shape, np.float32)
    if blur_px == 0:
        return white
    impulse = np.zeros(2 * int(4 * blur_px) + 5)
    impulse[impulse.size // 2] = 1
    gain = float(np.sum(ndimage.gaussian_filter1d(impulse, blur_px) ** 2))
    return ndimage.gaussian_filter(white, blur_px, mode="wrap", axes=(-2, -1)) / gain


def ct_noise(shape: tuple[int, ...], peak_per_px: float, rng: np.random.Generator) -> Array:
    """Unit-variance noise whose spectrum is a ramp under a Gaussian window, as after FBP."""
    frequency = np.hypot(fft.fftfreq(shape[-2])[:, None], fft.fftfreq(shape[-1]))
    power = frequency * np.exp(-0.5 * (frequency / peak_per_px) ** 2)
    amplitude = np.sqrt(power / power.mean())[:, : shape[-1] // 2 + 1].astype(np.float32)
    return fft.irfft2(fft.rfft2(rng.standard_normal(shape, np.float32)) * amplitude, shape[-2:])


def shared_between_slices(
    noise: Array, weights: tuple[float, float, float] = _ROW_WEIGHTS
) -> Array:
    """Neighbouring slices share detector rows. The squares of `weights` sum to 1."""
    if len(noise) < len(weights):  # a slice would meet the same noise twice, and so gain variance
        return noise
    return ndimage.correlate1d(noise, weights, axis=0, mode="wrap")
