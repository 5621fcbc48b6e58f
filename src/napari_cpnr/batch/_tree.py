"""The images in a tree of folders, each with the name of its outputs."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.lazy import is_large
from napari_cpnr.core.parallel import no_progress
from napari_cpnr.io._failures import quiet_libraries
from napari_cpnr.io._files import (
    IMAGE_SUFFIXES,
    RAW_SUFFIXES,
    Format,
    is_folder,
    name_pattern,
    sniff,
    unknown_format,
    walk,
)
from napari_cpnr.io._series import Series
from napari_cpnr.io._survey import survey

MAX_ENTRIES = 20_000_000

_OURS = (*IMAGE_SUFFIXES, *RAW_SUFFIXES, ".mat", ".h5", ".hdf5", ".hdf", ".zarr")
_ENDING = re.compile(f"(\\.ome)?({'|'.join(map(re.escape, _OURS))})$", re.IGNORECASE)


@dataclass(frozen=True)
class Item:
    """A file, or the files of a series; or why they cannot be read.

    `source` names it to the user, and `stem` its outputs. Both are relative to the tree, and are
    made of the names of files alone, so that no patient field can be in them.
    """

    files: tuple[Path, ...]
    source: str
    stem: Path
    is_large: bool = False
    error: str = ""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Found:
    files: tuple[Path, ...]
    is_large: bool = False
    error: str = ""


def items_in(root: Path, skipped: Path, stacks: bool) -> Iterator[Item]:
    """Folder by folder, and none from within `skipped`."""
    if not is_folder(root):
        yield from _named(_in_files([root], stacks), root.parent)
        return
    for folder, files in walk(root, MAX_ENTRIES, skipped):
        if isinstance(files, InputError):
            place = folder.relative_to(root)
            yield Item((), place.as_posix(), place, error=str(files))
        else:
            yield from _named(_in_files(files, stacks), root)


def _in_files(files: Sequence[Path], stacks: bool) -> list[_Found]:
    found, kinds = [], {}
    for path in files:
        try:
            kinds[path] = sniff(path)
        except InputError as error:
            found.append(_Found((path,), error=str(error)))
    patterns = {name_pattern(path) for path, kind in kinds.items() if kind}
    groups: dict[object, list[Path]] = {}
    for path, kind in kinds.items():
        if kind is None and (path.suffix.lower() in _OURS or name_pattern(path) in patterns):
            found.append(_Found((path,), error=str(unknown_format(path))))
        elif kind is not None:
            key = kind if kind is Format.DICOM else name_pattern(path) if stacks else path
            groups.setdefault(key, []).append(path)
    with quiet_libraries:
        for group, paths in groups.items():
            found += _dicom(paths) if group is Format.DICOM else _others(paths)
    places = {path: number for number, path in enumerate(files)}
    return sorted(found, key=lambda each: places[each.files[0]])


def _others(paths: list[Path]) -> list[_Found]:
    try:
        return _by_files(survey(paths, no_progress, nearest_only=True).series)
    except InputError as error:
        return [_Found(tuple(paths), error=str(error))]


def _dicom(paths: list[Path]) -> list[_Found]:
    """One bad file, or one bad series, spoils no other in its folder."""
    from napari_cpnr.io._dicom_frames import Frame, read_frames
    from napari_cpnr.io._dicom_read import dicom_series

    found: list[_Found] = []
    frames: dict[str, list[Frame]] = {}
    for path in paths:
        try:
            for frame in read_frames(path):
                frames.setdefault(frame.file.series, []).append(frame)
        except InputError as error:
            found.append(_Found((path,), error=str(error)))
    for own in frames.values():
        try:
            found += _by_files(dicom_series(own))
        except InputError as error:
            found.append(_Found(tuple(dict.fromkeys(f.file.path for f in own)), error=str(error)))
    return found


def _by_files(series: Sequence[Series]) -> list[_Found]:
    """Images that share their files are read together."""
    large: dict[tuple[Path, ...], bool] = {}
    for each in series:
        files = tuple(sorted(set(each.paths)))
        large[files] = large.get(files, False) or is_large(each.shape)
    return [_Found(*each) for each in large.items()]


def _named(found: list[_Found], root: Path) -> Iterator[Item]:
    stems = [
        _ENDING.sub("", each.files[0].name) + "_series" * (len(each.files) > 1) for each in found
    ]
    uses, taken = Counter(stem.casefold() for stem in stems), set[str]()
    broken = [each.files[0] for each in found if each.error and len(each.files) == 1]
    for each, stem in zip(found, stems, strict=True):
        first, more = each.files[0].relative_to(root), len(each.files) - 1
        stem = first.name if uses[stem.casefold()] > 1 else stem
        while stem.casefold() in taken:  # some disks do not tell capitals from small letters
            stem += "_"
        taken.add(stem.casefold())
        alike = [path.name for path in broken if more and path.suffix == first.suffix]
        yield Item(
            each.files,
            first.as_posix() + f" and {more} more" * bool(more),
            first.with_name(stem),
            each.is_large,
            each.error,
            tuple(f"{name} cannot be read. Is a slice missing?" for name in alike[:1]),
        )
