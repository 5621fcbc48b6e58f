"""Filters side by side at matched noise, and what each costs."""

from napari_cpnr.compare._ct_study import CtStudy, ct_study
from napari_cpnr.compare._distortion import Distortion, distortion
from napari_cpnr.compare._matched import matched
from napari_cpnr.compare._method import Method
from napari_cpnr.compare._restorations import RestorationScores, restorations
from napari_cpnr.compare._results import Comparison, Outcome, Score, Scorecard, Scores
from napari_cpnr.compare._scorecard import scorecard

__all__ = [
    "Comparison",
    "CtStudy",
    "Distortion",
    "Method",
    "Outcome",
    "RestorationScores",
    "Score",
    "Scorecard",
    "Scores",
    "ct_study",
    "distortion",
    "matched",
    "restorations",
    "scorecard",
]
