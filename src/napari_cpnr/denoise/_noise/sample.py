"""What a search for flat areas is given."""

from dataclasses import dataclass

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.denoise._noise.tiles import Tiles


@dataclass(frozen=True, eq=False)
class Sample:
    """An image, of which about so many `pixels` are to be read."""

    data: Array
    repeat: Array | None
    padding_value: float | None
    slice_factors: Array | None
    pixels: int
    threads: int | None

    @property
    def room(self) -> int:
        """The side of the largest square that fits in a slice."""
        return int(min(self.data.shape[-2:]))

    @property
    def has_slices(self) -> bool:
        return self.data.ndim > 2 and self.data.shape[-3] > 1

    def loudness(self, tiles: Tiles) -> Array:
        """The noise variance of each tile's slice, over that of a typical slice."""
        if self.slice_factors is None:
            return np.ones(len(tiles))
        return self.slice_factors[tiles.slice_numbers(self.data.shape)] ** 2
