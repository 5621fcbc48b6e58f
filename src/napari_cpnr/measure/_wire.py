"""The MTF from a wire seen end-on, or a bead, in CT."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import special

from napari_cpnr.core.checks import checked_number, pixel_spacing
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array, settings_record
from napari_cpnr.measure import _clipping
from napari_cpnr.measure._aperture import jinc, sphere, without_object
from napari_cpnr.measure._fit import block_means, linear_fit
from napari_cpnr.measure._interval import deviation, mtf_from
from napari_cpnr.measure._pixels import SMALLEST_FITTED, roi_pixels
from napari_cpnr.measure._response import Response
from napari_cpnr.measure._results import Mtf, Scatter
from napari_cpnr.measure._round import Round, find_round, follow, not_found, slice_faults
from napari_cpnr.measure._tails import Tail
from napari_cpnr.measure._transform import FREQUENCY_PER_PX, normalised

MAX_PIXELS = 2**22
_RING_PX = 0.02
_TRIALS = 48
_LEAST_CNR = 20
_OUT_OF_ROUND = 0.2
_REVERSED = 0.03  # the spectrum of a wide object changes sign
_SHARPEST_PX = 0.55  # a narrower Gaussian keeps a fifth of its response at Nyquist
_SLICE_ADVICE = "Use only slices that it passes through, or measure it as a bead."


def wire_mtf(
    roi: Any,
    *,
    spacing_mm: float | Sequence[float | None],
    diameter_mm: float = 0,
    bead: bool = False,
    response: Response | None = None,
) -> Mtf:
    """The MTF of the one spot in `roi`, averaged over all directions, up to Nyquist.

    Parameters
    ----------
    roi
        An image or a stack of slices, with flat background out to about four times the spot's
        radius. A wire is found in each slice, so it may be tilted.
    spacing_mm, response
        As for `edge_mtf`.
    diameter_mm
        Of the wire or bead. The curve is divided by its spectrum, and stops where that is 0.2.
    bead
        The object is a sphere. The slices, which should hold all of it, are summed.
    """
    options = {"diameter_mm": checked_number(diameter_mm, "diameter_mm", 0), "bead": bool(bead)}
    pixels = roi_pixels(roi, response, smallest=SMALLEST_FITTED, largest=MAX_PIXELS, has_peak=True)
    pitch = pixel_spacing(spacing_mm, np.ndim(roi))
    image, unit_mm = pixels.mean_image(), min(pitch)
    stack = image[None] if bead else pixels.stack
    spot = find_round(image, np.array(pitch) / unit_mm, is_spot=True)
    y, x = spot.offsets(image.shape)
    r, usable = np.hypot(y, x), np.isfinite(image)
    room = _room(r, usable, spot)
    centres, heights = follow(stack, spot)
    radii = np.array([np.hypot(y - down, x - right) for down, right in centres - spot.centre])

    # First to see how far the spot reaches, and then with all that is left as background.
    limit = float(np.clip(4 * spot.width + 1, 0.5 * room, 0.7 * room))
    _, rings = _rings(stack, radii, y, x, usable & (r > limit), room)
    tail = Tail.of(rings.radius, rings.means() / spot.height)
    core = min(max(tail.extent(limit), 3 * spot.width), limit)
    end = min(1.3 * core + 0.5, room)
    background, rings = _rings(stack, radii, y, x, usable & (r > min(end, limit)), room)

    frequency = FREQUENCY_PER_PX[0.5 * unit_mm / max(pitch) >= FREQUENCY_PER_PX]
    weight = np.clip((end - rings.radius) / (end - core), 0, 1)
    waves = special.j0(2 * np.pi * np.outer(rings.radius[weight > 0], frequency))
    otf, errors = normalised((rings.sums * weight)[:, weight > 0] @ waves)
    noise_of_mean = float(np.nanstd(background))
    # A fit to noise can be a needle between pixels, far taller than any of them.
    height = spot.height * float(spot.form(r.min()))
    cnr = abs(height) / noise_of_mean if noise_of_mean else np.inf
    if cnr < 6.5:
        raise not_found("wire or bead", ", or its CNR is too low")
    radius, psf = rings.profile()
    residual = image - np.nanmedian(image[r > limit]) - np.interp(r, radius, psf)
    spread = np.nanmean(np.where(np.isfinite(background), pixels.stack.var(axis=0), np.nan))
    noise = float(np.sqrt(noise_of_mean**2 + spread))
    warnings = [
        *pixels.warnings,
        *slice_faults(heights, noise / 2, "wire", _SLICE_ADVICE),
        *_clipping.peak_faults(
            image[usable], image[usable], r[usable] / spot.width, spot.height, is_round=True
        ),
        *_faults(residual[usable & (r < limit)], background, spot, tail, limit, cnr),
    ]
    own = (sphere if bead else jinc)(frequency / unit_mm * diameter_mm)
    is_used = np.minimum.accumulate(own) > 0
    if (otf.real + 5 * deviation(errors.real))[is_used].min() < -_REVERSED:
        warnings.append(
            "The spot is too wide to be a point. Give its diameter, or use the disk TTF."
        )
    freedom = np.clip(
        np.isfinite(background).sum() / (np.pi * (1.5 * spot.width + 1) ** 2), 3, _TRIALS
    )

    return mtf_from(
        *without_object(frequency / unit_mm, otf, Scatter(errors, float(freedom)), own),
        warnings,
        nyquist_per_mm=0.5 / max(pitch),
        position_mm=radius * unit_mm,
        esf=np.interp(radius, rings.radius, np.cumsum(rings.sums[0]) / (rings.sums[0] @ weight)),
        lsf=psf / psf[np.argmax(np.abs(psf))],
        contrast=spot.height,
        noise=noise,
        cnr=cnr,
        has_overshoot=tail.rings(limit),
        outline_px=spot.outline_px(end),
        settings=settings_record(
            "wire-mtf", {**options, "pixel_mm": list(pitch), **pixels.settings}
        ),
    )


class _Rings:
    """Sums of pixels by radius: of the image, and then of each trial of noise."""

    def __init__(self, radii: Array, images: Array, trials: Array, room: float) -> None:
        inside = (radii <= room) & np.isfinite(images)
        _, ring = np.unique(np.rint(radii[inside] / _RING_PX), return_inverse=True)
        self.counts = np.bincount(ring)
        self.radius = np.bincount(ring, radii[inside]) / self.counts
        parts = (images, *(np.broadcast_to(trial, images.shape) for trial in trials))
        self.sums = np.array([np.bincount(ring, part[inside]) for part in parts])

    def means(self) -> Array:
        return self.sums / self.counts

    def profile(self) -> tuple[Array, Array]:
        _, cell = np.unique(np.rint(self.radius * 4), return_inverse=True)
        counts = np.bincount(cell, self.counts)
        return np.bincount(cell, self.radius * self.counts) / counts, np.bincount(
            cell, self.sums[0]
        ) / counts


def _rings(
    stack: Array, radii: Array, y: Array, x: Array, is_background: Array, room: float
) -> tuple[Array, _Rings]:
    """The background's noise, NaN elsewhere, and the rings of the image less its background.

    A trial is that noise, moved under the spot. So it has the noise's own texture.
    """
    plane = np.stack([np.ones(y.shape), y, x])

    def levelled(image: Array) -> Array:
        return image - np.tensordot(
            linear_fit(plane[:, is_background], image[is_background]), plane, 1
        )

    images = np.array([levelled(image.astype(np.float64)) for image in stack])
    noise = np.where(is_background, images.mean(axis=0), 0)
    shifts = (np.arange(1, _TRIALS + 1)[:, None] * [0.7548777, 0.5698403] % 1 * y.shape).astype(int)
    trials = np.array([levelled(np.roll(noise, shift, (0, 1))) for shift in shifts])
    trials /= np.sqrt(_TRIALS * is_background.mean())
    return np.where(is_background, noise, np.nan), _Rings(radii, images, trials, room)


def _room(r: Array, usable: Array, spot: Round) -> float:
    """The radius out to which there is an image all round the spot."""
    border = np.r_[r[0], r[-1], r[:, 0], r[:, -1]]
    is_inside = r.min() < spot.scale.max()
    holes = r[~usable]
    if is_inside and (holes < 3 * spot.width).any():
        raise InputError("The wire or bead touches NaN, padding or the border of the ROI.")
    crowded = np.sort(holes)[8:9]  # a few dead pixels do not end the ROI
    room = float(np.r_[border, crowded].min()) if is_inside else 0
    if room < 4 * spot.width + 1:
        raise not_found("wire or bead", ", or the ROI is too small or off centre")
    return room


def _faults(
    off_round: Array, background: Array, spot: Round, tail: Tail, limit: float, cnr: float
) -> Iterator[str]:
    if cnr < _LEAST_CNR:
        yield f"The CNR of {cnr:.1f} is too low to be sure of the result. Use more slices or dose."
    if np.abs(off_round).max(initial=0) / abs(spot.height) > _OUT_OF_ROUND + 5 / cnr:
        yield "The spot is far from round: it may be two wires, or a wire that is not end-on."
    if spot.width < _SHARPEST_PX * spot.scale.max():
        yield (
            "The pixels are too coarse for this spot, so its MTF is aliased. "
            "Use a smaller field of view."
        )
    blocks = block_means(background, (3, 3))
    blocks = np.abs(blocks[np.isfinite(blocks)])
    patch = blocks.max(initial=0) - 9 * np.median(blocks) if blocks.size else 0
    if max(patch / abs(spot.height), tail.unevenness(limit)) > 0.02:
        yield (
            "The background is not flat. The ROI holds other structure, such as a second wire, or "
            "is too small for this blur."
        )
