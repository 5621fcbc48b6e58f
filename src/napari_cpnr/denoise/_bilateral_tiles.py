"""Cut an image or a volume into the tiles that the bilateral kernels work on."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.denoise._bilateral_kernel import BEYOND_IMAGE, MARGIN, WANTED
from napari_cpnr.denoise._gaps import gaps_of
from napari_cpnr.denoise._slices import as_float32

Box = tuple[slice, ...]

WEIGHTS_PER_TILE = 2**26  # about 20 ms, which is how long Cancel waits
_WIDEST, _TALLEST = 512, 128  # beyond these a tile no longer stays in the cache
_LANES = 16  # rows of whole vectors leave the kernels no odd pixels to take one by one


def boxes(shape: tuple[int, ...], reach: Array, weights_per_pixel: int) -> list[Box]:
    """They do not depend on the number of threads, and so neither does the rounding."""
    width = min(shape[-1], _WIDEST) + 2 * reach[-1]
    rows = WEIGHTS_PER_TILE / (width * max(weights_per_pixel, 1))
    side = min(math.ceil(rows ** (1 / (len(shape) - 1))), _TALLEST)
    spans = [*(_spans(size, side) for size in shape[:-1]), _spans(shape[-1], _WIDEST)]
    return list(itertools.product(*spans))


class Tile:
    """A copy of a box in each band, with its margin. Gaps, and all beyond the image, are NaN."""

    def __init__(self, bands: Sequence[Array], box: Box, reach: Array, padding: float | None):
        self._bands, self._box = bands, box
        start, stop = np.array([(span.start, span.stop) for span in box]).T
        # A step along a row can run on into the next one, so the first and last have a spare.
        margin = reach + (np.arange(len(reach)) == len(reach) - 2)
        shape, corner = stop - start + 2 * margin, start - margin
        shape[-1] += -shape[-1] % _LANES
        low, high = np.maximum(corner, 0), np.minimum(stop + margin, bands[0].shape)
        present = _between(low - corner, high - corner)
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


def _spans(size: int, most: int) -> list[slice]:
    count = math.ceil(size / most)
    return [slice(size * n // count, size * (n + 1) // count) for n in range(count)]
