"""Computing every block of a lazy array, on threads or on dask's cluster, in bounded memory."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from itertools import accumulate
from typing import Any
from uuid import uuid4

import numpy as np

from napari_cpnr.core.checks import check_size
from napari_cpnr.core.cluster import active_client, finished, stop, thread_total
from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import Box, box_shape, is_lazy, rechunked
from napari_cpnr.core.memory import memory_bytes
from napari_cpnr.core.parallel import Progress, thread_count

Sink = Callable[[Box, Array], None]
"""Stores a block. It may be called on any thread, in any order, and twice for one block."""

_COPIES_PER_BLOCK = 8  # a filter's input, overlap, working arrays and result
_SPARE_BYTES = 2**28

_threads: ContextVar[int | None] = ContextVar("threads", default=None)


@contextmanager
def on_threads(threads: int | None) -> Iterator[None]:
    """Inside, `store` uses no more than so many."""
    token = _threads.set(threads)
    try:
        yield
    finally:
        _threads.reset(token)


def store(data: Any, sink: Sink, progress: Progress, *, from_workers: bool = False) -> None:
    """On a cluster the blocks come back to this process, unless stored `from_workers`."""
    ends = [[0, *accumulate(sizes)] for sizes in data.chunks]
    client = active_client()
    if client is not None and not from_workers:
        _gather(client, data, partial(_put, sink, ends), progress)
        return
    stored = data.map_blocks(
        partial(_put, sink, ends),
        name=f"store-{uuid4().hex}",
        chunks=(1,) * data.ndim,
        meta=np.empty((0,) * data.ndim, bool),
    )
    if client is None:
        _compute_here(stored, 4 * math.prod(data.chunksize), progress)
        return
    from distributed import futures_of

    futures = futures_of(client.persist(stored))
    try:
        for done, future in enumerate(finished(client, futures), start=1):
            if future.status != "finished":
                future.result()
            progress(done / len(futures))
    finally:
        stop(client, futures)


def loaded(data: Any, progress: Progress, name: str = "The image") -> Array:
    """A lazy array in memory, with progress. Any other is returned as it is."""
    if not is_lazy(data):
        return data
    check_size(data.shape, name, data.dtype.itemsize)
    result = np.empty(data.shape, data.dtype)
    # As a partial, dask would look into `result` for tasks, and hash it.
    store(rechunked(data, thin=False), lambda box, block: result.__setitem__(box, block), progress)
    return result


def _put(sink: Sink, ends: list[list[int]], block: Array, block_id: Any = None) -> Array:
    box = tuple(slice(*axis[at : at + 2]) for axis, at in zip(ends, block_id, strict=True))
    if block.shape != box_shape(box):
        raise ValueError(
            f"A block is {block.shape}, where its array's chunks say {box_shape(box)}."
        )
    if block.size:
        sink(box, np.asarray(block))
    return np.ones((1,) * block.ndim, bool)


def _compute_here(stored: Any, block_bytes: int, progress: Progress) -> None:
    from dask.callbacks import Callback

    each, threads = _COPIES_PER_BLOCK * max(block_bytes, 1), _threads.get()
    workers = max(min(thread_count(threads), memory_bytes() // (2 * each)), 1)
    if threads is None:  # spare ones compute while others wait for the disk
        workers += min(workers, _SPARE_BYTES // each)

    def report(_key: Any, _result: Any, _graph: Any, state: dict[str, Any], _worker: Any) -> None:
        left = sum(len(state[name]) for name in ("ready", "waiting", "running"))
        progress(len(state["finished"]) / max(len(state["finished"]) + left, 1))

    # Leaving the pool waits for it, so that no task writes on after an error or Cancel.
    with ThreadPoolExecutor(workers) as pool:
        callbacks = [Callback(posttask=report)._callback]
        stored.compute(scheduler="threads", pool=pool, callbacks=callbacks)


def _gather(client: Any, data: Any, put: Callable[..., Any], progress: Progress) -> None:
    """A few blocks for each thread at a time, or results would pile up on the workers."""
    from distributed import futures_of

    per_slab = math.prod(data.numblocks[-2:])
    slabs = data.numblocks[-3] if data.ndim > 2 else 1
    step = math.ceil(4 * thread_total(client) / per_slab)
    corners = [(*at, z) for at in np.ndindex(data.numblocks[:-3]) for z in range(0, slabs, step)]
    pending: deque[tuple[tuple[int, ...], list[Any]]] = deque()
    done = 0
    try:
        while corners or pending:
            while corners and len(pending) < 2:
                *leading, z = corners.pop(0)
                spans = (*(slice(at, at + 1) for at in leading), slice(z, z + step))
                window = data.blocks[spans] if data.ndim > 2 else data
                corner = (*leading, z, 0, 0)[-data.ndim :]
                pending.append((corner, futures_of(client.persist(window))))
            corner, futures = pending[0]
            for future in finished(client, futures):
                put(future.result(), np.add(corner, future.key[1:]))
                done += 1
                progress(done / data.npartitions)
            pending.popleft()
    finally:
        client.cancel([future for _, futures in pending for future in futures])
