"""Files in and out: DICOM, TIFF, PNG, NumPy, MATLAB, HDF5, Zarr and raw dumps; ROIs and tables."""

from napari_cpnr.io._position_table import read_positions
from napari_cpnr.io._projections import read_projections
from napari_cpnr.io._raw import read_raw
from napari_cpnr.io._read import read, read_all
from napari_cpnr.io._response_table import read_response
from napari_cpnr.io._rois import read_rois, write_rois
from napari_cpnr.io._write import write

__all__ = [
    "read",
    "read_all",
    "read_positions",
    "read_projections",
    "read_raw",
    "read_response",
    "read_rois",
    "write",
    "write_rois",
]
