"""Take a regular pattern, such as a fine lattice or grid lines, out of the estimate of the noise.

A pattern that is too fine to leave any flat pixel passes for noise. But its power lies in a few
sharp peaks, where that of noise is smooth. So a running median of the spectrum is the noise's.
"""

from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from napari_cpnr.core.image import Array
from napari_cpnr.denoise._noise.flat_areas import FlatAreas
from napari_cpnr.denoise._noise.sample import Sample
from napari_cpnr.denoise._noise.tiles import detrended, measured
from napari_cpnr.denoise._noise.variogram import LAGS

_PATCH_PX, _SMALLEST_PATCH_PX, _PATCHES = 160, 96, 3
_RUN = 9  # frequencies a side in the running median
_PEAK = 25.0  # times the running median; noise gives that once in ten million
_MOSTLY_PEAKS = 0.5


def without_pattern(areas: FlatAreas, sample: Sample) -> FlatAreas:
    """The same areas with the noise between the peaks, if peaks hold most of their power."""
    side = min(_PATCH_PX, sample.room)
    if side < _SMALLEST_PATCH_PX:
        return areas
    patches = areas.tiles.some(_PATCHES * areas.tiles.size**2).widened(side, sample.data.shape)
    values = patches.read(sample.data)
    values = values[measured(values, sample.padding_value)]
    if not len(values):
        return areas
    power = _periodograms(values)
    # Power at one frequency is exponential, so its median is ln 2 times its mean.
    floor = ndimage.median_filter(power, _RUN, mode="wrap", axes=(1, 2)) / np.log(2)
    in_peaks = np.sum(power * (power > _PEAK * floor), axis=(1, 2)) / power.sum(axis=(1, 2))
    variance = floor.mean()
    if in_peaks.min() < _MOSTLY_PEAKS or variance > _MOSTLY_PEAKS * np.median(areas.variance):
        return areas
    lags = fft.ifft2(floor.mean(axis=0)).real[: LAGS + 1] / variance
    table = (lags[:, : LAGS + 1] + lags[:, -np.arange(LAGS + 1)]) / 2
    return replace(
        areas,
        variance=variance * areas.loudness,
        skewness=np.zeros(len(areas.tiles)),
        correlation=float(table[0, 1] + table[1, 0]) / 2,
        autocorrelation=np.clip(table / table[0, 0], -1, 1),
        structure_share=1.0,
        streaks=None,
    )


def _periodograms(values: Array) -> Array:
    """Each patch's power spectrum under a Hann window. Its mean is the patch's variance."""
    window = np.outer(*[np.hanning(values.shape[-1])] * 2)
    return np.abs(fft.fft2(detrended(values) * window)) ** 2 / np.sum(window**2)
