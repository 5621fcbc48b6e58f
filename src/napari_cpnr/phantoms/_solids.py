"""Solids whose line integrals are known exactly."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from napari_cpnr.core.checks import check_size, checked_choice, checked_integer, checked_number
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.core.parallel import Progress, thread_map
from napari_cpnr.ct._detector import MAX_COLUMNS, Detector, centred, turned
from napari_cpnr.ct._geometry import Geometry, checked_geometry, checked_lengths, checked_place
from napari_cpnr.ct._grid import Grid
from napari_cpnr.phantoms._chords import SHAPES, add_chords


@dataclass(frozen=True)
class Solid:
    """A body of even attenuation. Where solids overlap, their values add.

    Attributes
    ----------
    shape
        "ellipsoid", "cylinder" (elliptic, along z) or "box".
    centre_mm, half_mm
        Its centre, and its half-lengths, as (z, y, x). One half-length makes a sphere or a cube.
    per_mm
        Its attenuation. A negative one carves a hollow in another solid.
    turn_deg
        About its own z axis, from x towards y.
    """

    shape: str
    centre_mm: tuple[float, ...]
    half_mm: tuple[float, ...]
    per_mm: float
    turn_deg: float = 0.0

    def __post_init__(self) -> None:
        checked_choice(self.shape, "A solid's shape", SHAPES)
        for name, value in (
            ("centre_mm", checked_place(self.centre_mm, "centre_mm", "z, y, x")),
            ("half_mm", checked_lengths(self.half_mm, "half_mm", "z, y, x")),
            ("per_mm", checked_number(self.per_mm, "per_mm")),
            ("turn_deg", checked_number(self.turn_deg, "turn_deg")),
        ):
            object.__setattr__(self, name, value)


def project(
    solids: Sequence[Solid],
    geometry: Geometry,
    detector_shape: Sequence[int],
    *,
    rays: int = 1,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Array:
    """Exact line integrals, as (view, row, column).

    Parameters
    ----------
    detector_shape
        The rows and columns of each image.
    rays
        Each pixel is the mean of this many, side by side across the rotation axis. One ray passes
        through the pixel's centre, and lets sharp edges alias.
    threads, progress
        As for `ct.fdk`.
    """
    if not isinstance(solids, Sequence) or not all(isinstance(each, Solid) for each in solids):
        raise InputError("solids must be a list of phantoms.Solid.")
    shape = (len(checked_geometry(geometry).angles_deg), *_checked_shape(detector_shape))
    rays = checked_integer(rays, "rays", 1, 16)
    check_size(shape, "The scan")
    projections = np.zeros(shape, np.float32)
    stack = turned(projections, geometry)
    detector = Detector(geometry, *stack.shape[1:])
    beams = [_beam(detector, shift) for shift in centred(rays, 1 / rays)]
    windows = [_windows(solid, detector) for solid in solids]

    def project_view(view: int) -> None:
        image = np.zeros(stack.shape[1:])
        for solid, window in zip(solids, windows, strict=True):
            to_unit = _to_unit_solid(solid, geometry.angles_deg[view])
            for beam in beams:
                add_chords(
                    image, beam, geometry.source_axis_mm or 0.0, to_unit,
                    SHAPES.index(solid.shape), solid.per_mm / rays, window[view],
                )  # fmt: skip
        stack[view] = image

    thread_map(project_view, range(len(stack)), threads=threads, progress=progress)
    return projections


def sample(solids: Sequence[Solid], grid: Grid) -> Array:
    """The attenuation at the centre of each voxel."""
    volume = np.zeros(grid.shape, np.float32)
    place = grid.axis_mm(2) + 1j * grid.axis_mm(1)[:, None]
    for solid in solids:
        (z, y, x), (half_z, half_y, half_x) = solid.centre_mm, solid.half_mm
        own = (place - complex(x, y)) * np.exp(-1j * math.radians(solid.turn_deg))
        squares = (own.real / half_x) ** 2, (own.imag / half_y) ** 2
        across = np.maximum(*squares) if solid.shape == "box" else np.add(*squares)
        for image, height in zip(volume, ((grid.axis_mm(0) - z) / half_z) ** 2, strict=True):
            if height <= 1:
                image[across <= 1 - height * (solid.shape == "ellipsoid")] += solid.per_mm
    return volume


def _checked_shape(shape: Any) -> tuple[int, ...]:
    if not isinstance(shape, Sequence) or len(shape) != 2:
        raise InputError("detector_shape must be (rows, columns).")
    return tuple(checked_integer(size, "Each of detector_shape", 1, MAX_COLUMNS) for size in shape)


def _beam(detector: Detector, shift_px: float) -> Array:
    """For each pixel, along (z, depth, t): its ray's direction, or a parallel ray's foot."""
    geometry, (row_pitch, column_pitch) = detector.geometry, detector.pitch_mm
    v = centred(detector.rows, row_pitch)[:, None] + geometry.offset_mm[0]
    u = centred(detector.columns, column_pitch) + geometry.offset_mm[1] + shift_px * column_pitch
    depth: Any = geometry.source_detector_mm or 0.0
    if geometry.detector == "cylindrical":
        u, depth = depth * np.sin(u / depth), depth * np.cos(u / depth)
    place = (u + 1j * v) * np.exp(1j * math.radians(geometry.tilt_deg))
    beam = np.stack(np.broadcast_arrays(place.imag, depth, place.real))
    return beam if geometry.detector == "parallel" else beam / np.linalg.norm(beam, axis=0)


def _to_unit_solid(solid: Solid, angle_deg: float) -> Array:
    """The 3 × 4 map from a view's (z, depth, t) to where the solid has half-lengths of 1."""
    own = _turn(-solid.turn_deg) / np.array(solid.half_mm)[:, None]
    return np.column_stack([own @ _turn(angle_deg), -own @ solid.centre_mm])


def _turn(angle_deg: float) -> Array:
    cos, sin = math.cos(math.radians(angle_deg)), math.sin(math.radians(angle_deg))
    return np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]])


def _windows(solid: Solid, detector: Detector) -> Array:
    """For each view, the top, bottom, left and right of the pixels that the solid can shade."""
    geometry, (source_axis, source_detector) = detector.geometry, detector.distances_mm
    corners = np.array(list(product((-1, 1), repeat=3))) * solid.half_mm
    z, y, x = (corners @ _turn(solid.turn_deg).T + solid.centre_mm).T
    place = (x + 1j * y) * np.exp(-1j * np.radians(geometry.angles_deg))[:, None]
    nearness = 1 + place.imag / source_axis
    whole = np.array([0, detector.rows, 0, detector.columns])
    if nearness.min() < 0.05 or (geometry.tilt_deg and geometry.detector == "cylindrical"):
        return np.tile(whole, (len(place), 1))
    v, u = (each * geometry.magnification / nearness for each in (z, place.real))
    if geometry.detector == "cylindrical":
        fan = np.arctan(u / source_detector)
        # The curve draws v in, by no more than at the widest angle.
        v = np.hstack([v, v * np.cos(fan).min(axis=1, keepdims=True)])
        u = np.tile(fan * source_detector, 2)
    limits = []
    for along, offset, pitch, count in zip(
        detector.rolled(v, u, geometry.tilt_deg),
        geometry.offset_mm,
        detector.pitch_mm,
        whole[1::2],
        strict=True,
    ):
        index = (along - offset) / pitch + (count - 1) / 2
        limits += [np.clip(index.min(axis=1), 0, count), np.clip(index.max(axis=1) + 2, 0, count)]
    return np.column_stack(limits).astype(np.int64)
