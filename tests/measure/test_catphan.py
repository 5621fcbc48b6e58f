import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, special
from targets import f50_of_gaussian, gaussian_mtf

from napari_cpnr import InputError, Roi, measure, phantoms

NOMINAL = {
    "air": -1000,
    "pmp": -200,
    "ldpe": -100,
    "polystyrene": -35,
    "acrylic": 120,
    "delrin": 340,
    "teflon": 990,
}
BLUR_MM = 0.6
SMALL = {"size": 256, "pixel_mm": 0.9, "slice_mm": 4, "blur_mm": 0.8}


def analysed(scan, **options):
    return measure.catphan(scan.data, spacing_mm=scan.spacing_mm, **options)


def said(result):
    return " ".join(result.warnings)


def moved(roi, down=0, right=0, **changes):
    return replace(roi, corners_px=np.add(roi.corners_px, (down, right)).tolist(), **changes)


@pytest.fixture(scope="module")
def scan():
    image = phantoms.catphan(blur_mm=BLUR_MM, slice_mm=2.5, roll_deg=21, offset_mm=(4, -7))
    image.data.flags.writeable = False
    return image


@pytest.fixture(scope="module")
def result(scan):
    return analysed(scan)


def test_inserts_have_their_true_values(result):
    truth = NOMINAL | {"air2": -1000, "bone20": 240, "bone50": 725}
    assert {name: one.hu for name, one in result.inserts.items()} == pytest.approx(truth, abs=1.5)
    for name, insert in result.inserts.items():
        assert insert.nominal_hu == truth[name]
        assert insert.contrast_hu == pytest.approx(truth[name] - 60, abs=1.5)
        assert insert.cnr == pytest.approx(abs(truth[name] - 60) / 10, rel=0.08)
        assert insert.noise_hu == pytest.approx(10, rel=0.1)
    assert result.linearity.slope == pytest.approx(1, abs=0.002)
    assert result.linearity.intercept_hu == pytest.approx(0, abs=1)
    assert result.warnings == ()


def test_the_ttf_and_the_bars_give_the_true_mtf(result):
    f50, bars = f50_of_gaussian(BLUR_MM), result.bars
    for name in ("air", "teflon", "delrin", "pmp"):
        assert result.inserts[name].ttf.f50_per_mm == pytest.approx(f50, rel=0.04)
    np.testing.assert_allclose(bars.frequency_per_mm, np.arange(1, 8) / 10)
    np.testing.assert_allclose(bars.value, gaussian_mtf(bars.frequency_per_mm, BLUR_MM), atol=0.02)
    assert bars.f50_per_mm == pytest.approx(f50, rel=0.02)
    assert bars.f10_per_mm == pytest.approx(f50 * np.log2(10) ** 0.5, rel=0.02)
    assert result.inserts["acrylic"].ttf is None
    assert "CNR" in result.inserts["acrylic"].no_ttf_reason


def test_noise_and_detectability_are_those_of_the_true_spectra(result):
    assert result.uniformity.centre_hu == pytest.approx(10, abs=0.5)
    assert result.uniformity.noise_hu == pytest.approx(10, rel=0.02)
    assert result.nps.variance == pytest.approx(100, rel=0.03)
    line = np.fft.fftfreq(512, 0.6)
    f = np.hypot(line[:, None], line) + 1e-9
    nps = f * np.exp(-0.5 * (f * 0.6 / 0.16) ** 2)
    nps *= 100 * 0.6**2 / nps.mean()
    signal = (10 * 2.5 * special.j1(5 * np.pi * f) / f * gaussian_mtf(f, BLUR_MM)) ** 2
    truth = signal.sum() * line[1] / np.sqrt(np.sum(signal * nps))
    assert result.detectability.value[1, 0] == pytest.approx(truth, rel=0.06)


