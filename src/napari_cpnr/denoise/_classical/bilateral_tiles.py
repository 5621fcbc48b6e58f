"""Cut an image or a volume into the tiles that the bilateral kernels work on."""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise, product

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import Box, Chunks
from napari_cpnr.denoise._classical.bilateral_kernel import BEYOND_IMAGE, MARGIN, RUN, WANTED
from napari_cpnr.denoise._support.gaps import gaps_of
from napari_cpnr.denoise._support.slices import as_float32

WEIGHTS_PER_TILE = 2**27  # about 30 ms, which is how long Cancel waits
_WIDEST, _TALLEST = 512, 128  # beyond these a tile no longer stays in the cache


def cells(shape: tuple[int, ...], reach: Array, weights_per_pixel: int) -> Chunks:
    """The tiles' sizes. They depend on neither threads nor chunks, and so nor does the rounding."""
    width = min(shape[-1], _WIDEST) + 2 * reach[-1]
    rows = WEIGHTS_PER_TILE / (width * max(weights_per_pixel, 1))
    side = min(math.ceil(rows ** (1 / (len(shape) - 1))), _TALLEST)
    return (*(_sizes(size, side) for size in shape[:-1]), _sizes(shape[-1], _WIDEST))


def boxes(grid: Chunks, within: Box) -> list[Box]:
    spans = (
        [slice(*ends) for ends in pairwise([0, *accumulate(sizes)]) if a.start <= ends[0] < a.stop]
        for sizes, a in zip(grid, within, strict=True)
    )
    return list(product(*spans))


def margin_of(reach: Array) -> Array:
    """A step along a row can run on into the next one, so the first and last have a spare."""
    return reach + (np.arange(len(reach)) == len(reach) - 2)


class Tile:
    """A copy of a box in each band, with its margin. Gaps, and all beyond the image, are NaN."""

    def __init__(self, bands: Sequence[Array], box: Box, reach: Array, padding: float | None):
        self._bands, self._box = bands, box
        start, stop = np.array([(span.start, span.stop) for span in box]).T
        margin = margin_of(reach)
        shape, corner = stop - start + 2 * margin, start - margin
        shape[-1] += -shape[-1] % RUN
        low, high = np.maximum(corner, 0), np.minimum(stop + margin, bands[0].shape)
        present = _between(low - corner, high - corner)
        self.columns = int(present[-1].start), int(present[-1].stop)
        self._wanted = _between(margin, stop - corner)

        self.pixels = np.full((len(bands), *shape), np.nan, np.float32)
        self._gaps = np.zeros(shape, bool)
        for pixels, band in zip(self.pixels, bands, strict=True):
            pixels[present] = values = as_float32(band[_between(low, high)])
            self._gaps[present] |= gaps_of(values, padding)
        self._has_gaps = self._gaps.any()
        if self._has_gaps:
            np.copyto(self.pixels, np.nan, where=self._gaps)

        self.kinds = np.full(shape[:-1], BEYOND_IMAGE, np.uint8)
        self.kinds[present[:-1]] = MARGIN
        self.kinds[self._wanted[:-1]] = WANTED

    def steps(self, offsets: Array) -> Array:
        """Each offset as (rows, columns), with the rows of all slices end to end."""
        strides = np.array(self.kinds.strides) // self.kinds.itemsize
        return np.column_stack([offsets[:, :-1] @ strides, offsets[:, -1]])

    def copy_to(self, result: Array) -> None:
        """With the gaps as they came."""
        for filtered, pixels, band in zip(result, self.pixels, self._bands, strict=True):
            filtered[self._box] = pixels[self._wanted]
            if self._has_gaps:
                np.copyto(filtered[self._box], band[self._box], where=self._gaps[self._wanted])


def _between(start: Array, stop: Array) -> Box:
    return tuple(map(slice, start, stop))


def _sizes(size: int, most: int) -> tuple[int, ...]:
    count = math.ceil(size / most)
    return tuple(size * (n + 1) // count - size * n // count for n in range(count))
