import json
import shutil
import struct

import dask.array
import dicom_builder
import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
import zarr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from PIL import Image as Picture

from napari_cpnr import Image, InputError, Roi, io
from napari_cpnr.core.lazy import read_box

VOLUME = np.random.default_rng(0).integers(0, 4000, (5, 40, 36)).astype(np.uint16)


def ome_zarr(path, version="0.4"):
    """As other tools write it: five axes, µm, and a second level."""
    group = zarr.open_group(path, mode="w", zarr_format=2)
    levels = [VOLUME[None, None], VOLUME[None, None, :, ::2, ::2]]
    for number, level in enumerate(levels):
        group.create_array(str(number), data=level, chunks=(1, 1, 2, 16, 16))
    axes = [{"name": "t"}, {"name": "c"}, *({"name": n, "unit": "micrometer"} for n in "zyx")]
    sets = [
        {"path": str(n), "coordinateTransformations": [{"type": "scale", "scale": scale}]}
        for n, scale in enumerate([[1, 1, 50, 10, 20], [1, 1, 50, 20, 40]])
    ]
    group.attrs["multiscales"] = [{"version": version, "axes": axes, "datasets": sets}]


def hdf5(path, name="volume"):
    with h5py.File(path, "w") as file:
        file.create_dataset(name, data=VOLUME, chunks=(2, 16, 16), compression="gzip")


def folder_of(save, suffix):
    def make(path):
        path.mkdir()
        for index, plane in enumerate(VOLUME):
            save(path / f"s{index}{suffix}", plane)

    return make


MAKERS = {
    "plain.tif": lambda path: io.write(path, VOLUME),
    "packed.tif": lambda path: tifffile.imwrite(path, VOLUME, compression="zlib"),
    "tiled.tif": lambda path: tifffile.imwrite(path, VOLUME, tile=(16, 16), byteorder=">"),
    "a.npy": lambda path: np.save(path, VOLUME),
    "a.npz": lambda path: np.savez_compressed(path, VOLUME),
    "a.mat": lambda path: scipy.io.savemat(path, {"a": VOLUME[0]}, do_compression=True),
    "a.h5": hdf5,
    "exchange.h5": lambda path: hdf5(path, "exchange/data"),
    "ours.zarr": lambda path: io.write(path, VOLUME),
    "theirs.ome.zarr": ome_zarr,
    "dicom": lambda path: io.write(path, Image(VOLUME, (1, 1, 1))),
    "frames.dcm": lambda path: dicom_builder.enhanced_ct(path, [0, 1, 2], [1, 2, 3]),
    "tiffs": folder_of(tifffile.imwrite, ".tif"),
    "pngs": folder_of(lambda path, plane: Picture.fromarray(plane).save(path), ".png"),
}


def made(folder, name):
    MAKERS[name](folder / name)
    return folder / name


@pytest.mark.parametrize("name", MAKERS)
def test_lazy_reading_gives_the_same_image(tmp_path, name):
    path = made(tmp_path, name)
    eager, lazy = io.read(path), io.read(path, lazy=True)
    assert isinstance(eager.data, np.ndarray)
    assert isinstance(lazy.data, dask.array.Array) or name in ("a.npz", "a.mat")
    assert_array_equal(np.asarray(lazy.data), eager.data, strict=True)
    box = (slice(1, 3), slice(2, 5), slice(3, 7))[-eager.data.ndim :]
    assert_array_equal(read_box(lazy.data, box), eager.data[box])
    assert (lazy.spacing_mm, lazy.warnings) == (eager.spacing_mm, eager.warnings)


def test_ome_zarr_gives_its_full_resolution_in_mm(tmp_path):
    image = io.read(made(tmp_path, "theirs.ome.zarr"))
    assert_array_equal(image.data, VOLUME)
    assert image.spacing_mm == pytest.approx((0.05, 0.01, 0.02))


