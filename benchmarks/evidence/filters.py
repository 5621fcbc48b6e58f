"""The comparison's speed, each filter's scorecard, and two papers' own comparisons.

Run with ``.venv/bin/python benchmarks/comparison.py``. It exits with 1 if a target is missed.
"""

import sys
import time
from functools import partial

import numpy as np
import pywt
from speed import processor

from napari_cpnr import compare, denoise, measure, phantoms
from napari_cpnr.analysis.scorecard import title_of
from napari_cpnr.compare._method import USUAL_METHODS
from napari_cpnr.core.parallel import thread_count
from napari_cpnr.denoise._catalogue import FILTERS
from napari_cpnr.report.scorecard import lines_of

MAX_IMAGE_SECONDS, MAX_SCORECARD_SECONDS = 3, 30
MAX_RUNS = 2  # a large image's comparison, over one run of each filter


def timed(job):
    """The median of three, after one that compiles."""
    seconds = []
    for _ in range(4):
        start = time.perf_counter()
        result = job()
        seconds.append(time.perf_counter() - start)
    return result, float(np.median(seconds[1:]))


def table(heading, rows):
    for cells in (heading, ["---"] * len(heading), *rows):
        print(f"| {' | '.join(cells)} |".replace(" --- ", "---"))
    print()


def speed() -> bool:
    images = {
        512: phantoms.cbct(size=512, slices=3).data[1],
        3072: phantoms.chest(size=3072, dose=1 / 3).data,
    }
    slowest = ("cpnr", "non-local-means", "total-variation", "median")
    rows, is_met = [], True
    for size, names in ((512, USUAL_METHODS), (512, slowest), (3072, USUAL_METHODS)):
        result, tuning = timed(partial(compare.matched, images[size], names))
        _, scoring = timed(partial(compare.scorecard, result))
        once = sum(
            timed(
                partial(denoise.apply_filter, images[size], name, strength=result[name].strength)
            )[1]
            for name in names
        )
        rows.append(
            [
                f"{size}²",
                ", ".join(names),
                *(f"{each:.1f}" for each in (tuning, tuning + scoring, tuning / once)),
            ]
        )
        if size == 512:
            is_met &= tuning < MAX_IMAGE_SECONDS and tuning + scoring < MAX_SCORECARD_SECONDS
        else:
            is_met &= tuning / once < MAX_RUNS
    table(
        [
            "image",
            "filters",
            "images (s)",
            "with the scorecard (s)",
            "images, over one run of each",
        ],
        rows,
    )
    return is_met


def wavelet_kernel() -> None:
    image = phantoms.noise(size=2048).data

    def peer():
        smooth, *details = pywt.swt2(image, "sym4", 3, trim_approx=True)
        return pywt.iswt2(
            [smooth, *(tuple(pywt.threshold(band, 2) for band in each) for each in details)], "sym4"
        )

    (ours, own), (theirs, other) = timed(partial(denoise.wavelet, image, threshold=2)), timed(peer)
    np.testing.assert_allclose(ours[50:-50, 50:-50], theirs[50:-50, 50:-50], atol=1e-3)
    print(f"The wavelet filter on 2048² is {other / own:.0f} times as fast as PyWavelets.\n")


def scorecards() -> None:
    scan, truth = (phantoms.cbct(size=512, slices=6, dose=dose) for dose in (1, None))
    result = compare.matched(scan.data, list(FILTERS))
    card = compare.scorecard(result, spacing_mm=scan.spacing_mm, reference=truth.data)
    rows = [
        [line.title, *(f"**{c.value}**" if c.is_best else c.value for c in line.cells)]
        for line in lines_of(card)
    ]
    table(["", *map(title_of, card)], rows)


def bands() -> bool:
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
        [name, *(f"{each:.3g}" for each in row)] for name, row in zip(results, scores, strict=True)
    ]
    table(["filter", "attenuation: CNR gain", "SSIM", "phase: CNR gain", "SSIM"], rows)
    return bool((scores.argmax(axis=0) == len(results) - 1).all())


def diffusion() -> None:
    noisy, truth = phantoms.chest(dose=1 / 3).data, phantoms.chest(dose=None).data / 3
    rows = []
    for conductance in (0.5, 1, 30):
        row = [f"{conductance:g}"]
        for iterations, recursive in ((2, False), (4, False), (2, True)):
            options = {"iterations": iterations, "conductance": conductance, "recursive": recursive}
            image, seconds = timed(partial(denoise.diffusion, noisy, **options))
            error = np.mean((image - truth) ** 2 / truth) / np.mean((noisy - truth) ** 2 / truth)
            row.append(f"{error:.2f}, {1000 * seconds:.0f} ms")
        rows.append(row)
    table(["conductance", "2 plain", "4 plain", "2 recursive"], rows)


def main() -> int:
    print(f"{processor()}, {thread_count(None)} threads\n")
    is_fast = speed()
    wavelet_kernel()
    scorecards()
    is_repeated = bands()
    diffusion()
    return 0 if is_fast and is_repeated else 1


if __name__ == "__main__":
    sys.exit(main())
