import json
import re

import numpy as np
import pytest
from scipy import ndimage, special

from napari_cpnr import Image, InputError, Roi, compare, denoise, measure, report
from napari_cpnr.analysis.score_rows import best_in, rows_of
from napari_cpnr.phantoms._noise import blurred_noise

RNG = np.random.default_rng
PITCH = 0.5
RADIUS = np.hypot(*(np.indices((384, 448)) - np.array([190.3, 380.6])[:, None, None]))
TRUTH = (150 * special.ndtr((28 - RADIUS) / 0.8)).astype(np.float32)
NOISY = TRUTH + 10 * blurred_noise(TRUTH.shape, 0, RNG(0))
HOSTILE = "<script>alert(1)</script> $x_"


def box(image, share):
    return image + min(share, 1) * (ndimage.uniform_filter(image, 3) - image)


def dither(image, share, seed):
    return box(image, share) + RNG(seed).normal(0, 3, image.shape)


def box_mtf(share, v, u):
    return 1 + share * ((1 + 2 * np.cos(2 * np.pi * v)) * (1 + 2 * np.cos(2 * np.pi * u)) / 9 - 1)


@pytest.fixture(scope="module")
def card():
    methods = [box, dither, "cpnr", "bilateral", compare.Method(box(NOISY, 0.3), HOSTILE)]
    comparison = compare.matched(NOISY, methods, noise_region=np.s_[:, :320])
    insert = Roi.box((134, 246), (324, 436), ellipse=True)
    return compare.scorecard(comparison, spacing_mm=PITCH, inserts=[insert], reference=TRUTH)


def holds(score, truth, slack=0.0):
    return score.interval[0] - slack <= truth <= score.interval[1] + slack


def test_a_linear_filter_gets_its_analytic_scores(card):
    share, scores = card.comparison["box"].strength, card["box"]
    figures, pfr = scores.figures, scores.curves["pfr"]
    np.testing.assert_allclose(
        pfr.value, box_mtf(share, 0, pfr.frequency_per_mm * PITCH), atol=1e-4
    )
    np.testing.assert_allclose(scores.curves["efficiency"].value, 1, atol=1e-4)
    assert figures["summed_di"].value < 1e-6
    assert holds(figures["kurtosis"], 0, 0.01)
    assert holds(figures["edge_variance_removed"], 0.5, 0.005)

    frequency, angle = (np.arange(100)[:, None] + 0.5) / 200, np.linspace(0, np.pi / 2, 50)
    mtf = box_mtf(share, frequency * np.sin(angle), frequency * np.cos(angle))
    power = np.mean(mtf**2, axis=1)
    assert holds(
        figures["texture_shift"],
        np.average(frequency[:, 0], weights=power) / frequency.mean() - 1,
        0.005,
    )
    nps = scores.curves["nps"]
    np.testing.assert_allclose(
        nps.value[3:],
        100 * PITCH**2 * np.interp(nps.frequency_per_mm[3:] * PITCH, frequency[:, 0], power),
        rtol=0.15,
    )
    for key, blur in (
        ("low", card.settings["disk_blur_px"]),
        ("high", card.settings["disk_blur_px"]),
        ("insert_1", 0.8),
    ):
        ttf = mtf.mean(axis=1) * np.exp(-2 * (np.pi * blur * frequency[:, 0]) ** 2)
        f50 = np.interp(-0.5, -ttf, frequency[:, 0]) / PITCH
        assert holds(figures[f"f50_{key}"], f50, 0.01 * f50)


def test_edge_losses_are_the_blur_of_the_truth(card):
    share, blur = card.comparison["box"].strength, card.settings["disk_blur_px"]
    known = special.ndtr((16 - RADIUS) / blur)
    loss = np.sqrt(
        np.mean((box(known, share) - known)[abs(RADIUS - 16) <= 2] ** 2)
        * np.mean(np.square([3, 6, 12, 25]))
    )
    assert card["box"].figures["edge_loss"].value == pytest.approx(loss, rel=0.05)
    assert holds(card["box"].figures["edge_error"], 0.5 + loss**2, 0.02)
    is_steep = ndimage.gaussian_gradient_magnitude(TRUTH, 1.5) > 7
    for name, own_share in (("box", share), (HOSTILE, 0.3)):
        truth = np.sqrt(np.mean((box(TRUTH, own_share) - TRUTH)[is_steep] ** 2)) / 10
        assert card[name].figures["own_edge_loss"].value == pytest.approx(truth, rel=0.25)


def test_efficiency_is_what_added_noise_leaves_and_never_exceeds_one(card):
    curve, share = card["dither"].curves["efficiency"], card.comparison["dither"].strength
    f, angle = curve.frequency_per_mm[:, None] * PITCH, np.linspace(0, np.pi / 2, 50)
    kept = 100 * np.mean(box_mtf(share, f * np.sin(angle), f * np.cos(angle)) ** 2, axis=1)
    truth = kept / (kept + 9)
    assert np.mean((curve.low - 0.005 <= truth) & (truth <= curve.high + 0.005)) >= 0.85
    for name in ("cpnr", "bilateral"):
        assert (card[name].curves["efficiency"].value <= 1).all()


