"""Place an ROI on everything that the scan holds."""

from dataclasses import replace

import numpy as np

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.parallel import Progress, part
from napari_cpnr.core.roi import Roi
from napari_cpnr.measure._catphan.coarse import Coarse
from napari_cpnr.measure._catphan.find_bars import find_bars
from napari_cpnr.measure._catphan.find_body import Body, find_body
from napari_cpnr.measure._catphan.find_inserts import FoundInserts, find_inserts
from napari_cpnr.measure._catphan.find_uniform import find_uniform
from napari_cpnr.measure._catphan.scan import Scan

_SAME_CENTRE_MM = 3.0


def find_rois(scan: Scan, progress: Progress) -> tuple[list[Roi], list[str]]:
    """The ROIs, and doubts about them. Each module is sought by itself, as any may be missing."""
    coarse = Coarse.of(scan, part(progress, 0, 0.2))
    inserts = find_inserts(scan, coarse, part(progress, 0.2, 0.7))
    body = find_body(coarse)
    rois, warnings, others = [], [], []
    if inserts:
        body = _through_inserts(body, inserts, len(coarse.stack))
        rois, warnings, others = inserts.rois, inserts.warnings, [float(np.mean(inserts.slices))]
    progress(0.8)

    image_centre = scan.place(*(np.array(scan.data.shape[-2:]) - 1) / 2)
    axis = body.centres if body else np.full(len(coarse.stack), image_centre)
    if bars := find_bars(scan, coarse, axis):
        rois, others = rois + bars.rois, [*others, float(bars.index)]
    progress(0.9)
    if body and (uniform := find_uniform(scan, coarse, body, others)):
        rois, warnings = rois + uniform.rois, warnings + uniform.warnings
    if not rois:
        raise InputError(
            "No Catphan phantom was found: the volume has no ring of inserts, no line-pair gauge "
            "and no uniform cylinder of 150 or 200 mm. Check the pixel spacing, and that the "
            "slices are axial."
        )
    if not others:
        warnings.append("Only a plain cylinder was found, and nothing shows that it is a Catphan.")
    return rois, warnings


def _through_inserts(body: Body | None, inserts: FoundInserts, count: int) -> Body:
    """The inserts are surer than a rim, which may be the field of view's. That gives the tilt."""
    pattern = inserts.pattern
    straight = Body(np.full(count, pattern.pose.centre), pattern.matrix, 1000 * pattern.gain)
    if body is None:
        return straight
    shift = pattern.pose.centre - body.centres[inserts.slices].mean()
    return (
        replace(straight, centres=body.centres + shift)
        if abs(shift) < _SAME_CENTRE_MM
        else straight
    )
