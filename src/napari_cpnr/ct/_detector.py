"""A geometry together with the size of its detector: what it sees, and through which rays."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.ct._geometry import Geometry

MIN_COLUMNS, MAX_COLUMNS = 8, 2**15
_MAX_HALF_FAN_DEG = 60
_MIN_OVERLAP_PX = 3


def turned(images: Array, geometry: Geometry) -> Array:
    """Images as they are stored, with v and u as their last axes. It is a view, never a mirror."""
    return np.rot90(images, -1, (-2, -1)) if geometry.axis == "horizontal" else images


def as_stored(images: Array, geometry: Geometry) -> Array:
    return np.rot90(images, 1, (-2, -1)) if geometry.axis == "horizontal" else images


@dataclass(frozen=True)
class Detector:
    """`rows` lie along v and `columns` along u, whichever way the images are stored.

    `v_mm` and `u_mm` are the grid of the upright detector that a tilted one is resampled to.
    """

    geometry: Geometry
    rows: int
    columns: int

    def __post_init__(self) -> None:
        if not MIN_COLUMNS <= self.columns <= MAX_COLUMNS:
            raise InputError(
                f"The projections must be {MIN_COLUMNS} to {MAX_COLUMNS:,} pixels across the "
                f"rotation axis, not {self.columns:,}."
            )
        if self.rows == 1 and (self.geometry.tilt_deg or self.geometry.offset_mm[0]):
            raise InputError(
                "A single row lies in the source's plane: its tilt and v offset are 0."
            )
        if self.fan_rad(np.abs(self.u_mm).max()) > math.radians(_MAX_HALF_FAN_DEG):
            raise InputError(
                f"The detector reaches over {_MAX_HALF_FAN_DEG}° from the central ray. Check that "
                "the pixel size, the offset and the distances are all in mm."
            )

    @property
    def pitch_mm(self) -> tuple[float, float]:
        """Along (v, u)."""
        row, column = self.geometry.pixel_mm
        return (column, row) if self.geometry.axis == "horizontal" else (row, column)

    @property
    def distances_mm(self) -> tuple[float, float]:
        """SAD and SDD, which are infinite for a parallel beam."""
        return (
            self.geometry.source_axis_mm or math.inf,
            self.geometry.source_detector_mm or math.inf,
        )

    @cached_property
    def v_mm(self) -> Array:
        return centred(self.rows, self.pitch_mm[0]) + self._centre_mm[0]

    @cached_property
    def u_mm(self) -> Array:
        more = 2 * math.ceil(self._slack_mm[1] / self.pitch_mm[1])
        return centred(self.columns + more, self.pitch_mm[1]) + self._centre_mm[1]

    @property
    def v_range_mm(self) -> tuple[float, float]:
        """What every column sees, out to the edges of the pixels."""
        half = self.rows * self.pitch_mm[0] / 2 - self._slack_mm[0]
        return self._centre_mm[0] - half, self._centre_mm[0] + half

    @property
    def reach_mm(self) -> tuple[float, float]:
        """From the axis's shadow to the nearer and to the further edge, on every row."""
        half = self.columns * self.pitch_mm[1] / 2 - self._slack_mm[1]
        return half - abs(self._centre_mm[1]), half + abs(self._centre_mm[1])

    @property
    def long_side(self) -> float:
        """The sign of u on the side that reaches further."""
        return math.copysign(1, self._centre_mm[1])

    def check_sees_axis(self) -> None:
        if self.reach_mm[0] < _MIN_OVERLAP_PX * self.pitch_mm[1]:
            raise InputError(
                f"With an offset of {self.geometry.offset_mm[1]:g} mm, the rotation axis is at or "
                f"beyond the edge of a detector {self.columns * self.pitch_mm[1]:g} mm wide. The "
                "offset is that of the detector's centre, in mm."
            )

    def fan_rad(self, u_mm: Any) -> Any:
        ratio = u_mm / self.distances_mm[1]
        return ratio if self.geometry.detector == "cylindrical" else np.arctan(ratio)

    def radius_mm(self, u_mm: float) -> float:
        """How near to the axis the ray to `u_mm` passes."""
        if self.geometry.detector == "parallel":
            return u_mm
        return self.distances_mm[0] * math.sin(self.fan_rad(u_mm))

    def z_range_mm(self, radius_mm: Any) -> tuple[Any, Any]:
        """The heights that every view sees, at this distance from the axis."""
        low, high = (v / self.geometry.magnification for v in self.v_range_mm)
        share = radius_mm / self.distances_mm[0]
        return low + abs(low) * share, high - abs(high) * share

    def rolled(self, v_mm: Any, u_mm: Any, tilt_deg: float) -> tuple[Any, Any]:
        """Where the ray to (v, u) meets a detector that is rolled by `tilt_deg` more."""
        cos, sin = math.cos(math.radians(tilt_deg)), math.sin(math.radians(tilt_deg))
        if self.geometry.detector != "cylindrical" or not tilt_deg:
            return v_mm * cos - u_mm * sin, u_mm * cos + v_mm * sin
        radius = self.distances_mm[1]
        across, depth = radius * np.sin(u_mm / radius), radius * np.cos(u_mm / radius)
        up, across = v_mm * cos - across * sin, across * cos + v_mm * sin
        return up * radius / np.hypot(across, depth), radius * np.arctan2(across, depth)

    @cached_property
    def _centre_mm(self) -> tuple[float, float]:
        v, u = self.rolled(*self.geometry.offset_mm, -self.geometry.tilt_deg)
        return float(v), float(u)

    @property
    def _slack_mm(self) -> tuple[float, float]:
        """How far a tilt moves the corners, along v and u."""
        sin = abs(math.sin(math.radians(self.geometry.tilt_deg)))
        return sin * self.columns * self.pitch_mm[1] / 2, sin * self.rows * self.pitch_mm[0] / 2


def centred(count: int, step: float) -> Array:
    return (np.arange(count) - (count - 1) / 2) * step
