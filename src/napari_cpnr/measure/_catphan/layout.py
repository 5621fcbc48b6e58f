"""The phantom's dimensions, and the fit of a layout to points in an image."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_cpnr.core.image import Array

BODY_RADII_MM = (100.0, 75.0)  # the housing, and a module without it
INSERT_RING_MM, INSERT_RADIUS_MM = 58.7, 6.1

# Nominal CT number, and angle in steps of 30° clockwise on screen from +x.
INSERTS = {
    "air": (-1000.0, 9),
    "pmp": (-200.0, 8),
    "ldpe": (-100.0, 6),
    "polystyrene": (-35.0, 4),
    "acrylic": (120.0, 2),
    "delrin": (340.0, 0),
    "teflon": (990.0, 10),
    "air2": (-1000.0, 3),
    "bone20": (240.0, 1),
    "bone50": (725.0, 7),
}
COMMON_INSERTS = tuple(INSERTS)[:7]  # every model has these; in rising order
EMPTY_STEPS = [5, 11]  # no model has an insert there
CLOCK = np.exp(2j * np.pi * np.arange(12) / 12)

# The centres of the groups of 1 to 15 line pairs per cm, as measured on a scan of a 604.
BAR_RING_MM = 46.7
_BAR_DEG = (0, 24.1, 48.2, 67, 85, 104.1, 121.3, 138.3, 153.5, 168.7, 183.8, 198, 212, 225.3, 239.4)
BAR_PLACES = BAR_RING_MM * np.exp(1j * np.radians(_BAR_DEG))
BAR_COUNTS = np.array([2, 3, 4, 4, 4] + [5] * 10)
BAR_FREQUENCY_PER_MM = np.arange(1, 16) / 10
BAR_GROUP_MM = (BAR_COUNTS - 0.5) / BAR_FREQUENCY_PER_MM  # across all of a group's bars

PERIPHERY = {"top": -53j, "right": 53 + 0j, "bottom": 53j, "left": -53 + 0j}


@dataclass(frozen=True)
class Pose:
    """A flip about the x axis if `is_flipped`, then the turn and scale `turn`, then a shift."""

    centre: complex
    turn: complex
    is_flipped: bool = False

    def place(self, points: Any) -> Any:
        return self.centre + self.turn * (np.conj(points) if self.is_flipped else points)

    def outwards(self, point: complex) -> complex:
        """The direction from the centre to where `point` is placed."""
        spoke = complex(self.place(point) - self.centre)
        return spoke / abs(spoke)

    @classmethod
    def fit(cls, layout: Array, points: Array, is_flipped: bool | None = None) -> "Pose":
        """By least squares. With None, whichever way round fits better."""
        if is_flipped is None:
            poses = (cls.fit(layout, points, flip) for flip in (False, True))
            return min(poses, key=lambda pose: np.linalg.norm(pose.place(layout) - points))
        model = np.conj(layout) if is_flipped else layout
        spread = model - model.mean()
        turn = np.vdot(spread, points) / np.vdot(spread, spread)
        return cls(complex(points.mean() - turn * model.mean()), complex(turn), is_flipped)


def insert_places(names: Any) -> Array:
    return INSERT_RING_MM * CLOCK[[INSERTS[name][1] for name in names]]


def circle(count: int) -> Array:
    return np.exp(2j * np.pi * np.arange(count) / count)
