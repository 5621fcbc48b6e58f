"""Weights that count each line through the object once, however often it was measured.

The ray at fan angle γ in the view at β is measured again, as −γ, in the view at β + 180° − 2γ.
"""

import math

import numpy as np

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.ct._arc import Arc
from napari_cpnr.ct._detector import Detector

_MAX_SHORT_SCAN_OFFSET = 1 / 8  # of the detector's width
_BRIDGED_OPENING_DEG = 6
_NARROW_OVERLAP_PX = 10


class Redundancy:
    """Refuses a scan that misses some lines, and weights one that does not.

    Attributes
    ----------
    kind
        "full", "offset" (a full turn whose long side widens the field), "short" or "half".
    reach_mm
        How far from the axis's shadow every line was measured.
    """

    def __init__(self, detector: Detector) -> None:
        detector.check_sees_axis()
        self._detector = detector
        self._arc = Arc.of(detector.geometry.angles_deg)
        self.kind = self._kind()
        near, far = detector.reach_mm
        self.reach_mm = far if self.kind == "offset" else near
        if self.kind == "half":
            self._arc = Arc.of(detector.geometry.angles_deg, 180)
        self._check_arc()
        closed = self.kind != "short"
        self._shares_rad = np.radians(self._arc.shares_deg(closed=closed))
        self.warnings = self._arc.gap_warnings(closed=closed)
        if self.kind == "offset" and near < min(_NARROW_OVERLAP_PX * detector.pitch_mm[1], far / 2):
            self.warnings.append(
                f"The detector reaches only {near / detector.pitch_mm[1]:.0f} pixels past the "
                "rotation axis, so values near the axis are unreliable."
            )

    def weights(self, view: int) -> Array:
        """For each column, with the view's share of the turn in radians."""
        if self.kind == "short":
            weights = self._parker(view)
        elif self.kind == "offset":
            weights = self._overlap()
        else:
            weights = np.full(len(self._detector.u_mm), 1.0 if self.kind == "half" else 0.5)
        return weights * self._shares_rad[view]

    def _kind(self) -> str:
        near, far = self._detector.reach_mm
        if self._arc.is_closed:
            return "offset" if far - near > 2 * self._detector.pitch_mm[1] else "full"
        if (far - near) / 2 <= _MAX_SHORT_SCAN_OFFSET * (far + near):
            return "half" if self._detector.geometry.detector == "parallel" else "short"
        if self._arc.opening_deg <= _BRIDGED_OPENING_DEG:
            return "offset"
        raise InputError(
            f"An offset detector needs a full turn, but the views cover "
            f"{self._arc.covered_deg:.4g}°."
            + (
                self._radians_hint()
                or " If the object stays within the short side, crop the long side to match it."
            )
        )

    def _check_arc(self) -> None:
        arc, fan_deg = self._arc, 0.0
        if self.kind == "short":
            fan_deg = 2 * math.degrees(self._detector.fan_rad(self.reach_mm))
            is_enough = arc.covered_deg >= 180 + fan_deg - 1e-6
        else:
            is_enough = arc.is_closed or arc.opening_deg <= _BRIDGED_OPENING_DEG
        if not is_enough:
            needed = f"{180 + fan_deg:.4g}°" + (", which is 180° and the fan" if fan_deg else "")
            raise InputError(
                f"The arc is too short: the views cover {arc.covered_deg:.4g}°, and this scan "
                f"needs {needed}.{self._radians_hint() or ' Check the angles.'}"
            )

    def _radians_hint(self) -> str:
        if 3 <= np.ptp(self._detector.geometry.angles_deg) <= 4 * math.pi + 0.1:
            return " The angles look like radians: give them in degrees."
        return ""

    def _parker(self, view: int) -> Array:
        """Parker's (1982), with the fan widened to take in all of the arc."""
        arc = math.radians(self._arc.covered_deg)
        place = math.radians(self._arc.places_deg[view] + self._arc.step_deg / 2)
        excess, fan = arc - math.pi, 2 * self._detector.fan_rad(self._detector.u_mm)
        rise = _smooth_step(place / np.maximum(excess + fan, 1e-9))
        return rise * _smooth_step((arc - place) / np.maximum(excess - fan, 1e-9))

    def _overlap(self) -> Array:
        """0 at the short edge, 1 from its mirror image on, and ½ between where there is room."""
        near, far = self._detector.reach_mm
        width = min(near, max(far - near, near / 4))
        u = self._detector.u_mm * self._detector.long_side
        return 0.5 + 0.5 * np.sign(u) * _smooth_step((np.abs(u) - near + width) / width)


def _smooth_step(share: Array) -> Array:
    return np.sin(np.pi / 2 * np.clip(share, 0, 1)) ** 2