def test_our_zarr_is_ome_zarr_to_other_readers(tmp_path):
    io.write(tmp_path / "a.zarr", Image(VOLUME, (2, 0.5, 0.25)))
    group = zarr.open_group(tmp_path / "a.zarr", mode="r")
    (scales,) = group.attrs["ome"]["multiscales"]
    (level,) = scales["datasets"]
    assert_array_equal(group[level["path"]][:], VOLUME)
    assert level["coordinateTransformations"] == [{"type": "scale", "scale": [2, 0.5, 0.25]}]
    assert {axis["unit"] for axis in scales["axes"]} == {"millimeter"}


@given(
    shape=st.lists(st.integers(2, 9), min_size=2, max_size=5),
    chunk=st.integers(2, 9),
    dtype=st.sampled_from(["u1", "i2", ">u2", "i4", "f2", "f4", ">f8"]),
    suffix=st.sampled_from([".tif", ".zarr", ".npy"]),
    lazy=st.booleans(),
)
def test_what_is_streamed_is_read_back(tmp_path_factory, shape, chunk, dtype, suffix, lazy):
    values = np.random.default_rng(1).uniform(0, 200, shape).astype(dtype)
    chunks = [max(chunk, 5) if len(shape) > 3 else chunk] * len(shape)
    image = Image(dask.array.from_array(values, chunks), (0.5, 0.25), {"settings": {"a": 1}})
    path = tmp_path_factory.mktemp("stream") / f"a{suffix}"
    io.write(path, image)
    saved = io.read(path, lazy=lazy)
    assert_array_equal(np.asarray(saved.data), values)
    assert saved.data.dtype.name == values.dtype.name
    if suffix != ".npy":
        assert (saved.spacing_mm, saved.metadata["settings"]) == (image.spacing_mm, {"a": 1})


@pytest.mark.parametrize("name", ["a.tif", "a.npy"])
def test_large_slices_that_end_within_a_page_are_streamed_whole(tmp_path, name):
    values = np.random.default_rng(2).random((6, 701, 533), np.float32)
    io.write(tmp_path / name, dask.array.from_array(values, (1, 400, 200)))
    assert_array_equal(io.read(tmp_path / name).data, values)


def test_dicom_is_streamed_too(tmp_path):
    io.write(tmp_path / "a", Image(dask.array.from_array(VOLUME, 7), (1, 1, 1)))
    assert_array_equal(io.read(tmp_path / "a").data, VOLUME)


@pytest.mark.parametrize("name", ["a.tif", "a.zarr", "a.npy", "a.dcm"])
def test_a_block_that_fails_leaves_the_earlier_file_and_nothing_else(tmp_path, name):
    def failing(block, block_id):
        if block_id[0] == 3:
            raise OSError(28, "No space left on device")
        return block + 1

    io.write(tmp_path / name, VOLUME)
    data = dask.array.from_array(VOLUME, (1, -1, -1)).map_blocks(failing, dtype=VOLUME.dtype)
    with pytest.raises(InputError, match="no space left"):
        io.write(tmp_path / name, data)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert_array_equal(io.read(tmp_path / name).data, VOLUME)


@pytest.mark.parametrize("name", ["plain.tif", "a.h5", "dicom", "ours.zarr"])
def test_a_file_that_is_replaced_after_it_was_opened_is_not_read(tmp_path, name):
    path = made(tmp_path, name)
    image = io.read(path, lazy=True)
    shutil.rmtree(path) if path.is_dir() else path.unlink()
    made(tmp_path, name)
    with pytest.raises(InputError, match="changed since it was opened"):
        Roi.box((0, 9), (0, 9)).cut(image.data)


