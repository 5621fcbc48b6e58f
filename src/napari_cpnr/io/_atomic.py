"""Saving so that a failure leaves things as they were."""

import re
import secrets
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from napari_cpnr.io._failures import unwritable, writing

STAGING = re.compile(r"\.napari-cpnr-[0-9a-f]{12}")


@contextmanager
def staging_folder(parent: Path) -> Iterator[Path]:
    """A hidden folder that is gone afterwards. Unlike tempfile's, it has normal permissions."""
    folder = parent / f".napari-cpnr-{secrets.token_hex(6)}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def replace_file(staged: Path, target: Path) -> None:
    if target.exists():
        shutil.copymode(target, staged)
    staged.replace(target)


def save_all(contents: Mapping[Path, bytes]) -> None:
    """Every file is staged before any is put in its place."""
    with ExitStack() as stack:
        staged = {}
        for path, content in contents.items():
            if path.is_dir():
                raise unwritable(path, "it is a folder")
            with writing(path):
                staged[path] = stack.enter_context(staging_folder(path.resolve().parent)) / "file"
                staged[path].write_bytes(content)
        for path, file in staged.items():
            with writing(path):
                replace_file(file, path.resolve())


def move_all(moves: Sequence[tuple[Path, Path]]) -> None:
    """Makes every (from, to) move, or none."""
    done = []
    try:
        for origin, destination in moves:
            origin.rename(destination)
            done.append((origin, destination))
    except BaseException:
        for origin, destination in reversed(done):
            destination.rename(origin)
        raise
