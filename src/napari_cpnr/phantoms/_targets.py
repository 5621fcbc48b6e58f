"""Test targets whose transfer functions are known exactly."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy  # its slow modules load on first use
from scipy import fft, special

from napari_cpnr.core.checks import check_size, checked_integer, checked_number, pixel_spacing
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array, Image
from napari_cpnr.core.random import checked_seed

Pitch = float | Sequence[float]


def edge(
    *,
    size: int = 384,
    angle_deg: float = 3.0,
    spacing_mm: Pitch = 0.2,
    blur_mm: float = 0.0,
    counts: tuple[float, float] = (10, 16383),
    seed: int | None = 0,
) -> Image:
    """A straight edge, on pixels that count all that falls on them.

    Its MTF is ``|sinc(Δy·v) · sinc(Δx·u)| · exp(−2π²·blur²·f²)``.

    Parameters
    ----------
    angle_deg
        Of the edge's normal: 0 is along a row, and 90 down a column.
    blur_mm
        The σ of a Gaussian blur before the pixels.
    counts
        The mean on each side. Swap them for the other polarity.
    seed
        Picks the Poisson noise. None gives the noise-free truth.
    """
    across, _, step = _line(size, angle_deg, spacing_mm, blur_mm)
    return counted(step(across), counts, seed, spacing_mm, "Edge")


def slit(
    *,
    size: int = 160,
    angle_deg: float = 1.5,
    spacing_mm: Pitch = 0.2,
    width_mm: float = 0.0125,
    wedge: float = 0.0,
    blur_mm: float = 0.0,
    counts: tuple[float, float] = (10, 16383),
    seed: int | None = 0,
) -> Image:
    """A slit, whose spectrum is the MTF of `edge` times ``sinc(width · f)``.

    `wedge` changes its width steadily by that share each way, over a length of `size` pixels.
    `counts` are the background and the brightest pixel. The rest is as for `edge`.
    """
    across, along, step = _line(size, angle_deg, spacing_mm, blur_mm)
    change = checked_number(wedge, "wedge", -0.7, 0.7) * along / (size * np.mean(spacing_mm) / 2)
    half = checked_number(width_mm, "width_mm", 0, above=True) / 2 * np.maximum(1 + change, 0)
    opening = step(across + half) - step(across - half)
    return counted(
        opening / opening.max(), counts, seed, spacing_mm, "Wedge slit" if wedge else "Slit"
    )


def disk(
    *,
    size: int = 128,
    slices: int = 1,
    spacing_mm: Pitch = 0.5,
    diameter_mm: float = 20.0,
    blur_mm: float = 0.6,
    contrast: float = 100.0,
) -> Image:
    """A noise-free disk on zero, whose TTF is ``exp(−2π²·blur²·f²)``. A thin one is a wire."""
    y, x = pixel_centres(size, spacing_mm, slices)
    blur = checked_number(blur_mm, "blur_mm", 0, above=True)
    radius = checked_number(diameter_mm, "diameter_mm", 0, above=True) / 2
    # The chance that a Gaussian step from here lands in the disk. Far from the rim it is 0 or 1.
    r = np.hypot(y, x)
    share, is_near = (r < radius).astype(float), np.abs(r - radius) < 9 * blur
    share[is_near] = scipy.stats.ncx2.cdf((radius / blur) ** 2, 2, (r[is_near] / blur) ** 2)
    image = checked_number(contrast, "contrast") * share
    return as_image(image if slices == 1 else np.tile(image, (slices, 1, 1)), spacing_mm, "Disk")


def sinusoid(
    *,
    size: int = 256,
    spacing_mm: Pitch = 0.2,
    frequency_per_mm: float = 0.5,
    angle_deg: float = 0.0,
    amplitude: float = 1.0,
) -> Image:
    """A noise-free cosine about zero, sampled at the pixels' centres."""
    across, _, _ = _line(size, angle_deg, spacing_mm, 0)
    phase = 2 * np.pi * checked_number(frequency_per_mm, "frequency_per_mm", 0) * across
    return as_image(checked_number(amplitude, "amplitude") * np.cos(phase), spacing_mm, "Sinusoid")


