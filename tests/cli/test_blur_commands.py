import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage, special

from napari_cpnr import Image, io, phantoms, restore
from napari_cpnr.cli import main

DISTANCES = "--source-object-mm 800 --object-detector-mm 200"


@pytest.fixture(autouse=True)
def _in_a_folder_with_edges(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, motion in (("still", None), ("moving", restore.Motion.uniform(0.8, angle_deg=3))):
        io.write(f"{name}.tif", phantoms.moving_edge(motion, size=96, seed=None))


@pytest.fixture
def run(capsys):
    def as_json(line):
        code = main([*shlex.split(line), "--json"])
        found = json.loads(capsys.readouterr().out)
        assert code == ("error" in found)
        return found["results"][0] if "results" in found else found

    return as_json


def curve(result, name):
    return (np.array(result["curves"][name][key]) for key in ("x", "value"))


def test_the_budget_leaves_the_detectors_own_blur_unexplained(run):
    line = f"budget moving.tif {DISTANCES} --speed-mm-per-s 32 --exposure-s 0,02 --angle-deg 3"
    found = run(line)
    f, product = curve(found, "MTF product")
    np.testing.assert_allclose(product, np.abs(np.sinc(0.8 * f) * np.sinc(0.16 * f)), atol=0.002)
    f, rest = curve(found, "Measured ÷ product unexplained")
    np.testing.assert_allclose(rest, 1.8**2 / (1.8**2 + (2 * np.pi * 0.16 * f) ** 2), atol=0.005)
    assert not found["warnings"]
    assert "above the product" in run("budget still.tif --length-mm 0.8")["warnings"][0]


def test_a_budget_with_no_image_and_its_psf(run):
    found = run(f"budget --amplitude-mm 0.4 --focal-spot-mm 1.2 {DISTANCES} --plane object")
    f, motion = curve(found, "MTF motion")
    np.testing.assert_allclose(motion, np.abs(special.j0(2 * np.pi * 0.4 * f)), atol=1e-4)
    assert found["figures"]["focal spot blur"]["value"] == pytest.approx(0.24)
    assert "MTF pixel" not in found["curves"]
    Path("path.csv").write_text("x (µm)\n-200\n200\n")
    run("budget --positions path.csv --spacing-mm 0.1 --save-psf psf.tif")
    np.testing.assert_allclose(io.read("psf.tif").data, [[0.5, 0, 0, 0, 0.5]], atol=1e-3)
    assert "pixel for pixel" in run("blur still.tif out.tif --psf psf.tif")["warnings"][0]


def test_motion_from_two_edges_and_its_blur_make_the_moving_one(run):
    found = run("motion still.tif moving.tif --exposure-s 0.02 --magnification 1.25")["figures"]
    assert found["speed"]["low_95"] < 32 < found["speed"]["high_95"]
    run(f"blur still.tif out.tif --length-mm {found['length']['value']} --angle-deg 3 {DISTANCES}")
    made, truth = io.read("out.tif"), io.read("moving.tif")
    np.testing.assert_allclose(made.data, truth.data, atol=0.01 * np.ptp(truth.data))
    assert made.spacing_mm == truth.spacing_mm


def test_a_motion_that_is_not_uniform_gets_no_interval(run):
    io.write("shaken.tif", phantoms.moving_edge(restore.Motion.sinusoidal(0.3), size=96, seed=None))
    found = run("motion still.tif shaken.tif")
    assert found["figures"]["length, rough"]["low_95"] is None
    assert "does not fit" in found["warnings"][-1]


def test_a_blind_restoration_and_its_report(run):
    noise = np.random.default_rng(0).normal(size=(2, 200, 200))
    truth = 1000 + 100 * ndimage.gaussian_filter(noise[0], 1)
    blurred = ndimage.uniform_filter1d(truth, 7, axis=0) + 0.3 * noise[1]
    io.write("moved.tif", Image(blurred.astype(np.float32), 0.1))
    found = run("restore moved.tif out.tif --blind --report r.json")
    origin = found["settings"]["psf_from"]
    assert (origin["length_px"], origin["angle_deg"]) == pytest.approx((7, 90), abs=0.5)
    assert np.std(io.read("out.tif").data - truth) < 0.5 * np.std(blurred - truth)
    assert len(json.loads(Path("r.json").read_text())["results"]) == 4


def test_restore_gives_what_the_function_gives(run):
    run("restore moving.tif out.npy --length-px 5 --angle-deg 3 --method total-variation --noise 9")
    image, psf = io.read("moving.tif").data, restore.motion_psf(5, 3)
    expected = restore.deconvolve(image, psf, method="total-variation", noise=9)
    np.testing.assert_array_equal(np.load("out.npy"), expected)
    assert "unreliable" in run("motion out.npy --roi 0:50,0:50")["warnings"][0]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("restore moving.tif out.tif", "Give the blur"),
        ("restore moving.tif out.tif --length-px 3 --length-mm 1", "different PSFs"),
        ("restore moving.tif out.tif --psf negative.npy --angle-deg 3", "different PSFs"),
        ("restore negative.npy out.tif --blind", "unreliable"),
        ("restore moving.tif out.tif --psf negative.npy --report r.html", "negative"),
        ("restore negative.npy out.tif --psf moving.tif", "no larger"),
        ("restore negative.npy out.tif --length-mm 1", "spacing is unknown"),
        ("restore moving.tif still.tif --psf still.tif --overwrite", "still.tif"),
        ("restore moving.tif out.tif --length-px 3 --edge-roi :,:", "only with --report"),
        ("restore moving.tif out.tif --length-px 3 --method x", "richardson-lucy"),
        ("blur still.tif out.tif --length-mm 1 --amplitude-mm 1", "one motion"),
        ("blur still.tif out.tif --speed-mm-per-s 1", "needs exposure_s"),
        (f"blur still.tif out.tif {DISTANCES}", "no blur"),
        ("budget", "empty"),
        ("budget --focal-spot-mm 1", "Give both"),
        ("budget --length-mm 1 -o r.csv --save-psf psf.tif", "spacing is unknown"),
        ("budget --positions path.csv -o path.csv --overwrite", "is an input"),
        ("budget still.tif --direction-deg 5", "sets the direction"),
        ("motion still.tif --exposure-s 1", "one image"),
        ("motion still.tif -o r.png", "no plot"),
    ],
)
def test_bad_input_leaves_the_folder_as_it_was(run, line, message):
    np.save("negative.npy", [[1.0, -1.0]])
    Path("path.csv").write_text("1\n2\n")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert message in run(line)["error"]
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
