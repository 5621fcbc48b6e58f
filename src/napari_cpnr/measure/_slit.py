"""The presampled MTF from a narrow slit, or a wire that lies across the image."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy  # its slow modules load on first use

from napari_cpnr.core.checks import checked_choice, checked_number, pixel_spacing
from napari_cpnr.core.image import Array, settings_record
from napari_cpnr.measure import _clipping, _faults, _straight
from napari_cpnr.measure._aperture import without_object
from napari_cpnr.measure._fit import linear_fit, thinned
from napari_cpnr.measure._interval import mtf_from
from napari_cpnr.measure._line import Line, find_line, not_found
from napari_cpnr.measure._peak import WINDOWS, Peak, transfer
from napari_cpnr.measure._pixels import MAX_FITTED_PIXELS, SMALLEST_FITTED, roi_pixels
from napari_cpnr.measure._profile import bin_profile
from napari_cpnr.measure._response import Response
from napari_cpnr.measure._results import Mtf
from napari_cpnr.measure._samples import Samples
from napari_cpnr.measure._transform import FREQUENCY_PER_PX

_FAINTEST_PROFILE = 0.3  # of the usual one. Fainter ones would be mostly noise once scaled up.
_GAIN_NOISE = 0.03
_UNEVEN = 0.02  # of the slit's area
_MOST_IN_TAILS = 0.25


def slit_mtf(
    roi: Any,
    *,
    spacing_mm: float | Sequence[float | None],
    width_mm: float = 0,
    uniformity: bool = True,
    window: str = "adaptive",
    response: Response | None = None,
) -> Mtf:
    """The presampled MTF across the one bright or dark line in `roi`, up to twice Nyquist.

    Parameters
    ----------
    roi, spacing_mm, response
        As for `edge_mtf`.
    width_mm
        Of the slit, as projected on the detector. The curve is divided by its sinc, and stops
        where that falls to 0.2.
    uniformity
        Scale each profile across the slit by its integral, which undoes changes in its width.
    window
        "adaptive" ends where the tails sink into the noise. "exponential" continues them below
        1% of the peak, as the papers do, which hides long tails. "none" keeps all of the ROI.

    References
    ----------
    The CPNR dissertation, sections 3.2.2 and 3.2.3.6.
    """
    options = {
        "width_mm": checked_number(width_mm, "width_mm", 0),
        "uniformity": bool(uniformity),
        "window": checked_choice(window, "window", WINDOWS),
    }
    pixels = roi_pixels(
        roi, response, smallest=SMALLEST_FITTED, largest=MAX_FITTED_PIXELS, has_peak=True
    )
    pitch = pixel_spacing(spacing_mm, np.ndim(roi))
    raw = pixels.mean_image()
    line = find_line(raw, is_slit=True)
    across, along = line.coordinates()
    samples, _ = _straight.samples_beside(
        line, across, along, np.isfinite(raw), np.inf, is_slit=True
    )
    image = _without_background(raw, samples, across, along)
    gain = _gain_along(image, line, across, along)
    usable = np.isfinite(image) & (gain > _FAINTEST_PROFILE)
    samples, length = _straight.samples_beside(line, across, along, usable, np.inf, is_slit=True)
    values, even_values = image[samples.used], image[samples.used] / gain[samples.used]
    binned = partial(
        bin_profile, samples.distance, place=samples.place, length=length, width=line.width
    )
    evened = binned(even_values)
    profile = evened if uniformity else binned(values)

    seconds = _faults.second_object_faults(profile, line.width, is_slit=True)
    peak = Peak.of(profile, line.width)
    noise = _straight.noise_fields(pixels.stack, samples, profile.residual, abs(peak.height))
    if (
        noise["cnr"] * np.sqrt(length) < 12
        or max(tail.unevenness(4 * line.width) for tail in peak.tails) > 0.5
    ):
        raise not_found(True, ", or its CNR is too low")
    warnings = [
        *pixels.warnings,
        *seconds,
        *_straight.shape_faults(samples, evened.residual, peak.height, is_slit=True),
        *_faults.sampling_faults(samples.distance, line, length, "slit"),
        *_straight.overshoot_faults(peak.has_overshoot),
        *_straight.motion_faults(pixels.stack, samples, peak.height, is_slit=True),
        *_straight.cnr_faults(noise["cnr"], length),
        *_clipping.peak_faults(
            raw[samples.used],
            even_values,
            samples.distance / max(line.width, 0.4),
            peak.height,
            is_round=False,
        ),
        *_background_faults(peak, line.width),
    ]

    pitch_mm, direction_deg = line.in_mm(pitch)
    frequency = FREQUENCY_PER_PX / pitch_mm
    lsf = peak.rows[0] / peak.rows[0].max()
    return mtf_from(
        *without_object(frequency, *transfer(peak, window), np.sinc(frequency * width_mm)),
        warnings,
        nyquist_per_mm=0.5 / pitch_mm,
        position_mm=profile.position * pitch_mm,
        esf=np.cumsum(lsf) / lsf.sum(),
        lsf=lsf,
        has_overshoot=peak.has_overshoot,
        direction_deg=direction_deg,
        outline_px=line.points(np.array(_straight.ends_of(across, along, usable))),
        settings=settings_record(
            "slit-mtf", {**options, "pixel_mm": list(pitch), **pixels.settings}
        ),
        **noise,
    )


def _without_background(image: Array, samples: Samples, across: Array, along: Array) -> Array:
    far = np.abs(samples.distance) > 0.5 * min(samples.distance.max(), -samples.distance.min())
    some = thinned(np.flatnonzero(samples.used)[far], 50_000)
    x, y = across / np.ptp(across), along / np.ptp(along)
    terms = np.stack([np.ones(x.shape), x, y, x * y, y * y, x * x]).reshape(6, -1)
    weights = linear_fit(terms[:, some], image.ravel()[some])
    # Curvature across the slit is left to the profile, where its error enters the interval.
    return image - (weights[:-1] @ terms[:-1]).reshape(image.shape)


def _background_faults(peak: Peak, width: float) -> Iterator[str]:
    """A faint but wide unevenness does harm, as it adds to the slit's area."""
    distance, lsf = np.abs(peak.profile.position), peak.rows[0]
    own_area = lsf[distance < 6 * width + 2].sum()
    uneven = max(tail.unevenness(at) for tail, at in zip(peak.tails, peak.flat, strict=True))
    in_tails = (
        lsf[distance < peak.core.max()].sum() / own_area - 1
        if peak.core.max() > 6 * width + 2
        else 0
    )
    spurious = uneven * np.count_nonzero(distance < peak.core.max()) / abs(own_area)
    if spurious > _UNEVEN or abs(in_tails) > _MOST_IN_TAILS or 3 * width > peak.flat.min():
        yield (
            "The background beside the slit is not flat. The ROI is too small for the tails of "
            "this blur, or holds other structure."
        )


