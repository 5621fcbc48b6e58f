"""A folder of images as a scan: its views, their angles, and its dark and flat frames."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_cpnr.core.checks import shape_text
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array, Image
from napari_cpnr.core.parallel import Progress
from napari_cpnr.io._angles import angles_beside, angles_in_names
from napari_cpnr.io._failures import shown
from napari_cpnr.io._files import IMAGE_SUFFIXES, Paths, checked_paths, is_folder, listing
from napari_cpnr.io._read import read
from napari_cpnr.io._series import Laziness
from napari_cpnr.io._stack import naming_warnings

_WORDS = {"dark": "darks?(?:fields?)?", "flat": "(?:flat|white)s?(?:fields?)?"}


def read_projections(
    source: Paths | Image, *, lazy: Laziness = None, progress: Progress | None = None
) -> Image:
    """A scan, with ``angles_deg``, ``dark`` and ``flat`` in its metadata where they are known.

    Parameters
    ----------
    source
        What `read` takes, or an image that it has read. In a folder, files and subfolders with
        "dark", "flat" or "white" in their names are calibration frames, and are averaged. The
        angles come from a file such as ``angles.txt``, or else from the names of the views.
    lazy, progress
        As for `read`.
    """
    image = (
        source
        if isinstance(source, Image)
        else read(_view_files(source), lazy=lazy, progress=progress)
    )
    paths = [Path(path) for path in image.metadata.get("source_paths", ())]
    if len(paths) < 2 or len(paths) != len(image.data) or "angles_deg" in image.metadata:
        return image
    kinds = _kinds(paths)
    views = [path for path, kind in zip(paths, kinds, strict=True) if kind is None]
    notes = list(image.warnings)
    if len(views) < len(paths):
        stale = naming_warnings(paths)
        notes = [note for note in notes if note not in stale] + naming_warnings(views)
        image = replace(image, data=image.data[np.array([kind is None for kind in kinds])])

    found: dict[str, Any] = {}
    files, folders = listing(views[0].parent)
    others = [*sorted(set(_images(files)) - set(views)), *folders]
    for name in _WORDS:
        if wanted := [path for path in others if _kind(path) == name]:
            frames = read(wanted, lazy=False)
            found[name] = _mean_frame(frames.data, image.data.shape[1:], wanted[0])
            paths += map(Path, frames.metadata["source_paths"])
    if (angles := angles_beside(files, len(views))) is None and (angles := angles_in_names(views)):
        notes.append(
            f"The numbers in the file names were taken as angles, {min(angles):g}° to "
            f"{max(angles):g}°. Check that they are."
        )
    if angles:
        found["angles_deg"] = angles
    found["source_paths"] = tuple(dict.fromkeys(map(str, paths)))
    return replace(image, metadata={**image.metadata, **found}, warnings=tuple(notes))


def _view_files(source: Paths) -> list[Path]:
    """Leaves out calibration frames, which `read` would take for a second series or for views."""
    paths = checked_paths(source)
    if len(paths) > 1 or not is_folder(paths[0]):
        return paths
    images = _images(listing(paths[0])[0])
    views = [path for path, kind in zip(images, _kinds(images), strict=True) if kind is None]
    return views if len(views) < len(images) else paths


def _images(files: Sequence[Path]) -> list[Path]:
    return [path for path in files if path.suffix.lower() in IMAGE_SUFFIXES]


def _kinds(paths: Sequence[Path]) -> list[str | None]:
    """A word in most of the names is the name of the object, as in "flat_fish_001"."""
    kinds = [_kind(path) for path in paths]
    common = [name for name in _WORDS if kinds.count(name) > len(kinds) / 2]
    return [None if kind in common else kind for kind in kinds]


def _kind(path: Path) -> str | None:
    stem = path.stem.lower()
    matches = [
        name for name, word in _WORDS.items() if re.search(f"(?<![a-z]){word}(?![a-z])", stem)
    ]
    return matches[0] if matches else None


def _mean_frame(frames: Array, shape: tuple[int, ...], path: Path) -> Array:
    if frames.shape[-2:] != shape:
        raise InputError(
            f"{shown(path)} is {shape_text(frames.shape[-2:])} pixels, but each view is "
            f"{shape_text(shape)}. Move it out of the folder, or replace it."
        )
    return frames.reshape(-1, *shape).mean(axis=0, dtype=np.float64).astype(np.float32)
