import dask.array
import numpy as np
import plain_cpnr
import pytest
import scenes
from scipy import fft, ndimage, stats

from napari_cpnr import Image, InputError, ResultWarning, compare, denoise, measure, phantoms

WHITE = denoise.NoiseModel(offset=1, correlation=0, slice_correlation=0)
TRUTH, FROM_RIM = scenes.round_objects((400, 400))
NOISY = TRUTH + scenes.noise(TRUTH.shape)


def guided(data, **options):
    return denoise.cpnr_result(data, preset="guided", **options)


def blurred(image):
    return ndimage.gaussian_filter(image, 1.5, axes=(-2, -1))


def test_the_step_follows_its_equation():
    truth = scenes.disks(96)
    noisy, guide = truth + scenes.noise(truth.shape, blur_px=0), truth.copy()
    guide[40:56, 40:56] += 4  # so that all degrees of trust occur
    result = guided(noisy, guide=guide, noise=WHITE)
    lines = denoise.cpnr(noisy, preset=denoise.Recipe(**result.settings["recipes"][0]), noise=WHITE)
    expected = plain_cpnr.guided_change(noisy, guide, lines - noisy, result.settings)
    # All that differs is the guide's vote times a Weibull variate of shape 20, less 1.
    vote = np.abs(np.clip(guide - noisy, -3.5, 3.5))
    assert np.all(np.abs(result.image - noisy - expected) <= 0.36 * 0.45 * vote + 1e-4)
    flat = (truth < 1e-3) & (truth > -1e-3) & (ndimage.maximum_filter(guide != truth, 9) == 0)
    magnitudes = ((result.image - noisy) / expected)[flat & (vote > 0.3)]
    assert (magnitudes.mean(), magnitudes.std()) == pytest.approx((1, 0.062), abs=0.006)
    np.testing.assert_array_equal(result.polarity, np.sign(noisy - result.image))


def test_its_aims_at_half_of_the_variance():
    noise = scenes.noise((2, 400, 400), seed=1)
    error = guided(TRUTH + noise).image - TRUTH
    assert scenes.share_removed(noise[:, FROM_RIM > 8], error[:, FROM_RIM > 8]) == pytest.approx(
        0.5, abs=0.02
    )
    assert np.mean(error[:, FROM_RIM < 2] ** 2) <= 0.45
    assert abs(stats.kurtosis(error[:, FROM_RIM > 8], axis=None)) <= 0.2
    left = guided(noise).image
    before, after = (measure.nps(each, spacing_mm=1, tile=128) for each in (noise, left))
    assert after.mean_frequency_per_mm == pytest.approx(before.mean_frequency_per_mm, rel=0.08)
    ring = np.abs(np.hypot(*np.meshgrid(*[fft.fftfreq(400)] * 2)) - 0.25) < 0.015
    first, second = (fft.fft2(each)[:, ring] for each in (noise, left))
    assert abs(np.vdot(first, second)) ** 2 >= 0.99 * np.sum(abs(first) ** 2) * np.sum(
        abs(second) ** 2
    )


def test_most_of_a_coarse_noise_goes_without_harm_to_edges():
    noise = scenes.noise((2, 400, 400), 1.2)
    result, flat = guided(TRUTH + noise, reduction=0.75), FROM_RIM > 8
    error = result.image - TRUTH
    assert np.mean(error[:, FROM_RIM < 2] ** 2) <= 0.85
    # The guide leaves some coarse noise near objects, and the stated share shows that.
    removed = scenes.share_removed(noise[:, flat], error[:, flat])
    assert result.variance_removed == pytest.approx(removed, abs=0.03)
    alone = guided(noise, reduction=0.75).image
    assert scenes.share_removed(noise, alone) == pytest.approx(0.75, abs=0.03)


@pytest.mark.parametrize("reduction", [None, 0.9])
def test_a_wrong_guide_moves_the_image_by_under_2_sigma(reduction):
    result = guided(NOISY, guide=TRUTH + 30, reduction=reduction)
    assert np.abs(result.image - NOISY).max() < 2
    assert abs(np.mean(result.image - NOISY)) < 0.02
    assert "overruled" in " ".join(result.warnings)


@pytest.mark.parametrize("wrong", [-3, 2, 30, 1e38, np.nan, np.inf])
def test_no_guide_moves_a_pixel_past_the_stated_bound(wrong):
    guide = TRUTH.astype(float)
    guide[70:90, 70:90] += wrong
    result = guided(NOISY, guide=guide, noise=1)
    assert result.settings["most_move_sigmas"] == 1.8
    assert np.abs(result.image - NOISY).max() <= 1.8 + 1e-5


