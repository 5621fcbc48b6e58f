"""Find the flat areas of any image: in square tiles if there are such, and else pixel by pixel."""

from dataclasses import replace

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.denoise._noise.fit import fit_model
from napari_cpnr.denoise._noise.flat_areas import FlatAreas
from napari_cpnr.denoise._noise.flat_pixels import find_flat_pixels, hold_structure
from napari_cpnr.denoise._noise.flat_tiles import SOME_STRUCTURE, find_flat_tiles
from napari_cpnr.denoise._noise.periodic import without_pattern
from napari_cpnr.denoise._noise.sample import Sample
from napari_cpnr.denoise._noise.slice_factors import find_slice_factors
from napari_cpnr.denoise._noise.tiles import SAMPLE_PIXELS

# Times σ. Loud streaks do not count as flat pixels, so those read lower among them.
_CLEARLY_LOUDER, _CLEARLY_LOUDER_IF_STREAKS = 1.12, 1.35
_FINE_GRAIN, _MOSTLY_FLAT = 0.68, 0.6
_COMPARED, _FEWEST_OVERLAPS = 256, 10


def find_flat_areas(
    data: Array,
    *,
    repeat: Array | None = None,
    padding_value: float | None = None,
    pixels: int = SAMPLE_PIXELS,
    threads: int | None = 1,
) -> FlatAreas | None:
    """None if no part of `data` looks like noise. With `repeat`, it is read off the difference."""
    factors, warnings = find_slice_factors(data, repeat, padding_value)
    sample = Sample(data, repeat, padding_value, factors, pixels, threads)
    areas = find_flat_tiles(sample)
    if repeat is None and not _are_plain(areas):
        if areas is None or areas.are_few or hold_structure(areas, sample):
            areas = _better(areas, find_flat_pixels(sample))
        areas = areas and without_pattern(areas, sample)
    return areas and replace(areas, slice_factors=factors, warnings=warnings)


def _are_plain(tiles: FlatAreas | None) -> bool:
    """Structure that passes for noise is coarse, or leaves little of the image flat."""
    return (
        tiles is not None
        and not tiles.are_few
        and tiles.correlation <= _FINE_GRAIN
        and tiles.share_of_image >= _MOSTLY_FLAT
        and tiles.structure_share < SOME_STRUCTURE
    )


def _better(tiles: FlatAreas | None, pixels: FlatAreas | None) -> FlatAreas | None:
    """Structure can only add variance, so the clearly quieter of the two is the noise."""
    if tiles is None or pixels is None:
        return tiles or pixels
    limit = _CLEARLY_LOUDER if pixels.streaks is None else _CLEARLY_LOUDER_IF_STREAKS
    if tiles.are_few and not pixels.are_few:
        limit = 1 / limit
    return pixels if _sigma_ratio(tiles, pixels) > limit else tiles


def _sigma_ratio(tiles: FlatAreas, pixels: FlatAreas) -> float:
    """The σ of the tiles over that of the flat pixels, where they overlap if they do."""
    tiles = tiles.some(_COMPARED * tiles.tiles.size**2)
    apart = np.abs(tiles.tiles.centres[:, :, None] - pixels.tiles.centres[:, None])
    overlap = (apart[:-2] == 0).all(axis=0) & (apart[-2:] <= tiles.tiles.size / 2).all(axis=0)
    first, second = np.nonzero(overlap)
    if len(first) >= _FEWEST_OVERLAPS:
        return float(np.median(tiles.variance[first] / pixels.variance[second]) ** 0.5)
    curve = fit_model(pixels.intensity, pixels.variance / pixels.loudness, "curve")
    return float(np.median(np.sqrt(tiles.variance / tiles.loudness) / curve.sigma(tiles.intensity)))
