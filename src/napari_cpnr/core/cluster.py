"""Joining a dask cluster, and waiting on it."""

import logging
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.version import __version__

CONNECT_S, FIRST_WORKER_S, NO_WORKER_S = 10.0, 30.0, 300.0
KILLED = (
    "One task killed several workers in turn, most likely for lack of memory. Give the workers "
    "more memory, or fewer threads."
)
_POLL_S, _LAST_TASK_S = 0.02, 120.0


@contextmanager
def connected(address: str | None) -> Iterator[None]:
    """Inside, lazy arrays are computed by the cluster at `address`, if there is one."""
    if address is None:
        yield
        return
    from concurrent.futures import CancelledError

    from distributed import Client, KilledWorker

    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # what matters is raised
    try:
        if not address.strip():  # dask would start a cluster of its own
            raise ValueError
        client = Client(address.strip(), timeout=CONNECT_S)
    except (OSError, ValueError, TypeError):
        raise InputError(
            f"No dask scheduler answers at {address!r}. Give the address that 'dask scheduler' "
            "printed, such as tcp://HOST:8786."
        ) from None
    with client:
        _check_workers(client)
        try:
            yield
        except KilledWorker:
            raise InputError(KILLED) from None
        except CancelledError:
            raise InputError("The cluster dropped the job, or its scheduler stopped.") from None


def active_client() -> Any:
    """The cluster that dask now uses by default. Within a task there is none: it works alone."""
    if "distributed" not in sys.modules:
        return None
    import dask
    from distributed import default_client

    is_chosen = dask.config.get("scheduler", None) in ("dask.distributed", "distributed")
    if is_chosen and not is_in_task():
        with suppress(ValueError):
            return default_client()
    return None


def is_in_task() -> bool:
    """Whether this thread is one of a cluster's."""
    state = getattr(sys.modules.get("distributed.worker"), "thread_state", None)
    return hasattr(state, "execution_state")


def thread_total(client: Any) -> int:
    return max(sum(client.nthreads().values()), 1)


def finished(client: Any, futures: Sequence[Any]) -> Iterator[Any]:
    """Each as it ends. dask itself would wait for ever for a cluster that has no workers left."""
    from distributed import as_completed

    waiting, last_seen = as_completed(futures, loop=client.loop), time.monotonic()
    checked = last_seen
    while not waiting.is_empty():
        if waiting.has_ready():
            yield next(waiting)
            last_seen = checked = time.monotonic()
            continue
        time.sleep(_POLL_S)
        if (now := time.monotonic()) - checked > 1:
            checked, last_seen = now, now if client.nthreads() else last_seen
            if now - last_seen > NO_WORKER_S:
                raise InputError(f"The cluster has had no workers for {NO_WORKER_S:g} s.")


def stop(client: Any, futures: Sequence[Any]) -> None:
    """Waits for those that have begun, which might otherwise write after all is cleared away."""
    unfinished = {future.key for future in futures if future.status != "finished"}
    client.cancel(futures)
    deadline = time.monotonic() + _LAST_TASK_S
    while unfinished and time.monotonic() < deadline:
        time.sleep(_POLL_S)
        held = client.run(_held_keys, on_error="ignore").values()
        unfinished &= set().union(*held)


def _held_keys(dask_worker: Any) -> set[Any]:
    state = dask_worker.state
    return {task.key for task in (*state.executing, *state.ready, *state.long_running)}


def check_shared(path: Path) -> None:
    """A worker that cannot see `path` would write to a disk of its own instead."""
    if (client := active_client()) is not None and not all(client.run(path.exists).values()):
        raise InputError(
            "Some workers cannot see the output's folder. Every machine of the cluster needs "
            "the input and the output on shared storage, under the same paths."
        )


def _check_workers(client: Any) -> None:
    try:
        client.wait_for_workers(1, timeout=FIRST_WORKER_S)
    except TimeoutError:
        raise InputError("The cluster has no workers. Start some with 'dask worker'.") from None
    found = client.run(partial(metadata.version, "napari-cpnr"), on_error="return")
    if any(each != __version__ for each in found.values()):
        raise InputError(
            f"Every worker needs napari-cpnr {__version__}, and some have another version or none."
        )
