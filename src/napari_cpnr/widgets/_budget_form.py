"""The inputs of a blur budget, and of a pixel size that an image lacks."""

from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox, FileEdit

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Image
from napari_cpnr.core.typed import typed_spacing
from napari_cpnr.io._series import with_typed_spacing
from napari_cpnr.restore._budget import PLANES
from napari_cpnr.restore._typed import HINTS, TypedBudget
from napari_cpnr.widgets._forms import button_row, spacing_box, text_box
from napari_cpnr.widgets._layers import Source, lacks_spacing

GEOMETRY = ("source_object_mm", "object_detector_mm", "plane")
_OPTICS = ("aperture_mm", "focal_spot_mm")
# The first field of each is the one that it cannot do without.
_MOTIONS = {
    "none": (),
    "uniform, by length": ("length_mm", "angle_deg"),
    "uniform, by speed": ("speed_mm_per_s", "exposure_s", "angle_deg"),
    "sinusoidal": ("amplitude_mm", "periods", "phase_deg", "angle_deg"),
    "a table of positions": ("positions", "angle_deg"),
}
_BOXES = {
    "aperture_mm": ("Aperture (mm)", "the image's own pixel"),
    "focal_spot_mm": ("Focal spot (mm)", "none"),
    "source_object_mm": ("", "source–object"),
    "object_detector_mm": ("", "object–detector"),
    "length_mm": ("Length (mm)", ""),
    "speed_mm_per_s": ("Speed (mm/s)", ""),
    "exposure_s": ("Exposure (s)", ""),
    "amplitude_mm": ("Amplitude (mm)", ""),
    "periods": ("Periods", "1"),
    "phase_deg": ("Phase (°)", "0"),
    "angle_deg": ("Angle (°)", "0"),
}


class BudgetForm:
    """Its `widgets` go among a panel's other inputs. Those that are hidden count as empty."""

    def __init__(self) -> None:
        self.boxes: dict[str, Any] = {
            name: text_box(name, label, placeholder, HINTS[name])
            for name, (label, placeholder) in _BOXES.items()
        }
        table = FileEdit(name="positions", label="Table", tooltip=HINTS["positions"])
        table.choose_btn.text = "Choose…"
        plane = ComboBox(
            choices=PLANES, name="plane", label="Pixels are at", tooltip=HINTS["plane"]
        )
        self.boxes |= {"positions": table.line_edit, "plane": plane}
        self.motion = ComboBox(
            choices=list(_MOTIONS), name="motion", label="Motion", tooltip="Of the object itself."
        )
        distances = button_row(*(self.boxes[name] for name in GEOMETRY[:2]))
        distances.label = "Distances (mm)"
        moving = [name for names in _MOTIONS.values() for name in names[:-1]]
        self._rows: dict[str, Any] = {
            **{name: self.boxes[name] for name in _OPTICS},
            "source_object_mm": distances,
            "plane": plane,
            "motion": self.motion,
            **{name: self.boxes[name] for name in (*moving, "angle_deg")},
        }
        self._rows["positions"] = table
        self.widgets = list(self._rows.values())
        self.inputs = [*self.boxes.values(), self.motion]
        self._shown: tuple[str, ...] | None = None
        self.motion.changed.connect(lambda: self.show(self._shown))

    def show(self, only: tuple[str, ...] | None = None) -> None:
        """All that applies to the chosen motion, or `only` these."""
        self._shown = only
        for name, row in self._rows.items():
            row.visible = name in self._names()

    def typed(self) -> TypedBudget:
        texts = {
            name: box.value.strip() for name, box in self.boxes.items() if name in self._names()
        }
        for name in _MOTIONS[self.motion.value][:1] if self._shown is None else ():
            if not texts[name]:
                label = self._rows[name].label.partition(" (")[0].lower()
                raise InputError(f"Give the motion's {label}, or choose no motion.")
        if texts.get("positions"):
            texts["positions"] = str(Path(texts["positions"].strip('"')).expanduser())
        return TypedBudget(**texts)

    def fill(self, typed: TypedBudget) -> None:
        for name, box in self.boxes.items():
            box.value = typed.checked_plane if name == "plane" else getattr(typed, name)
        kinds = (kind for kind, names in _MOTIONS.items() if names and names[0] in typed.given)
        self.motion.value = next(kinds, "none")

    def _names(self) -> tuple[str, ...]:
        if self._shown is not None:
            return self._shown
        return (*_OPTICS, *GEOMETRY, "motion", *_MOTIONS[self.motion.value])


class PixelSize:
    """A box that is shown, and used, only for layers whose own size is unknown."""

    def __init__(self) -> None:
        self.box = spacing_box()

    def show_for(self, *layers: Any) -> None:
        """None stands for no image at all."""
        self.box.visible = any(
            layer is None or (not layer.rgb and lacks_spacing(Source.of(layer).image(), 2))
            for layer in layers
        )

    def typed(self) -> float | tuple[float, ...] | None:
        return typed_spacing(self.box.value, "The pixel size")

    def image(self, source: Source) -> Image:
        image = source.image()
        return with_typed_spacing(image, self.typed()) if lacks_spacing(image, 2) else image
