"""The named presets. The dissertation's are in presets.json, which a script derives."""

import json
from functools import cache
from importlib import resources
from typing import Any

from napari_cpnr.core.checks import checked_number
from napari_cpnr.core.errors import InputError
from napari_cpnr.denoise._cpnr.fit_strength import HALF, graded_recipe
from napari_cpnr.denoise._cpnr.plan import Plan
from napari_cpnr.denoise._cpnr.recipe import Recipe
from napari_cpnr.denoise._noise.grain import USUAL_CORRELATION, Grain

DESCRIPTIONS = {
    "default": "Quick, and votes by lines alone. It halves the variance of noise of any grain.",
    "low": "The dissertation's low-frequency set. It softens fine detail: meant for blending.",
    "mid": "The dissertation's mid-frequency set.",
    "high": "The dissertation's high-frequency set: the sharpest, and the mildest.",
    "blend2": "mid and high, blended by frequency. For radiographs.",
    "blend3": "low, mid and high, blended by frequency. For radiographs.",
    "mdct": "The dissertation's set for MDCT projections, before reconstruction.",
    "cbct": "The dissertation's set for CBCT projections, before reconstruction.",
    "multiscale": "Halves coarse noise as well as fine, so that the texture stays as it was.",
    "guided": "The better choice for most images. A strong denoiser votes too, so edges gain most "
    "and the texture stays natural. It takes several times as long as default.",
}
PRESETS = tuple(DESCRIPTIONS)

# Cut-offs in cycles per pixel, and orders: 0.50 and 1.75 mm⁻¹ at the dissertation's 0.2 mm.
LOW_TO_MID = (0.10, 4.0)
MID_TO_HIGH = (0.35, 12.0)
BLENDS = {
    "blend2": (("mid", "high"), (MID_TO_HIGH,)),
    "blend3": (("low", "mid", "high"), (LOW_TO_MID, MID_TO_HIGH)),
}
COMPOUND = {
    **{name: f"blends {', '.join(parts)}. Vary those" for name, (parts, _) in BLENDS.items()},
    "multiscale": "runs one recipe for each scale. Vary default",
    "guided": "fits its steps to the noise and the guide. Vary its strength or reduction",
}


def preset_recipe(preset: str = "default", *, correlation: float | None = None) -> Recipe:
    """The parameters behind a preset, to read or to vary with `dataclasses.replace`.

    Parameters
    ----------
    preset
        Any of `PRESETS` but the blends, "multiscale" and "guided", which are more than one recipe.
    correlation
        Of the noise in neighbouring pixels, as in ``NoiseModel.correlation``. It sets the mask
        and the step of "default". None stands for usual, fine-grained noise.
    """
    if checked_preset(preset) in COMPOUND:
        raise InputError(f"{preset} has no parameters of its own: it {COMPOUND[preset]}.")
    if correlation is None:
        correlation = USUAL_CORRELATION
    grain = Grain.blurred(checked_number(correlation, "correlation", -1, 1))
    return graded_recipe(grain, HALF) if preset == "default" else Recipe(**_table()[preset])


def fixed_plan(preset: str | Recipe) -> Plan | None:
    """None for the presets that are fitted to the noise."""
    if isinstance(preset, Recipe):
        return Plan((preset,))
    if checked_preset(preset) in BLENDS:
        parts, crossovers = BLENDS[preset]
        return Plan(tuple(Recipe(**_table()[part]) for part in parts), crossovers)
    return Plan((Recipe(**_table()[preset]),)) if preset in _table() else None


def checked_preset(preset: Any) -> str:
    if not isinstance(preset, str) or preset not in PRESETS:
        raise InputError(f"There is no preset {preset!r}. Choose from {', '.join(PRESETS)}.")
    return preset


@cache
def _table() -> dict[str, Any]:
    return json.loads(resources.files(__package__).joinpath("presets.json").read_text("utf-8"))
