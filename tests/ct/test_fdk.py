import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from napari_cpnr import InputError, ResultWarning, ct, phantoms
from napari_cpnr.ct import _plan

pytestmark = pytest.mark.filterwarnings("error::napari_cpnr.ResultWarning")

GRID = {"shape": (9, 48, 48), "voxel_mm": 2}
TURN = np.arange(0, 360, 2.0)
SHORT = np.arange(0, 196.0)
UNEVEN = TURN + 25 * np.sin(np.radians(TURN)) + np.random.default_rng(0).uniform(-0.4, 0.4, 180)
SCANS = {
    "full": {},
    "cylindrical": {"detector": "cylindrical"},
    "wide cylindrical": {
        "detector": "cylindrical",
        "source_axis_mm": 250,
        "source_detector_mm": 375,
    },
    "short": {"angles": SHORT + 37},
    "short through zero": {"angles": (SHORT + 300) % 360},
    "short reversed": {"angles": -SHORT},
    "short cylindrical": {"angles": SHORT, "detector": "cylindrical"},
    "short, uneven and long": {"angles": UNEVEN[:140]},
    "short and off centre": {"angles": SHORT, "offset_mm": (0, -7)},
    "reversed": {"angles": 90 - TURN},
    "uneven": {"angles": UNEVEN},
    "unsorted": {"angles": np.random.default_rng(1).permutation(UNEVEN)},
    "last view repeated": {"angles": np.linspace(0, 360, 181)},
    "a turn and a half": {"angles": np.arange(0, 540, 2.0)},
    "interlaced turns": {"angles": np.arange(200) * 137.508},
    "slightly offset": {"offset_mm": (3.3, 2.2)},
    "offset": {"offset_mm": (0, 70)},
    "offset cylindrical": {"offset_mm": (-4, -65), "detector": "cylindrical"},
    "tilted": {"tilt_deg": 3, "offset_mm": (1, -4)},
    "tilted and offset": {"tilt_deg": -2, "offset_mm": (0, 60)},
    "tilted cylindrical": {"tilt_deg": -3, "detector": "cylindrical"},
    "horizontal": {"axis": "horizontal", "tilt_deg": 1, "offset_mm": (2, 5)},
    "parallel half": {"detector": "parallel", "angles": np.arange(181.0), "offset_mm": (0, 3)},
    "parallel 270": {"detector": "parallel", "angles": np.arange(0, 270, 1.5)},
    "parallel full": {"detector": "parallel"},
    "parallel offset": {"detector": "parallel", "offset_mm": (0, -45)},
}


@pytest.mark.parametrize("name", SCANS)
def test_spheres_have_their_values_in_their_places(spheres, name):
    geometry = spheres.geometry(**SCANS[name])
    projections = spheres.project(geometry, (128, 40) if name == "horizontal" else (40, 128))
    projections.flags.writeable = False
    volume = ct.fdk(projections, geometry, **GRID)
    assert volume.dtype == np.float32
    worst_mean, rms = spheres.errors_hu(volume, 2)
    assert worst_mean < 5
    assert rms < 10


@pytest.mark.parametrize("name", ["full", "short", "short cylindrical", "offset", "parallel half"])
def test_a_single_row(spheres, name):
    geometry = spheres.geometry(**SCANS[name])
    sinogram = spheres.project(geometry, (1, 128))[:, 0]
    image = ct.fdk(sinogram, geometry, shape=(48, 48), voxel_mm=2)
    assert max(spheres.errors_hu(image[None], 2)) < 10


@pytest.mark.parametrize("name", ["full", "wide cylindrical", "tilted", "tilted cylindrical"])
def test_a_bead_lands_within_a_twentieth_of_a_pixel(spheres, name):
    geometry, place = spheres.geometry(**SCANS[name]), (8, -31, 26)
    projections = phantoms.project([phantoms.Solid("ellipsoid", place, 4, 1)], geometry, (40, 128))
    volume = ct.fdk(projections, geometry, shape=(21, 21, 21), voxel_mm=0.6, centre_mm=place)
    assert_allclose(ndimage.center_of_mass(np.maximum(volume - 0.3, 0)), 10, atol=0.08)


