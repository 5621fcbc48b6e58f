"""A system's MTF as the product of pixel aperture, focal spot and motion."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_cpnr.core.checks import checked_choice, checked_number, pixel_spacing
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array, settings_record
from napari_cpnr.restore._motion import MAX_MM, Motion, checked_frequencies
from napari_cpnr.restore._path import Path, unit_vector
from napari_cpnr.restore._psf import psf_on_grid

PLANES = ("detector", "object")


@dataclass(frozen=True, eq=False, kw_only=True)
class BudgetMtf:
    """Each part's MTF at `frequency_per_mm`, and their product. A part that is absent is 1."""

    frequency_per_mm: Array
    aperture: Array
    focal_spot: Array
    motion: Array
    total: Array
    settings: Mapping[str, Any]
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class BlurBudget:
    """The sources of a radiograph's blur. Each length is in its own plane.

    Attributes
    ----------
    aperture_mm
        The sensitive width of a pixel, at the detector: a number, or (row, column).
    focal_spot_mm
        The width of an even, rectangular spot, at the source: a number, or (row, column).
    source_object_mm, object_detector_mm
        A focal spot needs both. With neither, the object lies on the detector.
    motion
        At the object. The detector sees it magnified.
    """

    aperture_mm: float | Sequence[float] = 0.0
    focal_spot_mm: float | Sequence[float] = 0.0
    source_object_mm: float | None = None
    object_detector_mm: float | None = None
    motion: Motion | None = None

    def __post_init__(self) -> None:
        for name in ("aperture_mm", "focal_spot_mm"):
            object.__setattr__(self, name, _checked_widths(getattr(self, name), name))
        for name, least in (("source_object_mm", 1e-6), ("object_detector_mm", 0)):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, checked_number(value, name, least, MAX_MM))
        missing = [self.source_object_mm, self.object_detector_mm].count(None)
        if missing == 1 or (missing and np.any(self.focal_spot_mm)):
            raise InputError(
                "Give both source_object_mm and object_detector_mm: the magnification and the "
                "focal spot's blur depend on their ratio."
            )
        if self.motion is not None and not isinstance(self.motion, Motion):
            raise InputError("motion must come from Motion.uniform, .sinusoidal or .table.")

    @property
    def magnification(self) -> float:
        """From the object to the detector."""
        return 1 + (self.object_detector_mm or 0) / (self.source_object_mm or 1)

    @property
    def settings(self) -> dict[str, Any]:
        fields = {name: np.asarray(value).tolist() for name, value in vars(self).items()}
        motion = None if self.motion is None else dict(self.motion.settings)
        return settings_record("blur-budget", {**fields, "motion": motion})

    def mtf(
        self,
        frequency_per_mm: ArrayLike,
        *,
        direction_deg: float | None = None,
        plane: str = "detector",
    ) -> BudgetMtf:
        """The parts and their product.

        Parameters
        ----------
        direction_deg
            Of the frequency axis, as in a measured `Mtf`. By default that of the motion, or 0.
        plane
            Where the frequencies are: at the "detector", or at the "object".
        """
        frequency = checked_frequencies(frequency_per_mm)
        if direction_deg is None:
            direction_deg = 0.0 if self.motion is None else self.motion.angle_deg
        direction = checked_number(direction_deg, "direction_deg")
        axis, at_detector = unit_vector(direction), frequency / self._to_detector(plane)
        aperture, focal_spot = (
            np.abs(np.sinc(at_detector[..., None] * axis * widths).prod(axis=-1))
            for widths in self._boxes_mm()
        )
        motion = np.abs(self._path().otf(at_detector * self.magnification, axis))
        return BudgetMtf(
            frequency_per_mm=frequency,
            aperture=aperture,
            focal_spot=focal_spot,
            motion=motion,
            total=aperture * focal_spot * motion,
            settings={**self.settings, "direction_deg": direction, "plane": plane},
        )

    def psf(self, spacing_mm: float | Sequence[float | None], *, plane: str = "detector") -> Array:
        """The whole blur on pixels whose spacing is measured in `plane`; as for `motion_psf`.

        An image already holds the blur of its own pixels, and deconvolution cannot go below
        them: leave the aperture out unless it is that of another, coarser detector.
        """
        spacing = pixel_spacing(spacing_mm, max(np.size(np.asarray(spacing_mm, object)), 2))
        pitch = np.multiply(spacing, self._to_detector(plane))
        path = self._path().scaled(self.magnification / pitch)
        return psf_on_grid(path, (self._boxes_mm() / pitch).T.tolist())

    def _to_detector(self, plane: str) -> float:
        return self.magnification if checked_choice(plane, "plane", PLANES) == "object" else 1.0

    def _boxes_mm(self) -> Array:
        """The aperture and the penumbra at the detector, each as (row, column)."""
        aperture, spot = (np.broadcast_to(w, 2) for w in (self.aperture_mm, self.focal_spot_mm))
        return np.array([aperture, spot * (self.magnification - 1)])

    def _path(self) -> Path:
        return Path.line(0, 0) if self.motion is None else self.motion._path


def _checked_widths(value: Any, name: str) -> float | tuple[float, ...]:
    if not isinstance(value, list | tuple) and np.ndim(value) == 0:
        return checked_number(value, name, 0, MAX_MM)
    if len(value) != 2:
        raise InputError(f"{name} must be a number, or (row, column).")
    return tuple(checked_number(width, name, 0, MAX_MM) for width in value)
