"""A copy of the volume with pixels of about 2 mm, which the search runs on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from napari_cpnr.core.image import Array
from napari_cpnr.core.parallel import Progress, thread_map
from napari_cpnr.measure._catphan.layout import circle
from napari_cpnr.measure._catphan.scan import Scan

_PIXEL_MM = 1.8
_LARGEST = 1e15  # beyond it a value can only be padding, and its square would overflow


@dataclass(frozen=True)
class Coarse:
    """`stack` is finite: what has no data holds the lowest value. `origin` is its first pixel."""

    stack: Array
    pitch: Array
    origin: complex

    @classmethod
    def of(cls, scan: Scan, progress: Progress) -> "Coarse":
        block = np.maximum(np.rint(_PIXEL_MM / np.array(scan.pitch)), 1).astype(int)
        images = thread_map(lambda i: _shrunk(i, block), list(scan.stack), progress=progress)
        stack = np.array(images)
        is_gap = ~(np.abs(stack) < _LARGEST)
        is_gap |= _high_padding(stack, stack.max(where=~is_gap, initial=-np.inf))
        if is_gap.any():
            stack[is_gap] = 0 if is_gap.all() else stack[~is_gap].min()
        return cls(stack, block * scan.pitch, scan.place(*(block - 1) / 2))

    def place(self, row: Any, column: Any) -> Any:
        return self.origin + column * self.pitch[1] + 1j * row * self.pitch[0]

    def sample(self, image: Array, places: Array) -> Array:
        """Interpolated, and NaN outside the image."""
        offset = places - self.origin
        at = [offset.imag / self.pitch[0], offset.real / self.pitch[1]]
        return ndimage.map_coordinates(image, at, order=1, cval=np.nan, output=np.float64)

    def disk_means(self, image: Array, centres: Array) -> Array:
        """Over the middle of an insert."""
        return self.sample(image, centres[:, None] + np.r_[0, 2.5 * circle(8)]).mean(axis=1)

    def mean(self, slices: range) -> Array:
        return self.stack[slices.start : slices.stop].mean(axis=0)


def blobs(image: Array, pitch: Array, inner_mm: float, outer_mm: float) -> Array:
    """By how much all of an inner ring lies above, or below, all of an outer one.

    It is 0 on edges, streaks and slopes, which a linear filter would answer to.
    """
    reach = np.ceil(outer_mm / pitch).astype(int)
    padded = np.pad(image, reach[:, None], mode="edge")

    def extremes(offsets: Array) -> tuple[Array, Array]:
        starts = np.rint(np.c_[offsets.imag, offsets.real] / pitch).astype(int) + reach
        ring = np.array([padded[y : y + len(image), x : x + image.shape[1]] for y, x in starts])
        return ring.min(axis=0), ring.max(axis=0)

    low, high = extremes(inner_mm * circle(4)) if inner_mm else (image, image)
    outer_low, outer_high = extremes(outer_mm * circle(8))
    return np.maximum(np.maximum(low - outer_high, outer_low - high), 0)


def spread(values: Array) -> float:
    """A standard deviation that outliers and NaN do not move."""
    values = values[np.isfinite(values)]
    return 1.4826 * float(np.median(np.abs(values - np.median(values)))) if values.size else 0.0


def middle(slices: range, count: int) -> range:
    start = max(len(slices) - count, 0) // 2
    return slices[start : start + count]


def run_about(is_good: Array, index: int) -> range:
    """The unbroken run of True that holds `index`, which counts as True."""
    bad = np.r_[-1, np.flatnonzero(~is_good), is_good.size]
    return range(bad[bad < index].max() + 1, bad[bad > index].min())


def _high_padding(stack: Array, highest: float) -> Array:
    """Padding that is above all else, as a negative value becomes when read as unsigned."""
    is_high = stack == highest
    if is_high[:, 0, 0].any() and not is_high[:, stack.shape[1] // 2, stack.shape[2] // 2].all():
        return ndimage.maximum_filter(is_high, (1, 3, 3))
    return np.zeros_like(is_high)


def _shrunk(image: Array, block: Array) -> Array:
    rows, columns = image.shape // block

    def sums(values: Array) -> Array:
        kept = values[: rows * block[0], : columns * block[1]]
        lines = kept.reshape(rows, block[0], -1).sum(axis=1, dtype=np.float32)
        return np.add.reduce([lines[:, start :: block[1]] for start in range(block[1])])

    with np.errstate(all="ignore"):
        means = sums(image) / np.float32(block.prod())
        if np.isfinite(means).all():
            return means
        is_finite = np.isfinite(image)
        return sums(np.where(is_finite, image, 0)) / sums(is_finite)
