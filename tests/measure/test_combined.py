import numpy as np
import pytest
import targets
from scipy import special
from targets import gaussian_mtf

from napari_cpnr import InputError, measure

KERMA, PITCH, ABSORBED = 2.5, 0.2, 0.7
COUNTS = ABSORBED * KERMA * 29653 * PITCH**2


def edge_mtf(degrees=3, kind="aperture"):
    return measure.edge_mtf(targets.edge(kind, 128, degrees), spacing_mm=PITCH)


@pytest.fixture(scope="module")
def flat():
    counts = np.random.default_rng(0).poisson(COUNTS, (4, 2048, 2048)).astype(np.uint16)
    return {tile: measure.nps(counts, spacing_mm=PITCH, tile=tile) for tile in ("iec", 16)}


@pytest.mark.parametrize(
    ("degrees", "profile"), [(3, "horizontal"), (92, "vertical"), (31, "radial")]
)
def test_an_ideal_photon_counter(flat, degrees, profile):
    found = measure.dqe(edge_mtf(degrees), flat["iec"], air_kerma_ugy=KERMA)
    truth = ABSORBED * targets.aperture_mtf(PITCH * found.frequency_per_mm, degrees) ** 2
    kept = found.frequency_per_mm > 0.15
    np.testing.assert_allclose(found.value[kept], truth[kept], rtol=0.03)
    assert (found.settings["nps_profile"], found.warnings) == (profile, ())
    assert found.settings["quanta_per_mm2_ugy"] == 29653


def test_neq_and_a_typed_q(flat):
    neq = measure.neq(edge_mtf(), flat["iec"])
    dqe = measure.dqe(edge_mtf(), flat["iec"], air_kerma_ugy=KERMA, beam=40_000)
    np.testing.assert_allclose(dqe.value, neq.value / 1e5)
    assert neq.value[2] == pytest.approx(COUNTS / PITCH**2, rel=0.04)


def test_an_ideal_photon_counter_in_2d(flat):
    surface = measure.mtf_2d([edge_mtf(d) for d in 4.5 + 9 * np.arange(10)])
    found = measure.dqe(surface, flat[16], air_kerma_ugy=KERMA)
    v, u = found.axes_per_mm
    truth = ABSORBED * np.outer(np.sinc(PITCH * v), np.sinc(PITCH * u)) ** 2
    np.testing.assert_allclose(found.value, truth, rtol=0.03)
    with pytest.raises(InputError, match="result of an MTF"):
        measure.neq(found, flat[16])


def test_dqe_intervals_hold_the_truth():
    rng, clean = np.random.default_rng(1), targets.edge("aperture", 64, 4)
    found = [
        measure.dqe(
            measure.edge_mtf(rng.poisson(30 + 600 * clean), spacing_mm=PITCH, treatment="none"),
            measure.nps(rng.poisson(COUNTS, (256, 256)), spacing_mm=PITCH, tile=32),
            air_kerma_ugy=KERMA,
        )
        for _ in range(100)
    ]
    held = targets.coverage(found, lambda f: ABSORBED * targets.aperture_mtf(PITCH * f, 4) ** 2)
    assert 0.9 <= held <= 0.99


def test_data_that_are_not_linear_are_named(flat):
    counts = np.random.default_rng(2).poisson(COUNTS, (256, 256))
    logarithmic = measure.nps(1000 * np.log10(counts), spacing_mm=PITCH, tile=32)
    assert "logarithmic" in measure.dqe(edge_mtf(), logarithmic, air_kerma_ugy=KERMA).warnings[0]
    assert "processed" in measure.neq(edge_mtf(kind="overshoot"), flat[16]).warnings[0]
    law = measure.Response.logarithmic(1000)
    restored = measure.nps(1000 * np.log10(counts), spacing_mm=PITCH, tile=32, response=law)
    assert measure.dqe(edge_mtf(), restored, air_kerma_ugy=KERMA).warnings == ()


def test_a_response_given_for_the_edge_alone():
    law, roots = (
        measure.Response.power(0.5),
        np.random.default_rng(2).poisson(COUNTS, (256, 256)) ** 0.5,
    )
    edges = (np.sqrt(1 + 99 * targets.edge("aperture", 128, degrees)) for degrees in (3, 43, 87))
    mtfs = [measure.edge_mtf(edge, spacing_mm=PITCH, response=law) for edge in edges]
    right, wrong = (measure.nps(roots, spacing_mm=PITCH, response=each) for each in (law, None))
    assert measure.neq(mtfs[0], right).value[2] == pytest.approx(COUNTS / PITCH**2, rel=0.25)
    for mtf in (mtfs[0], measure.mtf_2d(mtfs)):
        assert measure.neq(mtf, right).warnings == ()
        assert "linearised" in measure.neq(mtf, wrong).warnings[0]


