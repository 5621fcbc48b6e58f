import h5py
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from napari_cpnr import InputError, io

VIEWS = np.arange(6 * 4 * 5, dtype=np.uint16).reshape(6, 4, 5)
ANGLES = (-90, -45.5, -0.25, 7.5, 45, 90)


def exchange(path, **datasets):
    with h5py.File(path, "w") as file:
        for name, values in datasets.items():
            file[f"exchange/{name}"] = values
    return path


def test_data_exchange_brings_its_frames_and_angles(tmp_path):
    path = exchange(
        tmp_path / "scan.h5",
        data=VIEWS.swapaxes(0, 1).astype(">u2"),
        data_dark=VIEWS[:2],
        data_white=VIEWS[5],
        theta=np.radians(ANGLES),
    )
    with h5py.File(path, "a") as file:
        file["exchange/data"].attrs["axes"] = np.bytes_("y:theta:x")
        file["exchange/theta"].attrs["units"] = "radians"
    for scan in (io.read(path), io.read(tmp_path), io.read_projections(path)):
        assert_array_equal(scan.data, VIEWS)
        assert_array_equal(scan.metadata["dark"], VIEWS[0] + 10)
        assert_array_equal(scan.metadata["flat"], VIEWS[5])
        assert_allclose(scan.metadata["angles_deg"], ANGLES)


def test_a_scan_that_was_cut_short_is_flagged(tmp_path):
    with h5py.File(exchange(tmp_path / "scan.h5", theta=ANGLES[:3]), "a") as file:
        file.create_dataset("exchange/data", (6, 4, 5), "u2", chunks=(1, 4, 5))[:3] = 1
    scan = io.read(tmp_path / "scan.h5")
    assert "never written" in scan.warnings[0]
    assert "one angle for each view" in scan.warnings[1]
    assert "angles_deg" not in scan.metadata


def test_other_hdf5_is_refused(tmp_path):
    path = tmp_path / "scan.h5"
    for datasets, message in [
        ({"other": VIEWS.ravel()}, "holds no"),
        ({"data": VIEWS[0]}, "3 axes"),
        ({"data": VIEWS, "data_dark": VIEWS[:, :2]}, "does not match"),
    ]:
        with pytest.raises(InputError, match=message):
            io.read(exchange(path, **datasets))
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="truncated"):
        io.read(path)
    layout = h5py.VirtualLayout(VIEWS.shape, "u2")
    layout[:] = h5py.VirtualSource(tmp_path / "gone.h5", "data", VIEWS.shape)
    with h5py.File(path, "w") as file:
        file.create_group("exchange").create_virtual_dataset("data", layout)
    with pytest.raises(InputError, match="other files"):
        io.read(path)


def folder(path, names):
    for name, view in zip(names, VIEWS, strict=True):
        tifffile.imwrite(path / f"{name}.tif", view)
    return path


def test_angles_in_names_stay_with_their_views(tmp_path):
    scan = io.read_projections(folder(tmp_path, [f"scan-2_{angle}" for angle in ANGLES]))
    assert_array_equal(scan.data[np.argsort(scan.metadata["angles_deg"])], VIEWS)
    assert sorted(scan.metadata["angles_deg"]) == list(ANGLES)
    assert "taken as angles" in scan.warnings[-1]


def test_a_count_of_the_files_is_not_an_angle(tmp_path):
    for index in range(200):
        np.save(tmp_path / f"view{index}.npy", VIEWS[0])
    assert "angles_deg" not in io.read_projections(tmp_path).metadata


@pytest.mark.parametrize("is_read_already", [False, True])
def test_darks_flats_and_a_list_of_angles(tmp_path, is_read_already):
    folder(tmp_path, [f"flat_fish_{index}" for index in range(6)])
    for index in range(2):
        tifffile.imwrite(tmp_path / f"dark{index}.tif", VIEWS[index])
    (tmp_path / "Flats").mkdir()
    tifffile.imwrite(tmp_path / "Flats" / "1.tif", VIEWS[5])
    lines = ["angle (°)", *(str(angle).replace(".", ",") for angle in ANGLES)]
    (tmp_path / "angles.csv").write_text("\r\n".join(lines), "utf-16")
    scan = io.read_projections(io.read(tmp_path) if is_read_already else tmp_path)
    assert_array_equal(scan.data, VIEWS)
    assert_array_equal(scan.metadata["dark"], VIEWS[0] + 10)
    assert_array_equal(scan.metadata["flat"], VIEWS[5])
    assert scan.metadata["angles_deg"] == ANGLES
    assert not any("unlike" in note for note in scan.warnings)
    assert len(scan.metadata["source_paths"]) == 9


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0\n1\n2", "6 views, not 3"),
        ("0 0\n1 60", "line 1"),
        ("\n".join(f"{i},{60 * i}" for i in range(6)), "two columns"),
    ],
)
def test_a_list_that_does_not_fit_is_refused(tmp_path, text, message):
    (folder(tmp_path, range(6)) / "angles.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        io.read_projections(tmp_path)
