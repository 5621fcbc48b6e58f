"""Repeat the restoration experiment of Loot's thesis (2014), section 6.4.3.

An edge with r = 1.8, on 0.16 mm pixels, moves by 3 pixels. It is restored with the known PSF, with
and without Poisson noise, and each result is judged by its MTF. The thesis gives plots and words
but no table, so its findings are printed in words beside our numbers. It tuned each method for
the highest MTF; we use the defaults. Give a file name to save the curves as a picture.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

from napari_cpnr import measure, phantoms, restore

PIXEL_MM, LENGTH_PX, R, ANGLE_DEG = 0.16, 3, 1.8, 1.9
COUNTS = (32400, 64800)  # the thesis's step of 180 times the background's noise
SHOWN_PER_MM = np.array([0.5, 1.0, 1.5, 2.08, 2.5, 3.0])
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


def row(name: str, values: np.ndarray, rest: str = "") -> None:
    print(f"{name:17}{''.join(f'{value:7.3f}' for value in values)}  {rest}")


def experiment(is_noisy: bool) -> dict[str, measure.Mtf]:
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

    print("\nWith Poisson noise" if is_noisy else "Without noise")
    row("MTF at, per mm", SHOWN_PER_MM, "  error  noise  the thesis")
    row("still, in theory", still_mtf(SHOWN_PER_MM))
    row("moved, in theory", still_mtf(SHOWN_PER_MM) * np.abs(motion.otf(SHOWN_PER_MM)))
    curves = {}
    for name, data in images.items():
        mtf = curves[name] = measure.edge_mtf(data, spacing_mm=PIXEL_MM, treatment="none")
        errors = (mtf.value - still_mtf(mtf.frequency_per_mm))[mtf.frequency_per_mm <= 3.125]
        noise = f"{data[:, :80].std() / image[:, :80].std():6.2f}×" if is_noisy else "      –"
        shown = np.interp(SHOWN_PER_MM, mtf.frequency_per_mm, mtf.value)
        row(name, shown, f"{np.sqrt(np.mean(errors**2)):7.3f}{noise}  {FINDINGS[is_noisy][name]}")
    return curves


def main() -> None:
    figure = Figure(figsize=(11, 4), layout="constrained")
    for axes, is_noisy in zip(figure.subplots(1, 2), (False, True), strict=True):
        for name, mtf in experiment(is_noisy).items():
            axes.plot(mtf.frequency_per_mm, mtf.value, label=name)
        axes.plot(mtf.frequency_per_mm, still_mtf(mtf.frequency_per_mm), "k:", label="still")
        axes.set(xlabel="per mm", ylabel="MTF", title="Noise" if is_noisy else "No noise")
        axes.legend()
    print("\nerror: RMS from the still edge's MTF, up to Nyquist; noise: σ over the unrestored σ")
    if len(sys.argv) > 1:
        figure.savefig(sys.argv[1])


if __name__ == "__main__":
    main()
