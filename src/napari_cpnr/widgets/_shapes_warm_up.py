"""napari compiles two functions for its first Shapes layer, on the GUI thread.

That takes some ten seconds after an install, and half a second in each later start. Once it has
been begun on another thread, napari does not wait for it.
"""

import threading
from contextlib import suppress
from functools import cache
from importlib import import_module

_HEAD_START_S = 0.02  # for napari to note that it has begun


def shapes_are_ready() -> bool:
    return not warm_up_shapes().is_alive()


@cache
def warm_up_shapes() -> threading.Thread:
    thread = threading.Thread(target=_warm_up, name="napari-cpnr-shapes")
    thread.start()
    thread.join(_HEAD_START_S)
    return thread


def _warm_up() -> None:
    with suppress(Exception):  # it is private to napari, which would then do it in its own time
        from napari.layers.shapes._accelerated_triangulate_dispatch import warmup_numba_cache

        warmup_numba_cache()
    import_module("pandas")  # napari imports it for a layer's features, in a third of a second
