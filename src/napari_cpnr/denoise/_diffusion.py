"""Perona–Malik diffusion, plain and recursive."""

from functools import partial
from typing import Any

import numpy as np

from napari_cpnr.core.checks import checked_integer, checked_number
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.core.jit import inlined, kernel
from napari_cpnr.core.parallel import Progress, part, thread_map
from napari_cpnr.denoise._exp import LOG2_E, LOWEST, exp2
from napari_cpnr.denoise._gaps import filter_slices

MAX_ITERATIONS = 1000
_LANES = 32  # rows swept side by side, as a sweep cannot be vectorised along itself
_STRIP = 512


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
        if homomorphic and iterations:
            image = _square_root(image)
        for number in range(iterations):
            before, image = image, np.empty_like(image)
            along_rows = partial(_along_rows, before, image, scale, share, bool(recursive))
            down_columns = partial(_down_columns, before, image, scale, share, bool(recursive))
            halves = [
                part(done, (number + n) / iterations, (number + n + 0.5) / iterations)
                for n in (0, 0.5)
            ]
            thread_map(
                along_rows,
                range(0, image.shape[0], 8 * _LANES),
                threads=workers,
                progress=halves[0],
            )
            thread_map(
                down_columns, range(0, image.shape[1], _STRIP), threads=workers, progress=halves[1]
            )
        return np.square(image, out=image) if homomorphic and iterations else image

    return filter_slices(data, diffuse, padding_value, threads, progress)


def _square_root(image: Array) -> Array:
    if (image < 0).any():
        raise InputError(
            f"Homomorphic diffusion takes a square root, but the image has negative values, down "
            f"to {np.nanmin(image):.4g}. Set homomorphic to False for such data."
        )
    return np.sqrt(image)


@inlined
def _flow(difference: np.float32, scale: np.float32, rate: np.float32) -> np.float32:
    """0 where the difference is NaN."""
    power = -(difference * scale) * (difference * scale)
    flow = rate * difference * exp2(power)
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


@kernel
def _along_rows(
    image: Array, result: Array, scale: np.float32, rate: np.float32, recursive: bool, top: int
) -> None:
    rows, columns = image.shape
    turned, flows = np.zeros((columns, _LANES), np.float32), np.empty((columns, _LANES), np.float32)
    for start in range(top, min(top + 8 * _LANES, rows), _LANES):
        lanes = min(_LANES, rows - start)
        for lane in range(lanes):
            line = image[start + lane]
            for column in range(np.uint64(columns)):
                turned[column, lane] = line[column]
        flows[:] = 0
        _sweep_both_ways(turned, flows, 0, _LANES, scale, rate, recursive)
        for lane in range(lanes):
            line, out = image[start + lane], result[start + lane]
            for column in range(np.uint64(columns)):
                out[column] = line[column] + flows[column, lane]


@kernel
def _down_columns(
    image: Array, result: Array, scale: np.float32, rate: np.float32, recursive: bool, left: int
) -> None:
    _sweep_both_ways(
        image, result, left, min(_STRIP, image.shape[1] - left), scale, rate, recursive
    )
