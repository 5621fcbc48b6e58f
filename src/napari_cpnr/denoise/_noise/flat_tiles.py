"""Find square tiles that show only noise. Their spectra tell noise from faint anatomy."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_cpnr.core.image import Array
from napari_cpnr.core.parallel import thread_map
from napari_cpnr.denoise._noise.field import SMOOTH, SUPPLE, Mesh, fit_field
from napari_cpnr.denoise._noise.fit import intensity_groups
from napari_cpnr.denoise._noise.flat_areas import ABOVE_AIR_HU, FlatAreas, is_ct
from napari_cpnr.denoise._noise.model import volume_shape
from napari_cpnr.denoise._noise.sample import Sample
from napari_cpnr.denoise._noise.spectrum import LOWEST_RING, NoiseSpectrum, noise_spectrum, rings
from napari_cpnr.denoise._noise.streaks import are_streaky, directions, fit_streaks
from napari_cpnr.denoise._noise.tiles import Tiles, detrended, measured, power_spectra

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
# Faint anatomy hides in single tiles. It shows where the tiles of a whole neighbourhood are coarser
# than those of the smoothest one by this ratio.
_TEXTURED = 1.45
_EVEN = 1.4
SOME_STRUCTURE = 0.04  # as a share of the flat tiles' variance
_LEAST_TEXTURED = 30  # per cent of the tiles
_STREAKS_COVER = 0.35  # the least share of the tiles; a few that run one way are edges
_TILES_FOR_STREAKS = 256
_TILES_IN_CELL, _FEWEST_NEARBY = 4, 16


def find_flat_tiles(sample: Sample) -> FlatAreas | None:
    """The smallest tiles that are several grains of the noise across, or None if none is flat."""
    found = None
    for size, highest_correlation in _TILE_SIZES if sample.room >= SMALLEST_TILE else ():
        tiles = Tiles.spread_over(sample.data.shape, min(size, sample.room), sample.pixels)
        better = _among(tiles, sample)
        if better is None or (found is not None and len(better[0].tiles) < _ENOUGH_TILES):
            break
        found = better
        if better[0].correlation <= highest_correlation or size >= sample.room:
            break
    if found is None or _are_only_curves(found[0]):
        return None
    return replace(found[0], slice_correlation=_slice_correlation(sample, *found))


def _slice_correlation(sample: Sample, areas: FlatAreas, weights: Array) -> float | None:
    """Between flat tiles and the same places in the next slice."""
    if not sample.has_slices:
        return None
    tiles = areas.tiles.some(_PIXELS_FOR_SLICES)
    following = tiles.in_next_slice(sample.data.shape)
    both = Tiles(tiles.size, np.hstack([tiles.corners, following.corners]))
    values = both.read(sample.data)
    usable = measured(values, sample.padding_value).reshape(2, -1).all(axis=0)
    values -= 0 if sample.repeat is None else both.read(sample.repeat)
    values /= np.sqrt(sample.loudness(both))[:, None, None]
    usable &= np.isfinite(values).reshape(2, len(tiles), -1).all(axis=(0, 2))
    if not usable.any():
        return None
    first, second = (detrended(half[usable]) for half in np.split(values, 2))
    alike, apart = (
        np.sum(power_spectra(each) * weights, axis=(1, 2))
        for each in (first + second, first - second)
    )
    return float(np.median((alike - apart) / np.maximum(alike + apart, 1e-300)))


def _are_only_curves(areas: FlatAreas) -> bool:
    """A few of a noise-free image's smooth curves can pass for coarse noise."""
    are_rare = areas.share_of_image < 0.1 or (
        areas.share_of_image < 0.5 and len(areas.tiles) < _ENOUGH_TILES
    )
    return are_rare and areas.correlation > 0.8


