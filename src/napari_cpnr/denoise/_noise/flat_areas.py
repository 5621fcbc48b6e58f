"""Find where an image shows only noise, and how much."""

from dataclasses import dataclass, replace

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import is_lazy
from napari_cpnr.core.parallel import thread_map
from napari_cpnr.denoise._noise.field import fit_field
from napari_cpnr.denoise._noise.fit import intensity_groups
from napari_cpnr.denoise._noise.model import volume_shape
from napari_cpnr.denoise._noise.spectrum import LOWEST_RING, NoiseSpectrum, noise_spectrum, rings
from napari_cpnr.denoise._noise.tiles import (
    SAMPLE_PIXELS,
    Tiles,
    detrended,
    measured,
    power_spectra,
)

SMALLEST_TILE = 8
# A tile must be several grains of noise across: its size, and the correlation that it serves to.
_TILE_SIZES = ((16, 0.68), (32, 0.9), (64, 1.0))
_ENOUGH_TILES = 8
_CLIPPED_SHARE = 0.02
# Gaussian noise has differences of kurtosis 3, and favours no direction.
_KURTOSIS_RANGE = (1.9, 5.0)
_MAX_COHERENCE = 0.9
# The tile at this percentile is taken to be plain noise, and the limits are multiples of it.
# Noise seldom exceeds the first and the last; the second admits faint anatomy, as in a lung.
_PLAIN_PERCENTILE = 10
_FLATTEST_COARSENESS = 3.0
_FLAT_COARSENESS = 8.0
_LOUDEST = 4.0
_PIXELS_FOR_SLICES = 2**16
_PIXELS_AT_ONCE = 2**16  # so that they stay in the cache
_LAZY_SLICES = 3
_AIR_HU = (-1100, -850)
ABOVE_AIR_HU = -500


@dataclass(frozen=True)
class FlatAreas:
    """Tiles that show noise and little else, with the intensity and noise variance of each."""

    tiles: Tiles
    intensity: Array
    variance: Array
    spectrum: NoiseSpectrum
    skewness: Array
    share_of_image: float
    is_ct: bool
    slice_correlation: float | None = None

    @property
    def are_few(self) -> bool:
        return len(self.tiles) < 20 or self.share_of_image < 0.2

    def variance_removed(self, before: Array, after: Array) -> float:
        """The share of these areas' noise variance that a filter took away.

        Anatomy that both images hold cancels in the difference of their variances. A lazy result
        is computed in a few slices only.
        """
        is_sampled = is_lazy(after) and after.ndim > 2
        kept = self.tiles.in_fullest_slices(_LAZY_SLICES) if is_sampled else np.s_[:]
        first, second = (
            np.mean(detrended(self.tiles.only(kept).read(image)) ** 2, axis=(1, 2))
            for image in (before, after)
        )
        weights = np.empty(len(self.tiles))
        for group in intensity_groups(self.intensity, self.variance):
            weights[group] = 1 / np.median(self.variance[group])  # every area counts alike
        lost = np.sum(weights[kept] * (first - second))
        return float(lost / np.sum((weights * self.variance)[kept]))


def find_flat_areas(
    data: Array,
    *,
    repeat: Array | None = None,
    padding_value: float | None = None,
    pixels: int = SAMPLE_PIXELS,
    threads: int | None = 1,
) -> FlatAreas | None:
    """None if no part of `data` looks like noise. With `repeat`, it is read off the difference."""
    room = min(data.shape[-2:])
    found = None
    for size, highest_correlation in _TILE_SIZES if room >= SMALLEST_TILE else ():
        tiles = Tiles.spread_over(data.shape, min(size, room), pixels)
        areas = _flat_areas(data, repeat, padding_value, tiles, threads)
        if areas is None or (found is not None and len(areas.tiles) < _ENOUGH_TILES):
            break
        found = areas
        if areas.spectrum.correlation <= highest_correlation or size >= room:
            break
    if found is None or _are_only_curves(found):
        return None
    return replace(found, slice_correlation=_slice_correlation(data, repeat, padding_value, found))


