import numpy as np
import pytest
import scenes
from scipy import ndimage

DATA = 100 + 5 * scenes.noise((2, 160, 160))


def shown(viewer):
    return [layer.name for layer in viewer.layers if layer.visible]


def test_a_comparison_from_click_to_report(viewer, dock, run, qtbot, tmp_path):
    place = {"scale": (2, 0.5, 0.5), "units": ("mm",) * 3}
    vendor = viewer.add_image(ndimage.gaussian_filter(DATA, (0, 1.5, 1.5)), name="vendor", **place)
    original = viewer.add_image(DATA, name="scan", **place)
    viewer.add_shapes(name="notes", ndim=3, **place)
    widget = dock("Compare")
    widget.image.value, widget.reduction.value = original, 40
    widget.methods.tick(["gaussian", "wavelet", vendor])
    widget.function.value = "numpy:reshape"
    said = run(widget)
    assert "from the noise model" in said
    assert "reshape raised" in said
    assert "vendor: It was processed elsewhere" in said

    names = shown(viewer)
    assert names[:3] == ["scan", "Wavelet 40%", "Gaussian 40%"]
    assert len(names) == 4
    assert viewer.canvas.grid.enabled
    result = viewer.layers["Gaussian 40%"]
    assert 1 - result.data.var() / DATA.var() == pytest.approx(0.4, abs=0.01)
    original.contrast_limits = (90, 110)
    assert list(result.contrast_limits) == [90, 110]
    assert (widget.table.columnCount(), widget.table.item(0, 1).text()[:2]) in (
        (4, "40"),
        (4, "39"),
    )

    widget.view.value = "differences"
    assert all(name.startswith("Removed by") for name in shown(viewer))
    np.testing.assert_array_equal(viewer.layers["Removed by Gaussian 40%"].data, DATA - result.data)
    in_grid = viewer.scene.camera.zoom
    widget.view.value = "flicker"
    assert not viewer.canvas.grid.enabled
    assert viewer.scene.camera.zoom > 1.3 * in_grid
    for name in ("Gaussian 40%", "Wavelet 40%"):
        qtbot.waitUntil(lambda name=name: shown(viewer) == [name])
    widget.view.value = "plots"
    assert shown(viewer) == ["Comparison plots"]

    widget.save(tmp_path / "report.html")
    qtbot.waitUntil(lambda: not widget.worker.is_busy, timeout=60_000)
    assert "from 90 to 110" in (tmp_path / "report.html").read_text("utf-8")

    widget.function.value = ""
    widget.methods.tick(["gaussian"])
    widget.match_cpnr.value = True
    assert "as CPNR does" in run(widget)
    assert len(viewer.layers) == 6  # with one result, its difference and the plots
    viewer.window.remove_dock_widget("all")
    assert shown(viewer) == ["vendor", "scan", "notes"]
    assert not viewer.canvas.grid.enabled


def test_cancel_while_scoring_keeps_the_images(viewer, dock, qtbot):
    viewer.add_image(DATA[0])
    widget = dock("Compare")
    widget.run()
    qtbot.waitUntil(lambda: len(viewer.layers) > 1, timeout=120_000)
    widget.cancel_button.native.click()
    assert (widget.card, widget.status.value, len(shown(viewer))) == (None, "Cancelled.", 5)


def test_a_rerun_reuses_layers_keeps_renamed_ones_and_leaves_3d(viewer, dock, run):
    viewer.add_image(DATA)
    widget = dock("Compare")
    widget.methods.tick(["wavelet", "gaussian"])
    run(widget)
    widget.view.value = "differences"
    kept, reused = viewer.layers["Wavelet 50%"], viewer.layers["Gaussian 50%"]
    kept.name, pixels = "mine", kept.data
    widget.reduction.value, viewer.dims.ndisplay = 70, 3
    run(widget)
    assert viewer.layers["mine"].data is pixels
    assert viewer.layers["Wavelet 70%"] is reused
    assert shown(viewer)[1:] == ["Wavelet 70%", "Gaussian 70%"]
    assert reused.metadata["settings"]["method"] == "wavelet"
    np.testing.assert_array_equal(viewer.layers["Removed by Wavelet 70%"].data, DATA - reused.data)
