"""An image that has been found but not yet loaded, and what every loaded image is given."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from napari_cpnr.core.checks import MAX_PIXELS, Spacing, check_lazy_size, check_size
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array, Image
from napari_cpnr.core.lazy import is_large, is_lazy
from napari_cpnr.core.memory import memory_bytes
from napari_cpnr.core.parallel import Progress
from napari_cpnr.io._failures import reading, shown, unreadable
from napari_cpnr.io._window import display_window

_UNKNOWN_PIXEL = "The pixel spacing is unknown. Give it before measuring in mm."
_UNKNOWN_STEP = "The spacing between slices is unknown."
UNKNOWN_SPACING = (_UNKNOWN_PIXEL, _UNKNOWN_STEP)

Laziness = bool | Literal["large"] | None
"""Always, never, for a large image, or only for one that memory cannot hold."""


def is_read_lazily(lazy: Laziness, shape: tuple[int, ...], pixel_bytes: int) -> bool:
    if lazy is None:
        pixels = math.prod(shape)
        return pixels > MAX_PIXELS or (pixels > 2**26 and pixels * pixel_bytes > memory_bytes() / 2)
    if lazy not in (True, False, "large"):
        raise InputError(f'lazy must be True, False, "large" or None, not {lazy!r}.')
    return (
        is_large(shape) or is_read_lazily(None, shape, pixel_bytes)
        if lazy == "large"
        else bool(lazy)
    )


@dataclass(frozen=True)
class Series:
    name: str
    shape: tuple[int, ...]
    paths: Sequence[Path]
    load: Callable[[Progress, Laziness], Image]
    detail: str = ""
    """What may tell it from a neighbour of the same name and shape."""
    is_companion: bool = False
    """A localizer that is filed within the series of a volume."""


def check_layout(path: Path, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    if dtype.kind not in "biuf":
        raise unreadable(path, f"it holds {dtype.name} values, not real numbers")
    if len(shape) < 2 or min(shape) < 1:
        raise unreadable(path, f"an image needs rows and columns, but its shape is {shape}")
    check_lazy_size(shape, shown(path))


def allocate(path: Path, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    check_layout(path, shape, dtype)
    check_size(shape, shown(path), dtype.itemsize)
    with reading(path):
        return np.empty(shape, dtype.newbyteorder("="))


def finished(
    data: Array,
    spacing_mm: Spacing | None,
    metadata: Mapping[str, Any],
    warnings: Iterable[str],
    paths: Iterable[Path],
) -> Image:
    """The Image that readers return: native, writable, with a window and its sources."""
    spacing = spacing_mm or (None,) * data.ndim
    if data.ndim > 2 and data.size == data.shape[-2] * data.shape[-1]:
        data, spacing = data.reshape(data.shape[-2:]), spacing[-2:]
    if not is_lazy(data) and not data.flags.writeable:
        data = data.copy()
    if not data.dtype.isnative:
        data = data.byteswap(inplace=True).view(data.dtype.newbyteorder("="))

    notes = [*warnings, *_unknown_spacing(spacing)]
    known = {key: value for key, value in metadata.items() if value is not None}
    known.setdefault("inverted", False)
    if "window" not in known:
        known["window"] = display_window(data, known.get("padding_value"))
    known["source_paths"] = tuple(dict.fromkeys(str(path) for path in paths))
    return Image(data, spacing, known, tuple(dict.fromkeys(notes)))


def with_typed_spacing(image: Image, typed: float | tuple[float, ...] | None) -> Image:
    """With the last axes' spacing as the user gave it, less the warnings that this answers."""
    if typed is None:
        return image
    given = (typed, typed) if isinstance(typed, float) else typed
    known = image.spacing_mm or (None,) * len(image.data.shape)
    image = replace(image, spacing_mm=(*known[: -len(given)], *given))
    kept = [note for note in image.warnings if note not in UNKNOWN_SPACING]
    return replace(image, warnings=(*kept, *_unknown_spacing(image.spacing_mm or (None, None))))


def _unknown_spacing(spacing: Spacing) -> list[str]:
    if None in spacing[-2:]:
        return [_UNKNOWN_PIXEL]
    return [_UNKNOWN_STEP] if spacing[:-2] and all(s is None for s in spacing[:-2]) else []
