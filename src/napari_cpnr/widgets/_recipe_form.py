"""The inputs for every parameter of a Recipe."""

from dataclasses import asdict
from typing import Any

from magicgui.widgets import CheckBox, Container, FloatSpinBox, SpinBox

from napari_cpnr.denoise._cpnr.recipe import HINTS, MAX_LENGTH, MAX_PASSES, RANGES, Recipe

_LABELS = {
    "length": "Mask length (px)",
    "order": "Polynomial order",
    "weight_threshold": "Weight threshold",
    "residual_threshold": "Residual threshold (σ)",
    "supermajority": "Supermajority",
    "passes": "Passes",
    "step": "Mean step (σ)",
    "weibull_shape": "Weibull shape",
    "shrink": "σ left per pass",
}
_FLAGS = (("margin_steps", "Scale steps by the vote's margin"), ("graded_votes", "Graded votes"))


class RecipeForm(Container[Any]):
    def __init__(self) -> None:
        boxes: dict[str, Any] = {
            "length": SpinBox(min=3, max=MAX_LENGTH, step=2, value=3),
            "order": SpinBox(min=0, max=MAX_LENGTH - 2),
            "passes": SpinBox(min=1, max=MAX_PASSES, value=1),
        }
        for name, (low, high) in RANGES.items():
            boxes[name] = FloatSpinBox(min=low, max=high, step=0.05, value=low)
            boxes[name].native.setDecimals(3)
        for name, label in _LABELS.items():
            boxes[name].name, boxes[name].label, boxes[name].tooltip = name, label, HINTS[name]
        flags = [CheckBox(name=name, text=text, tooltip=HINTS[name]) for name, text in _FLAGS]
        super().__init__(widgets=[*(boxes[name] for name in _LABELS), *flags])

    def recipe(self) -> Recipe:
        return Recipe(**self.asdict())

    def show_recipe(self, recipe: Recipe) -> None:
        """Without a signal: it is not the user's edit."""
        with self.changed.blocked():
            for name, value in asdict(recipe).items():
                self[name].value = value
