import doctest

import numpy as np
import plain_filters
import pytest
import scenes

from napari_cpnr import InputError, ResultWarning, denoise, phantoms
from napari_cpnr.denoise._support.resampling import add_doubled, halved

WHITE = denoise.NoiseModel(offset=1, correlation=0, slice_correlation=0)


def rms(values):
    return np.sqrt(np.mean(np.square(values, dtype=np.float64)))


@pytest.mark.parametrize("shape", [(9, 14), (37, 66), (140, 20), (12, 270)])
def test_it_follows_its_equation(shape):
    y, x = np.indices(shape)
    image = (8 * (x > y) + 3 * np.sin(x / 3) + scenes.noise(shape, blur_px=0)).astype(np.float32)
    error = denoise.sliding_dct(image, noise=WHITE) - plain_filters.sliding_dct(image, 1)
    # Rounding can tip a coefficient that lies on the threshold.
    assert np.percentile(np.abs(error), 95) < 2e-3
    assert np.abs(error).max() < 0.05


@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (7, 8), (8, 7), (33, 50)])
def test_the_pyramid_follows_its_equation(shape):
    image = np.random.default_rng(0).standard_normal(shape, np.float32)
    coarse, fine = halved(image), np.zeros(shape, np.float32)
    np.testing.assert_allclose(coarse, plain_filters.halved(image), atol=1e-6)
    add_doubled(coarse, fine)
    expected = plain_filters.doubled(coarse, shape) if min(shape) > 1 else coarse
    np.testing.assert_allclose(fine, expected, atol=1e-6)


@pytest.mark.parametrize("blur_px", [0, 0.6, 1.2])
def test_strength_1_has_the_least_error(blur_px):
    truth = phantoms.chest(dose=None).data[300:556, 150:406] ** 0.5
    noisy = truth + 0.8 * scenes.noise(truth.shape, blur_px)
    noise = denoise.NoiseModel.constant(0.8, correlation=np.exp(-0.25 / max(blur_px, 0.1) ** 2))
    weak, usual, strong = (
        rms(denoise.sliding_dct(noisy, noise=noise, strength=each) - truth) for each in (0.6, 1, 2)
    )
    assert usual < min(weak, strong, rms(denoise.cpnr(noisy, noise=noise) - truth))


def test_a_lower_strength_mixes_the_original_back():
    noisy = scenes.disks(64) + scenes.noise((64, 64))
    full, part, none = (denoise.sliding_dct(noisy, noise=1, strength=s) for s in (1, 0.3, 0))
    np.testing.assert_allclose(part, noisy + 0.3 * (full - noisy), atol=1e-5)
    np.testing.assert_array_equal(none, noisy)


def test_the_measured_spectrum_is_used():
    noise = scenes.noise((256, 256), 1.5)
    assert rms(denoise.sliding_dct(noise)) < 0.5 * rms(denoise.sliding_dct(noise, noise=WHITE))


def test_noise_is_followed_over_intensities_places_and_slices():
    level = np.repeat([50.0, 3000], 128) * np.ones((256, 1))
    counts = np.random.default_rng(0).poisson(level)
    left = (denoise.sliding_dct(counts) - level) / level**0.5
    assert max(rms(left[:, :110]), rms(left[:, 146:])) < 0.2
    assert abs(left[:, :110].mean()) < 0.02
    sigma = np.linspace(1, 3, 256) * np.array([1, 4, 1, 1])[:, None, None]
    left = denoise.sliding_dct(sigma * scenes.noise((4, 256, 256))) / sigma
    assert max(rms(left[z, :, x : x + 64]) for z in range(4) for x in (0, 192)) < 0.25


def test_3d_has_less_error_on_balls():
    truth = scenes.round_objects((24, 80, 80))[0]
    noisy = truth + scenes.noise(truth.shape)
    flat, deep = (denoise.sliding_dct(noisy, volumetric=each) - truth for each in (False, True))
    assert rms(deep) < 0.85 * rms(flat)


def test_gaps_stay_and_reach_no_other_pixel():
    image = 40 + 5 * scenes.noise((90, 90))
    gaps = np.hypot(*(np.indices(image.shape) - 45)) > 40
    padded = denoise.sliding_dct(np.where(gaps, -2000, image), noise=5, padding_value=-2000)
    holed = denoise.sliding_dct(np.where(gaps, np.nan, image), noise=5)
    assert (padded[gaps] == -2000).all()
    assert np.isnan(holed[gaps]).all()
    np.testing.assert_array_equal(padded[~gaps], holed[~gaps])
    assert rms(padded[~gaps] - 40) < 2


@pytest.mark.parametrize("blank", [0, np.nan])
def test_a_blank_slice_and_a_constant_border_stay_and_harm_no_other(blank):
    data = 40 + scenes.noise((9, 64, 64))
    data[4], data[:, :10] = blank, blank
    result = denoise.sliding_dct(data, noise=1, volumetric=True)
    np.testing.assert_array_equal(result[4], data[4])
    np.testing.assert_array_equal(result[:, :10], data[:, :10])
    assert rms(np.delete(result, 4, axis=0)[:, 10:] - 40) < 0.15


@pytest.mark.parametrize("function", [denoise.sliding_dct, denoise.inspect_noise])
def test_the_example_in_the_docstring_runs(function):
    (example,) = doctest.DocTestFinder().find(function)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert failed == 0 < attempted


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_the_units_and_the_threads_do_not_matter(scale):
    noisy = scenes.disks(300) + scenes.noise((300, 300), blur_px=0)
    noise = denoise.NoiseModel.constant(scale, correlation=0)
    scaled = denoise.sliding_dct(noisy * np.float32(scale), noise=noise, threads=1) / scale
    assert rms(scaled - denoise.sliding_dct(noisy, noise=WHITE, threads=3)) < 1e-3


def test_an_image_without_noise_is_returned_with_a_warning():
    with pytest.warns(ResultWarning, match="No noise"):
        np.testing.assert_array_equal(denoise.sliding_dct(scenes.disks(64)), scenes.disks(64))


@pytest.mark.parametrize(
    ("options", "words"),
    [({"strength": 5}, "strength"), ({"volumetric": True}, "3 slices"), ({"noise": -1}, "σ")],
)
def test_bad_arguments_are_explained(options, words):
    with pytest.raises(InputError, match=words):
        denoise.sliding_dct(scenes.noise((32, 32)), **options)
