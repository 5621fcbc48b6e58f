"""Noise-equivalent quanta and detective quantum efficiency."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, overload

import numpy as np
import scipy  # its slow modules load on first use

from napari_cpnr.core.checks import checked_choice, checked_number
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array, settings_record
from napari_cpnr.measure._interval import resampled
from napari_cpnr.measure._noise_profiles import chi_square_limits
from napari_cpnr.measure._nps_result import Nps
from napari_cpnr.measure._results import Curve, Mtf, Surface

# Quanta per mm² and µGy, from secondary sources on IEC 62220-1-1:2015 and IEC 62220-1:2003.
BEAMS = {
    "RQA3": 20673,
    "RQA5": 29653,
    "RQA7": 32490,
    "RQA9": 31007,
    "RQA3-2003": 21759,
    "RQA5-2003": 30174,
    "RQA7-2003": 32362,
    "RQA9-2003": 31077,
}
USUAL_BEAM = "RQA5"
_NEAR_AXIS_DEG = 10
_IMPLAUSIBLY_LOW = 0.01


@dataclass(frozen=True, eq=False, kw_only=True)
class Efficiency(Curve):
    """An NEQ in mm⁻², or a DQE, with its settings and warnings."""

    settings: Mapping[str, Any]
    warnings: tuple[str, ...]


@overload
def neq(mtf: Mtf, nps: Nps) -> Efficiency: ...
@overload
def neq(mtf: Surface, nps: Nps) -> Surface: ...
def neq(mtf: Mtf | Surface, nps: Nps) -> Efficiency | Surface:
    """``MTF² / NNPS``, in mm⁻², at the frequencies of `nps`.

    An edge within 10° of an axis is paired with the NPS along that axis, and any other with the
    radial NPS. The result of `mtf_2d` gives a 2-D NEQ. Both must come from linear data.
    """
    warnings = pairing_warnings(mtf, nps, (Mtf, Surface))
    if nps.settings["response"] is None and any(
        each["response"] for each in mtf.settings.get("mtfs", [mtf.settings])
    ):
        warnings.append(
            "The MTF's image was linearised, but the NPS's was not. Unless that one is linear "
            "already, give it the detector's response too."
        )
    nnps, parts = nps.normalised(), {"mtf": mtf.settings, "nps": nps.settings}
    if isinstance(mtf, Surface):
        grid = np.stack(np.meshgrid(*nnps.axes_per_mm, indexing="ij"), axis=-1)
        ends = np.array([axis[[0, -1]] for axis in mtf.axes_per_mm]).T
        transfer, reach = (
            scipy.interpolate.RegularGridInterpolator(mtf.axes_per_mm, values)(
                np.clip(-np.abs(grid), *ends)
            )
            for values in (mtf.value, mtf.high - mtf.value)
        )
        freedom = 2 * nnps._precision.per_frequency
        low, high = (nnps.spectrum * limit for limit in chi_square_limits(freedom))
        # The reciprocal of a noisy value is too large on average.
        noise = nnps.spectrum * freedom / max(freedom - 2, 1)
        return Surface(
            axes_per_mm=nnps.axes_per_mm,
            **_ratio(transfer, reach, noise, low, high),
            settings=settings_record("neq-2d", parts),
            warnings=tuple(warnings),
        )
    name = _profile_for(mtf.direction_deg)
    curve: Curve = nnps if name == "radial" else getattr(nnps, name)
    kept = curve.frequency_per_mm <= mtf.frequency_per_mm[-1]
    transfer, reach = resampled(mtf, curve.frequency_per_mm[kept])
    return Efficiency(
        frequency_per_mm=curve.frequency_per_mm[kept],
        **_ratio(transfer, reach, curve.value[kept], curve.low[kept], curve.high[kept]),
        settings=settings_record("neq", {"nps_profile": name, **parts}),
        warnings=tuple(warnings),
    )


@overload
def dqe(mtf: Mtf, nps: Nps, *, air_kerma_ugy: float, beam: str | float = ...) -> Efficiency: ...
@overload
def dqe(mtf: Surface, nps: Nps, *, air_kerma_ugy: float, beam: str | float = ...) -> Surface: ...
def dqe(
    mtf: Mtf | Surface, nps: Nps, *, air_kerma_ugy: float, beam: str | float = USUAL_BEAM
) -> Efficiency | Surface:
    """``NEQ / (air kerma · q)``, in 1-D or 2-D as for `neq`.

    Parameters
    ----------
    air_kerma_ugy
        At the detector, in each of the images that gave `nps`. The interval leaves out its error.
    beam
        One of `BEAMS`, or q itself in mm⁻² µGy⁻¹. The q that was used is in the settings.
    """
    kerma = checked_number(air_kerma_ugy, "The air kerma in µGy", 0, above=True)
    if isinstance(beam, str):
        quanta = float(BEAMS[checked_choice(beam, "beam", tuple(BEAMS))])
    else:
        quanta = checked_number(beam, "q, in mm⁻² µGy⁻¹,", 0, above=True)
    found = neq(mtf, nps)
    value, low, high = (part / (kerma * quanta) for part in (found.value, found.low, found.high))
    warnings = list(found.warnings)
    if np.mean(low > 1.03) > 0.15:
        warnings.append(
            "The DQE is over 1, which no detector reaches. The data are logarithmic, processed or "
            "have an offset, or the air kerma or q is wrong."
        )
    elif np.nanmax(value) < _IMPLAUSIBLY_LOW:
        warnings.append(
            "The DQE is under 1%. Check that the air kerma is in µGy, and the data linear."
        )
    settings = {
        **found.settings,
        "method": found.settings["method"].replace("neq", "dqe"),
        "air_kerma_ugy": kerma,
        "beam": beam if isinstance(beam, str) else None,
        "quanta_per_mm2_ugy": quanta,
    }
    return replace(
        found, value=value, low=low, high=high, settings=settings, warnings=tuple(warnings)
    )


def pairing_warnings(
    mtf: Mtf | Surface, nps: Nps, kinds: tuple[type[Mtf | Surface], ...]
) -> list[str]:
    """Those of both results, once they are known to suit each other."""
    is_mtf = isinstance(mtf, kinds) and "nps" not in mtf.settings  # a 2-D NEQ is a Surface too
    if not is_mtf or not isinstance(nps, Nps):
        raise InputError("Give the result of an MTF or TTF measure, and then that of an NPS.")
    if nps.spectrum.ndim != 2:
        raise InputError("This needs a 2-D NPS, not a 3-D one.")
    warnings = [*mtf.warnings, *nps.warnings]
    if not np.allclose(mtf.settings["pixel_mm"], nps.settings["pixel_mm"], rtol=0.01):
        warnings.append("The MTF and the NPS come from images of different pixel spacing.")
    return list(dict.fromkeys(warnings))


def _profile_for(direction_deg: float | None) -> str:
    if direction_deg is not None and abs(90 - direction_deg) >= 90 - _NEAR_AXIS_DEG:
        return "horizontal"
    if direction_deg is not None and abs(90 - direction_deg) <= _NEAR_AXIS_DEG:
        return "vertical"
    return "radial"


def _ratio(mtf: Array, reach: Array, noise: Array, low: Array, high: Array) -> dict[str, Array]:
    """The two independent errors add in quadrature, on each side."""
    with np.errstate(divide="ignore", invalid="ignore"):
        noise = np.where(noise > 0, noise, np.nan)
        value = mtf**2 / noise
        down = np.hypot(value - np.maximum(mtf - reach, 0) ** 2 / noise, value - mtf**2 / high)
        up = np.hypot((mtf + reach) ** 2 / noise - value, mtf**2 / low - value)
    return {"value": value, "low": np.maximum(value - down, 0), "high": value + up}
