"""Find flat pixels where no square is flat: in bone, foam, lattices, vessels or a thin shell.

The gradient of smoothed noise has a Rayleigh distribution, and an edge's lies far beyond it. So the
flat set starts with the quietest pixels of a patch, and grows until it holds all whose gradient
fits the distribution of its own. That finds the noise however much of the patch is structure.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from napari_cpnr.core.image import Array
from napari_cpnr.denoise._noise.flat_areas import ABOVE_AIR_HU, FlatAreas, is_ct
from napari_cpnr.denoise._noise.sample import Sample
from napari_cpnr.denoise._noise.streaks import are_streaky, directions, fit_streaks
from napari_cpnr.denoise._noise.tiles import Tiles, masked_mean, masked_noise, unmeasured_pixels
from napari_cpnr.denoise._noise.variogram import variogram

_PATCH_PX, _SMALLEST_PATCH_PX, _CELL_PX = 96, 32, 16
_CHECK_PX, _CHECKED_PIXELS = 56, 2**15
_MOSTLY_FLAT = 0.8
_SEED_SHARE, _FEWEST_IN_PATCH, _FEWEST_IN_CELL = 0.02, 60, 24
_RAYLEIGH_MEDIAN = 1.1774
_LOUDEST_PATCH = 1.8  # times the gradient of the quiet patches at its intensity
_LOUDEST_BODY = 5.0  # times the σ of the air around it
_FULL_ENOUGH = 0.5  # of a cell, to show the direction of streaks
_ROUNDING = 1e-6  # of the largest value: float32 holds no finer noise
_MOST_IN_CELL = 3.0  # times the noise's variance; a cell with more spans two materials


@dataclass(frozen=True)
class _Probe:
    """A pixel is flat if no gradient in its window is over `limit` times the Rayleigh scale."""

    blur_px: float
    window_px: int
    limit: float


_WIDE = _Probe(1.5, 7, 3.8)
_NARROW = _Probe(1.1, 5, 3.4)  # it fits narrower spaces, but reads coarse noise a little low
_CLEARLY_QUIETER = 0.7  # times the variance


def hold_structure(areas: FlatAreas, sample: Sample) -> bool:
    """Whether tiles that passed for noise have much quieter pixels of like intensity about them."""
    side = min(max(_CHECK_PX, areas.tiles.size + 16), sample.room)
    if side < _SMALLEST_PATCH_PX:
        return False
    areas = areas.some(_CHECKED_PIXELS * areas.tiles.size**2 // _CHECK_PX**2)
    patches = areas.tiles.widened(side, sample.data.shape)
    values, usable = _read(patches, sample)
    reach = 3 * areas.tiles.read(sample.data).std(axis=(1, 2), keepdims=True)
    is_alike = np.abs(_smoothed(values) - areas.intensity[:, None, None]) < reach
    flat = _flat(values, usable, _WIDE, is_alike)[0]
    rows, columns = (areas.tiles.corners - patches.corners)[-2:]
    own = sliding_window_view(flat, (areas.tiles.size,) * 2, axis=(1, 2))
    return bool(own[np.arange(len(flat)), rows, columns].mean() < _MOSTLY_FLAT)


def find_flat_pixels(sample: Sample) -> FlatAreas | None:
    """None if the flattest pixels show no noise."""
    if sample.room < _SMALLEST_PATCH_PX:
        return None
    patches = Tiles.spread_over(sample.data.shape, min(_PATCH_PX, sample.room), sample.pixels)
    values, usable = _read(patches, sample)
    if not usable.any():
        return None
    if not is_ct(values, values[usable]):
        return _by_either_probe(sample, patches, values, usable, usable, is_ct=False)
    # The noise that matters is the object's. Air has less, and none where it is clipped.
    is_body = _smoothed(values) > ABOVE_AIR_HU
    is_clipped = ndimage.maximum_filter(values == values[usable].min(), (1, 7, 7))
    is_air_clipped = is_clipped[usable & ~is_body].sum() > 0.5 * np.sum(usable & ~is_body)
    body, air = (
        _by_either_probe(sample, patches, values, usable, among, is_ct=True)
        for among in (is_body, ~is_body)
    )
    if body is None or air is None or is_air_clipped:
        return body or air
    is_noise = np.median(body.variance) < _LOUDEST_BODY**2 * np.median(air.variance)
    is_sure = not body.are_few and body.structure_share <= air.structure_share + 0.1
    return body if is_noise and is_sure else air


def _by_either_probe(
    sample: Sample, patches: Tiles, values: Array, usable: Array, among: Array, *, is_ct: bool
) -> FlatAreas | None:
    wide, narrow = (
        _areas(sample, patches, values, *_flat(values, usable, probe, among), usable & among, is_ct)
        for probe in (_WIDE, _NARROW)
    )
    if wide is None or narrow is None:
        return wide or narrow
    has_more = wide.are_few and narrow.pixels > 2 * wide.pixels
    is_quieter = np.median(narrow.variance) < _CLEARLY_QUIETER * np.median(wide.variance)
    return narrow if has_more or (is_quieter and narrow.pixels > wide.pixels / 20) else wide


def _read(patches: Tiles, sample: Sample) -> tuple[Array, Array]:
    """The pixels, and which of them are measured. Those that are not finite become 0."""
    values = patches.read(sample.data)
    usable = ~unmeasured_pixels(values, sample.padding_value)
    return np.where(np.isfinite(values), values, 0), usable


def _smoothed(values: Array) -> Array:
    return ndimage.uniform_filter(values, 5, axes=(1, 2))


def _flat(values: Array, usable: Array, probe: _Probe, among: Array) -> tuple[Array, Array]:
    """The flat pixels `among` those given, and the Rayleigh scale of each patch's gradient."""
    down, across = (
        ndimage.gaussian_filter(values, probe.blur_px, order, axes=(1, 2), truncate=3)
        for order in ((1, 0), (0, 1))
    )
    gradient = np.sqrt(down * down + across * across)
    steepest = ndimage.maximum_filter(
        np.where(usable, gradient, np.inf), probe.window_px, axes=(1, 2)
    )
    steepest[~among | (steepest == 0)] = np.inf
    flat, scales = np.zeros(values.shape, bool), np.full(len(values), np.nan)
    for number, (slopes, peaks) in enumerate(zip(gradient, steepest, strict=True)):
        finite = peaks[np.isfinite(peaks)]
        if len(finite) <= (seed := max(int(_SEED_SHARE * len(finite)), _FEWEST_IN_PATCH)):
            continue
        limit, wider = 0.0, np.partition(finite, seed)[seed]
        while wider > 1.02 * limit:
            limit, held = wider, slopes[peaks <= wider]
            scales[number] = np.partition(held, len(held) // 2)[len(held) // 2] / _RAYLEIGH_MEDIAN
            wider = probe.limit * scales[number]
        flat[number] = peaks <= limit
    return flat, scales


def _areas(
    sample: Sample,
    patches: Tiles,
    values: Array,
    flat: Array,
    scales: Array,
    searched: Array,
    is_ct: bool,
) -> FlatAreas | None:
    """The noise of the flat pixels, as small cells with a mask each."""
    centred = values - masked_mean(values, flat)[:, None, None]
    kept = _quiet_patches(values, flat, scales / np.sqrt(sample.loudness(patches)))
    roughness = _roughness(centred, flat)
    kept &= (
        roughness > (_ROUNDING * np.abs(values).max(axis=(1, 2), where=searched, initial=0)) ** 2
    )
    if not kept.any():
        return None
    patches, values, flat = patches.only(kept), values[kept], flat[kept]
    found = variogram(centred[kept] / np.sqrt(roughness[kept])[:, None, None], flat)
    if found is None:
        return None

    tiles, cells, mask = _cells(patches, values, flat)
    variance = found.variance * _roughness(cells, mask)
    noise = masked_noise(cells, mask)
    total = np.mean(noise**2, axis=(1, 2))
    if not (plain := (variance > 0) & (total < _MOST_IN_CELL * variance)).any():
        return None
    full = plain & (mask.mean(axis=(1, 2)) > _FULL_ENOUGH)
    direction = directions(cells, mask)[full]
    areas = FlatAreas(
        tiles=tiles,
        mask=mask,
        intensity=masked_mean(cells, mask),
        variance=variance,
        skewness=np.mean(noise**3, axis=(1, 2))
        * np.sqrt(mask.mean(axis=(1, 2)) / np.maximum(total, 1e-100) ** 3),
        loudness=sample.loudness(tiles),
        correlation=float(found.autocorrelation[0, 1] + found.autocorrelation[1, 0]) / 2,
        autocorrelation=found.autocorrelation,
        structure_share=found.structure_share,
        share_of_image=float(flat.sum() / searched.sum()),
        is_ct=is_ct,
        streaks=fit_streaks(tiles.only(full), direction, sample.data.shape)
        if are_streaky(direction)
        else None,
    ).only(plain)
    return _with_slice_correlation(areas, sample) if sample.has_slices else areas


def _quiet_patches(values: Array, flat: Array, scales: Array) -> Array:
    """A patch with no flat pixel takes its structure for noise, and so stands out as loud."""
    level = masked_mean(values, flat)
    spread = np.sqrt(masked_mean((values - level[:, None, None]) ** 2, flat))
    kept = np.isfinite(scales)
    for number in np.flatnonzero(kept):
        is_alike = np.isfinite(scales) & (np.abs(level - level[number]) <= 4 * spread[number])
        kept[number] = scales[number] <= _LOUDEST_PATCH * np.percentile(scales[is_alike], 20)
    return kept


def _roughness(values: Array, mask: Array) -> Array:
    """Half the mean squared difference of neighbouring flat pixels, in each tile."""
    down, across = mask[:, 1:] & mask[:, :-1], mask[:, :, 1:] & mask[:, :, :-1]
    squares = sum(
        np.sum(np.diff(values, axis=axis) ** 2, axis=(1, 2), where=pairs)
        for axis, pairs in ((1, down), (2, across))
    )
    return squares / np.maximum(2 * (down.sum(axis=(1, 2)) + across.sum(axis=(1, 2))), 1)


def _cells(patches: Tiles, values: Array, flat: Array) -> tuple[Tiles, Array, Array]:
    """Cut the patches into cells that hold some flat pixels. Each place is taken once."""
    starts = np.arange(0, patches.size - _CELL_PX + 1, _CELL_PX)
    owner, rows, columns = (
        axis.ravel() for axis in np.meshgrid(np.arange(len(patches)), starts, starts, indexing="ij")
    )
    cells, mask = (
        sliding_window_view(each, (_CELL_PX, _CELL_PX), axis=(1, 2))[owner, rows, columns]
        for each in (values, flat)
    )
    corners = patches.corners[:, owner]
    corners[-2:] += [rows, columns]
    held = np.flatnonzero(mask.sum(axis=(1, 2)) >= _FEWEST_IN_CELL)
    held = held[np.unique(corners[:, held], axis=1, return_index=True)[1]]
    return Tiles(_CELL_PX, corners[:, held]), cells[held], mask[held]


def _with_slice_correlation(areas: FlatAreas, sample: Sample) -> FlatAreas:
    """From the fine detail of the cells and of the same places in the next slice.

    Where an edge of the next slice crosses a cell, that cell says nothing of the noise.
    """
    some = areas.some(2**16)
    assert some.mask is not None
    following = some.tiles.in_next_slice(sample.data.shape)
    first, second = (
        tiles.read(sample.data) / np.sqrt(sample.loudness(tiles))[:, None, None]
        for tiles in (some.tiles, following)
    )
    second[~np.isfinite(second)] = 0
    first[~some.mask] = 0
    own, other, alike, apart = (
        _roughness(each, some.mask) for each in (first, second, first + second, first - second)
    )
    if not (is_flat := (other < 2 * own) & (other > own / 2)).any():
        return areas
    between = np.median(((alike - apart) / (alike + apart))[is_flat])
    return replace(areas, slice_correlation=float(between))
