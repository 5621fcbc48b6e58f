"""The presampled MTF from a straight edge."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from napari_cpnr.core.checks import checked_choice, pixel_spacing
from napari_cpnr.core.image import Array, finite_sample, settings_record
from napari_cpnr.measure import _clipping, _faults, _iec, _straight
from napari_cpnr.measure._esf import TREATMENTS, WINDOWS, Step, spread_functions, transfer
from napari_cpnr.measure._fit import thinned
from napari_cpnr.measure._interval import mtf_from
from napari_cpnr.measure._line import find_line, not_found
from napari_cpnr.measure._pixels import MAX_FITTED_PIXELS, SMALLEST_FITTED, roi_pixels
from napari_cpnr.measure._profile import bin_profile
from napari_cpnr.measure._response import Response
from napari_cpnr.measure._results import Mtf
from napari_cpnr.measure._samples import Samples
from napari_cpnr.measure._transform import FREQUENCY_PER_PX, HANN_MM

METHODS = ("projection", "iec")
_FAINTEST = 15  # CNR times the root of the length in pixels


def edge_mtf(
    roi: Any,
    *,
    spacing_mm: float | Sequence[float | None],
    treatment: str = "auto",
    window: str = "adaptive",
    method: str = "projection",
    response: Response | None = None,
) -> Mtf:
    """The presampled MTF across the one straight edge in `roi`, up to twice Nyquist.

    Parameters
    ----------
    roi
        An image, or a stack of frames to average. The edge may have any angle that can be
        oversampled, and either polarity. A masked array gives an ROI of any shape.
    spacing_mm
        A number, or one per axis. With 1, frequencies are per pixel.
    treatment
        Of the edge spread function: "none", "smoothed" or "conditioned" (made monotonic).
        "auto" tries conditioning on this edge's own noise, and takes it only if it clearly helps.
    window
        On the line spread function. "adaptive" keeps all of the ROI at low frequencies and
        narrows at high ones. "flat-top" does not narrow. "hann" is the papers' 20 mm window,
        which hides long tails and raises the curve. "none" is no window.
    method
        "projection", or "iec" for the interlaced lines of IEC 62220-1, at 1.5° to 3°.
    response
        Linearises the pixel values first.

    References
    ----------
    Samei, Flynn and Reimann, Medical Physics 25, 102 (1998); the CPNR dissertation, chapter 3.
    """
    options: dict[str, Any] = {
        "treatment": checked_choice(treatment, "treatment", TREATMENTS),
        "window": checked_choice(window, "window", WINDOWS),
        "sampling": checked_choice(method, "method", METHODS),
    }
    pixels = roi_pixels(roi, response, smallest=SMALLEST_FITTED, largest=MAX_FITTED_PIXELS)
    pitch = pixel_spacing(spacing_mm, np.ndim(roi))
    image = pixels.mean_image()
    furthest = max(HANN_MM / 2 / min(pitch), 4) if window == "hann" else np.inf
    is_defective = _lone_outliers(image)
    image[is_defective] = np.nan
    line = find_line(image, is_slit=False)
    samples, length = _straight.samples_beside(
        line, *line.coordinates(), np.isfinite(image), furthest, is_slit=False
    )
    values = _without_shading(image[samples.used], samples)
    profile = bin_profile(samples.distance, values, samples.place, length=length, width=line.width)

    seconds = _faults.second_object_faults(profile, line.width)
    step = Step.of(profile, line.width, sloped=True)
    noise = _straight.noise_fields(pixels.stack, samples, profile.residual, abs(step.contrast))
    if not _is_an_edge(step) or noise["cnr"] * np.sqrt(length) < _FAINTEST:
        raise not_found(False, ", or its CNR is too low")
    warnings = [
        *pixels.warnings,
        *seconds,
        *_straight.shape_faults(samples, profile.residual, step.contrast, is_slit=False),
        *_faults.sampling_faults(samples.distance, line, length, "edge"),
        *_clipping.edge_faults(
            samples, image, profile.residual, pixels.type_limit, _faults.skew(step, line.width)
        ),
        *_faults.step_faults(step, line.width),
        *_straight.overshoot_faults(step.has_overshoot),
        *_straight.motion_faults(pixels.stack, samples, step.contrast, is_slit=False),
        *_straight.cnr_faults(noise["cnr"], length),
    ]
    if method == "iec":
        line, distance = _iec.interlaced(image, line)
        distance, kept = distance[samples.used], np.isfinite(distance[samples.used])
        profile = bin_profile(
            distance[kept], values[kept], samples.place[kept], length=length, width=line.width
        )
        step = Step.of(profile, line.width, sloped=True)
        warnings += _iec.angle_faults(line)

    found = transfer(step, treatment, window)
    pitch_mm, direction_deg = line.in_mm(pitch)
    options |= {"treatment_used": found.treatment, "pixel_mm": list(pitch), **pixels.settings}
    options["defective_pixels"] = int(is_defective.sum())
    result = mtf_from(
        FREQUENCY_PER_PX / pitch_mm,
        found.otf,
        found.scatter,
        warnings,
        nyquist_per_mm=0.5 / pitch_mm,
        has_overshoot=step.has_overshoot,
        direction_deg=direction_deg,
        outline_px=line.points(np.array(_straight.ends_of(*line.coordinates(), samples.used))),
        settings=settings_record("edge-mtf", options),
        **spread_functions(profile.position, found.esf, pitch_mm),
        **noise,
    )
    return result if step.contrast > 0 else _dark_side_first(result)


def _lone_outliers(image: Array) -> Array:
    """Dead and hot pixels: far beyond all four neighbours, as no pixel of an edge is."""
    found, some = np.zeros(image.shape, bool), image[:: len(image) // 32 + 1]
    steps, levels = np.abs(finite_sample(np.diff(some))), finite_sample(image, 4096)
    if steps.size:
        limit = max(5 * np.percentile(steps, 85), 0.3 * np.ptp(np.percentile(levels, [1, 99])))
        down, right = np.diff(image[:, 1:-1], axis=0), np.diff(image[1:-1], axis=1)
        y, x = np.nonzero(np.abs(down[:-1]) > limit)
        above = np.stack([down[y, x], -down[y + 1, x], right[y, x], -right[y, x + 1]])
        found[y + 1, x + 1] = (above.min(axis=0) > limit) | (above.max(axis=0) < -limit)
    return found


def _without_shading(values: Array, samples: Samples) -> Array:
    """Less each side's trend along the edge, which would otherwise pass for noise."""
    trends = []
    for side in samples.sides:
        some = thinned(np.flatnonzero(side), 20_000)
        # Only pixels at one distance are compared, or a long tail would look like a trend.
        cell = (np.abs(samples.distance[some]) * 4).astype(np.intp)
        place, level = (
            part - (np.bincount(cell, part) / np.maximum(np.bincount(cell), 1))[cell]
            for part in (samples.place[some], values[some])
        )
        trends.append(np.sum(place * level) / max(np.sum(place * place), 1e-9))
    reach = 1.25 * samples.width
    return values - (samples.place - 0.5) * np.interp(samples.distance, [-reach, reach], trends)


def _is_an_edge(step: Step) -> bool:
    """And not a ramp, a ridge, or the best of all lines through mere noise."""
    profile, size = step.profile, abs(step.contrast)
    chance = special.stdtrit(profile.scatter.freedom + 4, 1 - 1e-6) * step.contrast_noise
    span = np.ptp([part.mean() for part in np.array_split(profile.value, 12)])
    rise = profile.value[profile.position > 0].mean() - profile.value[profile.position < 0].mean()
    return bool(size > max(chance, 0.2 * span) and rise / step.contrast > 0.5)


def _dark_side_first(mtf: Mtf) -> Mtf:
    return replace(
        mtf, position_mm=-mtf.position_mm[::-1], esf=1 - mtf.esf[::-1], lsf=mtf.lsf[::-1]
    )
