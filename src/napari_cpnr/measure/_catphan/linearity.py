"""What the inserts show together: the scale of CT numbers, and how the phantom lies."""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np

from napari_cpnr.core.roi import Roi
from napari_cpnr.measure._catphan.layout import (
    COMMON_INSERTS,
    INSERT_RING_MM,
    INSERTS,
    Pose,
    insert_places,
)
from napari_cpnr.measure._catphan.results import CatphanInsert, CatphanLinearity
from napari_cpnr.measure._catphan.scan import Scan

_FAR_HU = 100.0  # beyond what the beam's spectrum explains
_VAGUE_HU = 20.0
_SCALE_TOLERANCE = 0.025  # one real phantom's ring is 1.4% smaller than nominal
_PLACE_TOLERANCE_MM = 3.0


def linearity(inserts: Mapping[str, CatphanInsert]) -> CatphanLinearity | None:
    """The bones are left out, as their values depend most on the spectrum."""
    common = [inserts[name] for name in COMMON_INSERTS if name in inserts]
    if len(common) < 3:
        return None
    nominal, values = np.array([(insert.nominal_hu, insert.hu) for insert in common]).T
    slope, intercept = np.polyfit(nominal, values, 1)
    residuals = values - slope * nominal - intercept
    return CatphanLinearity(
        slope=float(slope),
        intercept_hu=float(intercept),
        r_squared=float(1 - residuals.var() / values.var()) if values.var() else 0.0,
        largest_residual_hu=float(np.abs(residuals).max()),
    )


def units_per_hu(line: CatphanLinearity | None) -> float:
    """1, unless the data are clearly in other units."""
    is_other = line and line.r_squared > 0.7 and line.slope > 0 and not 0.4 < line.slope < 2
    return line.slope if line and is_other else 1.0


def value_faults(
    inserts: Mapping[str, CatphanInsert], line: CatphanLinearity | None
) -> Iterator[str]:
    common = {name: inserts[name] for name in COMMON_INSERTS if name in inserts}
    far = [
        f"{name} {insert.hu:.4g} for {insert.nominal_hu:g}"
        for name, insert in common.items()
        if abs(insert.hu - insert.nominal_hu) > _FAR_HU
    ]
    if line and (units_per_hu(line) != 1 or abs(line.intercept_hu) > 4 * _FAR_HU):
        yield (
            f"The values do not look like HU: they are about {line.slope:.3g} × nominal "
            f"{line.intercept_hu:+.3g}. All results are in the data's own units."
        )
    elif far:
        yield (
            f"The CT numbers are far from nominal HU: {', '.join(far)}. Check the calibration, and "
            "that the slices lie well inside the inserts."
        )
    elif line and abs(line.intercept_hu) > _FAR_HU / 2:
        yield f"The CT numbers are offset from nominal by about {line.intercept_hu:+.0f} HU."
    limit = _VAGUE_HU * units_per_hu(line)
    if vague := [name for name, one in inserts.items() if one.hu_interval[1] - one.hu > limit]:
        yield f"Noise, streaks or shading leave {', '.join(vague)} uncertain by over {limit:.3g}."
    for (first, lower), (second, higher) in pairwise(common.items()):
        if lower.hu >= higher.hu:
            yield (
                f"{first} reads no lower than {second}, so their names are in doubt. Check their "
                "ROIs, and the image for shading."
            )


def orientation(scan: Scan, rois: Mapping[str, Roi]) -> tuple[float | None, bool | None, list[str]]:
    """The roll, whether it is mirrored, and faults. Air is left out, as it has two places."""
    names = [name for name in INSERTS if name in rois and not name.startswith("air")]
    if len(names) < 3:
        return None, None, []
    layout, centres = insert_places(names), np.array([scan.centre_of(rois[name]) for name in names])
    pose = Pose.fit(layout, centres)
    miss = np.abs(pose.place(layout) - centres).max()
    if miss > _PLACE_TOLERANCE_MM:
        return None, None, ["The inserts' ROIs do not lie as in a Catphan. Check their places."]
    faults = []
    if abs(abs(pose.turn) - 1) > _SCALE_TOLERANCE and miss < 0.5:
        faults.append(
            f"The inserts lie on a radius of {abs(pose.turn) * INSERT_RING_MM:.1f} mm, not "
            f"{INSERT_RING_MM}. Check the pixel spacing, on which every frequency depends."
        )
    # A flip about the x axis is a flip from left to right and half a turn.
    roll = np.angle(-pose.turn if pose.is_flipped else pose.turn, deg=True)
    return float(roll), pose.is_flipped, faults
