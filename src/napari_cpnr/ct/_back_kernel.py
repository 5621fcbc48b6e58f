"""Back-projection of some views into one tile of voxel columns, with z innermost throughout."""

import math
from typing import Any, NamedTuple

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.jit import inlined, kernel
from napari_cpnr.ct._lanes import CAN_SHUFFLE, LANES, MAX_STEP, add_lanes


class Frame(NamedTuple):
    """The geometry in the kernel's terms: places are indices into a filtered view."""

    columns: int
    rows: int
    axis_column: float
    columns_per_mm: float  # at the axis
    plane_row: float
    rows_per_mm: float
    per_source_mm: float  # 1/SAD
    is_cylindrical: bool
    first_z_mm: float
    z_step_mm: float
    average: int
    shuffle: bool


@kernel
def back_project(
    views: Array,
    angles_rad: Array,
    frame: Frame,
    y_mm: Array,
    x_mm: Array,
    seen: Array,
    volume: Array,
    top: int,
    left: int,
) -> None:
    """Adds the flattened `views` to the tile of `volume` that starts at (`top`, `left`).

    `seen` is (y, x, 2): the range of thin slices that stays on the detector in every view. Nothing
    else keeps the rows in bounds.
    """
    width, count = len(x_mm), len(y_mm) * len(x_mm)
    slices = len(volume) * frame.average
    depth = (slices // LANES + 2 | 1) * LANES if frame.shuffle else slices
    sums = np.zeros(count * depth + LANES, np.float32)
    # Vectors that straddle cache lines are slow.
    sums = sums[-np.int64(sums.ctypes.data // 4) % LANES :]
    places = np.empty((3, count), np.float32)
    starts, lengths = np.empty(count, np.int64), np.empty(count, np.int64)
    for i in range(count):
        first, stop = seen[top + i // width, left + i % width]
        starts[i], lengths[i] = i * depth + first, stop - first
        places[0, i] = frame.first_z_mm + first * frame.z_step_mm
        places[1, i], places[2, i] = y_mm[i // width], x_mm[i % width]
    zs, ys, xs = places[0], places[1], places[2]
    columns, zooms = np.empty(count, np.float32), np.empty(count, np.float32)
    plane_row, rows_per_mm = np.float32(frame.plane_row), np.float32(frame.rows_per_mm)
    z_step, last_column, rows = (
        np.float32(frame.z_step_mm),
        np.float32(frame.columns - 1),
        frame.rows,
    )

    for view in range(len(angles_rad)):
        _project(frame, angles_rad[view], xs, ys, columns, zooms)
        for i in range(count):
            if not (lengths[i] and 0 <= columns[i] < last_column):
                continue
            column = int(columns[i])
            weight, scale = zooms[i] * zooms[i], zooms[i] * rows_per_mm
            far = weight * (columns[i] - np.float32(column))
            start, row, step = (view * frame.columns + column) * rows, scale * zs[i], scale * z_step
            run = (starts[i], lengths[i], start, rows, plane_row + row, step, weight - far, far)
            if CAN_SHUFFLE and frame.shuffle and step <= MAX_STEP:
                add_lanes(sums, views, *run)
            else:
                _add_singly(sums, views, *run)

    for i in range(count):
        sums[starts[i] + lengths[i] : (i + 1) * depth] = 0  # what spare lanes left
    for y in range(len(y_mm)):
        for z in range(slices):
            line = volume[z // frame.average, top + y, left : left + width]
            for x in range(width):
                line[x] += sums[np.uint64((y * width + x) * depth + z)]


@inlined
def _add_singly(
    sums: Array,
    views: Array,
    at: int,
    count: int,
    start: int,
    rows: int,
    row: float,
    step: float,
    near_weight: float,
    far_weight: float,
) -> None:
    """Adds `count` samples from between the detector column at `start` and the next."""
    # Rows are counted in fixed point, which spares the loop its slowest conversions.
    one, bits = np.uint64(1), np.uint64(24)
    place, stride = np.uint64(row * 2.0**24), np.uint64(step * 2.0**24)
    for z in range(count):
        near = np.uint64(start) + (place >> bits)
        far = near + np.uint64(rows)
        share = np.float32(np.int32(place & np.uint64(2**24 - 1))) * np.float32(2.0**-24)
        low = near_weight * views[near] + far_weight * views[far]
        high = near_weight * views[near + one] + far_weight * views[far + one]
        sums[np.uint64(at + z)] += low + share * (high - low)
        place += stride


@inlined
def _project(
    frame: Frame, angle: float, xs: Array, ys: Array, columns: Array, zooms: Array
) -> None:
    """Each voxel column's detector column, and its magnification over that of the axis."""
    cos, sin, one = np.float32(math.cos(angle)), np.float32(math.sin(angle)), np.float32(1)
    per_source = np.float32(frame.per_source_mm)
    for i in range(len(xs)):
        zooms[i] = one / (one + (ys[i] * cos - xs[i] * sin) * per_source)
        columns[i] = (xs[i] * cos + ys[i] * sin) * zooms[i]
    if frame.is_cylindrical:
        for i in range(len(xs)):
            slope = columns[i] * per_source
            secant = np.sqrt(one + slope * slope)
            zooms[i] /= secant
            columns[i] = _arctangent(slope, secant) / per_source
    for i in range(len(xs)):
        columns[i] = np.float32(frame.axis_column) + columns[i] * np.float32(frame.columns_per_mm)


@inlined
def _arctangent(slope: Any, secant: Any) -> Any:
    """Quarters the angle and sums the series: unlike `atan`, it vectorises. Good to 1e-7 at 60°."""
    one = np.float32(1)
    half = slope / (one + secant)
    quarter = half / (one + np.sqrt(one + half * half))
    total = np.float32(0)
    for odd in (11, 9, 7, 5, 3, 1):
        total = np.float32(4 / odd) - quarter * quarter * total
    return quarter * total
