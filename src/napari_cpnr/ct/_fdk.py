"""Filtered back-projection, after Feldkamp, Davis and Kress."""

import math
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from napari_cpnr.core.checks import checked_choice
from napari_cpnr.core.errors import OUT_OF_MEMORY, InputError, ResultWarning
from napari_cpnr.core.image import Array
from napari_cpnr.core.parallel import Progress, part, thread_map
from napari_cpnr.ct._back_kernel import Frame, back_project
from napari_cpnr.ct._detector import Detector, as_stack
from napari_cpnr.ct._faults import check_finite, value_warnings
from napari_cpnr.ct._geometry import Geometry, checked_geometry
from napari_cpnr.ct._grid import FieldOfView, Grid
from napari_cpnr.ct._lanes import OVERREAD
from napari_cpnr.ct._ramp import WINDOWS, RampFilter
from napari_cpnr.ct._redundancy import Redundancy
from napari_cpnr.ct._upright import Upright

_TILE = (16, 32)
_MIN_BATCH_BYTES = 2**23
_MAX_BATCH_VIEWS = 128
_FILTER_SHARE = 0.3


def fdk(
    line_integrals: Any,
    geometry: Geometry,
    *,
    shape: Sequence[int],
    voxel_mm: float | Sequence[float],
    window: str = "ramp",
    centre_mm: Sequence[float] = (0, 0, 0),
    average: int = 1,
    mask: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Array:
    """Reconstruct a circular scan. To start from counts, use `reconstruct`.

    Whether the scan is a full turn, a short scan or has an offset detector is told from the
    geometry, and its rays are weighted to suit.

    Parameters
    ----------
    line_integrals
        −ln(I/I₀), as (view, row, column), or as (view, column) for a single row.
    geometry
        With one angle for each view.
    shape, voxel_mm
        (z, y, x), or (y, x) for one slice. The voxel may be one number.
    window
        "ramp", "shepp-logan", "cosine" or "hann", from the sharpest to the least noisy.
    centre_mm
        The middle of the volume as (z, y, x). Only the rows that the volume needs are read, so
        one slice at any height makes a quick preview.
    average
        Each slice is the mean of this many, spread evenly through its thickness. Use it for
        slices thicker than the detector's rows, or the rows between them are wasted.
    mask
        Whether to set to 0 what lies outside the circle that every view sees, such as the corners
        of a square that just holds it. Values there are too high, as in any FDK.
    threads
        By default, one for each core. The result does not depend on it.
    progress
        Called with the share done, 0 to 1. Raise from it to stop the work.

    Returns
    -------
    Attenuation per mm, as float32, and 0 above and below the field of view. Caveats come as
    `ResultWarning`.

    References
    ----------
    Chapter 5 of the CPNR dissertation.
    """
    stack = as_stack(line_integrals, checked_geometry(geometry), "line_integrals")
    grid = Grid.checked(shape, voxel_mm, centre_mm, average)
    plan = Plan(Detector(geometry, *stack.shape[1:]), grid, window, mask)
    rows = stack[:, plan.source_rows]
    for message in plan.warnings(rows):
        warnings.warn(message, ResultWarning, stacklevel=2)
    return plan.run(rows, threads, progress).reshape(shape)


class Plan:
    """All that follows from the geometry and the grid. What cannot work is refused here."""

    def __init__(self, detector: Detector, grid: Grid, window: str, mask: bool = True) -> None:
        checked_choice(window, "window", WINDOWS)
        self.detector, self.grid = detector, grid
        self.redundancy = Redundancy(detector)
        self.field = FieldOfView(detector, grid, self.redundancy.reach_mm, mask)
        self._upright = Upright(detector, self.field.rows)
        self._filter = RampFilter(detector, self.field.rows, self.redundancy.reach_mm, window)
        self.source_rows = self._upright.source_rows
        """Of the projections: the only ones that `warnings` and `run` take."""

    def warnings(self, stack: Array) -> list[str]:
        near, far = self.detector.reach_mm
        sides: tuple[int, ...] = (0, -1)
        if self.redundancy.kind == "offset" and near < 0.95 * far:
            sides = (-1,) if self.detector.long_side > 0 else (0,)
        return [*self.redundancy.warnings, *self.field.warnings, *value_warnings(stack, sides)]

    def run(self, stack: Array, threads: int | None, progress: Progress | None) -> Array:
        try:
            return self._run(stack, threads, progress)
        except MemoryError:
            raise InputError(OUT_OF_MEMORY) from None

    def _run(self, stack: Array, threads: int | None, progress: Progress | None) -> Array:
        frame, grid = self._frame(), self.grid
        volume = np.zeros(grid.shape, np.float32)
        # Views are filtered a batch at a time, so that there is never a second copy of them all.
        size = frame.columns * frame.rows
        fitting = max(volume.nbytes * 3 // 4, _MIN_BATCH_BYTES) // (4 * size)
        count = math.ceil(len(stack) / min(max(fitting, 4), _MAX_BATCH_VIEWS))
        batches = np.array_split(np.arange(len(stack)), count)
        buffer = np.zeros(len(batches[0]) * size + OVERREAD, np.float32)
        filtered = buffer[:-OVERREAD].reshape(-1, frame.columns, frame.rows)
        angles = np.radians(np.mod(self.detector.geometry.angles_deg, 360))
        y_mm, x_mm, seen = grid.axis_mm(1), grid.axis_mm(2), self.field.slices * grid.average
        scale = self.detector.geometry.magnification / grid.average

        def filter_view(first: int, view: int) -> None:
            check_finite(stack[view], view)
            weights = self.redundancy.weights(view) * scale
            self._filter(self._upright(stack[view]), weights, filtered[view - first])

        def add_band(angles: Array, top: int) -> None:
            for left in range(0, len(x_mm), _TILE[1]):
                ys, xs = y_mm[top : top + _TILE[0]], x_mm[left : left + _TILE[1]]
                back_project(buffer, angles, frame, ys, xs, seen, volume, top, left)

        for index, batch in enumerate(batches):
            done = part(progress, index / count, (index + 1) / count)
            for job, items, span in (
                (partial(filter_view, batch[0]), batch.tolist(), (0, _FILTER_SHARE)),
                (
                    partial(add_band, angles[batch]),
                    range(0, len(y_mm), _TILE[0]),
                    (_FILTER_SHARE, 1),
                ),
            ):
                thread_map(job, items, threads=threads, progress=part(done, *span))
        return volume

    def _frame(self) -> Frame:
        detector, grid, rows = self.detector, self.grid, self.field.rows
        row_pitch, column_pitch = detector.pitch_mm
        return Frame(
            columns=self._filter.columns,
            rows=rows.stop - rows.start + 2,
            axis_column=-self._filter.first_u_mm / column_pitch,
            columns_per_mm=detector.geometry.magnification / column_pitch,
            plane_row=1 - float(detector.v_mm[rows.start]) / row_pitch,
            rows_per_mm=detector.geometry.magnification / row_pitch,
            per_source_mm=1 / detector.distances_mm[0],
            is_cylindrical=detector.geometry.detector == "cylindrical",
            first_z_mm=float(grid.thin_z_mm[0]),
            z_step_mm=grid.voxel_mm[0] / grid.average,
            average=grid.average,
            shuffle=grid.shape[0] * grid.average > 3,
        )
