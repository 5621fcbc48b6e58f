"""Deconvolution, and the blind estimate of motion, against truth."""

from functools import partial

import numpy as np
from scipy import ndimage, signal

from napari_cpnr import io, phantoms, restore

import pages

LEAST_FALL, LEAST_BEST_FALL = 0.2, 0.6
MAX_ERROR_PX, MAX_ERROR_DEG = 1, 3


def drawn_line(length: float, angle_deg: float) -> np.ndarray:
    """Not `motion_psf`, so that nothing is undone with the very PSF that did it."""
    radius, angle = int(length / 2 + 2), np.radians(angle_deg)
    along = ((np.arange(1000) + 0.5) / 1000 - 0.5) * length
    pixels = np.arange(-radius, radius + 1)[:, None]
    down, across = (
        np.maximum(1 - np.abs(pixels - along * part), 0) for part in (np.sin(angle), np.cos(angle))
    )
    return down @ across.T / len(along)


def disks() -> pages.Part:
    rng, rows, missed = np.random.default_rng(0), [], []
    for contrasts in ((0.04, 0.1, 0.2, 0.3), (0.04,) * 4, (0.1,) * 4, (0.3,) * 4):
        truth = phantoms.contrast_disks(contrasts=contrasts).data
        edges, falls = ndimage.morphological_gradient(truth, 7) > 0, []
        for length, angle in ((5, 0), (5, 45), (7.5, 110), (10, 0), (10, 30)):
            image = ndimage.convolve(truth, drawn_line(length, angle))
            image = image + 7 * rng.standard_normal(truth.shape)
            run = partial(restore.deconvolve_result, image, restore.motion_psf(length, angle))
            images = [image, *(run(method=method).data for method in restore.METHODS)]
            errors = np.array([np.mean((one - truth)[edges] ** 2) for one in images])
            falls.append(1 - errors[1:] / errors[0])
        spans = zip(np.min(falls, axis=0), np.max(falls, axis=0), strict=True)
        name = ", ".join(f"{each:.0%}" for each in dict.fromkeys(contrasts))
        rows.append([name, *(f"{low:.0%} to {high:.0%}" for low, high in spans)])
        if np.min(falls) < LEAST_FALL or np.max(falls, axis=1).min() < LEAST_BEST_FALL:
            missed.append(f"disks of {name}")
    return pages.table(
        ["contrast of the disks", *(f"`{m}`" for m in restore.METHODS)], rows
    ), missed


def blind() -> pages.Part:
    chest = io.read(pages.public_scans() / "radiograph/chest.dcm").data
    rng, rows, missed = np.random.default_rng(0), [], []
    for side, sigma in ((1841, 0), (1841, 150), (512, 0), (512, 50), (512, 150), (256, 50)):
        errors = []
        for length in np.linspace(5, 20, 12):
            angle, (top, left) = rng.uniform(0, 180), rng.integers(0, 1842 - side, 2)
            crop = chest[top : top + side, left : left + side]
            image = signal.fftconvolve(crop, drawn_line(length, angle), "valid")
            found = restore.estimate_motion(image + sigma * rng.standard_normal(image.shape))
            if found.is_reliable:
                errors.append((found.length_px - length, (found.angle_deg - angle + 90) % 180 - 90))
        pixels, degrees = np.abs(errors).max(axis=0) if errors else (0, 0)
        rows.append(
            [
                f"{side}²",
                str(sigma),
                f"{len(errors)} of 12",
                f"{pixels:.2f} px, {degrees:.1f}°" * bool(errors),
            ]
        )
        is_all_expected = side == 1841 and not sigma
        if (
            pixels > MAX_ERROR_PX
            or degrees > MAX_ERROR_DEG
            or (is_all_expected and len(errors) < 12)
        ):
            missed.append(f"the blind estimate on {side}² with σ = {sigma}")
    return pages.table(["crop", "σ added", "called reliable", "their largest error"], rows), missed
