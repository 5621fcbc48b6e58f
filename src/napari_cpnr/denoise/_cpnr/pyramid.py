"""CPNR at several scales. Each level of a Gaussian pyramid votes, and their steps are summed."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.parallel import Progress, part
from napari_cpnr.denoise._cpnr.passes import Canvas, denoise
from napari_cpnr.denoise._cpnr.recipe import Recipe, pass_shares
from napari_cpnr.denoise._support.resampling import TAPS, add_doubled, halved

LEVELS = 5


def denoise_levels(
    canvas: Canvas,
    recipes: Sequence[Recipe],
    strength: float,
    seed: int,
    result: Array,
    polarity: Array | None,
    progress: Progress | None,
) -> None:
    """A pass takes in all levels. `polarity` is that of the finest."""
    shares = pass_shares(recipes[0], strength)
    for index, share in enumerate(shares):
        done = part(progress, index / len(shares), (index + 1) / len(shares))
        signs = None if index else polarity
        steps = level_steps(canvas, recipes, share, (seed, index * LEVELS), signs, done)
        np.add(canvas.pixels, summed(steps), out=result, where=~canvas.left_alone)
        np.copyto(result, canvas.pixels, where=canvas.left_alone)
        noise = replace(canvas.noise, share=canvas.noise.share * recipes[0].shrink)
        canvas = replace(canvas, pixels=result, noise=noise)


def level_steps(
    canvas: Canvas,
    recipes: Sequence[Recipe],
    share: float,
    seed: tuple[int, int],
    polarity: Array | None = None,
    progress: Progress | None = None,
) -> list[Array]:
    """How far one pass moves the pixels of each level."""
    steps = []
    for number, (recipe, level) in enumerate(zip(recipes, _levels(canvas), strict=True)):
        step, signs = np.empty_like(level.pixels), None if number else polarity
        done = part(progress, 1 - 0.25**number, 1 - 0.25 ** (number + 1) * (number + 1 < LEVELS))
        denoise(level, recipe, share, (seed[0], seed[1] + number), step, signs, done)
        np.subtract(step, level.pixels, out=step, where=~level.left_alone)
        step[level.left_alone] = 0
        steps.append(step)
    return steps


def summed(steps: Sequence[Array]) -> Array:
    """On the pixels of the finest level."""
    total = steps[-1]
    for step in steps[-2::-1]:
        coarse, total = total, step.copy()
        add_doubled(coarse, total)
    return total


def _levels(canvas: Canvas) -> Iterator[Canvas]:
    yield canvas
    for _ in range(LEVELS - 1):
        gaps = canvas.left_alone
        if gaps.any():  # the mean of the measured pixels alone
            weight = halved((~gaps).astype(np.float32))
            pixels = halved(np.where(gaps, 0, canvas.pixels)) / np.maximum(weight, 0.5)
            gaps = weight < 0.5
        else:
            pixels = halved(canvas.pixels)
            gaps = np.zeros(pixels.shape, bool)
        canvas = replace(
            canvas,
            pixels=pixels,
            left_alone=gaps,
            noise=canvas.noise.halved(TAPS),
            apart=canvas.apart and canvas.apart / 2,
        )
        yield canvas
