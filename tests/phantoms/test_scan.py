from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from napari_cpnr import InputError, ct, phantoms

GEOMETRY = ct.Geometry(
    source_axis_mm=300,
    source_detector_mm=500,
    pixel_mm=(2.5, 2),
    angles_deg=[0, 90, 217],
    offset_mm=(4, -6),
)


def march(solid, geometry, rows, columns):
    """Line integrals by small steps along each ray, from the definition of the coordinates."""
    v = (np.arange(rows)[:, None, None] - (rows - 1) / 2) * 2.5 + 4
    u = (np.arange(columns)[:, None] - (columns - 1) / 2) * 2 - 6
    d = np.arange(240, 360, 0.1)
    t, z = u * d / 500, v * d / 500
    if geometry.detector == "cylindrical":
        t = d * np.tan(u / 500)
        z = v * np.hypot(t, d) / 500
    step = 0.1 * np.sqrt(t**2 + z**2 + d**2) / d
    for beta in np.radians(geometry.angles_deg):
        x = t * np.cos(beta) - (d - 300) * np.sin(beta)
        y = t * np.sin(beta) + (d - 300) * np.cos(beta)
        own = (x + 9 + 1j * (y - 14)) * np.exp(-1j * np.radians(25))
        a, b, c = (own.real / 20) ** 2, (own.imag / 8) ** 2, ((z - 5) / 11) ** 2
        inside = {
            "ellipsoid": a + b + c < 1,
            "cylinder": (a + b < 1) & (c < 1),
            "box": (a < 1) & (b < 1) & (c < 1),
        }
        yield (inside[solid.shape] * step).sum(axis=-1)


@pytest.mark.parametrize("detector", ["flat", "cylindrical"])
@pytest.mark.parametrize("shape", ["ellipsoid", "cylinder", "box"])
def test_line_integrals_are_the_lengths_of_the_chords(shape, detector):
    solid = phantoms.Solid(shape, (5, 14, -9), (11, 8, 20), 1, 25)
    geometry = replace(GEOMETRY, detector=detector)
    expected = list(march(solid, geometry, 24, 64))
    assert_allclose(phantoms.project([solid], geometry, (24, 64)), expected, atol=0.11)


def test_a_tilt_leans_the_axis_towards_higher_columns_in_later_rows():
    wire = phantoms.Solid("cylinder", (0, 0, 0), (500, 4, 4), 1)
    geometry = replace(GEOMETRY, pixel_mm=1, offset_mm=(0, 0), tilt_deg=5)
    image = phantoms.project([wire], geometry, (101, 61), rays=4)[0]
    assert ndimage.center_of_mass(image[-1])[0] == pytest.approx(
        30 + 50 * np.tan(np.radians(5)), abs=0.03
    )


@pytest.mark.parametrize(("subject", "preset"), [("catphan", "cbct"), ("torso", "mdct")])
def test_a_scan_reconstructs_to_its_truth(subject, preset):
    geometry = getattr(ct.Geometry, preset)(380)
    scan = phantoms.scan(subject, geometry, (2, 512 if preset == "cbct" else 888), dose=None)
    grid = {"shape": (250, 250), "voxel_mm": 1 if subject == "catphan" else 1.5}
    options = ct.Options(**grid, water_per_mm=scan.water_per_mm, window="hann", average=1)
    result, truth = ct.reconstruct(scan.projections, geometry, options), scan.truth(**grid)
    assert result.warnings == ()
    values = np.unique(truth.round())
    if subject == "catphan":
        assert values.tolist() == [-1000, -200, -100, -35, 0, 120, 340, 990]
        assert truth[round(124.5 - 50.8), round(124.5 + 29.4)] == pytest.approx(990, abs=0.01)
    for value in values:
        inner = ndimage.binary_erosion(truth.round() == value, iterations=3)
        if inner.any():
            assert result.volume.data[inner].mean() == pytest.approx(value, abs=10)


def test_noise_follows_the_dose_the_blur_and_the_seed():
    geometry = ct.Geometry.cbct(20)

    def counts(**options):
        return phantoms.scan("catphan", geometry, (32, 64), **options).projections.data

    mean = counts(dose=None, blur_px=0) / 4
    assert np.var((counts(dose=0.25, blur_px=0) - mean) / mean**0.5) == pytest.approx(1, abs=0.03)
    noise = counts(blur_px=1) - counts(dose=None, blur_px=1)
    assert np.corrcoef(noise[..., 1:].ravel(), noise[..., :-1].ravel())[0, 1] == pytest.approx(
        np.exp(-1 / 4), abs=0.03
    )
    assert_array_equal(counts(threads=1), counts(threads=3))
    assert (counts(seed=1) != counts()).mean() > 0.9


@pytest.mark.parametrize(
    "arguments",
    [{"subject": "head"}, {"dose": 0}, {"geometry": "cbct"}, {"detector_shape": (30_000, 30_000)}],
)
def test_bad_scans_are_refused(arguments):
    with pytest.raises(InputError):
        phantoms.scan(**arguments)
