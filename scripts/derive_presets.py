"""Derive the dissertation's presets from phantoms whose noise is known, and write presets.json.

Run with ``.venv/bin/python scripts/derive_presets.py``; it takes a few minutes. No real
scan is used, so real scans remain a fair test. docs/cpnr.md explains each rule.
"""

import json
from collections.abc import Callable, Iterable
from dataclasses import asdict, replace
from itertools import product
from pathlib import Path

import numpy as np
from scipy import fft, optimize, special, stats

from napari_cpnr import phantoms
from napari_cpnr.core.image import Array
from napari_cpnr.denoise import Recipe, cpnr, polarity
from napari_cpnr.denoise._blend import band_weights
from napari_cpnr.denoise._cpnr.presets import LOW_TO_MID, MID_TO_HIGH
from napari_cpnr.phantoms._noise import blurred_noise

TABLE = Path(__file__).parents[1] / "src" / "napari_cpnr" / "denoise" / "_cpnr" / "presets.json"
SIZE = 320
INNER = np.s_[12:-12, 12:-12]
FLAT_PANEL_BLUR_PX = 0.6
LENGTHS = range(5, 23, 2)
WEIGHT_THRESHOLDS = (0.5, 0.6, 0.7, 0.8, 0.9)
TRIAL_STEPS = (0.2, 0.3, 0.4, 0.5)  # larger steps overshoot, and waste information

# The order of each band's fit, and the share of the noise power in that band to remove.
BANDS = {"low": (0, 0.5), "mid": (2, 2 / 3), "high": (4, 2 / 3)}


class Bench:
    """A scene in units of σ, half lung and half disks, and noise of one grain."""

    def __init__(self, blur_px: float) -> None:
        rng = np.random.default_rng(1)
        # At one-third dose the chest's noise is near √(I/12), and this makes it near 1.
        lung = 2 * np.sqrt(phantoms.chest(dose=None).data[300 : 300 + SIZE, 150:470] * 4 / 3)
        y, x = np.indices((SIZE, SIZE))
        disks = sum(
            rng.uniform(3, 25) * special.ndtr(rng.uniform(4, 20) - np.hypot(y - row, x - column))
            for row, column in product(range(32, SIZE, 64), repeat=2)
        )
        self.truth = np.stack([lung, disks]).astype(np.float32)
        self.noise = blurred_noise(self.truth.shape, blur_px, rng)
        self.edges = np.hypot(*np.gradient(self.truth, axis=(1, 2))) > 0.5

    def flat_after(self, recipe: Recipe) -> Array:
        return cpnr(self.noise[0], preset=recipe, noise=1)[INNER]

    def removed(self, recipe: Recipe, band: int | None = None) -> float:
        """The share of the noise power removed in a flat area, in all or in one band."""
        before, after = self.noise[0][INNER], self.flat_after(recipe)
        if band is None:
            return float(1 - after.var() / before.var())
        axis = fft.fftfreq(len(before))
        weight = band_weights(np.hypot(axis, axis[:, None]), [LOW_TO_MID, MID_TO_HIGH])[band]
        first, second = (np.sum(weight * np.abs(fft.fft2(im)) ** 2) for im in (before, after))
        return float(1 - second / first)

    def kurtosis(self, recipe: Recipe) -> float:
        return float(stats.kurtosis(self.flat_after(recipe), axis=None))

    def edge_error(self, recipe: Recipe) -> float:
        error = cpnr(self.truth + self.noise, preset=recipe, noise=1) - self.truth
        return float(np.mean(error[self.edges] ** 2))

    def merit(self, recipe: Recipe) -> float:
        """The dissertation's figure of merit: correct / (wrong + zero / 2)."""
        names = ("length", "order", "weight_threshold", "residual_threshold", "supermajority")
        options = {name: getattr(recipe, name) for name in names}
        agreement = polarity(self.truth + self.noise, noise=1, **options) * np.sign(self.noise)
        correct, wrong, zero = (np.mean(agreement == value) for value in (1, -1, 0))
        return float(correct / (wrong + zero / 2))

    def stepped_to(self, recipe: Recipe, share: float, band: int | None = None) -> Recipe | None:
        """With the smallest step that removes `share`, or None if no step does."""

        def shortfall(step: float) -> float:
            return share - self.removed(replace(recipe, step=step), band)

        rounds = 1 if band is None else 3  # in a band, the step and σ's fall settle together
        for _ in range(rounds):
            overall = share if band is None else self.removed(recipe)
            recipe = replace(recipe, shrink=round((1 - overall) ** (0.5 / recipe.passes), 3))
            enough = next((step for step in TRIAL_STEPS if shortfall(step) < 0), None)
            if enough is None:
                return None
            recipe = replace(
                recipe, step=round(optimize.brentq(shortfall, 0, enough, xtol=1e-3), 3)
            )
        return recipe


def best(recipes: Iterable[Recipe | None], cost: Callable[[Recipe], float]) -> Recipe:
    return min((recipe for recipe in recipes if recipe is not None), key=cost)


def as_in_the_paper(
    bench: Bench, starts: Iterable[Recipe], share: float, band: int | None = None
) -> Recipe:
    """Masks by their edges, thresholds by the figure of merit, and shape by the tails."""
    recipe = best((bench.stepped_to(start, share, band) for start in starts), bench.edge_error)
    thresholds = product(np.arange(10) / 20, np.arange(10, 17) / 20)
    recipe = best(
        (replace(recipe, residual_threshold=r, supermajority=s) for r, s in thresholds),
        lambda candidate: -bench.merit(candidate),
    )
    return best(
        (bench.stepped_to(replace(recipe, weibull_shape=k), share, band) for k in (2, 2.5, 3)),
        lambda candidate: abs(bench.kurtosis(candidate)),
    )


def paper_presets() -> dict[str, Recipe]:
    bench, presets = Bench(FLAT_PANEL_BLUR_PX), {}
    for band, (name, (order, share)) in enumerate(BANDS.items()):
        # The shortest mask that can do it even when it guards edges well.
        length = next(
            length
            for length in LENGTHS[order // 4 :]
            if bench.stepped_to(
                Recipe(length=length, order=order, weight_threshold=0.6), share, band
            )
        )
        starts = [Recipe(length=length, order=order, weight_threshold=w) for w in WEIGHT_THRESHOLDS]
        presets[name] = as_in_the_paper(bench, starts, share, band)
    masks = list(product(LENGTHS[1:], (2, 4)))
    starts = [
        Recipe(length=length, order=order, weight_threshold=weight, passes=4)
        for (length, order), weight in product(masks, WEIGHT_THRESHOLDS)
    ]
    presets["mdct"] = as_in_the_paper(bench, starts, 0.41)
    starts = [Recipe(length=length, order=order, weight_threshold=1) for length, order in masks]
    presets["cbct"] = as_in_the_paper(bench, starts, 0.50)
    return presets


def main() -> None:
    presets, bench = paper_presets(), Bench(FLAT_PANEL_BLUR_PX)
    for name, recipe in presets.items():
        print(
            f"{name:8}{list(asdict(recipe).values())}  removed {bench.removed(recipe):.0%}, "
            f"kurtosis {bench.kurtosis(recipe):+.2f}, edge error {bench.edge_error(recipe):.2f} σ²"
        )
    table = {name: asdict(recipe) for name, recipe in presets.items()}
    TABLE.write_text(json.dumps(table, indent=2) + "\n", "utf-8")


if __name__ == "__main__":
    main()
