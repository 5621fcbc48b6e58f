import json

import numpy as np
import pytest
from scipy import ndimage, signal

from napari_cpnr import io, restore


@pytest.fixture(scope="module")
def chest(real_data):
    return io.read(real_data("radiograph/chest.dcm")).data


@pytest.fixture(scope="module")
def texture():
    rng = np.random.default_rng(0)
    return sum(s * ndimage.gaussian_filter(rng.normal(size=(256, 256)), s) for s in (0.5, 2, 6))


def moved(image, psf, sigma=0):
    blurred = signal.fftconvolve(image, psf.astype(float), "valid")
    return blurred + sigma * np.random.default_rng(1).standard_normal(blurred.shape)


def assert_found(found, length, angle):
    assert found.is_reliable
    assert not found.warnings
    assert found.length_px == pytest.approx(length, abs=0.5)
    assert abs((found.angle_deg - angle + 90) % 180 - 90) < 2


@pytest.mark.parametrize(
    ("length", "angle", "sigma", "crop"),
    [
        (5, 0, 0, np.s_[:]),
        (20, 152, 150, np.s_[:]),
        (5, 35, 0, np.s_[500:1012, 300:812]),
        (12.3, 100, 50, np.s_[500:1012, 300:812]),
        (8.5, 60, 30, np.s_[600:856, 400:656]),
        (17, 90, 0, np.s_[600:856, 400:656]),
    ],
)
def test_motion_of_a_real_chest(chest, drawn_line, length, angle, sigma, crop):
    image = moved(chest[crop], drawn_line(length, angle), sigma)
    assert_found(restore.estimate_motion(image), length, angle)


def test_a_still_chest_shows_none(chest):
    assert not restore.estimate_motion(chest).is_reliable


def test_it_agrees_with_motion_psf_despite_gaps(texture):
    stack = np.stack([moved(texture, restore.motion_psf(9.4, 25), 0.01)] * 2)
    stack[0, 100, 100], stack[1, :50] = np.nan, -2000
    found = restore.estimate_motion(stack, padding_value=-2000)
    assert_found(found, 9.4, 25)
    json.dumps(found.settings, allow_nan=False)


OTHERS = {
    "sharp": lambda image: image,
    "noise": lambda image: moved(0 * image, np.ones((1, 1)), 1),
    "defocus": lambda image: moved(image, np.hypot(*np.mgrid[-5:6, -5:6]) < 5),
    "gaussian": lambda image: ndimage.gaussian_filter(image, (0, 3)),
    "square": lambda image: moved(image, np.ones((7, 7))),
    "vibration": lambda image: moved(
        image, restore.BlurBudget(motion=restore.Motion.sinusoidal(6, angle_deg=30)).psf(1)
    ),
    "short": lambda image: moved(image, restore.motion_psf(2.5, 20)),
    "long": lambda image: moved(image, restore.motion_psf(70, 20)),
    "small": lambda image: moved(image, restore.motion_psf(7, 20))[:60],
    "constant": np.ones_like,
    "nan": lambda image: image * np.nan,
}


@pytest.mark.parametrize("name", OTHERS)
def test_all_else_is_called_unreliable(texture, name):
    found = restore.estimate_motion(OTHERS[name](texture))
    assert not found.is_reliable
    assert "unreliable" in found.warnings[0]
