"""Fit CPNR to the noise, so that it removes a chosen share of the variance."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.denoise._cpnr.ballot import Masks
from napari_cpnr.denoise._cpnr.plan import Plan
from napari_cpnr.denoise._cpnr.pyramid import LEVELS, level_steps, summed
from napari_cpnr.denoise._cpnr.recipe import MAX_STRENGTH, RANGES, Recipe
from napari_cpnr.denoise._cpnr.trial import Slices, Trial, linear_share
from napari_cpnr.denoise._noise.grain import Grain

SPARE = 0.005  # so that an error in the estimate seldom leaves the share under a half
HALF = 0.5 + SPARE
MAX_REDUCTION, MAX_GUIDED_REDUCTION = 0.95, 0.99
_MOST_IN_VOLUME = 0.8
_FULL_SAY_APART = 1.5

# scripts/tune_default.py shows what these constants were chosen from.
GRADED = Recipe(
    length=9,
    order=2,
    weight_threshold=0.6,
    passes=1,
    weibull_shape=10,
    margin_steps=True,
    graded_votes=True,
)
MOST_GAIN = 0.8  # the share of a residual that one step may take
# Length, order and passes, from the mildest. The first that can remove the share is used.
# Two passes of a short mask keep edges far better than one of a long mask. Many passes of it would
# take out fine detail altogether before they reached coarse noise.
LADDER = (
    *((7, 2, 1), (9, 2, 1), (11, 2, 1), (11, 2, 2), (15, 2, 2), (15, 2, 4)),
    *((21, 2, 2), (21, 2, 4), (21, 2, 8), (11, 0, 8), (21, 0, 8)),
)
_MOST_STEP = RANGES["step"][1]


def most_reduction(preset: object) -> float:
    return MAX_GUIDED_REDUCTION if preset == "guided" else MAX_REDUCTION


def usual_share(grain: Grain, slices: Slices | None) -> float:
    """Half; and more in 3-D, as far as the other slices are near and have noise of their own."""
    if slices is None:
        return HALF
    use = (1 - max(grain.between, 0)) * min(1, _FULL_SAY_APART / slices.apart)
    return HALF + (_MOST_IN_VOLUME - HALF) * use * min(1, (slices.count - 1) / 8)


@lru_cache(maxsize=64)
def graded_recipe(grain: Grain, share: float, slices: Slices | None = None) -> Recipe:
    """The mildest that removes `share`, or else the strongest."""
    trial = Trial.of(grain, slices)
    for length, order, passes in LADDER:
        masks = Masks(length, order, grain, trial.canvas.apart)
        step = min(MOST_GAIN / float(masks.gain_per_step.sum()), _MOST_STEP)
        shrink = round((1 - share) ** (0.5 / passes), 3)
        recipe = replace(
            GRADED, length=length, order=order, passes=passes, step=step, shrink=shrink
        )
        # The quick estimate spares compiling a mask that cannot do it.
        if linear_share(masks, grain, step, passes) >= share <= trial.removed(Plan((recipe,))):
            break
    found = solved(lambda step: trial.removed(Plan((replace(recipe, step=step),))), share, step)
    return replace(recipe, step=found)


@lru_cache(maxsize=64)
def pyramid_plan(grain: Grain, share: float, slices: Slices | None) -> Plan:
    """Each level's step is set so that together they take the same share at every frequency."""
    from scipy.optimize import nnls

    trial = Trial.of(grain, slices, is_wide=True)
    noise = trial.spectrum(trial.canvas.pixels)
    recipe = replace(GRADED, step=1, shrink=round((1 - share) ** 0.5, 3))
    steps = level_steps(trial.canvas, [recipe] * LEVELS, 1, (0, 0))
    side = noise.shape[1]
    frequency = np.hypot(np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side))
    # Every octave counts alike, down to the coarsest level's, unless it has next to no noise.
    weight = 1 / np.maximum(frequency, 2.0**-LEVELS) / np.hypot(np.abs(noise), 0.3 * side)
    columns = [weight * trial.spectrum(summed([s * (s is step) for s in steps])) for step in steps]
    design, wanted = np.reshape(columns, (LEVELS, -1)), -(weight * noise).ravel()
    normal = np.einsum("ip,jp->ij", design, design.conj()).real
    root = np.linalg.cholesky(normal + 1e-9 * np.trace(normal) * np.eye(LEVELS))
    target = np.linalg.solve(root, np.einsum("ip,p->i", design, wanted.conj()).real)
    sizes = nnls(root.T, target)[0]

    def plan(scale: float) -> Plan:
        each = np.minimum(scale * sizes, _MOST_STEP).round(3)
        return Plan(tuple(replace(recipe, step=step) for step in each), is_pyramid=True)

    return plan(solved(lambda scale: trial.removed(plan(scale)), share, 1))


@lru_cache(maxsize=64)
def strength_for(plan: Plan, grain: Grain, share: float, slices: Slices | None) -> float:
    """The least that removes `share`, or else that which removes most."""
    removed = partial(Trial.of(grain, slices).removed, plan)
    return least_that_reaches(removed, share, np.arange(1, 2 * MAX_STRENGTH + 1) / 2)[0]


def least_that_reaches(
    removed: Callable[[float], float], share: float, steps: Array
) -> tuple[float, float]:
    """The least setting that removes `share`, or else the best of `steps`; and what it removes."""
    tried = {}
    for step in steps.tolist():
        tried[step] = removed(step)
        if tried[step] >= share:
            return solved(removed, share, step), share
    return max(tried.items(), key=lambda pair: pair[1])


@lru_cache(maxsize=64)
def expected_share(plan: Plan, strength: float, grain: Grain, slices: Slices | None) -> float:
    return Trial.of(grain, slices, is_wide=plan.is_pyramid).removed(plan, strength)


def solved(removed: Callable[[float], float], share: float, most: float) -> float:
    """Where `removed` reaches `share` between 0 and `most`, or `most` if it does not.

    By false position on the fall in σ, which is nearly straight. SciPy's solvers would add a
    third of a second to every command, to import them.
    """

    def excess(share_removed: float) -> float:
        return float((1 - share) ** 0.5 - max(1 - share_removed, 0) ** 0.5)

    (low, under), (high, over) = (0.0, excess(0)), (float(most), excess(removed(most)))
    found = high if under else low
    for _ in range(12 if over > 0 > under else 0):
        found = low + (high - low) * under / (under - over)
        if abs(error := excess(removed(found))) < 5e-4:
            break
        if error > 0:
            high, over = found, error
        else:
            low, under = found, error
    return round(found, 3)
