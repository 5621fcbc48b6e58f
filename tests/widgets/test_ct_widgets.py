import numpy as np
import pytest

from napari_cpnr import ct, io, measure, phantoms
from napari_cpnr.widgets._layers import add_layer, layer_data

GEOMETRY = ct.Geometry(
    source_axis_mm=1000,
    source_detector_mm=1500,
    pixel_mm=2,
    angles_deg=np.arange(0, 360, 3.0),
    offset_mm=(0, 3),
)


@pytest.fixture
def wait(qtbot):
    return lambda widget: qtbot.waitUntil(lambda: not widget.worker.is_busy, timeout=120_000)


def test_from_bare_layers_to_a_preview_a_volume_and_a_study(viewer, dock, run, wait, tmp_path):
    scan = phantoms.scan("catphan", GEOMETRY, (12, 176))
    air = viewer.add_image(scan.projections.metadata["air"] / 10, name="air")
    viewer.add_image(scan.projections.data, name="views")
    widget = dock("Reconstruct")
    assert "The geometry lacks" in run(widget)
    widget.base.value, widget.counts_form.frames["air"].value = "cbct", air
    widget.geometry_form["pixel_mm"].value, widget.geometry_form["angles_deg"].value = "2", "0 by 3"
    widget.volume_form["water_per_mm"].value, widget.slice.value = "0.02", "2"
    widget.preview_button.native.click()
    wait(widget)
    preview = viewer.layers["Reconstruction preview"].data
    assert "Found an offset" in widget.status.value

    run(widget)
    volume = viewer.layers["views FDK"]
    np.testing.assert_allclose(volume.data[2], preview, atol=0.1)
    assert volume.scale == pytest.approx([4 / 3] * 3)
    assert measure.catphan(volume.data, spacing_mm=volume.scale).inserts[
        "delrin"
    ].hu == pytest.approx(340, abs=15)
    assert [each.name for each in viewer.layers if each.visible] == ["views FDK"]

    widget.save_geometry(tmp_path / "g.json")
    widget.load_geometry(tmp_path / "g.json")
    assert float(
        widget.geometry_form["offset_mm"].native.placeholderText().split(";")[1]
    ) == pytest.approx(3, abs=0.3)
    widget.study_button.native.click()
    wait(widget)
    compare = dock("Compare")
    wait(compare)
    assert list(compare.card) == ["original", "CPNR before", "CPNR after"]
    assert viewer.canvas.grid.enabled
    before = next(each for each in viewer.layers if each.name.startswith("CPNR before"))
    assert before.metadata["settings"]["denoiser"]["filter"] == "cpnr"


def test_hdf5_opens_with_its_frames_and_angles(viewer, real_data):
    (layer,) = viewer.open(real_data("projections/tooth.h5"), plugin="napari-cpnr")
    assert len(layer.metadata["angles_deg"]) == len(layer.data)
    assert layer.metadata["flat"].shape == layer.data.shape[1:]


def test_catphan_rois_can_be_moved_resliced_and_saved(viewer, dock, run, wait, qtbot, tmp_path):
    image = phantoms.catphan(size=256, pixel_mm=0.9, slice_mm=3, span_mm=(-18, 18), mirrored=True)
    layer = add_layer(viewer, layer_data(image))
    widget = dock("Catphan")
    assert "module is missing" in run(widget)
    shapes, first = viewer.layers["Catphan ROIs"], widget.found
    names = list(shapes.features["name"])
    assert names == list(first.rois)
    assert {"Catphan plot"} < {each.name for each in viewer.layers}

    moved = list(shapes.data)
    moved[names.index("acrylic")] = moved[names.index("delrin")]
    shapes.data = moved
    qtbot.waitUntil(lambda: widget.found not in (None, first), timeout=60_000)
    assert widget.found.inserts["acrylic"].hu == pytest.approx(340, abs=6)
    assert widget.found.inserts["teflon"].hu == pytest.approx(first.inserts["teflon"].hu, abs=0.5)

    shapes.selected_data, widget.slices.value = {names.index("teflon")}, "5:7"
    widget.reslice()
    wait(widget)
    teflon = widget.found.rois["teflon"]
    assert (teflon.slices, widget.found.rois["air"].slices) == (((5, 7),), first.rois["air"].slices)
    assert widget.found.inserts["teflon"].hu == pytest.approx(
        teflon.cut(layer.data).mean(), abs=0.01
    )

    widget.save_rois(tmp_path / "rois.json")
    assert [roi.name for roi in io.read_rois(tmp_path / "rois.json")] == names
    widget.save(tmp_path / "r.html")
    wait(widget)
    assert "slices 5:7" in (tmp_path / "r.html").read_text("utf-8")

    widget.image.value = viewer.add_image(np.random.default_rng(0).normal(0, 20, (3, 200, 200)))
    assert widget.found is None
    assert "spacing is unknown" in run(widget)
    widget.spacing.value = "1"
    assert "Catphan" in run(widget)
    assert widget.found is None
