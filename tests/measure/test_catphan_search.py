"""The search, on plain drawings that share no code with the generator, and on real scans."""

import numpy as np
import pytest
from scipy import ndimage

from napari_cpnr import InputError, io, measure, phantoms

NAMES = ("air", "pmp", "ldpe", "polystyrene", "acrylic", "delrin", "teflon")
ANGLES = (90, -120, 180, 120, 60, 0, -60)
NOMINAL = (-1000, -200, -100, -35, 120, 340, 990)
Y, X = np.indices((240, 240)) - 119.5  # pixels of 1 mm


def drawn(values=NOMINAL, *, radius=100, roll=0, way=1, centre=0j, more=(), noise=40, slices=3):
    places = X + 1j * Y - centre
    image = np.where(abs(places) < radius, 0.0, -1000)
    for angle, value in [*zip(ANGLES, values, strict=False), *more]:
        image[abs(places - 58.7 * np.exp(1j * np.radians(roll + way * angle))) < 6] = value
    return image + np.random.default_rng(0).normal(0, noise, (slices, *image.shape))


def values_of(result):
    return [result.inserts[name].hu for name in NAMES]


def said(result):
    return " ".join(result.warnings)


@pytest.mark.parametrize(
    "options",
    [
        {"roll": 15, "way": -1, "centre": 12 - 9j},
        {"roll": 133, "radius": 75, "centre": -30 + 25j},
        {"roll": -60, "radius": 400, "more": [(-90, -1000)]},
        {"roll": 180, "way": -1, "more": [(-90, -1000), (30, 240), (-150, 725)]},
        {"noise": 0, "slices": 1},
    ],
    ids=["mirrored", "bare module", "no rim", "bones", "noise-free"],
)
def test_inserts_are_named_in_any_pose(options):
    found = measure.catphan(drawn(**options), spacing_mm=1)
    assert values_of(found) == pytest.approx(NOMINAL, abs=10)
    assert len(found.inserts) == 7 + len(options.get("more", ()))
    assert "nominal" not in said(found)
    assert "ambiguous" not in said(found)


@pytest.mark.parametrize(
    ("values", "more", "complaint"),
    [
        ((*NOMINAL[:6], 470), [(30, 240), (-150, 725)], "far from nominal"),
        ((-620, -190, -120, -70, 40, 160, 470), [], "far from nominal"),
        ((-1000, -200, -35, -100, 120, 340, 990), [], "names are in doubt"),
    ],
)
def test_values_far_from_nominal_keep_their_names(values, more, complaint):
    found = measure.catphan(drawn(values, roll=77, more=more), spacing_mm=1)
    assert values_of(found) == pytest.approx(values, abs=10)
    assert complaint in said(found)


def test_two_namings_that_fit_alike_are_reported():
    # These values are the same when mirrored from top to bottom.
    volume = drawn((-1000, -150, -100, -150, 340, 340, 340), more=[(-90, -1000)])
    assert "ambiguous" in said(measure.catphan(volume, spacing_mm=1))


@pytest.mark.parametrize(
    ("gain", "offset", "dtype"), [(2e-5, 0.02, "f4"), (1, 1200, ">u2"), (0.1, 0, "i1")]
)
def test_other_units_are_kept_with_a_warning(gain, offset, dtype):
    volume = gain * drawn() + offset
    found = measure.catphan((volume if gain < 0.1 else volume.round()).astype(dtype), spacing_mm=1)
    assert (np.array(values_of(found)) - offset) / gain == pytest.approx(NOMINAL, abs=10)
    assert "do not look like HU" in said(found)


@pytest.mark.parametrize("padding", [-32768, 0, 63536, np.nan])
def test_padding_a_couch_and_a_cut_rim_hide_nothing(padding):
    volume = np.r_[drawn([], centre=14j, slices=6), drawn(centre=14j)]
    volume[:, (Y > 104) & (abs(X + 1j * Y - 14j) > 100)] = 300
    volume[:, np.hypot(X, Y) > 110] = padding
    volume = np.pad(volume, ((2, 2), (0, 0), (0, 0)), constant_values=padding)
    whole = measure.catphan(volume, spacing_mm=(5, 1, 1))
    assert values_of(whole) == pytest.approx(NOMINAL, abs=10)
    for found in (whole, measure.catphan(volume[:8], spacing_mm=(5, 1, 1))):
        assert found.nps.variance == pytest.approx(40**2, rel=0.05)
        centre = np.mean(found.rois["uniform-centre"].corners_px, axis=0)
        assert centre == pytest.approx((133.5, 119.5), abs=0.5)


def test_slices_that_are_partly_outside_the_inserts_are_left_out():
    shares = np.array([0, 0.5, 0.94, 1, 1, 0.96, 0.2])[:, None, None]
    volume = drawn([], noise=10, slices=7) + shares * (drawn(noise=0)[0] - drawn([], noise=0)[0])
    assert measure.catphan(volume, spacing_mm=(5, 1, 1)).rois["teflon"].slices == ((3, 5),)
    assert "alone" in said(measure.catphan(volume[:3], spacing_mm=(5, 1, 1)))


def test_heavy_noise_and_streaks_widen_the_intervals():
    rng, held = np.random.default_rng(2), []
    for _ in range(5):
        volume = drawn(noise=0, slices=3) + rng.normal(0, 200, (3, 240, 240))
        for angle, place, height in rng.uniform((0, -70, -150), (np.pi, 70, 150), (30, 3)):
            volume += height * np.exp(-((X * np.cos(angle) + Y * np.sin(angle) - place) ** 2))
        found = measure.catphan(volume, spacing_mm=(2, 1, 1))
        low, high = np.transpose([found.inserts[name].hu_interval for name in NAMES])
        held += [(low < NOMINAL) & (high > NOMINAL)]
    assert np.mean(held) > 0.8  # the ring about an insert sees only part of a streak through it
    assert "uncertain" in said(found)