@pytest.mark.parametrize("slice_mm", [0.3, 1.05, 2.2, 3.3, 5, 7.4, 9])
def test_it_is_the_plain_equation(spheres, slice_mm):
    """Each step in z takes a loop of its own in the kernel."""
    geometry = spheres.geometry(np.arange(0, 360, 5.0))
    data = np.random.default_rng(0).normal(0, 1, (72, 170, 24))
    data[..., :2] = data[..., -2:] = 0
    u, v = (np.arange(24) - 11.5) * 1.4, (np.arange(170) - 84.5)[:, None] * 1.6
    lag = np.subtract.outer(np.arange(24), np.arange(24))
    ramp = (lag == 0) / 4 - lag % 2 / (np.pi * np.where(lag, lag, 1)) ** 2
    filtered = (data * 750 / np.sqrt(750**2 + u**2 + v**2)) @ ramp / 1.4
    z, y, x = np.meshgrid(
        (np.arange(19) - 9) * slice_mm, *[np.arange(-6.0, 7, 3)] * 2, indexing="ij"
    )
    expected = 0
    for image, beta in zip(filtered, np.radians(geometry.angles_deg), strict=True):
        t, d = x * np.cos(beta) + y * np.sin(beta), 500 - x * np.sin(beta) + y * np.cos(beta)
        at = [750 * z / d / 1.6 + 84.5, 750 * t / d / 1.4 + 11.5]
        expected += ndimage.map_coordinates(image, at, order=1) * 500 * 750 / d**2 * np.pi / 72
    volume = ct.fdk(data, geometry, shape=(19, 5, 5), voxel_mm=(slice_mm, 3, 3))
    assert_allclose(volume, expected, atol=2e-5)


@pytest.mark.parametrize(
    ("window", "gain"), [("shepp-logan", 0.9003), ("cosine", 0.7071), ("hann", 0.5)]
)
def test_each_window_passes_its_share_of_half_nyquist(spheres, window, gain):
    geometry = spheres.geometry(np.arange(180.0), detector="parallel")
    u = np.arange(129) - 64
    sinogram = np.tile(np.cos(np.pi * u / 2) * np.exp(-((u / 18) ** 2)), (180, 1))
    sharp, soft = (
        ct.fdk(sinogram, geometry, shape=(1, 1), voxel_mm=1, window=each)
        for each in ("ramp", window)
    )
    assert soft / sharp == pytest.approx(gain, abs=0.006)


def test_slabs_averages_and_threads_agree_with_the_volume(spheres):
    geometry = spheres.geometry(tilt_deg=1)
    projections, shares = spheres.project(geometry), []
    volume = ct.fdk(projections, geometry, **GRID, threads=3, progress=shares.append)
    assert shares == sorted(shares)
    assert shares[-1] == 1
    assert_array_equal(ct.fdk(projections, geometry, **GRID, threads=1), volume)
    one = ct.fdk(projections, geometry, shape=(48, 48), voxel_mm=2, centre_mm=(6, 0, 0))
    assert_allclose(one, volume[7], atol=1e-6)
    thick = ct.fdk(projections, geometry, shape=(3, 48, 48), voxel_mm=(6, 2, 2), average=3)
    assert_allclose(thick, volume.reshape(3, 3, 48, 48).mean(axis=1), atol=1e-6)


def test_repeated_turns_count_equally(spheres):
    once, thrice = spheres.geometry(), spheres.geometry(np.arange(0, 1080, 2.0))
    sinogram, grid = spheres.project(once, (1, 128)), {"shape": (48, 48), "voxel_mm": 2}
    turns = np.concatenate([0 * sinogram, 3 * sinogram, 0 * sinogram])
    assert_allclose(ct.fdk(turns, thrice, **grid), ct.fdk(sinogram, once, **grid), atol=1e-6)


def test_memory_stays_within_twice_the_volume(spheres, monkeypatch):
    monkeypatch.setattr(_plan, "_MIN_BATCH_BYTES", 0)
    geometry = spheres.geometry()
    projections = spheres.project(geometry, (80, 128))
    ct.fdk(projections, geometry, **GRID)
    tracemalloc.start()
    volume = ct.fdk(projections, geometry, shape=(100, 180, 180), voxel_mm=0.6, threads=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * volume.nbytes


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"angles": np.arange(0, 185.0)}, "too short.*185.*193.6"),
        ({"angles": np.arange(0, 170.0), "detector": "parallel"}, "too short"),
        ({"angles": np.radians(TURN)}, "radians"),
        ({"angles": np.radians(np.arange(180)), "detector": "parallel"}, "radians"),
        ({"angles": np.radians(TURN), "offset_mm": (0, 60)}, "radians"),
        ({"angles": np.zeros(90)}, "same angle"),
        ({"angles": [0]}, "same angle"),
        ({"angles": [0, 90]}, "too short|gap"),
        ({"angles": np.r_[0:100, 180:280]}, "gap of 81"),
        ({"angles": np.arange(0, 250.0), "offset_mm": (0, 60)}, "offset detector needs a full"),
        ({"offset_mm": (0, 95)}, "beyond the edge"),
        ({"pixel_mm": 140}, "all in mm"),
        ({"offset_mm": (500, 0)}, "outside the field of view"),
    ],
)
def test_scans_that_cannot_give_a_volume_are_refused(spheres, changes, message):
    geometry = spheres.geometry(**changes)
    with pytest.raises(InputError, match=message):
        ct.fdk(np.zeros((len(geometry.angles_deg), 40, 128)), geometry, **GRID)


