"""The noise model where no tile is flat, and where noise is clipped, uneven or in streaks."""

import dask.array
import numpy as np
import pytest
import scenes
from lazy_arrays import Watched
from scipy import fft, ndimage

from napari_cpnr import compare, ct, denoise, io, phantoms
from napari_cpnr.core.lazy import read_box
from napari_cpnr.phantoms._crowded import KINDS, crowded_object


def rms(values):
    return np.sqrt(np.mean(np.square(values, dtype=np.float64)))


def crowded(kind, blur_px, cell_px=26, contrast=14, edge_blur_px=1.2, seed=0):
    shape, rng = (224, 224), np.random.default_rng(seed)
    truth = 40 + contrast * crowded_object(kind, shape, cell_px, edge_blur_px, rng)
    return truth, truth + scenes.noise(shape, blur_px, seed)


@pytest.mark.parametrize("blur_px", [0, 0.6, 1.2])
@pytest.mark.parametrize("kind", KINDS)
def test_a_crowded_object_is_not_taken_for_noise(kind, blur_px):
    truth, noisy = crowded(kind, blur_px)
    result = denoise.cpnr_result(noisy)
    assert np.median(result.noise.sigma_map(noisy)) == pytest.approx(1, rel=0.25)
    assert rms(result.image - truth) < 0.95


def test_a_lattice_with_no_flat_pixel_is_told_by_its_peaks_and_left_no_worse():
    truth, noisy = crowded("lattice", 1.5, cell_px=15, edge_blur_px=1.5)
    result = denoise.cpnr_result(noisy)
    assert np.median(result.noise.sigma_map(noisy)) == pytest.approx(1, rel=0.25)
    assert rms(result.image - truth) < 1
    assert "steps were cut" in " ".join(result.warnings)
    told = denoise.cpnr_result(noisy, noise=result.noise)
    np.testing.assert_array_equal(told.image, result.image)


@pytest.mark.parametrize("seed", range(3))
def test_a_thin_shell_in_air_is_not_taken_for_noise(seed):
    radius = np.hypot(*(np.indices((384, 384)) - 192))
    wall = 9 + 5 * scenes.noise(radius.shape, 8, seed + 9)
    truth = ndimage.gaussian_filter(1700.0 * (np.abs(radius - 130) < wall), 2) - 1000
    noisy = np.rint(truth + 3 * scenes.noise(radius.shape, 1.2, seed))
    assert denoise.estimate_noise(noisy).sigma(-1000) == pytest.approx(3, rel=0.15)


def test_a_small_body_in_quiet_air_keeps_its_own_sigma():
    body = np.hypot(*(np.indices((256, 256)) - 128)) < 45
    image = np.where(body, 0, -1000) + np.where(body, 20, 8) * scenes.noise(body.shape, 1.2)
    assert denoise.estimate_noise(image).sigma(0) == pytest.approx(20, rel=0.15)


@pytest.mark.parametrize("texture", [9, 14])
def test_faint_anatomy_is_told_by_the_one_organ_that_has_none(texture):
    y, x = np.indices((512, 512)) - 256
    organ, body = np.hypot(y - 60, x) < 75, np.hypot(y, x) < 220
    truth = np.where(body, 40 + texture * scenes.noise(y.shape, 1.3, 5) * ~organ, -1000)
    noisy = truth + 14 * scenes.noise(y.shape, 0.65)
    sigma = denoise.estimate_noise(noisy).sigma_map(noisy)
    assert np.median(sigma[organ]) == pytest.approx(14, rel=0.1)


@pytest.mark.parametrize("is_flipped", [False, True])
@pytest.mark.parametrize("mean", [12, 6])
def test_clipped_noise_is_denoised_and_true_padding_is_not(mean, is_flipped):
    image = np.clip(np.rint(mean + 12 * scenes.noise((256, 256), 1.1)), 0, 255).astype(np.uint8)
    image[:, :40] = 0
    data = 255 - image if is_flipped else image
    result = denoise.cpnr_result(data, reduction=0.9)
    still = (result.image == data)[:, 60:]
    assert not ndimage.binary_erosion(still, np.ones((4, 4))).any()
    np.testing.assert_array_equal(result.image[:, :40], data[:, :40])
    removed = scenes.share_removed(data[:, 60:], result.image[:, 60:])
    assert removed == pytest.approx(0.9, abs=0.05)


