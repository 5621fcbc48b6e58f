"""Arrays in files that say nothing of slice position, stacked in the order of their names."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from napari_cpnr.core.checks import Spacing, check_size
from napari_cpnr.core.image import Array, Image
from napari_cpnr.core.lazy import BoxReader, as_lazy, lazy_array
from napari_cpnr.core.parallel import Progress, thread_map
from napari_cpnr.io._failures import COLOUR, reading, shown, unreadable
from napari_cpnr.io._files import name_pattern
from napari_cpnr.io._planes import JoinedPlanes, PlaneReader, Unchanged
from napari_cpnr.io._series import (
    Laziness,
    Series,
    allocate,
    check_layout,
    finished,
    is_read_lazily,
)


@dataclass(frozen=True)
class Part:
    """One array in one file, as its header describes it."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    load: Callable[[], Array]
    label: str = ""
    """Set where a file holds several arrays, or names them. Such parts are not stacked."""
    spacing_mm: Spacing | None = None
    metadata: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    reader: BoxReader | None = None
    """For a part of it, where the format allows that."""

    def __post_init__(self) -> None:
        check_layout(self.path, self.shape, self.dtype)


def grey(samples: Array, path: Path) -> Array:
    """The grey values of an image whose last axis is (grey, alpha), RGB or RGBA."""
    first = samples[..., 0]
    if samples.shape[-1] > 2 and not all(
        np.array_equal(first, samples[..., channel], equal_nan=True) for channel in (1, 2)
    ):
        raise unreadable(path, COLOUR)
    return np.ascontiguousarray(first)


def stacked(parts: Sequence[Part]) -> list[Series]:
    """Single slices of one shape and type make a stack. Anything else stands alone."""
    groups: dict[object, list[Part]] = defaultdict(list)
    for index, part in enumerate(parts):
        stackable = len(part.shape) == 2 and not part.label
        groups[(part.shape, part.dtype.name) if stackable else index].append(part)
    return [_series(group) for group in groups.values()]


def _series(parts: Sequence[Part]) -> Series:
    first = parts[0]
    paths = [part.path for part in parts]
    if len(parts) == 1:
        name, shape = shown(f"{_stem(first.path)} {first.label}".strip()), first.shape
        detail = first.dtype.name
    else:
        name, shape = shown(first.path.parent.name or first.path.stem), (len(parts), *first.shape)
        detail = f"{first.dtype.name}, from {shown(first.path.name)}"
    return Series(name, shape, paths, partial(_load, parts, name), detail)


def _stem(path: Path) -> str:
    return path.stem.removesuffix(".ome") if path.suffix.lower() == ".zarr" else path.stem


def _values(part: Part) -> Array:
    check_size(part.shape, shown(part.path), part.dtype.itemsize)
    with reading(part.path):
        values = part.load().reshape(part.shape)
    if values.dtype.name != part.dtype.name:
        raise unreadable(part.path, f"it claims {part.dtype.name} but holds {values.dtype.name}")
    return values


class _WholeFile(PlaneReader):
    """A single slice that can only be decoded at once."""

    def __init__(self, part: Part) -> None:
        super().__init__(part.shape, part.dtype)
        self._part, self._file = part, Unchanged(part.path)

    def plane(self, number: int, rows: slice) -> Array:
        with self._file.reading():
            return _values(self._part)[rows]


def _lazy_values(parts: Sequence[Part], shape: tuple[int, ...]) -> Any:
    first = parts[0]
    check_layout(first.path.parent, shape, first.dtype)
    if len(parts) == 1 and not isinstance(first.reader, PlaneReader):
        return as_lazy(_values(first)) if first.reader is None else lazy_array(first.reader)
    readers = [p.reader if isinstance(p.reader, PlaneReader) else _WholeFile(p) for p in parts]
    return lazy_array(JoinedPlanes(readers, shape))


def _stacked_values(parts: Sequence[Part], progress: Progress) -> Array:
    first = parts[0]
    if len(parts) == 1:
        return _values(first)
    data = allocate(first.path.parent, (len(parts), *first.shape), first.dtype)

    def fill(index: int) -> None:
        data[index] = _values(parts[index])

    thread_map(fill, range(len(parts)), progress=progress)
    return data


def _load(parts: Sequence[Part], name: str, progress: Progress, lazy: Laziness) -> Image:
    first = parts[0]
    paths = [part.path for part in parts]
    notes = [text for part in parts for text in part.warnings]
    shape = first.shape if len(parts) == 1 else (len(parts), *first.shape)
    if is_read_lazily(lazy, shape, first.dtype.itemsize):
        data = _lazy_values(parts, shape)
    else:
        data = _stacked_values(parts, progress)
    if len(parts) == 1:
        return finished(data, first.spacing_mm, {**first.metadata, "name": name}, notes, paths)

    spacing = None
    if any(part.spacing_mm != first.spacing_mm for part in parts):
        notes.append("The files differ in pixel spacing, so none is used.")
    elif first.spacing_mm:
        spacing = (None, *first.spacing_mm)
    shared = {
        key: value
        for key, value in first.metadata.items()
        if all(part.metadata.get(key) == value for part in parts)
    }
    return finished(data, spacing, {**shared, "name": name}, notes + naming_warnings(paths), paths)


def naming_warnings(paths: Sequence[Path]) -> list[str]:
    """Signs that a stack lacks a file, or has taken in a dark or flat field."""
    pattern, count = Counter(map(name_pattern, paths)).most_common(1)[0]
    if count < 2:
        return []
    if count < len(paths):
        odd = next(path for path in paths if name_pattern(path) != pattern)
        return [f"The stack includes files named unlike the rest, such as {shown(odd.name)}."]
    fields = zip(*(map(int, re.findall(r"\d+", path.name)) for path in paths), strict=True)
    counters = [numbers for numbers in fields if len(set(numbers)) > 1]
    if len(counters) != 1:
        return []
    steps = [after - before for before, after in pairwise(counters[0])]
    if max(steps) <= 1.5 * min(steps):
        return []
    last = paths[steps.index(max(steps))]
    return [f"The file numbers have a gap after {shown(last.name)}: a file may be missing."]