def _slice_correlation(
    data: Array, repeat: Array | None, padding_value: float | None, areas: FlatAreas
) -> float | None:
    """Between flat tiles and the same places in the next slice."""
    if (depth := volume_shape(data.shape)[0]) < 2:
        return None
    tiles = areas.tiles.some(_PIXELS_FOR_SLICES)
    corners = tiles.corners.copy()
    corners[-3] += np.where(corners[-3] + 1 < depth, 1, -1)
    both = Tiles(tiles.size, np.hstack([tiles.corners, corners]))
    values = both.read(data)
    usable = measured(values, padding_value).reshape(2, -1).all(axis=0)
    values -= 0 if repeat is None else both.read(repeat)
    usable &= np.isfinite(values).reshape(2, len(tiles), -1).all(axis=(0, 2))
    if not usable.any():
        return None
    first, second = (detrended(half[usable]) for half in np.split(values, 2))
    alike, apart = (
        np.sum(power_spectra(each) * areas.spectrum.weights, axis=(1, 2))
        for each in (first + second, first - second)
    )
    return float(np.median((alike - apart) / np.maximum(alike + apart, 1e-300)))


def _are_only_curves(areas: FlatAreas) -> bool:
    """A few of a noise-free image's smooth curves can pass for coarse noise."""
    are_rare = areas.share_of_image < 0.1 or (
        areas.share_of_image < 0.5 and len(areas.tiles) < _ENOUGH_TILES
    )
    return are_rare and areas.spectrum.correlation > 0.8


