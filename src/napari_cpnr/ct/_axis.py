"""The rotation axis's shadow on the detector, found from the projections themselves."""

import math
from dataclasses import dataclass, replace

import numpy as np

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.ct._arc import Arc
from napari_cpnr.ct._detector import Detector
from napari_cpnr.ct._faults import check_finite
from napari_cpnr.ct._geometry import Geometry
from napari_cpnr.ct._mirror import Match, Mirror
from napari_cpnr.ct._tilt import Rows, find_tilt
from napari_cpnr.ct._upright import Upright

_BANDS = 7
_MAX_MISMATCH = 0.3
_SURE_PX = 0.5
_NOTICED_PX = 1.0
_MAX_UNEXPLAINED = 0.2
_REVERSED = (
    "The projections fit a scan that turns the other way much better, and the volume is "
    "distorted if it did. Negate the angles."
)
_AT_ODDS = (
    "Rays along the same line disagree, so the volume is probably distorted. Check the arc that "
    "the angles cover, which way the axis lies and its tilt, and whether the object moved."
)


@dataclass(frozen=True)
class _Line:
    """On the upright detector, the shadow runs along u = `u_mm` + `slope`·v."""

    u_mm: float
    error_px: float
    slope: float = 0.0
    slope_error: float = math.inf


def find_axis(rows: Rows, detector: Detector, what: str) -> tuple[Geometry, list[str]]:
    """The geometry with `what` was asked for, and how the projections disagree with the rest."""
    line, doubt = _measure(rows, detector)
    if what == "nothing" and (line is None or doubt == _AT_ODDS):
        return detector.geometry, [doubt] if doubt else []
    if line is None:
        raise InputError(
            "The centre of rotation cannot be found: opposite views do not mirror each other "
            "anywhere. Check the angles and which way the axis lies, or give the offset yourself."
        )
    notes = []
    if what == "centre-and-tilt" and (straight := _straightened(rows, detector, line)):
        detector, line, doubt = straight
    elif what == "centre-and-tilt" and detector.rows > 1:
        notes.append(
            f"The axis's tilt is unsure, so it was left at {detector.geometry.tilt_deg:g}°. "
            "Finding it takes a full turn or a parallel beam, and detail in many rows."
        )
    notes += [doubt] if doubt else []
    geometry, pitch = detector.geometry, detector.pitch_mm[1]
    found = replace(geometry, offset_mm=(geometry.offset_mm[0], geometry.offset_mm[1] - line.u_mm))
    if what != "nothing" and line.error_px > _SURE_PX:
        notes.append(
            f"The centre of rotation is unsure: the u offset of {found.offset_mm[1]:.4g} mm may be "
            "out by a pixel or more. Look for doubled edges, and try offsets beside it."
        )
    if what == "nothing" and abs(line.u_mm) / pitch > _NOTICED_PX + 3 * line.error_px:
        notes.append(
            f"The projections put the centre of rotation {abs(line.u_mm) / pitch:.1f} pixels from "
            f"where the geometry does, which doubles edges. A u offset of {found.offset_mm[1]:.4g} "
            "mm fits them."
        )
    return geometry if what == "nothing" else found, notes + _tilt_warnings(detector, line)


def _straightened(
    rows: Rows, detector: Detector, line: _Line
) -> tuple[Detector, _Line, str | None] | None:
    v, u = detector.geometry.offset_mm
    if (tilt := find_tilt(rows, detector, u - line.u_mm)) is None:
        return None
    moved = replace(detector.geometry, tilt_deg=tilt, offset_mm=(v, u - line.u_mm))
    straight = replace(detector, geometry=moved)
    again, doubt = _measure(rows, straight)
    return (straight, again, doubt) if again else None


def _tilt_warnings(detector: Detector, line: _Line) -> list[str]:
    """The bands can understate a tilt, but they are enough to show that there is one."""
    half_height_px = detector.rows * detector.pitch_mm[0] / detector.pitch_mm[1] / 2
    if (abs(line.slope) - 3 * line.slope_error) * half_height_px <= _NOTICED_PX:
        return []
    tilt = detector.geometry.tilt_deg
    return [
        f"The projections show a tilt of about {tilt + math.degrees(line.slope):.1f}°, not "
        f"{tilt:.1f}°, which blurs the end slices. Give the tilt, or have it found."
    ]


