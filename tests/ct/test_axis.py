from dataclasses import replace

import numpy as np
import pytest

from napari_cpnr import InputError, ct, phantoms

SMALL = ct.Options(shape=(1, 8, 8), voxel_mm=2)


def run(spheres, true, find, given=None, shape=(40, 128), noise=0.02):
    projections = spheres.project(true, shape)
    projections += np.random.default_rng(0).normal(0, noise, projections.shape)
    given = given or replace(true, offset_mm=(0, 0), tilt_deg=0)
    return ct.reconstruct(projections, given, replace(SMALL, find=find), calibration=None)


@pytest.mark.parametrize("rows", [1, 40])
@pytest.mark.parametrize(
    "scan",
    [
        {"offset_mm": (0, 3.1)},
        {"offset_mm": (0, -61)},
        {"offset_mm": (0, -5.5), "detector": "cylindrical", "angles": np.arange(360, 0, -2.0)},
        {"offset_mm": (0, 4.4), "angles": np.arange(40, 240.0)},
        {"offset_mm": (0, -6.3), "detector": "parallel", "angles": np.arange(180.0)},
        {"offset_mm": (0, 2.7), "detector": "parallel", "angles": np.linspace(-90, 90, 200)},
        {"offset_mm": (0, 40.2), "detector": "parallel"},
    ],
)
def test_the_centre_is_found(spheres, scan, rows):
    true = spheres.geometry(**scan)
    result = run(spheres, true, "centre", shape=(rows, 128))
    assert result.geometry.offset_mm == pytest.approx(true.offset_mm, abs=0.2 * true.pixel_mm[1])
    assert result.warnings == ()


@pytest.mark.parametrize(
    "scan",
    [
        {"tilt_deg": 2},
        {"tilt_deg": -4, "axis": "horizontal"},
        {"tilt_deg": 1, "detector": "parallel", "angles": np.arange(180.0)},
    ],
)
def test_the_tilt_is_found(spheres, scan):
    true = spheres.geometry(offset_mm=(0, -3), **scan)
    result = run(spheres, true, "centre-and-tilt", shape=(128, 128), noise=0.01)
    assert result.geometry.tilt_deg == pytest.approx(true.tilt_deg, abs=0.15)
    assert result.geometry.offset_mm == pytest.approx(true.offset_mm, abs=0.2)
    assert result.warnings == ()


def test_a_ball_on_the_axis_does_not_give_a_tilt(spheres):
    ball = phantoms.Solid("ellipsoid", (0, 0, 0), 40, 0.02)
    projections = phantoms.project([ball], spheres.geometry(tilt_deg=2), (100, 128), rays=2)
    projections += np.random.default_rng(0).normal(0, 0.02, projections.shape)
    options = replace(SMALL, find="centre-and-tilt")
    result = ct.reconstruct(projections, spheres.geometry(), options, calibration=None)
    assert "tilt is unsure" in result.warnings[0]


def test_a_geometry_that_the_projections_contradict_is_kept_and_flagged(spheres):
    rod = phantoms.Solid("cylinder", (0, 9, -5), (99, 30, 20), 0.02)
    projections = phantoms.project(
        [rod], spheres.geometry(offset_mm=(0, 4.2), tilt_deg=3), (80, 128)
    )
    result = ct.reconstruct(projections, spheres.geometry(), SMALL, calibration=None)
    assert result.geometry == spheres.geometry()
    assert "3.0 pixels from" in result.warnings[0]
    assert "show a tilt" in result.warnings[1]


@pytest.mark.parametrize("angles", [np.arange(0, 360, 2.0), np.arange(220.0)])
def test_a_scan_that_turns_the_other_way_is_flagged(spheres, angles):
    result = run(
        spheres, spheres.geometry(angles), "nothing", spheres.geometry(-angles), noise=0.005
    )
    assert "other way" in result.warnings[0]


@pytest.mark.parametrize("arcs", [(360, 200), (200, 360)])
def test_angles_that_cover_the_wrong_arc_are_flagged(spheres, arcs):
    true, given = (spheres.geometry(np.arange(180) * arc / 180) for arc in arcs)
    assert "same line disagree" in run(spheres, true, "nothing", given).warnings[0]


def test_it_says_when_it_cannot_tell(spheres):
    short = spheres.geometry(np.arange(200.0))
    assert "tilt is unsure" in run(spheres, short, "centre-and-tilt").warnings[0]
    half = spheres.geometry(np.arange(180.0), detector="parallel")
    assert (
        "centre of rotation is unsure"
        in run(spheres, half, "centre", None, (1, 128), 0.3).warnings[0]
    )
    noise = np.random.default_rng(0).normal(size=(180, 8, 128))
    with pytest.raises(InputError, match="cannot be found"):
        ct.reconstruct(noise, spheres.geometry(), replace(SMALL, find="centre"), calibration=None)