def test_cupping_is_measured_and_not_taken_for_an_object():
    scan = phantoms.catphan(**SMALL, span_mm=(-90, -70))
    squared = np.sum((np.indices((256, 256)) - 127.5) ** 2, axis=0) * 0.9**2
    found = analysed(replace(scan, data=scan.data - 200 * np.maximum(1 - squared / 100**2, 0)))
    assert found.uniformity.difference_hu == pytest.approx(200 * 0.53**2, abs=1.5)
    assert set(found.uniformity.periphery_hu) == {"top", "right", "bottom", "left"}


@pytest.mark.parametrize(
    ("model", "roll", "mirrored", "tilt", "uniform_mm"),
    [("503", 100, False, 0, -110), ("504", -15, True, 3, -65), ("600", 44, False, -2, -160)],
)
def test_each_model_in_any_pose(model, roll, mirrored, tilt, uniform_mm):
    pose = {"roll_deg": roll, "mirrored": mirrored, "tilt_deg": tilt, "offset_mm": (3, 9)}
    scan = phantoms.catphan(model=model, **SMALL, **pose, blank_slices=2)
    found = analysed(replace(scan, data=scan.data[::-1]))
    assert {name: found.inserts[name].hu for name in NOMINAL} == pytest.approx(NOMINAL, abs=5)
    assert set(found.inserts) - set(NOMINAL) == (set() if model == "600" else {"air2"})
    turn = found.roll_deg - roll - 180 * (model == "600")
    assert (np.cos(np.radians(turn)), found.mirrored) == (pytest.approx(1, abs=1e-5), mirrored)
    assert found.bars.f50_per_mm == pytest.approx(f50_of_gaussian(0.8), rel=0.04)
    # The scan starts 25 mm before the uniform module's middle, and was reversed.
    ends = (len(scan.data) - 2 - np.array(found.rois["noise"].slices[0])) * 4 + uniform_mm - 25
    assert ends.max() <= uniform_mm + 25
    assert found.uniformity.centre_hu == pytest.approx(10, abs=1)
    assert "uniform" not in said(found)


@pytest.mark.parametrize(
    ("span", "has", "lacks"),
    [
        ((-10, 10), "inserts", ("uniform module", "line-pair")),
        ((38, 42), "bars", ("sensitometry", "uniform module")),
        ((-90, -70), "nps", ("sensitometry", "line-pair")),
    ],
)
@pytest.mark.parametrize("is_slice", [False, True])
def test_one_module_is_measured_and_the_others_are_reported(span, has, lacks, is_slice):
    data = phantoms.catphan(**SMALL, span_mm=span, roll_deg=70).data
    found = measure.catphan(data[0] if is_slice else data, spacing_mm=(0.9, 0.9))
    assert [name for name in ("inserts", "bars", "nps") if getattr(found, name)] == [has]
    assert all(any(module in w and "missing" in w for w in found.warnings) for module in lacks)
    assert found.detectability is None


def test_the_low_contrast_module_is_not_passed_off_as_uniform():
    assert "faint" in said(analysed(phantoms.catphan(**SMALL, span_mm=(-55, -25))))


def test_noise_free_bars_are_exact_in_any_share_of_a_slice():
    for slice_mm in (1, 10):
        span = (40 - slice_mm / 2, 40 + slice_mm / 2)
        options = {"size": 500, "pixel_mm": 0.3, "blur_mm": 0.3, "noise_hu": 0, "roll_deg": 8}
        bars = analysed(phantoms.catphan(**options, slice_mm=slice_mm, span_mm=span)).bars
        np.testing.assert_allclose(bars.value, gaussian_mtf(np.arange(1, 16) / 10, 0.3), atol=0.003)


