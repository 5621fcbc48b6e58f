"""The noise estimate where no square of the image is flat."""

import numpy as np
from scipy import ndimage

from napari_cpnr import denoise, io
from napari_cpnr.phantoms._crowded import KINDS, crowded_object
from napari_cpnr.phantoms._noise import blurred_noise

import pages
from evidence.presets import left

BLURS_PX = (0, 0.6, 1.0, 1.5)
OF_EACH = 8
BONE_LEVEL = 110  # half way from the marrow to the trabeculae


def generated() -> pages.Part:
    rng, rows, missed = np.random.default_rng(11), [], []
    for blur_px in BLURS_PX:
        sigmas, errors = [], {"default": [], "guided": []}
        for kind in list(KINDS) * OF_EACH:
            cell_px, contrast = np.exp(rng.uniform(np.log([14, 5]), np.log([45, 40])))
            truth = contrast * crowded_object(kind, (256, 256), cell_px, rng.uniform(0.7, 1.8), rng)
            noise = blurred_noise(truth.shape, blur_px, rng)
            for preset, found in errors.items():
                result = denoise.cpnr_result(truth + noise, preset=preset)
                found.append(left(noise, result.image - truth) ** 0.5)
            sigmas.append(np.median(result.noise.sigma_map(truth + noise)))
        rows.append((blur_px, np.array(sigmas), errors))
    within = np.mean([np.abs(sigmas - 1) < 0.25 for _, sigmas, _ in rows])
    missed += ["σ within 25% in 95% of the objects"] * bool(within < 0.95)
    missed += [
        f"{preset} made an object worse, at a blur of {blur_px}"
        for blur_px, _, errors in rows
        for preset, found in errors.items()
        if max(found) > 1
    ]
    header = ["blur of the noise, px", "σ within 25%", "estimated over true σ"]
    header += ["RMS error after `default`, σ", "after `guided`"]
    cells = [
        [
            f"{blur_px}",
            f"{np.sum(np.abs(sigmas - 1) < 0.25)} of {len(sigmas)}",
            *(f"{np.median(each):.2f} ({max(each):.2f})" for each in (sigmas, *errors.values())),
        ]
        for blur_px, sigmas, errors in rows
    ]
    return pages.table(header, cells), missed


def specimens() -> pages.Part:
    """The noise is measured in the bone's marrow spaces, and in the air inside the skull."""
    bone, skull = (
        io.read(pages.public_scans() / "specimens" / name).data.astype(np.float32)
        for name in ("bone-micro-ct.tif", "skull")
    )
    marrow = ndimage.maximum_filter(ndimage.gaussian_filter(bone, 1.5), 9) < 50
    air = np.zeros(skull.shape, bool)
    air[4:7, 280:330, 165:215] = True
    shading = ndimage.gaussian_filter(skull, (0, 6, 6))
    rows, missed = [], []
    for name, data, flat, trend, level in (
        ("trabecular bone, micro-CT", bone, marrow, 0, BONE_LEVEL),
        ("skull phantom in air, CT", skull, air, shading, 0),
    ):
        sigma = (data - trend)[flat].std()
        for preset in ("default", "guided"):
            result = denoise.cpnr_result(data, preset=preset)
            found = np.median(result.noise.sigma_map(data)[flat])
            removed = 1 - (result.image - trend)[flat].var() / sigma**2
            change = np.sum(result.image > level) / np.sum(data > level) - 1
            figures = f"{sigma:.3g}", f"{found:.3g}", f"{removed:.0%}", f"{change:+z.1%}"
            rows.append([name * (preset == "default"), f"`{preset}`", *figures])
            missed += [f"{name}, {preset}"] * bool(
                abs(change) > 0.02 or abs(found / sigma - 1) > 0.3
            )
    header = [
        "scan",
        "preset",
        "σ in flat spaces",
        "estimated",
        "removed there",
        "change in volume",
    ]
    return pages.table(header, rows), missed
