"""Projections in HDF5, in the Data Exchange layout that synchrotrons write."""

from pathlib import Path
from typing import Any

import numpy as np

from napari_cpnr.core.checks import check_size, shape_text
from napari_cpnr.core.image import Array
from napari_cpnr.io._failures import shown, unreadable
from napari_cpnr.io._hdf5 import checked_dataset, dataset_part, dataset_parts, opened, unfinished
from napari_cpnr.io._stack import Part

_DATA = "exchange/data"
_FRAMES = {"dark": "exchange/data_dark", "flat": "exchange/data_white"}


def hdf5_parts(path: Path) -> list[Part]:
    """The views, with `angles_deg` and the mean `dark` and `flat`; or else the file's arrays."""
    import h5py

    with opened(path) as file:
        if not isinstance(file.get(_DATA), h5py.Dataset):
            return dataset_parts(path, file)
        data = checked_dataset(file[_DATA], path)
        order = _order(data, path)
        shape = tuple(data.shape[axis] for axis in order)
        metadata: dict[str, Any] = {}
        notes = unfinished(data)
        for name, place in _FRAMES.items():
            if isinstance(frames := file.get(place), h5py.Dataset) and frames.size:
                metadata[name] = _mean_frame(checked_dataset(frames, path), shape, path)
                notes += unfinished(frames)
        if isinstance(theta := file.get("exchange/theta"), h5py.Dataset):
            metadata["angles_deg"] = _angles_deg(theta, shape[0])
        if metadata.get("angles_deg") is None:
            notes.append("The file does not give one angle for each view.")
        return [dataset_part(path, data, order, metadata=metadata, warnings=tuple(notes))]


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


def _mean_frame(dataset: Any, shape: tuple[int, ...], path: Path) -> Array:
    check_size(dataset.shape, f"{dataset.name} in {shown(path)}")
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
