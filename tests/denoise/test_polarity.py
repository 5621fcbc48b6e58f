import numpy as np
import plain_cpnr
import pytest
import scenes

from napari_cpnr import InputError, denoise
from napari_cpnr.denoise._cpnr.masks import line_masks

# float32 and float64 may round a vote either way when it is right at a threshold.
AGREEMENT = 0.999


@pytest.mark.parametrize(
    ("length", "order", "weight", "residual", "majority"),
    [
        (3, 0, 0, 0, 0.5),
        (3, 1, 0.5, 0, 0.5),
        (9, 0, 0.7, 0.1, 0.6),
        (9, 2, 0, 0, 0.5),
        (9, 2, 0.6, 0.8, 0.6),
        (9, 2, 1, 0, 0.5),
        (9, 2, 0, 0.3, 1),
        (11, 4, 0.5, 0.2, 0.7),
        (7, 5, 0, 0, 0.75),
    ],
)
def test_kernel_agrees_with_the_plain_equations(length, order, weight, residual, majority):
    image = 500 + 3 * (scenes.disks(96) + scenes.noise((96, 96)))[:, :83]
    options = {
        "length": length,
        "order": order,
        "weight_threshold": weight,
        "residual_threshold": residual,
        "supermajority": majority,
    }
    signs = denoise.polarity(image, noise=3, **options)
    assert signs.dtype == np.float32
    assert np.mean(signs == plain_cpnr.polarity(image, sigma=3, **options)) >= AGREEMENT


def test_no_seam_where_the_work_is_divided():
    image = scenes.noise((70, 4200))  # several bands, and several runs along each row
    signs = denoise.polarity(image, length=9, order=2, threads=2)
    wrong = signs != plain_cpnr.polarity(image, length=9, order=2)
    assert wrong.sum() < 20


def test_the_residual_threshold_follows_the_noise_model():
    level = np.linspace(10, 3000, 120) * np.ones((60, 1))
    image = (level + np.sqrt(2 * level + 5) * scenes.noise(level.shape)).astype(np.float32)
    options = {"length": 9, "order": 2, "residual_threshold": 0.7}
    signs = denoise.polarity(image, noise=denoise.NoiseModel.linear(2, 5), **options)
    sigma = np.sqrt(np.maximum(2 * image + 5, 0))
    assert np.mean(signs == plain_cpnr.polarity(image, sigma=sigma, **options)) >= AGREEMENT


def test_masks_that_hold_a_nan_do_not_vote():
    image = scenes.noise((60, 60))
    image[20:24, 30], image[40, 10] = np.nan, np.nan
    signs = denoise.polarity(image, length=9, order=2)
    assert np.mean(signs == plain_cpnr.polarity(image, length=9, order=2)) >= AGREEMENT
    assert not signs[np.isnan(image)].any()


@pytest.mark.parametrize(("length", "distinct"), [(3, 4), (7, 16), (9, 16), (31, 16)])
def test_masks_are_digital_lines(length, distinct):
    halves = line_masks(length)
    assert (np.abs(halves).max(axis=-1) == np.arange(1, length // 2 + 1)).all()
    lines = {frozenset(map(tuple, np.r_[half, -half])) for half in halves}
    assert len(lines) == distinct


def test_a_plain_majority_gets_most_signs_right():
    noise = scenes.noise((200, 200))
    signs = denoise.polarity(scenes.disks(200) + noise, length=9, order=2)
    assert np.mean(signs[signs != 0] == np.sign(noise[signs != 0])) > 0.77


def test_a_polynomial_surface_gets_no_vote_and_a_spike_on_it_does():
    y, x = np.indices((40, 40))
    image = 3.0 * x - 2.0 * y + 1000
    assert not denoise.polarity(image, length=9, order=2).any()
    image[10, 10] += 5
    image[30, 30] -= 5
    signs = denoise.polarity(image, length=9, order=2)
    assert (signs[10, 10], signs[30, 30]) == (1, -1)


def test_negating_the_image_negates_the_signs():
    image = scenes.noise((3, 40, 40))
    first, second = (denoise.polarity(s * image, length=9, order=2) for s in (1, -1))
    np.testing.assert_array_equal(first, -second)


@pytest.mark.parametrize(
    ("change", "word"),
    [
        ({"length": 8}, "odd"),
        ({"length": 1}, "length"),
        ({"length": 9.5}, "length"),
        ({"length": 10**9 + 1}, "length"),
        ({"order": 8}, "order"),
        ({"order": -1}, "order"),
        ({"weight_threshold": 1.1}, "weight_threshold"),
        ({"residual_threshold": -1}, "residual_threshold"),
        ({"supermajority": 0.4}, "supermajority"),
        ({"supermajority": np.nan}, "supermajority"),
        ({"noise": -1}, "σ"),
    ],
)
def test_a_parameter_out_of_range_is_named(change, word):
    with pytest.raises(InputError, match=word):
        denoise.polarity(scenes.noise((32, 32)), **{"length": 9, "order": 2, **change})
