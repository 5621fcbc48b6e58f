"""The checks of a run, of a repeat image and of a stack's order; and the view of the estimate."""

import re

import dask.array
import numpy as np
import pytest
import scenes
from scipy import ndimage

from napari_cpnr import ResultWarning, denoise

TRUTH, FROM_RIM = scenes.round_objects((320, 320))
NOISY = TRUTH + scenes.noise(TRUTH.shape)


def said(result):
    return " ".join(result.warnings)


@pytest.mark.parametrize("preset", ["default", "guided", "multiscale", "mid"])
def test_a_sound_run_has_no_warning(preset):
    assert denoise.cpnr_result(NOISY, preset=preset).warnings == ()


def test_a_blur_is_seen_in_what_was_removed():
    assert "holds structure" in said(denoise.apply_filter(NOISY, "gaussian", strength=3))
    with pytest.warns(ResultWarning, match="holds structure"):
        denoise.sliding_dct(NOISY, strength=4, noise=3)


def test_a_missed_share_is_stated_with_its_cause():
    result = denoise.cpnr_result(NOISY, noise=0.4, reduction=0.9)
    flat = FROM_RIM > 8
    removed = scenes.share_removed((NOISY - TRUTH)[flat], (result.image - TRUTH)[flat])
    assert removed < 0.8
    assert result.variance_removed == pytest.approx(removed, abs=0.03)
    assert "not the 90% aimed at. The σ that was used is 0.4 times" in said(result)
    with pytest.warns(ResultWarning, match="not the 90% aimed at"):
        denoise.cpnr(NOISY, noise=0.4, reduction=0.9)


def test_a_sigma_far_too_large_is_named():
    assert "times that of the image's flat areas" in said(denoise.cpnr_result(NOISY, noise=5))


@pytest.mark.parametrize("texture", [0, 3])
@pytest.mark.parametrize(
    ("of_repeat", "words"), [(1, ""), (0.5, "another dose"), (1.5, "another dose")]
)
def test_a_repeat_at_another_dose_gives_the_images_own_sigma(of_repeat, words, texture):
    truth = TRUTH + texture * scenes.noise(TRUTH.shape, 4, seed=7)
    first, second = (
        truth + k * scenes.noise(truth.shape, seed=n) for n, k in enumerate((1, of_repeat))
    )
    model = denoise.estimate_noise(first, repeat=second)
    assert model.sigma(0) == pytest.approx(1, rel=0.1)
    assert words in said(model)
    assert bool(words) == bool(model.warnings)


def test_a_repeat_of_counts_at_another_dose_is_set_aside():
    rng = np.random.default_rng(0)
    model = denoise.estimate_noise(
        rng.poisson(400 + 20 * TRUTH), repeat=rng.poisson(100 + 5 * TRUTH)
    )
    assert (model.sigma(400), model.source) == (pytest.approx(20, rel=0.05), "image")
    assert "another dose" in said(model)


@pytest.mark.parametrize("is_swapped", [False, True])
def test_a_repeat_that_the_image_was_made_from_is_set_aside(is_swapped):
    lower = NOISY + 3**0.5 * scenes.noise(TRUTH.shape, seed=1)
    image, repeat = (NOISY, lower) if is_swapped else (lower, NOISY)
    model = denoise.estimate_noise(image, repeat=repeat)
    assert model.sigma(0) == pytest.approx(1 if is_swapped else 2, rel=0.06)
    assert "shares the image's noise" in said(model)


def test_a_repeat_that_shares_some_noise_says_how_much():
    shared, first, second = (scenes.noise(TRUTH.shape, seed=seed) for seed in range(3))
    model = denoise.estimate_noise(TRUTH + shared + first, repeat=TRUTH + shared + second)
    assert int(re.findall(r"shares about (\d+)%", said(model))[0]) == pytest.approx(50, abs=3)


@pytest.mark.parametrize("method", ["cpnr", "bilateral", "sliding-dct"])
def test_3d_warns_of_slices_that_are_no_neighbours(method):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(12, 96, 96)), (2.5, 8, 8))
    volume = 12 * ndimage.gaussian_filter(1.0 * (field > 0), (0, 1, 1)) + scenes.noise(field.shape)
    shuffled = volume[[0, 6, 1, 8, 3, 10, 5, 11, 4, 9, 2, 7]]
    for data, is_warned in ((volume, False), (shuffled, True), (scenes.noise(field.shape), False)):
        result = denoise.apply_filter(data, method, options={"volumetric": True})
        assert ("neighbours" in said(result)) == is_warned


def test_3d_warns_of_slices_that_lie_far_apart():
    result = denoise.cpnr_result(
        scenes.noise((4, 64, 64)), volumetric=True, spacing_mm=(20, 0.5, 0.5)
    )
    assert "40 pixels apart" in said(result)


def test_the_inspection_shows_what_the_filter_uses():
    sigma = np.linspace(1, 2, 320) * np.array([1, 3, 1])[:, None, None]
    data = 3 * TRUTH + sigma * scenes.noise((3, 320, 320))
    data[:, :8] = np.nan
    seen = denoise.inspect_noise(data)
    assert seen.noise == denoise.cpnr_result(data).noise
    assert np.isnan(seen.sigma[:, :8]).all()
    assert np.abs(seen.sigma / sigma - 1)[:, 8:].mean() < 0.05
    assert seen.flat[:, FROM_RIM > 12].mean() > 3 * seen.flat[0, FROM_RIM < 1].mean()
    assert np.median(seen.area_sigma / seen.noise.sigma(seen.area_intensity)) == pytest.approx(
        1, abs=0.03
    )
    power = np.outer(*[np.exp(-((2 * np.pi * 0.6 * seen.frequency_per_px) ** 2))] * 2)
    assert np.abs(seen.spectrum - power / power.mean()).mean() < 0.15
    lazy = denoise.inspect_noise(dask.array.from_array(data, (1, 100, 320)))
    np.testing.assert_array_equal(lazy.flat.compute(), seen.flat)
    np.testing.assert_array_equal(lazy.sigma.compute(), seen.sigma)
