"""The noise power spectrum."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import fft

from napari_cpnr.core.checks import checked_integer, checked_spacing, pixel_spacing, shape_text
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array, finite_sample, settings_record
from napari_cpnr.core.parallel import Progress
from napari_cpnr.measure import _clipping
from napari_cpnr.measure._noise_faults import (
    fixed_pattern_faults,
    repeat_faults,
    slice_correlations,
    structure_faults,
)
from napari_cpnr.measure._noise_profiles import Spectrum, mean_frequency, peak_frequency
from napari_cpnr.measure._noise_tiles import (
    Tiling,
    periodogram,
    with_trend_restored,
    without_leakage,
)
from napari_cpnr.measure._nps_result import Nps, Precision
from napari_cpnr.measure._pixels import roi_pixels
from napari_cpnr.measure._response import Response

_TILINGS = {"iec": 256, "tg233": 64}
SMALLEST_TILE, LARGEST_TILE = 16, 4096
_FEWEST_SLICES, _DEEPEST_TILE = 8, 64
_IEC_PIXELS, _TG233_TILES = 4_000_000, 80


def nps(
    roi: Any,
    *,
    spacing_mm: float | Sequence[float | None],
    tile: int | str | None = None,
    repeat: Any = None,
    volumetric: bool = False,
    corrected: bool = True,
    response: Response | None = None,
    progress: Progress | None = None,
) -> Nps:
    """The noise power spectrum, from half-overlapping tiles, each less its quadratic trend.

    Parameters
    ----------
    roi
        A uniform area of an image, or of a stack. A masked array gives an ROI of any shape.
    spacing_mm
        A number, or one per axis. With 1, frequencies are per pixel.
    tile
        A tile's side in pixels; "iec" (256) or "tg233" (64), which also check that there are as
        many as those standards ask for; or None, for 128, 64 or 32 as the ROI allows.
    repeat
        A second image of the same scene. ``(roi − repeat) / √2`` is measured, without what the
        two share.
    volumetric
        Give the 3-D spectrum of a stack, from tiles up to 64 slices deep.
    corrected
        Undo the known effects of detrending and of leakage, and leave out the lowest ring, which
        detrending all but empties. False gives the standards' plain sum.
    response
        Linearises the pixel values first.
    progress
        Called with the share done, 0 to 1. Raise from it to stop the work.
    """
    stack, level, warnings, settings = _noise(roi, repeat, response)
    pitch = pixel_spacing(spacing_mm, np.ndim(roi))
    steps = (_slice_step(spacing_mm, roi) if volumetric else 1.0, *pitch)
    tiling = _tiling(stack, tile, min(len(stack), _DEEPEST_TILE) if volumetric else 1)
    scale = float(np.ptp(finite_sample(stack))) or float(np.nanmax(stack) - np.nanmin(stack)) or 1.0
    found = periodogram(stack, tiling, scale, progress)
    if np.sqrt(found.variances.mean()) < 1e-6:
        raise InputError("The ROI holds no noise: it is constant, or smooth.")
    restored, correlations = with_trend_restored(found.power), slice_correlations(stack, tiling)
    warnings += structure_faults(found, restored, tiling)
    warnings += [*_tiling_faults(tile, tiling, stack), *fixed_pattern_faults(correlations)]

    cell, lags = math.prod(steps), np.arange(1, correlations.size + 1)
    power = without_leakage(restored) if corrected else found.power
    shared = 1 if volumetric else 1 + 2 * np.sum((1 - lags / len(stack)) * correlations**2)
    spectrum = Spectrum(
        power * scale**2 * cell,
        (restored - power) * scale**2 * cell * corrected,
        tuple(map(fft.fftfreq, tiling.shape, steps)),
        *(tiling.independent_tiles(exponent) / shared for exponent in (2, 1.4, 1)),
    )
    radial, total = (
        spectrum.radial(first_ring=2 if corrected else 1),
        spectrum.total(found.kurtosis),
    )
    whole = np.maximum(spectrum.power, 0)
    whole *= total.value[0] / whole.mean()
    kept, corners = slice(0 if volumetric else 1, None), tiling.corners()
    options = {"tile": list(tiling.shape[kept]), "tiles": len(corners), "pixel_mm": list(pitch)}
    options |= {"slice_mm": steps[0] if volumetric else None, "corrected": bool(corrected)}
    return Nps(
        **vars(radial),
        spectrum=fft.fftshift(whole if volumetric else whole[0]),
        axes_per_mm=tuple(fft.fftshift(axis) for axis in spectrum.axes[kept]),
        horizontal=spectrum.along(2),
        vertical=spectrum.along(1),
        longitudinal=spectrum.across_slices() if volumetric else None,
        variance=float(total.value[0] / cell),
        variance_interval=(float(total.low[0] / cell), float(total.high[0] / cell)),
        mean=level,
        peak_frequency_per_mm=peak_frequency(radial),
        mean_frequency_per_mm=mean_frequency(radial),
        tile_corners_px=np.unique(corners[:, 1:], axis=0),
        settings=settings_record("nps", {**options, **settings, "normalised": False}),
        warnings=tuple(dict.fromkeys(warnings)),
        _precision=Precision(spectrum.single, spectrum.broad),
    )


def _noise(roi: Any, repeat: Any, response: Any) -> tuple[Array, float, list[str], dict[str, Any]]:
    """The stack to transform, the mean signal, warnings and settings."""
    first = roi_pixels(roi, response, smallest=SMALLEST_TILE)
    warnings = [*first.warnings, *_clipping.noise_faults(first.stack)]
    stack, settings = first.stack, {**first.settings, "repeat": repeat is not None}
    if repeat is None:
        return stack, _mean(stack), warnings, settings
    second = roi_pixels(repeat, response, smallest=1, name="repeat image")
    if np.shape(repeat) != np.shape(roi):
        raise InputError(
            f"The repeat image is {shape_text(np.shape(repeat))}, but the ROI is "
            f"{shape_text(np.shape(roi))}."
        )
    noise = np.subtract(stack, second.stack, dtype=np.result_type(stack, second.stack, np.float32))
    if np.nanmin(noise) == np.nanmax(noise):
        raise InputError("The repeat image is a copy. It must be a second exposure of the scene.")
    noise *= 0.5**0.5
    warnings += [
        *second.warnings,
        *_clipping.noise_faults(second.stack),
        *repeat_faults(stack, second.stack),
    ]
    return noise, (_mean(stack) + _mean(second.stack)) / 2, warnings, settings


def _mean(stack: Array) -> float:
    mean = stack.mean(dtype=np.float64)
    return float(mean if np.isfinite(mean) else np.nanmean(stack, dtype=np.float64))


def _slice_step(spacing_mm: Any, roi: Any) -> float:
    if np.ndim(roi) != 3 or len(roi) < _FEWEST_SLICES:
        raise InputError(f"A 3-D NPS needs one stack of {_FEWEST_SLICES} slices or more.")
    step = (checked_spacing(spacing_mm, 3) or (None,))[0]
    if step is None:
        raise InputError("The slice spacing is unknown, and a 3-D NPS needs it. Give it in mm.")
    return step


def _tiling(stack: Array, tile: Any, depth: int) -> Tiling:
    room = min(stack.shape[1:])
    if tile is None:
        usual = [size for size in (128, 64, 32) if size * (4 if size > 64 else 1.5) <= room]
        sizes = [*usual, min(room, 32), SMALLEST_TILE]
    elif isinstance(tile, str) and tile in _TILINGS:
        sizes = [_TILINGS[tile]]
    else:
        name = f"tile, if not {' or '.join(_TILINGS)},"
        sizes = [checked_integer(tile, name, SMALLEST_TILE, LARGEST_TILE)]
    for size in sizes:
        if size <= room and (tiling := Tiling.over(stack, (depth, size, size))).is_used.any():
            return tiling
    raise InputError(
        f"The ROI is too small: no tile of {sizes[-1]} × {sizes[-1]} pixels fits in it, clear of "
        "NaN and padding. Use a larger ROI or smaller tiles."
    )


def _tiling_faults(tile: Any, tiling: Tiling, stack: Array) -> list[str]:
    count = int(tiling.is_used.sum())
    pixels = tiling.independent_tiles(1) * math.prod(tiling.shape)
    if tile == "iec" and min(np.isfinite(stack).sum(), 1.3 * pixels) < _IEC_PIXELS:
        return ["The IEC asks for 4 million pixels, and this ROI is too small. Add more images."]
    if tile == "tg233" and count < _TG233_TILES:
        return [f"TG-233 asks for about 100 tiles, and this ROI has {count}. Add more slices."]
    return []
