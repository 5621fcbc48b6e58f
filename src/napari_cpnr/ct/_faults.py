"""What the values of the projections show to be wrong with a scan."""

import numpy as np

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.ct._views import sampled

_LARGEST_REAL = 30  # e⁻³⁰ of a beam is no photon at all
_LARGEST_SAFE = 1e20
_EDGE_SHARE = 0.03
_BANDS = 8


def check_finite(image: Array, view: int) -> None:
    if not -_LARGEST_SAFE < float(image.min()) <= float(image.max()) < _LARGEST_SAFE:
        raise InputError(
            f"View {view} holds NaN, infinite or absurdly large values, which would spread over "
            "whole slices. Repair them first, or give ct.reconstruct the raw counts."
        )


def value_warnings(stack: Array, sides: tuple[int, ...], from_counts: bool) -> list[str]:
    """`sides` are the edges that should see only air: 0, −1 or both.

    If the line integrals are `from_counts`, we took the logarithm, and the suspect is I₀.
    """
    from scipy import ndimage

    profiles = _banded(stack[sampled(len(stack)), :: max(stack.shape[1] // (4 * _BANDS), 1)])
    edges = np.stack([_banded(stack[..., :2] if side == 0 else stack[..., -2:]) for side in sides])
    if not (np.isfinite(profiles).all() and np.isfinite(edges).all()):
        return []  # `check_finite` will name the view
    edges = edges.mean(axis=-1)
    peak, air = float(np.abs(profiles).max()), float(np.median(edges))
    if not from_counts and air > _LARGEST_REAL / 3 and peak > _LARGEST_REAL:
        raise InputError(
            f"These look like counts, not line integrals: the detector's edges read {air:.4g}, "
            "where air reads 0. Take −ln(I/I₀) first, or reconstruct them as counts."
        )
    if peak == 0:
        return ["The projections are zero wherever they were sampled."]
    if air > 0.5 * peak and air > profiles.mean():
        if from_counts:
            return [
                f"The detector's edges read {air:.2g}, where air reads 0, and are darker than its "
                "middle, so the volume is wrong. Check I₀, that a flat or air scans even out the "
                "beam, and that these are counts, not line integrals."
            ]
        return [
            "The projections are highest at the detector's edges, so they look like transmission, "
            "not line integrals. If so, the volume is wrong: reconstruct them as counts."
        ]
    notes = []
    if not from_counts and peak > _LARGEST_REAL:
        notes.append(
            f"The line integrals reach {peak:.4g}, which no X-ray measurement does. Unless they "
            "are −ln(I/I₀), the volume is not in mm⁻¹."
        )
    noise = 1.05 * np.median(np.abs(np.diff(edges, axis=1)))
    steady = ndimage.median_filter(edges, (1, 3, 1))
    worst = float(steady.flat[np.abs(steady).argmax()])
    if abs(worst) > _EDGE_SHARE * peak + 3.5 * noise:
        cause = "the projections are truncated, or I₀ is too high" if worst > 0 else "I₀ is too low"
        notes.append(
            f"The detector's edges read up to {worst:.2g}, where air reads 0 and the object "
            f"{profiles.max():.2g}: {cause}. Values are off, most of all near the rim."
        )
    return notes


def _banded(stack: Array) -> Array:
    """Means over a few bands of rows, to quieten the noise."""
    bands = np.array_split(stack, min(_BANDS, stack.shape[1]), axis=1)
    with np.errstate(invalid="ignore", over="ignore"):
        return np.stack([band.mean(axis=1, dtype=np.float64) for band in bands], axis=1)
