"""Correlated-polarity noise reduction: the public functions."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_cpnr.core.checks import checked_lazy
from napari_cpnr.core.errors import InputError, ResultWarning
from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import is_lazy
from napari_cpnr.core.overlap import mapped
from napari_cpnr.core.parallel import Progress, thread_map
from napari_cpnr.denoise._cpnr.job import Job
from napari_cpnr.denoise._cpnr.passes import Canvas, vote
from napari_cpnr.denoise._cpnr.plan import Plan
from napari_cpnr.denoise._cpnr.prepare import check_depth, check_fits, prepare, slices_of
from napari_cpnr.denoise._cpnr.recipe import Recipe
from napari_cpnr.denoise._noise.estimate import estimate_noise, grain_of
from napari_cpnr.denoise._noise.flat_areas import FlatAreas
from napari_cpnr.denoise._noise.model import NoiseModel, as_model, fitted_to, volume_shape
from napari_cpnr.denoise._noise.noise_map import NoiseMap
from napari_cpnr.denoise._noise.scene import typical_intensity
from napari_cpnr.denoise._noise.search import find_flat_areas
from napari_cpnr.denoise._noise.tiles import QUICK_SAMPLE_PIXELS
from napari_cpnr.denoise._support.slices import as_float32, for_each_piece, place_of, slice_number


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
    reduction: float | None = None,
    volumetric: bool = False,
    guide: Any = None,
    spacing_mm: Any = None,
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
        An image, stack or series of any real type. A dask array gives a lazy result, which is
        the same for any chunks. Its noise is estimated now, from a sample.
    preset
        One of `PRESETS`, or a `Recipe` of your own. "guided" is the better choice for most
        images, and "default" is several times quicker.
    strength
        0 to 4. It multiplies the number of passes, or the steps of "guided". 1 is the preset,
        and 0 changes nothing.
    noise
        σ in the image's units, a `NoiseModel`, or None to estimate one. For a flat region
        or a repeat image, pass the model from `estimate_noise`.
    seed
        The same seed gives the same image on any number of threads. Give the two images
        of a noise pair different seeds, or their random steps cancel in the difference.
    reduction
        The share of the noise variance to remove, in place of `strength`: 0 to 0.95, or to 0.99
        for "guided". A preset that cannot reach it warns. Less variance is not less dose.
    volumetric
        Vote along lines through the last three axes: slices, or the views of a scan. "default"
        then removes up to 80%, as far as the slices are close and their noise is independent.
    guide
        For ``preset="guided"``: a denoised form of `data`, as an array, an `Image` or a layer; or
        a function that makes one from `data`. A lazy image is given to it one slice at a time.
        By default the guide is the sliding DCT. Whatever the guide holds, no pixel moves further
        than ``settings["most_move_sigmas"]`` of `cpnr_result`, which is 1.8 σ at the usual share.
    spacing_mm
        A number, or one per axis. In 3-D, slices that lie further apart have less say.
    padding_value
        Pixels of this value are left alone even where they do not form an area.
    threads
        By default, one for each core.
    progress
        Called with the share done, 0 to 1. Raise from it to stop the work.

    Returns
    -------
    A float32 array in the input's units. Caveats come as `ResultWarning`. They say so if what was
    removed holds structure, or misses the share aimed at. A lazy result is checked only by
    `cpnr_result`.

    References
    ----------
    Chapter 2 of the CPNR dissertation, which develops an idea that Dobbins presented to the
    Radiological Society of North America in 1996.
    """
    array = checked_lazy(data)
    extent = {"reduction": reduction, "volumetric": volumetric, "spacing_mm": spacing_mm}
    extent |= {"guide": guide, "threads": threads}
    job = _prepared(array, preset, strength, noise, seed, padding_value, **extent)
    _warn(job.warnings(array))
    image = job.run(array, threads, progress)
    if not is_lazy(image):
        areas = job.areas or find_flat_areas(
            array, padding_value=job.padding_value, pixels=QUICK_SAMPLE_PIXELS, threads=threads
        )
        _warn(job.check(array, image, areas, is_quick=True).warnings)
    return image


