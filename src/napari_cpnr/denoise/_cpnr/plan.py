"""The recipes of a preset, and how their results are put together."""

from dataclasses import dataclass

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.parallel import Progress, part
from napari_cpnr.denoise._blend import blend_pair
from napari_cpnr.denoise._classical.sliding_dct_passes import REACH_IN_SLICES
from napari_cpnr.denoise._cpnr.guidance import Guidance
from napari_cpnr.denoise._cpnr.guided import denoise_guided
from napari_cpnr.denoise._cpnr.passes import Canvas, denoise
from napari_cpnr.denoise._cpnr.pyramid import denoise_levels
from napari_cpnr.denoise._cpnr.recipe import Recipe, pass_shares


@dataclass(frozen=True)
class Plan:
    """One recipe; or one for each band between `crossovers`, lowest first; or for each level of a
    pyramid, finest first. With a `guide_share`, the one recipe is that of guided CPNR's lines."""

    recipes: tuple[Recipe, ...]
    crossovers: tuple[tuple[float, float], ...] = ()
    is_pyramid: bool = False
    guide_share: float | None = None

    @property
    def length(self) -> int:
        return max(recipe.length for recipe in self.recipes)

    @property
    def needs_whole_slices(self) -> bool:
        return len(self.recipes) > 1 or self.guide_share is not None

    def guidance(self, strength: float) -> Guidance | None:
        return None if self.guide_share is None else Guidance.of(self.guide_share * strength)

    def reach(self, strength: float) -> int:
        """How far the votes of all passes see, along any axis."""
        if self.guide_share is not None:
            return max(self.length // 2 * self.recipes[0].passes, REACH_IN_SLICES)
        return max(each.length // 2 * len(pass_shares(each, strength)) for each in self.recipes)

    def run(
        self,
        canvas: Canvas,
        strength: float,
        seed: int,
        result: Array,
        polarity: Array | None = None,
        progress: Progress | None = None,
    ) -> None:
        """Fill `result`, and `polarity` with the signs voted for the highest band."""
        if guidance := self.guidance(strength):
            denoise_guided(canvas, self.recipes[0], guidance, seed, result, polarity, progress)
            return
        if self.is_pyramid:
            denoise_levels(canvas, self.recipes, strength, seed, result, polarity, progress)
            return
        for number, recipe in enumerate(self.recipes):
            denoised = np.empty_like(result) if number else result
            done = part(progress, number / len(self.recipes), (number + 1) / len(self.recipes))
            denoise(canvas, recipe, strength, (seed, number), denoised, polarity, done)
            if number:
                _blend_into(result, denoised, canvas, self.crossovers[number - 1])


def _blend_into(lower: Array, upper: Array, canvas: Canvas, crossover: tuple[float, float]) -> None:
    for low, high, gaps in zip(lower, upper, canvas.left_alone, strict=True):
        np.copyto(low, blend_pair(low, high, gaps, crossover, canvas.threads), where=~gaps)
