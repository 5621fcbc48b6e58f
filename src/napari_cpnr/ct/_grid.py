"""The voxels to reconstruct, and which of them the scan saw."""

import math
from copy import copy
from dataclasses import dataclass, replace
from operator import length_hint
from typing import Any

import numpy as np

from napari_cpnr.core.checks import check_lazy_size, checked_integer
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.ct._detector import Detector, centred
from napari_cpnr.ct._geometry import checked_lengths, checked_place

MAX_SIDE = 2**14
MAX_AVERAGE = 256
MAX_THIN_SLICES = 2**16


@dataclass(frozen=True)
class Grid:
    """All as (z, y, x). Each slice is the mean of `average` thin ones that fill its thickness."""

    shape: tuple[int, ...]
    voxel_mm: tuple[float, ...]
    centre_mm: tuple[float, ...]
    average: int

    @classmethod
    def checked(cls, shape: Any, voxel_mm: Any, centre_mm: Any, average: Any) -> "Grid":
        sizes = checked_shape(shape)
        grid = cls(
            (1, *sizes)[-3:],
            checked_voxel(voxel_mm, len(sizes)),
            checked_place(centre_mm, "centre_mm", "z, y, x"),
            checked_integer(average, "average", 1, MAX_AVERAGE),
        )
        check_lazy_size(grid.shape, "The volume")
        if grid.shape[0] * grid.average > MAX_THIN_SLICES:
            raise InputError(f"The slices times average must be at most {MAX_THIN_SLICES:,}.")
        return grid

    def axis_mm(self, axis: int) -> Array:
        return centred(self.shape[axis], self.voxel_mm[axis]) + self.centre_mm[axis]

    @property
    def thin_z_mm(self) -> Array:
        thin = centred(self.shape[0] * self.average, self.voxel_mm[0] / self.average)
        return thin + self.centre_mm[0]

    def slab(self, start: int, stop: int) -> "Grid":
        centre = (float(self.axis_mm(0)[[start, stop - 1]].mean()), *self.centre_mm[1:])
        return replace(self, shape=(stop - start, *self.shape[1:]), centre_mm=centre)

    def one_slice(self, index: int) -> "Grid":
        return self.slab(index, index + 1)


def checked_shape(shape: Any) -> tuple[int, ...]:
    if not isinstance(shape, list | tuple | np.ndarray) or not 2 <= length_hint(shape) <= 3:
        raise InputError("shape must be (z, y, x), or (y, x) for one slice.")
    return tuple(checked_integer(size, "Each size in shape", 1, MAX_SIDE) for size in shape)


def checked_voxel(voxel_mm: Any, ndim: int) -> tuple[float, ...]:
    if ndim == 2 and isinstance(voxel_mm, list | tuple | np.ndarray) and length_hint(voxel_mm) == 2:
        voxel_mm = (voxel_mm[0], *voxel_mm)
    return checked_lengths(voxel_mm, "voxel_mm", "z, y, x")


class FieldOfView:
    """The part of a grid that stays on the detector. The rest is left at 0.

    Without `mask`, voxels outside the circle are kept too, though only some views see them.

    Attributes
    ----------
    slices
        (y, x, 2): the start and stop of the slices that were seen, in each column of voxels.
    rows
        Of the upright detector, that those fall on.
    """

    def __init__(self, detector: Detector, grid: Grid, reach_mm: float, mask: bool) -> None:
        if detector.rows == 1 and (grid.shape[0] > 1 or grid.centre_mm[0] or grid.average > 1):
            raise InputError("A single row gives a single slice, at z = 0, with none to average.")
        if detector.v_range_mm[0] >= detector.v_range_mm[1]:
            raise InputError("The detector has too few rows for its tilt: no slice stays on it.")
        self.radius_mm = detector.radius_mm(reach_mm)
        radii = np.hypot(grid.axis_mm(1)[:, None], grid.axis_mm(2))
        inside = radii <= self.radius_mm
        kept = inside if mask else radii < 0.9 * detector.distances_mm[0]
        low, high = detector.z_range_mm(np.where(kept, radii, 0))
        z, spread = grid.axis_mm(0), grid.axis_mm(0)[0] - grid.thin_z_mm[0]
        start = np.searchsorted(z - spread, low)
        stop = np.where(kept, np.searchsorted(z + spread, high, "right"), 0)
        self.slices = np.stack([start, np.maximum(start, stop)], axis=-1).astype(np.int32)
        if not (stop > start)[inside].any():
            bottom, top = detector.z_range_mm(0)
            raise InputError(
                f"The volume lies outside the field of view, which is {2 * self.radius_mm:.4g} mm "
                f"wide and runs from z = {bottom:.4g} to {top:.4g} mm. Check its place and "
                "voxel size."
            )
        self._furthest_mm = float(radii[kept].max())
        self.rows = _rows(detector, grid, self._furthest_mm)
        self.warnings = self._warnings(
            grid, int(start[inside].max()), int(stop[inside].min()), mask
        )

    def of_slab(self, detector: Detector, slab: Grid, start: int) -> "FieldOfView":
        field = copy(self)
        field.slices = np.clip(self.slices - start, 0, slab.shape[0])
        field.rows = _rows(detector, slab, self._furthest_mm)
        return field

    def seen(self, index: int) -> Array:
        return (self.slices[..., 0] <= index) & (index < self.slices[..., 1])

    def _warnings(self, grid: Grid, first_whole: int, stop_whole: int, mask: bool) -> list[str]:
        notes = []
        # The corners of a square always stick out, and need no remark.
        if max(np.abs(grid.axis_mm(axis)).max() for axis in (1, 2)) > 1.05 * self.radius_mm:
            notes.append(
                f"The volume reaches outside the field of view, a circle "
                f"{2 * self.radius_mm:.4g} mm wide. Voxels outside it are "
                f"{'set to air' if mask else 'wrong'}."
            )
        if (whole := max(stop_whole - first_whole, 0)) < grid.shape[0]:
            kept = f"Only slices {first_whole} to {stop_whole - 1} are" if whole else "No slice is"
            notes.append(
                f"{kept} wholly within the field of view along the axis. Voxels that leave the "
                "detector in some views are set to air."
            )
        return notes


def _rows(detector: Detector, grid: Grid, radius_mm: float) -> slice:
    share = radius_mm / detector.distances_mm[0]
    zooms = detector.geometry.magnification / np.array([1 - share, 1 + share])
    rows = (np.outer(grid.thin_z_mm[[0, -1]], zooms) - detector.v_mm[0]) / detector.pitch_mm[0]
    first = min(max(math.floor(rows.min()), 0), detector.rows - 1)
    return slice(first, min(max(math.ceil(rows.max()), first) + 1, detector.rows))
