"""The covariance of noise in space and between bands, from a region without signal."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import fft

from napari_cpnr.core.checks import shape_text
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import read_box
from napari_cpnr.denoise._classical.neighbours import Neighbours, Weighting
from napari_cpnr.denoise._noise.estimate import region_doubts
from napari_cpnr.denoise._noise.region import FEWEST_PIXELS, box_and_mask
from napari_cpnr.denoise._support.gaps import gaps_of

MAX_REGION_VALUES = 2**26
MAX_COVARIANCES = 2**27
_SINGULAR = 1e-6


@dataclass(frozen=True)
class NoiseCovariance:
    """Each band's σ, and `correlation` as (band, band, *offset), with no offset in the middle."""

    sigma: Array
    correlation: Array
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, bands: Sequence[Array], region: Any, reach: Array, padding: float | None) -> Self:
        noise, count = _centred(bands, region, padding)
        if noise.ndim <= len(reach):
            raise InputError("A 3-D correlation needs a volume.")
        if len(bands) ** 2 * math.prod(2 * reach + 1) > MAX_COVARIANCES:
            raise InputError(f"{len(bands)} bands are too many for so wide a neighbourhood.")
        sigma = np.sqrt(np.square(noise).reshape(len(bands), -1).sum(axis=1) / count)
        if not sigma.all():
            raise InputError(
                f"The noise covariance is singular: band {np.argmin(sigma) + 1} is constant in the "
                "noise region. Choose a region that holds noise in every band."
            )
        axes, sizes = tuple(range(-len(reach), 0)), noise.shape[-len(reach) :]
        # Padding by the reach keeps the offsets that are read from wrapping round.
        padded = [fft.next_fast_len(int(size), True) for size in sizes + reach]
        spectra = [
            fft.rfftn(band.reshape(-1, *sizes) / spread, padded, axes)
            for band, spread in zip(noise, sigma, strict=True)
        ]
        lags = np.ix_(*(np.arange(-most, most + 1) for most in reach))
        correlation = np.empty((len(bands), len(bands), *(2 * reach + 1)))
        for first, second in itertools.combinations_with_replacement(range(len(bands)), 2):
            product = np.sum(spectra[first].conj() * spectra[second], axis=0)
            correlation[first, second] = fft.irfftn(product, padded)[lags] / count
            correlation[second, first] = np.flip(correlation[first, second])
        return cls(sigma, correlation, tuple(_doubts(bands, region, sizes, reach, padding)))

    def weighting(self, neighbours: Neighbours, strength: float) -> Weighting:
        reach = np.array(self.correlation.shape[2:]) // 2
        at_zero = self.correlation[..., *reach]
        _check_regular(at_zero)
        apart = np.moveaxis(self.correlation[..., *(neighbours.offsets + reach).T], -1, 0)
        of_differences = 2 * at_zero - apart - apart.transpose(0, 2, 1)
        try:
            whitening = np.linalg.inv(np.linalg.cholesky(of_differences))
        except np.linalg.LinAlgError:
            raise InputError(
                "The noise covariance is singular: some neighbours never differ in the noise "
                "region. Choose a larger region, that holds noise."
            ) from None
        return Weighting(neighbours, np.tril(whitening) / (strength * self.sigma))


def _centred(bands: Sequence[Array], region: Any, padding: float | None) -> tuple[Array, int]:
    """The region's box in each band, less its mean and with 0 outside; and the pixels inside."""
    box, inside = box_and_mask(region, bands[0].shape)
    if inside.size * len(bands) > MAX_REGION_VALUES:
        raise InputError(
            f"The noise region is {shape_text(inside.shape)} pixels in {len(bands)} bands, and the "
            f"limit is {MAX_REGION_VALUES:,} values. Choose a smaller one, or fewer slices."
        )
    values = np.array([read_box(band, box) for band in bands], np.float64)
    inside = inside & ~gaps_of(values, padding).any(axis=0)
    needed = max(FEWEST_PIXELS, 10 * len(bands))
    if (count := int(inside.sum())) < needed:
        raise InputError(
            f"The noise region has {count} usable pixels and needs {needed}. Draw a larger one, "
            "away from NaN and padding."
        )
    for band in values:
        band -= band[inside][0]  # first, so that a constant band comes out as exactly 0
        band[...] = np.where(inside, band - band[inside].mean(), 0)
    return values, count


def _check_regular(correlation: Array) -> None:
    strengths, mixtures = np.linalg.eigh(correlation)
    if strengths[0] < _SINGULAR:
        alike = " and ".join(map(str, np.flatnonzero(np.abs(mixtures[:, 0]) > 0.02) + 1))
        raise InputError(
            f"The noise covariance is singular: bands {alike} hold the same noise, as one is a "
            "copy, a multiple or a sum of the others. Leave one of them out."
        )


def _doubts(
    bands: Sequence[Array], region: Any, sizes: Sequence[int], reach: Array, padding: float | None
) -> Iterator[str]:
    if np.any(sizes <= reach):
        yield (
            f"The noise region spans {shape_text(tuple(sizes))} pixels, and neighbours reach "
            f"{shape_text(tuple(reach))}. Noise that is further apart than it spans is taken as "
            "uncorrelated."
        )
    for number, band in enumerate(bands, start=1):
        for doubt in region_doubts(band, region, padding):
            yield f"Band {number}: {doubt}"
