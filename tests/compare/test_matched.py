import numpy as np
import pytest
from scipy import ndimage
from skimage import restoration

from napari_cpnr import InputError, compare, denoise, io
from napari_cpnr.denoise._filters.catalogue import FILTERS
from napari_cpnr.phantoms._noise import blurred_noise, ct_noise

RNG = np.random.default_rng
FLAT = np.s_[..., :, :180]


def scene(seed=0, blur=0.6, shape=(256, 320)):
    truth = np.zeros(shape, np.float32) - 40
    truth[..., 60:200, 220:290] += 120
    return truth, truth + 10 * blurred_noise(shape, blur, RNG(seed))


def removed(image, noisy, truth, where=FLAT):
    return 1 - np.var((image - truth)[where]) / np.var((noisy - truth)[where])


@pytest.mark.parametrize(
    ("source", "blur", "share", "names"),
    [
        ("region", 0.6, 0.5, list(FILTERS)),
        ("repeat", 1.0, 0.35, ["cpnr", "wavelet", "bilateral"]),
        ("model", 0, 0.75, ["cpnr", "diffusion", "median"]),
    ],
)
def test_every_filter_truly_removes_the_share(source, blur, share, names):
    truth, noisy = scene(blur=blur)
    given = {
        "region": {"noise_region": FLAT[1:]},
        "repeat": {"repeat": scene(1, blur)[1]},
        "model": {},
    }
    result = compare.matched(noisy, names, reduction=share, **given[source])
    assert (result.noise_source, list(result), result.warnings) == (source, names, ())
    assert result.sigma == pytest.approx(10, rel=0.02)
    for outcome in result.values():
        assert outcome.is_matched
        assert removed(outcome.image, noisy, truth) == pytest.approx(share, abs=0.01)


def test_a_large_image_is_filtered_whole_only_once():
    truth, noisy = scene(shape=(3, 700, 700))
    pixels = []

    def blur(image, sigma):
        pixels.append(image.size * (image.shape == (700, 700)) or -image.size)
        return ndimage.gaussian_filter(image, sigma)

    result = compare.matched(noisy, [blur])
    assert sum(size for size in pixels if size > 0) == noisy.size
    assert removed(result["blur"].image, noisy, truth) == pytest.approx(0.5, abs=0.01)


def test_matching_cpnr_keeps_its_own_result_and_strengths_can_be_reused():
    truth, noisy = scene()
    result = compare.matched(
        noisy,
        ["wavelet", compare.Method("cpnr", options={"preset": "high"})],
        reduction="cpnr",
        seed=3,
    )
    np.testing.assert_array_equal(result["cpnr"].image, denoise.cpnr(noisy, preset="high", seed=3))
    assert removed(result["wavelet"].image, noisy, truth) == pytest.approx(
        removed(result["cpnr"].image, noisy, truth), abs=0.01
    )
    again = denoise.apply_filter(noisy, "wavelet", strength=result["wavelet"].strength)
    np.testing.assert_array_equal(again.image, result["wavelet"].image)


def test_a_random_filter_gains_nothing_from_a_noise_pair():
    def blur_and_dither(image, sigma, seed):
        return ndimage.gaussian_filter(image, sigma) + RNG(seed).normal(0, 4, image.shape)

    truth, noisy = scene()
    result = compare.matched(noisy, [blur_and_dither], repeat=scene(1)[1])
    assert removed(result["blur_and_dither"].image, noisy, truth) == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("scale", [1e-5, 1e4])
def test_own_parameters_of_any_size_and_direction_are_found(scale):
    truth, noisy = (scale * each for each in scene())
    methods = {
        "range": lambda image, value: denoise.bilateral(
            image, sigma_spatial=1.5, sigma_range=value
        ),
        "inverse": lambda image, weight: restoration.denoise_tv_chambolle(
            image, weight=1 / weight, max_num_iter=8, eps=0
        ),
    }
    result = compare.matched(noisy, methods)
    for name in methods:
        assert removed(result[name].image, noisy, truth) == pytest.approx(0.5, abs=0.01)


def test_misses_and_failures_are_told_and_the_rest_are_kept():
    truth, noisy = scene()
    vendor = truth + 0.5 * (noisy - truth)
    methods = {
        "raises": lambda image, s: {}["key"],
        "crops": lambda image, s: image[1:],
        "idle": lambda image, s: image,
        "whole": lambda image, size: ndimage.uniform_filter(image, size),
        "rescales": lambda image, s: ndimage.gaussian_filter(image, s) + 30,
        "other shape": vendor[1:],
        "vendor": vendor,
        "3-D": compare.Method("bilateral", options={"volumetric": True}),
        "original": "gaussian",
    }
    result = compare.matched(noisy, methods, reduction=0.6)
    assert list(result) == ["idle", "whole", "rescales", "vendor", "original (2)"]
    assert [each.is_matched for each in result.values()] == [False, False, True, False, True]
    assert result["vendor"].variance_removed == pytest.approx(0.75, abs=1e-4)
    text = "\n".join(result.warnings)
    for told in (
        "raises raised KeyError",
        "crops returned the wrong shape",
        "idle: It could not be tuned to 60.0%: at best it removes 0.0%",
        "rescales: It moves the mean",
        "other shape: The processed image is 255 × 320",
        "vendor: It was processed elsewhere, and removes 75.0%",
        "3-D: A comparison tunes filters slice by slice",
    ):
        assert told in text
    with pytest.raises(KeyError, match="raised KeyError"):
        result["raises"]


