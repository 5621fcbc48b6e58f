import threading

import dask.array
import numpy as np
import pytest
import scenes
from qtpy.QtCore import QTimer

from napari_cpnr import denoise, io
from napari_cpnr.batch import _steps

VOLUME = 100 + 5 * (scenes.disks(128) + scenes.noise((4, 128, 128)))
PLACED = {"scale": (2, 0.3, 0.4), "translate": (10, -7, 5), "units": ("mm",) * 3}


@pytest.fixture
def held(monkeypatch):
    """Keeps a run busy, and reporting progress, until `release` is set."""
    real = _steps.cpnr_result
    started, release, ended = (threading.Event() for _ in range(3))

    def slow(data, *, progress, **options):
        started.set()
        try:
            while not release.wait(0.005):
                progress(0.25)
            return real(data, progress=progress, **options)
        finally:
            ended.set()

    monkeypatch.setattr(_steps, "cpnr_result", slow)
    yield started, release, ended
    release.set()


def test_from_the_varian_folder_to_new_layers(viewer, dock, run, real_data):
    folder = real_data("ct/varian-cbct-catphan")
    widget = dock("CPNR")
    (source,) = viewer.open(folder, plugin="napari-cpnr")
    said = run(widget)

    _, result, polarity = viewer.layers
    assert "HU" in said
    assert "Variance removed" in said
    assert result.data.shape == (93, 512, 512)
    np.testing.assert_allclose(result.scale, (2, 0.51286, 0.51286), rtol=3e-3)
    assert result.contrast_limits == source.contrast_limits
    np.testing.assert_array_equal(result.data, denoise.cpnr(io.read(folder).data))
    assert set(np.unique(polarity.data[46])) == {-1, 0, 1}


def test_new_layers_keep_the_place_and_look_of_the_source(viewer, dock, run):
    look = {"contrast_limits": (80, 130), "colormap": "gray_r", "gamma": 0.8}
    source = viewer.add_image(VOLUME, name="scan", rotate=20, **PLACED, **look)
    widget = dock("CPNR")
    widget.add_removed.value, widget.seed.value, widget.preset.value = True, 3, "mid"
    run(widget)

    result, removed, polarity = (
        viewer.layers[f"scan {s}"] for s in ("CPNR", "removed", "polarity")
    )
    for layer in (result, removed, polarity):
        np.testing.assert_allclose(layer.data_to_world((1, 2, 3)), source.data_to_world((1, 2, 3)))
        assert layer.units == source.units
        assert layer.metadata["settings"]["preset"] == "mid"
    assert (result.contrast_limits, result.colormap.name, result.gamma) == (
        [80, 130],
        "gray_r",
        0.8,
    )
    assert result.contrast_limits_range[1] > 200
    np.testing.assert_array_equal(result.data, denoise.cpnr(VOLUME, preset="mid", seed=3))
    np.testing.assert_array_equal(removed.data, VOLUME - result.data)
    below, zero, above = polarity.colormap.map([0, 0.5, 1])
    assert (below[3], zero[3], above[3], polarity.contrast_limits) == (1, 0, 1, [-1, 1])
    assert not np.allclose(below, above)
    assert widget.image.value is source
    assert polarity not in widget.image.choices


def test_the_window_stays_alive_and_cancel_stops_the_work(viewer, dock, qtbot, held):
    started, _, ended = held
    viewer.add_image(VOLUME)
    widget = dock("CPNR")
    widget.run_button.native.click()
    assert started.wait(30)
    qtbot.waitUntil(lambda: widget.progress_bar.value() == 25)
    QTimer.singleShot(0, widget.cancel_button.native.click)
    qtbot.waitUntil(ended.is_set)
    assert (len(viewer.layers), widget.status.value) == (1, "Cancelled.")
    assert widget.run_button.enabled


def test_deleting_the_source_mid_run_is_harmless(viewer, dock, qtbot, held):
    started, release, _ = held
    viewer.add_image(VOLUME, name="scan", **PLACED)
    widget = dock("CPNR")
    widget.run_button.native.click()
    assert started.wait(30)
    viewer.layers.clear()
    release.set()
    qtbot.waitUntil(lambda: not widget.worker.is_busy, timeout=60_000)
    np.testing.assert_array_equal(viewer.layers["scan CPNR"].data, denoise.cpnr(VOLUME))
    np.testing.assert_allclose(viewer.layers["scan CPNR"].scale, PLACED["scale"])


def test_closing_the_widget_mid_run_stops_the_work(viewer, dock, qtbot, held):
    started, _, ended = held
    viewer.add_image(VOLUME)
    widget = dock("CPNR")
    widget.run_button.native.click()
    assert started.wait(30)
    viewer.window.remove_dock_widget(widget.native)
    qtbot.waitUntil(ended.is_set)
    viewer.add_image(VOLUME)
    assert len(viewer.layers) == 2


def test_the_preview_is_the_visible_slice_of_a_full_run(viewer, dock, qtbot):
    source = viewer.add_image(VOLUME, name="scan", **PLACED)
    widget, expected = dock("CPNR"), denoise.cpnr(VOLUME)

    def shows(index, image):
        layer = viewer.layers[-1]
        is_there = np.allclose(layer.data_to_world((0, 0, 0)), source.data_to_world((index, 0, 0)))
        return layer.name == "scan preview" and is_there and np.array_equal(layer.data[0], image)

    viewer.dims.set_point(0, 12)
    widget.preview.value = True
    qtbot.waitUntil(lambda: shows(1, expected[1]), timeout=60_000)
    viewer.dims.set_point(0, 16)
    qtbot.waitUntil(lambda: shows(3, expected[3]))
    widget.strength.value = 0
    qtbot.waitUntil(lambda: shows(3, VOLUME[3]))
    widget.preview.value = False
    assert list(viewer.layers) == [source]


