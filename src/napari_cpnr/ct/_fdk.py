"""Filtered back-projection, after Feldkamp, Davis and Kress."""

import warnings
from collections.abc import Sequence
from typing import Any

from napari_cpnr.core.checks import check_size
from napari_cpnr.core.errors import ResultWarning
from napari_cpnr.core.image import Array
from napari_cpnr.core.parallel import Progress
from napari_cpnr.ct._detector import Detector
from napari_cpnr.ct._geometry import Geometry, checked_geometry
from napari_cpnr.ct._grid import Grid
from napari_cpnr.ct._plan import Plan
from napari_cpnr.ct._slabs import in_slabs
from napari_cpnr.ct._views import LazyViews, as_stack, sample_of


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
        −ln(I/I₀), as (view, row, column), or as (view, column) for a single row. A dask array
        of views gives a lazy volume, made slab by slab from a few views at a time.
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
    if not isinstance(stack, LazyViews):
        check_size(grid.shape, "The volume")
    plan = Plan(Detector(geometry, *stack.shape[1:]), grid, window, mask)
    for message in plan.warnings(sample_of(stack, plan.source_rows)):
        warnings.warn(message, ResultWarning, stacklevel=2)
    if isinstance(stack, LazyViews):
        volume = in_slabs(plan, stack, threads)
        return volume if len(shape) == 3 else volume[0]
    return plan.run(stack[:, plan.source_rows], threads, progress).reshape(shape)