@pytest.mark.parametrize("grain_px", [0, 1.5])
def test_intervals_hold_the_truth_in_correlated_noise(grain_px):
    clean = phantoms.catphan(**SMALL | {"size": 170}, span_mm=(-8, 8), noise_hu=0)
    rois, rng, held, widths, errors = analysed(clean).rois, np.random.default_rng(1), [], [], []
    for _ in range(10):
        noise = ndimage.gaussian_filter(rng.standard_normal(clean.data.shape), grain_px)
        found = analysed(replace(clean, data=clean.data + 200 * noise / noise.std()), rois=rois)
        for insert in found.inserts.values():
            held.append(insert.hu_interval[0] < insert.nominal_hu < insert.hu_interval[1])
            widths.append(insert.hu_interval[1] - insert.hu)
            errors.append(insert.hu - insert.nominal_hu)
    assert np.mean(held) > 0.9
    assert np.mean(widths) < 3 * np.std(errors)
    assert "uncertain" in said(found)


def test_its_own_rois_give_the_same_result(scan, result):
    shares = []
    again = analysed(scan, rois=list(result.rois.values()), progress=shares.append)
    assert [one.hu_interval for one in again.inserts.values()] == [
        one.hu_interval for one in result.inserts.values()
    ]
    np.testing.assert_array_equal(again.bars.value, result.bars.value)
    np.testing.assert_array_equal(again.detectability.value, result.detectability.value)
    assert result.inserts["pmp"].hu == pytest.approx(result.rois["pmp"].cut(scan.data).mean())
    assert (result.settings["rois_found"], again.settings["rois_found"]) == (True, False)
    assert len(json.loads(json.dumps(result.settings))["rois"]) == len(result.rois)
    assert shares == sorted(shares)
    assert shares[-1] == 1


@pytest.mark.parametrize(
    ("name", "change", "complaint"),
    [
        ("pmp", {"down": 6}, "not uniform"),
        ("acrylic", {"down": 25}, "do not lie as in a Catphan"),
        ("acrylic", {"slices": [(2, 6)]}, "shares no slice"),
        ("pmp", {"slices": [(30, 44)]}, "from slice to slice"),
        ("ldpe", {"down": 900}, "ldpe was not measured"),
        ("bars-3", {"slices": [(2, 3)]}, "holds no bars"),
        ("bars-3", {"down": 5, "right": -3}, "part of its bars"),
        ("uniform-top", {"down": -75}, "edge or an object"),
        ("noise", {"slices": [(40, 42)]}, "NPS"),
    ],
)
def test_a_misplaced_roi_is_reported(scan, result, name, change, complaint):
    kin = ("pmp", "ldpe", "polystyrene", "acrylic") if name in NOMINAL else (name[:4], "bars-1")
    rois = {key: roi for key, roi in result.rois.items() if key.startswith(kin)}
    assert complaint not in said(analysed(scan, rois=rois))
    assert complaint in said(analysed(scan, rois=rois | {name: moved(rois[name], **change)}))


def test_an_roi_of_any_shape_takes_the_name_of_its_key(scan, result):
    row, column = np.mean(result.rois["delrin"].corners_px, axis=0)
    box = Roi.box((row - 4, row + 4), (column - 4, column + 4), slices=[(41, 43)])
    found = analysed(scan, rois={"delrin": box})
    assert found.inserts["delrin"].hu == pytest.approx(box.cut(scan.data).mean())
    assert (found.linearity, found.roll_deg) == (None, None)


def test_unusable_rois_are_refused(scan, result):
    air = result.rois["air"]
    for rois, complaint in [
        ([], "one Roi or more"),
        (["air"], "one Roi or more"),
        ([replace(air, name="lung")], "no part"),
        ([air, air], "Two ROIs"),
        ([replace(air, axes=(-3, -1))], "axial"),
        ([replace(air, slices=[(0, 999)])], "within"),
        ([moved(air, 900)], "Nothing"),
    ]:
        with pytest.raises(InputError, match=complaint):
            analysed(scan, rois=rois)


def test_progress_can_stop_the_search(scan):
    def stop(share):
        if share > 0.15:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        analysed(scan, progress=stop)


@pytest.mark.parametrize(
    "options", [{"model": "700"}, {"span_mm": (5, 0)}, {"offset_mm": 3}, {"noise_hu": -1}]
)
def test_the_generator_refuses_bad_options(options):
    with pytest.raises(InputError):
        phantoms.catphan(**options)
