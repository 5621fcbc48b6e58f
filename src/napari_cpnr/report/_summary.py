"""What a filter's run found, in words and as JSON."""

from typing import Any

import numpy as np

from napari_cpnr.denoise import CpnrResult, FilterResult
from napari_cpnr.denoise._filters.filter import parameter_text

Denoised = CpnrResult | FilterResult

_SOURCES = {
    "image": "estimated from the image",
    "region": "from the flat region",
    "repeat": "from the repeat image",
    "given": "as given",
}


def summary_lines(result: Denoised, value_unit: str | None) -> list[str]:
    noise, unit = result.noise, f" {value_unit}" if value_unit else ""
    level = f"Noise σ = {rounded(float(noise.sigma(result.typical_intensity)))}{unit}"
    if noise.kind != "constant":
        level += f" at {rounded(result.typical_intensity)}{unit} ({noise.kind} model)"
    if result.variance_removed is None:
        removed = "Variance removed: not known, as there are too few flat areas to measure."
    else:
        removed = f"Variance removed: about {result.variance_removed:.0%} in flat areas."
    used = (
        [f"Used {parameter_text(result.settings['parameters'])}."]
        if isinstance(result, FilterResult)
        else []
    )
    return [f"{level}, {_SOURCES[noise.source]}.", *used, removed]


def summary_fields(result: Denoised) -> dict[str, Any]:
    return {
        "noise_sigma": float(result.noise.sigma(result.typical_intensity)),
        "typical_intensity": result.typical_intensity,
        "variance_removed": result.variance_removed,
    }


def rounded(value: float) -> str:
    if value and not 1e-3 <= abs(value) < 1e6:
        return f"{value:.3g}"
    return np.format_float_positional(value, precision=3, fractional=False, trim="-")
