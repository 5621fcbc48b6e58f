"""Where a system's blur comes from, and how to undo it."""

from napari_cpnr.restore._blind import MotionEstimate, estimate_motion
from napari_cpnr.restore._blur import blur
from napari_cpnr.restore._budget import BlurBudget, BudgetMtf
from napari_cpnr.restore._deconvolve import METHODS, Restoration, deconvolve, deconvolve_result
from napari_cpnr.restore._motion import Motion
from napari_cpnr.restore._motion_mtf import MotionMtf, motion_mtf
from napari_cpnr.restore._psf import motion_psf

__all__ = [
    "METHODS",
    "BlurBudget",
    "BudgetMtf",
    "Motion",
    "MotionEstimate",
    "MotionMtf",
    "Restoration",
    "blur",
    "deconvolve",
    "deconvolve_result",
    "estimate_motion",
    "motion_mtf",
    "motion_psf",
]
