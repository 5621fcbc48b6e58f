"""Lazy layers, and settings that are saved for a batch."""

import csv

import dask.array
import numpy as np
import pytest
import scenes
from lazy_arrays import Watched
from numpy.testing import assert_array_equal

from napari_cpnr import Image, Roi, batch, denoise, io, phantoms
from napari_cpnr.core import lazy

VOLUME = 100 + 5 * scenes.noise((300, 64, 64))


@pytest.mark.parametrize("name", ["CPNR", "Wavelet"])
def test_a_lazy_result_computes_only_the_slices_shown(viewer, dock, run, name):
    source = Watched(VOLUME)
    viewer.add_image(source.as_from_dask(), contrast_limits=(80, 120))
    widget = dock(name)
    widget.add_removed.value = True
    assert "as it is shown" in run(widget)
    assert len(source.slices_read()) < 150
    viewer.dims.set_point(0, 211)
    assert source.slices_read() == [211]
    expected = denoise.apply_filter(VOLUME, name).image
    assert_array_equal(np.asarray(viewer.layers[1].data[211]), expected[211])


def test_a_lazy_3d_result_is_shown_by_the_slice_and_saved_whole(viewer, dock, run, qtbot, tmp_path):
    source = Watched(VOLUME[:100])
    viewer.add_image(source.as_from_dask(), contrast_limits=(80, 120))
    widget = dock("CPNR")
    widget.volumetric.value = True
    run(widget)
    source.slices_read()
    viewer.dims.set_point(0, 80)
    assert source.slices_read() == list(range(70, 91))
    widget.result.save(tmp_path / "a.zarr")
    qtbot.waitUntil(lambda: not widget.worker.is_busy, timeout=60_000)
    expected = denoise.cpnr(VOLUME[:100], volumetric=True)
    assert_array_equal(io.read(tmp_path / "a.zarr").data, expected)


@pytest.mark.parametrize("name", ["a.tif", "a.zarr", "a"])
def test_a_large_file_opens_lazily(viewer, tmp_path, monkeypatch, name):
    monkeypatch.setattr(lazy, "LARGE_PIXELS", 10_000)
    io.write(tmp_path / name, Image(VOLUME[:9].round(), (2, 1, 1)))
    (layer,) = viewer.open(tmp_path / name, plugin="napari-cpnr")
    assert isinstance(layer.data, dask.array.Array)
    assert_array_equal(layer.data[4], VOLUME[4].round())


def test_a_filters_settings_repeat_its_result_in_a_batch(viewer, dock, run, tmp_path):
    io.write(tmp_path / "a.tif", Image(VOLUME[:6], (2, 1, 1)))
    (layer,) = viewer.open(tmp_path / "a.tif", plugin="napari-cpnr")
    cpnr, bilateral = dock("CPNR"), dock("Bilateral")
    shapes = viewer.add_shapes([[[5, 5], [50, 50]]], shape_type="rectangle")
    cpnr.recipe["passes"].value, cpnr.seed.value, cpnr.volumetric.value = 2, 4, True
    cpnr.noise.source.value, cpnr.noise.region.value = "region", shapes
    bilateral.form.inputs["sigma_spatial"].value, bilateral.strength.value = "1,5", 2
    for number, widget in enumerate((cpnr, bilateral)):
        widget.image.value = layer
        run(widget)
        widget.settings.save(tmp_path / f"{number}.json")
        batch.run(tmp_path / "a.tif", tmp_path / str(number), tmp_path / f"{number}.json")
        saved = io.read(tmp_path / f"{number}/a.tif").data
        assert_array_equal(saved, viewer.layers.selection.active.data)


def test_the_measures_repeat_their_figures_in_a_batch(viewer, dock, qtbot, tmp_path):
    edge = phantoms.edge(size=256, counts=(2000, 9000))
    np.save(tmp_path / "a.npy", edge.data)
    viewer.open(tmp_path / "a.npy", plugin="napari-cpnr")
    rois = [
        Roi.box((60, 200), (80, 180), measure="edge"),
        Roi.box((0, 256), (0, 64), measure="nps"),
    ]
    io.write_rois(tmp_path / "rois.json", rois)
    widget = dock("Measure")
    widget.spacing.value, widget.response.law.value = "0.2", "linear"
    widget.response.offset.value = "100"
    widget.load_rois(tmp_path / "rois.json")
    for kind in ("edge", "nps", "dqe"):
        widget.kind.value = kind
        qtbot.waitUntil(
            lambda kind=kind: widget.is_settled and bool(widget.results.of(kind)), timeout=60_000
        )
    widget.settings.save(tmp_path / "settings.json")
    found = batch.run(tmp_path / "a.npy", tmp_path / "out", tmp_path / "settings.json")
    with found.summary.open(encoding="utf-8-sig") as file:
        saved = [float(row["value"] or "nan") for row in csv.DictReader(file)]
    shown = [each.value for finding in widget.results.all() for each in finding.quantities]
    np.testing.assert_allclose(saved, shown, rtol=1e-6)
