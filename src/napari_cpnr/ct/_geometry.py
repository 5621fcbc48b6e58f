"""Where the source and the detector stood for each view."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from napari_cpnr.core.checks import checked_choice, checked_integer, checked_number
from napari_cpnr.core.errors import InputError

DETECTORS = ("flat", "cylindrical", "parallel")
AXES = ("vertical", "horizontal")
MAX_VIEWS = 100_000
MAX_TILT_DEG = 15
_FURTHEST_MM = 1e9


@dataclass(frozen=True, kw_only=True)
class Geometry:
    """A circular scan. The size of the detector comes from the projections.

    A volume is (z, y, x) and projections are (view, row, column), both centred at index
    (n − 1)/2. At angle β the source is at (x, y) = SAD·(sin β, −cos β). On the detector, u runs
    across the rotation axis, along (cos β, sin β), and v runs along it, with z.

    Attributes
    ----------
    source_axis_mm, source_detector_mm
        SAD and SDD. A parallel beam has neither.
    pixel_mm
        The pitch at the detector: one number, or (row, column) of the images as they are stored.
    angles_deg
        One for each view, in any order.
    detector
        "flat", "cylindrical" (centred on the source), or "parallel" for a parallel beam.
    offset_mm
        The detector's centre as (v, u), from the ray that meets the axis at a right angle.
    tilt_deg
        How far the detector is rolled about that ray. When it is positive, the axis's shadow
        moves to higher u as v rises. The offset rolls with the detector.
    axis
        "vertical": v rises with the images' row and u with their column. "horizontal": v rises
        with their column, and u falls as their row rises.
    """

    source_axis_mm: float | None = None
    source_detector_mm: float | None = None
    pixel_mm: tuple[float, float]
    angles_deg: tuple[float, ...]
    detector: str = "flat"
    offset_mm: tuple[float, float] = (0.0, 0.0)
    tilt_deg: float = 0.0
    axis: str = "vertical"

    def __post_init__(self) -> None:
        checked_choice(self.detector, "detector", DETECTORS)
        checked_choice(self.axis, "axis", AXES)
        plain = {
            **self._checked_distances(),
            "pixel_mm": checked_lengths(self.pixel_mm, "pixel_mm", "row, column"),
            "offset_mm": checked_place(self.offset_mm, "offset_mm", "v, u"),
            "tilt_deg": checked_number(self.tilt_deg, "tilt_deg", -MAX_TILT_DEG, MAX_TILT_DEG),
            "angles_deg": checked_angles(self.angles_deg, "angles_deg"),
        }
        for name, value in plain.items():
            object.__setattr__(self, name, value)

    @classmethod
    def mdct(cls, views: int = 984) -> Self:
        """A diagnostic scanner's full turn. Its detector has 64 rows of 888 columns."""
        return cls(
            source_axis_mm=539,
            source_detector_mm=947,
            pixel_mm=(1.0915, 1.0239),
            angles_deg=_evenly(views, 360, endpoint=False),
            detector="cylindrical",
        )

    @classmethod
    def cbct(cls, views: int = 380) -> Self:
        """A linac imager's short scan of 200°. Its panel has 384 rows of 512 columns."""
        return cls(
            source_axis_mm=1000,
            source_detector_mm=1500,
            pixel_mm=(0.776, 0.776),
            angles_deg=_evenly(views, 200, endpoint=True),
        )

    @property
    def magnification(self) -> float:
        """Of what lies on the axis."""
        if self.source_axis_mm is None or self.source_detector_mm is None:
            return 1.0
        return self.source_detector_mm / self.source_axis_mm

    def __repr__(self) -> str:
        angles = self.angles_deg
        shown = {name: repr(value) for name, value in vars(self).items()}
        shown["angles_deg"] = f"<{len(angles)} from {angles[0]:g} to {angles[-1]:g}>"
        return f"Geometry({', '.join(f'{name}={text}' for name, text in shown.items())})"

    def _checked_distances(self) -> dict[str, float]:
        given = {name: getattr(self, name) for name in ("source_axis_mm", "source_detector_mm")}
        if self.detector == "parallel":
            if any(value is not None for value in given.values()):
                raise InputError("A parallel beam has no source distances. Leave them out.")
            return {}
        if any(value is None for value in given.values()):
            raise InputError(
                'Give source_axis_mm and source_detector_mm, or detector="parallel" for a '
                "parallel beam."
            )
        distances = {
            name: checked_number(value, name, 0, _FURTHEST_MM, above=True)
            for name, value in given.items()
        }
        to_axis, to_detector = distances.values()
        if to_detector < to_axis:
            raise InputError(
                f"The detector ({to_detector:g} mm) is nearer to the source than the axis is "
                f"({to_axis:g} mm). Both distances are from the source: are they swapped?"
            )
        return distances


def checked_geometry(geometry: Any) -> Geometry:
    if not isinstance(geometry, Geometry):
        raise InputError(f"geometry must be a ct.Geometry, not {type(geometry).__name__}.")
    return geometry


def checked_angles(angles: Any, name: str) -> tuple[float, ...]:
    problem = f"{name} must be a list of 1 to {MAX_VIEWS:,} finite numbers, one for each view."
    try:
        array = np.asarray(angles if len(angles) <= MAX_VIEWS else [])
    except (TypeError, ValueError):
        raise InputError(problem) from None
    is_list = array.dtype.kind in "iuf" and array.ndim == 1 and array.size > 0
    if not (is_list and np.isfinite(array).all()):
        raise InputError(problem)
    return tuple(array.astype(float).tolist())


def checked_lengths(value: Any, name: str, axes: str) -> tuple[float, ...]:
    """A positive length for each of `axes`, from as many or from one."""
    values = value if _is_list(value) else [value] * len(axes.split())
    return tuple(
        checked_number(each, name, 1e-9, _FURTHEST_MM) for each in _one_each(values, name, axes)
    )


def checked_place(value: Any, name: str, axes: str) -> tuple[float, ...]:
    return tuple(
        checked_number(each, name, -_FURTHEST_MM, _FURTHEST_MM)
        for each in _one_each(value, name, axes)
    )


def _one_each(values: Any, name: str, axes: str) -> list[Any]:
    if not _is_list(values) or len(values) != len(axes.split()):
        raise InputError(f"{name} must be ({axes}).")
    return list(values)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _evenly(views: int, arc_deg: float, *, endpoint: bool) -> tuple[float, ...]:
    count = checked_integer(views, "views", 2, MAX_VIEWS)
    return tuple(np.linspace(0, arc_deg, count, endpoint=endpoint))
