"""A reconstruction's settings as people type them, in the widget and on the command line."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_cpnr.core.checks import checked_choice
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Image
from napari_cpnr.core.typed import typed_number, typed_numbers, typed_shape, typed_spacing
from napari_cpnr.ct._geometry import Geometry
from napari_cpnr.ct._geometry_file import read_geometry
from napari_cpnr.ct._options import Options
from napari_cpnr.io._angles import angles_in_file

AUTOMATIC = "automatic"
UNITS = (AUTOMATIC, "HU", "1/mm")
# Each preset, the angles that it stands for, and its detector's columns.
PRESETS = {"cbct": (Geometry.cbct(), "0 to 200", 512), "mdct": (Geometry.mdct(), "360", 888)}
ANGLES_HINT = (
    "In degrees. 360: an even arc that stops one step short. 0 to 200: the first and last views. "
    "0 by -0.5: the first and the step. Or a file with one on each line."
)


@dataclass(frozen=True)
class TypedGeometry:
    """What is left empty comes from `base` (a preset or a file), or else from the scan itself."""

    base: str = ""
    detector: str = ""
    source_axis_mm: str = ""
    source_detector_mm: str = ""
    pixel_mm: str = ""
    angles_deg: str = ""
    offset_mm: str = ""
    tilt_deg: str = ""
    axis: str = ""

    def known(self, image: Image) -> dict[str, Any]:
        """The fields before any typing. The scan's own pixels and angles overrule a preset's."""
        preset, metadata = PRESETS.get(self.base.strip().lower()), image.metadata
        if self.base.strip() and not preset:
            return dict(vars(read_geometry(self.base.strip())))
        fields = (
            dict(vars(metadata["geometry"]))
            if isinstance(metadata.get("geometry"), Geometry)
            else {}
        )
        if preset:
            fields = {**vars(preset[0]), "angles_deg": typed_angles(preset[1], _views(image))}
        if None not in (pixel := (image.spacing_mm or (None,))[-2:]):
            fields["pixel_mm"] = pixel if len(image.data.shape) > 2 else pixel[-1]
        return fields | ({"angles_deg": metadata["angles_deg"]} if "angles_deg" in metadata else {})

    def resolved(self, image: Image) -> tuple[Geometry, list[str]]:
        """With warnings."""
        typed = {
            name: text.strip()
            for name, text in vars(self).items()
            if name != "base" and text.strip()
        }
        fields = self.known(image)
        if typed.get("detector") == "parallel":
            fields |= {"source_axis_mm": None, "source_detector_mm": None}
        fields |= {name: _typed_field(name, text, image) for name, text in typed.items()}
        needed = {"pixel_mm": "the pixel size", "angles_deg": "the angles"}
        if fields.get("detector") != "parallel":
            needed |= {
                "source_axis_mm": "the source to axis distance",
                "source_detector_mm": "the source to detector distance",
            }
        if missing := [words for name, words in needed.items() if fields.get(name) is None]:
            raise InputError(
                f"The geometry lacks {', '.join(missing)}. Give those, or a preset or a geometry "
                "file."
                + " A parallel beam, chosen as the detector, needs no distances."
                * ("distance" in missing[-1])
            )
        preset, doubts = PRESETS.get(self.base.strip().lower()), []
        is_presets_pixel = (
            preset and "pixel_mm" not in typed and fields["pixel_mm"] is preset[0].pixel_mm
        )
        if preset and is_presets_pixel and preset[2] not in image.data.shape[-2:]:
            doubts.append(
                f"The preset's pixel size is for {preset[2]} columns, and this scan has "
                f"{image.data.shape[-1]}. If it was binned, give its own, or all sizes and values "
                "are wrong."
            )
        return Geometry(**fields), doubts

    def is_centre_known(self, image: Image) -> bool:
        base = self.base.strip().lower()
        return bool(self.offset_mm.strip()) or (
            base not in PRESETS if base else "geometry" in image.metadata
        )


@dataclass(frozen=True)
class TypedOptions:
    shape: str = ""
    voxel_mm: str = ""
    centre_mm: str = ""
    window: str = "ramp"
    average: str = ""
    find: str = AUTOMATIC
    unit: str = AUTOMATIC
    water_per_mm: str = ""
    uniform_slice: str = ""

    def resolved(self, metadata: Mapping[str, Any], is_centre_known: bool) -> Options:
        unit = checked_choice(self.unit, "The unit", UNITS)
        water = (
            typed_number(self.water_per_mm, "Water")
            if self.water_per_mm.strip()
            else metadata.get("water_per_mm")
        )
        if unit == "HU" and water is None:
            raise InputError(
                "HU need the attenuation of water in this beam, such as 0.02 per mm. Give it."
            )
        usual = "nothing" if is_centre_known else "centre"
        return Options(
            shape=typed_shape(self.shape, "The volume's shape") if self.shape.strip() else None,
            voxel_mm=typed_spacing(self.voxel_mm, "The voxel size"),
            centre_mm=typed_numbers(self.centre_mm, "The volume's centre")
            if self.centre_mm.strip()
            else None,
            window=self.window,
            average=typed_count(self.average, "The slices to average"),
            find=usual if self.find == AUTOMATIC else self.find,
            water_per_mm=None if unit == "1/mm" else water,
            uniform_slice=typed_count(self.uniform_slice, "The uniform slice"),
        )


def typed_count(text: str, name: str) -> int | None:
    if not text.strip():
        return None
    if not (number := typed_number(text, name)).is_integer():
        raise InputError(f"{name} must be a whole number, not {text.strip()}.")
    return int(number)


def typed_i0(text: str) -> float | str | None:
    word = text.strip().lower()
    return (
        None if not word else word if word == "edges" else typed_number(text, "I₀, if not edges,")
    )


def typed_angles(text: str, views: int) -> tuple[float, ...]:
    if match := re.fullmatch(
        r"([-+−\d.,]+)°?(?:\s*(to|by)\s*([-+−\d.,]+)°?)?", text.strip(), re.IGNORECASE
    ):
        first = typed_number(match[1], "An angle")
        if not match[2]:
            return tuple(np.linspace(0, first, views, endpoint=False))
        second = typed_number(match[3], "An angle")
        return tuple(
            np.linspace(first, second, views)
            if match[2].lower() == "to"
            else first + second * np.arange(views)
        )
    if not (path := Path(text.strip().strip('"'))).is_file():
        raise InputError(
            f"The angles {text.strip()!r} are neither a file nor a known form. {ANGLES_HINT}"
        )
    return angles_in_file(path, views)


def with_warnings(image: Image, doubts: list[str]) -> Image:
    return replace(image, warnings=(*image.warnings, *doubts))


def _views(image: Image) -> int:
    return int(image.data.shape[0])


def _typed_field(name: str, text: str, image: Image) -> Any:
    if name == "angles_deg":
        return typed_angles(text, _views(image))
    if name == "pixel_mm":
        return typed_spacing(text, "The pixel size")
    if name == "offset_mm":
        numbers = typed_numbers(text, "The offset")
        return (0.0, *numbers) if len(numbers) == 1 else numbers
    return text if name in ("detector", "axis") else typed_number(text.removesuffix("mm"), name)