def test_closing_the_widget_takes_its_preview_away(viewer, dock, qtbot):
    source = viewer.add_image(VOLUME)
    widget = dock("CPNR")
    widget.preview.value = True
    qtbot.waitUntil(lambda: len(viewer.layers) == 2, timeout=60_000)
    viewer.window.remove_dock_widget(widget.native)
    viewer.dims.set_point(0, 3)
    qtbot.wait(200)
    assert list(viewer.layers) == [source]


def test_editing_a_parameter_makes_a_custom_preset(viewer, dock, run):
    viewer.add_image(VOLUME[0], name="scan")
    widget = dock("CPNR")
    widget.preset.value = "cbct"
    assert widget.recipe.recipe() == denoise.preset_recipe("cbct")
    widget.recipe.passes.value = 1
    assert widget.preset.value == "custom"
    run(widget)
    expected = denoise.cpnr(VOLUME[0], preset=widget.recipe.recipe())
    np.testing.assert_array_equal(viewer.layers["scan CPNR"].data, expected)


def test_noise_from_a_number_and_from_a_repeat(viewer, dock, run):
    viewer.add_image(VOLUME[0], name="first")
    widget = dock("CPNR")
    widget.noise.source.value, widget.noise.sigma.value = "given", "4,5"
    assert "σ = 4.5, as given" in run(widget)
    widget.noise.source.value = "repeat"
    assert "second exposure" in run(widget)
    widget.noise.repeat.value = viewer.add_image(VOLUME[1])
    assert "from the repeat" in run(widget)
    assert viewer.layers[-1].metadata["settings"]["noise_sigma"] == pytest.approx(5, rel=0.06)


@pytest.mark.parametrize("in_own_units", [False, True])
def test_a_drawn_region_is_read_where_it_is_seen(viewer, dock, run, in_own_units):
    data = 10 * scenes.noise((4, 128, 128))
    data[2, 20:70, 60:120] *= 0.3
    image = viewer.add_image(data, rotate=15, **PLACED)
    widget = dock("CPNR")
    widget.noise.source.value, widget.noise.kind.value = "region", "constant"
    assert "Draw a rectangle" in run(widget)
    if in_own_units:
        shapes, per_mm = viewer.add_shapes(ndim=3, units=("um",) * 3), 1000
    else:
        widget.noise.draw.native.click()
        shapes, per_mm = viewer.layers.selection.active, 1
        assert shapes.mode == "add_rectangle"
    corners = [(2, 22, 62), (2, 22, 118), (2, 68, 118), (2, 68, 62)]
    world = [per_mm * np.array(image.data_to_world(corner)) for corner in corners]
    shapes.add_polygons(np.array([shapes.world_to_data(point) for point in world]))
    assert "from the flat region" in run(widget)
    sigma = viewer.layers[-1].metadata["settings"]["noise_sigma"]
    assert sigma == pytest.approx(data[2, 22:69, 62:119].std(), rel=0.02)


def test_lazy_and_multiscale_layers_use_their_full_resolution(viewer, dock, run):
    lazy = dask.array.from_array(VOLUME, chunks=(1, 128, 128))
    viewer.add_image([lazy, lazy[:, ::2, ::2]], name="scan", multiscale=True)
    run(dock("CPNR"))
    np.testing.assert_array_equal(viewer.layers["scan CPNR"].data, denoise.cpnr(VOLUME))


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (None, "no image"),
        (np.zeros((64, 64, 3), np.uint8), "RGB"),
        (VOLUME[0, :5, :5], "smaller than the mask"),
    ],
    ids=["none", "rgb", "tiny"],
)
def test_a_bad_layer_gets_a_message_and_no_new_layer(viewer, dock, run, data, words):
    if data is not None:
        viewer.add_image(data)
    widget, before = dock("CPNR"), list(viewer.layers)
    assert words in run(widget)
    assert list(viewer.layers) == before
    assert widget.run_button.enabled


def test_a_parameter_out_of_range_gets_a_message(viewer, dock, run):
    viewer.add_image(VOLUME)
    widget = dock("CPNR")
    widget.recipe.order.value = 20
    assert "order" in run(widget)
    assert len(viewer.layers) == 1


@pytest.mark.parametrize("value", [7, np.nan])
def test_a_constant_image_comes_back_with_a_warning(viewer, dock, run, value):
    viewer.add_image(np.full((64, 64), value, float), name="flat", contrast_limits=(0, 9))
    widget = dock("CPNR")
    widget.add_removed.value = True
    assert "No noise was found" in run(widget)
    np.testing.assert_array_equal(viewer.layers["flat CPNR"].data, value)


def test_the_sources_warnings_about_geometry_go_with_the_result(viewer, dock, run):
    viewer.add_image(VOLUME, name="scan", metadata={"warnings": ("The steps are uneven.",)})
    run(dock("CPNR"))
    assert "The steps are uneven." in viewer.layers["scan CPNR"].metadata["warnings"]
