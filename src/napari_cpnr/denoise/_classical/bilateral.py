"""The bilateral filter, for one image and for several registered bands."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_cpnr.core.checks import (
    check_size,
    checked_integer,
    checked_lazy,
    checked_number,
    checked_padding,
    shape_text,
)
from napari_cpnr.core.errors import InputError, ResultWarning
from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import is_lazy
from napari_cpnr.core.parallel import Progress
from napari_cpnr.denoise._classical.covariance import NoiseCovariance
from napari_cpnr.denoise._classical.neighbours import Neighbours, Weighting

MAX_BANDS = 64

Sigmas = float | Sequence[float]


def bilateral(
    data: Any,
    *,
    sigma_spatial: Sigmas,
    sigma_range: float,
    volumetric: bool = False,
    padding_value: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Array:
    """Average each pixel with its neighbours, weighted by ``exp(−d²/2σ_d²)·exp(−Δ²/2σ_r²)``.

    Parameters
    ----------
    data
        An image, stack or series of any real type.
    sigma_spatial
        σ_d in pixels: a number, or one for each filtered axis. Neighbours reach to 3σ_d, rounded
        up. Those outside the image are left out.
    sigma_range
        σ_r in the image's units. The noise's own σ takes about half of its variance.
    volumetric
        Filter the last three axes, not the last two.
    padding_value, threads, progress
        As for `cpnr`. Padding, NaN and infinity stay as they are, and affect no other pixel.

    References
    ----------
    Tomasi and Manduchi, 1998.
    """
    sigma = checked_number(sigma_range, "sigma_range", 0, above=True)
    array = checked_lazy(data)
    weighting = Weighting.independent(
        Neighbours.within(sigma_spatial, array.shape, volumetric), [sigma]
    )
    return weighting.apply_to_one(array, checked_padding(padding_value), threads, progress)


def multiband_bilateral(
    bands: Any,
    *,
    sigma_spatial: Sigmas,
    sigma_range: Sigmas,
    volumetric: bool = False,
    padding_value: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Array:
    """`bilateral` with one weight for all bands: the product of their range weights.

    An edge that one band shows is then kept in all. `bands` is a list of registered arrays of
    one shape, and `sigma_range` has a value for each. The result has the bands on its first axis.

    References
    ----------
    Allner and others, 2016, equation 11.
    """
    arrays = checked_bands(bands)
    neighbours = Neighbours.within(sigma_spatial, arrays[0].shape, volumetric)
    weighting = Weighting.independent(neighbours, _checked_sigmas(sigma_range, len(arrays)))
    return weighting.apply(arrays, checked_padding(padding_value), threads, progress)


def covariance_bilateral(
    bands: Any,
    *,
    noise_region: Any,
    sigma_spatial: Sigmas,
    volumetric: bool = False,
    strength: float = 1.0,
    padding_value: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Array:
    """A bilateral filter that knows how the noise is correlated, in space and between bands.

    The range weight of differences Δ at offset δ is ``exp(−½·Δᵀ·D⁻¹·Δ)``, where
    ``D = 2C(0) − C(δ) − C(δ)ᵀ`` is the covariance that noise alone would give them.

    Parameters
    ----------
    bands
        A list of registered arrays of one shape.
    noise_region
        Where the bands hold no signal: a tuple of slices, or a boolean mask. C comes from it.
    strength
        Multiplies the noise's σ. The paper's filter is 1.
    sigma_spatial, volumetric, padding_value, threads, progress
        As for `bilateral`. The paper uses 4 pixels, in 3-D.

    Returns
    -------
    A float32 array with the bands on its first axis. Caveats come as `ResultWarning`.

    References
    ----------
    Allner and others, 2016, equations 7 to 12.
    """
    arrays, padding_value = checked_bands(bands), checked_padding(padding_value)
    weighting = _covariance_weighting(
        arrays, noise_region, sigma_spatial, volumetric, strength, padding_value
    )
    return weighting.apply(arrays, padding_value, threads, progress)


def covariance_weights(
    bands: Any,
    voxel: Sequence[int],
    *,
    noise_region: Any,
    sigma_spatial: Sigmas,
    volumetric: bool = False,
    strength: float = 1.0,
    padding_value: float | None = None,
) -> Array:
    """The range weights of `covariance_bilateral` in a box centred on `voxel`.

    They run from 0 to 1, and are NaN where there is no neighbour.
    """
    arrays, padding_value = checked_bands(bands), checked_padding(padding_value)
    weighting = _covariance_weighting(
        arrays, noise_region, sigma_spatial, volumetric, strength, padding_value
    )
    return weighting.around(arrays, _checked_voxel(voxel, arrays[0].shape), padding_value)


def noise_correlation(
    bands: Any,
    *,
    noise_region: Any,
    radius: int = 12,
    volumetric: bool = False,
    padding_value: float | None = None,
) -> Array:
    """The correlation of the noise in one band with that in another, at each offset.

    The axes are (band, band, [slice,] row, column), with no offset at index `radius`.
    """
    reach = np.full(3 if volumetric else 2, checked_integer(radius, "radius", 0, 150))
    covariance = NoiseCovariance.of(
        checked_bands(bands), noise_region, reach, checked_padding(padding_value)
    )
    _warn(covariance.warnings)
    return covariance.correlation.astype(np.float32)


def checked_bands(bands: Any) -> list[Array]:
    if hasattr(bands, "spacing_mm") or not np.iterable(bands) or getattr(bands, "ndim", 3) < 3:
        raise InputError("bands must be a list of images. For a single one, pass [image].")
    listed = list(bands)
    if not 1 <= len(listed) <= MAX_BANDS:
        raise InputError(f"There are {len(listed)} bands, and from 1 to {MAX_BANDS} are needed.")
    arrays = [checked_lazy(band, f"Band {number}") for number, band in enumerate(listed, start=1)]
    if any(array.shape != arrays[0].shape for array in arrays):
        shapes = ", ".join(shape_text(array.shape) for array in arrays)
        raise InputError(f"The bands must be registered and of one shape, not {shapes}.")
    if not any(map(is_lazy, arrays)):
        check_size((len(arrays), *arrays[0].shape), "The set of bands")
    return arrays


def _checked_voxel(voxel: Any, shape: tuple[int, ...]) -> list[int]:
    if np.shape(voxel) != (len(shape),):
        raise InputError(f"The voxel needs an index for each of the {len(shape)} axes.")
    pairs = zip(voxel, shape, strict=True)
    return [checked_integer(index, "The voxel's index", 0, size - 1) for index, size in pairs]


def _checked_sigmas(sigma_range: Any, count: int) -> list[float]:
    sigmas = [sigma_range] * count if np.ndim(sigma_range) == 0 else list(sigma_range)
    if len(sigmas) != count:
        raise InputError(f"sigma_range has {len(sigmas)} values for {count} bands.")
    return [checked_number(sigma, "sigma_range", 0, above=True) for sigma in sigmas]


def _covariance_weighting(
    bands: list[Array],
    region: Any,
    sigma: Any,
    volumetric: bool,
    strength: Any,
    padding: float | None,
) -> Weighting:
    strength = checked_number(strength, "strength", 0, above=True)
    neighbours = Neighbours.within(sigma, bands[0].shape, volumetric)
    covariance = NoiseCovariance.of(bands, region, neighbours.reach, padding)
    weighting = covariance.weighting(neighbours, strength)
    _warn(covariance.warnings, 4)
    return weighting


def _warn(messages: Sequence[str], stacklevel: int = 3) -> None:
    for message in messages:
        warnings.warn(message, ResultWarning, stacklevel=stacklevel)