def _among(tiles: Tiles, sample: Sample) -> tuple[FlatAreas, Array] | None:
    """The flat ones, and the weights that take a tile's spectrum to its noise variance."""
    samples = [tiles.read(image) for image in (sample.data, sample.repeat) if image is not None]
    usable = np.all([measured(values, sample.padding_value) for values in samples], axis=0)
    if not usable.any():
        return None
    middle_rows, shape = samples[0][:, tiles.size // 2], volume_shape(sample.data.shape)
    holds_ct = is_ct(middle_rows, middle_rows[usable])
    if not usable.all():
        tiles, samples = tiles.only(usable), [values[usable] for values in samples]
    intensity = np.mean([values.mean(axis=(1, 2)) for values in samples], axis=0)
    values = samples[0] if sample.repeat is None else (samples[0] - samples[1]) / 2**0.5
    pieces = np.array_split(values, values.size // _PIXELS_AT_ONCE + 1)
    described = zip(*thread_map(_described, pieces, threads=sample.threads), strict=True)
    power, is_gaussian, is_one_way, skewness = map(np.concatenate, described)

    eligible = np.ones(len(tiles), bool)
    if holds_ct:  # the noise that matters is the object's; the air around it has less
        eligible = _narrowed(eligible, intensity > ABOVE_AIR_HU)
    eligible = _unclipped(eligible, samples[0], is_gaussian & ~is_one_way)
    flat = eligible & is_gaussian & ~is_one_way
    if not flat.any():
        return None
    # Among streaks, the tiles that run most one way are the loudest streaks, and no edges.
    some = values[np.flatnonzero(flat)[:: flat.sum() // _TILES_FOR_STREAKS + 1]]
    has_streaks = flat.sum() > _STREAKS_COVER * eligible.sum() and are_streaky(
        directions(detrended(some))
    )
    if has_streaks:
        flat = eligible & is_gaussian

    ring, loudness = rings(tiles.size), sample.loudness(tiles)
    coarse = power[:, (ring > 0) & (ring <= LOWEST_RING + 2)].mean(axis=1) / loudness
    detail = power[:, ring > LOWEST_RING + 2].mean(axis=1) / loudness
    with np.errstate(invalid="ignore", divide="ignore"):
        coarseness = coarse / detail
    coarseness /= np.percentile(coarseness[flat], _PLAIN_PERCENTILE)
    leeway = 2 if has_streaks else 1  # a tile holds few streaks, so chance has more say
    flat &= coarseness <= _FLAT_COARSENESS * leeway
    is_plain = coarseness <= _FLATTEST_COARSENESS * leeway
    mesh = SUPPLE if has_streaks else SMOOTH
    place = _place_factor(tiles, intensity, detail, flat & is_plain, shape, mesh)
    level = _quiet_level(intensity, detail / place, eligible, flat) * place * loudness
    flat = np.isfinite(level)
    if not flat.any():
        return None

    has_anatomy, smoothest = sample.repeat is None, None
    if has_anatomy and not has_streaks and (holds_ct or _is_even(intensity[flat], detail[flat])):
        smoothest = _smoothest(tiles, coarseness, flat)
    spectrum, flattest = _spectrum(power, level, coarseness, smoothest, has_anatomy)
    areas = FlatAreas(
        tiles=tiles.only(flat),
        intensity=intensity[flat],
        variance=np.einsum("tuv,uv->t", power, spectrum.weights)[flat],
        skewness=skewness[flat],
        loudness=loudness[flat],
        is_pure=None if smoothest is None else flattest[flat],
        correlation=spectrum.correlation,
        autocorrelation=spectrum.autocorrelation(),
        structure_share=spectrum.structure_share,
        share_of_image=float(flat.sum() / eligible.sum()),
        is_ct=holds_ct,
        streaks=fit_streaks(tiles.only(flat), directions(detrended(values[flat])), shape)
        if has_streaks
        else None,
    )
    return areas, spectrum.weights


def _spectrum(
    power: Array, level: Array, coarseness: Array, smoothest: Array | None, has_anatomy: bool
) -> tuple[NoiseSpectrum, Array]:
    """The noise's spectrum, and the tiles that it is from. `level` is NaN where none is flat."""

    def among(chosen: Array, is_textured: bool) -> NoiseSpectrum:
        mean_power = np.mean(power[chosen] / level[chosen, None, None], axis=0)
        return noise_spectrum(mean_power, has_anatomy=has_anatomy, among_texture=is_textured)

    flat = np.isfinite(level)
    flattest = _narrowed(flat, coarseness <= _FLATTEST_COARSENESS)
    if smoothest is not None:
        flattest = _narrowed(flattest, smoothest)
    spectrum = among(flattest, smoothest is not None)
    if smoothest is None and spectrum.structure_share > SOME_STRUCTURE:
        # Anatomy is everywhere, so the tiles with least of it are better than a fair sample.
        flattest = _narrowed(
            flattest, coarseness <= np.percentile(coarseness[flat], _LEAST_TEXTURED)
        )
        spectrum = replace(among(flattest, True), structure_share=spectrum.structure_share)
    return spectrum, flattest


def _described(values: Array) -> tuple[Array, ...]:
    """Each tile's spectrum, the two verdicts of `_looks`, and its skewness."""
    residuals = detrended(values)
    # In units of its own size, any tile fits float32, which is twice as quick.
    size = np.maximum(np.abs(residuals).max(axis=(1, 2), keepdims=True), 1e-150)
    residuals = np.divide(residuals, size, out=np.empty(residuals.shape, np.float32))
    noise = residuals.reshape(len(values), -1)
    skewness = np.vecdot(noise * noise, noise) / np.maximum(np.vecdot(noise, noise), 1e-9) ** 1.5
    return power_spectra(residuals) * size**2, *_looks(residuals), skewness * noise.shape[1] ** 0.5


def _smoothest(tiles: Tiles, coarseness: Array, flat: Array) -> Array | None:
    """The tiles of the smoothest neighbourhoods, or None if all are about alike.

    Slices are pooled, as an organ lies in the same place through many of them.
    """
    places = tiles.corners[-2:, flat]
    area = len(np.unique(places // (2 * tiles.size), axis=1).T) * (2 * tiles.size) ** 2
    side = max(round((_TILES_IN_CELL * area / flat.sum()) ** 0.5), tiles.size)
    cells = tuple(places // side)
    sums = np.zeros((2, *(axis.max() + 1 for axis in cells)))
    np.add.at(sums[0], cells, np.log(np.maximum(coarseness[flat], 1e-9)))
    np.add.at(sums[1], cells, 1)
    total, count = (
        ndimage.correlate(each, np.ones((3, 3)), mode="constant")[cells] for each in sums
    )
    is_known, nearby = count >= _FEWEST_NEARBY, total / count
    if is_known.sum() < 8 * _FEWEST_NEARBY:
        return None
    lowest, usual = np.percentile(nearby[is_known], [3, 50])
    if usual - lowest < np.log(_TEXTURED):
        return None
    smoothest = np.zeros(len(tiles), bool)
    smoothest[flat] = is_known & (nearby < lowest + 0.25 * np.log(_TEXTURED))
    return smoothest


def _place_factor(
    tiles: Tiles,
    intensity: Array,
    detail: Array,
    plain: Array,
    shape: tuple[int, int, int],
    mesh: Mesh,
) -> Array:
    """How much louder the `plain` tiles are around each tile than is usual at their intensity."""
    factor = np.ones(len(tiles))
    if plain.any():
        ratio = detail[plain]
        for group in intensity_groups(intensity[plain], ratio):
            ratio[group] /= np.median(ratio[group])
        if field := fit_field(tiles.only(plain), ratio, shape, mesh):
            factor[plain] = field.at_tiles
    return factor


def _is_even(intensity: Array, detail: Array) -> bool:
    """Whether the noise is alike at all intensities. If not, its grain may change with them too."""
    levels = [np.median(detail[group]) for group in intensity_groups(intensity, detail)]
    return bool(max(levels) < _EVEN * min(levels))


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


def _narrowed(kept: Array, condition: Array) -> Array:
    """`kept` where `condition` holds, unless that leaves too few."""
    both = kept & condition
    return both if both.sum() >= min(_ENOUGH_TILES, kept.sum()) else kept


def _unclipped(eligible: Array, values: Array, is_like_noise: Array) -> Array:
    """Clipped tiles are left out, unless they are most of those that show noise.

    Of noise that is clipped all over, the few unclipped tiles are those that chance made quiet.
    Low counts, too, hold many zeros.
    """
    at_limit = (values == values.min()) | (values == values.max())
    is_clipped = at_limit.mean(axis=(1, 2)) > _CLIPPED_SHARE
    if np.sum(eligible & is_like_noise & ~is_clipped) < 0.25 * np.sum(eligible & is_like_noise):
        return eligible
    return _narrowed(eligible, ~is_clipped)


def _looks(residuals: Array) -> tuple[Array, Array]:
    """Whether each tile's differences are Gaussian, and whether they run one way.

    Those of edges, wires, bars and dead pixels are peaked, or run one way.
    """
    down, across = np.diff(residuals, axis=1), np.diff(residuals, axis=2)
    curvature = np.diff(down, axis=1)[:, :, 1:-1] + np.diff(across, axis=2)[:, 1:-1]
    down, across, curvature = (
        values.reshape(len(values), -1) for values in (down[:, :, 1:], across[:, 1:], curvature)
    )
    yy, xx, xy = np.vecdot(down, down), np.vecdot(across, across), np.vecdot(down, across)
    is_one_way = np.hypot(xx - yy, 2 * xy) >= _MAX_COHERENCE * (xx + yy)
    passed = np.ones(len(residuals), bool)
    for values in (down, across, curvature):
        squares = values * values
        fourth, second = np.vecdot(squares, squares) * squares.shape[1], squares.sum(axis=1) ** 2
        passed &= (fourth > _KURTOSIS_RANGE[0] * second) & (fourth < _KURTOSIS_RANGE[1] * second)
    return passed, is_one_way
