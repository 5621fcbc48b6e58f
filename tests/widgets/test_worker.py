import threading

from qtpy.QtCore import QObject, QTimer

from napari_cpnr.core.compiling import compiling
from napari_cpnr.widgets import _worker


def test_the_window_says_that_a_job_is_compiling(qtbot, monkeypatch):
    shown, seen, owner = [], threading.Event(), QObject()
    monkeypatch.setattr(_worker, "show_info", lambda text: (shown.append(text), seen.set()))
    _worker._show_once.cache_clear()

    def job(_progress):
        compiling.begin()
        seen.wait(30)
        compiling.end()

    worker = _worker.Worker(owner)
    with qtbot.waitSignal(worker.idle, timeout=60_000):
        worker.start(job, lambda _: None)
    assert shown == [compiling.notice]


def test_the_window_has_a_turn_between_steps(qtbot):
    order, owner = [], QObject()

    def steps(result):
        for each in result:
            order.append(each)
            QTimer.singleShot(0, lambda: order.append("turn"))
            yield

    worker = _worker.Worker(owner)
    with qtbot.waitSignal(worker.idle):
        worker.start(lambda _: "ab", order.append, steps)
    assert order == ["a", "turn", "b", "turn", "ab"]
