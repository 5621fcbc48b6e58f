"""The MTF, length and speed of a motion, from a still edge and a moving one."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_cpnr.core.checks import checked_number
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array, settings_record
from napari_cpnr.measure import Curve, Mtf
from napari_cpnr.restore._sinc_fit import Pair, fit_sinc

_SAME_DIRECTION_DEG = 10
_SAME_PITCH = 0.02


@dataclass(frozen=True, eq=False, kw_only=True)
class MotionMtf(Curve):
    """The moving edge's MTF over the still one's, and the uniform motion that fits it best.

    Frequencies are those of the two MTFs. Lengths and speeds are at the object, and are the part
    of the motion that runs across the edge.

    Attributes
    ----------
    fitted
        ``|sinc|`` of the fitted length, at each frequency.
    length_mm, length_interval_mm
        With its 95% interval.
    speed_mm_per_s, speed_interval_mm_per_s
        None without an exposure time, which is taken as exact.
    is_uniform
        Uniform motion explains the curve. If not, the length is only a rough size.
    """

    fitted: Array
    length_mm: float
    length_interval_mm: tuple[float, float]
    speed_mm_per_s: float | None
    speed_interval_mm_per_s: tuple[float, float] | None
    is_uniform: bool
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]


def motion_mtf(
    still: Mtf, moving: Mtf, *, exposure_s: float | None = None, magnification: float = 1.0
) -> MotionMtf:
    """Divide `moving` by `still`, up to Nyquist or to where `still` is lost in its noise.

    Parameters
    ----------
    still, moving
        From `measure.edge_mtf` or `measure.slit_mtf`, on separate exposures with the same set-up.
    exposure_s
        Of the moving one. It turns the length into a speed.
    magnification
        From the object to the plane of the pixel spacing.
    """
    for name, mtf in (("still", still), ("moving", moving)):
        if not isinstance(mtf, Mtf) or mtf.direction_deg is None:
            raise InputError(
                f"{name} must be the result of measure.edge_mtf or measure.slit_mtf: motion has "
                "a direction, which disks and wires average away."
            )
    scale = checked_number(magnification, "magnification", 1e-3, 1e4)
    time = None if exposure_s is None else checked_number(exposure_s, "exposure_s", 1e-9)
    pair = Pair.of(still, moving)
    fit = fit_sinc(pair)
    length, low, high = (value / scale for value in (fit.length, fit.low, fit.high))

    warnings = [
        *(f"Still: {message}" for message in still.warnings),
        *(f"Moving: {message}" for message in moving.warnings),
        *_mismatches(still, moving),
    ]
    if fit.is_sharper:
        warnings.append("The moving edge is sharper than the still one. Are the two swapped?")
    elif not fit.holds:
        warnings.append(
            "Uniform motion does not fit: the curve is not a sinc. The speed may have changed, "
            "or something else differs between the exposures. The length is only a rough size, "
            "and its interval does not hold."
        )
    elif low == 0:
        warnings.append(f"No motion is shown for certain. It is under {high:.2g} mm.")
    value, least, most = pair.ratio()
    record = {"exposure_s": time, "magnification": scale}
    record_of_inputs = {"still": dict(still.settings), "moving": dict(moving.settings)}
    return MotionMtf(
        frequency_per_mm=pair.frequency,
        value=value,
        low=least,
        high=most,
        fitted=np.abs(np.sinc(pair.frequency * fit.length)),
        length_mm=length,
        length_interval_mm=(low, high),
        speed_mm_per_s=None if time is None else length / time,
        speed_interval_mm_per_s=None if time is None else (low / time, high / time),
        is_uniform=fit.holds,
        settings=settings_record("motion-mtf", {**record, **record_of_inputs}),
        warnings=tuple(warnings),
    )


def _mismatches(still: Mtf, moving: Mtf) -> Iterator[str]:
    turn = abs(((still.direction_deg or 0) - (moving.direction_deg or 0) + 90) % 180 - 90)
    if turn > _SAME_DIRECTION_DEG:
        yield (
            f"The two edges differ in direction by {turn:.0f}°. Any change of the system's MTF "
            "with direction is counted as motion."
        )
    elif abs(still.nyquist_per_mm / moving.nyquist_per_mm - 1) > _SAME_PITCH:
        yield "The two edges have different pixel spacings. Their own blurs will not cancel."
    if "hann" in (still.settings.get("window"), moving.settings.get("window")):
        yield "The Hann window narrows a wide blur, so the length reads low. Use another window."
