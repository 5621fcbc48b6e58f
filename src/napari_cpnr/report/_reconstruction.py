"""A reconstruction in words."""

import numpy as np

from napari_cpnr.core.checks import shape_text
from napari_cpnr.ct import Reconstruction
from napari_cpnr.report._summary import rounded

_SCANS = {
    "full": "a full scan",
    "offset": "a full scan, with the detector off centre",
    "short": "a short scan",
    "half": "a half scan",
}


def summary_of(result: Reconstruction) -> list[str]:
    geometry, settings, volume = result.geometry, result.settings, result.volume
    angles, voxel = (
        geometry.angles_deg,
        " × ".join(rounded(step or 0) for step in volume.spacing_mm or ()),
    )
    lines = [
        f"{shape_text(volume.data.shape)} voxels of {voxel} mm, in "
        f"{volume.metadata['value_unit'].replace('1/mm', 'mm⁻¹')}.",
        f"{len(angles)} views from {angles[0]:.5g}° to {angles[-1]:.5g}°, in steps of about "
        f"{np.median(np.abs(np.diff(angles))):.4g}°: {_SCANS[settings['scan']]}.",
    ]
    if settings["find"] != "nothing":
        tilt = f", and a tilt of {geometry.tilt_deg:.2f}°" * (settings["find"] != "centre")
        lines.append(f"Found an offset of {geometry.offset_mm[1]:.4g} mm{tilt}.")
    if (removed := (settings.get("denoiser") or {}).get("variance_removed")) is not None:
        lines.append(f"Variance removed from the counts: about {removed:.0%} in flat areas.")
    return lines
