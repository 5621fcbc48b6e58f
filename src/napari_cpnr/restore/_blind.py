"""The length and angle of uniform motion, from the image alone."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from napari_cpnr.core.checks import checked_image, checked_padding, shape_text
from napari_cpnr.core.image import Array, settings_record
from napari_cpnr.core.parallel import Progress, part
from napari_cpnr.denoise._support.slices import check_grey
from napari_cpnr.restore._spectrum import power_of, tiles_of, window
from napari_cpnr.restore._streak_model import StreakModel
from napari_cpnr.restore._streak_search import Streak, find_streak

_TILE_SIDES = ((384, 192), (192, 128), (96, 64))  # for images of at least the first
_SHORTEST_PX = 4.0
_LONGEST_SHARE = 1 / 3  # of a tile
_LEAST_EVIDENCE, _EVIDENCE_FOR_A_GUESS = 30, 10
_DEPTHS = (0.75, 1.35)
_MOST_OTHER_ZEROS = 0.4
_MOST_ERROR_PX, _MOST_ERROR_DEG = 0.35, 1.0


@dataclass(frozen=True, kw_only=True)
class MotionEstimate:
    """Uniform motion, in the terms of `motion_psf`.

    Attributes
    ----------
    length_px, angle_deg
        The angle is from 0 to 180, as an image cannot show which way the object went. Both are
        NaN if there is no sign of motion.
    is_reliable
        If not, `warnings` says why, and the numbers are a guess at best.
    """

    length_px: float
    angle_deg: float
    is_reliable: bool
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]


def estimate_motion(
    data: Any, *, padding_value: float | None = None, progress: Progress | None = None
) -> MotionEstimate:
    """Find the stripes of zeros that uniform motion leaves in an image's power spectrum.

    Parameters
    ----------
    data
        An image of at least 96 × 96 pixels, or a stack whose slices share one motion. Crop it to
        the part that moved. The motion may be from 4 pixels long to 21, to 42 in images of 192
        pixels a side, or to 64 in those of 384.
    padding_value, progress
        As for `deconvolve`.
    """
    array, padding_value = checked_image(data), checked_padding(padding_value)
    check_grey(array.shape)
    side = next((side for least, side in _TILE_SIDES if min(array.shape[-2:]) >= least), 0)
    model = _model(array, side, padding_value, part(progress, 0, 0.3)) if side else None
    streak = None if model is None else find_streak(model, part(progress, 0.3, 1))
    if streak is not None:
        doubt = _doubt(streak, side)
    elif side:
        doubt = f"No area of {side} × {side} pixels has detail and is free of NaN and padding."
    else:
        doubt = (
            f"The image is {shape_text(array.shape[-2:])} pixels, which is too small to show its "
            "motion: that takes 96 × 96."
        )
    length = angle = math.nan
    if streak is not None and streak.evidence >= _EVIDENCE_FOR_A_GUESS:
        length, angle = streak.length_px, round(streak.angle_deg, 1) % 180
    record = {"tile_px": side, "padding_value": padding_value, "fit": streak and asdict(streak)}
    return MotionEstimate(
        length_px=length,
        angle_deg=angle,
        is_reliable=doubt is None,
        settings=settings_record("motion-estimate", record),
        warnings=() if doubt is None else (f"The estimate of motion is unreliable. {doubt}",),
    )


def _doubt(streak: Streak, side: int) -> str | None:
    if streak.evidence < _LEAST_EVIDENCE:
        return (
            "The image shows no clear sign of uniform motion. It may be sharp, blurred in another "
            f"way, too noisy, or have moved by under {_SHORTEST_PX:g} or over "
            f"{_LONGEST_SHARE * side:.0f} pixels."
        )
    if streak.length_px < _SHORTEST_PX:
        return f"Under {_SHORTEST_PX:g} pixels, motion is hard to tell from the detector's blur."
    if streak.length_px > _LONGEST_SHARE * side:
        return "The motion is too long for an image of this size. Use more of it, or bin it."
    if streak.evidence_for_vibration > _LEAST_EVIDENCE:
        return "A vibration fits the spectrum better than a steady speed does."
    if not _DEPTHS[0] < streak.depth < _DEPTHS[1] or streak.other_zeros > _MOST_OTHER_ZEROS:
        return (
            "The spectrum is only partly that of uniform motion. The speed or direction may have "
            "changed, only part may have moved, or there is another blur or a regular pattern."
        )
    if streak.length_error_px > _MOST_ERROR_PX or streak.angle_error_deg > _MOST_ERROR_DEG:
        return "There is too little detail above the noise to fix the length and the angle."
    return None


def _model(
    array: Array, side: int, padding_value: float | None, progress: Progress
) -> StreakModel | None:
    """Each tile counts alike, so that a marker or a shutter's edge does not outweigh the rest."""
    taper, total, count = window((side, side)), np.zeros(()), 0
    for tile in tiles_of(array, (side, side), padding_value, most_gaps=0.002):
        power = power_of(tile, taper)
        level = np.exp(np.mean(np.log(power + 1e-300)))
        if level > 1e-17 * np.mean(tile**2) + 1e-200:  # or else it is a plane, or mere stripes
            total, count = total + power / level, count + 1
        progress(count / (count + 100))
    if not count:
        return None
    logs = np.log(total + 1e-300)
    # Bins 3 apart are all but independent, and along one of these ways the zeros change little.
    steps = ((3, 0), (0, 3), (3, 3), (3, -3), (3, 1), (1, 3), (3, -1), (1, -3))
    change = min(np.median(np.abs(logs - np.roll(logs, step, (0, 1)))) for step in steps)
    return StreakModel.of(total, scatter=max(float(change) / 0.954, 0.01))
