"""Repeat the restoration experiment of Loot's thesis (2014), section 6.4.3.

An edge with r = 1.8, on 0.16 mm pixels, moves by 3 pixels. It is restored with the known PSF, with
and without Poisson noise, and each result is judged by its MTF. The thesis gives plots and words
but no table, so its findings stand in words beside our numbers. It tuned each method for the
highest MTF; we use the defaults.
"""

import numpy as np
from matplotlib.figure import Figure

from napari_cpnr import measure, phantoms, restore

import pages

PIXEL_MM, LENGTH_PX, R, ANGLE_DEG = 0.16, 3, 1.8, 1.9
COUNTS = (32400, 64800)  # the thesis's step of 180 times the background's noise
FINDINGS = {
    False: {
        "unrestored": "follows the product of the parts, with a zero at 2.08 per mm",
        "wiener": "restores least, and leaves the zeros",
        "richardson-lucy": "close to the still edge, except around the zeros",
        "total-variation": "close to the still edge, with a broader dip at the first zero",
    },
    True: {
        "unrestored": "as without noise",
        "wiener": "leaves the zeros, and adds little noise",
        "richardson-lucy": "as without noise up to the first zero, but amplifies noise most",
        "total-variation": "best: as without noise up to 3 per mm, and far less noisy",
    },
}


def still_mtf(frequency_per_mm: np.ndarray) -> np.ndarray:
    aperture = restore.BlurBudget(aperture_mm=PIXEL_MM).mtf(
        frequency_per_mm, direction_deg=ANGLE_DEG
    )
    return aperture.total * R**2 / (R**2 + (2 * np.pi * frequency_per_mm * PIXEL_MM) ** 2)


def experiment(is_noisy: bool) -> tuple[dict[str, measure.Mtf], list[list[str]]]:
    motion = restore.Motion.uniform(LENGTH_PX * PIXEL_MM, angle_deg=ANGLE_DEG)
    image = phantoms.moving_edge(
        motion,
        angle_deg=ANGLE_DEG,
        spacing_mm=PIXEL_MM,
        r_per_px=R,
        counts=COUNTS,
        seed=0 if is_noisy else None,
    ).data
    psf = restore.motion_psf(LENGTH_PX, ANGLE_DEG)
    images = {"unrestored": image}
    images |= {m: restore.deconvolve_result(image, psf, method=m).data for m in restore.METHODS}

    curves, rows = {}, []
    for name, data in images.items():
        mtf = curves[name] = measure.edge_mtf(data, spacing_mm=PIXEL_MM, treatment="none")
        errors = (mtf.value - still_mtf(mtf.frequency_per_mm))[mtf.frequency_per_mm <= 3.125]
        noise = f"{data[:, :80].std() / image[:, :80].std():.2f}" if is_noisy else ""
        case = f"{name}, {'with' if is_noisy else 'without'} noise"
        rows.append([case, FINDINGS[is_noisy][name], f"{np.sqrt(np.mean(errors**2)):.3f}", noise])
    return curves, rows


def table() -> pages.Part:
    figure, rows = Figure(figsize=(10, 3.4), layout="constrained"), []
    for axes, is_noisy in zip(figure.subplots(1, 2), (False, True), strict=True):
        curves, own = experiment(is_noisy)
        rows += own
        for name, mtf in curves.items():
            axes.plot(mtf.frequency_per_mm, mtf.value, label=name)
        axes.plot(mtf.frequency_per_mm, still_mtf(mtf.frequency_per_mm), "k:", label="still")
        title = "With Poisson noise" if is_noisy else "Without noise"
        axes.set(xlabel="Frequency (mm⁻¹)", ylabel="MTF", title=title, xlim=(0, 0.5 / PIXEL_MM))
    axes.legend()
    pages.save(figure, "restored-mtf")
    header = ["", "the thesis", "our RMS error from the still MTF", "our σ, over the unrestored"]
    return pages.table(header, rows), []
