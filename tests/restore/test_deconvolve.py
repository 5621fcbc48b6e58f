import json

import numpy as np
import pytest
from scipy import ndimage

from napari_cpnr import InputError, ResultWarning, phantoms, restore

each_method = pytest.mark.parametrize("method", restore.METHODS)
PSF = restore.motion_psf(7, 30)


def noisy(image, sigma=7, seed=0):
    return image + sigma * np.random.default_rng(seed).standard_normal(image.shape)


def rms(values):
    return np.sqrt(np.nanmean(np.square(values, dtype=float)))


def restored(data, psf=PSF, **options):
    return restore.deconvolve_result(data, psf, **options).data


@pytest.fixture(scope="module")
def disks():
    truth = phantoms.contrast_disks(size=96, contrasts=[0.1, 0.2, 0.3, 0.3]).data
    return truth, noisy(ndimage.convolve(truth, PSF))


@pytest.mark.parametrize(("length", "angle"), [(5, 0), (7.5, 120), (10, 45)])
@pytest.mark.parametrize("contrasts", [(0.04, 0.1, 0.2, 0.3), (0.04,) * 4, (0.3,)])
def test_edges_of_disks_improve(drawn_line, contrasts, length, angle):
    truth = phantoms.contrast_disks(size=128, contrasts=contrasts).data
    edges = ndimage.morphological_gradient(truth, 7) > 0
    blurred = noisy(ndimage.convolve(truth, drawn_line(length, angle)))
    psf = restore.motion_psf(length, angle)
    left = [
        (rms((restored(blurred, psf, method=m) - truth)[edges]) / rms((blurred - truth)[edges]))
        ** 2
        for m in restore.METHODS
    ]
    assert max(left) < 0.8
    assert min(left) < 0.4


@each_method
@pytest.mark.parametrize("border", ["reflect", "wrap", "constant", "real"])
def test_borders_do_not_ring_and_the_mean_is_kept(method, border):
    y, x = np.indices((120, 130))
    scene = 500 + 8 * x + 5 * y + 300 * np.exp(-((np.hypot(y - 60, x - 20) / 9) ** 2))
    truth, psf = scene[12:-12, 12:-12].astype(float), restore.motion_psf(11, 25)
    if border == "real":
        blurred = ndimage.convolve(scene.astype(float), psf)[12:-12, 12:-12]
    else:
        blurred = ndimage.convolve(truth, psf, mode=border)
    error = restored(noisy(blurred, 1), psf, method=method) - truth
    assert abs(error.mean()) < 1
    error[12:-12, 12:-12] = np.nan
    assert rms(error) < 0.01 * np.ptp(truth)


@each_method
def test_a_lone_faint_disk_is_not_smoothed_away(method):
    truth = 1000 + 100 * (np.hypot(*np.indices((256, 256)) - 100.3) < 8)
    edges, psf = ndimage.morphological_gradient(truth, 7) > 0, restore.motion_psf(5, 0)
    blurred = noisy(ndimage.convolve(truth.astype(float), psf))
    error = restored(blurred, psf, method=method) - truth
    assert rms(error[edges]) ** 2 < 0.8 * rms((blurred - truth)[edges]) ** 2


@each_method
def test_the_noise_of_small_bright_parts_is_allowed_for(method):
    truth = 10 * (phantoms.contrast_disks(size=160).data - 1000) + 5
    counts = np.random.default_rng(0).poisson(ndimage.convolve(truth, PSF))
    assert rms(restored(counts, method=method) - truth) < 0.7 * rms(counts - truth)


@each_method
def test_noise_free_input_with_an_inexact_psf(disks, drawn_line, method):
    blurred = ndimage.convolve(disks[0], drawn_line(7, 30))
    assert rms(restored(blurred, method=method) - disks[0]) < 0.65 * rms(blurred - disks[0])


@each_method
@pytest.mark.parametrize("shape", [(4, 6), (1, 5)])
def test_lopsided_even_and_unscaled_psfs_follow_scipy(disks, method, shape):
    psf = np.random.default_rng(1).random(shape) ** 3 * 40
    blurred = noisy(ndimage.convolve(disks[0], psf / psf.sum()), 0.5)
    assert rms(restored(blurred, psf, method=method) - disks[0]) < 0.5 * rms(blurred - disks[0])


@each_method
@pytest.mark.parametrize("gain", [1e-20, 1e25])
def test_units_do_not_matter(disks, method, gain):
    expected = restored(disks[1], method=method, noise=7)
    found = restored(disks[1] * gain, method=method, noise=7 * gain)
    assert found.dtype == np.float32
    np.testing.assert_allclose(found / gain, expected, atol=0.5)


