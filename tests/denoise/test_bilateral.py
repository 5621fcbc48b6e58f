from functools import cache

import cv2
import numpy as np
import plain_filters
import pytest
import SimpleITK

from napari_cpnr import InputError, ResultWarning, denoise, io, measure, phantoms
from napari_cpnr.denoise._classical import bilateral_tiles

RNG = np.random.default_rng


def stepped(shape, seed=0):
    image = RNG(seed).normal(0, 1, shape).astype(np.float32)
    image[..., shape[-1] // 2 :] += 4
    return image


@pytest.mark.parametrize(("shape", "sigma"), [((13, 17), 1.3), ((5, 7, 8), 0.6), ((1, 9), 2)])
def test_bilateral_follows_its_equation(shape, sigma):
    image = stepped(shape)
    truth = plain_filters.bilateral(
        [image], sigma, lambda _, d: np.exp(-(d[0] ** 2) / (2 * 1.5**2))
    )
    found = denoise.bilateral(
        image, sigma_spatial=sigma, sigma_range=1.5, volumetric=len(shape) > 2
    )
    np.testing.assert_allclose(found, truth[0], atol=1e-5)


def test_bilateral_agrees_with_opencv_and_simpleitk():
    image = stepped((70, 1100))  # wider than one run of the kernel
    ours = denoise.bilateral(image, sigma_spatial=2, sigma_range=1)
    np.testing.assert_allclose(
        ours[6:-6, 6:-6], cv2.bilateralFilter(image, 13, 1, 2)[6:-6, 6:-6], atol=1e-3
    )
    volume = stepped((14, 16, 18))
    peer = SimpleITK.Bilateral(SimpleITK.GetImageFromArray(volume), 1.0, 2.0, 10_000)
    ours = denoise.bilateral(volume, sigma_spatial=1, sigma_range=2, volumetric=True)
    inner = np.s_[3:-3, 3:-3, 3:-3]  # its window is a cube, and ours is a ball
    np.testing.assert_allclose(ours[inner], SimpleITK.GetArrayFromImage(peer)[inner], atol=0.04)


def test_multiband_multiplies_the_range_weights():
    bands, sigmas = [stepped((9, 11), seed) * (seed + 1) for seed in range(3)], np.array([1, 2, 4])
    truth = plain_filters.bilateral(bands, 1, lambda _, d: np.exp(-0.5 * np.sum((d / sigmas) ** 2)))
    np.testing.assert_allclose(
        denoise.multiband_bilateral(bands, sigma_spatial=1, sigma_range=sigmas), truth, atol=2e-5
    )


@pytest.mark.parametrize(("shape", "sigma"), [((14, 28), 1), ((5, 7, 12), 0.6)])
@pytest.mark.filterwarnings("ignore::napari_cpnr.ResultWarning")
def test_covariance_bilateral_follows_its_equation(shape, sigma):
    first, second, third = (stepped(shape, seed) for seed in range(3))
    # The shifts make C(δ) unsymmetric.
    bands = np.array(
        [
            first,
            300 * (second + np.roll(first, 1, -2)),
            1e-3 * (third - first + np.roll(third, 1, -2)),
        ]
    )
    region = (*(slice(None) for _ in shape[1:]), slice(0, shape[-1] // 2))

    @cache
    def inverse(offset):
        at_zero, apart = (
            plain_filters.covariance(bands[:, *region], each)
            for each in (0 * np.array(offset), offset)
        )
        return np.linalg.inv(2 * at_zero - apart - apart.T)

    def weight(offset, difference):
        return np.exp(-0.5 * difference @ inverse(tuple(offset)) @ difference)

    options = {"noise_region": region, "sigma_spatial": sigma, "volumetric": len(shape) > 2}
    scale = bands.std(axis=tuple(range(1, bands.ndim)), keepdims=True)
    found = denoise.covariance_bilateral(list(bands), **options)
    np.testing.assert_allclose(
        found / scale, plain_filters.bilateral(bands, sigma, weight) / scale, atol=2e-5
    )

    voxel, offset = np.array(shape) // 2, np.eye(len(shape), dtype=int)[-2]
    weights = denoise.covariance_weights(bands, voxel, **options)
    middle = np.array(weights.shape) // 2
    assert weights[*middle] == 1
    assert np.isnan(weights.flat[0])
    assert weights[*(middle + offset)] == pytest.approx(
        weight(offset, bands[:, *(voxel + offset)] - bands[:, *voxel].astype(float)), rel=1e-4
    )


def test_on_white_noise_it_is_a_bilateral_filter_with_twice_the_variance():
    image = RNG(1).normal(50, 3, (300, 300))
    (found,) = denoise.covariance_bilateral([image], noise_region=np.s_[:, :], sigma_spatial=1.5)
    np.testing.assert_allclose(
        found, denoise.bilateral(image, sigma_spatial=1.5, sigma_range=3 * 2**0.5), atol=0.05
    )


def test_the_correlation_map_finds_a_known_shift():
    first, own = RNG(2).normal(0, 1, (2, 200, 200))
    second = 0.6 * np.roll(first, 2, axis=1) + 0.8 * own
    truth = np.zeros((2, 2, 7, 7))
    truth[0, 0, 3, 3] = truth[1, 1, 3, 3] = 1
    truth[0, 1, 3, 5] = truth[1, 0, 3, 1] = 0.6
    np.testing.assert_allclose(
        denoise.noise_correlation([first, second], noise_region=np.s_[:, :], radius=3),
        truth,
        atol=0.025,
    )


def test_covariance_beats_the_other_two_on_attenuation_and_phase():
    shape = {"size": 128, "slices": 14}
    bands, truths = (
        [each.data for each in phantoms.attenuation_and_phase(**shape, dose=dose)]
        for dose in (1, None)
    )
    corner, body, options = (
        np.s_[:, :22, :22],
        np.s_[:, 52:76, 52:76],
        {"sigma_spatial": 2, "volumetric": True},
    )
    sigmas = [band[corner].std() for band in bands]
    single = [
        denoise.bilateral(band, sigma_range=sigma, **options)
        for band, sigma in zip(bands, sigmas, strict=True)
    ]
    multi = denoise.multiband_bilateral(bands, sigma_range=sigmas, **options)
    best = denoise.covariance_bilateral(bands, noise_region=corner, **options)
    for band, truth in enumerate(truths):
        for other in (single[band], multi[band]):
            assert measure.cnr(best[band][body], best[band][corner]) > 1.1 * measure.cnr(
                other[body], other[corner]
            )
            assert measure.ssim(best[band], truth) > measure.ssim(other, truth)


def test_it_runs_on_three_real_energy_bins(real_data):
    bands = [io.read(path).data for path in sorted(real_data("bands").glob("*.tif"))]
    region = np.s_[415:475, 145:205]  # in a vial
    found = denoise.covariance_bilateral(bands, noise_region=region, sigma_spatial=2)
    assert found.shape == (3, *bands[0].shape)
    for before, after in zip(bands, found, strict=True):
        assert after[region].var() < 0.6 * before[region].var()
        assert abs(after[region].mean() - before[region].mean()) < 0.05 * before[region].std()


def test_a_gap_in_one_band_is_left_alone_in_all():
    bands = np.array([stepped((20, 40), seed) for seed in range(2)])
    bands[0, 5, 30] = np.nan
    found = denoise.covariance_bilateral(bands, noise_region=np.s_[:, :20], sigma_spatial=1)
    assert np.isnan(found).sum() == 1
    assert found[1, 5, 30] == bands[1, 5, 30]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda a, b: [a, b[1:]], "one shape, not 40 × 40, 39 × 40"),
        (lambda a, b: [a, b, 3 * a + 7], "singular: bands 1 and 3"),
        (lambda a, b: [a, b, a - b], "singular: bands 1 and 2 and 3"),
        (lambda a, b: [a, np.full_like(b, 0.1)], "singular: band 2 is constant"),
        (lambda a, b: a, "list of images"),
        (lambda a, b: [], "0 bands"),
    ],
)
def test_bad_bands_are_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        denoise.covariance_bilateral(
            make(*RNG(3).normal(0, 1, (2, 40, 40))), noise_region=np.s_[:20, :20], sigma_spatial=1
        )