def noise(
    spectrum: Callable[[Array], Array] | float = 1.0,
    *,
    size: int = 512,
    slices: int = 1,
    spacing_mm: Pitch = 0.2,
    mean: float = 0.0,
    seed: int = 0,
) -> Image:
    """Gaussian noise whose NPS is `spectrum`: a function of radial frequency in mm⁻¹, or a number.

    Slices are independent.
    """
    pixel_centres(size, spacing_mm, slices)
    pitch = pixel_spacing(spacing_mm, 2)
    frequency = np.hypot(fft.fftfreq(size, pitch[0])[:, None], fft.rfftfreq(size, pitch[1]))
    power = np.asarray(spectrum(frequency) if callable(spectrum) else spectrum, float)
    if power.shape not in ((), frequency.shape) or not (np.isfinite(power) & (power >= 0)).all():
        raise InputError("spectrum must give a finite power, of 0 or more, at every frequency.")
    white = np.random.default_rng(checked_seed(seed)).standard_normal(
        (slices, size, size), np.float32
    )
    gain = np.sqrt(power / np.prod(pitch)).astype(np.float32)
    images = fft.irfft2(fft.rfft2(white) * gain, (size, size)) + checked_number(mean, "mean")
    return as_image(images[0] if slices == 1 else images, spacing_mm, "Noise")


def pixel_centres(size: Any, spacing_mm: Pitch, slices: Any = 1) -> tuple[Array, Array]:
    """In mm, from a point a little off the centre, so that nothing is exactly symmetric."""
    size = checked_integer(size, "size", 16, 8192)
    check_size((checked_integer(slices, "slices", 1, 4096), size, size))
    row, column = pixel_spacing(spacing_mm, 2)
    place = np.arange(size) - (size - 1) / 2
    return (place[:, None] - 0.21) * row, (place - 0.37) * column


def _line(
    size: Any, angle_deg: Any, spacing_mm: Pitch, blur_mm: Any
) -> tuple[Array, Array, Callable[[Array], Array]]:
    """Distances across a line and along it, and a pixel's share of light against the first."""
    y, x = pixel_centres(size, spacing_mm)
    angle = np.radians(checked_number(angle_deg, "angle_deg"))
    sine, cosine = np.sin(angle), np.cos(angle)
    sides = np.abs(np.multiply(pixel_spacing(spacing_mm, 2), (sine, cosine)))
    a, b = np.maximum(sides, 1e-5 * sides.max())
    blur = max(checked_number(blur_mm, "blur_mm", 0), 1e-9 * sides.max())

    def twice_integrated(at: Array) -> Array:
        z = at / blur
        return ((at**2 + blur**2) * special.ndtr(z) + at * blur * scipy.stats.norm.pdf(z)) / 2

    def step(distance: Array) -> Array:
        at = -np.minimum(np.abs(distance), a + b + 9 * blur)  # the dark side, where digits last
        corners = (
            s * t * twice_integrated(at + (s * a + t * b) / 2) for s in (1, -1) for t in (1, -1)
        )
        share = sum(corners) / (a * b)
        return np.where(distance < 0, share, 1 - share)

    return y * sine + x * cosine, y * cosine - x * sine, step


def counted(share: Array, counts: Any, seed: Any, spacing_mm: Pitch, name: str) -> Image:
    if np.shape(counts) != (2,):
        raise InputError("counts must be a pair of numbers.")
    low, high = (checked_number(count, "counts", 0, 1e9) for count in counts)
    mean = np.maximum(low + (high - low) * share, 0)
    image = mean if seed is None else np.random.default_rng(checked_seed(seed)).poisson(mean)
    return as_image(image, spacing_mm, name, value_unit="counts")


def as_image(data: Array, spacing_mm: Pitch, name: str, **metadata: Any) -> Image:
    return Image(data.astype(np.float32), pixel_spacing(spacing_mm, 2), {"name": name, **metadata})
