"""Scores of the noise that is left in flat areas."""

import numpy as np

from napari_cpnr.compare._gauge import block_means
from napari_cpnr.compare._results import Score, around
from napari_cpnr.core.image import Array
from napari_cpnr.denoise._noise.tiles import detrended
from napari_cpnr.measure import Nps, nps
from napari_cpnr.measure._interval import t95
from napari_cpnr.measure._jackknife import FEWEST_PARTS, jackknife

_GROUPS = 8


class Texture:
    """Of tiles of noise: their spectrum, and its mean frequency in separate groups of them."""

    def __init__(self, tiles: Array, pitch: tuple[float, float]) -> None:
        half = tiles.shape[-1] // 2
        if len(tiles) < 4 and half >= 16:
            tiles = np.concatenate(
                [tiles[:, y : y + half, x : x + half] for y in (0, half) for x in (0, half)]
            )

        def spectrum(some: Array) -> Nps:
            return nps(some, spacing_mm=pitch, tile=tiles.shape[-1])

        self.nps = spectrum(tiles)
        groups = np.array_split(tiles, min(_GROUPS, len(tiles)))
        self._frequencies = np.array([spectrum(each).mean_frequency_per_mm for each in groups])

    def shift_from(self, before: "Texture") -> Score:
        """The change in mean frequency, as a share. Below 0 the grain is coarser."""
        shift = self.nps.mean_frequency_per_mm / before.nps.mean_frequency_per_mm - 1
        ratios = self._frequencies / before._frequencies
        if len(ratios) < FEWEST_PARTS:
            return Score(shift)
        return around(shift, t95(len(ratios) - 1) * ratios.std(ddof=1) / len(ratios) ** 0.5)


def kurtosis(tiles: Array, is_difference: bool) -> Score:
    """In excess of Gaussian noise's. The difference of two images has half of each one's."""
    squares = detrended(tiles) ** 2
    # Tiles of unequal σ would seem to have heavy tails.
    squares /= np.maximum(squares.mean(axis=(1, 2), keepdims=True), 1e-300)
    second, fourth = block_means(squares), block_means(squares**2)
    value, reach = jackknife(
        lambda n, m2, m4: n * m4 / m2**2 - 3, np.ones(len(second)), second, fourth
    )
    return around(value * (1 + is_difference), reach * (1 + is_difference))
