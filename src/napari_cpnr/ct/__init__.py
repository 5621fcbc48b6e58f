"""From projections to a volume."""

from napari_cpnr.ct._denoising import Denoising
from napari_cpnr.ct._fdk import fdk
from napari_cpnr.ct._geometry import Geometry
from napari_cpnr.ct._geometry_file import read_geometry, write_geometry
from napari_cpnr.ct._options import Calibration, Options, Reconstruction
from napari_cpnr.ct._ramp import WINDOWS
from napari_cpnr.ct._reconstruct import reconstruct

__all__ = [
    "WINDOWS",
    "Calibration",
    "Denoising",
    "Geometry",
    "Options",
    "Reconstruction",
    "fdk",
    "read_geometry",
    "reconstruct",
    "write_geometry",
]
