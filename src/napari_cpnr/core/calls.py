"""Calling a function that a user wrote."""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import numpy as np

from napari_cpnr.core.checks import shape_text
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array

_LOCK = threading.RLock()


def name_of(function: Any) -> str:
    named = function.func if isinstance(function, partial) else function
    return str(getattr(named, "__name__", type(named).__name__)).strip("<>")


def one_at_a_time() -> AbstractContextManager[Any]:
    """A user's function need not be safe for threads. By name, a task need not carry the lock."""
    return _LOCK


def described(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:300].rstrip(":. ") + "."


def checked_call(function: Callable[[Array], Any], image: Array, name: str) -> Array:
    """What `function` makes of a copy of `image`, or an InputError that says what went wrong."""
    try:
        returned = function(image.copy())
        result = np.asarray(returned)
    except (InputError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"{name} raised {described(error)}") from error
    if result.dtype.kind not in "biuf":
        what = "nothing" if returned is None else f"{result.dtype.name} values"
        raise InputError(f"{name} returned {what}, not an image of real numbers.")
    if result.shape != image.shape:
        raise InputError(
            f"{name} returned the wrong shape: {shape_text(result.shape) or 'one number'} for an "
            f"image of {shape_text(image.shape)}."
        )
    if not np.isfinite(result).all():
        raise InputError(f"{name} returned NaN or infinity for an image that had none.")
    return result
