"""Projections in HDF5, in the Data Exchange layout that synchrotrons write."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_cpnr.core.checks import shape_text
from napari_cpnr.core.image import Array
from napari_cpnr.io._failures import unreadable
from napari_cpnr.io._series import check_layout
from napari_cpnr.io._stack import Part

_DATA = "exchange/data"
_FRAMES = {"dark": "exchange/data_dark", "flat": "exchange/data_white"}


def exchange_parts(path: Path) -> list[Part]:
    """The views, with `angles_deg` and the mean `dark` and `flat` in their metadata."""
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        if not isinstance(file.get(_DATA), h5py.Dataset):
            raise unreadable(
                path,
                f"HDF5 without /{_DATA} is not supported. Save the array as TIFF or NumPy, or "
                "open the file that it links to",
            )
        data = _checked(file[_DATA], path)
        order = _order(data, path)
        shape = tuple(data.shape[axis] for axis in order)
        metadata: dict[str, Any] = {}
        notes = _unfinished(data)
        for name, place in _FRAMES.items():
            if isinstance(frames := file.get(place), h5py.Dataset) and frames.size:
                metadata[name] = _mean_frame(_checked(frames, path), shape, path)
                notes += _unfinished(frames)
        if isinstance(theta := file.get("exchange/theta"), h5py.Dataset):
            metadata["angles_deg"] = _angles_deg(theta, shape[0])
        if metadata.get("angles_deg") is None:
            notes.append("The file does not give one angle for each view.")
        load = partial(_load, path, order)
        return [Part(path, shape, data.dtype, load, metadata=metadata, warnings=tuple(notes))]


def _checked(dataset: Any, path: Path) -> Any:
    import h5py

    check_layout(path, dataset.shape or (), dataset.dtype)
    # HDF5 reads a missing source as zeros, and these can name any file on the machine.
    if dataset.is_virtual or dataset.external:
        raise unreadable(path, "its pixels are in other files. Open those, or repack it into one")
    plan = dataset.id.get_create_plist()
    if not all(h5py.h5z.filter_avail(plan.get_filter(i)[0]) for i in range(plan.get_nfilters())):
        raise unreadable(path, "its compression needs an HDF5 plugin. Repack it with gzip")
    return dataset


def _order(dataset: Any, path: Path) -> tuple[int, ...]:
    """Its axes as (view, row, column)."""
    if dataset.ndim != 3:
        raise unreadable(path, f"{dataset.name} must have 3 axes, not {dataset.ndim}")
    names = [name.strip().partition("_")[0] for name in _text(dataset, "axes").split(":")]
    if sorted(names) != ["theta", "x", "y"]:
        return 0, 1, 2
    return tuple(names.index(name) for name in ("theta", "y", "x"))


def _text(dataset: Any, attribute: str) -> str:
    value = np.ravel(dataset.attrs.get(attribute, ""))[0]
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).lower()


def _unfinished(dataset: Any) -> list[str]:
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


def _mean_frame(dataset: Any, shape: tuple[int, ...], path: Path) -> Array:
    frames = (
        dataset[()][None] if dataset.ndim == 2 else dataset[()].transpose(_order(dataset, path))
    )
    if frames.shape[1:] != shape[1:]:
        raise unreadable(
            path, f"{dataset.name} is {shape_text(dataset.shape)}, which does not match the views"
        )
    return frames.mean(axis=0, dtype=np.float64).astype(np.float32)


def _angles_deg(theta: Any, views: int) -> tuple[float, ...] | None:
    if theta.size != views or theta.dtype.kind not in "iuf":
        return None
    angles = np.ravel(theta[()]).astype(float)
    if _text(theta, "units").startswith("rad"):
        angles = np.degrees(angles)
    return tuple(angles.tolist()) if np.isfinite(angles).all() else None


def _load(path: Path, order: tuple[int, ...]) -> Array:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        return np.ascontiguousarray(file[_DATA][()].transpose(order))
