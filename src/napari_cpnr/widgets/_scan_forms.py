"""The Reconstruct widget's folded forms: geometry, counts and volume."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox, Container, PushButton

from napari_cpnr.ct import WINDOWS, Calibration
from napari_cpnr.ct._geometry import AXES, DETECTORS
from napari_cpnr.ct._options import FINDS
from napari_cpnr.ct._typed import (
    ANGLES_HINT,
    AUTOMATIC,
    UNITS,
    TypedGeometry,
    TypedOptions,
    typed_angles,
    typed_i0,
)
from napari_cpnr.widgets._forms import button_row, text_box
from napari_cpnr.widgets._layers import Source

_AS_KNOWN = "as known"


def _choice(name: str, label: str, choices: tuple[str, ...], tooltip: str) -> ComboBox:
    return ComboBox(name=name, label=label, choices=choices, tooltip=tooltip)


def _texts(form: Container[Any]) -> dict[str, str]:
    return {
        box.name: "" if box.value == _AS_KNOWN else box.value
        for box in form
        if hasattr(box, "value")
    }


class GeometryForm(Container[Any]):
    """What is typed overrules the scan, the preset or the file, whose values show in grey."""

    def __init__(self) -> None:
        self.load, self.save = (
            PushButton(text="Load…"),
            PushButton(text="Save…", tooltip="As last used, with the centre that was found."),
        )
        super().__init__(
            widgets=[
                _choice(
                    "detector",
                    "Detector",
                    (_AS_KNOWN, *DETECTORS),
                    "Choose parallel for a parallel beam.",
                ),
                text_box(
                    "source_axis_mm",
                    "To axis (mm)",
                    "",
                    "From the source to the rotation axis: SAD.",
                ),
                text_box(
                    "source_detector_mm",
                    "To detector (mm)",
                    "",
                    "From the source to the detector: SDD.",
                ),
                text_box(
                    "pixel_mm", "Pixel (mm)", "", "At the detector. One number, or row × column."
                ),
                text_box("angles_deg", "Angles (°)", "", ANGLES_HINT),
                text_box(
                    "offset_mm",
                    "Offset (mm)",
                    "",
                    "Of the detector's centre: across the axis, or along; across.",
                ),
                text_box("tilt_deg", "Tilt (°)", "", "The detector's roll about the central ray."),
                _choice(
                    "axis", "Axis", (_AS_KNOWN, *AXES), "How the rotation axis lies in the views."
                ),
                button_row(self.load, self.save),
            ]
        )

    def typed(self, base: str) -> TypedGeometry:
        return TypedGeometry(base, **_texts(self))

    def show_known(self, known: Mapping[str, Any]) -> None:
        for box in self:
            if hasattr(box.native, "setPlaceholderText") and not isinstance(box, ComboBox):
                box.native.setPlaceholderText(_shown(box.name, known.get(box.name)))


class CountsForm(Container[Any]):
    def __init__(self, image_box: Callable[..., ComboBox]) -> None:
        self.kind = _choice(
            "kind",
            "Values",
            ("counts", "line integrals"),
            "Line integrals need no correction, and cannot be denoised.",
        )
        own = "the scan's own"
        self.frames = {
            "dark": image_box("dark", "Dark", "Frames with the beam off.", own),
            "flat": image_box("flat", "Flat", "Frames with the beam on, and no object.", own),
            "air": image_box("air", "Air scans", "Through the bowtie, at each angle.", own),
        }
        self.air_angles = text_box("air_angles", "Their angles (°)", "the scan's own", ANGLES_HINT)
        self.i0 = text_box(
            "i0", "I₀", AUTOMATIC, "What the detector reads with no object. Or type edges."
        )
        self.repair = CheckBox(text="Repair dead pixels", value=True)
        self._corrections: list[Any] = [
            *self.frames.values(),
            self.air_angles,
            self.i0,
            self.repair,
        ]
        super().__init__(widgets=[self.kind, *self._corrections])
        self.kind.changed.connect(self._show_what_applies)

    def calibration(self) -> Calibration | None:
        if self.kind.value != "counts":
            return None
        frames = {
            name: Source.of(box.value).image()
            for name, box in self.frames.items()
            if box.value is not None
        }
        has_angles = "air" in frames and self.air_angles.value.strip()
        return Calibration(
            **frames,
            air_angles_deg=typed_angles(self.air_angles.value, frames["air"].data.shape[0])
            if has_angles
            else None,
            i0=typed_i0(self.i0.value),
            repair_dead_pixels=self.repair.value,
        )

    def _show_what_applies(self) -> None:
        for box in self._corrections:
            box.enabled = self.kind.value == "counts"


class VolumeForm(Container[Any]):
    def __init__(self) -> None:
        super().__init__(
            widgets=[
                _choice(
                    "find",
                    "Find",
                    (AUTOMATIC, *FINDS),
                    "From the projections. automatic: the centre, unless it is known.",
                ),
                _choice(
                    "window",
                    "Window",
                    tuple(WINDOWS),
                    "Over the ramp filter. Each is smoother than the last.",
                ),
                _choice("unit", "Unit", UNITS, "automatic: HU if water's attenuation is known."),
                text_box(
                    "water_per_mm",
                    "Water (mm⁻¹)",
                    "unknown",
                    "Its attenuation in this beam, for HU.",
                ),
                text_box("shape", "Shape", "fills the field", "z × y × x, in voxels."),
                text_box(
                    "voxel_mm", "Voxel (mm)", "a pixel at the axis", "One number, or z × y × x."
                ),
                text_box("centre_mm", "Centre (mm)", "on the axis", "Of the volume, as z; y; x."),
                text_box("average", "Average", "the rows it spans", "Thin slices in each slice."),
                text_box(
                    "uniform_slice",
                    "Scatter tilt",
                    "not removed",
                    "The index of a uniform slice, whose tilt is taken from all.",
                ),
            ]
        )

    def typed(self) -> TypedOptions:
        return TypedOptions(**_texts(self))


def base_choices(files: list[str]) -> list[tuple[str, str]]:
    presets = [("the scan's own, or typed", ""), ("CBCT preset", "cbct"), ("MDCT preset", "mdct")]
    return [*presets, *((Path(file).name, file) for file in files)]


def _shown(name: str, value: Any) -> str:
    if value is None:
        return {
            "offset_mm": "found",
            "tilt_deg": "0",
            "angles_deg": "from the files, if named",
        }.get(name, "unknown")
    if name == "angles_deg":
        return f"{value[0]:.5g} to {value[-1]:.5g}"
    return (" × " if name == "pixel_mm" else "; ").join(f"{each:.5g}" for each in np.ravel(value))