def test_a_lesion_that_the_guide_invents_is_left_out():
    guide = TRUTH.copy()
    guide[70:90, 70:90] += 6
    invented = guided(NOISY, guide=guide).image - guided(NOISY, guide=TRUTH).image
    assert abs(invented[72:88, 72:88].mean()) < 0.15


@pytest.mark.parametrize("reduction", [0.3, 0.7])
def test_a_share_is_met_with_a_users_guide(reduction):
    noise = scenes.noise((256, 256))
    result = guided(100 + 7 * noise, guide=blurred, reduction=reduction)
    assert scenes.share_removed(7 * noise, result.image) == pytest.approx(reduction, abs=0.03)
    assert (result.settings["guide"], result.warnings) == ("blurred", ())


def test_a_guide_with_noise_of_its_own_is_followed_only_part_of_the_way():
    result = guided(NOISY, guide=TRUTH + scenes.noise(TRUTH.shape, seed=4), reduction=0.4)
    noise, left = ((each - TRUTH)[FROM_RIM > 8] for each in (NOISY, result.image))
    assert scenes.share_removed(noise, left) == pytest.approx(0.4, abs=0.03)


def test_it_can_be_asked_for_more_than_default_can():
    noise = scenes.noise((256, 256), blur_px=0)
    assert scenes.share_removed(noise, guided(noise, reduction=0.98).image) > 0.97
    with pytest.raises(InputError, match="reduction"):
        denoise.cpnr(noise, reduction=0.98)


def test_the_share_is_met_on_the_slopes_of_a_radiograph():
    noisy, truth = phantoms.chest(dose=1 / 3).data, phantoms.chest(dose=None).data / 3
    result = guided(noisy)
    assert scenes.share_removed(noisy - truth, result.image - truth) == pytest.approx(0.5, abs=0.03)
    assert result.warnings == ()


def test_a_sigma_of_0_changes_nothing():
    result = guided(NOISY, guide=TRUTH, noise=0)
    np.testing.assert_array_equal(result.image, NOISY)
    assert result.warnings == ()


def test_a_guide_that_removes_too_little_says_so():
    with pytest.warns(ResultWarning, match="Give a guide that removes more"):
        denoise.cpnr(NOISY, preset="guided", guide=NOISY)


def test_an_array_an_image_a_function_and_lazy_ones_agree():
    data = (scenes.disks(80) + scenes.noise((5, 80, 80))).astype(np.float32)
    expected, lazy = (
        guided(data, guide=blurred(data)).image,
        dask.array.from_array(data, (2, 50, 80)),
    )
    for image, guide in (
        (data, blurred),
        (data, Image(blurred(data))),
        (data, dask.array.from_array(blurred(data), 3)),
        (lazy, blurred),
        (lazy, blurred(data)),
    ):
        np.testing.assert_array_equal(np.asarray(guided(image, guide=guide).image), expected)


def test_in_3d_more_is_removed_with_less_error_at_edges():
    truth, from_rim = scenes.round_objects((24, 160, 160))
    noisy = truth + scenes.noise(truth.shape)
    flat, deep = (guided(noisy, volumetric=each).image - truth for each in (False, True))
    assert 1 - deep[from_rim > 8].var() == pytest.approx(0.8, abs=0.03)
    assert np.mean(deep[from_rim < 2] ** 2) < 0.8 * np.mean(flat[from_rim < 2] ** 2)


def test_padding_stays_and_reaches_no_other_pixel():
    outside = np.hypot(*(np.indices((128, 128)) - 64)) > 55
    image = 40 + 10 * scenes.noise(outside.shape)
    padded, holed = (guided(np.where(outside, v, image), noise=10).image for v in (-2000, np.nan))
    assert (padded[outside] == -2000).all()
    np.testing.assert_array_equal(padded[~outside], holed[~outside])


def test_it_is_compared_beside_default():
    found = compare.matched(
        NOISY,
        ["cpnr", "guided", "sliding-dct", compare.Method("guided", "own", {"guide": blurred})],
    )
    assert [each.is_matched for each in found.values()] == [True] * 4
    assert found["guided"].settings["parameters"]["preset"] == "guided"
    with pytest.raises(InputError, match="must be a function"):
        compare.matched(NOISY, [compare.Method("guided", options={"guide": TRUTH})])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"preset": "default", "guide": TRUTH}, "only for the preset guided"),
        ({"guide": TRUTH[:50]}, "50 × 400"),
        ({"guide": "bm3d"}, "an array, a layer or a function"),
        ({"guide": lambda image: image[:5]}, "wrong shape"),
        ({"guide": lambda image: 1 / 0}, "ZeroDivisionError"),
    ],
)
def test_bad_guides_are_explained(options, words):
    with pytest.raises(InputError, match=words):
        denoise.cpnr(NOISY, **{"preset": "guided", **options})
