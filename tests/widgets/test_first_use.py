"""What a new user meets: opening, docks, dialogs and scrolling."""

import numpy as np
import pytest
from napari.utils import history
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import QApplication, QFileDialog, QMessageBox, QScrollArea

from napari_cpnr import Image, io, phantoms
from napari_cpnr.widgets._dialogs import ask_where_to_save
from napari_cpnr.widgets._docking import is_behind, opened
from napari_cpnr.widgets._launch import open_viewer


@pytest.fixture
def volume_file(tmp_path):
    data = np.random.default_rng(0).normal(0, 300, (9, 40, 60)).astype(np.float32)
    io.write(tmp_path / "volume.tif", Image(data, (2, 0.5, 0.5), {"window": (-100, 100)}))
    return tmp_path / "volume.tif"


def test_a_volume_that_follows_the_sample_takes_its_place(viewer, volume_file, monkeypatch):
    monkeypatch.setattr("napari.Viewer", lambda: viewer)
    open_viewer([Image(np.ones((400, 400)), 1, {"name": "sample"})], is_sample=True)
    compare = opened(viewer, "Compare")
    (layer,) = viewer.open(volume_file, plugin="napari-cpnr")
    assert not viewer.layers["sample"].visible
    assert viewer.dims.point[0] == 4 * 2
    np.testing.assert_allclose(viewer.scene.camera.center[1:], (39 / 4, 59 / 4))
    assert layer.contrast_limits_range[1] > 600
    assert opened(viewer, "CPNR").image.value is compare.image.value is layer


def test_a_second_image_of_the_scene_leaves_the_view_alone(viewer, volume_file):
    (first,) = viewer.open(volume_file, plugin="napari-cpnr")
    compare = opened(viewer, "Compare")
    viewer.dims.set_point(0, 2)
    viewer.scene.camera.zoom = 50
    viewer.open(volume_file, plugin="napari-cpnr")
    assert (viewer.dims.point[0], viewer.scene.camera.zoom) == (2, 50)
    assert compare.image.value is first


def test_no_widget_is_opened_twice(viewer, dock):
    from napari._qt._qplugins._qnpe2 import _build_widgets_submenu_actions
    from npe2 import PluginManager

    _, actions = _build_widgets_submenu_actions(PluginManager.instance()["napari-cpnr"])
    opened(viewer, "CPNR")
    assert set(viewer.window.dock_widgets) < {action.title for action in actions}
    assert dock("Restore") is opened(viewer, "Restore")


@pytest.mark.parametrize(
    ("typed", "answer", "expected"),
    [
        ("new", None, "new.npy"),
        ("new.tiff", None, "new.tiff"),
        ("old", QMessageBox.StandardButton.Yes, "old.npy"),
        ("old", QMessageBox.StandardButton.No, None),
    ],
)
def test_a_name_without_its_suffix_replaces_nothing_unasked(
    qapp, tmp_path, monkeypatch, typed, answer, expected
):
    (tmp_path / "old.npy").touch()
    chosen = (str(tmp_path / typed), "NumPy (*.npy)")
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: chosen)
    monkeypatch.setattr(QMessageBox, "question", lambda *_: answer)
    path = ask_where_to_save(None, "denoised", [".tif", ".npy"])
    assert path == (expected and tmp_path / expected)
    assert (history.get_save_history()[0] == str(tmp_path)) == bool(expected)


def test_scrolling_past_an_input_does_not_change_it(dock):
    widget = dock("CPNR")
    wheel = QWheelEvent(
        *(QPointF(), QPointF(), QPoint(), QPoint(0, -120)),
        *(Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier),
        *(Qt.ScrollPhase.NoScrollPhase, False),
    )
    for box in (widget.preset, widget.noise.source):
        QApplication.sendEvent(box.native, wheel)
    assert widget.preset.value != "default"  # it is above the part that scrolls
    assert widget.noise.source.value == "image"


def test_measure_arms_no_tool_while_another_tab_covers_it(viewer, volume_file, qtbot):
    viewer.show()
    measure = opened(viewer, "Measure")
    qtbot.waitUntil(lambda: measure.is_settled, timeout=60_000)
    opened(viewer, "CPNR")
    qtbot.waitUntil(lambda: is_behind(measure.native))
    (layer,) = viewer.open(volume_file, plugin="napari-cpnr")
    qtbot.waitUntil(lambda: measure.is_settled)
    assert list(viewer.layers) == [layer]
    opened(viewer, "Measure")
    qtbot.waitUntil(lambda: viewer.layers.selection.active.mode == "add_rectangle")
    assert opened(viewer, "Catphan").image.value is layer


def test_a_long_form_scrolls_only_when_it_must(viewer, qtbot):
    viewer.show()
    viewer.window.resize(1366, 768)
    widget = opened(viewer, "Restore")
    upper = widget.image.native.parent()
    while not isinstance(upper, QScrollArea):
        upper = upper.parent()
    qtbot.waitUntil(lambda: upper.verticalScrollBar().maximum() == 0)
    widget.blur.value, widget.form.motion.value = "budget", "sinusoidal"
    widget.show_result(["A line"] * 4, [f"Warning {number}. " * 12 for number in range(4)])
    qtbot.waitUntil(lambda: upper.verticalScrollBar().maximum() > 0)
    assert widget.native.window().height() == 768


def test_a_results_warnings_return_with_a_save_that_follows_a_failed_one(
    viewer, dock, run, qtbot, tmp_path
):
    edge = viewer.add_image(phantoms.edge().data, scale=(0.2, 0.2), units=("mm", "mm"))
    widget = dock("Blur budget")
    widget.edge.value, widget.form.boxes["aperture_mm"].value = edge, "0.6"
    assert "above the product" in run(widget)
    for name in ("budget.txt", "budget.csv"):
        widget.save(tmp_path / name)
        qtbot.waitUntil(lambda: not widget.worker.is_busy)
    assert widget.status.value.startswith("Saved")
    assert "above the product" in widget.caveats.value