def test_a_small_constant_patch_that_noise_did_not_make_stays():
    image = 100 + 10 * scenes.noise((96, 96))
    image[20:26, 20:26], image[60:66, 60:66] = 7, 100
    result = denoise.cpnr(image)
    for patch in (np.s_[20:26, 20:26], np.s_[60:66, 60:66]):
        np.testing.assert_array_equal(result[patch], image[patch])


SLICE_SIGMAS = {
    "volumes": np.repeat([[24], [12], [6]], 5, axis=1),
    "in turn": np.array([6, 24] * 8),
    "one of many": np.array([8] * 70 + [32] + [8] * 29),
    "at random": np.random.default_rng(0).uniform(5, 20, 30),
}


@pytest.mark.parametrize("name", SLICE_SIGMAS)
def test_each_slice_loses_half_of_its_own_noise(name):
    sigma = SLICE_SIGMAS[name][..., None, None]
    noise = sigma * scenes.noise((*sigma.shape[:-2], 96, 96))
    result = denoise.cpnr_result(100 + noise)
    removed = 1 - (result.image - 100).var(axis=(-2, -1)) / noise.var(axis=(-2, -1))
    np.testing.assert_allclose(removed, 0.5, atol=0.05)
    np.testing.assert_allclose(result.noise.sigma_map(noise) / sigma, 1, atol=0.15)
    assert result.warnings == ()


@pytest.mark.parametrize("method", ["bilateral", "wavelet", "sliding-dct"])
def test_other_filters_follow_the_slices_too_lazily_or_not(method):
    noise = SLICE_SIGMAS["in turn"][:, None, None] * scenes.noise((16, 96, 96))
    result = denoise.apply_filter(noise, method).image
    assert np.ptp(result.var(axis=(1, 2)) / noise.var(axis=(1, 2))) < 0.1
    lazy = denoise.apply_filter(dask.array.from_array(noise, (3, 96, 96)), method).image
    np.testing.assert_array_equal(lazy, result)


@pytest.mark.parametrize("has_repeat", [False, True])
@pytest.mark.parametrize("pattern", ["texture", "bars"])
def test_anatomy_that_starts_abruptly_is_no_jump_in_the_noise(pattern, has_repeat):
    truth = np.zeros((30, 96, 96))
    bars = 25 * np.sign(np.sin(np.arange(96) * np.pi / 3 + 0.5))
    truth[14:17] = bars if pattern == "bars" else 30 * scenes.noise((96, 96), 1, seed=5)
    first, second = (truth + 5 * scenes.noise(truth.shape, 0, seed) for seed in (1, 2))
    model = denoise.estimate_noise(first, repeat=second if has_repeat else None)
    np.testing.assert_allclose(model.sigma_map(first)[14:17].mean(), 5, rtol=0.15)


def test_a_slice_that_cannot_be_compared_spoils_no_other():
    sigma = np.array([5] * 15 + [15] + [5] * 14)[:, None, None]
    data = sigma * scenes.noise((30, 96, 96))
    data[16] += 60
    np.testing.assert_allclose(denoise.estimate_noise(data).sigma_map(data) / sigma, 1, atol=0.15)


def test_counts_at_two_doses_need_no_slice_factors():
    level = np.array([400, 100] * 4)[:, None, None] * np.ones((96, 96))
    counts = np.random.default_rng(0).poisson(level)
    sigma = denoise.estimate_noise(counts).sigma_map(level)
    np.testing.assert_allclose(sigma, level**0.5, rtol=0.06)


