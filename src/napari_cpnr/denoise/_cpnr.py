"""Correlated-polarity noise reduction: the public functions."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_cpnr.core.checks import checked_image
from napari_cpnr.core.errors import InputError, ResultWarning
from napari_cpnr.core.image import Array
from napari_cpnr.core.parallel import Progress, thread_count
from napari_cpnr.denoise._flat_areas import FlatAreas, find_flat_areas
from napari_cpnr.denoise._job import Job, check_fits, prepare
from napari_cpnr.denoise._noise_estimate import estimate_noise
from napari_cpnr.denoise._noise_model import NoiseModel, as_model
from napari_cpnr.denoise._passes import Canvas
from napari_cpnr.denoise._recipe import Recipe
from napari_cpnr.denoise._scene import typical_intensity
from napari_cpnr.denoise._slices import as_float32, for_each_slice


@dataclass(frozen=True, eq=False)
class CpnrResult:
    """A denoised image, with what was found on the way.

    Attributes
    ----------
    image
        float32, in the input's units.
    polarity
        int8: the sign voted for the input's noise at each pixel, or 0 where none was.
    noise
        The model that was used.
    typical_intensity
        The median of the image's flat areas: where ``noise.sigma`` is best quoted.
    variance_removed
        The share of the noise variance that went from flat areas, estimated from this one
        image, or None if it has too few. Less variance is not less dose.
    settings
        All that decided the result, ready for JSON.
    warnings
        Reasons to doubt any of it.
    """

    image: Array
    polarity: Array
    noise: NoiseModel
    typical_intensity: float
    variance_removed: float | None
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]


def cpnr(
    data: Any,
    *,
    preset: str | Recipe = "default",
    strength: float = 1.0,
    noise: float | NoiseModel | None = None,
    seed: int = 0,
    volumetric: bool = False,
    padding_value: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Array:
    """Reduce noise by voting on its sign at each pixel and taking a small random step against it.

    No pixel moves further than the steps drawn for it, whatever the anatomy. NaN, infinity
    and constant areas such as padding stay as they are, and affect no other pixel.

    Parameters
    ----------
    data
        An image, stack or series of any real type. The last two axes are filtered.
    preset
        One of `PRESETS`, or a `Recipe` of your own.
    strength
        0 to 4. It multiplies the number of passes: 1 is the preset, 0 changes nothing.
    noise
        σ in the image's units, a `NoiseModel`, or None to estimate one. For a flat region
        or a repeat image, pass the model from `estimate_noise`.
    seed
        The same seed gives the same image on any number of threads. Give the two images
        of a noise pair different seeds, or their random steps cancel in the difference.
    volumetric
        Must be False: masks lie within a slice.
    padding_value
        Pixels of this value are left alone even where they do not form an area.
    threads
        By default, one for each core.
    progress
        Called with the share done, 0 to 1. Raise from it to stop the work.

    Returns
    -------
    A float32 array in the input's units. Caveats come as `ResultWarning`.

    References
    ----------
    Chapter 2 of the CPNR dissertation, which develops an idea that Dobbins presented to the
    Radiological Society of North America in 1996.
    """
    if volumetric:
        raise InputError("CPNR votes within each slice: volumetric=True is not available.")
    job = prepare(data, preset, strength, noise, seed, padding_value)
    _warn(job.warnings())
    return job.run(None, threads, progress)


def cpnr_result(
    data: Any,
    *,
    preset: str | Recipe = "default",
    strength: float = 1.0,
    noise: float | NoiseModel | None = None,
    seed: int = 0,
    padding_value: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> CpnrResult:
    """`cpnr`, with the polarity map, the noise model and the share of variance removed."""
    job = prepare(data, preset, strength, noise, seed, padding_value)
    signs = np.empty(job.data.shape, np.int8)
    image = job.run(signs, threads, progress)
    areas = job.areas or find_flat_areas(job.data, padding_value=job.padding_value)
    return _result(job, job.data, image, signs, areas)


def cpnr_slice(data: Any, index: tuple[int, ...], progress: Progress, **options: Any) -> CpnrResult:
    """One slice of `data`, exactly as `cpnr_result` with the same options would give it."""
    job = prepare(data, **options)
    before = job.data[index]
    number = int(np.ravel_multi_index(index, job.data.shape[:-2])) if index else 0
    image, signs = np.empty(before.shape, np.float32), np.empty(before.shape, np.int8)
    job.run_slice(number, before, image, signs, thread_count(None), progress)
    areas = find_flat_areas(before, padding_value=job.padding_value)
    return _result(job, before, image, signs, areas)


def polarity(
    data: Any,
    *,
    length: int,
    order: int,
    weight_threshold: float = 0,
    residual_threshold: float = 0,
    supermajority: float = 0.5,
    noise: float | NoiseModel | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Array:
    """Vote on the sign of the noise at each pixel.

    A polynomial is fitted along each of 16 line masks through the pixel, and each votes with
    the sign of the pixel's residual. Masks that leave the image or hold a NaN do not vote.

    Parameters
    ----------
    data, threads, progress
        As for `cpnr`.
    length, order, weight_threshold, residual_threshold, supermajority
        As in `Recipe`.
    noise
        As for `cpnr`. It matters only with a `residual_threshold`.

    Returns
    -------
    A float32 array: +1 where the pixel is judged too high, −1 too low, and 0 if undecided.
    """
    recipe = Recipe(
        length=length,
        order=order,
        weight_threshold=weight_threshold,
        residual_threshold=residual_threshold,
        supermajority=supermajority,
    )
    array = checked_image(data)
    check_fits(array.shape, recipe.length)
    if noise is not None:
        model = as_model(noise)
    else:
        model = estimate_noise(array) if recipe.residual_threshold else NoiseModel()
        _warn(model.warnings)
    signs = np.empty(array.shape, np.float32)

    def vote_one(_: int, index: tuple[int, ...], workers: int, done: Progress) -> None:
        image = as_float32(array[index])
        Canvas(image, ~np.isfinite(image), recipe, model, workers).vote(signs[index], done)

    for_each_slice(array.shape, vote_one, threads, progress)
    return signs


def _result(
    job: Job, before: Array, image: Array, signs: Array, areas: FlatAreas | None
) -> CpnrResult:
    removed = None if areas is None or areas.are_few else areas.variance_removed(before, image)
    level = typical_intensity(image, areas)
    return CpnrResult(image, signs, job.noise, level, removed, job.settings(), job.warnings())


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, ResultWarning, stacklevel=3)
