"""A guide as a user gives it: an array, a layer or a function."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from napari_cpnr.core.calls import checked_call, name_of, one_at_a_time
from napari_cpnr.core.checks import checked_lazy, shape_text
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import is_lazy
from napari_cpnr.core.parallel import Progress
from napari_cpnr.denoise._support.gaps import filled_from_nearest, filter_slices, gaps_of
from napari_cpnr.denoise._support.slices import as_float32


@dataclass(frozen=True, eq=False)
class Guide:
    """The guide's pixels, which may be lazy, and its name for the settings."""

    pixels: Array
    name: str


def checked_guide(guide: Any, data: Array, padding: float | None) -> Guide:
    """A function is called now, unless `data` is lazy."""
    if not isinstance(guide, Guide):
        guide = _made(guide, data, padding) if callable(guide) else Guide(_pixels(guide), "image")
    pixels = checked_lazy(guide.pixels, "The guide")
    if pixels.shape != data.shape:
        raise InputError(
            f"The guide is {shape_text(pixels.shape)}, but the image is {shape_text(data.shape)}."
        )
    return Guide(pixels, guide.name)


def slice_by_slice(
    function: Callable[[Array], Any],
    data: Array,
    padding: float | None,
    progress: Progress | None = None,
) -> Guide:
    """The guide that `function` makes of each slice, with its gaps filled."""
    name = name_of(function)
    return Guide(
        filter_slices(data, partial(_of_slice, function, name), padding, 1, progress), name
    )


def _pixels(guide: Any) -> Any:
    """An `Image` and a napari layer hold theirs as `data`."""
    if isinstance(guide, str):
        raise InputError(f"The guide must be an array, a layer or a function, not {guide!r}.")
    if isinstance(guide, np.ndarray) or not hasattr(guide, "metadata"):
        return guide
    return guide.data[0] if getattr(guide, "multiscale", False) else guide.data


def _made(function: Callable[[Array], Any], data: Array, padding: float | None) -> Guide:
    if is_lazy(data):
        return slice_by_slice(function, data, padding)
    whole, name = as_float32(data), name_of(function)
    if (gaps := gaps_of(whole, padding)).any():
        slices = (each.reshape(-1, *data.shape[-2:]) for each in (whole, gaps))
        whole = np.reshape(list(map(filled_from_nearest, *slices)), data.shape)
    return Guide(checked_call(function, whole, f"The guide {name}"), name)


def _of_slice(
    function: Callable[[Array], Any], name: str, image: Array, _threads: int, done: Progress
) -> Array:
    with one_at_a_time():
        made = checked_call(
            function, filled_from_nearest(image, np.isnan(image)), f"The guide {name}"
        )
    done(1)
    return made
