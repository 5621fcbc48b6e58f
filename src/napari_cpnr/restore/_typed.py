"""A blur budget as it is typed into a form or after flags."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from napari_cpnr import io
from napari_cpnr.core.checks import checked_choice, checked_number
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.typed import typed_number, typed_spacing
from napari_cpnr.restore._budget import PLANES, BlurBudget
from napari_cpnr.restore._motion import Motion

HINTS = {
    "aperture_mm": "A pixel's sensitive width. If not given, a plot takes the pixel size, and a "
    "PSF leaves it out, as an image holds its own pixels' blur.",
    "focal_spot_mm": "Its width: one number, or row × column. It needs both distances.",
    "source_object_mm": "From the source to the object.",
    "object_detector_mm": "From the object to the detector.",
    "length_mm": "Uniform motion: how far the object moves.",
    "speed_mm_per_s": "Uniform motion: the object's speed, in place of the length.",
    "exposure_s": "The exposure time, with the speed.",
    "amplitude_mm": "Sinusoidal motion: half of the swing.",
    "periods": "Of sinusoidal motion in the exposure, and any fraction. By default 1.",
    "phase_deg": "Of sinusoidal motion as the exposure begins. 0 is the middle of the swing.",
    "positions": "A table of the object's position (mm), or of x and y, with or without time.",
    "angle_deg": "Of the motion: 0 is along a row, and 90 down a column.",
    "plane": "Where pixel sizes and frequencies are measured: detector, the default, or object.",
}
_KINDS = ("length_mm", "speed_mm_per_s", "amplitude_mm", "positions")
_GOES_WITH = {
    "exposure_s": "speed_mm_per_s",
    "speed_mm_per_s": "exposure_s",
    "periods": "amplitude_mm",
    "phase_deg": "amplitude_mm",
}


@dataclass(frozen=True, kw_only=True)
class TypedBudget:
    """What is empty is absent. `HINTS` says what each is."""

    aperture_mm: str = ""
    focal_spot_mm: str = ""
    source_object_mm: str = ""
    object_detector_mm: str = ""
    length_mm: str = ""
    speed_mm_per_s: str = ""
    exposure_s: str = ""
    amplitude_mm: str = ""
    periods: str = ""
    phase_deg: str = ""
    positions: str = ""
    angle_deg: str = ""
    plane: str = ""

    @property
    def given(self) -> list[str]:
        return [each.name for each in fields(self) if getattr(self, each.name).strip()]

    @property
    def sources(self) -> tuple[str, ...]:
        """The files that it reads, which no output may replace."""
        return (self.positions.strip(),) if "positions" in self.given else ()

    @property
    def checked_plane(self) -> str:
        return checked_choice(self.plane.strip().lower() or PLANES[0], "plane", PLANES)

    def budget(self) -> BlurBudget:
        return BlurBudget(
            aperture_mm=typed_spacing(self.aperture_mm, "aperture_mm") or 0.0,
            focal_spot_mm=typed_spacing(self.focal_spot_mm, "focal_spot_mm") or 0.0,
            motion=self._motion(),
            **self._numbers("source_object_mm", "object_detector_mm"),
        )

    def _motion(self) -> Motion | None:
        kinds = [name for name in _KINDS if name in self.given]
        if len(kinds) > 1:
            raise InputError(f"Give one motion: either {kinds[0]} or {kinds[1]}.")
        for name, other in _GOES_WITH.items():
            if name in self.given and other not in self.given:
                raise InputError(f"{name} needs {other}.")
        angle = self._numbers("angle_deg")
        if not kinds:
            if angle:
                raise InputError("angle_deg is that of a motion, and none is given.")
            return None
        if kinds == ["positions"]:
            positions, times = io.read_positions(Path(self.sources[0]))
            return Motion.table(positions, times_s=times, **angle)
        if kinds == ["amplitude_mm"]:
            return Motion.sinusoidal(
                **self._numbers("amplitude_mm", "periods", "phase_deg"), **angle
            )
        if kinds == ["length_mm"]:
            return Motion.uniform(**self._numbers("length_mm"), **angle)
        speed, time = (
            checked_number(value, name, 0)
            for name, value in self._numbers("speed_mm_per_s", "exposure_s").items()
        )
        return Motion.uniform(speed * time, **angle)

    def _numbers(self, *names: str) -> dict[str, Any]:
        return {n: typed_number(getattr(self, n), n) for n in names if n in self.given}
