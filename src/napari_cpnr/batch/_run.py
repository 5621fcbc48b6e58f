"""A whole batch: its checks, its tasks on threads or a cluster, and its summary."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from napari_cpnr.batch._ledger import Ledger, digest, stamps
from napari_cpnr.batch._settings import read_settings, record_of
from napari_cpnr.batch._task import Outcome, Task
from napari_cpnr.batch._tree import Item, items_in
from napari_cpnr.core.blocks import on_threads
from napari_cpnr.core.checks import checked_choice
from napari_cpnr.core.cluster import KILLED, active_client, check_shared, finished, stop
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.parallel import Progress, no_progress, part, thread_count
from napari_cpnr.core.version import __version__
from napari_cpnr.io._atomic import save_all
from napari_cpnr.io._failures import shown, unreadable, unwritable
from napari_cpnr.io._files import PathLike, checked_path, checked_paths
from napari_cpnr.report._tables import FIGURE_COLUMNS, csv_text

SUFFIXES = (".tif", ".zarr", ".npy", ".dcm")
_SUMMARY = "summary.csv"
_COLUMNS = ("source", "status", "error", "output", *FIGURE_COLUMNS)


@dataclass(frozen=True)
class Batch:
    """How a batch went. Inputs are named by their first file, relative to the tree.

    Attributes
    ----------
    done, already_done
        Those that this run finished, and those that an earlier one had.
    failures
        Why each of the others failed, wholly or in one of its measures.
    warnings
        Each input's reasons for doubt, if it has any.
    summary
        The table, with a row for each figure and for each failure.
    """

    done: tuple[str, ...]
    already_done: tuple[str, ...]
    failures: Mapping[str, str]
    warnings: Mapping[str, str]
    summary: Path


def run(
    source: PathLike,
    target: PathLike,
    settings: PathLike | Sequence[PathLike],
    *,
    suffix: str = ".tif",
    stacks: bool = False,
    overwrite: bool = False,
    allow_code: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Batch:
    """Apply saved settings to every image under a folder. Run it again to resume.

    An input that fails is reported, and the others go on. With a ``distributed.Client`` open, the
    work is done on its cluster.

    Parameters
    ----------
    source, target
        The folder to search, and the one in which its layout is repeated.
    settings
        Files that widgets saved, applied in turn. A measure sees the image as the filters before
        it left it.
    suffix
        The format of filtered images: ".tif", ".zarr", ".npy" or ".dcm".
    stacks
        Whether numbered files that are not DICOM are the slices of a volume, not separate images.
    overwrite
        Whether outputs from other settings or other input may be replaced.
    allow_code
        Whether the settings may name a Python function to run.
    threads, progress
        As for `denoise.cpnr`.
    """
    (root,), folder = checked_paths([source]), checked_path(target)
    files = [settings] if isinstance(settings, str | os.PathLike) else list(settings)
    steps = [step for path in files for step in read_settings(checked_path(path), allow_code)]
    if not steps:
        raise InputError("A batch needs settings. Save them from a widget.")
    suffix = checked_choice("." + str(suffix).lower().lstrip("."), "The format", SUFFIXES)
    thread_count(threads)
    key = digest([__version__, suffix, [record_of(step) for step in steps]])
    _check_target(root, folder, key, overwrite)

    report, items = progress or no_progress, []
    for item in items_in(root, folder, stacks):
        items.append(item)
        report(0)
    if not items:
        raise unreadable(root, "it holds no image")
    ledger = Ledger(folder)
    ledger.open()
    check_shared(folder)
    task = Task(steps, key, folder, suffix, overwrite, threads)
    with on_threads(threads):
        outcomes = dict(_outcomes(task, items, report))
    ordered = [outcomes[number] for number in range(len(items))]

    ledger.put(_SUMMARY, key, stamp=None)
    save_all({folder / _SUMMARY: csv_text(_COLUMNS, _rows(ordered)).encode("utf-8-sig")})
    ledger.put(_SUMMARY, key, stamp=stamps(folder / _SUMMARY))
    ledger.tidy()  # after a worker that was killed
    good = [each for each in ordered if not each.errors]
    doubts = {each.source: {row["warnings"]: None for row in each.rows} for each in ordered}
    return Batch(
        done=tuple(each.source for each in good if not each.was_done),
        already_done=tuple(each.source for each in good if each.was_done),
        failures={each.source: " ".join(each.errors) for each in ordered if each.errors},
        warnings={name: text for name, each in doubts.items() if (text := " ".join(each).strip())},
        summary=folder / _SUMMARY,
    )


def _check_target(root: Path, folder: Path, key: str, overwrite: bool) -> None:
    if root.resolve().is_relative_to(folder.resolve()):
        raise unwritable(folder, "the input lies in it. Choose a folder of its own")
    if folder.exists() and not folder.is_dir():
        raise unwritable(folder, "it is a file, and a batch needs a folder")
    found, entry = stamps(folder / _SUMMARY), Ledger(folder).entry(_SUMMARY, key)
    if found and not overwrite and entry.get("stamp", "") not in (found, None):
        raise InputError(
            f"{shown(folder / _SUMMARY)} is from other settings, or has been edited. Choose "
            "another folder, or allow overwriting."
        )


def _outcomes(task: Task, items: list[Item], progress: Progress) -> Iterator[tuple[int, Outcome]]:
    """On a cluster an item is one task, unless it is large: then each of its blocks is."""
    client, count = active_client(), 0
    sent = [n for n, item in enumerate(items) if client and not (item.is_large or item.error)]
    if sent:
        for number, outcome in _on_cluster(client, task, {n: items[n] for n in sent}):
            count += 1
            yield number, outcome
            progress(count / len(items))
    for number in sorted(set(range(len(items))) - set(sent)):
        yield (
            number,
            task(items[number], part(progress, count / len(items), (count + 1) / len(items))),
        )
        count += 1
        progress(count / len(items))


def _on_cluster(client: Any, task: Task, items: dict[int, Item]) -> Iterator[tuple[int, Outcome]]:
    from distributed import KilledWorker

    # A worker already has a task for each of its threads.
    futures = client.map(replace(task, threads=1), list(items.values()), pure=False)
    numbers = {future.key: number for future, number in zip(futures, items, strict=True)}
    try:
        for future in finished(client, futures):
            number = numbers[future.key]
            try:
                yield number, future.result()
            except KilledWorker:
                yield number, Outcome(items[number].source, errors=[KILLED])
    finally:
        stop(client, futures)


def _rows(outcomes: Sequence[Outcome]) -> Iterator[dict[str, Any]]:
    for each in outcomes:
        for row in each.rows:
            yield {"source": each.source, "status": "warning" if row["warnings"] else "ok", **row}
        for error in each.errors:
            yield {"source": each.source, "status": "failed", "error": error}
