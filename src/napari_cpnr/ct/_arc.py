"""How much of the turn a scan covers, and the share of it that each view stands for."""

from dataclasses import dataclass

import numpy as np

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array

_SAME_ANGLE_DEG = 1e-4
_NOTICED_GAP_DEG = 3
_MAX_GAP_DEG = 30
_COARSE_STEP_DEG = 5


@dataclass(frozen=True)
class Arc:
    """Angles folded into one period: 360°, or 180° where opposite views are the same view.

    Attributes
    ----------
    places_deg
        Of each view, from the one that follows the widest gap.
    step_deg
        The usual distance between neighbours.
    opening_deg, inner_gap_deg
        The widest gap, and the next widest.
    """

    period_deg: float
    places_deg: Array
    step_deg: float
    opening_deg: float
    inner_gap_deg: float

    @classmethod
    def of(cls, angles_deg: tuple[float, ...], period_deg: float = 360) -> "Arc":
        folded = np.mod(angles_deg, period_deg)
        ordered = np.sort(folded)
        gaps = np.diff(ordered, append=ordered[0] + period_deg)
        start = ordered[(np.argmax(gaps) + 1) % len(gaps)]
        *inner, opening = np.sort(gaps)
        if sum(inner) < _SAME_ANGLE_DEG:
            raise InputError("All the views have the same angle. Give each its own, in degrees.")
        # The median by length takes no notice of repeated views. A few wide gaps must not set it.
        usual = np.array([gap for gap in inner if gap >= _SAME_ANGLE_DEG] or inner)
        usual = usual[: len(usual) - len(usual) // 10]
        step = usual[np.searchsorted(np.cumsum(usual), usual.sum() / 2)]
        places = np.mod(folded - start, period_deg)
        return cls(period_deg, places, float(step), float(opening), float(inner[-1]))

    @property
    def is_closed(self) -> bool:
        """Whether the widest gap is only a step like the others."""
        return self.opening_deg <= min(
            max(2.5 * self.step_deg, 1.5 * self.inner_gap_deg), _MAX_GAP_DEG
        )

    @property
    def covered_deg(self) -> float:
        """Of an open arc, whose first and last views each stand for half a step beyond it."""
        return self.period_deg - self.opening_deg + self.step_deg

    def shares_deg(self, *, closed: bool) -> Array:
        """Each view stands for the angles nearest to it. Repeats share theirs equally."""
        order = np.argsort(self.places_deg)
        places = self.places_deg[order]
        ends = self.opening_deg if closed else self.step_deg
        gaps = np.concatenate([[ends], np.diff(places), [ends]])
        widths = (gaps[:-1] + gaps[1:]) / 2
        shares, first = np.empty(len(places)), 0
        while first < len(places):
            stop = int(np.searchsorted(places, places[first] + self.step_deg / 10, "right"))
            shares[order[first:stop]] = widths[first:stop].mean()
            first = stop
        return shares

    def gap_warnings(self, *, closed: bool) -> list[str]:
        gap = self.opening_deg if closed else self.inner_gap_deg
        if gap > _MAX_GAP_DEG:
            raise InputError(
                f"The angles have a gap of {gap:.3g}°, and one over {_MAX_GAP_DEG}° cannot be "
                "bridged. Check the angles, and whether views are missing."
            )
        if gap > max(_NOTICED_GAP_DEG, 3.01 * self.step_deg):
            return [
                f"The angles have a gap of {gap:.3g}°, where the usual step is "
                f"{self.step_deg:.2g}°. The views beside it stand in, which leaves streaks."
            ]
        if self.step_deg > _COARSE_STEP_DEG:
            return [f"The views are {self.step_deg:.3g}° apart, which leaves streaks."]
        return []