@each_method
def test_gaps_do_not_spread(disks, method):
    holed = disks[1].copy()
    holed[45:50, 40:55], holed[:, :5], holed[90, 50] = np.nan, -2000, np.inf
    before, gaps = holed.copy(), holed != disks[1]
    result = restore.deconvolve_result(holed, PSF, method=method, padding_value=-2000)
    np.testing.assert_array_equal(holed, before)
    np.testing.assert_array_equal(result.data[gaps], holed[gaps])
    change = (result.data - result.apply(disks[1]))[~gaps]
    assert np.isfinite(change).all()
    assert rms(change) < 3


@pytest.mark.parametrize("padding", [-1e30, -1_000_000_001])
def test_padding_that_float32_rounds_is_still_padding(disks, padding):
    padded, holed = disks[1].astype(np.float32), disks[1].astype(np.float32)
    padded[:, :9], holed[:, :9] = padding, np.nan
    result = restore.deconvolve(padded, PSF, method="wiener", padding_value=padding)
    expected = restore.deconvolve(holed, PSF, method="wiener")
    np.testing.assert_array_equal(result[:, 9:], expected[:, 9:])


@each_method
def test_stacks_threads_and_repeats_agree(disks, method):
    stack = np.stack([disks[1], disks[1][::-1, ::-1], np.full((96, 96), 3)])
    result = restore.deconvolve_result(stack, PSF, method=method, threads=2)
    for image, expected in zip(stack, result.data, strict=True):
        np.testing.assert_array_equal(result.apply(image, threads=1), expected)
    np.testing.assert_array_equal(result.data[2], 3)
    assert result.noise_sigma == pytest.approx(7, rel=0.25)
    assert json.loads(json.dumps(result.settings))["method"] == method


@each_method
def test_more_strength_leaves_less_noise(disks, method):
    left = [restored(disks[1], method=method, strength=s)[:8].std() for s in (0.2, 1, 5)]
    assert left[0] > left[1] > left[2]


def test_richardson_lucy_on_negative_data_and_on_few_counts(disks):
    with pytest.warns(ResultWarning, match="added"):
        found = restore.deconvolve(disks[1] - 1100, PSF, method="richardson-lucy")
    assert rms(found + 1100 - disks[0]) < 0.75 * rms(disks[1] - disks[0])
    counts = np.random.default_rng(0).poisson(ndimage.convolve((disks[0] - 1000) / 10, PSF))
    found = restored(counts, method="richardson-lucy")
    assert found.min() >= 0
    assert found.sum() == pytest.approx(counts.sum(), rel=0.01)


@each_method
@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (3, 3), (9, 7)])
def test_tiny_images(method, shape):
    image = noisy(np.full(shape, 100.0), 1)
    found = restored(image, np.ones((1, min(shape[1], 3))), method=method)
    np.testing.assert_allclose(found, 100, atol=12)


@each_method
def test_progress_rises_and_can_stop_the_work(disks, method):
    shares = []
    restored(disks[1], method=method, progress=shares.append)
    assert shares == sorted(shares)
    assert len(shares) > 5
    assert shares[-1] == 1

    def cancel(share):
        if share > 0.1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        restored(disks[1], method=method, progress=cancel)


def test_doubtful_psfs_are_named(disks):
    wide = restore.deconvolve_result(disks[1], np.ones((1, 70)), method="wiener")
    assert "half of the image" in wide.warnings[-1]
    psf = np.pad(PSF, ((0, 0), (6, 0)))
    assert "shifted" in restore.deconvolve_result(disks[1], psf, method="wiener").warnings[-1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"psf": np.zeros((3, 3))}, "empty"),
        ({"psf": np.zeros((0, 3))}, "empty"),
        ({"psf": []}, "empty"),
        ({"psf": None}, "rows and columns"),
        ({"psf": np.ones((2, 3, 3))}, "one image"),
        ({"psf": [[1, -0.2]]}, "negative"),
        ({"psf": -np.ones((3, 3))}, "negative"),
        ({"psf": [[1, np.nan]]}, "NaN"),
        ({"psf": np.ones((3, 33))}, "no larger"),
        ({"method": "blind"}, "wiener"),
        ({"strength": 0}, "strength"),
        ({"noise": -1}, "σ"),
        ({"data": np.broadcast_to(0, (9000, 9000))}, "limit"),
        ({"data": np.ones((32, 32, 3))}, "colour"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(InputError, match=message):
        restore.deconvolve(**{"data": np.ones((32, 32)), "psf": PSF, "method": "wiener", **change})
