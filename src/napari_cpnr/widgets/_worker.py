"""Run one job at a time off the GUI thread."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from napari.utils.notifications import show_info
from qtpy.QtCore import QCoreApplication, QObject, QTimer, Signal

from napari_cpnr.core.compiling import compiling
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.parallel import Progress

Steps = Callable[[Any], Iterator[None]]
"""From a job's result to slow steps on the GUI thread. The window answers at each yield."""

_POLL_MS = 20
_stoppers: set[Callable[[], None]] = set()


class _Cancelled(BaseException):
    """Raised through the progress callback. No handler of ordinary errors may catch it."""


@dataclass
class _Run:
    on_done: Callable[[Any], None]
    make_steps: Steps | None
    steps: Iterator[None] | None = None
    future: Future[Any] = field(init=False)
    share: float = 0.0
    stop: threading.Event = field(default_factory=threading.Event)

    def report(self, share: float) -> None:
        if self.stop.is_set():
            raise _Cancelled
        self.share = share

    def took_a_step(self) -> bool:
        if self.make_steps is None or self.future.exception() is not None:
            return False
        self.steps = self.steps or self.make_steps(self.future.result())
        return any(True for _ in self.steps)


def _stop_all(runs: list[_Run]) -> None:
    while runs:
        runs.pop().stop.set()


def _stopper_of(runs: list[_Run]) -> Callable[[], None]:
    """Kept alive until it is called: Qt would call it even half taken apart by the collector."""

    def stop() -> None:
        _stop_all(runs)
        _stoppers.discard(stop)

    _stoppers.add(stop)
    return stop


@cache
def _show_once(notice: str) -> None:
    show_info(notice)


class Worker(QObject):
    """A timer polls the job, so its thread never touches Qt and outlives a closed widget safely.

    napari's own workers can be cancelled only between a generator's yields.
    """

    progressed = Signal(float)
    failed = Signal(object)
    idle = Signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._pool = ThreadPoolExecutor(1, thread_name_prefix="napari-cpnr-widget")
        self._runs: list[_Run] = []  # the current one, if any
        self._timer = QTimer(self)
        self._timer.setInterval(_POLL_MS)
        self._timer.timeout.connect(self._poll)
        self.destroyed.connect(_stopper_of(self._runs))
        if application := QCoreApplication.instance():
            application.aboutToQuit.connect(self.cancel)

    @property
    def is_busy(self) -> bool:
        return bool(self._runs)

    def start(
        self,
        job: Callable[[Progress], Any],
        on_done: Callable[[Any], None],
        steps: Steps | None = None,
    ) -> None:
        """Run `job` in place of the current one, whose result is dropped. Any `steps` follow it."""
        self._stop()
        run = _Run(on_done, steps)

        def work() -> Any:
            run.report(0)
            return job(run.report)

        run.future = self._pool.submit(work)
        self._runs.append(run)
        self._timer.start()

    def finish_steps(self) -> None:
        """Once they have begun, so that a result is shown whole or not at all."""
        while self._runs and self._runs[0].steps is not None:
            self._poll()

    def cancel(self) -> None:
        self._stop()
        self.idle.emit()

    def _stop(self) -> None:
        self._timer.stop()
        _stop_all(self._runs)

    def _poll(self) -> None:
        run = self._runs[0]
        if not run.future.done():
            if compiling.is_under_way:
                _show_once(compiling.notice)
            self.progressed.emit(run.share)
            return
        if run.took_a_step():
            return
        self.cancel()
        if (error := run.future.exception()) is not None:
            self.failed.emit(error)
            return
        try:
            run.on_done(run.future.result())
        except InputError as refusal:  # the viewer may have changed meanwhile
            self.failed.emit(refusal)
