"""Signs, in its profile, that an edge, slit or disk is not fit to be measured."""

from collections.abc import Iterator

import numpy as np
import scipy  # its slow modules load on first use
from scipy import ndimage

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.measure._esf import Step
from napari_cpnr.measure._interval import deviation
from napari_cpnr.measure._line import Line
from napari_cpnr.measure._profile import BIN_PX, Profile

_WIDEST_GAP_PX = 0.105
_HOPELESS_GAP_PX = 0.3
_SECOND_PEAK, _FAINT_SECOND_PEAK = 0.12, 0.03
_UNEVEN = 0.01
_CREEP = 0.022
_LOPSIDED = 0.045
_LEAST_CROSSING_PX = 1.5


def sampling_faults(distance: Array, line: Line, length: float, what: str) -> Iterator[str]:
    """An angle whose slope is a ratio of small numbers puts all pixels at a few distances."""
    gap = float(np.diff(np.sort(distance[np.abs(distance) < 2])).max(initial=0)) or 1.0
    crossed = length * min(abs(np.sin(line.angle)), abs(np.cos(line.angle)))
    if gap <= _WIDEST_GAP_PX:
        if crossed < _LEAST_CROSSING_PX:
            yield (
                f"The {what}'s angle is too small for this ROI: it crosses only {crossed:.1f} px, "
                "so it is barely oversampled. Use a longer ROI, or turn it further."
            )
        return
    message = (
        f"At this angle the {what} cannot be oversampled: its pixels leave gaps of {gap:.2f} px, "
        "where 0.1 is needed. Turn it a few degrees away from 0°, 45°, 26.6° and the like, or use "
        "a longer ROI."
    )
    if gap > _HOPELESS_GAP_PX:
        raise InputError(message)
    yield message


def second_object_faults(
    profile: Profile, width: float, *, is_slit: bool = False, is_fatal: bool = True
) -> list[str]:
    """A second edge or slit beside the first: an error if it is plain, and else a warning."""
    what, is_near = "slits" if is_slit else "edges", np.abs(profile.position) < 4.5 * width + 1
    lsf, noise = _smooth_lsf(profile, max(2 * width, 1.5), is_slit)
    peaks = _peaks(np.abs(lsf), noise, _FAINT_SECOND_PEAK * np.abs(lsf[is_near]).max())
    if not is_near[peaks].any():
        return []  # not even one stands out
    mirrored = np.interp(-profile.position[peaks], profile.position, lsf) / lsf[peaks]
    is_ringing = (mirrored > 0.5) & (np.abs(lsf[peaks]) < 0.3 * np.abs(lsf[is_near]).max())
    if (others := peaks[~is_near[peaks] & ~is_ringing]).size:
        second = others[np.argmax(np.abs(lsf[others]))]
        apart = f"{abs(profile.position[second]):.0f} px apart"
        is_strong = abs(lsf[second]) > _SECOND_PEAK * np.abs(lsf[is_near]).max()
        if is_strong and is_fatal:
            raise InputError(f"The ROI holds two {what} or more, {apart}. Draw it round one alone.")
        # A faint one of the other sign may be ringing.
        if is_strong or lsf[second] * lsf[np.argmin(np.abs(profile.position))] > 0:
            return [f"The ROI seems to hold two {what}, {apart}. Draw it round one alone."]
    # Two that are close are fitted as one wide one, so they show only in finer detail.
    lsf, noise = _smooth_lsf(profile, max(0.4 * width, 0.6), is_slit)
    lsf = np.maximum(lsf * np.sign(lsf[np.abs(profile.position) < 2 * width].sum()), 0)
    peaks = _peaks(lsf, noise, 0.05 * lsf[is_near].max())
    if np.count_nonzero(is_near[peaks] & (lsf[peaks] > 0.17 * lsf[is_near].max())) > 1:
        return [
            f"The line spread function has more than one peak. There are two {what} close "
            "together, unless motion or the focal spot has doubled one."
        ]
    return []


def _smooth_lsf(profile: Profile, span_px: float, is_slit: bool) -> tuple[Array, Array]:
    rows = ndimage.uniform_filter1d(profile.rows(), round(span_px / BIN_PX), axis=1)
    rows = rows if is_slit else np.gradient(rows, axis=1)
    rows = ndimage.uniform_filter1d(rows, round(0.6 * span_px / BIN_PX), axis=1)
    variance = ndimage.uniform_filter1d(deviation(rows[1:]) ** 2, round(8 / BIN_PX))
    noise = np.sqrt(np.maximum(variance, np.median(variance)).clip(0))
    noise[: round(span_px / BIN_PX)] = noise[-round(span_px / BIN_PX) :] = np.inf
    return rows[0] - np.median(rows[0]), noise


def _peaks(values: Array, noise: Array, least: float) -> Array:
    peaks, shapes = scipy.signal.find_peaks(values, prominence=least)
    return peaks[np.minimum(shapes["prominences"], values[peaks]) > 8 * noise[peaks]]


def step_faults(step: Step, width: float, *, is_ring: bool = False) -> Iterator[str]:
    starts = np.maximum(0.7 * step.flat, np.minimum(3.5 * width, step.flat))
    uneven = max(tail.unevenness(at) for tail, at in zip(step.tails, starts, strict=True))
    # Shading is straight, and seldom follows the edge on both sides. A long tail does.
    is_cut_short = step.creep > (_CREEP / 3 if uneven > _UNEVEN / 10 else _CREEP)
    if uneven > _UNEVEN or is_cut_short or (2.1 if is_ring else 3) * width > step.flat.min():
        yield (
            "The profile does not level off beside the edge. The ROI is too small for the tails "
            "of this blur, or holds strong shading or other structure."
        )
    elif skew(step, width) > _LOPSIDED + is_ring * 0.2 * width / step.flat[0]:
        yield (
            "The edge is lopsided, as in logarithmic, clipped or processed data, or with a second "
            "edge close by. An MTF needs linear data: give the detector's response."
        )


def skew(step: Step, width: float) -> float:
    """How far the half-way point is off the middle of the 5% and 95% points, less its noise."""
    is_core = np.abs(step.profile.position) <= step.core.max() + width
    rows = ndimage.gaussian_filter1d(step.rows[:, is_core], 0.3 * width / BIN_PX, mode="nearest")
    position, rising = step.profile.position[is_core], np.sort(rows[0])
    at = np.interp([0.05, 0.5, 0.95], rising, position)
    slopes = np.maximum(np.interp(at, position, np.gradient(rising, BIN_PX)), 1e-6)
    moves = np.array([np.interp(at, position, row) for row in rows[1:]]) / slopes
    offset, noise = at @ [1, -2, 1], deviation(moves @ [1, -2, 1])
    return float(max(abs(offset) - 4 * noise, 0) / max(at[2] - at[0], BIN_PX))
