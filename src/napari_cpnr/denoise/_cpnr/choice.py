"""Choose the plan that does what was asked, for this image and its noise."""

from dataclasses import dataclass, replace

from napari_cpnr.core.image import Array
from napari_cpnr.denoise._cpnr import fit_guide, fit_strength
from napari_cpnr.denoise._cpnr.fit_streaks import plan_for_streaks
from napari_cpnr.denoise._cpnr.plan import Plan
from napari_cpnr.denoise._cpnr.recipe import Recipe
from napari_cpnr.denoise._cpnr.restraint import safe_share_of_step
from napari_cpnr.denoise._cpnr.trial import Slices
from napari_cpnr.denoise._cpnr.user_guide import Guide
from napari_cpnr.denoise._noise.flat_areas import FlatAreas
from napari_cpnr.denoise._noise.grain import Grain
from napari_cpnr.denoise._noise.model import NoiseModel, sigma_in_tiles
from napari_cpnr.denoise._noise.noise_map import NoiseMap

_NEAR_ENOUGH = 0.02


@dataclass(frozen=True, eq=False)
class Case:
    """An image and what is known of it. `areas` is None if they were not looked for."""

    data: Array
    noise: NoiseModel
    grain: Grain
    slices: Slices | None
    areas: FlatAreas | None
    padding_value: float | None


@dataclass(frozen=True)
class Choice:
    """At `strength` the plan should remove the share `aim` of the variance, if that is known."""

    plan: Plan
    strength: float = 1.0
    aim: float | None = None
    warnings: tuple[str, ...] = ()


def choose_plan(
    case: Case, preset: str | Recipe, fixed: Plan | None, reduction: float | None
) -> Choice:
    """`fixed` is the preset's plan, or None if that is fitted to the noise."""
    grain, slices, strength = case.grain, case.slices, 1.0
    if fixed is not None and reduction is None:
        return Choice(fixed)
    usual = fit_strength.usual_share(grain, slices if preset == "default" else None)
    share = usual if reduction is None else reduction
    if fixed is not None:
        plan, strength = fixed, fit_strength.strength_for(fixed, grain, share, slices)
    elif preset == "multiscale":
        plan = fit_strength.pyramid_plan(grain, share, slices)
    else:
        plan = Plan((fit_strength.graded_recipe(grain, share, slices),))
    if preset == "default" and not slices and case.noise.streaks and case.areas is not None:
        plan = plan_for_streaks(
            plan, share, case.data, case.areas, case.noise, grain, case.padding_value
        )
    if reduction is not None:
        reached = fit_strength.expected_share(plan, strength, grain, slices)
        advice = "" if preset == "default" else " The preset default reaches further."
        return _as_reached(Choice(plan, strength, reduction), reached, advice)
    choice = Choice(plan, aim=usual - fit_strength.SPARE)
    return _restrained(choice, case) if preset == "default" and not slices else choice


def choose_guided(
    case: Case, reduction: float | None, guide: Guide | None, fits_to_image: bool
) -> Choice:
    grain, slices = case.grain, case.slices
    share = fit_strength.usual_share(grain, slices) if reduction is None else reduction
    aim = share - fit_strength.SPARE * (reduction is None)
    areas = _with_noise(case) if fits_to_image else None
    noise, padding = NoiseMap(case.noise, grain), case.padding_value
    if guide is None:
        plan, reached = fit_guide.plan_for_usual_guide(grain, share, slices)
        if areas is not None and not slices and fit_guide.are_sloping(case.data, areas):
            fitted, _ = fit_guide.plan_for_guide(
                plan, share, case.data, None, areas, noise, padding
            )
            plan = min(plan, fitted, key=lambda each: each.guide_share or 0)
        return _as_reached(Choice(plan, aim=aim), reached, "")
    plan = fit_guide.nominal_plan(grain, share, slices)
    if areas is None:
        return Choice(plan, aim=aim)
    sample = (case.data, guide.pixels, areas)
    plan, reached = fit_guide.plan_for_guide(plan, share, *sample, noise, padding)
    choice = Choice(plan, aim=aim, warnings=fit_guide.guide_warnings(*sample, case.noise, padding))
    return _as_reached(choice, reached, " Give a guide that removes more.")


def _with_noise(case: Case) -> FlatAreas | None:
    """The purest flat areas in which the model's σ is not 0, or None if there are none."""
    if case.areas is None:
        return None
    areas = case.areas.purest()
    has_noise = sigma_in_tiles(case.noise, areas.tiles, areas.intensity, case.data.shape) > 0
    return areas.only(has_noise) if has_noise.any() else None


def _as_reached(choice: Choice, reached: float, advice: str) -> Choice:
    """Lower the aim, with a warning, if a trial fell short of it."""
    if choice.aim is None or reached >= choice.aim - _NEAR_ENOUGH:
        return choice
    warning = (
        f"This preset can remove only about {max(reached, 0):.0%} of such noise, not the "
        f"{choice.aim:.0%} asked for.{advice}"
    )
    return replace(choice, aim=reached, warnings=(*choice.warnings, warning))


def _restrained(choice: Choice, case: Case) -> Choice:
    """Shorten the steps where they would do a crowded image more harm than good."""
    if case.areas is None or not case.areas.are_crowded:
        return choice
    safe = safe_share_of_step(
        case.data, choice.plan, case.areas, case.noise, case.grain, case.padding_value
    )
    if safe == 1:
        return choice
    (recipe,) = choice.plan.recipes
    warning = (
        "The image is so crowded, for noise of this grain, that removing half of the variance "
        f"would add about as much error as it took away. The steps were cut to {safe:.0%} of their "
        "size. Try the preset guided."
    )
    return Choice(Plan((replace(recipe, step=round(safe * recipe.step, 3)),)), warnings=(warning,))
