from functools import partial
from itertools import pairwise

import numpy as np
import pytest
from scipy import ndimage

from napari_cpnr import InputError, measure
from napari_cpnr.measure._sinusoid import SHORT_FREQUENCIES

RNG = np.random.default_rng
SHORT = {"phases": 2, "frequencies": SHORT_FREQUENCIES}


def test_a_box_filter_has_its_mtf_and_no_distortion():
    background = RNG(0).normal(1000, 10, (70, 83)).astype(np.float32)
    found = measure.sinusoid_response(
        partial(ndimage.uniform_filter, size=(5, 4)), background, amplitude=20
    )
    rows, columns = (np.abs(np.fft.fft(np.ones(size) / size, 16)) for size in (5, 4))
    np.testing.assert_allclose(found.pfr, np.outer(rows, columns), atol=1e-5)
    assert not found.dps.any()
    assert not found.di.any()  # even where the MTF is 0
    assert found.summed_di == 0


def test_a_cubic_term_gives_its_exact_distortion():
    a, amplitude = 0.05, 2
    found = measure.sinusoid_response(
        lambda x: x + a * x**3, np.zeros((64, 64)), amplitude=amplitude
    )
    principal, third = amplitude + 3 * a * amplitude**3 / 4, a * amplitude**3 / 4
    v, u = np.indices((16, 16))
    is_plain = (v % 4 != 0) | (u % 4 != 0)  # at the others, the third harmonic folds onto the first
    np.testing.assert_allclose(found.pfr[is_plain], principal / amplitude)
    np.testing.assert_allclose(found.dps[is_plain], third**2 / 2)
    np.testing.assert_allclose(found.thd[is_plain], third**2 / principal**2)
    np.testing.assert_allclose(found.di[is_plain], third**2 / (principal**2 + third**2))
    assert not found.di[~is_plain].any()
    assert found.summed_di == pytest.approx(240 / 256 * found.di[0, 1], rel=0.01)


def test_a_medians_distortion_rises_with_cnr():
    background, median = RNG(1).normal(0, 1, (160, 160)), partial(ndimage.median_filter, size=3)
    found = [
        measure.sinusoid_response(median, background, amplitude=cnr, **SHORT) for cnr in (0.5, 2, 8)
    ]
    for fainter, stronger in pairwise(found):
        assert fainter.summed_di_interval[1] < stronger.summed_di_interval[0]
    assert not found[0].warnings
    assert np.isnan(found[0].pfr[1, 1])


def test_leftover_noise_is_not_distortion_and_the_intervals_hold():
    """On Gaussian noise of σ 1, the mean response of x + a·x³ is (1 + 3a)·S + a·S³."""
    a, held, shares = 0.3, 0, []
    truth = (a / 4) ** 2 / ((1 + 3 * a + 3 * a / 4) ** 2 + (a / 4) ** 2)
    for seed in range(60):
        found = measure.sinusoid_response(
            lambda x: x + a * x**3,
            RNG(seed).normal(0, 1, (160, 160)),
            amplitude=1,
            phases=2,
            frequencies=[(0, 1), (3, 2)],
        )
        held += found.summed_di_interval[0] <= truth <= found.summed_di_interval[1]
        shares.append(found.summed_di)
    assert np.mean(shares) == pytest.approx(truth, rel=0.15)
    assert held >= 53


def test_an_unseeded_filter_and_a_small_background_are_doubted():
    rng = RNG(2)
    found = measure.sinusoid_response(
        lambda x: x + rng.normal(0, 1, x.shape), np.zeros((32, 32)), amplitude=1, **SHORT
    )
    assert "same seed" in found.warnings[0]
    assert "1 inner tiles" in found.warnings[1]


@pytest.mark.parametrize(
    ("function", "background", "cause"),
    [
        (lambda x: x[1:], np.zeros((64, 64)), "wrong shape: 63 × 64"),
        (lambda x: x.missing, np.zeros((64, 64)), "raised AttributeError"),
        (abs, np.zeros((20, 64)), "at least 32"),
        (abs, np.full((64, 64), np.nan), "NaN"),
    ],
)
def test_bad_input_names_its_cause(function, background, cause):
    with pytest.raises(InputError, match=cause):
        measure.sinusoid_response(function, background, amplitude=1)
