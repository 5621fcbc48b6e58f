import json

import numpy as np
import pytest

from napari_cpnr import phantoms, restore
from napari_cpnr.widgets import _samples


@pytest.fixture
def click(qtbot):
    def press(widget, button):
        button.native.click()
        qtbot.waitUntil(lambda: not widget.worker.is_busy, timeout=120_000)
        return f"{widget.status.value}\n{widget.caveats.value}"

    return press


def test_from_two_edges_to_a_budget_and_a_blur(viewer, dock, run, click, tmp_path):
    still, moving = viewer.open_sample("napari-cpnr", "moving_edge")
    widget = dock("Blur budget")
    boxes = widget.form.boxes
    widget.form.motion.value = "a table of positions"
    assert "Give the motion's table" in run(widget)
    (tmp_path / "path.csv").write_text("time (ms);x (mm)\n0;0\n10;0,32\n20;0,64\n")
    boxes["positions"].value, widget.edge.value = str(tmp_path / "path.csv"), moving
    boxes["source_object_mm"].value, boxes["object_detector_mm"].value = "800", "200"
    assert "f50, measured" in run(widget)
    curves = {each.part: each for each in widget.finding.series}
    expected = np.abs(np.sinc(0.8 * curves["motion"].x))
    np.testing.assert_allclose(curves["motion"].y, expected, atol=0.003)

    widget.task.value, widget.image.value = "motion", still
    assert widget.finding is None
    assert "Measure the motion first" in click(widget, widget.blur_button)
    widget.still.value, widget.moving.value, widget.exposure.value = still, moving, "0,02"
    run(widget)
    low, high = widget.finding.result.speed_interval_mm_per_s
    assert low < 32 < high
    click(widget, widget.blur_button)
    blurred = viewer.layers["Still edge blurred"]
    truth = phantoms.moving_edge(restore.Motion.uniform(0.8, angle_deg=3), seed=None).data
    np.testing.assert_allclose(blurred.data, truth, atol=0.02 * np.ptp(truth))
    np.testing.assert_array_equal(blurred.scale, still.scale)

    click(widget, widget.psf_button)
    widget.restore_button.native.click()
    other = dock("Restore")
    assert other.image.value is still
    np.testing.assert_array_equal(other.form.typed().budget().psf(0.16), viewer.layers["PSF"].data)


def test_restoring_side_by_side_and_from_a_layer(viewer, dock, run, click, tmp_path):
    truth = phantoms.contrast_disks(size=128, contrasts=[0.3]).data
    psf = restore.motion_psf(7.5, 30)
    data = restore.blur(truth, psf) + np.random.default_rng(0).normal(0, 7, truth.shape)
    point = viewer.add_image(psf, name="point")
    layer = viewer.add_image(data, name="disk", scale=(0.2, 0.2), units="mm")
    widget = dock("Restore")
    assert "Type the motion's length" in run(widget)
    widget.image.value = point
    assert "unreliable" in click(widget, widget.estimate_button)
    assert not widget.length.value
    widget.image.value = layer
    click(widget, widget.estimate_button)
    assert float(widget.length.value) == pytest.approx(7.5, abs=1)
    assert float(widget.angle.value) == pytest.approx(30, abs=3)

    widget.length.value, widget.angle.value = "7,5", "30"
    widget.run()
    widget.cancel_button.native.click()
    assert (widget.status.value, len(viewer.layers)) == ("Cancelled.", 2)
    run(widget)
    shown = [each.name for each in viewer.layers if each.visible]
    assert shown == ["disk", "Wiener", "Richardson–Lucy", "Total variation"]
    for name, method in zip(shown[1:], restore.METHODS, strict=True):
        expected = restore.deconvolve(data, psf, method=method)
        np.testing.assert_array_equal(viewer.layers[name].data, expected)
        np.testing.assert_array_equal(viewer.layers[name].scale, layer.scale)
    assert [widget.plot.tabs.tabText(i) for i in range(2)] == ["MTF", "NPS"]
    widget.save(tmp_path / "r.json")
    click(widget, widget.run_button)  # which is disabled until the file is saved
    saved = json.loads((tmp_path / "r.json").read_text())["results"]
    assert saved[3]["figures"]["Error at the edge"]["value"] < 40

    widget.blur.value, widget.psf.value, widget.method.value = "layer", point, "wiener"
    widget.strength.value = "3"
    run(widget)
    expected = restore.deconvolve(data, psf, method="wiener", strength=3)
    np.testing.assert_array_equal(viewer.layers["Wiener"].data, expected)
    point.data = -psf
    assert "negative" in run(widget)


@pytest.mark.parametrize(
    ("sample", "truth"), [(_samples.moved_chest, (12, 150)), (_samples.moved_disks, (9, 30))]
)
def test_the_samples_moved_as_their_names_say(sample, truth):
    ((data, options, _),) = sample()
    found = restore.estimate_motion(data)
    assert (found.length_px, found.angle_deg) == pytest.approx(truth, abs=1.5)
    assert "{} px at {}°".format(*truth) in options["name"]
