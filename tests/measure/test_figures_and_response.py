import numpy as np
import pytest
import targets
from skimage import metrics

from napari_cpnr import InputError, ResultWarning, measure
from napari_cpnr.measure import Response

RNG = np.random.default_rng(0)
TRUTH = 100 * targets.disk()
NOISY = TRUTH + 5 * RNG.standard_normal(TRUTH.shape)


def test_statistics_of_a_masked_roi():
    found = measure.statistics(np.ma.masked_equal([[1, 2], [6, 99]], 99))
    assert (found.mean, found.minimum, found.maximum, found.pixels) == (3, 1, 6, 3)
    assert (found.standard_deviation, found.warnings) == (pytest.approx(7**0.5), ())


def test_cnr():
    assert measure.cnr(np.uint8([[1, 3]]), np.uint8([[8, 14]])) == pytest.approx(9 / 10**0.5)
    with pytest.raises(InputError, match="constant"):
        measure.cnr(np.ones((4, 4)), np.zeros((4, 4)))


def test_psnr_and_ssim_agree_with_scikit_image():
    options = {"gaussian_weights": True, "use_sample_covariance": False, "data_range": 100}
    assert measure.psnr(NOISY, TRUTH) == pytest.approx(
        metrics.peak_signal_noise_ratio(TRUTH, NOISY, data_range=100)
    )
    assert measure.ssim(NOISY, TRUTH) == pytest.approx(
        metrics.structural_similarity(TRUTH, NOISY, **options)
    )
    assert (measure.psnr(TRUTH, TRUTH), measure.ssim(TRUTH, TRUTH)) == (np.inf, pytest.approx(1))


def test_nan_is_left_out_and_said():
    holed = NOISY.copy()
    holed[0, 0] = np.nan
    with pytest.warns(ResultWarning, match="NaN"):
        assert measure.psnr(holed, TRUTH) == pytest.approx(measure.psnr(NOISY, TRUTH), abs=0.01)


def test_entropy():
    assert measure.entropy(np.ones((16, 16))) == 0
    assert measure.entropy(np.arange(256).reshape(16, 16), bin_width=0.5) == pytest.approx(1)
    assert measure.entropy(np.arange(256).reshape(16, 16) % 4, bin_width=0.5) == pytest.approx(
        2 / 8
    )
    gaussian = np.log2(np.sqrt(2 * np.pi * np.e) / 0.1) / 18
    assert measure.entropy(RNG.standard_normal((512, 512)), bin_width=0.1) == pytest.approx(
        gaussian, rel=0.002
    )


LAWS = {
    "linear": (Response.linear(-3, 5000), lambda k: 5000 - 3 * k),
    "logarithmic": (Response.logarithmic(-800, 4000), lambda k: 4000 - 800 * np.log10(k)),
    "power": (Response.power(0.5, 30), lambda k: 30 * np.sqrt(k)),
}


@pytest.mark.parametrize("by_table", [False, True])
@pytest.mark.parametrize("name", LAWS)
def test_a_response_restores_the_mtf(name, by_table):
    response, law = LAWS[name]
    if by_table:
        exposures = np.array([1200, 5, 20, 300, 80.0])
        response = Response.table(exposures, law(exposures))
    mtf = measure.edge_mtf(law(10 + 990 * targets.edge()), spacing_mm=1, response=response)
    assert targets.largest_error(mtf, lambda f: targets.gaussian_mtf(f, 0.7)) < 0.001
    assert mtf.warnings == ()
    assert mtf.settings["response"]["law"] == ("table" if by_table else name)


def test_a_table_that_is_too_short_is_said():
    response = Response.table([0, 100], [0, 100])
    assert "extrapolated" in targets.complaint(
        measure.edge_mtf, 500 * targets.edge(), response=response
    )


@pytest.mark.parametrize(
    ("function", "image"),
    [
        (measure.slit_mtf, np.exp(-0.5 * (targets.across((300, 300), 4, 0.3) / 0.8) ** 2)),
        (measure.wire_mtf, targets.spot()),
    ],
    ids=["slit", "wire"],
)
def test_a_table_must_reach_the_peak(function, image):
    def saturated(exposure):
        return 1 - np.exp(-2 * exposure)

    short, whole = (
        function(saturated(image), spacing_mm=1, response=Response.table(known, saturated(known)))
        for known in (np.linspace(0, 0.4, 9), np.linspace(0, 1, 21))
    )
    truth = function(image, spacing_mm=1).f50_per_mm
    assert (whole.f50_per_mm, whole.warnings) == (pytest.approx(truth, rel=0.002), ())
    assert short.f50_per_mm < 0.97 * truth
    assert "extrapolated" in short.warnings[0]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Response.table([1, 2, 3], [10, 30, 20]), "only rise"),
        (lambda: Response.table([1, 2, 3], [10, 20, 20]), "only rise"),
        (lambda: Response.table([1], [10]), "two or more"),
        (lambda: Response.table([1, 2], [10]), "pairs"),
        (lambda: Response.linear(0), "gain"),
        (lambda: Response.logarithmic(1).exposure([4000]), "does not suit"),
    ],
)
def test_a_bad_response_is_explained(make, words):
    with pytest.raises(InputError, match=words):
        make()
