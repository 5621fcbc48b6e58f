"""Measure the uniform module at its ROIs."""

from collections.abc import Mapping

import numpy as np

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.roi import Roi
from napari_cpnr.measure._catphan.region import UNIFORM_NAMES, Region
from napari_cpnr.measure._catphan.results import CatphanUniformity
from napari_cpnr.measure._catphan.scan import Scan
from napari_cpnr.measure._nps import SMALLEST_TILE, nps
from napari_cpnr.measure._nps_result import Nps

_TILE_MM = 31.0  # three fit across the module, and each is wide enough for the d′ of a 10 mm task


def tile_px(scan: Scan) -> int:
    return max(2 * round(_TILE_MM / max(scan.pitch) / 2), SMALLEST_TILE)


def measure_noise(scan: Scan, roi: Roi) -> tuple[Nps | None, list[str]]:
    try:
        pixels, _, caveats = roi.placed(scan.data)
        tile = tile_px(scan) if min(pixels.shape[-2:]) >= 1.5 * tile_px(scan) else None
        found = nps(pixels, spacing_mm=scan.pitch, tile=tile)
    except InputError as error:
        return None, [f"The NPS was not measured. {error}"]
    return found, [f"NPS: {warning}" for warning in (*caveats, *found.warnings)]


def measure_uniformity(
    scan: Scan, rois: Mapping[str, Roi]
) -> tuple[CatphanUniformity | None, list[str]]:
    regions, warnings = {}, []
    for name in filter(rois.__contains__, UNIFORM_NAMES):
        try:
            regions[name] = Region.of(scan, rois[name])
        except InputError as error:
            warnings.append(f"{name} was not measured. {error}")
    if UNIFORM_NAMES[0] not in regions or len(regions) < 2:
        return None, [*warnings, "Uniformity needs the ROI uniform-centre, and one at the side."]
    means = {name.removeprefix("uniform-"): region.mean for name, region in regions.items()}
    centre = means.pop("centre")
    difference = max((mean - centre for mean in means.values()), key=abs)
    variances = [region.variance for region in regions.values()]
    noise = float(np.sqrt(np.median(variances)))
    for name, region in regions.items():
        faults = [*region.warnings]
        if noise > 0.05 * abs(difference):  # or it is only the slope of noise-free shading
            faults += region.clipping_faults(noise)
        if region.variance**0.5 > 2.5 * noise + 0.1 * abs(difference) + 1e-6 * abs(centre):
            faults.append("It holds an edge or an object. Check its place.")
        if np.ptp(np.nanmean(region.values, axis=1)) > 3 * noise + abs(difference) + 0.01 * abs(
            centre
        ):
            faults.append("Its value changes from slice to slice. Keep it within the module.")
        warnings += [f"{name}: {fault}" for fault in faults]
    found = CatphanUniformity(
        centre_hu=centre,
        periphery_hu=means,
        difference_hu=difference,
        noise_hu=float(np.sqrt(np.mean(variances))),
    )
    return found, warnings
