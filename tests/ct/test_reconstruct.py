import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from napari_cpnr import Image, InputError, ct, io, phantoms
from napari_cpnr.ct._scatter import scatter_tilt

OPTIONS = ct.Options(shape=(9, 48, 48), voxel_mm=2, average=1)


@pytest.fixture(scope="module")
def scan(spheres):
    geometry = spheres.geometry()
    exact = spheres.project(geometry)
    counts = 5000 * np.exp(-exact)
    counts.flags.writeable = False
    return counts, geometry, ct.fdk(exact, geometry, shape=(9, 48, 48), voxel_mm=2, mask=True)


@pytest.mark.parametrize("axis", ["vertical", "horizontal"])
def test_dark_and_flat_undo_the_detector(scan, axis):
    counts, geometry, expected = scan
    rng = np.random.default_rng(0)
    gain, dark = rng.uniform(0.8, 1.2, (40, 128)), rng.uniform(90, 110, (40, 128))
    raw, flats = counts * gain + dark, np.multiply.outer([4990, 5010], gain) + dark
    if axis == "horizontal":
        raw, flats, dark = (np.rot90(each, 1, (-2, -1)) for each in (raw, flats, dark))
        geometry = replace(geometry, axis=axis, pixel_mm=geometry.pixel_mm[::-1])
    seen = []
    result = ct.reconstruct(
        Image(raw, metadata={"dark": dark}),
        geometry,
        OPTIONS,
        calibration=ct.Calibration(flat=flats),
        denoiser=lambda values: seen.append(values.copy()) or values,
    )
    assert_allclose(result.volume.data, expected, atol=1e-6)
    assert result.warnings == ()
    stored = np.rot90(counts, 1, (-2, -1)) if axis == "horizontal" else counts
    assert_allclose(seen[0], stored, rtol=0.02)  # counts, on the scale of the flat's middle


@pytest.mark.parametrize("has_flat", [True, False])
def test_dead_pixels_leave_no_rings(scan, spheres, has_flat):
    counts, geometry, _ = scan
    raw, flat = np.random.default_rng(0).poisson(100.0 * counts), np.full((40, 128), 500_000)
    for image in (raw, flat):
        image[..., 70] = image[..., 19, 50] = 0
        image[..., 22, 58] = 2_000_000
    calibration = ct.Calibration(flat=flat) if has_flat else ct.Calibration(i0=500_000)
    result = ct.reconstruct(raw, geometry, OPTIONS, calibration=calibration)
    assert max(spheres.errors_hu(result.volume.data, 2)) < 10
    left = replace(calibration, repair_dead_pixels=False)
    if not has_flat:
        result = ct.reconstruct(raw, geometry, OPTIONS, calibration=left)
        assert spheres.errors_hu(result.volume.data, 2)[1] > 100


@pytest.mark.parametrize("is_noisy", [False, True])
def test_a_wire_on_the_axis_is_not_a_dead_column(spheres, is_noisy):
    geometry = spheres.geometry()
    exact = phantoms.project(
        [phantoms.Solid("cylinder", (0, 0, 0), (99, 0.4, 0.4), 4)], geometry, (8, 129)
    )
    counts = 5000 * np.exp(-exact)
    counts = np.random.default_rng(0).poisson(counts) if is_noisy else counts
    result = ct.reconstruct(counts, geometry, calibration=ct.Calibration(i0=5000))
    assert result.settings["dead_pixels"] == 0


def test_i0_is_read_from_the_side_that_sees_air(spheres):
    geometry = spheres.geometry(offset_mm=(0, 60))
    counts = np.random.default_rng(0).poisson(3000 * np.exp(-spheres.project(geometry)))
    result = ct.reconstruct(counts, geometry, OPTIONS)
    assert result.settings["i0"] == pytest.approx(3000, rel=0.002)
    assert len(result.warnings) == 1
    assert "edges" in result.warnings[0]


