"""The comparisons that the papers on the covariance bilateral and recursive diffusion make."""

import numpy as np

from napari_cpnr import denoise, measure, phantoms

import pages

# The gains in CNR that follow from the paper's table for its phantom: attenuation, and phase.
THEIR_GAINS = {"single-band": (1.96, 1.94), "multi-band": (1.95, 1.93), "covariance": (2.91, 2.82)}


def allner() -> pages.Part:
    noisy, truths = (
        [each.data for each in phantoms.attenuation_and_phase(slices=32, dose=dose)]
        for dose in (1, None)
    )
    corner, body, options = (
        np.s_[:, :36, :36],
        np.s_[:, 76:116, 76:116],
        {"sigma_spatial": 4, "volumetric": True},
    )
    sigmas = [band[corner].std() for band in noisy]
    results = {
        "none": noisy,
        "single-band": [
            denoise.bilateral(band, sigma_range=s, **options)
            for band, s in zip(noisy, sigmas, strict=True)
        ],
        "multi-band": denoise.multiband_bilateral(noisy, sigma_range=sigmas, **options),
        "covariance": denoise.covariance_bilateral(noisy, noise_region=corner, **options),
    }
    scores = np.array(
        [
            [
                figure
                for image, before, truth in zip(images, noisy, truths, strict=True)
                for figure in (
                    measure.cnr(image[body], image[corner])
                    / measure.cnr(before[body], before[corner]),
                    measure.ssim(image, truth),
                )
            ]
            for images in results.values()
        ]
    )
    rows = [
        [
            name,
            ", ".join(f"{each:.2f}" for each in THEIR_GAINS.get(name, (1, 1))),
            *(", ".join(f"{each:.2f}" for each in row[first::2]) for first in (0, 1)),
        ]
        for name, row in zip(results, scores, strict=True)
    ]
    is_repeated = (scores.argmax(axis=0) == len(results) - 1).all()
    header = ["filter", "their gain in CNR", "ours", "our SSIM"]
    return pages.table(header, rows), [] if is_repeated else [
        "The covariance filter is not the best."
    ]


def ostojic() -> pages.Part:
    noisy, truth = phantoms.chest(dose=1 / 3).data, phantoms.chest(dose=None).data / 3
    rows = []
    for conductance in (0.5, 1, 30):
        rows.append([f"{conductance:g}"])
        for iterations, recursive in ((2, False), (4, False), (2, True)):
            options = {"iterations": iterations, "conductance": conductance, "recursive": recursive}
            image = denoise.diffusion(noisy, **options)
            rows[-1].append(
                f"{measure.psnr(image, truth):.1f} dB, {measure.ssim(image, truth):.4f}"
            )
    return pages.table(["conductance", "2 plain passes", "4 plain", "2 recursive"], rows), []
