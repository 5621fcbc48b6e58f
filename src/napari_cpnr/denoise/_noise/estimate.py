"""Estimate a noise model from the image, a flat region of it, or a repeat image."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from napari_cpnr.core.checks import checked_choice, checked_lazy, checked_padding, shape_text
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.denoise._noise.field import SMOOTH, SUPPLE, fit_field
from napari_cpnr.denoise._noise.fit import KINDS, fit_model, intensity_groups
from napari_cpnr.denoise._noise.flat_areas import FlatAreas
from napari_cpnr.denoise._noise.flat_tiles import SMALLEST_TILE
from napari_cpnr.denoise._noise.grain import USUAL_CORRELATION, Grain, as_table
from napari_cpnr.denoise._noise.model import NoiseModel, volume_shape
from napari_cpnr.denoise._noise.region import RegionNoise, measure_region
from napari_cpnr.denoise._noise.repeat import Verdict, judge_repeat
from napari_cpnr.denoise._noise.search import find_flat_areas

_OVERRIDES = "Give σ, a flat region or a repeat image."
_MUCH_STRUCTURE = 0.1
_MUCH_SKEW = 0.25  # Poisson noise of 16 counts, where the mean falls by 1%
_TILES_FOR_SKEW = 50
_SUSPECT_REGION = 1.4  # times the σ found in the image's own flat areas
_SUSPECT_AREAS = 1.25  # times a given σ
_SAME_GRAIN = 0.025
_OTHER_GRAIN = 0.15


def estimate_noise(
    data: Any,
    *,
    region: Any = None,
    repeat: Any = None,
    kind: str = "auto",
    padding_value: float | None = None,
) -> NoiseModel:
    """Find σ at each intensity and place, and how the noise of neighbours is correlated.

    With nothing else given, the noise is read from the image's flat areas. Edges, and
    clipped, padded and constant areas, are ignored. Where no square of the image is flat,
    as in bone or foam, flat pixels are found one by one. One model serves a whole stack.

    Parameters
    ----------
    data
        An image, stack or series.
    region
        A flat area, as a tuple of slices or a boolean mask. It fixes σ at its own intensity;
        the rest of the image still tells how σ changes with intensity, unless `kind` is
        "constant". Given for rows and columns alone, it applies to every slice.
    repeat
        A second exposure of the same scene. The noise is read from the difference. If the repeat
        is at another dose or shares the image's noise, a warning says so and what was done.
    kind
        "constant" for CT numbers, "linear" (``σ² = a·I + b``) for detector counts, "curve"
        for processed images, or "auto" to choose from the data. Only "auto" lets σ vary with
        place too.
    padding_value
        Pixels of this value are ignored.

    Returns
    -------
    A model. If no noise is found its σ is 0, and its ``.warnings`` say so.
    """
    array = checked_lazy(data)
    padding_value = checked_padding(padding_value)
    kind = checked_choice(kind, "kind", KINDS)
    if repeat is not None:
        repeat = checked_lazy(repeat, "The repeat image")
        if repeat.shape != array.shape:
            raise InputError(
                f"The repeat image is {shape_text(repeat.shape)}, "
                f"but the image is {shape_text(array.shape)}."
            )
    measured = None if region is None else measure_region(array, region, repeat, padding_value)
    areas = find_flat_areas(array, repeat=repeat, padding_value=padding_value)
    if repeat is not None and areas is None and not (measured and measured.variance):
        raise InputError(
            "The image and its repeat do not differ by noise. "
            "The repeat must be a second exposure of the same scene, not a copy."
        )
    verdict = Verdict() if repeat is None or areas is None else judge_repeat(array, repeat, areas)
    areas = areas and replace(areas, variance=verdict.own_share * areas.variance)
    measured = measured and replace(measured, variance=verdict.own_share * measured.variance)
    if not verdict.serves:
        model = estimate_noise(array, region=region, kind=kind, padding_value=padding_value)
    elif measured is not None:
        model = _through_region(measured, areas, array.shape, kind)
    else:
        model = model_from(areas, array.shape, kind)
        model = model if repeat is None else replace(model, source="repeat")
    return replace(model, warnings=verdict.warnings + model.warnings)


def chosen_noise(
    data: Any, sigma: float | None, region: Any, repeat: Any, kind: str, padding_value: float | None
) -> NoiseModel | None:
    """The `noise` for a user's choices in a widget or a command. None leaves it to the filter."""
    has_options = region is not None or repeat is not None or kind != "auto"
    if sigma is not None:
        if has_options:
            raise InputError("Give either σ, or a region, repeat image or model: not both.")
        return NoiseModel.constant(sigma)
    if not has_options:
        return None
    return estimate_noise(
        data, region=region, repeat=repeat, kind=kind, padding_value=padding_value
    )


def model_from(areas: FlatAreas | None, shape: tuple[int, ...], kind: str = "auto") -> NoiseModel:
    """The model of an image whose flat areas are known."""
    if min(shape[-2:]) < SMALLEST_TILE:
        raise InputError(
            f"The noise cannot be estimated from slices of {shape_text(shape[-2:])} pixels: "
            f"that takes {SMALLEST_TILE} × {SMALLEST_TILE}. Give σ."
        )
    if areas is None:
        message = (
            "No noise was found: the image is constant, noise-free or has no flat area. "
            f"σ is taken as 0, which leaves it unchanged. {_OVERRIDES}"
        )
        return NoiseModel(source="image", warnings=(message,))
    by_intensity = "constant" if kind == "auto" and areas.is_ct else kind
    if kind == "auto" and areas.slice_factors is not None:
        areas = replace(areas, variance=areas.variance / areas.loudness)
    model = fit_model(areas.intensity, areas.variance, by_intensity)
    return replace(
        _with_field(model, areas, shape, by_intensity) if kind == "auto" else model,
        correlation=areas.correlation,
        autocorrelation=as_table(areas.autocorrelation, 3),
        slice_correlation=areas.slice_correlation,
        source="image",
        warnings=tuple(_doubts(areas)),
    )


