"""The presets that are fitted to the noise: default, in 2-D and 3-D, and multiscale."""

import re
from dataclasses import replace

import numpy as np
import plain_cpnr
import pytest
import scenes
from scipy import fft, ndimage, stats

from napari_cpnr import Image, InputError, ResultWarning, denoise, io, measure
from napari_cpnr.report._outputs import denoised_image

WHITE = denoise.NoiseModel(offset=1, correlation=0, slice_correlation=0)


def mean_square(values):
    return np.mean(np.square(values, dtype=np.float64))


@pytest.mark.parametrize("volumetric", [False, True])
def test_graded_votes_follow_their_equation(volumetric):
    volume = scenes.disks(40) + scenes.noise((7, 40, 40), blur_px=0)
    options = {"length": 9, "order": 2, "weight_threshold": 0.6}
    recipe = denoise.Recipe(
        **options, passes=1, step=1, weibull_shape=50, margin_steps=True, graded_votes=True
    )
    expected = plain_cpnr.graded_margins(volume, **options, volumetric=volumetric)
    moved = volume - denoise.cpnr(volume, preset=recipe, noise=WHITE, volumetric=volumetric)
    clear = np.abs(expected) > 0.01
    magnitudes = moved[clear] / expected[clear]
    # A Weibull variate of shape 50 and mean 1.
    assert (magnitudes.mean(), magnitudes.std()) == pytest.approx((1, 0.0253), abs=0.001)
    assert 0.83 < magnitudes.min() < magnitudes.max() < 1.07


def test_default_on_soft_disks():
    truth, from_rim = scenes.round_objects((400, 400))
    noise = scenes.noise((4, 400, 400), seed=1)
    error, edge, flat = denoise.cpnr(truth + noise) - truth, from_rim < 2, from_rim > 8
    in_flat = scenes.share_removed(noise[:, flat], error[:, flat])
    at_edges = 1 - error.var(axis=0)[edge].mean() / noise.var(axis=0)[edge].mean()
    assert 0.48 <= in_flat <= 0.54
    assert at_edges >= 0.85 * in_flat
    assert mean_square(error[:, edge]) <= 0.62
    assert abs(stats.kurtosis(error[:, flat], axis=None)) <= 0.2


def test_default_wastes_little_information():
    noise = scenes.noise((512, 512))
    before, after = fft.fft2(noise), fft.fft2(denoise.cpnr(noise))
    ring = np.abs(np.hypot(*np.meshgrid(*[fft.fftfreq(512)] * 2)) - 0.25) < 0.015
    shared = np.abs(np.vdot(before[ring], after[ring])) ** 2
    assert shared / np.sum(np.abs(before[ring]) ** 2) / np.sum(np.abs(after[ring]) ** 2) >= 0.96


@pytest.mark.parametrize("blur_px", [0, 0.6, 1.5])
@pytest.mark.parametrize("reduction", [0.2, 0.5, 0.75])
def test_a_share_is_met_whatever_the_grain(blur_px, reduction):
    noise = scenes.noise((384, 384), blur_px, seed=2)
    for given in (None, 1):
        result = denoise.cpnr(noise, reduction=reduction, noise=given)
        assert scenes.share_removed(noise, result) == pytest.approx(reduction, abs=0.03)


def test_a_papers_preset_meets_a_share_or_says_that_it_cannot():
    noise = scenes.noise((256, 256))
    result = denoise.cpnr(noise, preset="mid", reduction=0.35)
    assert scenes.share_removed(noise, result) == pytest.approx(0.35, abs=0.03)
    with pytest.warns(ResultWarning, match="only about"):
        denoise.cpnr(noise, preset="high", reduction=0.9)
    by_name = denoise.apply_filter(noise, "cpnr", options={"preset": "high", "reduction": 0.9})
    assert "only about" in by_name.warnings[0]
    with pytest.raises(InputError, match="either strength or reduction"):
        denoise.cpnr(noise, strength=2, reduction=0.5)


@pytest.mark.parametrize(
    ("blur_px", "options", "is_worse"),
    [
        (0.6, {"reduction": 0.75}, False),
        (1.5, {}, False),
        (1.5, {"reduction": 0.75}, True),
        (1.5, {"reduction": 0.9}, True),
        (2, {"strength": 3}, True),
    ],
)
def test_edges_that_end_up_worse_than_the_noise_are_flagged(blur_px, options, is_worse):
    truth, from_rim = scenes.round_objects((400, 400))
    noisy = truth + scenes.noise(truth.shape, blur_px)
    by_name = denoise.apply_filter(noisy, "cpnr", options=options)
    for result in (denoise.cpnr_result(noisy, **options), by_name):
        error = mean_square((result.image - truth)[from_rim < 2])
        stated = re.findall(r"error at edges was ([\d.]+) times", " ".join(result.warnings))
        assert (error > 1) == is_worse
        assert list(map(float, stated)) == pytest.approx([error] * is_worse, rel=0.5)


@pytest.mark.parametrize("scan", ["ct/siemens-wire", "ct/siemens-inserts"])
def test_the_coarsest_real_noise_is_not_flagged(real_data, scan):
    result = denoise.cpnr_result(io.read(real_data(scan)).data)
    assert result.noise.correlation > 0.8
    assert "at edges" not in " ".join(result.warnings)