def test_efficiency_agrees_with_its_definition_by_a_faint_sinusoid(card):
    noise, outcome = 10 * blurred_noise((512, 512), 0, RNG(5)), card.comparison["cpnr"]

    def run(image):
        return denoise.cpnr(image, strength=outcome.strength, noise=card.comparison.noise)

    faint = measure.sinusoid_response(
        run, noise, amplitude=3, phases=2, frequencies=[(0, 4), (3, 3), (2, 3)]
    )
    before, after = (np.abs(np.fft.fft2(each)) ** 2 for each in (noise, run(noise)))
    ring = abs(np.hypot(*np.meshgrid(*[np.fft.fftfreq(512)] * 2)) - 0.25) < 0.02
    direct = np.nanmean(faint.pfr) ** 2 * before[ring].sum() / after[ring].sum()
    assert card["cpnr"].figures["efficiency"].value == pytest.approx(direct, abs=0.06)


def test_both_d_primes_are_those_of_the_npw_observer(card):
    v, u = np.meshgrid(*[np.fft.fftfreq(256)] * 2)
    f = np.maximum(np.hypot(v, u), 1e-9)
    task = 2 * 2 * special.j1(4 * np.pi * f) / f * np.exp(-2 * (np.pi * 0.8 * f) ** 2)
    for name, mtf in (("original", 1), ("box", box_mtf(card.comparison["box"].strength, v, u))):
        truth = np.mean((task * mtf) ** 2) / np.sqrt(np.mean((task * mtf) ** 2 * mtf**2))
        for key in ("d_prime", "d_prime_observed"):
            assert holds(card[name].figures[key], truth, 0.02 * truth)


def test_a_processed_image_gets_what_needs_no_run(card):
    figures = card[HOSTILE].figures
    assert {
        "variance_removed",
        "texture_shift",
        "kurtosis",
        "f50_insert_1",
        "d_prime",
        "ssim",
    } < set(figures)
    assert not {"summed_di", "efficiency", "f50_low", "seconds"} & set(figures)
    assert figures["psnr_db"].value == pytest.approx(measure.psnr(box(NOISY, 0.3), TRUTH))


def test_the_bench_takes_no_side(card):
    best = {row.key: best_in(card, row) for row in rows_of(card)}
    assert best["efficiency"] == {"box"}  # only a linear filter loses nothing
    matched = ("box", "dither", "cpnr", "bilateral")
    for key in ("edge_loss", "edge_error", "summed_di"):
        figures = {name: card[name].figures[key].value for name in matched}
        assert min(figures, key=figures.get) in best[key]
        assert max(figures, key=figures.get) not in best[key]
    assert not any(HOSTILE in names for names in best.values())  # its noise is not matched


def test_the_report_is_whole_escaped_and_anonymous(card, tmp_path):
    metadata = {
        "name": HOSTILE,
        "value_unit": "<b>",
        "PatientName": "Secret^Name",
        "source_paths": ["/secret/a.dcm"],
    }
    report.write_comparison(tmp_path / "r.html", card, Image(NOISY, PITCH, metadata, ["<i>odd"]))
    page = (tmp_path / "r.html").read_text("utf-8")
    assert page.count("<script") == 1
    assert not re.search(
        r"<b>|<i>|secret|https?:", re.sub(r'"data:[^"]*"', "", page), re.IGNORECASE
    )
    assert page.count('src="data:image/png') == page.count("src=") == 6 * 2 + 5 * 2 + 6
    assert "not less dose" in page
    with pytest.raises(InputError, match="exists"):
        report.write_comparison(tmp_path / "r.html", card)
    report.write_comparison(tmp_path / "r.json", card)
    saved = json.loads((tmp_path / "r.json").read_text())["results"][1]["figures"]
    assert saved["Removed, flat"]["value"] == pytest.approx(
        100 * card.comparison["box"].variance_removed
    )


@pytest.mark.parametrize("name", ["r.csv", "r.json"])
def test_tables_carry_the_images_own_warnings(card, tmp_path, name):
    doubtful = Image(NOISY, PITCH, {}, ["The spacing was assumed."])
    report.write_comparison(tmp_path / name, card, doubtful)
    assert "The spacing was assumed." in (tmp_path / name).read_text("utf-8")


def test_a_function_that_fails_on_patches_keeps_its_other_scores():
    def picky(image, share):
        if image.shape == (384, 384):
            raise ValueError("not this size")
        return box(image, share)

    card = compare.scorecard(compare.matched(NOISY[:200, :200], [picky]))
    assert card.length_unit == "px"
    assert "texture_shift" in card["picky"].figures
    assert "picky: No PFR or ΣDI. picky raised ValueError: not this size." in card.warnings


def test_distortion_sets_the_amplitude_from_the_images_own_noise():
    found = compare.distortion(
        lambda x, a: x + a * x**3,
        NOISY,
        region=np.s_[:96, :96],
        cnr=[2, 1],
        phases=1,
        strength=1e-3,
    )
    np.testing.assert_allclose([each.amplitude for each in found.responses], [10, 20], rtol=0.02)
    for each in found.responses:
        assert each.pfr[1, 2] == pytest.approx(1 + 3e-3 * (100 + each.amplitude**2 / 4), rel=0.02)
    assert found.summed_di[0] < found.summed_di[1]
