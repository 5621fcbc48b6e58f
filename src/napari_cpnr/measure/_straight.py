"""What the measurements of edges and slits share."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.measure._line import Line, not_found
from napari_cpnr.measure._pixels import SMALLEST_FITTED
from napari_cpnr.measure._samples import (
    HARMFUL_WANDER,
    Samples,
    change_per_shift,
    structure,
    wander,
)

_LEAST_REACH_PX = 3
_SOME_STRUCTURE, _MUCH_STRUCTURE = 0.04, 0.3
_LOW_CNR, _LOW_TOTAL_CNR = 3.5, 30


def samples_beside(
    line: Line, across: Array, along: Array, usable: Array, furthest: float, *, is_slit: bool
) -> tuple[Samples, float]:
    """The `usable` pixels up to `furthest` from the line, and the line's length."""
    before, after, length = _reaches(across[usable])
    if length < SMALLEST_FITTED - 2 or min(before, after) < max(_LEAST_REACH_PX, 2 * line.width):
        raise not_found(is_slit, ", or the ROI is too small or off centre")
    used = usable & (across >= -min(before, furthest)) & (across <= min(after, furthest))
    start, stop = ends_of(across, along, usable)
    return Samples(used, across[used], (along[used] - start) / (stop - start), line.width), length


def _reaches(distance: Array) -> tuple[float, float, float]:
    """How far there are enough pixels before and after the line, and the line's length."""
    length = np.count_nonzero(np.abs(distance) < 2) / 4
    reaches = []
    for side in (-distance[distance < 0], distance[distance > 0]):
        counts = np.bincount((side / 1.5).astype(int), minlength=1) / 1.5
        thin = np.flatnonzero(np.r_[counts, 0] < 0.3 * length)
        reaches.append(
            float(min(1.5 * thin[0], side.max()) - 0.5) if thin.size and side.size else 0
        )
    return reaches[0], reaches[1], length


def ends_of(across: Array, along: Array, usable: Array) -> tuple[float, float]:
    on_line = along[usable & (np.abs(across) < 1)]
    return float(on_line.min()), float(on_line.max())


def shape_faults(
    samples: Samples, residual: Array, height: float, *, is_slit: bool
) -> Iterator[str]:
    what = "slit" if is_slit else "edge"
    strays, patch = (
        wander(samples, residual, height, is_slit=is_slit),
        structure(samples, residual, height),
    )
    if patch > _MUCH_STRUCTURE:
        raise InputError(
            f"The ROI holds more than one straight {what}: a second {what}, a corner, a strongly "
            "curved one or another object. Draw it round one alone."
        )
    if strays:
        yield (
            f"The {what} is curved or ragged: it strays from a straight line by {strays:.2f} px "
            "or more, which lowers the MTF. Use a shorter part of it."
        )
    if patch > _SOME_STRUCTURE:
        yield f"There is other structure beside the {what}, such as a second one or defects."


def noise_fields(
    stack: Array, samples: Samples, residual: Array, contrast: float
) -> dict[str, Any]:
    """`residual` is that of the mean of `stack`."""
    in_mean = samples.noise(residual)
    spread = 0.0
    if len(stack) > 1:
        mean = stack[:, samples.used].mean(axis=0, dtype=np.float64)
        changes = (frame[samples.used] - mean for frame in stack[:: len(stack) // 16 + 1])
        spread = float(np.mean([samples.noise(change - change.mean()) ** 2 for change in changes]))
    cnr = abs(contrast) / in_mean if in_mean else np.inf
    return {"contrast": contrast, "noise": float(np.sqrt(in_mean**2 + spread)), "cnr": cnr}


def overshoot_faults(has_overshoot: bool) -> Iterator[str]:
    if has_overshoot:
        yield (
            "The profile overshoots, so the image has been processed or sharpened. This is the "
            "MTF of that image, and not of the detector."
        )


def cnr_faults(cnr: float, length: float) -> Iterator[str]:
    if cnr < _LOW_CNR or cnr * np.sqrt(length) < _LOW_TOTAL_CNR:
        yield f"The CNR of {cnr:.1f} is too low to be sure of the result. Use more dose or frames."


def motion_faults(stack: Array, samples: Samples, height: float, *, is_slit: bool) -> Iterator[str]:
    """Averaging frames in which the line has moved would blur it."""
    if len(stack) < 2:
        return
    width = max(samples.width, 0.4)
    near = np.abs(samples.distance) < 4 * width + 2
    z = samples.distance[near] / width
    frames = stack[:, samples.used][:, near].astype(np.float64)
    mean = frames.mean(axis=0)
    slope = change_per_shift(z, height, width, is_slit=is_slit)
    # A change of exposure is no motion, so the level and the mean image are fitted too.
    terms = np.stack([slope, np.ones(z.size), mean - mean.mean()])
    shifts = np.linalg.lstsq(terms.T, (frames - mean).T)[0]
    chance = np.mean((frames - mean - shifts.T @ terms) ** 2) / np.sum(slope**2)
    if shifts[0].var() > max(40 * chance, (HARMFUL_WANDER * samples.width) ** 2):
        yield (
            f"The {'slit' if is_slit else 'edge'} moves from slice to slice, so their mean is "
            "blurred. Measure one slice at a time."
        )
