import numpy as np
import pytest
import targets
from targets import complaint, gaussian_mtf, largest_error, spot, wedge_slit

from napari_cpnr import io, measure


def line(sigma=0.8, degrees=4, shift=0.3, size=96):
    return np.exp(-0.5 * (targets.across((size, size), degrees, shift) / sigma) ** 2)


def noisy(image, sigma=0.005, seed=0):
    return image + sigma * np.random.default_rng(seed).standard_normal(image.shape)


@pytest.mark.parametrize("window", ["adaptive", "exponential", "none"])
@pytest.mark.parametrize("degrees", [1.5, 43.5, 87, 131])
def test_the_dissertations_wedge_slit(degrees, window):
    counts = np.random.default_rng(0).poisson(10 + 16373 * wedge_slit(degrees))
    mtf = measure.slit_mtf(counts, spacing_mm=0.2, width_mm=0.0125, window=window)
    assert largest_error(mtf, lambda f: targets.aperture_mtf(0.2 * f, degrees)) < (
        0.005 if window != "none" else 0.01
    )
    assert mtf.warnings == ()


def test_without_the_correction_a_wedge_is_wrong():
    mtf = measure.slit_mtf(wedge_slit(1.5), spacing_mm=1, width_mm=0.0625, uniformity=False)
    assert largest_error(mtf, lambda f: targets.aperture_mtf(f, 1.5)) > 0.01


def test_a_wide_dark_slit_on_a_slope():
    image = 900 - 400 * wedge_slit(6, width=0.9, change=0) + np.arange(160) / 2
    mtf = measure.slit_mtf(image, spacing_mm=0.1, width_mm=0.09)
    assert largest_error(mtf, lambda f: targets.aperture_mtf(0.1 * f, 6)) < 0.002
    assert np.sinc(0.09 * mtf.frequency_per_mm[-1]) >= 0.2


def test_a_faint_slit_on_a_curved_background():
    y, x = np.indices((96, 96)) / 95 - 0.5
    image = (1 - 0.1 * line()) * (1 - 0.04 * (x * x + y * y))
    mtf = measure.slit_mtf(noisy(image, 0.001), spacing_mm=1)
    assert (mtf.f50_per_mm, mtf.warnings) == (
        pytest.approx(targets.f50_of_gaussian(0.8), rel=0.01),
        (),
    )


def test_pixels_with_gaps_do_not_mislead_the_correction():
    mtf = measure.slit_mtf(line(0.35, degrees=2, size=128), spacing_mm=1)
    assert largest_error(mtf, lambda f: gaussian_mtf(f, 0.35)) < 0.005


def test_slit_intervals_hold_the_truth():
    mtfs = [measure.slit_mtf(noisy(line(), 0.03, seed), spacing_mm=1) for seed in range(150)]
    assert 0.9 <= targets.coverage(mtfs, lambda f: gaussian_mtf(f, 0.8), 0.5) <= 0.99
    f50 = targets.f50_of_gaussian(0.8)
    assert 0.9 <= targets.share_held([mtf.f50_interval_per_mm for mtf in mtfs], f50) <= 0.99
    assert not any(mtf.warnings for mtf in mtfs)


@pytest.mark.parametrize(
    ("image", "options", "words"),
    [
        (noisy(np.zeros((96, 96))), {}, "No slit"),
        (noisy(targets.edge()), {}, "No slit"),
        (noisy(line(shift=-15) + line(shift=15)), {}, "two slits"),
        (noisy(line() + line(shift=5)), {}, "two slits"),
        (noisy(line(degrees=0)), {}, "oversampled"),
        (np.minimum(noisy(line()), 0.8), {}, "clipped"),
        (noisy(line(), 0.4), {}, "CNR"),
        (wedge_slit(3), {"width_mm": 12.5}, "in mm"),
    ],
    ids=["noise", "edge", "two", "two close", "0°", "clipped", "faint", "width in µm"],
)
def test_a_bad_slit_is_told_why(image, options, words):
    said = complaint(measure.slit_mtf, image, **options)
    assert words in said


