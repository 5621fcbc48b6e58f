"""Whether a kernel is being compiled, so that the window and the command line can say so."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_KEPT = "Compiling for this processor. This is done once, and the code is kept."
_NOT_KEPT = (
    "Compiling for this processor. The code cannot be kept: set NUMBA_CACHE_DIR to a folder that "
    "you can write to."
)
_PAUSE_S = 1.0  # kernels that follow each other this closely are one spell of compiling


class _Compiling:
    """numba compiles on one thread at a time, so `begin` and `end` need no lock."""

    def __init__(self) -> None:
        self.can_keep = True
        self._depth, self._ended = 0, -math.inf
        self._watchers: list[Callable[[], None]] = []

    @property
    def notice(self) -> str:
        return _KEPT if self.can_keep else _NOT_KEPT

    @property
    def is_under_way(self) -> bool:
        return self._depth > 0 or time.monotonic() - self._ended < _PAUSE_S

    def begin(self) -> None:
        self._depth += 1
        for watcher in list(self._watchers):
            watcher()

    def end(self) -> None:
        self._ended = time.monotonic()
        self._depth -= 1

    @contextmanager
    def watched_by(self, watcher: Callable[[], None]) -> Iterator[None]:
        """`watcher` is called as each function begins, on the thread that compiles it."""
        self._watchers.append(watcher)
        try:
            yield
        finally:
            self._watchers.remove(watcher)


compiling = _Compiling()