def test_oblong_pixels_a_wrong_spacing_and_clipping():
    volume = drawn(roll=40)
    assert "Check the pixel spacing, on" in said(measure.catphan(volume, spacing_mm=1.05))
    assert "clipped" in said(measure.catphan(volume.clip(max=980), spacing_mm=1))
    found = measure.catphan(volume.repeat(2, axis=2), spacing_mm=(1, 0.5))
    assert values_of(found) == pytest.approx(NOMINAL, abs=10)


def test_noise_is_never_taken_for_inserts_or_bars():
    found = measure.catphan(drawn([], slices=80), spacing_mm=(5, 1, 1))
    assert (found.inserts, found.bars) == ({}, None)


def test_a_gauge_of_another_layout_gives_no_modulation():
    places, image, start = (X + 1j * Y) / 2, np.zeros(X.shape), 0.0
    along = np.angle(places) % (2 * np.pi) * 47
    for per_cm in range(1, 16):
        periods, count = (along - start) * per_cm / 10, min(per_cm + 1, 5)
        is_bar = (periods > 0) & (periods < count) & (periods % 1 < 0.5)
        image += 1500 * is_bar * (abs(abs(places) - 47) < 2.2)
        start += (count - 0.5) * 10 / per_cm + 8
    with pytest.raises(InputError, match="not those of a Catphan"):
        measure.catphan(np.pad(ndimage.gaussian_filter(image, 1), 30), spacing_mm=0.5)


def head():
    radius = np.hypot(X, Y)
    return np.select([radius < 69, radius < 75], [30.0, 1200], -1000)


@pytest.mark.parametrize(
    "make",
    [
        lambda: np.zeros((4, 240, 240)),
        lambda: np.full((240, 240), np.nan),
        lambda: drawn([], radius=0),
        lambda: ndimage.gaussian_filter(drawn([], radius=0, noise=9000, slices=20), (0, 4, 4)),
        lambda: ndimage.gaussian_filter(drawn([], radius=0, slices=40) + 1000, (0, 3, 3)) ** 3,
        head,
        lambda: np.where(np.hypot(X / 110, Y / 85) < 1, 0, -1000),
        lambda: drawn([-1000, 990, 990, -1000, 990, -1000, 990]),
        lambda: phantoms.chest(size=256).data,
    ],
    ids=["constant", "NaN", "noise", "blotches", "spots", "head", "ellipse", "other rods", "chest"],
)
def test_a_volume_with_no_phantom_is_refused(make):
    with pytest.raises(InputError, match="No Catphan"):
        measure.catphan(make(), spacing_mm=1)


@pytest.mark.parametrize(
    ("shape", "spacing", "complaint"),
    [
        ((3000, 512, 512), 0.5, "pass a part"),
        ((2, 2, 256, 256), 1, "one stack"),
        ((256, 256, 3), 1, "field"),
        ((256, 256), 3, "Check the pixel spacing"),
        ((256, 256), None, "unknown"),
        ((256,), 1, "rows and columns"),
    ],
)
def test_limits(shape, spacing, complaint):
    with pytest.raises(InputError, match=complaint):
        measure.catphan(np.broadcast_to(0, shape), spacing_mm=spacing)


def analysed(path):
    scan = io.read(path)
    return measure.catphan(scan.data, spacing_mm=scan.spacing_mm)


def test_the_varian_scan_agrees_with_pylinac(real_data):
    found = analysed(real_data("ct/varian-cbct-catphan"))
    assert values_of(found) == pytest.approx([-998, -196, -102, -37, 117, 365, 993], abs=10)
    bones = [found.inserts[name].hu for name in ("bone20", "bone50")]
    assert bones == pytest.approx([279, 825], abs=10)
    assert "clipped" in " ".join(found.inserts["air"].warnings)
    assert 6 in range(*found.rois["noise"].slices[0])
    assert found.uniformity.centre_hu == pytest.approx(-33, abs=3)
    assert all(-6 < value < 9 for value in found.uniformity.periphery_hu.values())
    assert found.rois["bars-4"].slices == ((66, 67),)
    assert found.bars.f50_per_mm == pytest.approx(0.423, rel=0.05)


def test_the_siemens_scans_agree_with_imageqc(real_data):
    inserts = analysed(real_data("ct/siemens-inserts")).inserts
    for name, hu, f50 in (("teflon", 931, 0.331), ("delrin", 342, 0.327)):
        assert inserts[name].hu == pytest.approx(hu, abs=10)
        assert inserts[name].ttf.f50_per_mm == pytest.approx(f50, rel=0.03)
    nps = analysed(real_data("ct/siemens-uniform")).nps
    median = np.interp(0.5, np.cumsum(nps.value) / nps.value.sum(), nps.frequency_per_mm)
    assert median == pytest.approx(0.26, abs=0.03)
    assert nps.variance == pytest.approx(46.3, rel=0.2)  # its noise is greatest in the middle


@pytest.mark.parametrize(
    "name", ["dicom/padded-head.dcm", "dicom/tilted-uneven", "ct/siemens-wire"]
)
def test_real_scans_of_other_things_are_refused(real_data, name):
    with pytest.raises(InputError, match="No Catphan"):
        analysed(real_data(name))