def _measure(rows: Rows, detector: Detector) -> tuple[_Line | None, str | None]:
    """The shadow, if it can be seen, and any reason to doubt the angles."""
    mirror, pitch = Mirror(detector), detector.pitch_mm[1]
    is_parallel = detector.geometry.detector == "parallel"
    found: list[tuple[float, Match]] = []
    is_reversed, unexplained = False, []
    for band in _bands(detector):
        sinogram = _sinogram(rows, detector, band)
        match = mirror.match(sinogram)
        if not found and not is_parallel:
            other = mirror.match(sinogram, turn=-1)
            if other and other.mismatch < 0.6 * min(match.mismatch if match else 1, 0.5) - 5e-4:
                match, is_reversed = match or other, True
        unexplained.append(match.unexplained if match else 0)
        if match and match.mismatch < _MAX_MISMATCH:
            found.append((float(detector.v_mm[band].mean()), match))
    # Bands away from the source's plane disagree a little in any cone beam.
    is_at_odds = unexplained[0] > _MAX_UNEXPLAINED or np.median(unexplained) > 2 * _MAX_UNEXPLAINED
    doubt = _REVERSED if is_reversed else _AT_ODDS if is_at_odds else None
    if not found:
        return None, doubt
    v, u = np.array([(v, detector.u_mm[0] + match.column * pitch) for v, match in found]).T
    errors = np.array([_error_px(match) for _, match in found])
    return _fitted(v, u, errors, pitch), doubt


def _error_px(match: Match) -> float:
    has_rival = match.rival < 2 * match.mismatch + 0.01
    return 100.0 if has_rival else min(match.error_px, 100.0)


def _fitted(v: Array, u: Array, errors_px: Array, pitch: float) -> _Line:
    """A line through the bands, if enough of them agree on one. Otherwise the surest band."""
    from scipy.stats import siegelslopes

    best = int(np.argmin(errors_px))
    usable = errors_px < max(5 * errors_px[best], _SURE_PX)
    if usable.sum() >= 4:
        slope, intercept = siegelslopes(u[usable], v[usable])
        usable &= np.abs(u - intercept - slope * v) / pitch < 1 + 3 * errors_px
    if usable.sum() < 4:
        good = errors_px <= max(2 * errors_px[best], _SURE_PX)
        return _Line(float(u[best]), max(errors_px[best], np.ptp(u[good]) / pitch / 2))
    v, u, weights = v[usable], u[usable], 1 / (errors_px[usable] * pitch)
    fit, covariance = np.polyfit(v, u, 1, w=weights, cov="unscaled")
    scatter = np.sum(((u - np.polyval(fit, v)) * weights) ** 2) / (len(v) - 2)
    slope_error, error = np.sqrt(np.diag(covariance) * max(scatter, 1))
    return _Line(float(fit[1]), error / pitch, float(fit[0]), slope_error)


def _bands(detector: Detector) -> list[slice]:
    """Nearest to the source's plane first. Rays outside it pair up only on average over a turn."""
    geometry, v = detector.geometry, detector.v_mm
    height = int(np.clip(detector.rows // 24, 1, 16))
    low, high = np.searchsorted(v, detector.v_range_mm)
    if geometry.detector == "parallel" or Arc.of(geometry.angles_deg).is_closed:
        middles = low + (high - low) * (np.arange(_BANDS) + 0.5) / _BANDS
    else:
        middles = np.array([np.abs(v).argmin() + 0.5])
    tops = np.unique(np.clip(middles - height / 2 + 0.49, 0, detector.rows - height).astype(int))
    bands = [slice(top, top + height) for top in tops.tolist()]
    return sorted(bands, key=lambda band: abs(v[band].mean()))


def _sinogram(rows: Rows, detector: Detector, band: slice) -> Array:
    upright, lines = Upright(detector, band), []
    for view, image in enumerate(rows(upright.source_rows)):
        check_finite(image, view)
        lines.append(upright(image).mean(axis=0, dtype=np.float32))
    return np.stack(lines)