def test_mirrored_edges_that_differ_are_not_averaged_in_silence():
    mtfs = [edge_mtf(degrees) for degrees in (3, 43, 87)]
    assert measure.mtf_2d([*mtfs, edge_mtf(137)]).warnings == ()
    blurred = measure.edge_mtf(targets.edge(degrees=137), spacing_mm=PITCH)
    assert "43° and 137°" in measure.mtf_2d([*mtfs, blurred]).warnings[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [({"air_kerma_ugy": 0}, "kerma"), ({"beam": "RQA4"}, "RQA5"), ({"beam": -1}, "q,")],
)
def test_bad_dqe_options(flat, options, words):
    with pytest.raises(InputError, match=words):
        measure.dqe(edge_mtf(), flat[16], **{"air_kerma_ugy": 1, **options})


def test_a_sharp_disk_in_white_noise(flat):
    found = measure.detectability(edge_mtf(), flat["iec"], diameter_mm=[10, 20], contrast=[1, 5])
    truth = np.outer(np.sqrt(np.pi * np.array([25, 100]) / (COUNTS * PITCH**2)), [1, 5])
    np.testing.assert_allclose(found.value, truth, rtol=0.03)


def plain_d_prime(diameter, exponent, eye, spectrum, sigma):
    """The equation on a square grid, with the task's spectrum from its picture. Pixels are 1."""
    step, size = 1 / 8, 2048
    r = np.hypot(*np.meshgrid(*[(np.arange(size) - size / 2) * step] * 2))
    task = np.where(r < diameter / 2, np.abs(1 - (2 * r / diameter) ** 2) ** exponent, 0)
    axis = np.fft.fftfreq(size, step)
    kept = np.flatnonzero(np.abs(axis) < 0.5)
    w = np.abs(np.fft.fft2(task)[np.ix_(kept, kept)]) * step**2
    f = np.hypot(axis[kept, None], axis[kept])
    signal = (w * gaussian_mtf(f, sigma) * eye(f)) ** 2
    return signal.sum() / np.sqrt(np.sum(signal * eye(f) ** 2 * spectrum(f))) * axis[1]


def eye_filter(f):
    per_degree = f / 0.2 * 400 * np.pi / 180
    return per_degree**1.3 * np.exp(-0.04 * per_degree**2)


@pytest.mark.parametrize(("observer", "exponent"), [("npw", 0), ("npw", 1.5), ("npwe", 0)])
def test_d_prime_follows_its_equation_in_ct_noise(observer, exponent):
    noise, _ = targets.coloured_noise(
        (12, 384, 384), targets.ramp_spectrum, np.random.default_rng(3)
    )
    ttf = measure.disk_ttf(targets.disk(), spacing_mm=0.5)
    nps = measure.nps(noise, spacing_mm=0.5, tile=128)
    found = measure.detectability(
        ttf, nps, diameter_mm=4, contrast=1, observer=observer, exponent=exponent
    )
    eye = eye_filter if observer == "npwe" else np.ones_like
    truth = plain_d_prime(8, exponent, eye, targets.ramp_spectrum, 1.2)
    assert found.value[0, 0] == pytest.approx(truth, rel=0.015)


def test_d_prime_intervals_hold_the_truth():
    rng, clean = np.random.default_rng(4), targets.disk(48, 12, 1)
    f = np.hypot(*np.meshgrid(*[(np.arange(500) + 0.5) / 1000] * 2))
    signal = (3 * special.j1(6 * np.pi * f) / f * gaussian_mtf(f, 1)) ** 2
    intervals = []
    for _ in range(150):
        ttf = measure.disk_ttf(clean + 0.04 * rng.standard_normal(clean.shape), spacing_mm=1)
        nps = measure.nps(rng.standard_normal((192, 192)), spacing_mm=1, tile=64)
        found = measure.detectability(ttf, nps, diameter_mm=6, contrast=1)
        intervals.append((found.low[0, 0], found.high[0, 0]))
    assert 0.9 <= targets.share_held(intervals, np.sqrt(signal.mean())) <= 0.99


def test_a_task_too_large_for_the_tiles(flat):
    assert "larger tiles" in measure.detectability(edge_mtf(), flat[16]).warnings[0]
    with pytest.raises(InputError, match="diameter_mm"):
        measure.detectability(edge_mtf(), flat[16], diameter_mm=[1, -1])


@pytest.mark.parametrize(("wire_px", "is_cut_short"), [(1, False), (3, True)])
def test_d_prime_from_a_curve_that_ends_early(flat, wire_px, is_cut_short):
    wire = targets.disk(48, wire_px / 2, 0.65)
    ttf = measure.wire_mtf(wire, spacing_mm=PITCH, diameter_mm=wire_px * PITCH)
    found = measure.detectability(ttf, flat["iec"], diameter_mm=PITCH, contrast=1)
    f = np.hypot(*np.meshgrid(*[(np.arange(500) + 0.5) / 1000] * 2))
    truth = np.sqrt(
        np.mean((special.j1(np.pi * f) / (2 * f) * gaussian_mtf(f, 0.65)) ** 2) / COUNTS
    )
    assert (abs(found.value[0, 0] / truth - 1) > 0.03) == is_cut_short
    assert ["TTF ends" in warning for warning in found.warnings] == [True] * is_cut_short