def test_a_flat_of_another_exposure_is_flagged_and_can_be_rescaled(scan):
    counts, geometry, expected = scan
    calibration = ct.Calibration(flat=np.full((40, 128), 20_000))
    assert (
        "I₀ is too high"
        in ct.reconstruct(counts, geometry, OPTIONS, calibration=calibration).warnings[0]
    )
    result = ct.reconstruct(counts, geometry, OPTIONS, calibration=replace(calibration, i0="edges"))
    assert_allclose(result.volume.data, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("i0", "rim", "message"),
    [
        (500, 1, "read up to -2.3, where air reads 0 and the object {deepest:.2g}: I₀ is too low"),
        (500, 1e-4, "read 6.9, where air reads 0, and are darker than its middle"),
        (5e18, 1, "I₀ is too high"),
    ],
)
def test_counts_with_a_wrong_i0_are_not_taken_for_something_else(scan, i0, rim, message):
    counts, geometry, _ = scan
    raw = counts[:, 19:21].min(axis=1)
    deepest = np.log(i0 / raw.min())
    raw[:, :3] = raw[:, -3:] = 5000 * rim  # as in a collimator's shadow
    calibration = ct.Calibration(i0=i0, repair_dead_pixels=False)
    said = " ".join(ct.reconstruct(raw, geometry, calibration=calibration).warnings)
    assert message.format(deepest=deepest) in said
    assert "I₀" in said
    assert "as counts" not in said


def test_zero_counts_are_flagged(scan):
    counts, geometry, _ = scan
    starved = np.random.default_rng(0).poisson(counts**4 / 5000**4 * 200).astype(np.uint16)
    result = ct.reconstruct(starved, geometry, OPTIONS, calibration=ct.Calibration(i0=200))
    assert np.isfinite(result.volume.data).all()
    assert "no signal" in " ".join(result.warnings)


@pytest.mark.parametrize(("bits", "dtype"), [(16, np.uint16), (14, np.uint16), (12, np.float32)])
def test_saturation_is_flagged_at_any_bit_depth(scan, bits, dtype):
    counts, geometry, _ = scan
    top = 2**bits - 1
    for air, is_clipped in ((1.5 * top, True), (0.9 * top, False)):
        raw = np.minimum(counts / 5000 * air, top).astype(dtype)
        notes = ct.reconstruct(raw, geometry, OPTIONS, only_slice=4).warnings
        assert any("saturated" in note for note in notes) == is_clipped


def test_air_at_each_angle_removes_the_crescent():
    geometry = replace(ct.Geometry.cbct(200), pixel_mm=2)
    scan = phantoms.scan("catphan", geometry, (3, 200), dose=None, wobble_mm=4, z_mm=-40)
    options = ct.Options(shape=(64, 64), voxel_mm=2, water_per_mm=scan.water_per_mm, window="hann")
    air = scan.projections.metadata["air"]
    drifting = air * np.linspace(0.8, 1.2, 200)[:, None, None]
    worst = [
        np.abs(
            ct.reconstruct(scan.projections, geometry, options, calibration=each).volume.data
        ).max()
        for each in (
            ct.Calibration(air=drifting),
            ct.Calibration(air=air[::-8], air_angles_deg=geometry.angles_deg[::-8]),
            ct.Calibration(air=air[0]),
        )
    ]
    assert worst[0] < 5
    assert worst[1] < 10
    assert worst[2] > 20


def test_scatter_tilt_goes_and_cupping_stays():
    axis = (np.arange(128) - 63.5) * 2
    y, x = axis[:, None] - 10, axis + 6
    image = (np.hypot(y, x) < 100) * (0.02 + 4e-6 * y - 7e-6 * x + 2e-7 * (y**2 + x**2))
    image += np.random.default_rng(0).normal(0, 4e-4, image.shape)
    plane, slopes = scatter_tilt(image, axis, axis)
    assert slopes == pytest.approx([4e-6, -7e-6], abs=5e-7)
    assert_allclose(plane, 4e-6 * y - 7e-6 * x, atol=1e-4)
    with pytest.raises(InputError, match="not uniform"):
        scatter_tilt(image + 0.004 * (np.hypot(y - 40, x) < 6), axis, axis)


