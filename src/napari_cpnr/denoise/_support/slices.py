"""Walk the 2-D slices of an image, a stack or a series."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from napari_cpnr.core.checks import shape_text
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import slice_index
from napari_cpnr.core.parallel import Progress, no_progress, part, thread_count, thread_map

# Larger slices are shared among the threads one at a time, to bound memory and Cancel's wait.
_SMALL_SLICE_PIXELS = 2**20
_FEWEST_SLICES = 3

SliceJob = Callable[[tuple[int, ...], int, Progress], None]
"""Called with the index of a slice or volume, the threads it may use, and its own progress."""


def for_each_slice(
    shape: tuple[int, ...],
    job: SliceJob,
    threads: int | None,
    progress: Progress | None,
    is_slow: bool = False,
) -> None:
    count, workers = math.prod(shape[:-2]), thread_count(threads)

    index = partial(slice_index, shape=shape)
    if count >= workers > 1 and math.prod(shape[-2:]) <= _SMALL_SLICE_PIXELS and not is_slow:
        thread_map(
            lambda number: job(index(number), 1, no_progress),
            range(count),
            threads=workers,
            progress=progress,
        )
        return
    for number in range(count):
        job(index(number), workers, part(progress, number / count, (number + 1) / count))


def for_each_piece(
    shape: tuple[int, ...],
    job: SliceJob,
    volumetric: bool,
    threads: int | None,
    progress: Progress | None,
) -> None:
    """Call `job` for each slice, or if `volumetric` for each volume."""
    if not volumetric:
        for_each_slice(shape, job, threads, progress)
        return
    count = math.prod(shape[:-3])
    for number, index in enumerate(np.ndindex(shape[:-3])):
        job(index, thread_count(threads), part(progress, number / count, (number + 1) / count))


def place_of(origin: tuple[int, ...], index: tuple[int, ...]) -> tuple[int, ...]:
    """Where in the whole image the piece `index` of a block at `origin` starts."""
    return tuple(np.add(origin, (*index, 0, 0, 0)[: len(origin)]).tolist())


def slice_number(place: tuple[int, ...], shape: tuple[int, ...]) -> int:
    """The number of the slice that a pixel lies in, counting through a whole series."""
    return int(np.ravel_multi_index(place[:-2], shape[:-2])) if shape[:-2] else 0


def check_grey(shape: tuple[int, ...]) -> None:
    """Refuse what can only be rows, columns and colours."""
    if len(shape) == 3 and shape[-1] in (3, 4) and min(shape[:2]) > 16:
        raise InputError(
            f"An array of {shape_text(shape)} looks like a colour (RGB) image. "
            "Grey values are needed: choose one channel."
        )


def check_volume(shape: tuple[int, ...]) -> None:
    """Refuse to work across slices where there are too few."""
    if len(shape) < 3 or shape[-3] < _FEWEST_SLICES:
        raise InputError(
            f"volumetric=True needs at least {_FEWEST_SLICES} slices, "
            f"but the image is {shape_text(shape)}."
        )


def as_float32(image: Array) -> Array:
    """A contiguous float32 form of `image`, which may be `image` itself."""
    try:
        with np.errstate(over="raise", under="ignore"):
            return np.ascontiguousarray(image, np.float32)
    except FloatingPointError:
        raise InputError(
            "The image has values beyond ±3.4e38, which float32 cannot hold. "
            "Rescale it, or set them to NaN."
        ) from None