def _flat_areas(
    data: Array,
    repeat: Array | None,
    padding_value: float | None,
    tiles: Tiles,
    threads: int | None,
) -> FlatAreas | None:
    samples = [tiles.read(image) for image in (data, repeat) if image is not None]
    usable = np.all([measured(values, padding_value) for values in samples], axis=0)
    if not usable.any():
        return None
    is_ct = _is_ct(samples[0][:, tiles.size // 2], usable)
    tiles, samples = tiles.only(usable), [values[usable] for values in samples]
    intensity = np.mean([values.mean(axis=(1, 2)) for values in samples], axis=0)
    values = samples[0] if repeat is None else (samples[0] - samples[1]) / 2**0.5
    pieces = np.array_split(values, values.size // _PIXELS_AT_ONCE + 1)
    described = zip(*thread_map(_described, pieces, threads=threads), strict=True)
    power, is_like_noise, third_moment = map(np.concatenate, described)

    # Low counts hold many zeros without being clipped, so they serve if nothing else does.
    eligible = _narrowed(np.ones(len(tiles), bool), ~_is_clipped(samples[0]))
    if is_ct:  # the noise that matters is the object's; the air around it has less
        eligible = _narrowed(eligible, intensity > ABOVE_AIR_HU)
    flat = eligible & is_like_noise
    if not flat.any():
        return None

    ring = rings(tiles.size)
    coarse = power[:, (ring > 0) & (ring <= LOWEST_RING + 2)].mean(axis=1)
    detail = power[:, ring > LOWEST_RING + 2].mean(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        coarseness = coarse / detail
    coarseness /= np.percentile(coarseness[flat], _PLAIN_PERCENTILE)
    flat &= coarseness <= _FLAT_COARSENESS
    place = _place_factor(
        tiles, intensity, detail, flat & (coarseness <= _FLATTEST_COARSENESS), data
    )
    level = _quiet_level(intensity, detail / place, eligible, flat) * place
    flat = np.isfinite(level)
    if not flat.any():
        return None

    flattest = _narrowed(flat, coarseness <= _FLATTEST_COARSENESS)
    mean_power = np.mean(power[flattest] / level[flattest, None, None], axis=0)
    spectrum = noise_spectrum(mean_power, has_anatomy=repeat is None)
    variance = np.sum(power[flat] * spectrum.weights, axis=(1, 2))
    share = float(flat.sum() / eligible.sum())
    skewness = third_moment[flat] / power[flat].mean(axis=(1, 2)) ** 1.5
    return FlatAreas(tiles.only(flat), intensity[flat], variance, spectrum, skewness, share, is_ct)


def _described(values: Array) -> tuple[Array, Array, Array]:
    """Each tile's spectrum, whether it looks like noise, and its third moment."""
    residuals = detrended(values)
    noise = residuals.reshape(len(values), -1)
    third_moment = np.vecdot(noise * noise, noise) / noise.shape[1]
    return power_spectra(residuals), _looks_like_noise(residuals), third_moment


def _place_factor(
    tiles: Tiles, intensity: Array, detail: Array, plain: Array, data: Array
) -> Array:
    """How much louder the `plain` tiles are around each tile than is usual at their intensity."""
    factor = np.ones(len(tiles))
    if plain.any():
        ratio = detail[plain]
        for group in intensity_groups(intensity[plain], ratio):
            ratio[group] /= np.median(ratio[group])
        if field := fit_field(tiles.only(plain), ratio, volume_shape(data.shape)):
            factor[plain] = field.at_tiles
    return factor


def _quiet_level(intensity: Array, detail: Array, eligible: Array, flat: Array) -> Array:
    """For each flat tile, the usual detail at its intensity; NaN for all others.

    Noise is in every tile, so a tile far louder than others of its intensity shows anatomy.
    """
    level = np.full(len(intensity), np.nan)
    for group in intensity_groups(intensity[flat], detail[flat]):
        members = np.flatnonzero(flat)[group]
        alike = (intensity >= intensity[members].min()) & (intensity <= intensity[members].max())
        plain = np.percentile(detail[eligible & alike], _PLAIN_PERCENTILE)
        quiet = members[detail[members] <= _LOUDEST * plain]
        if quiet.size:
            level[quiet] = np.median(detail[quiet])
    return level


def _is_ct(rows: Array, usable: Array) -> bool:
    """CT numbers show as some air near −1000, and nothing but padding below it."""
    air = np.mean((rows > _AIR_HU[0]) & (rows < _AIR_HU[1]))
    return bool(air > 0.005 and np.mean(rows[usable] < _AIR_HU[0]) < 0.4 * air)


def _narrowed(kept: Array, condition: Array) -> Array:
    """`kept` where `condition` holds, unless that leaves too few."""
    both = kept & condition
    return both if both.sum() >= min(_ENOUGH_TILES, kept.sum()) else kept


def _is_clipped(values: Array) -> Array:
    at_limit = (values == values.min()) | (values == values.max())
    return at_limit.mean(axis=(1, 2)) > _CLIPPED_SHARE


def _looks_like_noise(residuals: Array) -> Array:
    """Edges, wires, bars and dead pixels have peaked or one-way differences."""
    down, across = np.diff(residuals, axis=1), np.diff(residuals, axis=2)
    curvature = np.diff(down, axis=1)[:, :, 1:-1] + np.diff(across, axis=2)[:, 1:-1]
    down, across, curvature = (
        values.reshape(len(values), -1) for values in (down[:, :, 1:], across[:, 1:], curvature)
    )
    yy, xx, xy = np.vecdot(down, down), np.vecdot(across, across), np.vecdot(down, across)
    passed = np.hypot(xx - yy, 2 * xy) < _MAX_COHERENCE * (xx + yy)
    for values in (down, across, curvature):
        squares = values * values
        fourth, second = np.vecdot(squares, squares) * squares.shape[1], squares.sum(axis=1) ** 2
        passed &= (fourth > _KURTOSIS_RANGE[0] * second) & (fourth < _KURTOSIS_RANGE[1] * second)
    return passed
