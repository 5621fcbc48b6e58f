"""Reasons to doubt that a comparison's filters are really matched."""

from collections.abc import Iterator, Mapping

import numpy as np

from napari_cpnr.compare._flats import roughness
from napari_cpnr.compare._gauge import Gauge
from napari_cpnr.compare._results import Outcome
from napari_cpnr.denoise._noise.run_check import rounding_warnings
from napari_cpnr.denoise._noise.tiles import detrended, power_spectra

_VAGUE = 0.05  # the width of an interval
_UNEVEN = 0.08  # between the shares removed from the quietest and the loudest tiles
_OTHER_DOSE = 1.2
_COMMONEST = 0.6  # the share of one value at which runs of it begin to pass for padding
_COARSE_PER_PX, _MIDDLE_PER_PX, _MUCH_COARSE = 0.05, 0.1, 0.025


def doubts(gauge: Gauge, outcomes: Mapping[str, Outcome]) -> Iterator[str]:
    yield from gauge.scene.noise.warnings + gauge.flats.warnings
    yield from rounding_warnings(gauge.data, gauge.scene.noise)
    yield from _uneven_noise(gauge, outcomes)
    tiles = gauge.flats.tiles.read(gauge.data)
    if np.mean(tiles == np.median(tiles, axis=(1, 2), keepdims=True)) > _COMMONEST:
        yield (
            "Most flat pixels have one value. CPNR takes long runs of it for padding and leaves "
            "them, so over the whole image it removes less than is stated."
        )
    if gauge.repeat is not None:
        ratio = roughness(gauge.flats.tiles.read(gauge.repeat)).sum() / roughness(tiles).sum()
        if not 1 / _OTHER_DOSE < ratio < _OTHER_DOSE:
            yield (
                f"The repeat has {ratio:.2g} times the image's noise variance, as if at another "
                "dose. The share removed is that of the pair, and the image's own will differ."
            )
    elif gauge.flats.noise_variance is not None:
        yield (
            "Even the flattest areas hold some anatomy, and what a filter removes of it counts as "
            "noise. A repeat image gives a fairer match."
        )
    elif not gauge.flats.warnings and (share := _coarse_share(gauge)) > _MUCH_COARSE:
        yield (
            f"About {share:.0%} of the flat areas' variance is much coarser than the rest. It "
            "counts as noise. If it is anatomy or shading, more of the noise is removed than is "
            "stated."
        )
    widths = [np.ptp(each.variance_removed_interval) for each in outcomes.values()]
    if gauge.flats.noise_variance is None and np.median(widths) > _VAGUE:
        yield (
            "There are few flat pixels, so elsewhere the share removed may differ by several "
            "points. Use a larger flat region, or more slices."
        )


def _uneven_noise(gauge: Gauge, outcomes: Mapping[str, Outcome]) -> Iterator[str]:
    # Sorted by one half of each tile, so that chance in the other does not pass for a trend.
    half = gauge.before.shape[-1] // 2
    order = np.argsort(roughness(gauge.before[:, :half]))
    if not (third := len(order) // 3):
        return
    quiet, loud = order[:third], order[-third:]
    ratio = (
        np.divide(*(roughness(gauge.before[each, half:]).mean() for each in (loud, quiet))) ** 0.5
    )
    shares = {
        name: [gauge.removed(each._noise, among) for among in (quiet, loud)]
        for name, each in outcomes.items()
    }
    name = max(shares, key=lambda name: np.ptp(shares[name]))
    if ratio > 1.15 and np.ptp(shares[name]) > _UNEVEN:
        yield (
            f"The noise differs from place to place, by {ratio:.2g} times in σ, and the filters "
            f"are matched only on average: {name} removes {shares[name][0]:.0%} where it is quiet "
            f"and {shares[name][1]:.0%} where it is loud. Draw a noise region where you will look."
        )


def _coarse_share(gauge: Gauge) -> float:
    """Power at the lowest frequencies, above what noise of this grain would have there."""
    power = power_spectra(detrended(gauge.before)).mean(axis=0)
    frequency = np.hypot(*np.indices(power.shape)) / (2 * len(power))
    is_coarse = frequency < _COARSE_PER_PX
    middle = power[~is_coarse & (frequency < _MIDDLE_PER_PX)].mean()
    rise = np.exp(min(2 * np.pi * gauge.scene.grain_px * _MIDDLE_PER_PX * 0.8, 5) ** 2)
    excess = (power[is_coarse] - middle * rise).sum()
    chance = middle * rise * np.sqrt(2 * is_coarse.sum() / len(gauge.before))
    return float(excess / power.sum()) if excess > 3.5 * chance else 0.0
