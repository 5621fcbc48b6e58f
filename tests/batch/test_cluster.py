"""On two worker processes of our own, reached over loopback."""

import os
import signal
import socket
from pathlib import Path

import numpy as np
import pytest
import scenes
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal

from napari_cpnr import InputError, batch, denoise, io
from napari_cpnr.cli import main
from napari_cpnr.core import cluster as clusters
from napari_cpnr.core.overlap import mapped

VOLUME = 100 + 5 * (scenes.disks(96) + scenes.noise((40, 96, 96)))


@pytest.fixture(scope="module")
def cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as started:
        yield started


@pytest.fixture
def client(cluster):
    with Client(cluster) as opened:
        opened.wait_for_workers(2)
        yield opened


def killing_once(flag):
    """A function of blocks that kills the worker that first gets one from the volume's middle."""

    def function(block, origin, threads):
        if origin[0] >= 20 and not flag.exists():
            flag.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    return function


@pytest.mark.parametrize(("name", "volumetric"), [("a.zarr", True), ("a.tif", False)])
def test_a_worker_that_dies_in_mid_job_changes_nothing(client, tmp_path, name, volumetric):
    io.write("in.tif", VOLUME)
    before = set(client.run(os.getpid).values())
    result = denoise.cpnr(io.read("in.tif", lazy=True).data, volumetric=volumetric)
    io.write(name, mapped(killing_once(tmp_path / "killed"), [result]))
    assert int(Path("killed").read_text()) in before
    assert_array_equal(io.read(name).data, denoise.cpnr(VOLUME, volumetric=volumetric))


@pytest.mark.parametrize("name", ["a.zarr", "a.tif"])
def test_a_failure_on_a_worker_is_raised_and_leaves_nothing(client, name):
    def failing(block, origin, threads):
        if origin[0] == 30:
            raise OSError(5, "Input/output error")
        return block

    with pytest.raises(InputError, match="input/output error"):
        io.write(Path("in", name), mapped(failing, [VOLUME]))
    assert not list(Path("in").iterdir())


@pytest.mark.parametrize("method", ["cpnr", "wavelet"])
def test_the_command_gives_the_same_image_on_a_cluster(cluster, method):
    io.write("in.tif", VOLUME)
    line = f"denoise in.tif a.zarr --method {method} --scheduler {cluster.scheduler_address}"
    assert main(line.split()) == 0
    assert_array_equal(io.read("a.zarr").data, denoise.apply_filter(VOLUME, method).image)


def test_a_batch_survives_a_worker_and_resumes_without_the_cluster(cluster, settings, tmp_path):
    Path("own.py").write_text(
        "import os, pathlib\n"
        "def shifted(image, strength):\n"
        f"    flag = pathlib.Path({str(tmp_path / 'killed')!r})\n"
        "    if image.shape[0] == 93 and not flag.exists():\n"
        "        flag.touch()\n"
        "        os.kill(os.getpid(), 9)\n"
        "    return image + strength\n"
    )
    for rows in range(90, 96):
        io.write(f"in/{rows}.tif", VOLUME[0, :rows])
    Path("in/bad.tif").write_text("not a TIFF")
    name = settings(
        {"step": "denoise"}, {"step": "denoise", "method": f"{tmp_path}/own.py:shifted"}
    )
    line = f"batch in out --settings {name} --allow-code --scheduler {cluster.scheduler_address}"
    assert main(line.split()) == 3
    assert Path("killed").exists()
    for rows in range(90, 96):
        expected = denoise.cpnr(VOLUME[0, :rows]) + np.float32(1)
        assert_array_equal(io.read(f"out/{rows}.tif").data, expected)
    assert len(batch.run("in", "out", name, allow_code=True).already_done) == 6


def test_an_address_at_which_nothing_answers_is_an_error(monkeypatch, capsys):
    monkeypatch.setattr(clusters, "CONNECT_S", 0.3)
    io.write("in.tif", VOLUME[0])
    with socket.socket() as ours:  # bound, so that nothing else can be there, but not listening
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert main(["denoise", "in.tif", "a.tif", "--scheduler", address]) == 1
    assert "No dask scheduler answers" in capsys.readouterr().err
    assert not Path("a.tif").exists()