def _gain_along(image: Array, line: Line, across: Array, along: Array) -> Array:
    """For each pixel, the integral of the profile through it over the usual one, or else NaN.

    Profiles are summed along the rows or columns, where the pixels' apertures tile the slit.
    """
    if abs(np.sin(line.angle)) > abs(np.cos(line.angle)):
        turned = replace(line, angle=np.pi / 2 - line.angle)
        return _gain_along(image.T, turned, across.T, -along.T).T
    reach = 3 * line.width + 1
    is_near = np.abs(across) <= reach
    sums = np.where(is_near, image, 0).sum(axis=1)
    is_whole = np.isfinite(sums) & is_near.any(axis=1) & ~is_near[:, 0] & ~is_near[:, -1]
    if is_whole.sum() < 8:
        raise not_found(True, ", or the ROI is too small or off centre")
    places = (along + across * np.tan(line.angle))[is_whole, 0]
    order, usual = np.argsort(places), np.median(sums[is_whole])
    if abs(usual) <= 1e-9 * np.abs(sums[is_whole]).max():
        raise not_found(True)
    phase = across[is_whole, 0] / np.cos(line.angle)
    places, sums = places[order], _without_aliasing(sums[is_whole] / usual, phase)[order]
    noise = 1.05 * np.median(np.abs(np.diff(sums)))
    # Dividing by a noisy integral would bias the profile, so noisy ones are smoothed.
    span = int(min((noise / _GAIN_NOISE) ** 2 * 3 + 3, len(sums) - 1)) | 1
    return np.interp(
        along, places, scipy.signal.savgol_filter(sums, span, 1), left=np.nan, right=np.nan
    )


def _without_aliasing(sums: Array, phase: Array) -> Array:
    """Where pixels have gaps between them, a sum also depends on where the slit cuts them."""
    trend = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(sums)), 2).T
    waves = np.array([wave(2 * np.pi * n * phase) for n in (1, 2) for wave in (np.cos, np.sin)])
    terms = np.vstack([trend, waves, waves * trend[1]])
    weights = linear_fit(terms, sums)
    ripple = weights[3:] @ terms[3:]
    is_aliasing = np.ptp(phase) > 2.5 and ripple.var() > 3 * np.var(sums - weights @ terms)
    return sums - ripple * is_aliasing
