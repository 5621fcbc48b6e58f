"""Frequency blending: each band of the result from a different image."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import fft

from napari_cpnr.core.checks import (
    checked_lazy,
    checked_number,
    checked_padding,
    pixel_spacing,
    shape_text,
)
from napari_cpnr.core.errors import InputError, ResultWarning
from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import is_lazy
from napari_cpnr.core.overlap import by_slices
from napari_cpnr.core.parallel import Progress
from napari_cpnr.denoise._support.gaps import filled_from_nearest, gaps_of
from napari_cpnr.denoise._support.slices import as_float32, for_each_slice

MAX_ORDER = 100

Crossover = tuple[float, float]  # a Butterworth filter's cut-off and order


def blend(
    images: Sequence[Any],
    *,
    spacing_mm: float | Sequence[float | None],
    cutoffs_per_mm: float | Sequence[float],
    orders: float | Sequence[float],
    padding_value: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Array:
    """Take the low frequencies from one image and the higher ones from the next.

    With the Butterworth low-pass ``H = 1 / (1 + (f / cutoff)^(2·order))``, two images give
    ``F⁻¹[H·A + (1 − H)·B]``, and three give ``blend(blend(low, mid), high)``. Borders are
    mirrored, so opposite ones do not mix.

    Parameters
    ----------
    images
        Two or more arrays of one shape, lowest band first. The last two axes are filtered.
    spacing_mm
        A number, or one per axis.
    cutoffs_per_mm, orders
        One rising cut-off, and one order, between each image and the next. At 0.2 mm pixels
        the dissertation uses 0.5 and 1.75 mm⁻¹, of orders 4 and 12. A higher order is a
        sharper change, and rings more.
    padding_value
        Pixels of this value in any image keep it. So do NaN and infinity. None spreads.
    threads, progress
        As for `cpnr`.

    Returns
    -------
    A float32 array.
    """
    arrays = checked_images(images)
    pitch = pixel_spacing(spacing_mm, arrays[0].ndim)
    crossovers = checked_crossovers(cutoffs_per_mm, orders, len(arrays))
    for message in cutoff_warnings(crossovers[-1][0], pitch):
        warnings.warn(message, ResultWarning, stacklevel=2)
    padding_value = checked_padding(padding_value)
    return blend_checked(arrays, pitch, crossovers, padding_value, threads, progress)


def blend_checked(
    arrays: Sequence[Array],
    pitch: tuple[float, float],
    crossovers: Sequence[Crossover],
    padding_value: float | None,
    threads: int | None,
    progress: Progress | None,
) -> Array:
    if any(map(is_lazy, arrays)):
        return by_slices(
            lambda *blocks, threads: blend_checked(
                blocks, pitch, crossovers, padding_value, threads, None
            ),
            *arrays,
            threads=threads,
        )
    result = np.empty(arrays[0].shape, np.float32)

    def blend_one(index: tuple[int, ...], workers: int, done: Progress) -> None:
        slices = [as_float32(array[index]) for array in arrays]
        gaps = [gaps_of(image, padding_value) for image in slices]
        anywhere = np.logical_or.reduce(gaps)
        weights = band_weights(_radial_frequency(anywhere.shape, pitch), crossovers)
        blended = slices[-1].copy()
        for image, weight in zip(slices[:-1], weights, strict=False):
            blended += _filtered_difference(image, slices[-1], anywhere, weight, workers)
        for image, gap in zip(slices, gaps, strict=True):
            np.copyto(blended, image, where=gap)
        result[index] = blended
        done(1)

    for_each_slice(result.shape, blend_one, threads, progress)
    return result


def band_images(
    arrays: Sequence[Array],
    pitch: tuple[float, float],
    crossovers: Sequence[Crossover],
    padding_value: float | None,
    progress: Progress | None,
) -> list[Array]:
    """What each image gives to `blend`. They sum to it, and are NaN where it has no data."""
    if any(map(is_lazy, arrays)):

        def band_of(number: int, *blocks: Array, threads: int) -> Array:
            return band_images(blocks, pitch, crossovers, padding_value, None)[number]

        return [by_slices(partial(band_of, number), *arrays) for number in range(len(arrays))]
    bands = [np.empty(arrays[0].shape, np.float32) for _ in arrays]

    def split_one(index: tuple[int, ...], workers: int, done: Progress) -> None:
        slices = [as_float32(array[index]) for array in arrays]
        gaps = np.logical_or.reduce([gaps_of(image, padding_value) for image in slices])
        # One filling for all images leaves their differences 0 in the gaps, as `blend` has it.
        filling = filled_from_nearest(slices[-1], gaps)
        weights = band_weights(_radial_frequency(gaps.shape, pitch), crossovers)
        for number, (image, weight) in enumerate(zip(slices, weights, strict=True)):
            band = _filtered(np.where(gaps, filling, image), weight, workers)
            bands[number][index] = np.where(gaps, np.nan, band)
            done((number + 1) / len(slices))

    for_each_slice(arrays[0].shape, split_one, None, progress)
    return bands


def band_weights(frequency: Array, crossovers: Sequence[Crossover]) -> list[Array]:
    """Each image's share of the blend at `frequency`, lowest band first. They sum to 1."""
    weights = [np.ones_like(frequency)]
    for crossover in crossovers:
        passed = _low_pass(frequency, crossover)
        weights = [weight * passed for weight in weights] + [1 - passed]
    return weights