def test_in_3d_the_error_on_balls_is_halved():
    truth, from_rim = scenes.round_objects((40, 160, 160))
    noisy, edge = truth + scenes.noise(truth.shape), from_rim < 2
    flat, deep = (denoise.cpnr(noisy, noise=1, volumetric=each) - truth for each in (False, True))
    assert mean_square(deep) <= 0.5 * mean_square(flat)
    assert mean_square(deep[edge]) <= 0.75 * mean_square(flat[edge])


@pytest.mark.parametrize(("blur_slices", "apart_mm"), [(0, 1), (0.9, 1), (0, 5)])
def test_in_3d_a_share_is_met_for_any_spacing_and_correlation(blur_slices, apart_mm):
    noise = scenes.noise((24, 128, 128))
    if blur_slices:
        noise = ndimage.gaussian_filter1d(noise, blur_slices, axis=0, mode="wrap")
    options = {"volumetric": True, "spacing_mm": (apart_mm, 1, 1), "reduction": 0.6}
    result = denoise.cpnr_result(noise, **options)
    assert scenes.share_removed(noise, result.image) == pytest.approx(0.6, abs=0.03)
    expected = np.exp(-0.25 / blur_slices**2) if blur_slices else 0
    assert result.noise.slice_correlation == pytest.approx(expected, abs=0.05)


def test_slices_that_lie_far_apart_have_less_say():
    noise, sheet = scenes.noise((9, 128, 128)), np.zeros((9, 1, 1), np.float32)
    sheet[4] = 1

    def kept(apart_mm):
        options = {"noise": 1, "volumetric": True, "spacing_mm": (apart_mm, 1, 1), "reduction": 0.5}
        return np.mean((denoise.cpnr(noise + sheet, **options) - denoise.cpnr(noise, **options))[4])

    assert 1 - kept(1) > 3 * (1 - kept(6)) > 0


def test_3d_polarity_is_right_more_often():
    noise = scenes.noise((20, 64, 64))
    flat, deep = (
        np.mean((denoise.polarity(noise, length=9, order=2, volumetric=each) * noise)[4:-4] > 0)
        for each in (False, True)
    )
    assert deep > flat + 0.03


@pytest.mark.parametrize("shape", [(64, 64), (2, 64, 64)])
def test_3d_needs_slices(shape):
    with pytest.raises(InputError, match="at least 3 slices"):
        denoise.cpnr(scenes.noise(shape), volumetric=True)


@pytest.mark.parametrize("blur_px", [0, 0.6, 1.2])
def test_multiscale_lowers_the_spectrum_evenly(blur_px):
    noise = scenes.noise((768, 768), blur_px)
    result = denoise.cpnr(noise, preset="multiscale")
    before, after = (measure.nps(each, spacing_mm=1, tile=128) for each in (noise, result))
    old, new = (np.interp(0.5 / 8, each.frequency_per_mm, each.value) for each in (before, after))
    centres = [np.average(each.frequency_per_mm, weights=each.value) for each in (before, after)]
    assert scenes.share_removed(noise, result) == pytest.approx(0.5, abs=0.03)
    assert new <= 0.7 * old
    assert centres[1] == pytest.approx(centres[0], rel=0.05)


@pytest.mark.parametrize("pattern", ["ramp", "bowl"])
def test_noise_that_varies_with_place_is_followed(pattern):
    y, x = np.mgrid[-1:1:512j, -1:1:512j]
    sigma = 2 + x if pattern == "ramp" else 1 + 1.5 * np.exp(-2 * (x**2 + y**2))
    noise = (sigma * scenes.noise((512, 512))).astype(np.float32)
    result = denoise.cpnr_result(100 + noise)
    assert np.abs(result.noise.sigma_map(100 + noise) / sigma - 1).mean() < 0.05
    for part in (sigma < np.quantile(sigma, 0.2), sigma > np.quantile(sigma, 0.8)):
        left = (result.image - 100)[part]
        assert scenes.share_removed(noise[part], left) == pytest.approx(0.5, abs=0.04)


def test_noise_that_varies_from_view_to_view_is_followed():
    sigma = np.linspace(1, 3, 30)[:, None, None]
    noise = (sigma * scenes.noise((30, 96, 96))).astype(np.float32)
    result = denoise.cpnr(noise)
    for part in (np.s_[:4], np.s_[-4:]):
        assert scenes.share_removed(noise[part], result[part]) == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize("seed", range(3))
def test_even_noise_gets_no_field(seed):
    image = scenes.round_objects((320, 320), seed)[0] + scenes.noise((3, 320, 320), seed=seed)
    assert denoise.estimate_noise(image).field_shape == ()


def test_a_field_from_another_image_is_dropped_with_a_warning():
    model = replace(WHITE, field=((1, 2), (1, 2)), field_shape=(1, 99, 99))
    noise = scenes.noise((64, 64), blur_px=0)
    with pytest.warns(ResultWarning, match="99 × 99"):
        result = denoise.cpnr(noise, noise=model)
    np.testing.assert_array_equal(result, denoise.cpnr(noise, noise=WHITE))


@pytest.mark.parametrize("suffix", [".tif", ".dcm"])
def test_the_largest_model_is_saved_with_the_result(tmp_path, suffix):
    image = Image((np.linspace(1, 3, 512) * scenes.noise((512, 512), 2)).astype(np.float32), 1)
    result = denoise.cpnr_result(image.data, preset="multiscale")
    io.write(tmp_path / f"a{suffix}", denoised_image(image, result))
    saved = io.read(tmp_path / f"a{suffix}").metadata["settings"]["noise"]
    assert saved["field"] == [list(row) for row in result.noise.field] != []
