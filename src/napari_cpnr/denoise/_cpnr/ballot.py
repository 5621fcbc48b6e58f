"""The numbers that a vote takes as it runs: its thresholds, and what to expect of each mask."""

from functools import lru_cache

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.denoise._cpnr.masks import ANGLES, THROUGH_SLICES, to_residuals, whole_masks
from napari_cpnr.denoise._cpnr.recipe import Recipe
from napari_cpnr.denoise._noise.grain import Grain

FULL_VOTE = 2.0  # a graded vote is ±1 from this many of its residual's standard deviations
# The trust in a voter who always abstains. It wins where no mask fits, as at a small disk's rim.
ABSTAINING = 1e-4
_LEAST_RESIDUAL = 0.05
_SAY_THROUGH_SLICES = 4.0  # nine masks stand for two thirds of all directions


class Masks:
    """What each mask of a recipe sees in noise of σ = 1.

    `apart` is the distance between slices in pixels, or None to stay within a slice.
    """

    def __init__(self, length: int, order: int, grain: Grain, apart: float | None) -> None:
        self.places = whole_masks(length, apart is not None)
        covariance = grain.at(self.places[:, :, None] - self.places[:, None])
        residuals, centre = to_residuals(length, order), length // 2
        self.to_residual = residuals[centre]
        variance = np.einsum("i,mij,j->m", self.to_residual, covariance, self.to_residual)
        self.residual = np.sqrt(np.maximum(variance, _LEAST_RESIDUAL**2))
        self.misfit = np.maximum(np.einsum("ij,mij->m", residuals, covariance), _LEAST_RESIDUAL**2)
        self.spread = np.maximum(2 * np.sum(1 - covariance[:, centre], axis=1), _LEAST_RESIDUAL**2)
        self.say = np.ones(len(self.places))
        if apart is not None:
            # Less for a mask that strays further from the pixel, or sees less of its noise.
            squares = max(apart, 1) ** 2 + np.sum(THROUGH_SLICES[:, 1:] ** 2, axis=1)
            seen = np.minimum(self.residual[ANGLES:] / self.residual[:ANGLES].mean(), 1) ** 2
            self.say[ANGLES:] = _SAY_THROUGH_SLICES / squares * seen

    @property
    def gain_per_step(self) -> Array:
        """The share of each mask's residual that a graded step of 1 σ takes away."""
        return self.say / self.say.sum() / (FULL_VOTE * self.residual)


@lru_cache(maxsize=32)
def ballots_for(recipe: Recipe, grains: tuple[Grain, ...], apart: float | None) -> Array:
    """A row for each grain that the noise has somewhere in the image."""
    return np.array([_ballot(recipe, grain, apart) for grain in grains])


def _ballot(recipe: Recipe, grain: Grain, apart: float | None) -> Array:
    """Laid out as the formulas of the vote read it."""
    masks, threshold = Masks(recipe.length, recipe.order, grain, apart), recipe.weight_threshold
    if recipe.graded_votes:
        strictness, per_misfit = 1 - threshold, threshold / masks.spread
    else:
        strictness = 1 / max(threshold, 1e-15) ** 2
        per_misfit = np.ones(len(masks.say))
        per_misfit[ANGLES:] = masks.misfit[:ANGLES].mean() / masks.misfit[ANGLES:]
    # Just under the supermajority, so that 3 votes of 5 reach 0.6 whichever way it rounds.
    settings = [strictness, recipe.residual_threshold, recipe.supermajority - 1e-6, ABSTAINING]
    each_mask = np.stack([masks.say, per_misfit, 1 / (FULL_VOTE * masks.residual)], axis=1)
    return np.concatenate([settings, each_mask.ravel()]).astype(np.float32)
