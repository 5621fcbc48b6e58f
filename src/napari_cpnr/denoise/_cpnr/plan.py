"""The recipes of a preset, and how their results are put together."""

from dataclasses import dataclass

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.parallel import Progress, part
from napari_cpnr.denoise._blend import blend_pair
from napari_cpnr.denoise._cpnr.passes import Canvas, denoise
from napari_cpnr.denoise._cpnr.pyramid import denoise_levels
from napari_cpnr.denoise._cpnr.recipe import Recipe, pass_shares


@dataclass(frozen=True)
class Plan:
    """One recipe; or one for each band between `crossovers`, lowest first; or for each level of a
    pyramid, finest first."""

    recipes: tuple[Recipe, ...]
    crossovers: tuple[tuple[float, float], ...] = ()
    is_pyramid: bool = False

    @property
    def length(self) -> int:
        return max(recipe.length for recipe in self.recipes)

    def reach(self, strength: float) -> int:
        """How far the votes of all passes see, along any axis."""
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
