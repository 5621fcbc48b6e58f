"""Correlated-polarity noise reduction, its noise model, blending, and the competing filters."""

from napari_cpnr.denoise._apply import FilterResult, apply_filter
from napari_cpnr.denoise._bilateral import (
    bilateral,
    covariance_bilateral,
    covariance_weights,
    multiband_bilateral,
    noise_correlation,
)
from napari_cpnr.denoise._blend import blend
from napari_cpnr.denoise._cpnr import CpnrResult, cpnr, cpnr_result, polarity
from napari_cpnr.denoise._diffusion import diffusion
from napari_cpnr.denoise._noise_estimate import estimate_noise
from napari_cpnr.denoise._noise_model import NoiseModel
from napari_cpnr.denoise._presets import PRESETS, preset_recipe
from napari_cpnr.denoise._recipe import Recipe
from napari_cpnr.denoise._registry import filter_names, register_filter
from napari_cpnr.denoise._wavelet import wavelet

__all__ = [
    "PRESETS",
    "CpnrResult",
    "FilterResult",
    "NoiseModel",
    "Recipe",
    "apply_filter",
    "bilateral",
    "blend",
    "covariance_bilateral",
    "covariance_weights",
    "cpnr",
    "cpnr_result",
    "diffusion",
    "estimate_noise",
    "filter_names",
    "multiband_bilateral",
    "noise_correlation",
    "polarity",
    "preset_recipe",
    "register_filter",
    "wavelet",
]
