"""What one measurement found, in the form that tables, plots and files all take."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from napari_cpnr.core.image import Array
from napari_cpnr.core.roi import Roi

if TYPE_CHECKING:  # the measures are slow to import, and denoising needs none
    from napari_cpnr.measure import Curve


@dataclass(frozen=True)
class Quantity:
    name: str
    value: float
    unit: str = ""
    interval: tuple[float, float] | None = None
    is_headline: bool = True

    @property
    def low(self) -> float | None:
        return self.interval[0] if self.interval else None

    @property
    def high(self) -> float | None:
        return self.interval[1] if self.interval else None


@dataclass(frozen=True, eq=False)
class Series:
    """A curve in the plot called `view`. `part` tells it from the finding's others there."""

    view: str
    x_name: str
    x_unit: str
    y_name: str
    y_unit: str
    x: Array
    y: Array
    low: Array | None = None
    high: Array | None = None
    part: str = ""
    x_range: tuple[float, float] | None = None  # the part that is worth showing
    nyquist: float | None = None
    smoothed: Array | None = None  # plotted in place of a `y` that is too noisy to read
    is_from_zero: bool = True
    is_dashed: bool = False  # so that it hides no curve under it

    @classmethod
    def of(
        cls, curve: "Curve", view: str, name: str, unit: str, length_unit: str, **more: Any
    ) -> Self:
        """A curve against frequency, with its interval."""
        values = (curve.frequency_per_mm, curve.value, curve.low, curve.high)
        return cls(view, "Frequency", per(length_unit), name, unit, *values, **more)


@dataclass(frozen=True, eq=False)
class Map:
    """Values on frequency axes, with zero frequency at index ``size // 2``."""

    name: str
    unit: str
    values: Array
    axes: tuple[Array, ...]
    axis_unit: str
    low: Array | None = None
    high: Array | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Finding:
    """`outlines` are what was fitted, in the plane of `roi`. `result` is the measure's own."""

    measure: str
    image: str
    roi: Roi | None
    length_unit: str
    quantities: tuple[Quantity, ...]
    series: tuple[Series, ...] = ()
    map: Map | None = None
    outlines: tuple[Array, ...] = ()
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]
    result: Any
    value_unit: str = ""
    part: str = ""  # of a measurement that has several, in place of the ROI's name
    doubts_if_linear: tuple[str, ...] = ()  # they matter only to what is computed from this

    @property
    def roi_name(self) -> str:
        return self.part or (self.roi.name if self.roi else "")

    @property
    def slices(self) -> str:
        """Which were measured, in words. Nothing for a 2-D image."""
        if self.roi is None or not self.roi.slices:
            return "all slices" if self.settings.get("roi_shape", [1])[0] > 1 else ""
        if all(stop == start + 1 for start, stop in self.roi.slices):
            return f"slice {','.join(str(start) for start, _ in self.roi.slices)}"
        return f"slices {','.join(f'{start}:{stop}' for start, stop in self.roi.slices)}"

    @property
    def place(self) -> str:
        return ", ".join(filter(None, (self.label, self.slices)))

    @property
    def label(self) -> str:
        return f"{self.image}, {self.roi_name}" if self.roi or self.part else self.image


def per(length_unit: str) -> str:
    return "mm⁻¹" if length_unit == "mm" else "cycles/pixel"
