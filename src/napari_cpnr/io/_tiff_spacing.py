"""Telling a TIFF's calibration from its print resolution."""

import math
from typing import Any
from xml.etree import ElementTree

from napari_cpnr.core.checks import Spacing

_MM_PER_UNIT = {
    name: size
    for size, names in {
        1e3: "m meter metre",
        1e2: "dm",
        10.0: "cm centimeter centimetre",
        1.0: "mm millimeter millimetre",
        1e-3: "um µm μm \\u00b5m micron micrometer micrometre",
        1e-6: "nm nanometer nanometre",
        1e-7: "å \\u00c5 angstrom",
        1e-9: "pm",
        25.4: "in inch inches",
    }.items()
    for name in names.split()
}
_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
_PRINT_DPI = (72, 75, 96, 100, 120, 144, 150, 180, 200, 240, 300, 350, 400, 600, 1200, 2400)


def tiff_spacing(tiff: Any, page: Any, axes: str, index: int) -> tuple[Spacing | None, list[str]]:
    """The spacing along `axes` of series `index`, and any caveat on it."""
    notes = []
    if tiff.pages.first.is_ome:
        steps = _ome_steps(tiff.pages.first.description, index if tiff.is_ome else None)
    elif tiff.is_imagej:
        steps = _imagej_steps(tiff.imagej_metadata, page)
        if len(axes) == 3 and axes[0] != "T":  # writers often leave a stack marked as channels
            axes = "ZYX"
    else:
        unit = _RESOLUTION_UNITS.get(page.tags.valueof("ResolutionUnit"))
        steps = {} if unit == "inch" else _pixel_steps(page, unit, unit)
        if _is_print_size(steps.get("X")):
            steps = {}
        if any(steps.values()):
            notes.append("The pixel spacing comes from the TIFF resolution tags alone: check it.")
    spacing = tuple(steps.get(axis) for axis in axes[:-2] + "YX")
    return (spacing if any(spacing) else None), notes


def millimetres(value: Any, unit: Any) -> float | None:
    name = str(unit).strip().lower()
    scale = _MM_PER_UNIT.get(name) or _MM_PER_UNIT.get(name.removesuffix("s"), math.nan)
    try:
        length = float(value) * scale
    except (TypeError, ValueError):
        return None
    return length if 0 < length < math.inf else None


def _is_print_size(step_mm: float | None) -> bool:
    return step_mm is not None and any(
        math.isclose(25.4 / step_mm, dpi, rel_tol=5e-4) for dpi in _PRINT_DPI
    )


def _pixel_steps(page: Any, x_unit: Any, y_unit: Any) -> dict[str, float | None]:
    steps = {}
    for axis, unit in (("X", x_unit), ("Y", y_unit)):
        resolution = page.tags.valueof(f"{axis}Resolution")
        if isinstance(resolution, tuple) and len(resolution) == 2 and resolution[0]:
            steps[axis] = millimetres(resolution[1] / resolution[0], unit)
    return steps


def _imagej_steps(fields: dict[str, Any], page: Any) -> dict[str, float | None]:
    unit = fields.get("unit")
    steps = _pixel_steps(page, unit, fields.get("yunit", unit))
    # ImageJ turns the dpi of a file that it opens into a calibration in inches.
    if millimetres(1, unit) == 25.4 and _is_print_size(steps.get("X")):
        return {}
    return {**steps, "Z": millimetres(fields.get("spacing"), fields.get("zunit", unit))}


def _ome_steps(xml: str, index: int | None) -> dict[str, float | None]:
    """`index` is None for one file of a set, which does not say which image it is part of."""
    images = ElementTree.fromstring(xml).findall(".//{*}Pixels")
    if index is None and len(images) == 1:
        index = 0
    if index is None or index >= len(images):
        return {}
    pixels = images[index]
    return {
        axis: millimetres(
            pixels.get(f"PhysicalSize{axis}"), pixels.get(f"PhysicalSize{axis}Unit", "um")
        )
        for axis in "ZYX"
    }
