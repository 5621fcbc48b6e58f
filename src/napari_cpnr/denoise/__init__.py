"""Correlated-polarity noise reduction, its noise model, blending, and the competing filters."""

from napari_cpnr.denoise._blend import blend
from napari_cpnr.denoise._classical.bilateral import (
    bilateral,
    covariance_bilateral,
    covariance_weights,
    multiband_bilateral,
    noise_correlation,
)
from napari_cpnr.denoise._classical.diffusion import diffusion
from napari_cpnr.denoise._classical.sliding_dct import sliding_dct
from napari_cpnr.denoise._classical.wavelet import wavelet
from napari_cpnr.denoise._cpnr.functions import CpnrResult, cpnr, cpnr_result, polarity
from napari_cpnr.denoise._cpnr.presets import PRESETS, preset_recipe
from napari_cpnr.denoise._cpnr.recipe import Recipe
from napari_cpnr.denoise._filters.apply import FilterResult, apply_filter
from napari_cpnr.denoise._filters.registry import filter_names, register_filter
from napari_cpnr.denoise._noise.estimate import estimate_noise
from napari_cpnr.denoise._noise.inspection import NoiseInspection, inspect_noise
from napari_cpnr.denoise._noise.model import NoiseModel

__all__ = [
    "PRESETS",
    "CpnrResult",
    "FilterResult",
    "NoiseInspection",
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
    "inspect_noise",
    "multiband_bilateral",
    "noise_correlation",
    "polarity",
    "preset_recipe",
    "register_filter",
    "sliding_dct",
    "wavelet",
]
