from functools import partial
from importlib import metadata

import numpy as np
import plain_filters
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage import restoration

from napari_cpnr import InputError, denoise
from napari_cpnr.denoise._filters import registry
from napari_cpnr.denoise._filters.catalogue import FILTERS
from napari_cpnr.denoise._noise.stabiliser import Stabiliser
from napari_cpnr.phantoms._noise import blurred_noise

RNG = np.random.default_rng
DIRECT = {
    "bilateral": partial(denoise.bilateral, sigma_spatial=1, sigma_range=9),
    "wavelet": partial(denoise.wavelet, threshold=5),
    "diffusion": partial(denoise.diffusion, iterations=2, conductance=9, homomorphic=False),
}


def noisy(shape, level=100.0, seed=0):
    return level + 10 * blurred_noise(shape, 0.6, RNG(seed))


@pytest.mark.parametrize(("family", "levels"), [("sym4", 3), ("haar", 2)])
def test_wavelet_agrees_with_pywavelets(family, levels):
    image = noisy((56, 800))  # several blocks
    image[20:40, 300:500] += 90
    smooth, *details = pywt.swt2(
        np.pad(image, 56, "symmetric").astype(float), family, levels, trim_approx=True
    )
    shrunk = [tuple(pywt.threshold(band, 7, "soft") for band in level) for level in details]
    truth = pywt.iswt2([smooth, *shrunk], family)[56:-56, 56:-56]
    np.testing.assert_allclose(
        denoise.wavelet(image, threshold=7, levels=levels, family=family), truth, atol=1e-3
    )
    np.testing.assert_array_equal(denoise.wavelet(image, threshold=0), image)


@pytest.mark.parametrize("recursive", [False, True])
@pytest.mark.parametrize("homomorphic", [False, True])
def test_diffusion_follows_its_equation(recursive, homomorphic):
    image, k = noisy((290, 530)), 0.8 if homomorphic else 15
    power = 2 if homomorphic else 1
    truth = plain_filters.diffusion(image ** (1 / power), 3, k, 0.2, recursive) ** power
    found = denoise.diffusion(
        image, iterations=3, conductance=k, rate=0.2, recursive=recursive, homomorphic=homomorphic
    )
    np.testing.assert_allclose(found, truth, atol=2e-3)


def test_with_no_edge_stopping_plain_diffusion_is_the_heat_equation():
    image, kernel = noisy((40, 50)), np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]]) / 4
    found = denoise.diffusion(
        image, iterations=1, conductance=1e9, recursive=False, homomorphic=False
    )
    np.testing.assert_allclose(found, ndimage.convolve(image, kernel, mode="nearest"), atol=1e-4)


def test_two_recursive_passes_remove_about_as_much_as_four_plain_ones():
    image = RNG(1).poisson(4000, (200, 200))
    recursive, two, four = (
        denoise.diffusion(image, iterations=count, conductance=30, recursive=sweeps).var()
        / image.var()
        for count, sweeps in ((2, True), (2, False), (4, False))
    )
    assert recursive < four < two
    assert four - recursive < 0.03


def test_homomorphic_diffusion_refuses_negative_data_but_not_padding():
    image = noisy((20, 20))
    image[3, 3] = -2000
    with pytest.raises(InputError, match="negative"):
        denoise.diffusion(image, iterations=1, conductance=1)
    assert denoise.diffusion(image, iterations=1, conductance=1, padding_value=-2000)[3, 3] == -2000


@pytest.mark.parametrize(
    ("method", "options", "peer", "border"),
    [
        ("gaussian", {"sigma": 1.5}, partial(ndimage.gaussian_filter, sigma=1.5), 0),
        ("median", {"radius": 2**0.5}, partial(ndimage.median_filter, size=3), 0),
        (
            "median",
            {"radius": 0.25},
            lambda x: (
                0.75 * x
                + 0.25 * ndimage.median_filter(x, footprint=[[0, 1, 0], [1, 1, 1], [0, 1, 0]])
            ),
            0,
        ),
        (
            "non-local-means",
            {"h": 8},
            partial(restoration.denoise_nl_means, patch_size=5, patch_distance=6, h=8),
            9,
        ),
        (
            "total-variation",
            {"weight": 5, "iterations": 12},
            partial(restoration.denoise_tv_chambolle, weight=5, eps=0, max_num_iter=12),
            12,
        ),
    ],
)
def test_baselines_in_blocks_equal_their_libraries(method, options, peer, border):
    image, inner = noisy((40, 1100)), (slice(border, -border or None),) * 2
    found = denoise.apply_filter(image, method, options=options).image
    np.testing.assert_allclose(
        found[inner], peer(image.astype(float))[inner], atol=0.1 if "h" in options else 1e-3
    )


@given(
    st.sampled_from(list(DIRECT)),
    st.lists(st.integers(1, 9), min_size=2, max_size=4),
    st.sampled_from(["u1", "i2", ">u2", "f2", "f8"]),
)
def test_any_shape_and_type_gives_each_slices_own_result(name, shape, dtype):
    data = np.asfortranarray(RNG(0).uniform(0, 100, shape).astype(dtype))
    data.flags.writeable = False
    found = DIRECT[name](data, threads=2)
    assert found.dtype == np.float32
    for index in np.ndindex(*shape[:-2]):
        np.testing.assert_array_equal(
            found[index], DIRECT[name](data[index].astype("f4"), threads=1)
        )


@pytest.mark.parametrize("name", FILTERS)
def test_defaults_remove_about_half_at_any_scale_and_sign(name):
    strength = 0.3 if name == "sliding-dct" else 1  # its strength 1 aims at the least error
    noise = blurred_noise((128, 128), 0.6, RNG(3))
    results = [
        denoise.apply_filter(scale * (noise - 20), name, strength=strength).image / scale
        for scale in (1e-12, 1e12)
    ]
    assert 0.4 < 1 - results[0].var() / noise.var() < 0.62
    assert np.std(results[0] - results[1]) < 0.02
    np.testing.assert_array_equal(denoise.apply_filter(noise, name, strength=0).image, noise)


