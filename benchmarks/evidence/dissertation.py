"""The results of the CPNR dissertation's chapters 2 to 4."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from napari_cpnr import compare, denoise, measure, phantoms
from napari_cpnr.phantoms._noise import blurred_noise

import pages
from evidence.accuracy import PITCH, edge_mtf, errors

TEN_ANGLES = 4.5 + 9 * np.arange(10)

Rows = Iterator[list[str]]


def table() -> pages.Part:
    rows = [row for part in (_blends, _rivals, _mtf, _distortion) for row in part()]
    return pages.table(["result", "theirs", "ours", "our method"], rows), []


def _blends() -> Rows:
    first, second = (phantoms.chest(size=2048, dose=1 / 3, seed=seed).data for seed in (0, 1))
    for preset, theirs in (("blend2", "49%"), ("blend3", "53%")):
        after = denoise.cpnr(first, preset=preset) - denoise.cpnr(second, preset=preset, seed=1)
        removed = 1 - after.var() / (first - second).var()
        yield [
            f"variance removed by `{preset}`",
            theirs,
            f"{removed:.0%}",
            "a pair of chest phantoms at a third of the dose",
        ]
    old, new = (measure.nps(each, spacing_mm=PITCH, tile=128) for each in (first - second, after))
    falls = np.interp([0.25, 1.25, 2.25], old.frequency_per_mm, old.value / new.value)
    yield [
        "fall of its NPS at low, middle and high frequencies",
        "less, 3, 3 times",
        ", ".join(f"{each:.1f}" for each in falls) + " times",
        "at 0.25, 1.25 and 2.25 mm⁻¹",
    ]


def _rivals() -> Rows:
    methods = [compare.Method("cpnr", options={"preset": "blend2"}), "wavelet", "bilateral"]
    card = compare.scorecard(compare.matched(phantoms.chest(dose=1 / 3).data, methods))
    for title, theirs, key, form in (
        ("edges in what was removed", "least for CPNR, by eye", "edge_loss", "{:.2f} σ"),
        (
            "variance removed at edges",
            "most even for CPNR, by eye",
            "edge_variance_removed",
            "{:.0%}",
        ),
    ):
        ours = ", ".join(form.format(card[name].figures[key].value) for name in card.comparison)
        yield [f"{title}: `blend2`, wavelet, bilateral", theirs, ours, "the scorecard, at 50%"]


def _mtf() -> Rows:
    means = []
    for run in range(20):
        mtfs = [edge_mtf(phantoms.edge(angle_deg=d, seed=100 * run + int(d))) for d in TEN_ANGLES]
        surface = measure.mtf_2d(mtfs, size=512)
        truth = np.outer(*(np.sinc(PITCH * axis) for axis in surface.axes_per_mm))
        means.append(np.mean(np.abs(surface.value / truth - 1)))
    ours = f"{np.mean(means):.3%} ({max(means):.3%})"
    yield [
        "mean error of the 2-D MTF from ten noisy edges",
        "0.13%",
        ours,
        "its edges; the mean (and worst) of 20 runs",
    ]
    for degrees, theirs in ((1.5, "0.002"), (43.5, "0.017")):
        image = phantoms.slit(angle_deg=degrees, wedge=0.5).data
        mtf = measure.slit_mtf(image, spacing_mm=PITCH, width_mm=0.0125)
        yield [
            f"largest error for an uneven slit at {degrees}°",
            theirs,
            f"{errors(mtf, degrees)[0]:.4f}",
            "its slit",
        ]


def _distortion() -> Rows:
    rng, shares = np.random.default_rng(0), {}
    for name, blur_px in (("white", 0), ("correlated", 1)):
        noise = blurred_noise((256, 256), blur_px, rng)
        responses = (
            measure.sinusoid_response(
                lambda x: ndimage.median_filter(x, 3), noise, amplitude=cnr, phases=4
            )
            for cnr in (1, 5)
        )
        shares[name] = " → ".join(f"{each.summed_di:.1%}" for each in responses)
    for name, ours in shares.items():
        yield [
            f"a median's distortion from CNR 1 to 5, {name} noise",
            "it rises",
            ours,
            "ΣDI of 3 × 3 pixels",
        ]
