"""A reconstruction that is ready to run: views are weighted, filtered and back-projected."""

import math
from copy import copy
from functools import partial

import numpy as np

from napari_cpnr.core.checks import checked_choice
from napari_cpnr.core.errors import OUT_OF_MEMORY, InputError
from napari_cpnr.core.image import Array
from napari_cpnr.core.parallel import Progress, part, thread_map
from napari_cpnr.ct._back_kernel import Frame, back_project
from napari_cpnr.ct._detector import Detector
from napari_cpnr.ct._faults import check_finite, value_warnings
from napari_cpnr.ct._grid import FieldOfView, Grid
from napari_cpnr.ct._lanes import OVERREAD
from napari_cpnr.ct._ramp import WINDOWS, RampFilter
from napari_cpnr.ct._redundancy import Redundancy
from napari_cpnr.ct._upright import Upright, source_rows
from napari_cpnr.ct._views import Stack

_TILE = (16, 32)
_MIN_BATCH_BYTES = 2**23
_MAX_BATCH_VIEWS = 128
_FILTER_SHARE = 0.3


class Plan:
    """All that follows from the geometry and the grid. What cannot work is refused here.

    `source_rows` are the only rows of the projections that `warnings` and `run` take.
    """

    def __init__(self, detector: Detector, grid: Grid, window: str, mask: bool = True) -> None:
        self._window = checked_choice(window, "window", WINDOWS)
        self.detector, self.grid = detector, grid
        self.redundancy = Redundancy(detector)
        self.field = FieldOfView(detector, grid, self.redundancy.reach_mm, mask)
        self.source_rows = source_rows(detector, self.field.rows)

    def slab(self, start: int, stop: int) -> "Plan":
        plan = copy(self)
        plan.grid = self.grid.slab(start, stop)
        plan.field = self.field.of_slab(self.detector, plan.grid, start)
        plan.source_rows = source_rows(self.detector, plan.field.rows)
        return plan

    def warnings(self, stack: Array, *, from_counts: bool = False) -> list[str]:
        near, far = self.detector.reach_mm
        sides: tuple[int, ...] = (0, -1)
        if self.redundancy.kind == "offset" and near < 0.95 * far:
            sides = (-1,) if self.detector.long_side > 0 else (0,)
        of_values = value_warnings(stack, sides, from_counts)
        return [*self.redundancy.warnings, *self.field.warnings, *of_values]

    def run(self, stack: Stack, threads: int | None, progress: Progress | None) -> Array:
        try:
            return self._run(stack, threads, progress)
        except MemoryError:
            raise InputError(OUT_OF_MEMORY) from None

    def _run(self, stack: Stack, threads: int | None, progress: Progress | None) -> Array:
        rows, grid = self.field.rows, self.grid
        upright = Upright(self.detector, rows)
        ramp = RampFilter(self.detector, rows, self.redundancy.reach_mm, self._window)
        frame = self._frame(ramp)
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

        def filter_view(images: Array, first: int, view: int) -> None:
            check_finite(images[view - first], view)
            weights = self.redundancy.weights(view) * scale
            ramp(upright(images[view - first]), weights, filtered[view - first])

        def add_band(angles: Array, top: int) -> None:
            for left in range(0, len(x_mm), _TILE[1]):
                ys, xs = y_mm[top : top + _TILE[0]], x_mm[left : left + _TILE[1]]
                back_project(buffer, angles, frame, ys, xs, seen, volume, top, left)

        for index, batch in enumerate(batches):
            done = part(progress, index / count, (index + 1) / count)
            images = stack[batch[0] : batch[-1] + 1]
            for job, items, span in (
                (partial(filter_view, images, batch[0]), batch.tolist(), (0, _FILTER_SHARE)),
                (
                    partial(add_band, angles[batch]),
                    range(0, len(y_mm), _TILE[0]),
                    (_FILTER_SHARE, 1),
                ),
            ):
                thread_map(job, items, threads=threads, progress=part(done, *span))
        return volume

    def _frame(self, ramp: RampFilter) -> Frame:
        detector, grid, rows = self.detector, self.grid, self.field.rows
        row_pitch, column_pitch = detector.pitch_mm
        return Frame(
            columns=ramp.columns,
            rows=rows.stop - rows.start + 2,
            axis_column=-ramp.first_u_mm / column_pitch,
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
