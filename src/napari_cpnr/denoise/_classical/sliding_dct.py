"""The sliding DCT: shrink the cosine transform of every block, and average the blocks."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from napari_cpnr.core.checks import checked_flag, checked_lazy, checked_number
from napari_cpnr.core.errors import ResultWarning
from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import is_lazy
from napari_cpnr.core.overlap import mapped
from napari_cpnr.core.parallel import Progress
from napari_cpnr.denoise._classical.sliding_dct_passes import (
    REACH_IN_SLICES,
    THOROUGH,
    smoothed,
)
from napari_cpnr.denoise._noise.estimate import grain_of, with_grain
from napari_cpnr.denoise._noise.model import NoiseModel, fitted_to, volume_shape
from napari_cpnr.denoise._noise.neighbouring_slices import neighbour_warnings
from napari_cpnr.denoise._noise.noise_map import NoiseMap
from napari_cpnr.denoise._noise.run_check import check_run, rounding_warnings
from napari_cpnr.denoise._noise.scene import Scene
from napari_cpnr.denoise._support.padding import unmeasured
from napari_cpnr.denoise._support.slices import (
    as_float32,
    check_volume,
    for_each_piece,
    place_of,
    slice_number,
)

MAX_STRENGTH = 4.0


def sliding_dct(
    data: Any,
    *,
    noise: float | NoiseModel | None = None,
    strength: float = 1.0,
    volumetric: bool = False,
    padding_value: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Array:
    """Remove as much noise as gives the least error, by shrinking the DCT of every small block.

    Each 8 × 8 block, square and slanted, is transformed at four scales. A first pass keeps the
    coefficients that stand out from the noise. A second pass applies a Wiener filter that takes
    the first result for the signal. Both follow the noise's spectrum and its σ from place to place.
    The result is close to BM3D's, and like it looks smooth. For a natural texture, use `cpnr` with
    ``preset="guided"``, which this filter guides.

    NaN, infinity and constant areas such as padding stay as they are.

    Parameters
    ----------
    data
        An image, stack or series of any real type. A dask array gives a lazy result.
    noise
        σ in the image's units, a `NoiseModel`, or None to estimate one.
    strength
        0 to 4. At 1 the filter aims at the least error. Below 1, that share of its change is made,
        which leaves noise of the original texture. Above 1, σ is taken to be so many times larger.
    volumetric
        Let blocks run through four slices too. It helps where neighbouring slices show much the
        same, and takes four times as long.
    padding_value, threads, progress
        As for `cpnr`.

    Returns
    -------
    A float32 array in the input's units. Caveats come as `ResultWarning`.

    References
    ----------
    G. Yu and G. Sapiro, "DCT image denoising: a simple and effective image denoising algorithm",
    Image Processing On Line, 2011. N. Pierazzo, J.-M. Morel and G. Facciolo, "Multi-scale DCT
    denoising", Image Processing On Line, 2017.

    Examples
    --------
    >>> from napari_cpnr import denoise, phantoms
    >>> scan = phantoms.cbct(size=256, slices=3).data[1]
    >>> smooth = denoise.sliding_dct(scan)
    >>> bool(smooth[118:138, 118:138].std() < 0.5 * scan[118:138, 118:138].std())
    True
    """
    array = checked_lazy(data)
    scene = Scene.of(array, noise, padding_value, threads=threads)
    result = filtered(array, scene, strength, volumetric, threads, progress)
    found = scene.noise.warnings + own_warnings(array, scene, volumetric)
    found += rounding_warnings(array, scene.noise)
    if not is_lazy(result):
        found += check_run(array, result, scene.areas, scene.noise, is_quick=True).warnings
    for message in found:
        warnings.warn(message, ResultWarning, stacklevel=2)
    return result


def filtered(
    data: Array,
    scene: Scene,
    strength: Any,
    volumetric: Any,
    threads: int | None,
    progress: Progress | None,
) -> Array:
    """The filter's result for `data`, which is the scene's image or pieces of it."""
    strength = checked_number(strength, "strength", 0, MAX_STRENGTH)
    if volumetric := checked_flag(volumetric, "volumetric"):
        check_volume(data.shape)
    model = fitted_to(with_grain(scene.noise, scene.areas), data.shape)[0]
    noise = NoiseMap(model, grain_of(model), share=max(strength, 1))
    options = (data.shape, noise, min(strength, 1), volumetric, scene.padding_value)
    if is_lazy(data):
        reach = (REACH_IN_SLICES * volumetric, None, None)
        return mapped(partial(_of_block, *options), [data], reach, threads=threads)
    return _of_block(*options, data, (0,) * data.ndim, threads, progress)


def own_warnings(data: Array, scene: Scene, volumetric: bool) -> tuple[str, ...]:
    """Those that another filter, given the same noise model, would not share."""
    found = fitted_to(scene.noise, data.shape)[1]
    return found + (neighbour_warnings(data, scene.areas) if volumetric else ())


def _of_block(
    shape: tuple[int, ...],
    noise: NoiseMap,
    share: float,
    volumetric: bool,
    padding_value: float | None,
    block: Array,
    origin: tuple[int, ...],
    threads: int | None,
    progress: Progress | None = None,
) -> Array:
    result = np.empty(block.shape, np.float32)

    def filter_piece(index: tuple[int, ...], workers: int, done: Progress) -> None:
        place, piece = place_of(origin, index), block[index]
        first = (0, *place)[-3]
        here = replace(noise, first_slice=slice_number(place, shape) - first)
        pixels = as_float32(piece).reshape(volume_shape(piece.shape))
        gaps = np.array([unmeasured(each, padding_value) for each in pixels])
        made = smoothed(pixels, gaps, here, first, volumetric, THOROUGH, workers, done, share)
        result[index] = made.reshape(piece.shape)

    for_each_piece(block.shape, filter_piece, volumetric, threads, progress)
    return result