def cpnr_result(
    data: Any,
    *,
    preset: str | Recipe = "default",
    strength: float = 1.0,
    noise: float | NoiseModel | None = None,
    seed: int = 0,
    reduction: float | None = None,
    volumetric: bool = False,
    guide: Any = None,
    spacing_mm: Any = None,
    padding_value: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> CpnrResult:
    """`cpnr`, with the polarity map, the noise model and the share of variance removed."""
    array = checked_lazy(data)
    extent = {"reduction": reduction, "volumetric": volumetric, "spacing_mm": spacing_mm}
    extent |= {"guide": guide, "threads": threads}
    job = _prepared(array, preset, strength, noise, seed, padding_value, **extent)
    image, signs = job.run_with_polarity(array, threads, progress)
    areas = job.areas or find_flat_areas(array, padding_value=job.padding_value)
    return result_of(job, array, image, signs, areas)


def polarity(
    data: Any,
    *,
    length: int,
    order: int,
    weight_threshold: float = 0,
    residual_threshold: float = 0,
    supermajority: float = 0.5,
    noise: float | NoiseModel | None = None,
    volumetric: bool = False,
    spacing_mm: Any = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Array:
    """Vote on the sign of the noise at each pixel.

    A polynomial is fitted along each of 16 line masks through the pixel, and each votes with
    the sign of the pixel's residual. In 3-D, 9 more cross the slices. Masks that leave the image
    or hold a NaN do not vote.

    Parameters
    ----------
    data, volumetric, spacing_mm, threads, progress
        As for `cpnr`.
    length, order, weight_threshold, residual_threshold, supermajority
        As in `Recipe`.
    noise
        As for `cpnr`. It matters only with a `residual_threshold`, or in 3-D.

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
    array = checked_lazy(data)
    check_fits(array.shape, recipe.length)
    slices = slices_of(array.shape, volumetric, spacing_mm)
    if slices:
        check_depth(slices, Plan((recipe,)))
    if noise is not None:
        model, doubts = fitted_to(as_model(noise), array.shape)
    else:
        model = estimate_noise(array) if recipe.residual_threshold or slices else NoiseModel()
        doubts = model.warnings if recipe.residual_threshold else ()
    _warn(doubts)
    noise_map, apart = NoiseMap(model, grain_of(model)), None if slices is None else slices.apart

    def vote_on_block(
        block: Array, origin: tuple[int, ...], threads: int | None, done: Progress | None = None
    ) -> Array:
        signs = np.empty(block.shape, np.float32)

        def vote_on(index: tuple[int, ...], workers: int, done: Progress) -> None:
            pixels = as_float32(block[index]).reshape(volume_shape(block[index].shape))
            place = (0, *place_of(origin, index))
            first = slice_number(place[1:], array.shape) - place[-3]
            here = replace(noise_map, first_slice=first)
            canvas = Canvas(pixels, _not_finite(pixels, workers), here, apart, workers, place[-3:])
            vote(canvas, recipe, signs[index].reshape(pixels.shape), done)

        for_each_piece(block.shape, vote_on, apart is not None, threads, done)
        return signs

    if is_lazy(array):
        reach = (recipe.length // 2,) * (3 if slices else 2)
        return mapped(vote_on_block, [array], reach, threads=threads)
    return vote_on_block(array, (0,) * array.ndim, threads, progress)


def _not_finite(pixels: Array, threads: int) -> Array:
    found = np.empty(pixels.shape, bool)
    pieces = [np.array_split(each.reshape(-1), 8 * threads) for each in (pixels, found)]
    pairs = list(zip(*pieces, strict=True))
    thread_map(lambda pair: np.invert(np.isfinite(pair[0]), out=pair[1]), pairs, threads=threads)
    return found


def _prepared(array: Array, preset: Any, strength: Any, *others: Any, **extent: Any) -> Job:
    if extent["reduction"] is not None and strength != 1:
        raise InputError("Give either strength or reduction: each says how much to remove.")
    return prepare(array, preset, strength, *others, **extent)


def result_of(
    job: Job,
    before: Array,
    image: Array,
    signs: Array,
    areas: FlatAreas | None,
    noise: NoiseModel | None = None,
) -> CpnrResult:
    """`noise` is the model of `before`, if that is only a part of the job's image."""
    check, level = (
        replace(job, noise=noise or job.noise).check(before, image, areas),
        typical_intensity(before, areas),
    )
    warnings = job.warnings(before) + check.warnings
    return CpnrResult(
        image, signs, job.noise, level, check.variance_removed, job.settings(), warnings
    )


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, ResultWarning, stacklevel=3)
