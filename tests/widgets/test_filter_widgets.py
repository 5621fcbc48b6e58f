from types import SimpleNamespace

import numpy as np
import pytest
import scenes
from scipy import ndimage

from napari_cpnr import denoise, phantoms
from napari_cpnr.denoise._filters.catalogue import FILTERS
from napari_cpnr.widgets._layers import add_layer, layer_data

DATA = 100 + 5 * (scenes.disks(96) + scenes.noise((5, 96, 96)))
PLACE = {"scale": (2, 0.5, 0.5), "translate": (4, 10, -3), "units": ("mm",) * 3}


def test_each_filter_has_a_widget_that_gives_what_python_gives(viewer, dock, run):
    source = viewer.add_image(DATA, **PLACE)
    for name, known in list(FILTERS.items())[1:]:
        widget = dock(known.title)
        widget.image.value, widget.strength.value = source, 1.5
        assert "Variance removed" in run(widget)
        made = viewer.layers[-1]
        np.testing.assert_array_equal(
            made.data, denoise.apply_filter(DATA, name, strength=1.5).image
        )
        assert made.metadata["settings"]["method"] == name
        np.testing.assert_array_equal(made.extent.world, source.extent.world)
        viewer.window.remove_dock_widget("all")


def test_a_3d_preview_equals_that_slice_of_the_run(viewer, dock, run, qtbot):
    viewer.add_image(DATA, name="ct", **PLACE)
    widget = dock("Bilateral")
    widget.form.inputs["volumetric"].value, widget.form.inputs["sigma_range"].value = True, "7,5"
    viewer.dims.set_point(0, 4 + 2 * 3)
    widget.preview.value = True
    qtbot.waitUntil(lambda: "ct preview" in viewer.layers, timeout=60_000)
    previewed = viewer.layers["ct preview"].data[0]
    run(widget)
    expected = denoise.bilateral(DATA, sigma_spatial=(0.5, 2, 2), sigma_range=7.5, volumetric=True)
    np.testing.assert_array_equal(viewer.layers[-1].data, expected)
    np.testing.assert_array_equal(previewed, expected[3])


def test_an_own_function_runs_or_says_why_not(viewer, dock, run):
    viewer.add_image(DATA[0])
    widget = dock("Your own filter")
    assert "Type where" in run(widget)
    widget.form.function.value, widget.form.parameters.value = (
        "scipy.ndimage:gaussian_filter",
        "sigma=2, mode=nonsense",
    )
    assert "gaussian_filter raised" in run(widget)
    widget.form.parameters.value = "sigma=2 mode=wrap"
    run(widget)
    np.testing.assert_array_equal(
        viewer.layers[-1].data, ndimage.gaussian_filter(DATA[0], 2, mode="wrap")
    )


def test_covariance_shows_bands_correlation_and_a_clicked_voxels_weights(viewer, dock, run):
    images = phantoms.attenuation_and_phase(size=96, slices=3)
    bands = [add_layer(viewer, layer_data(each)) for each in images]
    widget = dock("Covariance bilateral")
    assert "Draw a rectangle" in run(widget)
    widget.region.button.native.click()
    widget.region.box.value.add_rectangles(
        [[[1, -0.5, -0.5], [1, -0.5, 15.5], [1, 15.5, 15.5], [1, 15.5, -0.5]]]
    )
    widget.region.slices.value = "all"
    run(widget)
    data, options = (
        [each.data for each in images],
        {"noise_region": np.s_[:16, :16], "sigma_spatial": 2},
    )
    np.testing.assert_array_equal(
        [viewer.layers[f"{each.name} covariance"].data for each in bands],
        denoise.covariance_bilateral(data, **options),
    )
    assert np.nanmax(viewer.layers["Noise correlation"].data) == pytest.approx(1)

    for voxel in ((1, 48, 70), (1, 20, 30)):
        event = SimpleNamespace(position=bands[0].data_to_world(voxel), type="mouse_release")
        list(viewer.mouse_drag_callbacks[-1](viewer, event))
        shown = viewer.layers["Attenuation weights"]
        np.testing.assert_array_equal(
            shown.data[0], denoise.covariance_weights(data, voxel, **options)
        )
        np.testing.assert_allclose(shown.data_to_world((0, 6, 6)), event.position)

    small = viewer.add_image(DATA[:3, :50])
    widget.bands.tick([bands[0], small])
    assert "one shape" in run(widget)


def test_nonlinear_response_gives_maps_and_curves_with_no_image_open(viewer, dock, run):
    widget = dock("Nonlinear response")
    widget.form.method.value, widget.form.parameters.value = "gaussian", "sigma=1"
    widget.cnr.value, widget.phases.value = "3", 2
    assert "ΣDI at CNR 3 = 0" in run(widget)
    maps = {layer.name.split(",")[0]: layer.data for layer in viewer.layers}
    assert {"PFR", "DPS", "THD", "DI", "Gaussian plot"} < set(maps)
    assert maps["PFR"][8, 10] == pytest.approx(np.exp(-2 * (np.pi / 8) ** 2), abs=1e-3)


@pytest.mark.parametrize("name", ["CPNR", "Sliding DCT", "Multi-band bilateral"])
def test_one_button_shows_the_noise_estimate(viewer, dock, qtbot, name):
    source = viewer.add_image(DATA, name="ct", **PLACE)
    widget, seen = dock(name), denoise.inspect_noise(DATA)
    for _ in range(2):  # the second press adds no further layers
        widget.noise_view.button.native.click()
        qtbot.waitUntil(lambda: not widget.worker.is_busy, timeout=120_000)
        assert "Noise σ = " in widget.status.value
        assert len(viewer.layers) == 4
    np.testing.assert_array_equal(viewer.layers["ct flat pixels"].data, seen.flat)
    np.testing.assert_array_equal(viewer.layers["ct σ map"].data, seen.sigma)
    np.testing.assert_array_equal(viewer.layers["ct σ map"].extent.world, source.extent.world)
    assert viewer.layers["Noise estimate plot"].rgb


def test_a_layer_guides_cpnr_in_the_preview_and_the_run(viewer, dock, run, qtbot, tmp_path):
    smooth = viewer.add_image(ndimage.gaussian_filter(DATA, 1.5), name="smooth", **PLACE)
    source, widget = viewer.add_image(DATA, name="ct", **PLACE), dock("CPNR")
    widget.image.value, widget.preset.value, widget.guide.value = source, "guided", smooth
    viewer.dims.set_point(0, 4 + 2 * 3)
    widget.preview.value = True
    qtbot.waitUntil(lambda: "ct preview" in viewer.layers, timeout=120_000)
    previewed = viewer.layers["ct preview"].data[0]
    assert "No pixel moved further than 1.8 σ" in run(widget)
    expected = denoise.cpnr_result(DATA, preset="guided", guide=smooth).image
    np.testing.assert_array_equal(viewer.layers["ct CPNR"].data, expected)
    np.testing.assert_array_equal(previewed, expected[3])
    widget.settings.save(tmp_path / "settings.json")
    assert "belongs to one image" in widget.status.value