@pytest.mark.parametrize("name", [*FILTERS, "scipy.ndimage:gaussian_filter"])
def test_gaps_stay_and_do_not_spread(name):
    image = noisy((96, 96))
    image[10, 10], image[50, 50], image[80:] = np.nan, np.inf, -2000
    noise = denoise.NoiseModel.linear(1)
    found = denoise.apply_filter(image, name, noise=noise, padding_value=-2000).image
    is_gap = ~np.isfinite(image) | (image == -2000)
    np.testing.assert_array_equal(found[is_gap], image[is_gap])
    assert np.abs(found[~is_gap] - 100).max() < 55


@pytest.mark.parametrize("name", ["bilateral", "wavelet", "diffusion", "total-variation"])
@pytest.mark.parametrize("offset", [0, -500])
def test_dark_and_bright_counts_lose_the_same_share(name, offset):
    counts = RNG(4).poisson(np.repeat([200.0, 8000.0], 128) * np.ones((192, 1))) + offset
    result = denoise.apply_filter(counts, name, noise=denoise.NoiseModel.linear(1, -offset))
    dark, bright = (
        result.image[part].var() / counts[part].var() for part in (np.s_[:, :110], np.s_[:, 146:])
    )
    assert dark == pytest.approx(bright, abs=0.03)
    assert result.settings["parameters"].get("homomorphic", False) == (
        name == "diffusion" and not offset
    )


def test_the_stabiliser_is_anscombes_for_counts_and_inverts_for_a_curve():
    counts = np.linspace(5, 9000, 300, dtype=np.float32)
    even = Stabiliser.of(denoise.NoiseModel.linear(1), 400).forward(counts)
    np.testing.assert_allclose(even, 20 * 2 * (np.sqrt(counts) - 20), atol=1e-3)
    curve = Stabiliser.of(denoise.NoiseModel.curve([100, 900, 4000], [5, 40, 12]), 400)
    np.testing.assert_allclose(curve.inverse(curve.forward(counts), counts), counts, atol=2e-3)


def test_a_3d_filter_reaches_as_far_across_slices_as_within_them():
    volume = noisy((6, 40, 40))
    result = denoise.apply_filter(
        volume,
        "bilateral",
        options={"volumetric": True, "sigma_range": 9},
        spacing_mm=(2, 0.5, 0.5),
    )
    np.testing.assert_array_equal(
        result.image,
        denoise.bilateral(volume, sigma_spatial=(0.5, 2, 2), sigma_range=9, volumetric=True),
    )


def test_own_functions_come_by_name_file_and_entry_point(tmp_path, monkeypatch):
    image = noisy((2, 40, 40))
    truth = ndimage.gaussian_filter(image, 1.5, axes=(1, 2))
    script = tmp_path / "my filters.py"
    script.write_text(
        "from scipy import ndimage\ndef blur(image, *, width=3.0):\n    return "
        "ndimage.gaussian_filter(image, width / 3)\n"
    )
    point = metadata.EntryPoint("offered", "scipy.ndimage:gaussian_filter", registry.ENTRY_POINTS)
    broken = metadata.EntryPoint("broken", "no_such_module:f", registry.ENTRY_POINTS)
    monkeypatch.setattr(registry, "_offered", lambda: {"offered": point, "broken": broken})
    monkeypatch.setattr(registry, "_registered", {})

    @denoise.register_filter
    def in_place(pixels, sigma):
        return ndimage.gaussian_filter(pixels.copy(), sigma, output=pixels)

    assert denoise.filter_names()[-3:] == ("offered", "broken", "in_place")
    before = image.copy()
    for method in ("in_place", "offered", f"{script}:blur", in_place):
        np.testing.assert_allclose(denoise.apply_filter(image, method, strength=1.5).image, truth)
    np.testing.assert_array_equal(image, before)
    with pytest.raises(InputError, match="broken could not be loaded: ModuleNotFoundError"):
        denoise.apply_filter(image, "broken")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (partial(denoise.bilateral, sigma_spatial=1, sigma_range=0), "sigma_range"),
        (partial(denoise.bilateral, sigma_spatial=1e6, sigma_range=1), "sigma_spatial"),
        (
            partial(denoise.bilateral, sigma_spatial=1, sigma_range=1, volumetric=True),
            "needs a volume",
        ),
        (partial(denoise.wavelet, threshold=-1), "threshold"),
        (partial(denoise.wavelet, threshold=1, family="bior2.2"), "orthogonal"),
        (partial(denoise.diffusion, iterations=1, conductance=1, rate=0.3), "rate"),
        (partial(denoise.apply_filter, method="bilatral"), "Choose from cpnr, bilateral"),
        (
            partial(denoise.apply_filter, method="wavelet", options={"sigma": 1}),
            "Choose from threshold",
        ),
        (
            partial(denoise.apply_filter, method="diffusion", options={"recursive": "no"}),
            "True or False",
        ),
        (partial(denoise.apply_filter, method="missing.py:f"), "no file missing.py"),
        (partial(denoise.apply_filter, method="numpy:nothing"), "no function called"),
        (partial(denoise.apply_filter, method=lambda image: image), "no argument for a strength"),
        (partial(denoise.apply_filter, method=lambda image, s: None), "returned nothing"),
        (partial(denoise.apply_filter, method=lambda image, s: image * np.nan), "NaN"),
        (lambda image: denoise.wavelet(np.dstack([image] * 3), threshold=1), "colour"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call(noisy((32, 32)))
