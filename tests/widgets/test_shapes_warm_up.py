import threading

import numpy as np
from napari.layers import Shapes
from napari.layers.shapes import _accelerated_triangulate_dispatch as dispatch

from napari_cpnr.widgets._shapes_warm_up import warm_up_shapes


def test_measure_waits_for_napari_to_compile_on_another_thread(viewer, dock, qtbot, monkeypatch):
    may_end = threading.Event()
    monkeypatch.setattr(dispatch, "warmup_numba_cache", lambda: may_end.wait(60))
    warm_up_shapes.cache_clear()
    viewer.add_image(np.zeros((64, 64)))
    try:
        widget = dock("Measure")
        qtbot.waitUntil(lambda: widget.status.value.startswith("Preparing"))
        assert len(viewer.layers) == 1
    finally:
        may_end.set()
    qtbot.waitUntil(lambda: widget.is_settled, timeout=60_000)
    assert isinstance(viewer.layers[-1], Shapes)
    assert "Preparing" not in widget.status.value
