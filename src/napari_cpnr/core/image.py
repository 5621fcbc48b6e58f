"""Pixels, with what is known about them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_cpnr.core.checks import Spacing, checked_spacing
from napari_cpnr.core.lazy import is_lazy, some_slices
from napari_cpnr.core.version import NAME_AND_VERSION

Array = NDArray[Any]

SETTINGS_FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Image:
    """An image, stack or series whose last two axes are rows and columns.

    Attributes
    ----------
    data
        The values, in their own units: a NumPy array, or a dask array if they are lazy.
    spacing_mm
        One distance per axis, or None if none is known. An axis whose spacing alone is
        unknown, such as the view axis of projections, holds None. May be given as one
        number, or as (row, column) for a stack.
    metadata
        Each key is optional. ``name``: for the layer. ``value_unit``: such as "HU".
        ``window``: (low, high) for display. ``inverted``: low values are shown white.
        ``nonlinear``: why the values are not in proportion to exposure.
        ``padding_value``: marks pixels outside the field of view. ``settings``: how the
        image was made. ``source_paths``: the files it came from, which saving never
        overwrites.
    warnings
        What to know before trusting the values or the spacing.
    """

    data: Array
    spacing_mm: Spacing | None = None
    metadata: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        ndim = len(np.shape(self.data))  # from its shape, as a lazy array need have no ndim
        object.__setattr__(self, "spacing_mm", checked_spacing(self.spacing_mm, ndim))
        object.__setattr__(self, "warnings", tuple(self.warnings))


def finite_sample(data: Array, count: int = 2**16) -> Array:
    """About `count` values from all over `data`, less any NaN and infinity, as float64."""
    data = some_slices(data) if is_lazy(data) else data
    sample = data.flat[:: data.size // count | 1].astype(np.float64)  # odd, to miss no column
    return sample[np.isfinite(sample)]


def settings_record(
    method: str, parameters: Mapping[str, Any], previous: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """The JSON-ready account of one processing step, chained to the step before it."""
    record = {
        "format_version": SETTINGS_FORMAT_VERSION,
        "software": NAME_AND_VERSION,
        "method": method,
        **parameters,
    }
    return record if previous is None else {**record, "previous": dict(previous)}


def derived(source: Image, data: Array, method: str, parameters: Mapping[str, Any]) -> Image:
    """`data` on the grid of `source`, with its geometry and a record of the step."""
    settings = settings_record(method, parameters, source.metadata.get("settings"))
    return replace(source, data=data, metadata={**source.metadata, "settings": settings})