def with_grain(model: NoiseModel, areas: FlatAreas | None) -> NoiseModel:
    """A given model, with what it leaves unsaid of the grain taken from the image.

    A grain close to white or to the usual one is taken as that, so that with σ given the filter
    is the same for images that differ only in their signal.
    """
    if areas is not None:
        expected = model.sigma(areas.intensity) * _SUSPECT_AREAS
        if np.mean(areas.variance > expected**2) > 0.5:  # they show something besides this noise
            areas = None
    tolerance = _SAME_GRAIN + (0 if areas is None else 3 / np.sqrt(areas.pixels))
    if model.slice_correlation is None:
        between = (areas and areas.slice_correlation) or 0.0
        model = replace(model, slice_correlation=between * (abs(between) > tolerance))
    if model.correlation is not None or model.autocorrelation:
        return model
    if areas is None:
        return replace(model, correlation=USUAL_CORRELATION)
    table = areas.autocorrelation
    for correlation in (USUAL_CORRELATION, 0.0):
        known = np.array(Grain.blurred(correlation).within)
        if np.abs(table[:3, :3] - known[:3, :3]).max() <= tolerance:
            return replace(model, correlation=correlation)
    correlation = areas.correlation
    return replace(model, correlation=correlation, autocorrelation=as_table(table, 3))


def grain_of(model: NoiseModel) -> Grain:
    between = model.slice_correlation or 0.0
    if model.autocorrelation:
        return Grain(model.autocorrelation, between)
    known = USUAL_CORRELATION if model.correlation is None else model.correlation
    return Grain.blurred(known, between)


def _with_field(
    model: NoiseModel, areas: FlatAreas, shape: tuple[int, ...], kind: str
) -> NoiseModel:
    """Intensity explains what it can, and place the rest."""
    field, volume = None, volume_shape(shape)
    mesh = SMOOTH if areas.streaks is None else SUPPLE
    for _ in range(2):
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = areas.variance / model.sigma(areas.intensity) ** 2
        if (better := fit_field(areas.tiles, ratio, volume, mesh)) is None:
            break
        field = better
        model = fit_model(areas.intensity, areas.variance / field.at_tiles, kind)
    if field is not None:
        in_slice, along = as_table(field.in_slice, 3), tuple(field.along_slices.round(3))
        model = replace(model, field=in_slice, slice_field=along, field_shape=volume)
    if areas.streaks is not None:
        streaks = tuple(as_table(grid, 2) for grid in areas.streaks)
        model = replace(model, streaks=streaks, field_shape=volume)
    if areas.slice_factors is not None:
        model = replace(model, slice_factors=tuple(areas.slice_factors))
    return model


def region_doubts(data: Array, region: Any, padding_value: float | None) -> tuple[str, ...]:
    """Whether `region` is much noisier than the image's own flat areas."""
    try:
        return estimate_noise(data, region=region, padding_value=padding_value).warnings
    except InputError:  # too thin to judge, slice by slice
        return ()


def _doubts(areas: FlatAreas) -> Iterator[str]:
    yield from areas.warnings
    if areas.are_few:
        yield f"The image has few flat areas, so its noise is only roughly known. {_OVERRIDES}"
    elif areas.structure_share > _MUCH_STRUCTURE:
        yield (
            "Even the flattest areas of the image have texture, so its noise may be "
            f"overestimated. Check what was removed for anatomy. {_OVERRIDES}"
        )
    for group in intensity_groups(areas.intensity, areas.variance):
        if group.size >= _TILES_FOR_SKEW and abs(np.median(areas.skewness[group])) > _MUCH_SKEW:
            yield (
                f"The noise near {np.median(areas.intensity[group]):.3g} is skewed, as at very "
                "low counts. CPNR and other nonlinear filters pull pixels towards the median, "
                "which shifts the mean there."
            )
            break


def _through_region(
    region: RegionNoise, areas: FlatAreas | None, shape: tuple[int, ...], kind: str
) -> NoiseModel:
    """The image's own model, scaled to agree with the region."""
    model = fit_model(np.array([region.intensity]), np.array([region.variance]), kind)
    warnings = []
    if areas is not None:
        own = model_from(areas, shape, kind)
        if own_variance := region.expected_by(own):
            factor = region.variance / own_variance
            knots = tuple((level, factor * variance) for level, variance in own.knots)
            model = replace(own, gain=factor * own.gain, offset=factor * own.offset, knots=knots)
        if abs(region.correlation - areas.correlation) > _OTHER_GRAIN:
            model = replace(model, autocorrelation=())
        expected = region.expected_by(model_from(areas, shape)) ** 0.5
        if region.variance > (_SUSPECT_REGION * expected) ** 2 > 0:
            warnings.append(
                f"The noise region has σ = {region.variance**0.5:.3g}, but flat areas of the "
                f"image have {expected:.3g}. It may hold an edge or other structure."
            )
    return replace(model, correlation=region.correlation, source="region", warnings=tuple(warnings))
