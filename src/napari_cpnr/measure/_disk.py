"""The task transfer function from a round insert."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from napari_cpnr.core.checks import checked_choice, pixel_spacing
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array, settings_record
from napari_cpnr.measure import _clipping, _faults
from napari_cpnr.measure._esf import TREATMENTS, WINDOWS, Step, spread_functions, transfer
from napari_cpnr.measure._fit import linear_fit, thinned
from napari_cpnr.measure._interval import mtf_from
from napari_cpnr.measure._pixels import MAX_FITTED_PIXELS, SMALLEST_FITTED, roi_pixels
from napari_cpnr.measure._profile import bin_profile
from napari_cpnr.measure._response import Response
from napari_cpnr.measure._results import Mtf
from napari_cpnr.measure._round import Round, find_round, follow, not_found, slice_faults
from napari_cpnr.measure._samples import Samples, structure, wander
from napari_cpnr.measure._transform import FREQUENCY_PER_PX

LEAST_TOTAL_CNR = 15
_SMALLEST_RADIUS_PX = 2.5
_SOME_STRUCTURE = 0.1
_SLICE_ADVICE = "Use only slices well inside the insert."


def disk_ttf(
    roi: Any,
    *,
    spacing_mm: float | Sequence[float | None],
    treatment: str = "auto",
    window: str = "adaptive",
    response: Response | None = None,
) -> Mtf:
    """The task transfer function at the rim of the one disk in `roi`, up to twice Nyquist.

    Parameters
    ----------
    roi
        An image or a stack of slices, out to about twice the disk's radius. The disk is found
        in each slice, so its rod may be tilted.
    spacing_mm, treatment, window, response
        As for `edge_mtf`. On a profile this short "hann" raises f50 by several per cent.

    References
    ----------
    The CPNR dissertation, section 5.2.5.3; AAPM report 233.
    """
    options: dict[str, Any] = {
        "treatment": checked_choice(treatment, "treatment", TREATMENTS),
        "window": checked_choice(window, "window", WINDOWS),
    }
    pixels = roi_pixels(roi, response, smallest=SMALLEST_FITTED, largest=MAX_FITTED_PIXELS)
    pitch = pixel_spacing(spacing_mm, np.ndim(roi))
    stack, unit_mm = pixels.stack, min(pitch)
    disk = find_round(pixels.mean_image(), np.array(pitch) / unit_mm, is_spot=False)
    reach = _reach(np.isfinite(stack.sum(axis=0)), disk)
    centres, heights = follow(stack, disk)
    samples, values = _samples(stack, disk, centres, reach)
    length = 2 * np.pi * disk.radius
    profile = bin_profile(
        samples.distance, values, samples.place, length=length, width=disk.width, is_ring=True
    )
    step = Step.of(profile, disk.width, sloped=False)
    noise, noise_of_mean = (
        samples.noise(profile.residual),
        _noise_of_mean(samples, profile.residual),
    )
    cnr = abs(step.contrast) / noise_of_mean if noise_of_mean else np.inf
    if abs(step.contrast) < 5 * step.contrast_noise or cnr * disk.radius < 10:
        raise not_found("disk", ", or its CNR is too low")
    warnings = [
        *pixels.warnings,
        *_faults.second_object_faults(profile, disk.width, is_fatal=False),
        *slice_faults(heights, noise / np.sqrt(length * disk.width), "disk", _SLICE_ADVICE),
        *_shape_faults(samples, profile.residual, step.contrast),
        *_clipping.edge_faults(samples, stack, profile.residual, pixels.type_limit, 0),
        *_faults.step_faults(step, disk.width, is_ring=True),
    ]
    if cnr < LEAST_TOTAL_CNR:
        warnings.append(
            f"The total CNR of {cnr:.1f} is under {LEAST_TOTAL_CNR}, so the TTF is unreliable. "
            "Use more slices, or an insert of higher contrast."
        )

    # A round edge's profile is that of a straight one over √(r / radius), to first order.
    found = transfer(step, treatment, window, np.sqrt(1 + profile.position / disk.radius))
    options |= {"treatment_used": found.treatment, "pixel_mm": list(pitch), **pixels.settings}
    return mtf_from(
        FREQUENCY_PER_PX / unit_mm,
        found.otf,
        found.scatter,
        warnings,
        nyquist_per_mm=0.5 / max(pitch),
        contrast=-step.contrast,
        noise=noise,
        cnr=cnr,
        has_overshoot=step.has_overshoot,
        diameter_mm=2 * np.hypot(disk.radius, disk.width) * unit_mm,  # blur pulls the rim inwards
        outline_px=disk.outline_px(disk.radius),
        settings=settings_record("disk-ttf", options),
        **spread_functions(profile.position, found.esf, unit_mm),
    )


def _reach(usable: Array, disk: Round) -> float:
    """How far past the rim most of each ring lies in the ROI: up to one radius more."""
    rings = np.hypot(*disk.offsets(usable.shape))[usable].astype(int)
    wanted = max(disk.radius, 6 * disk.width + 2)
    radii = np.arange(int(disk.radius), int(disk.radius + wanted) + 2)
    whole = np.pi * (2 * radii + 1) / disk.scale.prod()
    share = np.bincount(rings, minlength=radii[-1] + 1)[radii] / whole
    reach = min(radii[np.argmax(np.r_[share[:-1], 0] < 0.55)] - disk.radius, wanted)
    if disk.radius < max(_SMALLEST_RADIUS_PX, 1.5 * disk.width):
        raise not_found("disk", " that is clearly wider than its blur")
    if reach < max(2, 2 * disk.width) or share[: int(2 * disk.width) + 2].mean() < 0.85:
        raise not_found("disk", ", or the ROI is too small or off centre")
    return float(reach)


def _samples(stack: Array, disk: Round, centres: Array, reach: float) -> tuple[Samples, Array]:
    """The pixels about the rim, less each slice's level and the background's slope."""
    y, x = (
        offset - shift[:, None, None]
        for offset, shift in zip(disk.offsets(stack.shape), (centres - disk.centre).T, strict=True)
    )
    distance = np.hypot(y, x) - disk.radius
    used = np.isfinite(stack) & (distance <= reach) & (distance >= -0.85 * disk.radius)
    place = np.arctan2(y[used], x[used]) / (2 * np.pi) + 0.5
    samples = Samples(used, distance[used], place, disk.width)
    values, slice_of = stack[used].astype(np.float64), np.nonzero(used)[0]
    rest = values - disk.height * disk.form(samples.distance + disk.radius)
    levels = np.bincount(slice_of, rest) / np.maximum(np.bincount(slice_of), 1)
    some = thinned(np.flatnonzero(np.logical_or(*samples.sides)), 50_000)
    terms = np.stack([np.ones(values.size), samples.distance > 0, y[used], x[used]])
    slopes = linear_fit(terms[:, some], (rest - levels[slice_of])[some])[2:]
    return samples, values - levels[slice_of] - slopes @ terms[2:]


def _noise_of_mean(samples: Samples, residual: Array) -> float:
    """Measured, not inferred from the number of slices, as their noise is seldom independent."""
    spreads = []
    for side in samples.sides:
        mean = samples.mean_image(np.where(side, residual, np.nan))
        spreads += [np.nanmean(mean**2)] if np.isfinite(mean).any() else []
    return float(np.sqrt(np.mean(spreads))) if spreads else samples.noise(residual)


def _shape_faults(samples: Samples, residual: Array, contrast: float) -> Iterator[str]:
    strays = wander(samples, residual, contrast)
    if strays > samples.width:
        raise InputError("The object in the ROI is not a round disk. Check the pixel spacing too.")
    if strays:
        yield (
            f"The disk is not round: its rim strays by {strays:.2f} px or more, which lowers the "
            "TTF. Check the pixel spacing, and that the insert is square to the slices."
        )
    if structure(samples, residual, contrast) > _SOME_STRUCTURE:
        yield "There is other structure in or beside the disk. Use a smaller ROI."
