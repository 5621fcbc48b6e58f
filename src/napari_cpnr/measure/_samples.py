"""The pixels about an edge, slit or disk, and what their residuals show of its shape."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # its slow modules load on first use

from napari_cpnr.core.image import Array
from napari_cpnr.measure._fit import bell, block_means

HARMFUL_WANDER = 0.14  # of the blur's σ: it lowers f50 by 1%
_BLOCK_PX = 6


@dataclass(frozen=True)
class Samples:
    """The pixels that are measured: which they are, how far from the edge, and where along it."""

    used: Array
    distance: Array
    place: Array
    width: float

    @cached_property
    def sides(self) -> tuple[Array, Array]:
        """The pixels of the flat areas before and after the edge."""
        clear = min(3 * self.width + 1, 0.6 * self.distance.max(), -0.6 * self.distance.min())
        return self.distance < -clear, self.distance > clear

    def mean_image(self, values: Array) -> Array:
        """One value for each sample, back in its place, and averaged over the slices."""
        image = np.full(self.used.shape, np.nan)
        image[self.used] = values
        return image if image.ndim == 2 else image.mean(axis=0)

    def noise(self, residual: Array) -> float:
        return float(np.sqrt(np.mean([np.mean(residual[side] ** 2) for side in self.sides])))


def change_per_shift(z: Array, height: float, width: float, *, is_slit: bool) -> Array:
    """How much a pixel, `z` widths from the line, changes when the line moves by one pixel."""
    return height / width * bell(z) * (z if is_slit else 1 / np.sqrt(2 * np.pi))


def wander(samples: Samples, residual: Array, height: float, *, is_slit: bool = False) -> float:
    """How far, in pixels, the edge strays from its fitted shape: 0 if that does no harm."""
    pieces, width = 12, max(samples.width, 0.4)

    def shifts(centre: float) -> Array:
        near = np.flatnonzero(np.abs(samples.distance - centre) < 3 * width)
        z = (samples.distance[near] - centre) / width
        slope = change_per_shift(z, height, width, is_slit=is_slit)
        piece = np.minimum((samples.place[near] * pieces).astype(int), pieces - 1).clip(0)
        weight = np.bincount(piece, slope * slope, pieces)
        moved = np.bincount(piece, slope * residual[near], pieces)
        is_full = weight > 0.3 * weight.mean()
        return moved[is_full] / weight[is_full]

    # The same sums in the flat areas show what noise alone does.
    reaches = (-samples.distance.min(), samples.distance.max())
    beside = [sign * min(6 * width + 2, 0.6 * r) for sign, r in zip((-1, 1), reaches, strict=True)]
    own, chance = np.mean(shifts(0) ** 2), np.mean(np.concatenate(list(map(shifts, beside))) ** 2)
    is_real = own > scipy.stats.f.isf(1e-4, pieces - 2, 2 * pieces - 2) * chance
    excess = np.sqrt(max(own - chance, 0)) * is_real

    # Fine raggedness averages out along a piece, but leaves the pixels on the slope scattered.
    on_slope = np.mean(
        residual[np.abs(samples.distance) <= max(width, np.abs(samples.distance).min())] ** 2
    )
    in_flat = max(np.mean(residual[side][:20_000] ** 2) for side in samples.sides)
    if not is_slit and samples.width > 0.4 and on_slope > 8 * in_flat:
        excess = max(excess, np.sqrt(on_slope - in_flat) * width / abs(0.35 * height) / 1.5)
    return float(excess) if excess > HARMFUL_WANDER * width else 0.0


def structure(samples: Samples, residual: Array, height: float) -> float:
    """The largest patch beside the edge that noise cannot explain, as a share of `height`."""
    largest = 0.0
    for side in samples.sides:
        image = samples.mean_image(np.where(side, residual, np.nan))
        blocks = block_means(image, (_BLOCK_PX, _BLOCK_PX))
        steps = np.abs(np.r_[np.diff(blocks, axis=0).ravel(), np.diff(blocks, axis=1).ravel()])
        steps = steps[np.isfinite(steps)]
        if steps.size >= 8:
            noise = 1.05 * np.median(steps) * (1 + 3 / np.sqrt(steps.size))
            largest = max(largest, (np.nanmax(np.abs(blocks)) - 7 * noise) / abs(height))
    return largest