def blend_pair(
    lower: Array, upper: Array, gaps: Array, crossover_per_px: Crossover, threads: int
) -> Array:
    """The blend of two float32 slices. Nothing in `gaps` reaches another pixel."""
    passed = _low_pass(_radial_frequency(upper.shape, (1, 1)), crossover_per_px)
    return _filtered_difference(lower, upper, gaps, passed, threads) + upper


def checked_crossovers(cutoffs: Any, orders: Any, image_count: int) -> list[Crossover]:
    cutoffs = [cutoffs] if np.ndim(cutoffs) == 0 else list(cutoffs)
    orders = [orders] * len(cutoffs) if np.ndim(orders) == 0 else list(orders)
    if not len(cutoffs) == len(orders) == image_count - 1:
        raise InputError(
            f"{image_count} images need {image_count - 1} of both cutoffs_per_mm and orders, "
            f"not {len(cutoffs)} and {len(orders)}."
        )
    cutoffs = [checked_number(cutoff, "A cut-off", 0, above=True) for cutoff in cutoffs]
    if np.any(np.diff(cutoffs) <= 0):
        raise InputError(f"The cut-offs must rise, as the lowest band comes first: {cutoffs}.")
    orders = [checked_number(order, "An order", 0, MAX_ORDER, above=True) for order in orders]
    return list(zip(cutoffs, orders, strict=True))


def cutoff_warnings(cutoff_per_mm: float, pitch: tuple[float, float]) -> list[str]:
    if cutoff_per_mm <= np.hypot(0.5 / pitch[0], 0.5 / pitch[1]):
        return []
    return [
        f"The cut-off of {cutoff_per_mm:g} mm⁻¹ is above every frequency in the image "
        f"(Nyquist is {0.5 / max(pitch):.3g} mm⁻¹), so the last image adds almost nothing."
    ]


def checked_images(images: Any) -> list[Array]:
    if not np.iterable(images) or len(images := list(images)) < 2:
        raise InputError("Blending needs a list of two or more images, lowest band first.")
    arrays = [checked_lazy(image, f"Image {n}") for n, image in enumerate(images, start=1)]
    if any(array.shape != arrays[0].shape for array in arrays):
        shapes = ", ".join(shape_text(array.shape) for array in arrays)
        raise InputError(f"The images to blend must have one shape, not {shapes}.")
    return arrays


def _radial_frequency(shape: tuple[int, ...], pitch: tuple[float, float]) -> Array:
    """The frequency of each coefficient of the cosine transform."""
    rows, columns = (
        np.arange(size, dtype=np.float32) / (2 * size * step)
        for size, step in zip(shape, pitch, strict=True)
    )
    return np.hypot(rows[:, None], columns)


def _low_pass(frequency: Array, crossover: Crossover) -> Array:
    cutoff, order = crossover
    with np.errstate(over="ignore", under="ignore"):
        return 1 / (1 + (frequency / cutoff) ** (2 * order))


def _filtered_difference(
    image: Array, last: Array, gaps: Array, response: Array, threads: int
) -> Array:
    """H·A + (1 − H)·B = B + H·(A − B): one transform, of something small and nearly flat."""
    difference = np.subtract(image, last, out=np.zeros_like(last), where=~gaps)
    return _filtered(difference, response, threads)


def _filtered(image: Array, response: Array, threads: int) -> Array:
    """Filter, overwriting `image`. The cosine transform is the FFT of the mirrored image."""
    spectrum = fft.dctn(image, overwrite_x=True, workers=threads)
    spectrum *= response
    return fft.idctn(spectrum, overwrite_x=True, workers=threads)
