from dataclasses import replace

import dask.array
import numpy as np
import pytest
from lazy_arrays import Watched
from numpy.testing import assert_allclose

from napari_cpnr import InputError, ResultWarning, ct, io, phantoms
from napari_cpnr.cli import main
from napari_cpnr.core import lazy
from napari_cpnr.ct import _slabs
from napari_cpnr.ct._frames import Flattening


@pytest.fixture(autouse=True)
def _in_thin_slabs(monkeypatch):
    monkeypatch.setattr(_slabs, "SLAB_VOXELS", 1)
    monkeypatch.setattr(_slabs, "LEAST_DEPTH", 5)


@pytest.mark.parametrize(
    "changes", [{}, {"tilt_deg": 2}, {"axis": "horizontal"}, {"detector": "cylindrical"}]
)
def test_slabs_join_to_the_whole_volume(spheres, changes):
    geometry = spheres.geometry(**changes)
    views = spheres.project(geometry, (128, 40) if "axis" in changes else (40, 128))
    options = {"shape": (27, 40, 40), "voxel_mm": 2, "average": 2}
    with pytest.warns(ResultWarning, match="wholly within"):
        expected = ct.fdk(views, geometry, **options)
    with pytest.warns(ResultWarning, match="wholly within"):
        volume = ct.fdk(dask.array.from_array(views, 50), geometry, **options)
    assert volume.numblocks == (6, 1, 1)
    assert_allclose(volume.compute(), expected, atol=2e-6)  # a tenth of a CT number


def test_a_slab_reads_only_its_own_rows(spheres):
    geometry = spheres.geometry()
    source = Watched(spheres.project(geometry))
    volume = ct.fdk(source.as_from_a_file(), geometry, shape=(25, 40, 40), voxel_mm=1)
    source.slices_read()
    volume[10:15].compute()
    assert source.seen.max() == 1
    assert source.seen.any(axis=(0, 2)).sum() <= 8


@pytest.fixture(scope="module")
def scan():
    return phantoms.scan("catphan", ct.Geometry.cbct(90), (48, 96), dose=3)


def test_counts_are_corrected_as_in_memory(scan, monkeypatch):
    monkeypatch.setattr("napari_cpnr.ct._counts._ROWS_AT_ONCE", 16)
    counts = scan.projections.data.copy()
    counts[:, 20, 31] = counts[:, 16, 60:63] = 0
    options = ct.Options(shape=(12, 48, 48), voxel_mm=1, water_per_mm=scan.water_per_mm)
    eager, slabs = (
        ct.reconstruct(replace(scan.projections, data=data), scan.geometry, options)
        for data in (counts, dask.array.from_array(counts, 30))
    )
    assert slabs.settings["dead_pixels"] == eager.settings["dead_pixels"] == 4
    assert_allclose(slabs.volume.data.compute(), eager.volume.data, atol=0.2)


def test_a_batch_of_views_corrects_only_the_air_scans_near_it(scan, monkeypatch):
    monkeypatch.setattr("napari_cpnr.ct._plan._MAX_BATCH_VIEWS", 10)
    options = ct.Options(shape=(4, 48, 48), voxel_mm=1)
    given = replace(scan.projections, data=dask.array.from_array(scan.projections.data, 30))
    eager, slab = (
        ct.reconstruct(each, scan.geometry, options).volume.data
        for each in (scan.projections, given)
    )
    corrected, of_cut = [], Flattening.of_cut
    monkeypatch.setattr(Flattening, "of_cut", lambda *given: corrected.append(1) or of_cut(*given))
    assert_allclose(slab.compute(), eager, atol=2e-6)
    # Each of 90 views and its air scan, and two air scans within 5° on each side of 8 joins.
    assert len(corrected) == 2 * 90 + 8 * 4


def test_lazy_counts_are_denoised_as_a_whole(scan):
    options = ct.Options(shape=(12, 48, 48), voxel_mm=1)
    given = replace(scan.projections, data=dask.array.from_array(scan.projections.data, 30))
    for denoiser in (ct.Denoising("gaussian", options={"sigma": 1}), lambda counts: counts * 0.5):
        eager, slabs = (
            ct.reconstruct(each, scan.geometry, options, denoiser=denoiser).volume.data
            for each in (scan.projections, given)
        )
        assert_allclose(slabs.compute(), eager, atol=1e-5)


def test_the_command_streams_a_large_volume(spheres, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(lazy, "LARGE_PIXELS", 10**6)
    geometry = spheres.geometry()
    np.save("views.npy", spheres.project(geometry))
    ct.write_geometry("geometry.json", geometry)
    line = "reconstruct views.npy a.zarr --line-integrals --geometry geometry.json"
    assert main(f"{line} --shape 40x160x160 --voxel-mm 0.6".split()) == 0
    assert max(spheres.errors_hu(io.read("a.zarr", lazy=False).data, 0.6)) < 10


def test_in_memory_a_volume_that_cannot_fit_is_refused_with_its_size(spheres):
    geometry = spheres.geometry()
    with pytest.raises(InputError, match=r"500 GB.*lazily"):
        ct.fdk(spheres.project(geometry), geometry, shape=(5000,) * 3, voxel_mm=0.01)