def test_a_tilted_wire_through_slices():
    stack = np.stack([40 + 900 * spot(centre=(0.4 * n, -0.7 * n)) for n in range(5)])
    mtf = measure.wire_mtf(stack, spacing_mm=(5, 0.2, 0.2))
    assert largest_error(mtf, lambda f: gaussian_mtf(f, 0.3)) < 0.002


@pytest.mark.parametrize(
    "heights", [[0, 40, 100, 40, 0], [0, 0, 100, 1000, 100, 0, 0], [30] * 3 + [0] * 12]
)
def test_a_wire_that_is_in_only_some_slices(heights):
    stacks = (noisy(np.multiply.outer(heights, spot()), 1, seed) for seed in range(10))
    mtfs = [measure.wire_mtf(stack, spacing_mm=1) for stack in stacks]
    f50 = np.mean([mtf.f50_per_mm for mtf in mtfs])
    assert f50 == pytest.approx(targets.f50_of_gaussian(1.5), rel=0.02)
    assert all("as a bead" in mtf.warnings[0] for mtf in mtfs)


def test_the_diameter_of_a_wire_is_divided_out():
    image = targets.disk(48, radius=1.5, sigma=1.2)
    assert (
        largest_error(measure.wire_mtf(image, spacing_mm=1), lambda f: gaussian_mtf(f, 1.2)) > 0.05
    )
    mtf = measure.wire_mtf(image, spacing_mm=1, diameter_mm=3)
    assert largest_error(mtf, lambda f: gaussian_mtf(f, 1.2)) < 0.002


def test_a_bead_is_summed_over_its_slices():
    heights = (np.arange(40) + 0.5) / 20 - 1
    stack = np.stack([targets.disk(48, 1.5 * np.sqrt(1 - z * z), 1.2) for z in heights])
    mtf = measure.wire_mtf(stack, spacing_mm=1, diameter_mm=3, bead=True)
    assert largest_error(mtf, lambda f: gaussian_mtf(f, 1.2)) < 0.002


def test_wire_intervals_hold_the_truth():
    rng = np.random.default_rng(0)
    noises = (targets.coloured_noise((48, 48), targets.ramp_spectrum, rng)[0] for _ in range(150))
    mtfs = [measure.wire_mtf(spot() + 0.06 * noise, spacing_mm=1) for noise in noises]
    assert 0.9 <= targets.coverage(mtfs, lambda f: gaussian_mtf(f, 1.5)) <= 0.99


@pytest.mark.parametrize(
    ("image", "words"),
    [
        (noisy(np.zeros((48, 48))), "No wire"),
        (noisy(spot(centre=(21, 0))), "off centre"),
        (noisy(spot() + spot(centre=(12, 10))), "second wire"),
        (noisy(spot(), 0.08), "CNR"),
        (np.minimum(noisy(spot()), 0.6), "clipped"),
        (spot(sigma=0.45), "aliased"),
        (noisy(targets.disk(96, 6, 1)), "disk TTF"),
    ],
    ids=["noise", "at the border", "two", "faint", "clipped", "coarse pixels", "disk"],
)
def test_a_bad_wire_is_told_why(image, words):
    assert words in complaint(measure.wire_mtf, image)


def test_noise_alone_is_never_a_wire():
    for seed in range(40):
        assert "No wire" in complaint(measure.wire_mtf, noisy(np.zeros((32, 32)), 1, seed))


def test_the_siemens_wire_agrees_with_imageqc(real_data):
    scan = io.read(real_data("ct/siemens-wire"))
    mtf = measure.wire_mtf(scan.data[:, 256:336, 223:303], spacing_mm=scan.spacing_mm)
    assert (mtf.f50_per_mm, mtf.f10_per_mm) == pytest.approx((1.12, 1.36), rel=0.05)
    assert (mtf.has_overshoot, mtf.warnings) == (True, ())
