"""What a filter's run found, in words and as JSON."""

from typing import Any

import numpy as np

from napari_cpnr.denoise import CpnrResult, FilterResult, NoiseInspection
from napari_cpnr.denoise._filters.filter import parameter_text

Denoised = CpnrResult | FilterResult

_SOURCES = {
    "image": "estimated from the image",
    "region": "from the flat region",
    "repeat": "from the repeat image",
    "given": "as given",
}


def noise_line(result: Denoised | NoiseInspection, value_unit: str | None) -> str:
    noise, unit = result.noise, f" {value_unit}" if value_unit else ""
    level = f"Noise σ = {rounded(float(noise.sigma(result.typical_intensity)))}{unit}"
    if noise.kind != "constant":
        level += f" at {rounded(result.typical_intensity)}{unit} ({noise.kind} model)"
    return f"{level}, {_SOURCES[noise.source]}."


def summary_lines(result: Denoised, value_unit: str | None) -> list[str]:
    if result.variance_removed is None:
        removed = "Variance removed: not known, as there are too few flat areas to measure."
    else:
        removed = f"Variance removed: about {result.variance_removed:.0%} in flat areas."
    used = (
        [f"Used {parameter_text(result.settings['parameters'])}."]
        if isinstance(result, FilterResult)
        else []
    )
    if most := result.settings.get("most_move_sigmas"):
        used.append(f"No pixel moved further than {most:.2g} σ.")
    return [noise_line(result, value_unit), *used, removed]


def noise_fields(result: Denoised | NoiseInspection) -> dict[str, Any]:
    return {
        "noise_sigma": float(result.noise.sigma(result.typical_intensity)),
        "typical_intensity": result.typical_intensity,
    }


def summary_fields(result: Denoised) -> dict[str, Any]:
    return {**noise_fields(result), "variance_removed": result.variance_removed}


def rounded(value: float) -> str:
    if value and not 1e-3 <= abs(value) < 1e6:
        return f"{value:.3g}"
    return np.format_float_positional(value, precision=3, fractional=False, trim="-")
