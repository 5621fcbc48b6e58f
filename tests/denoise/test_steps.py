from dataclasses import replace

import numpy as np
import plain_cpnr
import pytest
import scenes
from scipy import stats

from napari_cpnr import denoise
from napari_cpnr.core.random import stream_key
from napari_cpnr.denoise._cpnr.step_kernel import QUANTILE_LEVELS, step_tile, weibull_quantiles

ONE_PASS = denoise.Recipe(length=9, order=2, passes=1, step=0.4)


@pytest.mark.parametrize(("scale", "left"), [(1, 2 - 4 / np.pi), (2 / np.pi, 1 - 4 / np.pi**2)])
def test_true_signs_and_half_normal_steps_leave_the_exact_variance(scale, left):
    noise = scenes.noise((1, 1000, 1000), blur_px=0)
    magnitudes = (scale * stats.halfnorm.ppf(QUANTILE_LEVELS)).astype(np.float32)
    stepped = np.empty_like(noise)
    signs, sigma = np.sign(noise), np.ones_like(noise)
    keys = np.array([stream_key(0)])
    step_tile(noise, (0, 0, 0), 1000, signs, sigma, magnitudes, keys, (0, 0), stepped)
    assert stepped.var() == pytest.approx(left, abs=0.003)


@pytest.mark.parametrize("shape", [2, 3, 6])
def test_steps_are_weibull_and_oppose_the_vote(shape):
    image = 7 * scenes.noise((200, 200))
    result = denoise.cpnr_result(image, preset=replace(ONE_PASS, weibull_shape=shape), noise=7)
    moved = image - result.image
    np.testing.assert_array_equal(np.sign(moved), result.polarity)
    truth = stats.weibull_min(shape, scale=0.4 * 7 / stats.weibull_min(shape).mean())
    assert stats.kstest(np.abs(moved[moved != 0]), truth.cdf).statistic < 0.01


def test_steps_follow_sigma_at_each_intensity():
    level = np.repeat([100.0, 6400.0], 150) * np.ones((200, 1))
    image = level + np.sqrt(level) * scenes.noise(level.shape)
    moved = np.abs(image - denoise.cpnr(image, preset=ONE_PASS, noise=denoise.NoiseModel.linear(1)))
    for side, sigma in ((moved[:, :140], 10), (moved[:, 160:], 80)):
        assert side[side > 0.01].mean() == pytest.approx(0.4 * sigma, rel=0.02)


def test_margin_steps_scale_by_the_margin_of_the_vote():
    image = scenes.noise((80, 80))
    options = {"length": 9, "order": 2, "weight_threshold": 0.6, "residual_threshold": 0.5}
    whole, scaled = (
        image - denoise.cpnr(image, preset=replace(ONE_PASS, **options, margin_steps=m), noise=1)
        for m in (False, True)
    )
    expected = whole * np.abs(plain_cpnr.margins(image, sigma=1, **options))
    assert np.mean(np.isclose(scaled, expected, atol=1e-5)) > 0.999


def test_a_second_pass_votes_afresh_with_a_smaller_sigma():
    image = scenes.noise((200, 200))
    once = denoise.cpnr(image, preset=ONE_PASS, noise=1)
    moved = once - denoise.cpnr(image, preset=replace(ONE_PASS, passes=2, shrink=0.5), noise=1)
    assert np.mean(np.sign(moved) == plain_cpnr.polarity(once, length=9, order=2)) > 0.999
    assert np.abs(moved[moved != 0]).mean() == pytest.approx(0.2, rel=0.02)


def test_no_pixel_moves_further_than_its_steps_whatever_the_scene():
    image = scenes.noise((100, 100))
    image[::7, ::5] += 1e4
    recipe = denoise.preset_recipe("mid")
    reach = weibull_quantiles(recipe.weibull_shape).max() * recipe.step * recipe.passes
    assert np.abs(denoise.cpnr(image, preset="mid", noise=1) - image).max() <= reach


def test_draws_are_unrelated_between_neighbours_slices_and_seeds():
    stack = np.stack([scenes.noise((200, 200))] * 2)
    first, second = np.abs(stack - denoise.cpnr(stack, preset=ONE_PASS, noise=1))
    other = np.abs(stack[0] - denoise.cpnr(stack[0], preset=ONE_PASS, noise=1, seed=1))
    for partner in (second, other, np.roll(first, 1, 0), np.roll(first, 1, 1)):
        both = (first > 0) & (partner > 0)
        assert abs(np.corrcoef(first[both], partner[both])[0, 1]) < 0.02
