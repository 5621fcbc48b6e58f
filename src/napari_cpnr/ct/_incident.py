"""I₀, from the air beside the object."""

import numpy as np

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array

_BANDS = 8
_AIR_SPREAD = 0.1


def incident_from_edges(views: Array) -> float:
    """The brightest plateau along the two edges. One may be shaded, in some or all views."""
    width = max(views.shape[-1] // 50, 2)
    patches = np.array(
        [
            np.median(values)
            for strip in (views[..., :width], views[..., -width:])
            for band in np.array_split(strip, min(_BANDS, strip.shape[1]), axis=1)
            for patch in band
            if (values := patch[np.isfinite(patch)]).size
        ]
    )
    if patches.size:
        bright = np.percentile(patches, 90, method="nearest")
        i0 = float(np.median(patches[np.abs(patches - bright) <= _AIR_SPREAD * abs(bright)]))
        # Air is the brightest thing in a view, but for noise and an uneven beam.
        if i0 > 0 and np.percentile(views[np.isfinite(views)], 95) < 1.5 * i0:
            return i0
    raise InputError(
        "I₀ cannot be found, as the detector's edges are darker than its middle. If these are line "
        "integrals, say so. If they are counts, give a flat, air scans or I₀."
    )
