import json

import numpy as np
import pytest
from scipy import ndimage, special

from napari_cpnr import Image, InputError, compare, report, restore

PSF, SIGMA, PITCH = restore.motion_psf(5, 0), 10, 0.2


@pytest.fixture(scope="module")
def image():
    y, x = np.indices((160, 256))
    edge = 1000 + 400 * special.ndtr((x - 200.3 + 0.05 * (y - 80)) / 0.6)
    return ndimage.convolve(edge, PSF) + np.random.default_rng(0).normal(0, SIGMA, edge.shape)


@pytest.fixture(scope="module")
def card(image):
    results = {m: restore.deconvolve_result(image, PSF, method=m) for m in restore.METHODS}
    regions = {"edge": np.s_[:, 145:], "noise_region": np.s_[:, :140]}
    return compare.restorations(image, results, spacing_mm=PITCH, **regions)


def gains(card, down, across):
    """Of the PSF and of the Wiener filter, at frequencies per pixel."""
    passed = np.cos(2 * np.pi * across[..., None] * (np.arange(PSF.size) - PSF.size // 2)) @ PSF[0]
    rough = sum((2 * np.sin(np.pi * f)) ** 2 for f in (down, across))
    balance, exponent = card.results["wiener"].parameters.values()
    return passed, passed / (passed**2 + balance * rough ** (exponent / 2))


def test_the_known_edge_gives_the_transfer_functions(card):
    f = card.scores["wiener"].curves["mtf"].frequency_per_mm * PITCH
    angle = np.radians(card.settings["direction_deg"])
    passed, wiener = gains(card, f * np.sin(angle), f * np.cos(angle))
    for name, expected in (("original", np.abs(passed)), ("wiener", passed * wiener)):
        np.testing.assert_allclose(card.scores[name].curves["mtf"].value, expected, atol=0.01)
        low, high = card.scores[name].figures["mean_mtf"].interval
        assert low < expected.mean() < high
    assert card.settings["edge_contrast"] == pytest.approx(400, rel=0.1)


def test_the_noise_gain_and_the_nps_are_those_of_the_filter(card):
    wiener = gains(card, *np.meshgrid(*[np.fft.fftfreq(128)] * 2, indexing="ij"))[1]
    expected = np.sqrt(np.mean(wiener**2))
    scores = card.scores["wiener"]
    assert scores.figures["noise_gain"].value == pytest.approx(expected, rel=0.03)
    assert scores.curves["nps"].variance == pytest.approx((SIGMA * expected) ** 2, rel=0.06)
    assert card.scores["original"].curves["nps"].value.mean() == pytest.approx(4, rel=0.06)


def test_the_known_edge_foretells_the_images_own(card):
    for name, scores in card.scores.items():
        known, own = scores.curves["mtf"], scores.curves["own_mtf"]
        f = np.array([0.3, 0.6])
        still = np.exp(-2 * (np.pi * 0.6 * f * PITCH) ** 2)
        found = np.interp(f, own.frequency_per_mm, own.value) / still
        np.testing.assert_allclose(
            found, np.interp(f, known.frequency_per_mm, known.value), 0, 0.04
        )
        assert name == "original" or scores.figures["edge_error"].interval[1] < 0.8


def test_what_cannot_be_measured_is_named_and_spares_the_rest(image):
    results = {"mine": restore.deconvolve_result(image, PSF, method="wiener")}
    found = compare.restorations(image, results, edge=np.s_[:60, :60], noise_region=np.s_[:4, :4])
    assert found.length_unit == "px"
    assert set(found.scores["mine"].curves) == {"mtf"}
    assert [text[:9] for text in found.warnings] == ["No NPS. T", "No MTF of"]
    flat = np.ones((40, 40))
    found = compare.restorations(flat, {"a": restore.deconvolve_result(flat, PSF, method="wiener")})
    assert not found.scores["a"].figures
    assert "no detail" in found.warnings[-1]


def test_a_report_keeps_names_as_text(card, image, tmp_path):
    named = Image(image, metadata={"name": "<b>x</b>"})
    for suffix in ("html", "json"):
        report.write_restorations(tmp_path / f"r.{suffix}", card, named)
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "<b>x" not in page
    assert page.count("<img") == 4 + 4 + 3
    saved = json.loads((tmp_path / "r.json").read_text())["results"][1]["figures"]
    assert saved["Noise gain"]["value"] == card.scores["wiener"].figures["noise_gain"].value
    with pytest.raises(InputError, match="exists"):
        report.write_restorations(tmp_path / "r.html", card)


def test_bad_input(card, image):
    other = restore.deconvolve_result(image, PSF.T, method="wiener")
    for data, results, message in (
        (image, [other], "map names"),
        (image[:50], card.results, "50 × 256"),
        (image, {"original": other}, "Choose another"),
        (image, {**card.results, "other": other}, "different PSFs"),
    ):
        with pytest.raises(InputError, match=message):
            compare.restorations(data, results)
