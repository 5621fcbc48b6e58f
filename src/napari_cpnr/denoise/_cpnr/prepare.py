"""Check what CPNR is asked to do, learn the noise, and settle the plan."""

from dataclasses import replace
from typing import Any

from napari_cpnr.core.checks import (
    checked_flag,
    checked_number,
    checked_padding,
    checked_spacing,
    shape_text,
)
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.random import checked_seed
from napari_cpnr.denoise._cpnr import fit_strength
from napari_cpnr.denoise._cpnr.choice import Case, choose_guided, choose_plan
from napari_cpnr.denoise._cpnr.job import Job
from napari_cpnr.denoise._cpnr.plan import Plan
from napari_cpnr.denoise._cpnr.presets import fixed_plan
from napari_cpnr.denoise._cpnr.recipe import MAX_STRENGTH, Recipe
from napari_cpnr.denoise._cpnr.trial import Slices
from napari_cpnr.denoise._cpnr.user_guide import checked_guide
from napari_cpnr.denoise._noise.estimate import grain_of, model_from, with_grain
from napari_cpnr.denoise._noise.flat_areas import FlatAreas
from napari_cpnr.denoise._noise.model import as_model, fitted_to
from napari_cpnr.denoise._noise.neighbouring_slices import neighbour_warnings
from napari_cpnr.denoise._noise.search import find_flat_areas
from napari_cpnr.denoise._support.slices import check_volume


def prepare(
    data: Any,
    preset: str | Recipe = "default",
    strength: Any = 1.0,
    noise: Any = None,
    seed: Any = 0,
    padding_value: Any = None,
    *,
    reduction: Any = None,
    volumetric: Any = False,
    spacing_mm: Any = None,
    threads: int | None = 1,
    areas: FlatAreas | None = None,
    guide: Any = None,
    fits_to_image: bool = True,
) -> Job:
    """`data` is a checked image, and may be lazy: only a sample of it is read.

    With a `reduction`, `strength` multiplies whatever reaches it. `areas` are the flat areas of
    `data`, if they are known. Unless it `fits_to_image`, the steps come from made-up noise
    alone, so that they are the same for any piece of an image.
    """
    strength = checked_number(strength, "strength", 0, MAX_STRENGTH)
    if reduction is not None:
        reduction = checked_number(reduction, "reduction", 0, fit_strength.most_reduction(preset))
    seed, padding_value = checked_seed(seed), checked_padding(padding_value)
    model = None if noise is None else as_model(noise)
    plan, shape = fixed_plan(preset), tuple(data.shape)
    check_fits(shape, fit_strength.GRADED.length if plan is None else plan.length)
    slices = slices_of(shape, volumetric, spacing_mm)
    if slices and plan:
        check_depth(slices, plan)

    uses_grain = plan is None or slices or reduction is not None or plan.recipes[0].graded_votes
    if guide is not None:
        if preset != "guided":
            raise InputError("A guide is only for the preset guided. Choose that, or give none.")
        guide = checked_guide(guide, data, padding_value)
    lacks_grain = model is None or (
        (model.correlation is None and not model.autocorrelation)
        or (slices and model.slice_correlation is None)
    )
    if model is None or (uses_grain and lacks_grain):
        areas = areas or find_flat_areas(data, padding_value=padding_value, threads=threads)
        model = model_from(areas, shape) if model is None else with_grain(model, areas)
    model, doubts = fitted_to(model, shape)
    grain = grain_of(model) if slices else replace(grain_of(model), between=0.0)

    if slices or (fits_to_image and preset in ("default", "guided")):
        areas = areas or find_flat_areas(data, padding_value=padding_value, threads=threads)
    case = Case(data, model, grain, slices, areas, padding_value)
    if preset == "guided":
        chosen = choose_guided(case, reduction, guide, fits_to_image)
    else:
        chosen = choose_plan(case, preset, plan, reduction)
    doubts += chosen.warnings
    if slices:
        doubts += neighbour_warnings(data, areas, slices.apart)
    return Job(
        shape=shape,
        preset=preset if isinstance(preset, str) else "custom",
        plan=chosen.plan,
        strength=min(strength * chosen.strength, MAX_STRENGTH),
        reduction=reduction,
        aim=chosen.aim if strength == 1 else None,
        noise=model,
        grain=grain,
        slices=slices,
        seed=seed,
        padding_value=padding_value,
        areas=areas,
        doubts=doubts,
        guide=guide,
    )


def check_fits(shape: tuple[int, ...], length: int) -> None:
    if min(shape[-2:]) >= length:
        return
    if len(shape) > 2 and shape[-1] in (3, 4):
        raise InputError(
            f"An array of {shape_text(shape)} looks like a colour (RGB) image. "
            "CPNR needs grey values: choose one channel."
        )
    raise InputError(
        f"The image, at {shape_text(shape[-2:])} pixels, is smaller than the mask of {length}. "
        "Use a larger image or a shorter mask."
    )


def check_depth(slices: Slices, plan: Plan) -> None:
    """The dissertation's masks do not vote where they leave the volume."""
    if slices.count < plan.length and not plan.recipes[0].graded_votes:
        raise InputError(
            f"volumetric=True needs as many slices as the mask is long, {plan.length}, and there "
            f"are {slices.count}. Use a shorter mask, or the preset default."
        )


def slices_of(shape: tuple[int, ...], volumetric: Any, spacing_mm: Any) -> Slices | None:
    """Where the spacing is unknown, as between views, slices count as one pixel apart."""
    spacing = checked_spacing(spacing_mm, len(shape))
    if not checked_flag(volumetric, "volumetric"):
        return None
    check_volume(shape)
    apart, row, column = (None, None, None, *(spacing or ()))[-3:]
    if not (apart and row and column):
        return Slices(shape[-3], 1.0)
    return Slices(shape[-3], round(2 * apart / (row + column), 6))