def test_a_round_region_serves_and_one_with_an_edge_is_doubted():
    truth, noisy = scene()
    disk = np.hypot(*(np.indices(noisy.shape) - np.array([128, 90])[:, None, None])) < 80
    result = compare.matched(noisy, "gaussian", noise_region=disk)
    assert removed(result["gaussian"].image, noisy, truth, disk) == pytest.approx(0.5, abs=0.01)
    faint = noisy + 25 * (np.indices(noisy.shape)[1] % 40 < 20) * (np.indices(noisy.shape)[0] < 64)
    assert "structure" in " ".join(
        compare.matched(faint, "gaussian", noise_region=np.s_[:64, :128]).warnings
    )


def test_a_real_scan_is_matched_in_slices_that_the_tuning_never_used(real_data):
    volume = io.read(real_data("ct/siemens-uniform")).data
    middle = np.s_[160:350, 160:350]
    result = compare.matched(volume[0], ["cpnr", "bilateral", "wavelet"], noise_region=middle)
    for name, outcome in result.items():
        other = denoise.apply_filter(
            volume[2], name, strength=outcome.strength, noise=result.noise, seed=1
        ).image
        left = np.var((outcome.image - other)[middle]) / np.var(
            (volume[0] - volume[2].astype(float))[middle]
        )
        assert 1 - left == pytest.approx(0.5, abs=0.025)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"reduction": 50}, "such as 0.5"),
        ({"methods": []}, "from 1 to"),
        ({"methods": ["cpnr", "wavlet"]}, "no filter 'wavlet'"),
        ({"methods": [lambda image, s: 1 / 0]}, "ZeroDivisionError"),
        ({"data": np.ones((64, 64))}, "No noise"),
        ({"noise_region": np.s_[:12, :40]}, "too small"),
        ({"repeat": scene()[1]}, "not a copy"),
    ],
)
def test_bad_input_names_its_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        compare.matched(**{"data": scene()[1], "methods": ["gaussian"], **changes})


def white(shape=(320, 320), seed=0):
    return RNG(seed).standard_normal(shape)


def test_noise_that_varies_by_slice_is_matched_on_average_and_says_so():
    noisy = np.linspace(5, 20, 6)[:, None, None] * white((6, 192, 192))
    result = compare.matched(noisy, ["gaussian", "bilateral"])
    assert 1 - result["bilateral"].image.var() / noisy.var() == pytest.approx(0.5, abs=0.015)
    assert "matched only on average: bilateral" in " ".join(result.warnings)


def test_a_repeat_shows_coarse_noise_for_what_it_is():
    first, second = (
        10 * white(seed=n) + 5 * blurred_noise((320, 320), 4, RNG(n + 2)) for n in (0, 1)
    )
    result = compare.matched(first, ["gaussian"], repeat=second)
    assert 1 - result["gaussian"].image.var() / first.var() == pytest.approx(0.5, abs=0.025)


def test_a_processed_image_is_never_credited_with_a_fixed_pattern_as_noise():
    first, second = (10 * white(seed=n) + 7 * white(seed=9) for n in (0, 1))
    result = compare.matched(first, {"layer": first / 2}, repeat=second)
    assert result["layer"].variance_removed == pytest.approx(0.75)
    assert "fixed pattern" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("data", "given", "doubt"),
    [
        (RNG(0).poisson(0.3, (320, 320)), {}, "one value"),
        (10 * white(), {"repeat": 5 * white(seed=1)}, "another dose"),
        (
            10 * white() + 3 * blurred_noise((320, 320), 4, RNG(1)),
            {"noise_region": np.s_[:128, :128]},
            "coarser",
        ),
        (
            10 * ct_noise((320, 320), 0.16, RNG(0)) + 40 * blurred_noise((320, 320), 8, RNG(1)),
            {},
            "anatomy",
        ),
    ],
)
def test_what_may_spoil_the_match_is_told(data, given, doubt):
    assert doubt in " ".join(compare.matched(data, ["gaussian"], **given).warnings)


def test_functions_that_rescale_or_have_limits_neither_hang_nor_fail():
    def rescales(image, sigma):
        blurred = ndimage.gaussian_filter(image, sigma)
        return (blurred - blurred.min()) / np.ptp(blurred)

    def bounded(image, share=0.5):
        assert share <= 1
        return image + share * (ndimage.uniform_filter(image, 3) - image)

    result = compare.matched(10 * white((128, 128)), [rescales, bounded], reduction=0.87)
    assert [each.is_matched for each in result.values()] == [False, True]
