"""Datasets in HDF5."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_cpnr.core.checks import Spacing
from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import Box, BoxReader
from napari_cpnr.io._failures import unreadable
from napari_cpnr.io._numpy import NO_IMAGE, is_image
from napari_cpnr.io._planes import Unchanged
from napari_cpnr.io._series import check_layout
from napari_cpnr.io._stack import Part


def opened(path: Path) -> Any:
    import h5py

    return h5py.File(path, "r", locking=False)


def dataset_parts(path: Path, file: Any) -> list[Part]:
    """Each array of real numbers with rows and columns. Links to other files are not followed."""
    import h5py

    found: list[Any] = []

    def visit(_name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and is_image(item.shape or (), item.dtype):
            found.append(item)

    file.visititems(visit)
    if not found:
        raise unreadable(path, f"{NO_IMAGE}. If it links to another file, open that")
    return [
        dataset_part(
            path,
            checked_dataset(each, path),
            tuple(range(each.ndim)),
            label=each.name.lstrip("/"),
            spacing_mm=_spacing(each),
            warnings=tuple(unfinished(each)),
        )
        for each in found
    ]


def dataset_part(path: Path, dataset: Any, order: tuple[int, ...], **known: Any) -> Part:
    """With the dataset's axes in `order`."""
    reader = _Dataset(Path(dataset.file.filename), dataset, order)  # a link may lead elsewhere
    load = partial(reader.read, tuple(slice(0, size) for size in reader.shape))
    return Part(path, reader.shape, reader.dtype, load, reader=reader, **known)


def checked_dataset(dataset: Any, path: Path) -> Any:
    import h5py

    check_layout(path, dataset.shape or (), dataset.dtype)
    # HDF5 reads a missing source as zeros, and these can name any file on the machine.
    if dataset.is_virtual or dataset.external:
        raise unreadable(path, "its pixels are in other files. Open those, or repack it into one")
    plan = dataset.id.get_create_plist()
    if not all(h5py.h5z.filter_avail(plan.get_filter(i)[0]) for i in range(plan.get_nfilters())):
        raise unreadable(path, "its compression needs an HDF5 plugin. Repack it with gzip")
    return dataset


def unfinished(dataset: Any) -> list[str]:
    if dataset.chunks is None:
        is_whole = dataset.id.get_storage_size() > 0
    else:
        counts = (
            math.ceil(n / step) for n, step in zip(dataset.shape, dataset.chunks, strict=True)
        )
        is_whole = dataset.id.get_num_chunks() >= math.prod(counts)
    return (
        [] if is_whole else [f"Part of {dataset.name} was never written. Was the scan cut short?"]
    )


def _spacing(dataset: Any) -> Spacing | None:
    """As Fiji and ilastik write it: z, y and x in µm."""
    sizes = np.ravel(dataset.attrs.get("element_size_um", ()))
    if sizes.dtype.kind not in "iuf" or len(sizes) not in (2, 3):
        return None
    steps = [float(size) / 1000 if 0 < size < math.inf else None for size in sizes]
    return (*(None,) * dataset.ndim, *steps)[-dataset.ndim :]


class _Dataset(BoxReader):
    def __init__(self, path: Path, dataset: Any, order: tuple[int, ...]) -> None:
        depth = dataset.chunks[order[-3]] if dataset.chunks and len(order) > 2 else 1
        super().__init__(tuple(dataset.shape[axis] for axis in order), dataset.dtype, depth)
        self._file, self._name, self._order = Unchanged(path), dataset.name, order

    def read(self, box: Box) -> Array:
        stored = tuple(box[self._order.index(axis)] for axis in range(self.ndim))
        with self._file.reading(), opened(self._file.path) as file:
            values = file[self._name][stored].transpose(self._order)
            return np.ascontiguousarray(values, self.dtype)
