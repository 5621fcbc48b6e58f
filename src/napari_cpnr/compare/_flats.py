"""Choose the flat tiles in which a comparison measures the noise."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.denoise._noise.flat_areas import ABOVE_AIR_HU, FlatAreas
from napari_cpnr.denoise._noise.region import box_and_mask
from napari_cpnr.denoise._noise.tiles import Tiles, detrended, measured, variances

SMALLEST = 16
MOST_PIXELS = 2**18  # enough for the share removed to 0.3 points

_CANDIDATE_PIXELS = 2**21
_LARGEST = 80
_SPOT = 7.5  # medians of a size, which is 5 σ
# A tile's size, and how many of them make a sample.
_LADDER = ((64, 6), (32, 16))
_FINER = 1.2
_NEARLY_ALL, _FEWEST_CELLS = 0.85, 40
_PURE = 1.05  # the variance of flat tiles over that of their noise


@dataclass(frozen=True)
class Flats:
    """Tiles in random order. Where they hold anatomy too, `noise_variance` is that of each.

    In a crowded image, only the pixels of each tile's `mask` are flat.
    """

    tiles: Tiles
    noise_variance: Array | None = None
    warnings: tuple[str, ...] = ()
    mask: Array | None = None

    def first(self, count: int) -> "Flats":
        known, mask = (
            each if each is None else each[:count] for each in (self.noise_variance, self.mask)
        )
        return Flats(self.tiles.only(np.s_[:count]), known, mask=mask)

    def filled(self, values: Array) -> Array:
        """Values that were read at the tiles, with each pixel that is not flat replaced.

        It takes the mirror image of the flat pixels about their border. So whole tiles can be
        scored, with the noise's own variance, tails and nearly its grain.
        """
        if self.mask is None:
            return values
        return np.take_along_axis(values.reshape(len(values), -1), self._sources, 1).reshape(
            values.shape
        )

    @cached_property
    def _sources(self) -> Array:
        assert self.mask is not None
        size, sources = self.tiles.size, []
        for mask in self.mask:
            nearest = ndimage.distance_transform_edt(
                ~mask, return_distances=False, return_indices=True
            )
            mirrored = np.clip(2 * nearest - np.indices(mask.shape), 0, size - 1)
            chosen = np.where(mask[tuple(mirrored)], mirrored, nearest)
            sources.append(np.ravel_multi_index(tuple(chosen), mask.shape).ravel())
        return np.array(sources)


def in_region(data: Array, region: Any, areas: FlatAreas | None, padding: float | None) -> Flats:
    """The largest tiles that cover most of what the user drew."""
    box, inside = box_and_mask(region, data.shape)
    origin, side = np.array([span.start for span in box]), min(inside.shape[-2:])
    size, best = side // math.ceil(side / _LARGEST), None
    while size >= SMALLEST:
        tiles, share = _within(inside, size)
        tiles = Tiles(size, tiles.corners + origin[:, None])
        tiles = tiles.only(measured(tiles.read(data), padding)) if len(tiles) else tiles
        if len(tiles) and (best is None or tiles.pixels > best.pixels):
            best = tiles
        # Detrending takes more from smaller tiles than can be restored exactly.
        if len(tiles) and share >= (0.7 if size > 2 * SMALLEST else 0.45):
            break
        size = max(int(0.75 * size), SMALLEST if size > SMALLEST else 0)
    if best is None:
        raise InputError(
            f"The noise region is too small: a comparison needs {SMALLEST} × {SMALLEST} pixels "
            "of noise, clear of NaN and padding, and 100 × 100 is better."
        )
    tiles, doubts = best.some(MOST_PIXELS), []
    if areas is not None and areas.mask is None:
        values = tiles.read(data)
        excess = variances(values).sum() / _noise_variances(values, data, areas).sum()
        if excess > 1.15 + 3 * _scatter(tiles.pixels, areas):
            doubts.append(
                f"About {1 - 1 / excess:.0%} of the noise region's variance looks like structure. "
                "It counts as noise, so the filters may be tuned too strongly. Draw a flatter one."
            )
    return Flats(tiles, None, tuple(doubts))


def _within(inside: Array, size: int) -> tuple[Tiles, float]:
    """Tiles in a mask, and the share of it that they cover."""
    if inside.all():
        return Tiles.side_by_side(inside.shape, size).some(_CANDIDATE_PIXELS), 1.0
    occupied = np.argwhere(inside.any(axis=(-2, -1)))
    corners, held = [], 0
    for index in map(tuple, occupied[:: inside.size // _CANDIDATE_PIXELS + 1]):
        mask = inside[index]
        held += mask.sum()
        for top in range(len(mask) % size // 2, len(mask) - size + 1, size):
            ends = np.flatnonzero(np.diff(mask[top : top + size].all(axis=0), prepend=0, append=0))
            for start, stop in ends.reshape(-1, 2):
                lefts = range(start + (stop - start) % size // 2, stop - size + 1, size)
                corners += [(*index, top, left) for left in lefts]
    tiles = Tiles(size, np.array(corners, int).reshape(-1, inside.ndim).T)
    return tiles, tiles.pixels / held


def found(data: Array, areas: FlatAreas, padding: float | None, repeat: Array | None) -> Flats:
    """Large tiles if enough of them hold only noise, and else the noise estimate's small ones."""
    if areas.mask is not None:
        return _crowded(areas, areas.mask)
    best = None
    for size, fewest in _LADDER:
        if size > min(data.shape[-2:]) or size < areas.tiles.size:
            continue
        tiles = Tiles.side_by_side(data.shape, size).some(_CANDIDATE_PIXELS)
        values = tiles.read(data)
        usable = measured(values, padding)
        if usable.sum() < fewest:
            continue
        tiles, values = tiles.only(usable), values[usable]
        total, noise = variances(values), _noise_variances(values, data, areas)
        if repeat is not None:  # it shows coarse noise for what it is
            noise = np.maximum(noise, variances(values - tiles.read(repeat)) / 2)
        # Noise of any size will do, but not a texture that is finer or coarser than the noise.
        reach = _PURE + 3 * _scatter(size**2, areas)
        is_flat = (total < noise * reach) & (total > noise / reach / _FINER)
        is_flat &= ~_has_spots(values)
        if areas.is_ct and areas.intensity.min() > ABOVE_AIR_HU:
            is_flat &= values.mean(axis=(1, 2)) > ABOVE_AIR_HU
        if is_flat.sum() >= fewest and np.mean(total[is_flat] / noise[is_flat]) < _PURE:
            tiles = tiles.only(is_flat).some(MOST_PIXELS)
            if best is None or tiles.pixels > 1.5 * best.pixels:
                best = tiles
            if best.pixels >= MOST_PIXELS // 4:
                break
    return _small(data, areas) if best is None else Flats(best)


