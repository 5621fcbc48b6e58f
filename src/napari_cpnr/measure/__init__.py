"""Resolution, noise and detectability, with 95% intervals."""

from napari_cpnr.measure._catphan.analysis import catphan
from napari_cpnr.measure._catphan.results import (
    Catphan,
    CatphanBars,
    CatphanInsert,
    CatphanLinearity,
    CatphanUniformity,
)
from napari_cpnr.measure._detectability import Detectability, detectability
from napari_cpnr.measure._disk import disk_ttf
from napari_cpnr.measure._dqe import BEAMS, Efficiency, dqe, neq
from napari_cpnr.measure._edge import edge_mtf
from napari_cpnr.measure._mtf_2d import mtf_2d
from napari_cpnr.measure._nps import nps
from napari_cpnr.measure._nps_result import Nps
from napari_cpnr.measure._response import Response
from napari_cpnr.measure._results import Curve, Mtf, Surface
from napari_cpnr.measure._sinusoid import SinusoidResponse, sinusoid_response
from napari_cpnr.measure._slit import slit_mtf
from napari_cpnr.measure._statistics import Statistics, cnr, entropy, psnr, ssim, statistics
from napari_cpnr.measure._wire import wire_mtf

__all__ = [
    "BEAMS",
    "Catphan",
    "CatphanBars",
    "CatphanInsert",
    "CatphanLinearity",
    "CatphanUniformity",
    "Curve",
    "Detectability",
    "Efficiency",
    "Mtf",
    "Nps",
    "Response",
    "SinusoidResponse",
    "Statistics",
    "Surface",
    "catphan",
    "cnr",
    "detectability",
    "disk_ttf",
    "dqe",
    "edge_mtf",
    "entropy",
    "mtf_2d",
    "neq",
    "nps",
    "psnr",
    "sinusoid_response",
    "slit_mtf",
    "ssim",
    "statistics",
    "wire_mtf",
]