def test_a_region_with_an_edge_or_too_few_slices_is_doubted():
    image = RNG(4).normal(0, 1, (4, 128, 128))
    image[:, :, 20:] += 8
    with pytest.warns(ResultWarning, match="Band 1: .* edge"):
        denoise.covariance_bilateral([image], noise_region=np.s_[:40, :40], sigma_spatial=1)
    with pytest.warns(ResultWarning, match="taken as uncorrelated"):
        denoise.covariance_bilateral(
            [image], noise_region=np.s_[1, 50:, 50:], sigma_spatial=1, volumetric=True
        )


@pytest.mark.parametrize(("shape", "bands"), [((11, 41), 1), ((6, 7, 19), 1), ((9, 23), 2)])
def test_small_tiles_join_without_a_seam(shape, bands, monkeypatch):
    monkeypatch.setattr(bilateral_tiles, "_WIDEST", 10)  # with its margins, one whole vector
    monkeypatch.setattr(bilateral_tiles, "_TALLEST", 2)  # less than the reach
    images = np.array([stepped(shape, seed) for seed in range(bands)])
    images[0, ..., 4, 9] = np.inf
    gaps = np.isinf(images[0])
    truth = plain_filters.bilateral(
        np.where(gaps, 1e6, images), 1, lambda _, d: np.exp(-0.5 * np.sum((d / 2) ** 2))
    )
    found = denoise.multiband_bilateral(
        images, sigma_spatial=1, sigma_range=2, volumetric=len(shape) > 2
    )
    np.testing.assert_allclose(found, np.where(gaps, images, truth), atol=1e-5)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_padding_that_float32_rounds_is_not_taken_for_noise(dtype):
    bands = np.random.default_rng(0).standard_normal((2, 64, 64)).astype(dtype)
    bands[:, :8] = -999.9
    options = {"noise_region": np.s_[:, :], "padding_value": -999.9}
    assert abs(denoise.noise_correlation(bands, radius=1, **options)[0, 1, 1, 1]) < 0.05
    weights = denoise.covariance_weights(bands, (8, 30), sigma_spatial=1, **options)
    assert np.isnan(weights[:3]).all()