def _crowded(areas: FlatAreas, mask: Array) -> Flats:
    """The cells that are most nearly all flat."""
    share = mask.mean(axis=(1, 2))
    chosen = np.argsort(-share, kind="stable")[: max(np.sum(share >= _NEARLY_ALL), _FEWEST_CELLS)]
    chosen = np.random.default_rng(0).permutation(chosen)[: MOST_PIXELS // 2 // SMALLEST**2]
    doubt = (
        "The image is crowded, so its noise was measured in small patches between the edges. The "
        "share removed may be off by several points, and the noise's spectrum is rough. A large "
        "flat region or a repeat image is surer."
    )
    return Flats(areas.tiles.only(chosen), None, (doubt,), mask[chosen])


def _small(data: Array, areas: FlatAreas) -> Flats:
    size = areas.tiles.size
    if size < SMALLEST:
        raise InputError(f"A comparison needs an image of {SMALLEST} × {SMALLEST} pixels or more.")
    apart = np.flatnonzero((areas.tiles.corners[-2:] % size == 0).all(axis=0))
    chosen = apart if len(apart) >= 16 else np.arange(len(areas.tiles))
    chosen = np.random.default_rng(0).permutation(chosen)[: MOST_PIXELS // 4 // size**2]
    tiles = areas.tiles.only(chosen)
    noise = areas.variance[chosen]
    if np.mean(variances(tiles.read(data)) / noise) < _PURE:
        doubt = (
            f"The flat areas are only {size} pixels wide, too small to tell coarse noise from "
            "anatomy, so the share removed may be off by several points. A large flat region or a "
            "repeat image is surer."
        )
        return Flats(tiles, None, (doubt,))
    return Flats(tiles, noise)


def _has_spots(values: Array) -> Array:
    """A bead or a wire adds little to a tile's variance, but much to its kurtosis."""
    smooth = np.abs(ndimage.gaussian_filter(detrended(values), 1.2, axes=(1, 2), mode="constant"))
    return smooth.max(axis=(1, 2)) > _SPOT * np.median(smooth, axis=(1, 2))


def _noise_variances(values: Array, data: Array, areas: FlatAreas) -> Array:
    """From fine detail, which anatomy hardly has, scaled as in the image's own flat areas."""
    scale = np.mean(areas.variance / roughness(areas.tiles.read(data)))
    return scale * roughness(values)


def roughness(values: Array) -> Array:
    return np.add(*(np.mean(np.diff(values, 2, axis) ** 2, axis=(1, 2)) for axis in (1, 2)))


def _scatter(pixels: int, areas: FlatAreas) -> float:
    """The relative standard error of a variance."""
    grain = -math.pi / 2 / math.log(min(max(areas.correlation, 0.2), 0.98))
    return math.sqrt(2 * grain / pixels)
