"""Test objects whose truth is known."""

from napari_cpnr.phantoms._catphan import catphan
from napari_cpnr.phantoms._cbct import cbct
from napari_cpnr.phantoms._chest import chest
from napari_cpnr.phantoms._targets import disk, edge, noise, sinusoid, slit

__all__ = ["catphan", "cbct", "chest", "disk", "edge", "noise", "sinusoid", "slit"]
