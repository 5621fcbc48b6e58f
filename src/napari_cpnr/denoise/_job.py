"""One run of CPNR, from checked input to denoised slices."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from napari_cpnr.core.checks import checked_image, checked_number, checked_padding, shape_text
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array, finite_sample
from napari_cpnr.core.parallel import Progress, part
from napari_cpnr.core.random import checked_seed
from napari_cpnr.denoise._blend import blend_pair
from napari_cpnr.denoise._flat_areas import FlatAreas, find_flat_areas
from napari_cpnr.denoise._noise_estimate import model_from
from napari_cpnr.denoise._noise_model import NoiseModel, as_model, noise_settings
from napari_cpnr.denoise._padding import unmeasured
from napari_cpnr.denoise._passes import Canvas, Draws
from napari_cpnr.denoise._presets import Plan, plan_for
from napari_cpnr.denoise._recipe import MAX_STRENGTH, Recipe
from napari_cpnr.denoise._slices import as_float32, for_each_slice


@dataclass(frozen=True)
class Job:
    """Everything that decides the result. `areas` is set only if the noise was estimated."""

    data: Array
    preset: str
    plan: Plan
    strength: float
    noise: NoiseModel
    seed: int
    padding_value: float | None
    areas: FlatAreas | None

    def run(self, polarity: Array | None, threads: int | None, progress: Progress | None) -> Array:
        result = np.empty(self.data.shape, np.float32)

        def denoise_one(number: int, index: tuple[int, ...], workers: int, done: Progress) -> None:
            signs = None if polarity is None else polarity[index]
            self.run_slice(number, self.data[index], result[index], signs, workers, done)

        for_each_slice(result.shape, denoise_one, threads, progress)
        return result

    def run_slice(
        self,
        number: int,
        image: Array,
        result: Array,
        polarity: Array | None,
        threads: int,
        progress: Progress,
    ) -> None:
        """Fill `result`, and `polarity` with the signs voted for the highest band."""
        image = as_float32(image)
        left_alone = unmeasured(image, self.padding_value)
        count = len(self.plan.recipes)
        for component, recipe in enumerate(self.plan.recipes):
            denoised = np.empty_like(result) if component else result
            Canvas(image, left_alone, recipe, self.noise, threads).denoise(
                self.strength,
                Draws(self.seed, number, component),
                denoised,
                polarity,
                part(progress, component / count, (component + 1) / count),
            )
            if component:
                crossover = self.plan.crossovers[component - 1]
                blended = blend_pair(result, denoised, left_alone, crossover, threads)
                np.copyto(result, blended, where=~left_alone)

    def settings(self) -> dict[str, Any]:
        return {
            "preset": self.preset,
            "strength": self.strength,
            "seed": self.seed,
            "padding_value": self.padding_value,
            "noise": noise_settings(self.noise),
            "recipes": [asdict(recipe) for recipe in self.plan.recipes],
            "crossovers": [
                {"cutoff_per_px": cutoff, "order": order} for cutoff, order in self.plan.crossovers
            ],
        }

    def warnings(self) -> tuple[str, ...]:
        return self.noise.warnings + rounding_warnings(self.data, self.noise)


def prepare(
    data: Any, preset: str | Recipe, strength: Any, noise: Any, seed: Any, padding_value: Any
) -> Job:
    """Check everything, then estimate the noise if need be."""
    strength = checked_number(strength, "strength", 0, MAX_STRENGTH)
    seed, padding_value = checked_seed(seed), checked_padding(padding_value)
    model = None if noise is None else as_model(noise)
    plan = plan_for(preset, None)
    array = checked_image(data)
    check_fits(array.shape, max(recipe.length for recipe in plan.recipes))
    areas = None
    if model is None:
        areas = find_flat_areas(array, padding_value=padding_value)
        model = model_from(areas, array.shape)
    suited = plan_for(preset, model.correlation)
    if max(recipe.length for recipe in suited.recipes) <= min(array.shape[-2:]):
        plan = suited
    name = preset if isinstance(preset, str) else "custom"
    return Job(array, name, plan, strength, model, seed, padding_value, areas)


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


def rounding_warnings(data: Array, noise: NoiseModel) -> tuple[str, ...]:
    if np.can_cast(data.dtype, np.float32):
        return ()
    sample = finite_sample(data, 4096)
    sigma = noise.sigma(sample)
    if not sample.size or np.mean((sigma > 0) & (sigma < 5e-7 * np.abs(sample))) < 0.5:
        return ()
    return (
        "The noise is too small beside the values for float32, which the result is in, so "
        "rounding spoils it. Subtract a constant from the image first.",
    )
