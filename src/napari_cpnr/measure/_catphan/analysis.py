"""The Catphan analysis, from a volume to its result."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import settings_record
from napari_cpnr.core.parallel import Progress, no_progress, part
from napari_cpnr.core.roi import Roi
from napari_cpnr.measure._catphan.bars import measure_bars
from napari_cpnr.measure._catphan.find import find_rois
from napari_cpnr.measure._catphan.inserts import measure_inserts
from napari_cpnr.measure._catphan.layout import COMMON_INSERTS, INSERTS
from napari_cpnr.measure._catphan.linearity import (
    linearity,
    orientation,
    units_per_hu,
    value_faults,
)
from napari_cpnr.measure._catphan.region import BAR_NAMES, UNIFORM_NAMES, checked_rois
from napari_cpnr.measure._catphan.results import Catphan, CatphanInsert
from napari_cpnr.measure._catphan.scan import Scan
from napari_cpnr.measure._catphan.uniformity import measure_noise, measure_uniformity
from napari_cpnr.measure._detectability import Detectability, detectability
from napari_cpnr.measure._nps_result import Nps

_TASK_CONTRASTS_HU = np.array([10.0, 30.0, 100.0])
_MODULES = (
    ("sensitometry module", INSERTS, "there are no inserts' values, linearity, TTF or d′"),
    ("uniform module", (*UNIFORM_NAMES, "noise"), "there is no uniformity, NPS or d′"),
    ("line-pair (resolution) module", BAR_NAMES, "there is no bar modulation"),
)


def catphan(
    volume: Any,
    *,
    spacing_mm: float | Sequence[float | None],
    rois: Mapping[str, Roi] | Iterable[Roi] | None = None,
    progress: Progress | None = None,
) -> Catphan:
    """Find a Catphan 503, 504, 600 or 604, and measure each of its modules that the scan holds.

    Parameters
    ----------
    volume
        Axial slices in either order, or one slice; in HU, or in units that rise in line with HU.
        The phantom may be rolled, mirrored, off centre and slightly tilted.
    spacing_mm
        (slice, row, column), or (row, column) if the slice spacing is unknown. One number stands
        for all three.
    rois
        Measure at these and nowhere else, in place of the search. They are known by their names,
        as in a result's `rois`: an insert's name; "uniform-centre", "-top", "-right", "-bottom"
        and "-left"; "noise"; and "bars-1" to "bars-15", by line pairs per cm. An insert's TTF and
        background are taken about its ROI's centre, in its slices.
    progress
        Called with the share done, 0 to 1. Raise from it to stop the work.

    Raises
    ------
    InputError
        If no module is found, or nothing can be measured at the ROIs given.
    """
    scan, progress = Scan.checked(volume, spacing_mm), progress or no_progress
    if rois is None:
        listed, warnings = find_rois(scan, part(progress, 0, 0.5))
        progress = part(progress, 0.5, 1)
    else:
        listed, warnings = checked_rois(rois, scan), []
    search_warnings = list(warnings)
    named = {roi.name: roi for roi in listed}

    inserts, failures = measure_inserts(scan, named, part(progress, 0, 0.7))
    line = linearity(inserts)
    roll, mirrored, pose_faults = orientation(scan, named)
    warnings += [*failures, *value_faults(inserts, line), *pose_faults, *_insert_faults(inserts)]
    warnings += _strays(scan, named)
    uniformity = nps = bars = None
    if named.keys() & UNIFORM_NAMES:
        uniformity, faults = measure_uniformity(scan, named)
        warnings += faults
    if "noise" in named:
        nps, faults = measure_noise(scan, named["noise"])
        warnings += faults
    progress(0.85)
    if named.keys() & BAR_NAMES:
        bars, faults = measure_bars(scan, named)
        warnings += faults
    if not (inserts or uniformity or nps or bars):
        raise InputError(f"Nothing of a Catphan could be measured. {warnings[0]}")
    source, index, faults = _detectability(inserts, nps, units_per_hu(line))
    progress(1)
    options: dict[str, Any] = {"pixel_mm": list(scan.pitch), "slice_mm": scan.slice_mm}
    options |= {"volume_shape": list(scan.data.shape), "detectability_insert": source}
    options["search_warnings"] = search_warnings
    return Catphan(
        inserts=inserts,
        linearity=line,
        uniformity=uniformity,
        nps=nps,
        bars=bars,
        detectability=index,
        roll_deg=roll,
        mirrored=mirrored,
        rois=named,
        settings=settings_record("catphan", {**options, **_roi_settings(listed, rois is None)}),
        warnings=tuple(dict.fromkeys([*_missing(named, rois is None), *warnings, *faults])),
    )


def _missing(rois: Mapping[str, Roi], was_sought: bool) -> Iterator[str]:
    for module, names, loss in _MODULES:
        if not rois.keys() & names:
            cause = "was not found" if was_sought else "has no ROI"
            yield f"The {module} is missing: it {cause}, so {loss}."
    for names in (COMMON_INSERTS, (*UNIFORM_NAMES, "noise")):
        if 0 < len(absent := [name for name in names if name not in rois]) < len(names):
            yield f"There is no ROI for {', '.join(absent)}."


def _strays(scan: Scan, rois: Mapping[str, Roi]) -> Iterator[str]:
    """A faint insert's ROI, moved out of its module, would show no other sign of that."""
    for module in (INSERTS, UNIFORM_NAMES):
        slices = {name: set(scan.slices_of(rois[name])) for name in module if name in rois}
        for name, own in slices.items():
            if 2 * sum(not own & other for other in slices.values()) > len(slices):
                yield f"The ROI {name} shares no slice with most others of its module."


def _insert_faults(inserts: Mapping[str, CatphanInsert]) -> Iterator[str]:
    """Each fault once, with the inserts that have it."""
    faults: dict[str, list[str]] = {}
    for name, insert in inserts.items():
        for fault in insert.warnings:
            faults.setdefault(fault, []).append(name)
    yield from (f"{', '.join(names)}: {fault}" for fault, names in faults.items())
    if inserts and not any(insert.ttf for insert in inserts.values()):
        name = max(inserts, key=lambda name: inserts[name].cnr)
        yield f"No insert gives a TTF, so there is no d′. {name}: {inserts[name].no_ttf_reason}"


def _detectability(
    inserts: Mapping[str, CatphanInsert], nps: Nps | None, unit: float
) -> tuple[str | None, Detectability | None, list[str]]:
    """The tasks are faint, so take the faintest insert with a sound TTF."""
    ttfs = {name: insert.ttf for name, insert in inserts.items() if insert.ttf}
    if not (ttfs and nps):
        return None, None, []
    name = min(ttfs, key=lambda name: (bool(inserts[name].warnings), abs(ttfs[name].contrast)))
    try:
        found = detectability(ttfs[name], nps, contrast=unit * _TASK_CONTRASTS_HU)
    except InputError as error:
        return None, None, [f"d′ was not measured. {error}"]
    told = (*nps.warnings, *ttfs[name].warnings)
    return name, found, [f"d′: {w}" for w in found.warnings if not w.endswith(told)]


def _roi_settings(rois: list[Roi], were_found: bool) -> dict[str, Any]:
    records = [
        {
            "name": roi.name,
            "shape": roi.shape,
            "corners_px": [list(corner) for corner in roi.corners_px],
            "slices": [list(pair) for pair in roi.slices],
        }
        for roi in rois
    ]
    return {"rois_found": were_found, "rois": records}
