"""Which images a set of files and folders holds, and which files are strays."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.parallel import Progress, no_progress, part, thread_map
from napari_cpnr.io._exchange import hdf5_parts
from napari_cpnr.io._failures import reading, unreadable
from napari_cpnr.io._files import (
    IMAGE_SUFFIXES,
    RAW_SUFFIXES,
    Format,
    first_bytes,
    is_folder,
    name_pattern,
    sniff,
    unknown_format,
    walk,
)
from napari_cpnr.io._matlab import matlab_parts
from napari_cpnr.io._numpy import npy_parts, npz_parts
from napari_cpnr.io._png import is_deep_png, png_parts
from napari_cpnr.io._series import Series
from napari_cpnr.io._stack import Part, stacked

if TYPE_CHECKING:
    from napari_cpnr.io._dicom_frames import Frame

_RANKED = (Format.TIFF, Format.NPY, Format.PNG, Format.NPZ, Format.MATLAB, Format.HDF5, Format.ZARR)


@dataclass
class Survey:
    series: list[Series] = field(default_factory=list)
    suspects: list[Path] = field(default_factory=list)
    """Skipped files that may once have been images."""


@dataclass
class _Batch:
    """The files of one folder, or those that were named one by one."""

    frames: list["Frame"] = field(default_factory=list)
    pictures: list[tuple[Path, Format]] = field(default_factory=list)
    strays: list[Path] = field(default_factory=list)
    suspects: list[Path] = field(default_factory=list)


def survey(paths: Sequence[Path], progress: Progress, *, nearest_only: bool) -> Survey:
    """With `nearest_only`, a folder that has images of its own hides those in its subfolders."""
    named = [path for path in paths if not is_folder(path)]
    batches = [_batch(named, progress, is_named=True)] if named else []
    folders = [path for path in paths if is_folder(path)]
    for folder in folders:
        # How many files there are is only cheap to know for a single source.
        batches += _tree(folder, progress if len(paths) == 1 else no_progress, nearest_only)

    found = Survey(suspects=[path for batch in batches for path in batch.suspects])
    if frames := [frame for batch in batches for frame in batch.frames]:
        from napari_cpnr.io._dicom_read import dicom_series

        found.series += dicom_series(frames)
    for batch in batches:
        pictures = [each for each in batch.pictures if not (frames and _is_thumbnail(*each))]
        for kind in dict.fromkeys(kind for _, kind in pictures):
            files = [path for path, other in pictures if other is kind]
            found.series += stacked([each for path in files for each in _parts(path, kind)])
    if not found.series:
        raise _nothing_found(paths[0], [path for batch in batches for path in batch.strays])
    return found


def _tree(root: Path, progress: Progress, nearest_only: bool) -> list[_Batch]:
    folders = walk(root)
    _, files = next(folders)
    if isinstance(files, InputError):
        raise files
    top = _batch(files, part(progress, 0, 0.5))
    if nearest_only and top.frames:
        return [top, *_rest_of_series(top, folders)]
    if nearest_only and not all(_is_thumbnail(*picture) for picture in top.pictures):
        return [top]

    batches, below = [top], list(folders)
    for index, (_, files) in enumerate(below):
        if isinstance(files, InputError):
            raise files
        share = part(part(progress, 0.5, 1), index / len(below), (index + 1) / len(below))
        batches.append(_batch(files, share))
    if nearest_only and top.pictures and not any(batch.frames for batch in batches):
        return [top]
    return batches


def _rest_of_series(
    top: _Batch, folders: Iterator[tuple[Path, list[Path] | InputError]]
) -> Iterator[_Batch]:
    """Slices in subfolders that belong with those in `top`. Nothing else there matters."""
    wanted = {frame.file.series for frame in top.frames}
    for _, files in folders:
        if isinstance(files, list) and _first_series(files) in wanted:
            frames = _batch(files, no_progress).frames
            yield _Batch([frame for frame in frames if frame.file.series in wanted])


def _first_series(files: Sequence[Path]) -> str | None:
    from napari_cpnr.io._dicom_frames import read_frames

    for path in files:
        try:
            if sniff(path) is Format.DICOM and (frames := read_frames(path)):
                return frames[0].file.series
        except InputError:
            continue
    return None


def _batch(files: Sequence[Path], progress: Progress, *, is_named: bool = False) -> _Batch:
    batch = _Batch()
    by_format: dict[Format | None, list[Path]] = defaultdict(list)
    failures: dict[Path, InputError] = {}
    for path in files:
        try:
            by_format[sniff(path)].append(path)
        except InputError as error:
            if is_named:
                raise
            failures[path] = error

    images: list[Path] = []
    if dicom := by_format[Format.DICOM]:
        from napari_cpnr.io._dicom_frames import read_frames

        # Parsing holds the interpreter lock, so more threads would only contend for it.
        results = thread_map(read_frames, dicom, threads=1, progress=progress)
        for path, frames in zip(dicom, results, strict=True):
            batch.frames += frames
            (images if frames else batch.strays).append(path)
    # In a folder, the richest format is the data. Others are previews or exports, unless
    # there are too many of them for that.
    for kind in _RANKED:
        if is_named or len(by_format[kind]) > len(batch.frames) + len(batch.pictures):
            batch.pictures += [(path, kind) for path in by_format[kind]]
            images += by_format[kind]

    patterns, suffixes = set(map(name_pattern, images)), {path.suffix for path in images}
    for path in [*by_format[None], *failures]:
        batch.strays.append(path)
        if path.name.startswith("."):
            continue
        is_alike = path.suffix in suffixes
        if name_pattern(path) in patterns or (
            is_alike and (path in failures or _is_cut_preamble(path))
        ):
            raise failures.get(path) or _damaged_sibling(path)
        if path.suffix.lower() in IMAGE_SUFFIXES or (is_alike and not any(first_bytes(path))):
            batch.suspects.append(path)
    return batch


def _is_cut_preamble(path: Path) -> bool:
    head = first_bytes(path)
    return 0 < len(head) < 132 and not any(head[:128])


def _damaged_sibling(path: Path) -> InputError:
    return unreadable(path, "it is named like the other slices, but is empty, truncated or damaged")


def _is_thumbnail(path: Path, kind: Format) -> bool:
    return kind is Format.PNG and not is_deep_png(path)


def _parts(path: Path, kind: Format) -> list[Part]:
    with reading(path):
        if kind is Format.TIFF:
            from napari_cpnr.io._tiff_read import tiff_parts

            return tiff_parts(path)
        if kind is Format.ZARR:
            from napari_cpnr.io._zarr_read import zarr_parts

            return zarr_parts(path)
        readers = {
            Format.PNG: png_parts,
            Format.NPY: npy_parts,
            Format.NPZ: npz_parts,
            Format.MATLAB: matlab_parts,
            Format.HDF5: hdf5_parts,
        }
        return readers[kind](path)


def _nothing_found(first: Path, strays: Sequence[Path]) -> InputError:
    telling = [path for path in strays if path.suffix.lower() in IMAGE_SUFFIXES + RAW_SUFFIXES]
    if is_folder(first) and first.suffix.lower() == ".zarr":
        return unreadable(first, "it has no zarr.json, .zgroup or .zarray, so it is incomplete")
    if is_folder(first) and not telling:
        return unreadable(first, "the folder holds no DICOM, TIFF, PNG, NumPy or MATLAB image")
    path = (telling or strays)[0]
    if sniff(path) is Format.DICOM:
        return unreadable(path, "it is DICOM but holds no image: it may be a report or an index")
    return unknown_format(path)