def _with(projections, value):
    projections[17, 20, 60] = value
    return projections


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda p: p[:-1], {}, "180 angles for 179 views"),
        (lambda p: p.T, {}, "first axis"),
        (lambda p: p[None], {}, "view, row, column"),
        (lambda p: p[..., :4], {}, "pixels across"),
        (lambda p: p[:, 0], {}, "single slice"),
        (lambda p: _with(p, np.nan), {}, "View 17 holds NaN"),
        (lambda p: _with(p, -np.inf), {}, "View 17 holds NaN"),
        (lambda p: (4000 * np.exp(-p)).astype(np.uint16), {}, "look like counts"),
        (np.copy, {"centre_mm": (0, 300, 0)}, "outside the field of view"),
        (np.copy, {"shape": (9000, 9000, 9000)}, "limits"),
        (np.copy, {"shape": (9, 48.5, 48)}, "whole number"),
        (np.copy, {"shape": 48}, "shape must be"),
        (np.copy, {"voxel_mm": (1, 1)}, "z, y, x"),
        (np.copy, {"voxel_mm": 0}, "voxel_mm"),
        (np.copy, {"window": "hamming"}, "one of"),
    ],
)
def test_bad_arrays_and_options_are_refused(spheres, spoil, options, message):
    geometry = spheres.geometry()
    with pytest.raises(InputError, match=message):
        ct.fdk(spoil(spheres.project(geometry)), geometry, **(GRID | options))


@pytest.mark.parametrize(
    ("changes", "spoil", "message"),
    [
        ({"angles": np.r_[0:100, 112:200]}, np.copy, "gap of 13"),
        ({"angles": np.r_[0:356], "offset_mm": (0, 60)}, np.copy, "gap of 5"),
        ({"angles": np.arange(0, 360, 12)}, np.copy, "12° apart"),
        ({"offset_mm": (0, 82)}, np.copy, "5 pixels past"),
        ({"pixel_mm": (1.6, 1.08), "offset_mm": (0, 1)}, np.copy, "truncated"),
        ({"angles": SHORT, "offset_mm": (0, 22)}, np.copy, "truncated|outside"),
        ({}, lambda p: p - 0.2, "too low"),
        ({}, lambda p: np.exp(-p), "transmission"),
        ({}, lambda p: p * 1000, "not in mm⁻¹"),
        ({}, np.zeros_like, "zero"),
    ],
)
def test_doubtful_scans_are_flagged(spheres, changes, spoil, message):
    geometry = spheres.geometry(**changes)
    with pytest.warns(ResultWarning, match=message):
        ct.fdk(spoil(spheres.project(geometry)), geometry, shape=(9, 40, 40), voxel_mm=2)


def test_noise_alone_is_not_taken_for_truncation(spheres):
    geometry = spheres.geometry()
    sinogram = spheres.project(geometry, (1, 128))
    noise = np.random.default_rng(0).normal(0, 0.2, sinogram.shape)
    ct.fdk(sinogram + noise, geometry, shape=(48, 48), voxel_mm=2)


def test_what_the_scan_did_not_see_is_named_and_blank(spheres):
    geometry = spheres.geometry()
    projections = spheres.project(geometry)
    with pytest.warns(ResultWarning) as caught:
        volume = ct.fdk(projections, geometry, shape=(31, 70, 70), voxel_mm=2, mask=True)
    assert "118.6 mm wide" in str(caught[0].message)
    assert "Only slices 6 to 24" in str(caught[1].message)
    assert not volume[:5].any()
    assert not volume[:, :5].any()
    assert max(spheres.errors_hu(volume[6:25], 2)) < 10
