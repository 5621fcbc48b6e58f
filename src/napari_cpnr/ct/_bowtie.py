"""The beam's profile at each angle, from scans of air."""

from collections.abc import Callable

import numpy as np

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array

_CENTRE_PX = 20
_NEIGHBOURS = 17
_NEAR_DEG = 5
_FAR_DEG = 10


def middle(shape: tuple[int, ...]) -> tuple[slice, ...]:
    """The patch at which the beam's strength is read."""
    return tuple(slice(max((n - _CENTRE_PX) // 2, 0), (n + _CENTRE_PX) // 2) for n in shape[-2:])


class Bowtie:
    """The bowtie sags as the gantry turns, so one profile for all angles leaves crescents.

    `levels` are the middles of the air scans, and `level` is their mean.
    """

    def __init__(self, levels: Array, air_deg: Array, scan_deg: Array) -> None:
        if not (levels > 0).all():
            raise InputError(
                f"Air scan {np.argmin(levels > 0)} is no brighter than the dark in its middle."
            )
        self.level = float(levels.mean())
        self._levels = _smoothed(levels, air_deg)
        self._near, furthest = [], 0.0
        for angle in scan_deg:
            apart = np.abs((air_deg - angle + 180) % 360 - 180)
            nearest = np.argsort(apart, kind="stable")[:_NEIGHBOURS]
            # Air scans that lie far apart would smear the very wobble that they are to follow.
            self._near.append(nearest[apart[nearest] <= max(_NEAR_DEG, apart.min() + 1e-6)])
            furthest = max(furthest, apart.min())
        self.warnings = []
        if len(levels) > 1 and furthest > _FAR_DEG:
            self.warnings.append(
                f"Some views are {furthest:.0f}° from the nearest air scan. If the bowtie moves, "
                "it will leave crescents."
            )

    def scans_for(self, views: range) -> Array:
        """The air scans that these views are divided by, in rising order."""
        return np.unique(np.concatenate([self._near[view] for view in views]))

    def profiles(self, air: Array, scans: Array) -> Callable[[int], Array]:
        """From those `scans`, corrected, which it changes: a view's profile, 1 in the middle."""
        air /= self._levels[scans, None, None]

        def profile(view: int) -> Array:
            first, *others = np.searchsorted(scans, self._near[view])
            total = air[first].copy()
            for index in others:
                total += air[index]
            return total / np.float32(1 + len(others))

        return profile

    def nearest(self, view: int) -> tuple[int, float]:
        """The air scan that is nearest to a view, and its level."""
        return int(self._near[view][0]), float(self._levels[self._near[view][0]])


def _smoothed(levels: Array, angles_deg: Array) -> Array:
    """By local quadratic fits, in the order of the angles."""
    from scipy.signal import savgol_filter

    smooth = levels.astype(np.float32)
    if len(levels) >= _NEIGHBOURS:
        order = np.argsort(angles_deg, kind="stable")
        smooth[order] = savgol_filter(levels[order], _NEIGHBOURS, 2)
    return smooth if (smooth > 0).all() else levels.astype(np.float32)
