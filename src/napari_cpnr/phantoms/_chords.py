"""The length of each ray within a solid."""

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.jit import inlined, kernel

SHAPES = ("ellipsoid", "cylinder", "box")
_ELLIPSOID, _CYLINDER = 0, 1
_Point = tuple[float, float, float]


@kernel
def add_chords(
    image: Array,
    beam: Array,
    source_mm: float,
    to_unit: Array,
    shape: int,
    value: float,
    window: Array,
) -> None:
    """Adds `value` times each chord, within `window`. A parallel beam has a `source_mm` of 0."""
    top, bottom, left, right = window
    by_z, by_depth, by_t = _column(to_unit, 0), _column(to_unit, 1), _column(to_unit, 2)
    source = _plus(_column(to_unit, 3), by_depth, -source_mm)
    for row in range(top, bottom):
        line = image[row, left:right]
        zs, depths, ts = (
            beam[0, row, left:right],
            beam[1, row, left:right],
            beam[2, row, left:right],
        )
        for i in range(len(line)):
            ray = _plus(
                _plus(_plus((0.0, 0.0, 0.0), by_z, zs[i]), by_depth, depths[i]), by_t, ts[i]
            )
            if source_mm:
                line[i] += value * _chord(shape, source, ray)
            else:
                line[i] += value * _chord(shape, _plus(source, ray, 1.0), by_depth)


@inlined
def _column(matrix: Array, index: int) -> _Point:
    return matrix[0, index], matrix[1, index], matrix[2, index]


@inlined
def _plus(point: _Point, step: _Point, times: float) -> _Point:
    return point[0] + times * step[0], point[1] + times * step[1], point[2] + times * step[2]


@inlined
def _chord(shape: int, start: _Point, step: _Point) -> float:
    """`step` is what 1 mm along the ray has become."""
    (z, y, x), (dz, dy, dx) = start, step
    if shape == _ELLIPSOID:
        enter, leave = _in_round(
            dz * dz + dy * dy + dx * dx, z * dz + y * dy + x * dx, z * z + y * y + x * x
        )
        return leave - enter
    if shape == _CYLINDER:
        enter, leave = _in_round(dy * dy + dx * dx, y * dy + x * dx, y * y + x * x)
    else:
        along_y, along_x = _in_slab(y, dy), _in_slab(x, dx)
        enter, leave = max(along_y[0], along_x[0]), min(along_y[1], along_x[1])
    along_z = _in_slab(z, dz)
    return max(min(leave, along_z[1]) - max(enter, along_z[0]), 0.0)


@inlined
def _in_round(step_squared: float, product: float, start_squared: float) -> tuple[float, float]:
    half = np.sqrt(max(product * product - step_squared * (start_squared - 1), 0.0))
    per_step = 1 / step_squared
    return (-product - half) * per_step, (-product + half) * per_step


@inlined
def _in_slab(start: float, step: float) -> tuple[float, float]:
    per_step = 1 / (step if step else 1e-30)
    first, second = (-1 - start) * per_step, (1 - start) * per_step
    return min(first, second), max(first, second)