@pytest.mark.parametrize("name", MAKERS)
def test_damage_gives_an_input_error_or_an_image_and_never_a_crash(tmp_path, name):
    path, rng, refusals = made(tmp_path, name), np.random.default_rng(0), 0
    files = sorted(each for each in path.rglob("*") if each.is_file()) or [path]
    for trial in range(40):
        file = files[rng.integers(len(files))]
        whole = np.fromfile(file, np.uint8)
        damaged = whole.copy()
        places = rng.integers(min(whole.size, 10 ** (2 + trial % 3)), size=3)
        damaged[places] = rng.integers(256, size=3)
        damaged.tofile(file)
        try:
            np.asarray(io.read(path, lazy=trial % 2 == 0).data)
        except InputError:
            refusals += 1
        whole.tofile(file)
    assert refusals


@pytest.mark.parametrize("name", MAKERS)
@pytest.mark.parametrize("lazy", [False, True])
def test_a_file_cut_short_is_refused(tmp_path, name, lazy):
    path = made(tmp_path, name)
    files = [each for each in sorted(path.rglob("*")) if each.is_file()] or [path]
    file = next(each for each in files if "json" not in each.name and each.name[0] != ".")
    whole = file.read_bytes()
    for share in (0.02, 0.3, 0.6):
        file.write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(InputError):
            np.asarray(io.read(path, lazy=lazy).data)


def test_a_lost_chunk_is_not_taken_for_a_blank_one(tmp_path):
    (made(tmp_path, "ours.zarr") / "0/c/2/0/0").unlink()
    with pytest.raises(InputError, match="chunks are missing"):
        io.read(tmp_path / "ours.zarr")
    (made(tmp_path, "theirs.ome.zarr") / "0/0.0.1.1.1").unlink()
    assert "1 of the 27 chunks" in io.read(tmp_path / "theirs.ome.zarr").warnings[0]


def test_a_zarr_store_is_never_unpickled(tmp_path):
    header = made(tmp_path, "theirs.ome.zarr") / "0/.zarray"
    header.write_text(json.dumps({**json.loads(header.read_text()), "filters": [{"id": "pickle"}]}))
    with pytest.raises(InputError, match="pickle is not supported"):
        io.read(tmp_path / "theirs.ome.zarr")


def test_a_header_with_an_absurd_size_is_refused_with_that_size(tmp_path):
    shape = (10**7, 20_000, 20_000)
    zarr.create_array(tmp_path / "a.zarr", shape=shape, dtype="u2", chunks=(1, 512, 512))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", shape, "u2", chunks=(1, 512, 512))
    with (tmp_path / "a.npy").open("wb") as file:
        header = {"descr": "<u2", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
    for name in ("a.zarr", "a.h5", "a.npy"):
        with pytest.raises(InputError, match=r"10000000 × 20000 × 20000 pixels.*in parts"):
            io.read(tmp_path / name)
    tifffile.imwrite(tmp_path / "a.tif", VOLUME[0].astype("u1"), metadata=None)
    content = (tmp_path / "a.tif").read_bytes()
    for tag, size in ((256, 36), (257, 40)):
        content = content.replace(*(struct.pack("<HHII", tag, 4, 1, n) for n in (size, 2**30)))
    (tmp_path / "a.tif").write_bytes(content)
    with pytest.raises(InputError, match=r"a\.tif"):
        io.read(tmp_path / "a.tif")


def test_a_volume_larger_than_memory_opens_but_does_not_load(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", (50_000, 2048, 2048), "f4", chunks=(1, 512, 512))[7, :9, :9] = 3
    image = io.read(tmp_path / "a.h5")
    assert Roi.box((0, 9), (0, 9), slices=[(7, 8)]).cut(image.data).mean() == 3
    with pytest.raises(InputError, match=r"839 GB.*lazily"):
        io.read(tmp_path / "a.h5", lazy=False)


def test_a_result_that_no_disk_could_hold_is_refused_before_any_work(tmp_path):
    with pytest.raises(InputError, match=r"needs 8\.59 TB"):
        io.write(tmp_path / "a.tif", dask.array.zeros((2000, 2**15, 2**14), chunks=(1, -1, -1)))
