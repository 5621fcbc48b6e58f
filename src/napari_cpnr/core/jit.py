"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from napari_cpnr.core.compiling import compiling
from napari_cpnr.core.version import __version__

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add is the only liberty taken: the kernels rely on how NaN compares.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}

_kernels: set[Any] = set()


def kernel(function: Function) -> Function:
    """Compile a serial function that releases the GIL, and keep its code on disk."""
    try:
        compiled = _with_own_cache(function)
    except Exception:  # it leans on numba's private classes, which may change in any way
        compiled = _with_plain_cache(function)
    _kernels.add(compiled)
    return cast(Function, compiled)


def _with_own_cache(function: Any) -> Any:
    from napari_cpnr.core.kernel_cache import keep_on_disk

    compiled = numba.njit(**_OPTIONS)(function)
    keep_on_disk(compiled, _OPTIONS)
    return compiled


def _with_plain_cache(function: Any) -> Any:
    # numba watches only the kernel's own file. The name keeps out an older release's code.
    function.__qualname__ += "_" + __version__.replace(".", "_")
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder can hold it
        compiling.can_keep = False
        return numba.njit(**_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Compile a piece of a kernel's inner loop, which vectorises only once it is inlined."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


class _Announcer(event.Listener):
    """numba tells it of all that is compiled, but not of what comes from the disk."""

    def on_start(self, started: Any) -> None:
        if started.data.get("dispatcher") in _kernels:
            compiling.begin()

    def on_end(self, ended: Any) -> None:
        if ended.data.get("dispatcher") in _kernels:
            compiling.end()


event.register("numba:compile", _Announcer())
