"""From a scan as the detector gave it to a volume."""

from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from napari_cpnr.core.checks import check_size, checked_integer, checked_lazy
from napari_cpnr.core.errors import OUT_OF_MEMORY, InputError
from napari_cpnr.core.image import Array, Image, settings_record
from napari_cpnr.core.lazy import is_lazy, read_slice
from napari_cpnr.core.parallel import Progress, part
from napari_cpnr.ct._axis import find_axis
from napari_cpnr.ct._counts import Counts
from napari_cpnr.ct._default_grid import grid_for
from napari_cpnr.ct._denoising import Denoiser, Denoising
from napari_cpnr.ct._detector import Detector
from napari_cpnr.ct._geometry import Geometry, checked_geometry
from napari_cpnr.ct._geometry_file import geometry_record
from napari_cpnr.ct._options import Calibration, Options, Reconstruction
from napari_cpnr.ct._plan import Plan
from napari_cpnr.ct._redundancy import Redundancy
from napari_cpnr.ct._scatter import scatter_tilt
from napari_cpnr.ct._slabs import Finish, in_slabs
from napari_cpnr.ct._views import LazyViews, Stack, as_stack, sample_of
from napari_cpnr.io._caveats import AT_DETECTOR
from napari_cpnr.io._series import UNKNOWN_SPACING
from napari_cpnr.io._window import display_window

_COUNTS, _DEFAULTS = Calibration(), Options()
_WATER_WINDOW = (-300.0, 500.0)


