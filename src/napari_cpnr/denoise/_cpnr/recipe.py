"""The parameters of one CPNR filter."""

import math
from dataclasses import dataclass

from napari_cpnr.core.checks import checked_flag, checked_integer, checked_number
from napari_cpnr.core.errors import InputError

MAX_LENGTH = 31
MAX_PASSES = 20
MAX_STRENGTH = 4.0

RANGES = {
    "weight_threshold": (0.0, 1.0),
    "residual_threshold": (0.0, 10.0),
    "supermajority": (0.5, 1.0),
    "step": (0.0, 3.0),
    "weibull_shape": (1.0, 50.0),
    "shrink": (0.1, 1.0),
}

HINTS = {
    "length": "Pixels in each line mask, an odd number. Longer masks reach coarser noise.",
    "order": "Of the polynomial fitted along a mask. Higher orders remove only finer noise.",
    "weight_threshold": "Drops masks that fit far worse than the best. Higher protects edges.",
    "residual_threshold": "A mask abstains if the pixel is within this many σ of its fit.",
    "supermajority": "The share of the votes that a sign needs. Over 0.8 noise turns patchy.",
    "passes": "How many times to vote and step.",
    "step": "The mean size of a random step, in σ.",
    "weibull_shape": "Of the distribution of step sizes. Higher is less random.",
    "shrink": "The share of σ that is taken to be left after each pass.",
    "margin_steps": "Take a smaller step where the vote was close.",
    "graded_votes": "A vote grows with its residual, and trust in a mask fades instead of ending.",
}
FLAGS = ("margin_steps", "graded_votes")


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """Every parameter of CPNR. Pass one as `preset`; `preset_recipe` gives a starting point.

    Attributes
    ----------
    length
        Pixels in each line mask: odd, 3 to 31. Longer masks reach coarser noise.
    order
        Order of the polynomial fitted along a mask, at most ``length − 2``. Higher orders
        follow finer detail, and so remove only finer noise.
    weight_threshold
        A mask is dropped if the best mask's RMSE is under this share of its own. Raise it
        to protect edges: at 1 only the best mask votes.
    residual_threshold
        A mask abstains if the pixel lies within this many σ of its fit. Raise it for noise
        with lighter tails.
    supermajority
        The share of the votes cast that a sign needs. Over 0.8 the noise turns patchy.
    passes
        How many times to vote and step.
    step
        The mean magnitude of a step, in σ.
    weibull_shape
        The shape of the magnitudes' Weibull distribution. Higher is less random.
    shrink
        The share of σ that is left after each pass.
    margin_steps
        Scale each step by the margin of its vote, ``|sum of votes| / trusted masks``.
    graded_votes
        A mask's vote is its residual over twice the size that noise gives it, up to ±1. Trust in
        it fades as its pixels spread further than noise would: `weight_threshold` says how fast.
    """

    length: int
    order: int
    weight_threshold: float = 0.0
    residual_threshold: float = 0.0
    supermajority: float = 0.5
    passes: int = 3
    step: float = 0.3
    weibull_shape: float = 3.0
    shrink: float = 0.89
    margin_steps: bool = False
    graded_votes: bool = False

    def __post_init__(self) -> None:
        length = checked_integer(self.length, "length", 3, MAX_LENGTH)
        if length % 2 == 0:
            raise InputError(f"length must be odd, so that the mask has a centre, not {length}.")
        plain = {
            "length": length,
            "order": checked_integer(self.order, f"order, at length {length},", 0, length - 2),
            "passes": checked_integer(self.passes, "passes", 1, MAX_PASSES),
            **{name: checked_flag(getattr(self, name), name) for name in FLAGS},
            **{name: checked_number(getattr(self, name), name, *RANGES[name]) for name in RANGES},
        }
        for name, value in plain.items():
            object.__setattr__(self, name, value)


def pass_shares(recipe: Recipe, strength: float) -> list[float]:
    """How much of its step each pass takes. Strength scales the passes, and may cut the last."""
    passes = recipe.passes * strength
    return [min(1.0, passes - done) for done in range(max(1, math.ceil(passes - 1e-9)))]
