import threading

from qtpy.QtCore import QObject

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