def reconstruct(
    projections: Any,
    geometry: Geometry,
    options: Options = _DEFAULTS,
    *,
    calibration: Calibration | None = _COUNTS,
    denoiser: Denoiser | Denoising | None = None,
    only_slice: int | str | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Reconstruction:
    """Correct a scan, denoise it, and reconstruct it by `fdk`.

    The order is dark and flat, dead pixels, the denoiser, the bowtie, the logarithm, FDK, and
    the scatter tilt.

    Parameters
    ----------
    projections
        An Image or an array, as (view, row, column), or as (view, column) for a single row.
        A dask array of views gives a lazy volume, as for `fdk`.
    geometry, options
        The scan, and the volume to make of it.
    calibration
        For counts. None says that the projections are line integrals already.
    denoiser
        A `Denoising`, or a function from float32 counts to as many counts. It gets the views as
        they are stored, cut to the rows that the volume needs and 24 more on each side. A single
        row comes as a 2-D sinogram, and lazy views come whole, a few at a time.
    only_slice
        An index, or "middle": a preview of that slice of the volume. It is exact, unless the
        denoiser depends on how many rows it gets.
    threads, progress
        As for `fdk`. Progress stands still while a plain function denoises.
    """
    if not isinstance(options, Options) or not isinstance(calibration, Calibration | None):
        raise InputError("options must be a ct.Options, and calibration a ct.Calibration or None.")
    if denoiser is not None and (
        calibration is None or not (callable(denoiser) or isinstance(denoiser, Denoising))
    ):
        raise InputError(
            "The denoiser must be a function or a ct.Denoising, and works on counts, not line "
            "integrals."
        )
    source = projections if isinstance(projections, Image) else None
    data = source.data if source else projections
    stack = as_stack(data, checked_geometry(geometry), "The projections")
    try:
        scan = _Scan(
            source or Image(checked_lazy(data)), stack, geometry, calibration, denoiser, threads
        )
        return scan.reconstructed(options, only_slice, progress)
    except MemoryError:
        raise InputError(OUT_OF_MEMORY) from None


def volume_shape(projections: Any, geometry: Geometry, options: Options) -> tuple[int, ...]:
    """Before the axis is found, which may change it a little."""
    stack = as_stack(projections, geometry, "The projections")
    return grid_for(options, Detector(geometry, *stack.shape[1:])).shape


def _finish(tilt: Array | None, water_per_mm: float | None, volume: Array, plan: Plan) -> None:
    for z, image in enumerate(volume):
        if tilt is not None:
            image -= tilt * plan.field.seen(z)
        if water_per_mm:
            image *= 1000 / water_per_mm
            image -= 1000


def _window_of(volume: Array) -> tuple[float, float]:
    """Each slice of a lazy one costs a visit to every view."""
    return display_window(read_slice(volume, (len(volume) // 2,)) if is_lazy(volume) else volume, 0)


class _Scan:
    def __init__(
        self,
        source: Image,
        stack: Stack,
        geometry: Geometry,
        calibration: Calibration | None,
        denoiser: Denoiser | Denoising | None,
        threads: int | None,
    ) -> None:
        self._source, self._stack, self._denoiser, self._threads = source, stack, denoiser, threads
        self._detector = Detector(geometry, *stack.shape[1:])
        Redundancy(self._detector)  # refuses the angles before any work is done
        self._counts = (
            None if calibration is None else Counts(stack, geometry, calibration, source.metadata)
        )
        self._found = dict(self._counts.settings) if self._counts else {}
        answered = (*UNKNOWN_SPACING, AT_DETECTOR)
        self._notes = [note for note in source.warnings if note not in answered]
        own = (source.spacing_mm or (None, None))[-2:]
        if (
            np.ndim(source.data) == 3
            and None not in own
            and not np.allclose(np.array(own, float), geometry.pixel_mm, 0.01, 0)
        ):
            self._notes.append(
                f"The projections' own pixel size is {own[0]:g} × {own[1]:g} mm, but the "
                "geometry's was used. If that is wrong, so are all sizes and values."
            )
        if self._counts:
            self._notes += self._counts.warnings
            if reason := source.metadata.get("nonlinear"):
                self._notes.append(f"The values may not be counts, as they are nonlinear: {reason}")

    def reconstructed(
        self, options: Options, only_slice: int | str | None, progress: Progress | None
    ) -> Reconstruction:
        shape = grid_for(options, self._detector).shape  # and so with the volume's size
        if only_slice is None and not isinstance(self._stack, LazyViews):
            check_size(shape, "The volume")
        geometry, notes = find_axis(self._plain_rows, self._detector, options.find)
        self._notes += notes
        detector = replace(self._detector, geometry=geometry)
        grid = grid_for(options, detector)
        last = grid.shape[0] - 1
        if isinstance(only_slice, str) and only_slice == "middle":
            only_slice = (last + 1) // 2
        index = None if only_slice is None else checked_integer(only_slice, "only_slice", 0, last)
        plan = Plan(detector, grid if index is None else grid.one_slice(index), options.window)

        plane = None
        if options.uniform_slice is not None:
            uniform = grid.one_slice(
                checked_integer(options.uniform_slice, "uniform_slice", 0, last)
            )
            image = self._volume(Plan(detector, uniform, options.window), None, None)[0][0]
            plane, slopes = scatter_tilt(image, grid.axis_mm(1), grid.axis_mm(2))
            self._found["scatter_slope_per_mm2"] = slopes
        finish = partial(_finish, plane, options.water_per_mm)
        if isinstance(self._stack, LazyViews) and plan.grid.shape[0] > 1:
            volume, notes = self._lazy_volume(self._stack, plan, finish)
        else:
            volume, notes = self._volume(plan, self._denoiser, part(progress, 0.05, 1))
            finish(volume, plan)
        self._notes += notes

        used = replace(options, **asdict(grid), find="nothing")
        record = {**asdict(used), "find": options.find, "only_slice": index}
        record |= {"scan": plan.redundancy.kind, "geometry": geometry_record(geometry)}
        return self._result(volume, geometry, used, record)

    def _plain_rows(self, rows: slice) -> Array:
        if self._counts is None:
            return self._stack[:, rows]
        return self._counts.line_integrals(rows, threads=1)[0]

    def _volume(
        self, plan: Plan, denoiser: Denoiser | Denoising | None, progress: Progress | None
    ) -> tuple[Array, list[str]]:
        notes, share = list[str](), 0.7 if denoiser else 0.3
        if self._counts:
            rows, found, notes = self._counts.line_integrals(
                plan.source_rows, denoiser, self._threads, part(progress, 0, share)
            )
            self._found |= found
        else:
            rows = self._stack[:, plan.source_rows]
        notes += plan.warnings(rows, from_counts=self._counts is not None)
        return plan.run(rows, self._threads, part(progress, share, 1)), notes

    def _lazy_volume(self, views: LazyViews, plan: Plan, finish: Finish) -> tuple[Any, list[str]]:
        rows, notes = plan.source_rows, list[str]()
        if self._counts:
            views, found, notes = self._counts.lazily(rows, self._denoiser, self._threads)
            self._found |= found
        notes += plan.warnings(sample_of(views, rows), from_counts=self._counts is not None)
        return in_slabs(plan, views, self._threads, finish), notes

    def _result(
        self, volume: Array, geometry: Geometry, options: Options, record: dict[str, Any]
    ) -> Reconstruction:
        known = self._source.metadata
        record = {
            key: list(value) if isinstance(value, tuple) else value for key, value in record.items()
        }
        record |= {"input": "counts" if self._counts else "line-integrals", **self._found}
        record["denoised"] = self._denoiser is not None
        settings = settings_record("fdk", record, known.get("settings"))
        data = volume[0] if len(volume) == 1 else volume
        air = -1000.0 if options.water_per_mm else 0.0
        metadata = {
            "name": f"{known.get('name', 'Scan')} FDK",
            "value_unit": "HU" if options.water_per_mm else "1/mm",
            "padding_value": air,
            "window": _WATER_WINDOW if options.water_per_mm else _window_of(data),
            "source_paths": known.get("source_paths", ()),
            "settings": settings,
        }
        notes = tuple(dict.fromkeys(self._notes))
        spacing = tuple(np.ravel(options.voxel_mm or 1)[-data.ndim :])
        return Reconstruction(
            Image(data, spacing, metadata, notes), geometry, options, settings, notes
        )
