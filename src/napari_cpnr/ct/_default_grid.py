"""The volume that fills the field of view, for whatever the options leave open."""

import math

import numpy as np

from napari_cpnr.core.checks import shape_text
from napari_cpnr.core.errors import InputError
from napari_cpnr.ct._detector import Detector
from napari_cpnr.ct._grid import MAX_AVERAGE, MAX_SIDE, Grid
from napari_cpnr.ct._options import Options
from napari_cpnr.ct._redundancy import Redundancy


def grid_for(options: Options, detector: Detector) -> Grid:
    radius = detector.radius_mm(Redundancy(detector).reach_mm)
    low, high = detector.z_range_mm(radius)
    row, column = (pitch / detector.geometry.magnification for pitch in detector.pitch_mm)
    shape = options.shape and (1, *options.shape)[-3:]
    if options.voxel_mm is not None:
        voxel = tuple(np.ravel(options.voxel_mm))
    elif shape:
        width = 2 * radius / max(shape[1:])
        voxel = (max(min(width, (high - low) / shape[0]), 1e-6), width, width)
    else:
        voxel = (row, column, column)
    if not shape:
        side = max(math.floor(2 * radius / voxel[2] + 1e-6), 1)
        slices = 1 if detector.rows == 1 else max(math.floor((high - low) / voxel[0] + 1e-6), 1)
        shape = (slices, max(round(side * voxel[2] / voxel[1]), 1), side)
        if max(shape) > MAX_SIDE:
            raise InputError(
                f"It would take {shape_text(shape)} such voxels to fill the field of view. Give "
                "larger ones, or a shape."
            )
    spanned = 1 if detector.rows == 1 else min(max(round(voxel[0] / row), 1), MAX_AVERAGE)
    centre = options.centre_mm or ((low + high) / 2, 0, 0)
    return Grid.checked(shape, voxel, centre, options.average or spanned)
