"""A detection experiment: many faint disks, filtered, and read by a matched template.

The d′ from a TTF and an NPS assumes that a filter treats a small disk as it treats a long edge,
and the noise near a signal as it treats flat noise. This assumes neither.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft, special

from napari_cpnr.compare._backgrounds import SIDE
from napari_cpnr.compare._patches import MARGIN, inner
from napari_cpnr.compare._results import Score, around
from napari_cpnr.core.image import Array
from napari_cpnr.measure._jackknife import jackknife

TASK_PX = 4
_CELL = 32
_SHIFTS = ((0, 0), (16, 16), (0, 16), (16, 0), (8, 8), (24, 24), (8, 24), (24, 8))


def task(pitch: tuple[float, float], blur_px: float) -> Array:
    """One blurred disk of contrast 1, at the origin of a periodic cell."""
    row, column = np.divide(pitch, min(pitch))
    frequency = np.hypot(fft.fftfreq(_CELL, row)[:, None], fft.fftfreq(_CELL, column))
    disk = np.pi * TASK_PX**2 / 4 * special.hyp0f1(2, -((np.pi * TASK_PX * frequency / 2) ** 2))
    return fft.ifft2(disk * np.exp(-2 * (np.pi * blur_px * frequency) ** 2)).real / (row * column)


def observed_d_prime(signal: Array, absent: Array, present: Callable[[Array], Array]) -> Score:
    """`absent` is periodic noise after the filter, and `present` filters it with signals added."""
    cells, absent = SIDE // _CELL, inner(absent)
    with_signal: list[Array] = []
    without: list[Array] = []
    for shift in _SHIFTS:
        signals = np.pad(np.roll(np.tile(signal, (cells, cells)), shift, (0, 1)), MARGIN, "wrap")
        for found, images in ((with_signal, inner(present(signals))), (without, absent)):
            centred = np.roll(images, np.subtract(_CELL // 2, shift), (1, 2))
            found.append(centred.reshape(-1, cells, _CELL, cells, _CELL).swapaxes(2, 3))
    first, second = (
        np.stack(each, 1).reshape(len(absent), -1, _CELL, _CELL) for each in (with_signal, without)
    )
    template = (first - second).mean(axis=(0, 1))
    seen, unseen = (np.tensordot(each - absent.mean(), template) for each in (first, second))
    # Without a signal every place will do, which pins the variance down far better.
    spectrum = fft.fft2(absent - absent.mean()) * fft.fft2(template, (SIDE, SIDE)).conj()
    anywhere = np.mean(np.abs(spectrum) ** 2, axis=(1, 2)) / SIDE**2

    def d_prime(n: Array, a: Array, b: Array, aa: Array, bb: Array, flat: Array) -> Array:
        louder = (aa - a**2 / n) / (bb - b**2 / n)
        return (a - b) / n / np.sqrt(flat / n * (1 + louder) / 2)

    sums = (each.mean(axis=1) for each in (seen, unseen, seen**2, unseen**2))
    return around(*jackknife(d_prime, np.ones(len(absent)), *sums, anywhere))
