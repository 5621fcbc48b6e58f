"""The 2-D MTF from edges or slits at several angles."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy  # its slow modules load on first use
from scipy import fft

from napari_cpnr.core.checks import checked_choice, checked_integer, pixel_spacing
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array, settings_record
from napari_cpnr.measure._interval import resampled
from napari_cpnr.measure._results import Mtf, Surface

INTERPOLATIONS = ("linear", "nearest", "cubic")
MAX_SIZE = 2048
_SAME_ANGLE_DEG = 1.0
_WIDEST_GAP_DEG = 46
_LEAST_AGREEMENT = 0.92  # the ratio of two f50s, beyond their intervals


def mtf_2d(mtfs: Sequence[Mtf], *, size: int = 256, interpolation: str = "linear") -> Surface:
    """Join MTFs across several directions, up to Nyquist on each axis.

    The MTF is taken to be the same in all four quadrants.

    Parameters
    ----------
    mtfs
        From `edge_mtf` or `slit_mtf`, on one detector. Those at one angle are averaged.
    size
        Points along each axis. The NPS from tiles of this size has the same grid.
    interpolation
        Between angles: "linear", "nearest" or "cubic".

    References
    ----------
    The CPNR dissertation, section 3.2.3.4.
    """
    size = checked_integer(size, "size", 8, MAX_SIZE)
    checked_choice(interpolation, "interpolation", INTERPOLATIONS)
    groups, angles = _by_angle(mtfs)
    pitch = pixel_spacing(groups[0][0].settings["pixel_mm"], 2)
    if not all(np.allclose(mtf.settings["pixel_mm"], pitch, rtol=1e-3) for mtf in mtfs):
        raise InputError("The edges for a 2-D MTF must all have the same pixel spacing.")
    v, u = axes = tuple(fft.fftshift(fft.fftfreq(size, step)) for step in pitch)
    radius, direction = (
        np.hypot(v[:, None], u),
        np.degrees(np.arctan2(np.abs(v)[:, None], np.abs(u))),
    )
    value, variance = np.zeros((2, size, size))
    for number, group in enumerate(groups):
        weight = _weight(angles, number, direction, interpolation) / len(group)
        for mtf in group:
            own, reach = resampled(mtf, radius)
            value += np.where(weight == 0, 0, weight * own)
            variance += np.where(weight == 0, 0, (weight * reach) ** 2)

    warnings = list(dict.fromkeys(warning for mtf in mtfs for warning in mtf.warnings))
    if (gap := np.diff(np.r_[-angles[0], angles, 180 - angles[-1]]).max()) > _WIDEST_GAP_DEG:
        warnings.append(
            f"The edges leave a gap of {gap:.0f}° between their directions, where the MTF is only "
            "assumed. Add edges at other angles."
        )
    warnings += _disagreements(groups, angles)
    options = {"size": size, "interpolation": interpolation, "pixel_mm": list(pitch)}
    parts = {"directions_deg": [m.direction_deg for m in mtfs], "mtfs": [m.settings for m in mtfs]}
    reach = np.sqrt(variance)
    return Surface(
        axes_per_mm=axes,
        value=value,
        low=np.maximum(value - reach, 0),
        high=value + reach,
        settings=settings_record("mtf-2d", options | parts),
        warnings=tuple(warnings),
    )


def _by_angle(mtfs: Any) -> tuple[list[list[Mtf]], Array]:
    """Groups of one direction, once all are mirrored into 0° to 90°, and those directions."""
    is_list = isinstance(mtfs, Sequence) and all(isinstance(mtf, Mtf) for mtf in mtfs)
    if not is_list or any(mtf.direction_deg is None for mtf in mtfs):
        raise InputError("A 2-D MTF is made from a list of the results of edges or slits.")
    folded = np.array([90 - abs(90 - mtf.direction_deg) for mtf in mtfs]).clip(0.01, 89.99)
    order = np.argsort(folded)
    parts = np.split(order, np.flatnonzero(np.diff(folded[order]) > _SAME_ANGLE_DEG) + 1)
    if len(parts) < 2:
        raise InputError("A 2-D MTF needs edges at two or more angles between 0° and 90°.")
    return [[mtfs[i] for i in part] for part in parts], np.array([folded[p].mean() for p in parts])


def _disagreements(groups: list[list[Mtf]], angles: Array) -> Iterator[str]:
    for group, angle in zip(groups, angles, strict=True):
        lows, highs = np.transpose([mtf.f50_interval_per_mm for mtf in group])
        if (highs[:, None] < _LEAST_AGREEMENT * lows).any():
            yield (
                f"The edges at {angle:.0f}° and {180 - angle:.0f}° are averaged, but their MTFs "
                "differ. The blur is not the same in all quadrants, as after a slanted motion, or "
                "not in all images."
            )


def _weight(angles: Array, number: int, direction: Array, interpolation: str) -> Array:
    """How much the MTF at ``angles[number]`` counts in each `direction`."""
    own = np.eye(len(angles))[number]
    if interpolation == "nearest":
        return own[np.searchsorted((angles[1:] + angles[:-1]) / 2, direction)]
    if interpolation == "linear":
        return np.interp(direction, angles, own)
    mirrored = np.r_[-angles[::-1], angles, 180 - angles[-1]]
    spline = scipy.interpolate.CubicSpline(
        mirrored, np.r_[own[::-1], own, own[-1]], bc_type="periodic"
    )
    return spline(direction)