@pytest.fixture(scope="module", params=[0, 35])
def shoulders(request):
    """The truth, and a scan whose streaks fan out from two bones on a line at this angle."""
    angles = np.arange(480) * 0.375
    solids = [phantoms.Solid("cylinder", (0, 0, 0), (999, 100, 200), 0.02)]
    solids += [phantoms.Solid("cylinder", (0, 0, x), (999, 20, 20), 0.02) for x in (-140, 140)]
    straight, turned = (
        ct.Geometry(detector="parallel", pixel_mm=1.2, angles_deg=angles + turn)
        for turn in (0, request.param)
    )
    lines = phantoms.project(solids, straight, (1, 384))[:, 0]
    counts = np.maximum(np.random.default_rng(1).poisson(2e5 * np.exp(-lines)), 1)
    options = ct.Options(water_per_mm=0.02)
    return [
        np.squeeze(ct.reconstruct(each, turned, options, calibration=None).volume.data)
        for each in (lines, np.log(2e5 / counts))
    ]


@pytest.mark.parametrize("preset", ["default", "guided"])
def test_streaks_are_followed(shoulders, preset):
    truth, scan = shoulders
    water = ndimage.binary_erosion(np.abs(truth) < 30, iterations=6)
    result = denoise.cpnr_result(scan, preset=preset, padding_value=-1000)
    removed = scenes.share_removed((scan - truth)[water], (result.image - truth)[water])
    assert removed == pytest.approx(0.5, abs=0.05)
    assert result.variance_removed == pytest.approx(removed, abs=0.04)


def test_the_streaks_direction_is_found_and_any_box_is_as_in_the_whole():
    twice = 2 * np.arctan2(fft.fftfreq(256)[:, None], fft.fftfreq(256))
    white = fft.fft2(scenes.noise((256, 256)))
    left, right = (fft.ifft2(white * np.exp(b * np.sin(twice) / 2)).real for b in (2, -2))
    image = np.hstack([left[:, :128], right[:, 128:]]).astype(np.float32)
    a, b = np.array(denoise.estimate_noise(image).streaks)
    assert (b[:, :2].mean(), b[:, -2:].mean(), a.mean()) == pytest.approx((2, -2, 0), abs=0.5)
    lazy, box = denoise.cpnr(Watched(image).as_from_a_file()), np.s_[90:130, 107:190]
    np.testing.assert_array_equal(read_box(lazy, box), denoise.cpnr(image)[box])


def test_filters_are_matched_on_a_crowded_object():
    truth, noisy = crowded("foam", 1, cell_px=34)
    flat = ndimage.maximum_filter(truth, 9) < 40.05
    for outcome in compare.matched(noisy, ["cpnr", "bilateral"]).values():
        removed = scenes.share_removed((noisy - truth)[flat], (outcome.image - truth)[flat])
        assert removed == pytest.approx(0.5, abs=0.08)


@pytest.mark.parametrize("preset", ["default", "guided"])
def test_real_bone_keeps_its_volume(real_data, preset):
    bone = io.read(real_data("specimens/bone-micro-ct.tif")).data
    marrow = ndimage.maximum_filter(ndimage.gaussian_filter(bone * 1.0, 1.5), 9) < 50
    result = denoise.cpnr_result(bone, preset=preset)
    assert np.median(result.noise.sigma_map(bone)[marrow]) == pytest.approx(
        bone[marrow].std(), rel=0.3
    )
    assert np.sum(result.image > 110) == pytest.approx(np.sum(bone > 110), rel=0.02)
    assert scenes.share_removed(bone[marrow], result.image[marrow]) > 0.35


def test_a_real_skull_loses_noise_and_keeps_its_shell(real_data):
    skull = io.read(real_data("specimens/skull")).data
    result, air = denoise.cpnr_result(skull).image, np.s_[5, 330:390, 200:280]
    assert np.diff(result[air]).var() < 0.7 * np.diff(skull[air]).var()
    assert np.abs(result - skull).max() < 15
    assert np.sum(result > 300) == pytest.approx(np.sum(skull > 300), rel=0.001)
