import json

import numpy as np
import pytest
from scipy import special

from napari_cpnr import InputError, measure, phantoms, restore
from napari_cpnr.restore import Motion


def edge(motion=None, **options):
    return phantoms.moving_edge(motion, **{"size": 96, "seed": None, **options}).data


def mtf(image):
    return measure.edge_mtf(image, spacing_mm=0.16)


def across(length_mm):
    return Motion.uniform(length_mm, angle_deg=3)


@pytest.fixture(scope="module")
def still():
    return mtf(edge())


@pytest.mark.parametrize("r", [0.8, 1.8, 2.5])
def test_lorentzian_edges(r):
    found = mtf(edge(r_per_px=r, aperture=False))
    f = found.frequency_per_mm * 0.16
    np.testing.assert_allclose(found.value, r**2 / (r**2 + (2 * np.pi * f) ** 2), atol=0.005)


@pytest.mark.parametrize("length", [0.1, 0.16, 0.48, 1.37])
def test_a_moving_edge_gives_the_sinc_and_its_length(still, length):
    moving = mtf(edge(across(length)))
    expected = still.value * np.abs(np.sinc(still.frequency_per_mm * length))
    np.testing.assert_allclose(moving.value, expected, atol=0.002)
    found = restore.motion_mtf(still, moving, exposure_s=0.02, magnification=1.25)
    np.testing.assert_allclose(
        found.value, np.abs(np.sinc(found.frequency_per_mm * length)), 0, 0.01
    )
    assert found.length_mm == pytest.approx(length / 1.25, abs=0.001)
    low, high = found.speed_interval_mm_per_s
    assert low < length / 1.25 / 0.02 < high
    assert found.is_uniform
    assert not found.warnings
    json.dumps(found.settings)


def test_an_edge_averaged_over_its_positions_agrees():
    """Made without the package's own motion."""
    y, x = np.indices((96, 96)) - 47.3
    distance = x * np.cos(0.06) + y * np.sin(0.06)
    steps = [special.ndtr((distance - at) / 0.6) for at in (np.arange(100) - 49.5) * 0.043]
    found = restore.motion_mtf(mtf(special.ndtr(distance / 0.6)), mtf(np.mean(steps, axis=0)))
    assert found.length_mm == pytest.approx(4.3 * 0.16, abs=0.001)


def test_a_vibrating_edge_gives_the_bessel_function_and_a_warning(still):
    found = restore.motion_mtf(still, mtf(edge(Motion.sinusoidal(0.3, periods=2, angle_deg=3))))
    expected = np.abs(special.j0(2 * np.pi * 0.3 * found.frequency_per_mm))
    np.testing.assert_allclose(found.value, expected, atol=0.01)
    assert not found.is_uniform
    assert "does not fit" in found.warnings[-1]


def test_intervals_hold_the_truth():
    rng, length = np.random.default_rng(0), 0.5
    images = [edge(motion, counts=(300, 3000)) for motion in (None, across(length))]
    found = [restore.motion_mtf(*(mtf(rng.poisson(i)) for i in images)) for _ in range(32)]
    low, high = np.transpose([one.length_interval_mm for one in found])
    assert np.mean((low < length) & (length < high)) >= 0.875
    assert np.mean(high - low) < 7 * np.std([one.length_mm for one in found])
    truths = [np.abs(np.sinc(one.frequency_per_mm * length)) for one in found]
    held = [np.mean((o.low <= t) & (t <= o.high)) for o, t in zip(found, truths, strict=True)]
    assert np.mean(held) > 0.92
    assert all(one.is_uniform for one in found)


def test_doubtful_pairs_are_named(still):
    moving = mtf(edge(across(0.3)))
    assert "swapped" in restore.motion_mtf(moving, still).warnings[-1]
    assert "No motion" in restore.motion_mtf(still, still).warnings[-1]
    assert "direction" in restore.motion_mtf(mtf(edge(angle_deg=93)), moving).warnings[0]
    with pytest.raises(InputError, match="edge_mtf"):
        restore.motion_mtf(still, edge())
    with pytest.raises(InputError, match="exposure_s"):
        restore.motion_mtf(still, moving, exposure_s=0)
