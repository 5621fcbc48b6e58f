"""The noise estimate laid open: where it was read, and what it says of each pixel."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import fft

from napari_cpnr.core.checks import checked_lazy, checked_padding
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import is_lazy, slice_index
from napari_cpnr.core.overlap import mapped
from napari_cpnr.denoise._noise.estimate import chosen_noise, grain_of, model_from, with_grain
from napari_cpnr.denoise._noise.flat_areas import FlatAreas
from napari_cpnr.denoise._noise.model import NoiseModel, fitted_to, sigma_in_tiles
from napari_cpnr.denoise._noise.noise_map import NoiseMap
from napari_cpnr.denoise._noise.scene import typical_intensity
from napari_cpnr.denoise._noise.search import find_flat_areas
from napari_cpnr.denoise._support.gaps import gaps_of
from napari_cpnr.denoise._support.slices import as_float32, check_grey, place_of, slice_number

_SPECTRUM_PX = 64


@dataclass(frozen=True, eq=False, kw_only=True)
class NoiseInspection:
    """A noise model with the evidence for it. Values are in the image's units.

    Attributes
    ----------
    noise
        The model that a filter would use.
    flat
        True at the pixels that were taken as flat. A large image is only sampled, so many flat
        pixels are not marked. Like `sigma`, it is lazy if the image is.
    sigma
        float32: the model's σ at each pixel, and NaN at padding.
    area_intensity, area_sigma
        The intensity of each flat area, and its σ as it would be at a typical place.
    typical_intensity
        The median of `area_intensity`.
    fullest_slice
        The index of the slice that holds most flat areas.
    spectrum
        The noise's power at each of `frequency_per_px` in rows and in columns, over its mean.
    warnings
        Reasons to doubt the model.
    """

    noise: NoiseModel
    flat: Array
    sigma: Array
    area_intensity: Array
    area_sigma: Array
    typical_intensity: float
    fullest_slice: tuple[int, ...]
    frequency_per_px: Array
    spectrum: Array
    warnings: tuple[str, ...]


def inspect_noise(
    data: Any,
    *,
    noise: float | NoiseModel | None = None,
    region: Any = None,
    repeat: Any = None,
    kind: str = "auto",
    padding_value: float | None = None,
) -> NoiseInspection:
    """Show what the noise estimate rests on, so that it can be checked by eye.

    The flat pixels should lie clear of anatomy, and the σ of the flat areas should scatter about
    the model's curve. `report.write_noise` draws the result.

    Parameters
    ----------
    data, region, repeat, kind, padding_value
        As for `estimate_noise`.
    noise
        σ or a model to hold against the image's flat areas, in place of an estimate.

    Returns
    -------
    A `NoiseInspection`.

    Examples
    --------
    >>> from napari_cpnr import denoise, phantoms
    >>> seen = denoise.inspect_noise(phantoms.cbct(size=256, slices=3).data)
    >>> round(float(seen.sigma[1, 128, 128]), -1)
    20.0
    """
    array, padding = checked_lazy(data), checked_padding(padding_value)
    check_grey(array.shape)
    if not isinstance(given := noise, NoiseModel):
        given = chosen_noise(array, given, region, repeat, kind, padding)
    elif region is not None or repeat is not None or kind != "auto":
        raise InputError("Give either a noise model, or a region, repeat image or kind: not both.")
    is_of_pair = repeat is not None and given is not None and given.source == "repeat"
    areas = find_flat_areas(
        array, repeat=checked_lazy(repeat) if is_of_pair else None, padding_value=padding
    )
    model = model_from(areas, array.shape) if given is None else with_grain(given, areas)
    model, warnings = fitted_to(model, array.shape)
    intensity, area_sigma = (
        np.empty((2, 0)) if areas is None else _points(areas, model, array.shape)
    )
    half = grain_of(model).spectrum((1, _SPECTRUM_PX, _SPECTRUM_PX))[0]
    spectrum = fft.fftshift(np.hstack([half, half[:, -2:0:-1]]))
    return NoiseInspection(
        noise=model,
        flat=_over(array, partial(_flat_block, areas), np.bool_),
        sigma=_over(array, partial(_sigma_block, model, array.shape, padding), np.float32),
        area_intensity=intensity,
        area_sigma=area_sigma,
        typical_intensity=typical_intensity(array, areas),
        fullest_slice=_fullest_slice(areas, array.shape),
        frequency_per_px=fft.fftshift(fft.fftfreq(_SPECTRUM_PX)),
        spectrum=spectrum / spectrum.mean(),
        warnings=model.warnings + warnings,
    )


def _points(areas: FlatAreas, model: NoiseModel, shape: tuple[int, ...]) -> tuple[Array, Array]:
    place = replace(model, gain=0, offset=1, knots=())
    factors = sigma_in_tiles(place, areas.tiles, areas.intensity, shape)
    return areas.intensity, np.sqrt(areas.variance) / np.maximum(factors, 1e-6)


def _fullest_slice(areas: FlatAreas | None, shape: tuple[int, ...]) -> tuple[int, ...]:
    return slice_index(0 if areas is None else areas.tiles.fullest_slice(shape), shape)


def _over(data: Array, of_block: Any, dtype: Any) -> Array:
    if is_lazy(data):
        return mapped(of_block, [data], dtype=dtype)
    return of_block(data, origin=(0,) * data.ndim)


def _flat_block(areas: FlatAreas | None, block: Array, origin: tuple[int, ...], **_: Any) -> Array:
    """`block` is made of whole slices."""
    flat = np.zeros(block.shape, bool)
    if areas is None:
        return flat
    corners, size = areas.tiles.corners.T - origin, areas.tiles.size
    for number in np.flatnonzero(((corners >= 0) & (corners < block.shape)).all(axis=1)):
        *index, top, left = corners[number]
        own = True if areas.mask is None else areas.mask[number]
        flat[tuple(index)][top : top + size, left : left + size] |= own
    return flat


def _sigma_block(
    model: NoiseModel,
    shape: tuple[int, ...],
    padding: float | None,
    block: Array,
    origin: tuple[int, ...],
    **_: Any,
) -> Array:
    sigma, grain = np.empty(block.shape, np.float32), grain_of(model)
    for index in np.ndindex(block.shape[:-2]):
        place, pixels = place_of(origin, index), as_float32(block[index])
        corner, gaps = (0, *place)[-3:], gaps_of(pixels, padding)
        here = NoiseMap(model, grain, first_slice=slice_number(place, shape) - corner[0])
        sigma[index] = np.where(
            gaps, np.nan, here.sigma(np.where(gaps, 0, pixels)[None], corner)[0]
        )
    return sigma
