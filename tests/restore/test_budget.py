import json

import numpy as np
import pytest
from scipy import ndimage, special

from napari_cpnr import InputError, restore
from napari_cpnr.restore import BlurBudget, Motion

F = np.linspace(0, 3, 61)


def moments(psf):
    """The centroid and covariance, in (row, column) from the middle."""
    place = (np.indices(psf.shape).reshape(2, -1).T - np.array(psf.shape) // 2).astype(float)
    return psf.ravel() @ place, np.cov(place.T, aweights=psf.ravel(), ddof=0)


def transfer(psf, frequency, angle_deg):
    y, x = np.indices(psf.shape)
    along = y * np.sin(np.radians(angle_deg)) + x * np.cos(np.radians(angle_deg))
    return np.abs(np.exp(-2j * np.pi * np.outer(frequency, along)) @ psf.ravel())


def test_uniform_motion_is_a_sinc_of_its_part_along_the_axis():
    motion = Motion.uniform(0.8, angle_deg=20)
    np.testing.assert_allclose(motion.otf(F), np.sinc(0.8 * F), atol=1e-12)
    np.testing.assert_allclose(motion.otf(F, direction_deg=80), np.sinc(0.4 * F), atol=1e-12)


@pytest.mark.parametrize(("periods", "phase"), [(1, 0), (3, 40), (0.5, 90), (1e6 + 0.3, 0)])
def test_whole_swings_give_the_bessel_function(periods, phase):
    otf = Motion.sinusoidal(0.7, periods=periods, phase_deg=phase).otf(F)
    np.testing.assert_allclose(otf, special.j0(2 * np.pi * 0.7 * F), atol=1e-4)


@pytest.mark.parametrize("periods", [0.2, 2.3])
def test_part_periods_and_tables_give_the_direct_sum(periods):
    x = 0.5 * np.sin(2 * np.pi * periods * (np.arange(4000) + 0.5) / 4000 + np.radians(30))
    direct = np.exp(-2j * np.pi * np.outer(F, x - x.mean())).mean(axis=1)
    np.testing.assert_allclose(Motion.table(x).otf(F), direct, atol=1e-10)
    found = Motion.sinusoidal(0.5, periods=periods, phase_deg=30).otf(F)
    np.testing.assert_allclose(found, direct, atol=1e-4)


def test_a_table_with_times_moves_steadily_between_its_rows():
    motion = Motion.table([(0, 0), (0.1, 0.1), (0.5, 0.5)], times_s=[2, 3, 7])
    assert motion.angle_deg == pytest.approx(45)
    np.testing.assert_allclose(motion.otf(F), np.sinc(0.5 * 2**0.5 * F), atol=1e-12)


@pytest.mark.parametrize(
    "motion",
    [Motion.uniform(2), Motion.sinusoidal(1, periods=1.3), Motion.table([5, 5.1, 5.1, 6.2])],
)
def test_the_series_of_moments_agrees_or_is_nan(motion):
    np.testing.assert_allclose(motion.otf_by_moments(F), motion.otf(F), atol=1e-5)
    for frequency, order in ((20 * F, 150), (F, 6)):
        series = motion.otf_by_moments(frequency, order=order)
        assert np.isnan(series[-1])
        assert np.nanmax(np.abs(series - motion.otf(frequency))) < 1e-3


def test_each_part_of_the_budget_in_both_planes():
    budget = BlurBudget(
        aperture_mm=0.16,
        focal_spot_mm=0.6,
        source_object_mm=800,
        object_detector_mm=200,
        motion=Motion.uniform(0.4),
    )
    for plane, scale in (("detector", 1), ("object", 1.25)):
        found = budget.mtf(F, plane=plane)
        parts = [np.abs(np.sinc(F * width / scale)) for width in (0.16, 0.15, 0.5)]
        np.testing.assert_allclose(
            [found.aperture, found.focal_spot, found.motion], parts, 0, 1e-12
        )
        np.testing.assert_allclose(found.total, np.prod(parts, axis=0), atol=1e-12)
        json.dumps(found.settings)


@pytest.mark.parametrize("direction", [0, 30, 90])
def test_a_budgets_psf_has_its_mtf(direction):
    budget = BlurBudget(
        aperture_mm=0.15,
        focal_spot_mm=(1.2, 0.6),
        source_object_mm=600,
        object_detector_mm=300,
        motion=Motion.sinusoidal(0.3, periods=0.7, angle_deg=30),
    )
    psf = budget.psf(0.1)
    expected = budget.mtf(F, direction_deg=direction).total
    np.testing.assert_allclose(transfer(psf, F * 0.1, direction), expected, atol=0.01)
    np.testing.assert_allclose(budget.psf(0.1 / 1.5, plane="object"), psf, atol=1e-5)


def test_oblong_pixels_and_a_lopsided_motion():
    psf = BlurBudget(motion=Motion.table([(0, 0), (0, 0), (0.6, 0.9)])).psf((0.2, 0.1))
    expected = np.zeros((5, 13))
    expected[1, 3], expected[4, 12] = 2 / 3, 1 / 3
    np.testing.assert_allclose(psf, expected, atol=1e-3)


@pytest.mark.parametrize("length", [5, 6, 7.4, 20.5, 150])
@pytest.mark.parametrize("angle", [0, 4, 35, 45, 90, 160, -200])
def test_motion_psf_has_its_length_and_angle(length, angle):
    psf = restore.motion_psf(length, angle)
    assert psf.dtype == np.float32
    assert psf.min() >= 0
    assert psf.sum() == pytest.approx(1, abs=1e-5)
    np.testing.assert_allclose(psf, psf[::-1, ::-1], atol=1e-5)
    (yy, xy), (_, xx) = moments(psf)[1]
    assert abs((np.degrees(np.arctan2(2 * xy, xx - yy)) / 2 - angle + 90) % 180 - 90) < 1
    f = np.linspace(0, 0.2, 50)
    np.testing.assert_allclose(transfer(psf, f, angle), np.abs(np.sinc(f * length)), atol=0.025)


def test_short_motion_still_blurs_by_its_own_amount():
    np.testing.assert_array_equal(restore.motion_psf(0, 30), [[1]])
    for length in (0.5, 1, 1.5, 2, 3, 4):
        variance = moments(restore.motion_psf(length, 0))[1][1, 1]
        assert (12 * variance) ** 0.5 == pytest.approx(length, abs=0.15)


@pytest.mark.parametrize("shape", [(3, 5), (4, 2), (1, 6)])
def test_blur_is_a_convolution_with_mirrored_borders(shape):
    rng = np.random.default_rng(0)
    stack, psf = rng.integers(0, 60000, (2, 20, 24), np.uint16), 7 * rng.random(shape)
    expected = ndimage.convolve(stack.astype(float), psf[None] / psf.sum())
    np.testing.assert_allclose(restore.blur(stack, psf), expected, rtol=1e-6)


def test_blur_leaves_gaps_where_they_are():
    image = np.full((20, 20), 5.0)
    image[3, 3], image[:, -4:] = np.nan, -2000
    np.testing.assert_allclose(restore.blur(image, np.ones((5, 5)), padding_value=-2000), image)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: restore.motion_psf(-1, 0), "length_px"),
        (lambda: restore.motion_psf(1e9, 0), "length_px"),
        (lambda: restore.motion_psf(5, np.nan), "angle_deg"),
        (lambda: BlurBudget(focal_spot_mm=1), "Give both"),
        (lambda: BlurBudget(aperture_mm=(1, 2, 3)), "row, column"),
        (lambda: BlurBudget(motion=3), "Motion.uniform"),
        (lambda: BlurBudget(motion=Motion.uniform(900)).psf(0.1), "9000 pixels"),
        (lambda: BlurBudget().psf(None), "spacing is unknown"),
        (lambda: BlurBudget().mtf([np.nan]), "NaN"),
        (lambda: Motion.table([]), "1 to"),
        (lambda: Motion.table([[1, 2, 3]]), "pairs"),
        (lambda: Motion.table([1, 2], times_s=[1, 1]), "rising"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
