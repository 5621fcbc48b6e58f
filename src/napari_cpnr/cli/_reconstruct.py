"""``napari-cpnr reconstruct``."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from napari_cpnr import compare, ct, io
from napari_cpnr.cli._cluster import Scheduler, on_cluster
from napari_cpnr.cli._compare import show_scorecard
from napari_cpnr.cli._console import stage
from napari_cpnr.cli._filtering import METHOD_HELP, Seed, Strength, Threads, option
from napari_cpnr.cli._input import RawDtype, RawOffset, RawShape, Reader, Series
from napari_cpnr.cli._measuring import AsJson, Overwrite
from napari_cpnr.cli._saving import Target, announce, check_outputs, save_images
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Image
from napari_cpnr.core.lazy import as_lazy, is_large
from napari_cpnr.core.typed import typed_shape
from napari_cpnr.ct import _typed as typed
from napari_cpnr.ct._geometry import AXES, DETECTORS
from napari_cpnr.ct._options import FINDS
from napari_cpnr.ct._reconstruct import volume_shape
from napari_cpnr.denoise._filters.registry import find_filter
from napari_cpnr.report._export import check_target
from napari_cpnr.report._reconstruction import summary_of
from napari_cpnr.report._save import export_comparison


def _text(panel: str, text: str, metavar: str, *names: str) -> Any:
    return option(panel, text, *names, metavar=metavar, show_default=False)


@on_cluster
def reconstruct(
    source: Annotated[
        Path,
        typer.Argument(metavar="IN", help="A stack, a folder of views, or Data Exchange HDF5."),
    ],
    target: Target,
    geometry: Annotated[
        str,
        _text("Geometry", "cbct, mdct or a saved file. The flags below change it.", "PRESET|FILE"),
    ] = "",
    detector: Annotated[str, _text("Geometry", f"{', '.join(DETECTORS)}.", "KIND")] = "",
    source_axis_mm: Annotated[str, _text("Geometry", "From the source to the axis.", "SAD")] = "",
    source_detector_mm: Annotated[
        str, _text("Geometry", "From the source to the detector.", "SDD")
    ] = "",
    pixel_mm: Annotated[str, _text("Geometry", "At the detector.", "[ROWx]COLUMN")] = "",
    angles: Annotated[str, _text("Geometry", typed.ANGLES_HINT, "ANGLES")] = "",
    offset_mm: Annotated[str, _text("Geometry", "Of the detector's centre.", "[V;]U")] = "",
    tilt_deg: Annotated[str, _text("Geometry", "The detector's roll.", "DEGREES")] = "",
    axis: Annotated[
        str, _text("Geometry", f"How it lies in the views: {' or '.join(AXES)}.", "WAY")
    ] = "",
    find: Annotated[
        str,
        option(
            "Geometry",
            f"{', '.join(FINDS)}. By default the centre, unless it is given.",
            metavar="WHAT",
        ),
    ] = typed.AUTOMATIC,
    line_integrals: Annotated[
        bool, option("Counts", "IN holds these, not counts.", "--line-integrals")
    ] = False,
    dark: Annotated[Path | None, option("Counts", "Frames with the beam off.")] = None,
    flat: Annotated[
        Path | None, option("Counts", "Frames with the beam on, and no object.")
    ] = None,
    air: Annotated[
        Path | None, option("Counts", "Air scans through the bowtie, at any angles.")
    ] = None,
    air_angles: Annotated[str, _text("Counts", "Theirs, if not the scan's own.", "ANGLES")] = "",
    i0: Annotated[
        str, _text("Counts", "The reading with no object, or edges.", "COUNTS", "--i0")
    ] = "",
    repair: Annotated[bool, option("Counts", "Fill dead pixels.", "--repair/--no-repair")] = True,
    denoise: Annotated[
        str | None, option("Filter", f"For the counts: {METHOD_HELP}", metavar="FILTER")
    ] = None,
    strength: Strength = 1.0,
    parameter: Annotated[
        list[str] | None,
        option("Filter", "Fix a parameter, as preset=cbct.", "--set", metavar="NAME=VALUE"),
    ] = None,
    seed: Seed = 0,
    shape: Annotated[
        str, _text("Volume", "By default it fills the field of view.", "[Zx]YxX")
    ] = "",
    voxel_mm: Annotated[
        str, _text("Volume", "By default a pixel's size at the axis.", "[ZxYx]X")
    ] = "",
    centre_mm: Annotated[str, _text("Volume", "Of the volume.", "Z;Y;X")] = "",
    window: Annotated[str, option("Volume", f"{', '.join(ct.WINDOWS)}.", metavar="NAME")] = "ramp",
    average: Annotated[str, _text("Volume", "Thin slices in each slice.", "COUNT")] = "",
    water_per_mm: Annotated[
        str, _text("Volume", "Water's attenuation, for HU. Else 1/mm.", "MU")
    ] = "",
    uniform_slice: Annotated[
        str, _text("Volume", "Remove the scatter tilt that this slice shows.", "INDEX")
    ] = "",
    only_slice: Annotated[str, _text("Volume", "A preview of one slice.", "INDEX|middle")] = "",
    series: Series = None,
    raw_shape: RawShape = None,
    raw_dtype: RawDtype = None,
    raw_offset: RawOffset = 0,
    study: Annotated[
        Path | None,
        option("Output", "Also compare denoising before and after, in this .html report."),
    ] = None,
    save_geometry: Annotated[
        Path | None, option("Output", "Save the geometry as used, as .json.")
    ] = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
    threads: Threads = None,
    scheduler: Scheduler = None,
) -> None:
    """Reconstruct a CT scan by FDK."""
    if line_integrals and any([dark, flat, air, i0, denoise, study]):
        raise InputError("Corrections, --denoise and --study need counts, not --line-integrals.")
    if (study and only_slice) or (parameter and not (denoise or study)) or (air_angles and not air):
        raise InputError(
            "--study needs the whole volume, --set needs --denoise, and --air-angles needs --air."
        )
    method = denoise or ("cpnr" if study else None)
    denoiser = method and ct.Denoising(
        method, strength, find_filter(method).typed_options(parameter or []), seed
    )
    reader = Reader(raw_shape, raw_dtype, raw_offset, None, True if scheduler else "large")
    with stage("Reading", quiet=False) as progress:
        is_plain = series is None and not (raw_shape or raw_dtype)
        scan = io.read_projections(
            source if is_plain else reader.read(source, progress, series=series),
            lazy=reader.lazy,
            progress=progress,
        )
        frames = {
            name: _frames(path, reader, progress)
            for name, path in (("dark", dark), ("flat", flat), ("air", air))
            if path
        }
    sources = [path for each in (scan, *frames.values()) for path in each.metadata["source_paths"]]
    sources += [text for text in (geometry, angles, air_angles) if text and Path(text).is_file()]
    scan = replace(scan, metadata={**scan.metadata, "source_paths": tuple(sources)})
    check_outputs(
        [(target, Image(np.zeros((2, 2, 2)), (1, 1, 1), {"source_paths": tuple(sources)}))],
        overwrite,
    )
    _check_extras(study, save_geometry, sources, overwrite)

    form = typed.TypedGeometry(
        geometry,
        detector,
        source_axis_mm,
        source_detector_mm,
        pixel_mm,
        angles,
        offset_mm,
        tilt_deg,
        axis,
    )
    placed, doubts = form.resolved(scan)
    volume = typed.TypedOptions(
        shape,
        voxel_mm,
        centre_mm,
        window,
        average,
        find,
        typed.AUTOMATIC,
        water_per_mm,
        uniform_slice,
    )
    options = volume.resolved(scan.metadata, form.is_centre_known(scan))
    if is_large(volume_shape(scan.data, placed, options)):  # it is then saved slab by slab
        scan = replace(scan, data=as_lazy(scan.data))
    given = (typed.with_warnings(scan, doubts), placed, options)
    calibration = ct.Calibration(
        **frames,
        air_angles_deg=typed.typed_angles(air_angles, len(frames["air"].data))
        if air_angles
        else None,
        i0=typed.typed_i0(i0),
        repair_dead_pixels=repair,
    )
    with stage("Reconstructing", quiet=False) as progress:
        if study and denoiser:
            studied = compare.ct_study(
                *given,
                denoiser=denoiser,
                calibration=calibration,
                threads=threads,
                progress=progress,
            )
            result = studied.denoised if denoise else studied.plain
        else:
            result = ct.reconstruct(
                *given,
                calibration=None if line_integrals else calibration,
                denoiser=denoiser or None,
                only_slice="middle"
                if only_slice == "middle"
                else typed.typed_count(only_slice, "--only-slice"),
                threads=threads,
                progress=progress,
            )
    if study:
        original = studied.plain.volume
        with stage("Scoring", quiet=False) as progress:
            card = compare.scorecard(
                studied.comparison,
                spacing_mm=original.spacing_mm,
                inserts=studied.inserts,
                threads=threads,
                progress=progress,
            )
        export_comparison([study], card, original, sources)
    caveats = save_images([(target, result.volume)], overwrite, quiet=False)
    if save_geometry:
        ct.write_geometry(save_geometry, result.geometry)
    if study and not as_json:
        show_scorecard(card, original)
    lines = [*summary_of(result), *(f"Saved {path}" for path in (study, save_geometry) if path)]
    announce(target, result.volume, lines, {}, caveats, as_json, quiet=False)


def _frames(path: Path, reader: Reader, progress: Any) -> Image:
    """A raw dump of frames has the views' size, but its own count."""
    if reader.raw_shape:
        reader = replace(
            reader,
            raw_shape="x".join(map(str, (-1, *typed_shape(reader.raw_shape, "--raw-shape")[-2:]))),
        )
    return replace(reader, lazy=False).read(path, progress)


def _check_extras(
    study: Path | None, geometry: Path | None, sources: list[str], overwrite: bool
) -> None:
    if geometry and geometry.suffix.lower() != ".json":
        raise InputError("--save-geometry needs a name that ends in .json.")
    for path in filter(None, (study, geometry)):
        check_target(path, sources, has_page=True)
        if not path.resolve().parent.is_dir():
            raise InputError(f"The folder of {path} does not exist.")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Choose another name, or add --overwrite.")
