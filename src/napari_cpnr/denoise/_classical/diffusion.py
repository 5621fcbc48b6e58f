"""Perona–Malik diffusion, plain and recursive."""

from functools import partial
from typing import Any

import numpy as np

from napari_cpnr.core.checks import checked_integer, checked_number
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.core.jit import inlined, kernel
from napari_cpnr.core.parallel import Progress, part, thread_map
from napari_cpnr.denoise._support.exp import LOG2_E, LOWEST, TERMS, exp2
from napari_cpnr.denoise._support.gaps import filter_slices

MAX_ITERATIONS = 1000
_LANES = 32  # rows swept side by side, as a sweep cannot be vectorised along itself
_BAND, _STRIP = 8 * _LANES, 512  # the rows, and the columns, of one task
_ONE = np.uint64(1)  # unsigned indices need no check for a negative one


def diffusion(
    data: Any,
    *,
    iterations: int,
    conductance: float,
    rate: float = 0.25,
    recursive: bool = True,
    homomorphic: bool = True,
    padding_value: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Array:
    """Let values flow between neighbours, by ``rate · d · exp(−(d / conductance)²)``.

    Parameters
    ----------
    data
        An image, stack or series of any real type. Nothing flows across its borders.
    iterations
        Two recursive ones do about as much as four plain ones.
    conductance
        Differences well above it are kept as edges. Start near the noise's σ.
    rate
        Up to 0.25, beyond which diffusion is unstable.
    recursive
        Sweep along each of the four directions, so that one iteration reaches further.
    homomorphic
        Filter the square root, where the noise of counts is even. `conductance` is then in
        square-root units, and negative values are refused.
    padding_value, threads, progress
        As for `bilateral`.

    References
    ----------
    Perona and Malik, 1990; Ostojić, Starčević and Petrović, 2018.
    """
    iterations = checked_integer(iterations, "iterations", 0, MAX_ITERATIONS)
    conductance = checked_number(conductance, "conductance", 0, above=True)
    scale = np.float32(LOG2_E**0.5 / max(conductance, 1e-37))
    share = np.float32(checked_number(rate, "rate", 0, 0.25, above=True))

    def diffuse(image: Array, workers: int, done: Progress) -> Array:
        tops, lefts = range(0, image.shape[0], _BAND), range(0, image.shape[1], _STRIP)
        spare = [np.empty_like(image) for _ in range(2)]  # used in turn, as new memory is slow
        if homomorphic and iterations:
            _check_not_negative(image)
            thread_map(partial(_on_band, np.sqrt, image, spare[1]), tops, threads=workers)
            image = spare[1]
        for number in range(iterations):
            before, image = image, spare[number % 2]
            for half, (sweep, starts) in enumerate([(_along_rows, tops), (_down_columns, lefts)]):
                begun = number + half / 2
                thread_map(
                    partial(sweep, before, image, scale, share, bool(recursive)),
                    starts,
                    threads=workers,
                    progress=part(done, begun / iterations, (begun + 0.5) / iterations),
                )
        if homomorphic and iterations:
            thread_map(partial(_on_band, np.square, image, image), tops, threads=workers)
        return image

    return filter_slices(data, diffuse, padding_value, threads, progress)


def _check_not_negative(image: Array) -> None:
    if (lowest := np.fmin.reduce(image, axis=None)) < 0:
        raise InputError(
            f"Homomorphic diffusion takes a square root, but the image has negative values, down "
            f"to {lowest:.4g}. Set homomorphic to False for such data."
        )


def _on_band(function: np.ufunc, image: Array, result: Array, top: int) -> None:
    function(image[top : top + _BAND], out=result[top : top + _BAND])


@inlined
def _flow(difference: np.float32, scale: np.float32, rate: np.float32) -> np.float32:
    """0 where the difference is NaN."""
    power = -(difference * scale) * (difference * scale)
    flow = rate * difference * exp2(power, TERMS)
    return flow if power > LOWEST else np.float32(0)


@inlined
def _sweep_both_ways(
    image: Array,
    result: Array,
    left: int,
    width: int,
    scale: np.float32,
    rate: np.float32,
    recursive: bool,
) -> None:
    """Add the flows from above and from below to `width` columns of `result`."""
    rows, count = len(image), np.uint64(width)
    if not recursive:
        flows = np.empty(width, np.float32)
        for row in range(1, rows):
            above, here = image[row - 1, left:], image[row, left:]
            giver, taker = result[row - 1, left:], result[row, left:]
            for i in range(count):
                flows[i] = _flow(above[i] - here[i], scale, rate)
            for i in range(count):
                giver[i] -= flows[i]
            for i in range(count):
                taker[i] += flows[i]
        return
    swept = np.empty(width, np.float32)
    for first, step in ((0, 1), (rows - 1, -1)):
        swept[:] = np.nan
        for number in range(rows):
            here, out = image[first + number * step, left:], result[first + number * step, left:]
            for i in range(count):
                flow = _flow(swept[i] - here[i], scale, rate)
                swept[i] = here[i] + flow
                out[i] += flow


@inlined
def _four(row: int, rows: int) -> tuple[int, int, int, int]:
    """Rows are turned four at a time, to share each visit to the cache. The last may repeat."""
    return (
        min(row, rows - 1),
        min(row + 1, rows - 1),
        min(row + 2, rows - 1),
        min(row + 3, rows - 1),
    )


@kernel
def _along_rows(
    image: Array, result: Array, scale: np.float32, rate: np.float32, recursive: bool, top: int
) -> None:
    rows, columns = image.shape
    stop, count = min(top + _BAND, rows), np.uint64(columns)
    if not recursive:
        rightward = np.zeros(columns + 1, np.float32)  # into each pixel, from its left
        for row in range(top, stop):
            for i in range(count - _ONE):
                rightward[i + _ONE] = _flow(image[row, i] - image[row, i + _ONE], scale, rate)
            for i in range(count):
                result[row, i] = image[row, i] + (rightward[i] - rightward[i + _ONE])
        return
    turned, flows = np.empty((columns, _LANES), np.float32), np.empty((columns, _LANES), np.float32)
    for start in range(top, stop, _LANES):
        for lane in range(0, _LANES, 4):
            four = _four(start + lane, rows)
            for i in range(count):
                for n in range(4):
                    turned[i, np.uint64(lane + n)] = image[four[n], i]
        flows[:] = 0
        _sweep_both_ways(turned, flows, 0, _LANES, scale, rate, recursive)
        for lane in range(0, _LANES, 4):
            four = _four(start + lane, rows)
            for i in range(count):
                for n in range(4):
                    at = np.uint64(lane + n)
                    result[four[n], i] = turned[i, at] + flows[i, at]


@kernel
def _down_columns(
    image: Array, result: Array, scale: np.float32, rate: np.float32, recursive: bool, left: int
) -> None:
    _sweep_both_ways(
        image, result, left, min(_STRIP, image.shape[1] - left), scale, rate, recursive
    )
