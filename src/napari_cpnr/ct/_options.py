"""What `reconstruct` takes besides the projections and the geometry, and what it returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from napari_cpnr.core.checks import checked_choice, checked_integer, checked_number
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Image
from napari_cpnr.ct._geometry import Geometry, checked_angles, checked_place
from napari_cpnr.ct._grid import MAX_AVERAGE, MAX_SIDE, checked_shape, checked_voxel
from napari_cpnr.ct._ramp import WINDOWS

FINDS = ("nothing", "centre", "centre-and-tilt")


@dataclass(frozen=True, kw_only=True, eq=False)
class Calibration:
    """How counts become line integrals. Each frame is an array or an Image, shaped like a view.

    A `dark`, `flat`, `air` or `i0` that is left out is taken from the projections' ``metadata``,
    if it is there.

    Attributes
    ----------
    dark, flat
        Frames with the beam off, and with it on and no object. A stack is averaged.
    air, air_angles_deg
        Scans of air through the bowtie filter, and their angles, which need not be given if they
        are the scan's own. Each view is divided by those near its angle. One frame serves all.
    i0
        What the middle of the detector reads above dark, with no object. By default it is that of
        the air scans, or else of the flat, or else it is found at the detector's edges. Ask for
        the last with "edges", if the flat or the air scans had another exposure.
    repair_dead_pixels
        Whether pixels that are stuck, or dead or hot in the flat, are filled from their neighbours.
    """

    dark: Any = None
    flat: Any = None
    air: Any = None
    air_angles_deg: Sequence[float] | None = None
    i0: float | str | None = None
    repair_dead_pixels: bool = True

    def __post_init__(self) -> None:
        if isinstance(self.i0, str):
            checked_choice(self.i0, "i0, unless it is a number,", ["edges"])
        elif self.i0 is not None:
            object.__setattr__(self, "i0", checked_number(self.i0, "i0", 0, above=True))
        if self.air_angles_deg is not None:
            if self.air is None:
                raise InputError("air_angles_deg was given without the air scans.")
            angles = checked_angles(self.air_angles_deg, "air_angles_deg")
            object.__setattr__(self, "air_angles_deg", angles)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The volume to make.

    Attributes
    ----------
    shape, voxel_mm, centre_mm
        As (z, y, x). By default a voxel is a pixel's size at the axis, and the volume fills the
        field of view. Given a shape alone, voxels are as wide as makes it do so.
    window
        One of `WINDOWS`.
    average
        Thin slices in each slice. By default, one for each detector row that it spans.
    find
        What to find from the projections, in place of the geometry's own: "nothing", "centre"
        (the u offset) or "centre-and-tilt". The geometry is checked against them either way.
    water_per_mm
        The attenuation of water in this beam, for a volume in HU. Without it, mm⁻¹.
    uniform_slice
        The index of a slice through a uniform part. The tilt that scatter gives its middle is
        taken out of every slice.
    """

    shape: Sequence[int] | None = None
    voxel_mm: float | Sequence[float] | None = None
    centre_mm: Sequence[float] | None = None
    window: str = "ramp"
    average: int | None = None
    find: str = "nothing"
    water_per_mm: float | None = None
    uniform_slice: int | None = None

    def __post_init__(self) -> None:
        checked_choice(self.window, "window", WINDOWS)
        checked_choice(self.find, "find", FINDS)
        checks = {
            "shape": lambda value, _: checked_shape(value),
            "voxel_mm": lambda value, _: checked_voxel(value, len(self.shape or "yx")),
            "centre_mm": lambda value, name: checked_place(value, name, "z, y, x"),
            "average": lambda value, name: checked_integer(value, name, 1, MAX_AVERAGE),
            "water_per_mm": lambda value, name: checked_number(value, name, 1e-4, 100),
            "uniform_slice": lambda value, name: checked_integer(value, name, 0, MAX_SIDE - 1),
        }
        for name, check in checks.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, check(value, name))


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """A volume, with how it was made.

    Attributes
    ----------
    volume
        (z, y, x), or (y, x) if it is one slice. It carries the settings and the warnings too.
    geometry, options
        As they were used, with all that was found or left to its default filled in. Passing them
        again gives the same volume, and finds nothing anew.
    settings
        All that decided the result, ready for JSON.
    warnings
        Reasons to doubt any of it.
    """

    volume: Image
    geometry: Geometry
    options: Options
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]
