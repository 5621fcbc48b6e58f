"""Test objects whose truth is known."""

from napari_cpnr.phantoms._catphan import catphan
from napari_cpnr.phantoms._cbct import cbct
from napari_cpnr.phantoms._chest import chest
from napari_cpnr.phantoms._motion import contrast_disks, moving_edge
from napari_cpnr.phantoms._phase import attenuation_and_phase
from napari_cpnr.phantoms._scan import Scan, scan
from napari_cpnr.phantoms._solids import Solid, project
from napari_cpnr.phantoms._targets import disk, edge, noise, sinusoid, slit

__all__ = [
    "Scan",
    "Solid",
    "attenuation_and_phase",
    "catphan",
    "cbct",
    "chest",
    "contrast_disks",
    "disk",
    "edge",
    "moving_edge",
    "noise",
    "project",
    "scan",
    "sinusoid",
    "slit",
]
