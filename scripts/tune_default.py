"""What the constants of CPNR's `default` were chosen from: each is varied with the others held.

Run with ``.venv/bin/python scripts/tune_default.py``. Every candidate removes the same share from
flat noise. The phantoms and the noises are others than those on which `default` is judged in
benchmarks/quality.py.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import fft, special, stats

from napari_cpnr import phantoms
from napari_cpnr.denoise import Recipe, cpnr, estimate_noise
from napari_cpnr.denoise._cpnr import fit_strength
from napari_cpnr.denoise._cpnr.ballot import Masks
from napari_cpnr.denoise._cpnr.plan import Plan
from napari_cpnr.denoise._cpnr.trial import Trial
from napari_cpnr.denoise._noise.estimate import grain_of
from napari_cpnr.phantoms._noise import blurred_noise, ct_noise

SIZE = 320
VARIED = {
    "length": (7, 9, 11, 15, 21),
    "order": (0, 2),
    "passes": (1, 2, 4),
    "weight_threshold": (0.3, 0.6, 0.8),
    "residual_threshold": (0, 0.3),
    "weibull_shape": (3, 6, 10),
    "margin_steps": (False, True),
    "graded_votes": (False, True),
}


def scenes() -> np.ndarray:
    """In units of σ: a lung, small sharp disks, and slanted bars."""
    rng, (y, x) = np.random.default_rng(11), np.indices((SIZE, SIZE))
    lung = 2 * np.sqrt(phantoms.chest(dose=None).data[300 : 300 + SIZE, 150:470] * 4 / 3)
    disks = sum(
        rng.uniform(2, 20) * special.ndtr((rng.uniform(3, 12) - np.hypot(y - r, x - c)) / 0.6)
        for r in range(20, SIZE, 40)
        for c in range(20, SIZE, 40)
    )
    bars = (2 + y / 30) * special.ndtr(5 * np.sin((x + 0.3 * y) / 5))
    return np.stack([lung, disks, bars]).astype(np.float32)


def noises() -> dict[str, np.ndarray]:
    rng, shape = np.random.default_rng(12), (3, SIZE, SIZE)
    return {
        "white": blurred_noise(shape, 0, rng),
        "blur of 0.8": blurred_noise(shape, 0.8, rng),
        "CT": ct_noise(shape, 0.2, rng),
    }


def candidates(chosen: Recipe) -> Iterator[tuple[str, Recipe]]:
    yield "as chosen", chosen
    for name, values in VARIED.items():
        for value in set(values) - {getattr(chosen, name)}:
            yield f"{name} {value}", replace(chosen, **{name: value})


def scores(recipe: Recipe, noise: np.ndarray, truth: np.ndarray, share: float) -> str:
    """The error at edges in σ², the excess kurtosis, and the efficiency at half Nyquist."""
    model = estimate_noise(noise)
    grain = grain_of(model)
    trial = Trial.of(grain, None)
    recipe = replace(recipe, shrink=(1 - share) ** (0.5 / recipe.passes))
    most = (
        fit_strength.MOST_GAIN / Masks(recipe.length, recipe.order, grain, None).gain_per_step.sum()
    )

    def removed(step: float) -> float:
        return trial.removed(Plan((replace(recipe, step=step),)))

    enough = [step for step in np.linspace(0.1, min(most, 3), 6) if removed(step) >= share]
    if not enough:
        return "cannot"
    recipe = replace(recipe, step=fit_strength.solved(removed, share, enough[0]))
    left, image = (cpnr(each, preset=recipe, noise=model) for each in (noise, noise + truth))
    edges = np.hypot(*np.gradient(truth, axis=(1, 2))) > 0.5
    ring = np.abs(np.hypot(*np.meshgrid(*[fft.fftfreq(SIZE)] * 2)) - 0.25) < 0.015
    before, after = (fft.fft2(each)[:, ring] for each in (noise, left))
    efficiency = (
        abs(np.vdot(before, after)) ** 2 / np.sum(abs(before) ** 2) / np.sum(abs(after) ** 2)
    )
    kurtosis = stats.kurtosis(left, axis=None)
    return f"{np.mean((image - truth)[edges] ** 2):.2f}, {kurtosis:+.2f}, {efficiency:.3f}"


if __name__ == "__main__":
    truth = scenes()
    for title, noise in noises().items():
        for share in (0.5, 0.75):
            chosen = fit_strength.graded_recipe(grain_of(estimate_noise(noise)), share)
            print(f"\n{title}, {share:.0%}: length {chosen.length}, {chosen.passes} passes")
            print(f"{'':24}edge error, kurtosis, efficiency")
            for name, recipe in candidates(chosen):
                print(f"{name:24}{scores(recipe, noise, truth, share)}", flush=True)
