"""Find the sensitometry module: the slices that lie well inside it, and each insert's centre."""

from dataclasses import dataclass, replace

import numpy as np

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.parallel import Progress
from napari_cpnr.core.roi import Roi
from napari_cpnr.measure._catphan.coarse import Coarse, middle, run_about, spread
from napari_cpnr.measure._catphan.layout import INSERT_RADIUS_MM, Pose, circle
from napari_cpnr.measure._catphan.pattern import Pattern, find_pattern
from napari_cpnr.measure._catphan.scan import Scan
from napari_cpnr.measure._round import find_round

_MODULE_MM = 25.0
_ROI_RADIUS_MM = (2.5, 4.5)
_CLEAR_BLURS = 2.5  # between an ROI and its insert's rim, in σ of the blur
_MOST_DRIFT_MM = 0.5


@dataclass(frozen=True)
class FoundInserts:
    pattern: Pattern
    slices: range
    rois: list[Roi]
    warnings: list[str]


def find_inserts(scan: Scan, coarse: Coarse, progress: Progress) -> FoundInserts | None:
    found = _search(coarse, scan.slices_in(4), progress)
    # Thicker slabs lift the inserts out of heavy noise.
    if found is None and len(coarse.stack) > 1:
        found = _search(coarse, 4 * scan.slices_in(4), lambda _: progress(1))
    if found is None:
        return None
    pattern, slab = found
    slices = _plateau(scan, coarse, pattern, slab)
    is_lone = len(slices) == 1 < len(coarse.stack)
    slices = middle(slices, scan.slices_in(_MODULE_MM))
    pattern = find_pattern(coarse, coarse.mean(slices)) or pattern
    slices = _without_drift(scan, pattern, slices)
    pattern, radius = _refined(scan, coarse, pattern, slices)
    rois = [
        scan.disk(name, place, radius, slices)
        for name, place in zip(pattern.steps, pattern.places(), strict=True)
    ]
    warnings = []
    if pattern.is_ambiguous:
        warnings.append(
            "The inserts' names are ambiguous: another roll or mirroring fits their values nearly "
            "as well. Check each ROI against the phantom."
        )
    if is_lone:
        warnings.append(
            f"The inserts are at their strongest in slice {slices.start} alone. If it reaches past "
            "their ends, their contrast reads low. Scan all of the module, in thinner slices."
        )
    return FoundInserts(pattern, slices, rois, warnings)


def _search(coarse: Coarse, depth: int, progress: Progress) -> tuple[Pattern, range] | None:
    everything, found = range(len(coarse.stack)), []
    for start in everything[::depth]:
        slab = everything[start : start + depth]
        if pattern := find_pattern(coarse, coarse.mean(slab)):
            found.append((pattern, slab))
        progress(slab.stop / len(everything))
    return max(found, key=lambda pair: pair[0].gain * pair[0].correlation ** 4, default=None)


def _plateau(scan: Scan, coarse: Coarse, pattern: Pattern, slab: range) -> range:
    """The slices in which every insert has its full contrast. They differ in length."""
    values = np.array([coarse.disk_means(image, pattern.places()) for image in coarse.stack])
    usual = values[slab].mean(axis=0) - pattern.matrix
    is_strong = np.abs(usual) > 0.12 * np.nanmax(np.abs(usual))
    heights = (values[:, is_strong] - pattern.matrix) * np.sign(usual[is_strong])
    best = slab[np.argmax(heights[slab].sum(axis=1))]
    between = coarse.disk_means(coarse.stack[best], pattern.pose.place(46 * circle(32)))
    error = spread(between - np.roll(between, 2)) / np.sqrt(2)
    is_near = np.abs(heights - heights[best]) < 0.25 * np.abs(heights[best]) + 6 * error
    slices = run_about(is_near.all(axis=1), best)
    while len(slices) > 1:
        rests = slices[1:], slices[:-1]
        lacks = [
            np.max(0.99 * np.median(heights[rest], axis=0) - heights[end])
            for end, rest in zip((slices[0], slices[-1]), rests, strict=True)
        ]
        if max(lacks) <= 3.5 * error:
            break
        slices = rests[np.argmax(lacks)]
    return scan.trimmed(slices)  # for what the noise hides


def _without_drift(scan: Scan, pattern: Pattern, slices: range) -> range:
    """An ROI runs straight through its slices, so a tilted rod must not wander from it."""
    if (half := len(slices) // 2) == 0:
        return slices
    air = pattern.places()[0]
    first, last = (_fitted_disk(scan, air, end) for end in (slices[:half], slices[-half:]))
    drift = abs(first[0] - last[0]) if first and last else 0
    if drift <= _MOST_DRIFT_MM:
        return slices
    return middle(slices, max(int(len(slices) * _MOST_DRIFT_MM / drift), 1))


def _refined(scan: Scan, coarse: Coarse, pattern: Pattern, slices: range) -> tuple[Pattern, float]:
    """The pose from the rims of the clearest inserts, and an ROI's radius."""
    places = pattern.places()
    contrast = np.abs(coarse.disk_means(coarse.mean(slices), places) - pattern.matrix)
    fits = {
        index: fit
        for index in np.argsort(-contrast)[:5]
        if contrast[index] > 0.12 * np.nanmax(contrast)
        and (fit := _fitted_disk(scan, places[index], slices))
    }
    if len(fits) < 3:
        return pattern, float(np.mean(_ROI_RADIUS_MM))
    centres, rooms = map(np.array, zip(*fits.values(), strict=True))
    change = Pose.fit(places[list(fits)], centres, False)
    pose = replace(
        pattern.pose, centre=change.place(pattern.pose.centre), turn=change.turn * pattern.pose.turn
    )
    return replace(pattern, pose=pose), float(np.clip(np.median(rooms), *_ROI_RADIUS_MM))


def _fitted_disk(scan: Scan, near: complex, slices: range) -> tuple[complex, float] | None:
    """An insert's centre, and the radius that is clear of its rim's blur."""
    pixels, places = scan.patch(near, 11, slices)
    unit = min(scan.pitch)
    try:
        disk = find_round(pixels.mean(axis=0), np.array(scan.pitch) / unit, is_spot=False)
    except InputError:
        return None
    centre = complex(places[0, 0] + unit * complex(*disk.centre[::-1]))
    if abs(centre - near) > 3 or abs(disk.radius * unit - INSERT_RADIUS_MM) > 2:
        return None
    return centre, (disk.radius - _CLEAR_BLURS * disk.width) * unit