def test_scatter_tilt_is_taken_from_every_slice(spheres):
    geometry = spheres.geometry(np.arange(180.0), detector="parallel")
    water = phantoms.project(
        [phantoms.Solid("cylinder", (0, 0, 0), (99, 50, 50), 0.02)], geometry, (4, 128)
    )
    # A value of 1 + x/1000 adds, to each chord, its length times the x of its middle.
    x = np.cos(np.radians(geometry.angles_deg))[:, None, None] * (np.arange(128) - 63.5) * 0.95
    options = ct.Options(shape=(3, 120, 120), voxel_mm=1, water_per_mm=0.02, uniform_slice=0)
    result = ct.reconstruct(water * (1 + x / 1000), geometry, options, calibration=None)
    assert result.settings["scatter_slope_per_mm2"] == pytest.approx([0, 2e-5], abs=2e-7)
    assert np.abs(result.volume.data[:, 35:85, 35:85]).max() < 3
    assert (result.volume.data[:, 0, 0] == -1000).all()


def test_the_result_describes_and_repeats_itself(scan, tmp_path):
    counts, geometry, _ = scan
    source = Image(
        counts, metadata={"i0": 5000, "settings": {"method": "before"}}, warnings=["Hm."]
    )
    shares = []
    result = ct.reconstruct(
        source, geometry, ct.Options(water_per_mm=0.02, find="centre"), progress=shares.append
    )
    assert (shares == sorted(shares), shares[-1]) == (True, 1)
    assert result.warnings == result.volume.warnings == ("Hm.",)
    assert result.volume.data.shape == (35, 127, 127)
    assert result.volume.spacing_mm == pytest.approx((1.6 / 1.5, 1.4 / 1.5, 1.4 / 1.5))
    assert result.volume.data[17, 70:90, 65:85].mean() == pytest.approx(0, abs=3)
    assert json.loads(json.dumps(result.settings)) == result.settings
    assert result.settings["previous"] == {"method": "before"}
    again = ct.reconstruct(source, result.geometry, result.options)
    assert_array_equal(again.volume.data, result.volume.data)
    preview = ct.reconstruct(source, result.geometry, result.options, only_slice=30)
    assert_allclose(preview.volume.data, result.volume.data[30], atol=0.05)
    io.write(tmp_path / "volume.tif", result.volume)
    assert io.read(tmp_path / "volume.tif").metadata["settings"] == result.settings


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"calibration": ct.Calibration(dark=np.ones((40, 127)))}, "must match"),
        (
            {"calibration": ct.Calibration(dark=np.ones((40, 128)), flat=np.zeros((40, 128)))},
            "swapped",
        ),
        ({"calibration": ct.Calibration(air=np.ones((7, 40, 128)))}, "7 air scans for 180"),
        ({"denoiser": lambda values: values[1:]}, "keep their shape"),
        ({"denoiser": lambda values: values * np.nan}, "NaN"),
        ({"denoiser": abs, "calibration": None}, "works on counts"),
        ({"calibration": None}, "look like counts"),
        ({"only_slice": 9}, "0 to 8"),
        ({"options": replace(OPTIONS, uniform_slice=4)}, "not uniform"),
    ],
)
def test_bad_input_is_refused(scan, arguments, message):
    counts, geometry, _ = scan
    with pytest.raises(InputError, match=message):
        ct.reconstruct(counts, geometry, **({"options": OPTIONS} | arguments))


def test_a_pixel_size_that_the_file_contradicts_is_flagged(scan):
    source = Image(scan[0], (0.8, 0.7), {"i0": 5000})
    assert "0.8 × 0.7 mm" in ct.reconstruct(source, scan[1], OPTIONS).warnings[0]


def test_line_integrals_are_not_taken_for_counts(scan, spheres):
    for level in (0, 0.01):
        with pytest.raises(InputError, match="line integrals"):
            ct.reconstruct(spheres.project(scan[1]) + level, scan[1], OPTIONS)
