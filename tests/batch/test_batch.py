import csv
import json
import signal
import subprocess
import sys
import time
from dataclasses import asdict
from pathlib import Path

import dicom_builder
import numpy as np
import pytest
import scenes
from numpy.testing import assert_array_equal

from napari_cpnr import Image, InputError, Roi, batch, denoise, io, measure, phantoms
from napari_cpnr.cli import main
from napari_cpnr.core import lazy

CPNR = {"step": "denoise", "seed": 2}
BLUR = {"step": "denoise", "method": "gaussian", "options": {"sigma": 1}}
BOX = Roi.box((0, 64), (0, 64), name="=flat", measure="nps")
NPS = {"step": "measure", "measure": "nps", "rois": [asdict(BOX)], "options": {"tile": 32}}


def add(name, seed=0, shape=(80, 80)):
    data = 100 + (1 + seed) * scenes.noise(shape, seed=seed)
    Path("in", name).parent.mkdir(parents=True, exist_ok=True)
    io.write(Path("in", name), Image(data, 0.5))
    return data


def summary():
    with Path("out/summary.csv").open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def visible(folder="out"):
    files = (path.relative_to(folder).as_posix() for path in Path(folder).rglob("*.*"))
    return sorted(name for name in files if not name.startswith("."))


def test_a_tree_is_denoised_and_then_measured(settings):
    data = {name: add(f"{name}.tif", seed) for seed, name in enumerate(["a", "b", "deep/er/a"])}
    Path("in/notes.txt").write_text("not an image")
    found = batch.run("in", "out", [settings(CPNR), settings(NPS, name="more.json")])
    assert (found.done, found.failures) == (("a.tif", "b.tif", "deep/er/a.tif"), {})
    rows = [row for row in summary() if row["quantity"] == "variance"]
    for (name, values), row in zip(data.items(), rows, strict=True):
        expected = denoise.cpnr(values, seed=2)
        assert_array_equal(io.read(f"out/{name}.tif").data, expected)
        variance = measure.nps(expected[:64, :64], spacing_mm=0.5, tile=32).variance
        assert float(row["value"]) == pytest.approx(variance, rel=1e-6)
        assert (row["source"], row["output"], row["roi"]) == (f"{name}.tif",) * 2 + ("'=flat",)
        assert json.loads(Path(f"out/{name}.results.json").read_text())["results"][1]["curves"]


def test_a_bad_file_is_reported_and_the_rest_go_on(settings, capsys):
    add("a.tif"), add("small.tif", shape=(20, 20)), add("z.npy")
    Path("in/b.tif").write_bytes(Path("in/a.tif").read_bytes()[:900])
    Path("in/c.png").write_text("")
    assert main(f"batch in out --settings {settings(NPS)} --json".split()) == 3
    said = capsys.readouterr()
    assert json.loads(said.out)["done"] == ["a.tif", "z.npy"]
    failed = {row["source"]: row["error"] for row in summary() if row["status"] == "failed"}
    assert set(failed) == {"b.tif", "c.png", "small.tif"}
    assert "truncated" in failed["b.tif"]
    assert "outside the image" in failed["small.tif"]
    assert "failed: c.png" in said.err


def test_dicom_goes_by_series_and_no_patient_field_comes_out(settings, capsys):
    for number in (1, 2):
        fields = {"SeriesInstanceUID": f"1.2.{number}", "SeriesDescription": "Zelda Quux chest"}
        dicom_builder.ct_series(Path("in/study"), prefix=f"n{number}-", **fields)
    Path("in/study/n2-3.dcm").write_bytes(Path("in/study/n2-3.dcm").read_bytes()[:-30])
    step = {**BLUR, "noise": {"sigma": 1}}
    assert main(f"batch in out --settings {settings(step)}".split()) == 3
    assert io.read("out/study/n1-0_series.tif").data.shape == (4, 6, 8)
    rows = {row["source"]: row for row in summary()}
    assert rows["study/n2-3.dcm"]["status"] == "failed"
    assert "Is a slice missing?" in rows["study/n2-0.dcm and 2 more"]["warnings"]
    everything = b"".join(path.read_bytes() for path in Path("out").rglob("*") if path.is_file())
    everything += "".join([*capsys.readouterr(), *visible()]).encode()
    assert not any(word in everything for word in (b"Quux", b"ID4711", b"19570314"))


def test_names_never_collide_and_numbered_files_can_be_a_stack(settings):
    for name in ("a.tif", "a.npy", "s1.tif", "s2.tif", "s3.tif"):
        add(name)
    batch.run("in", "in/out", settings(BLUR), stacks=True, suffix="npy")
    again = batch.run("in", "in/out", settings(BLUR), stacks=True, suffix="npy")
    assert again.already_done == ("a.npy", "a.tif", "s1.tif and 2 more")
    images = [name for name in visible("in/out") if name.endswith(".npy")]
    assert images == ["a.npy.npy", "a.tif.npy", "s1_series.npy"]
    assert np.load("in/out/s1_series.npy").shape == (3, 80, 80)


def test_a_second_run_does_only_what_is_missing(settings):
    add("a.tif"), add("b.tif", 1)
    batch.run("in", "out", settings(CPNR, NPS))
    before, stamp = summary(), Path("out/a.tif").stat().st_mtime_ns
    Path("out/b.tif").unlink()
    add("c.tif", 2)
    found = batch.run("in", "out", "settings.json")
    assert (found.already_done, found.done) == (("a.tif",), ("b.tif", "c.tif"))
    assert Path("out/a.tif").stat().st_mtime_ns == stamp
    assert summary()[: len(before)] == before


def test_nothing_is_overwritten_unless_asked(settings):
    add("a.tif"), add("b.tif"), add("c.tif")
    Path("out").mkdir()
    Path("out/a.tif").write_text("mine")
    assert list(batch.run("in", "out", settings(BLUR)).failures) == ["a.tif"]
    Path("out/b.tif").write_text("edited")
    add("c.tif", 1)
    kept = Path("out/c.tif").read_bytes()
    assert list(batch.run("in", "out", "settings.json").failures) == ["a.tif", "b.tif", "c.tif"]
    assert [Path(f"out/{n}.tif").read_bytes() for n in "abc"] == [b"mine", b"edited", kept]
    with pytest.raises(InputError, match=r"summary\.csv is from other settings"):
        batch.run("in", "out", settings(CPNR))
    assert len(batch.run("in", "out", "settings.json", overwrite=True).done) == 3
    with pytest.raises(InputError, match="the input lies in it"):
        batch.run("in", ".", "settings.json", overwrite=True)


def test_a_write_that_fails_leaves_nothing_and_is_tried_again(settings, monkeypatch):
    def full(path, image, progress):
        path.write_text("half of it")
        raise OSError(28, "No space left on device")

    add("a.tif")
    with monkeypatch.context() as patch:
        patch.setattr("napari_cpnr.io._tiff_write.write_tiff", full)
        assert "no space left" in batch.run("in", "out", settings(BLUR)).failures["a.tif"]
    assert visible() == ["summary.csv"]
    assert batch.run("in", "out", "settings.json").done == ("a.tif",)


HALTING = """
import pathlib, sys, time
from napari_cpnr.cli import main
from napari_cpnr.core import lazy
from napari_cpnr.io import _streaming

def halt(path, offset, shape, stored, box, block):
    put(path, offset, shape, stored, box, block)
    pathlib.Path("halted").touch()
    time.sleep(99)

lazy.LARGE_PIXELS, put, _streaming._put = 10_000, _streaming._put, halt
main(sys.argv[1:])
"""


def test_a_run_that_was_killed_in_mid_write_resumes(settings, monkeypatch):
    add("a.tif"), add("c.tif")
    volume = add("b.tif", shape=(9, 80, 80))
    line = f"batch in out --settings {settings(CPNR)}".split()
    with subprocess.Popen([sys.executable, "-c", HALTING, *line]) as process:
        while not Path("halted").exists() and process.poll() is None:
            time.sleep(0.05)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert visible() == ["a.results.json", "a.tif"]
    monkeypatch.setattr(lazy, "LARGE_PIXELS", 10_000)
    found = batch.run("in", "out", "settings.json")
    assert (found.already_done, found.done) == (("a.tif",), ("b.tif", "c.tif"))
    assert_array_equal(io.read("out/b.tif").data, denoise.cpnr(volume, seed=2))
    assert [path.name for path in Path("out").glob(".*")] == [".napari-cpnr.batch"]


def test_progress_can_stop_a_batch(settings):
    def stop(share):
        if share > 0.6:
            raise InputError("enough")

    add("a.tif"), add("b.tif")
    with pytest.raises(InputError, match="enough"):
        batch.run("in", "out", settings(BLUR), progress=stop)
    assert visible() == ["a.results.json", "a.tif"]


def test_a_file_of_rois_serves_as_settings():
    data = add("a.tif")
    Path("rois.csv").write_text("top;left;bottom;right;measure\n0;0;40;40;statistics\n")
    batch.run("in", "out", "rois.csv")
    (row,) = [row for row in summary() if row["quantity"] == "mean"]
    assert float(row["value"]) == pytest.approx(data[:40, :40].mean(), rel=1e-6)


def test_each_catphan_is_found_anew(settings):
    scan = phantoms.catphan()
    io.write("in/scan.tif", scan)
    add("other.tif")
    assert list(batch.run("in", "out", settings({"step": "catphan"})).failures) == ["other.tif"]
    teflon = next(row for row in summary() if row["roi"] == "Teflon")
    expected = measure.catphan(scan.data, spacing_mm=scan.spacing_mm).inserts["teflon"].hu
    assert float(teflon["value"]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("step", "words"),
    [
        ({"step": "denoise", "strenght": 2}, "Is it strength"),
        ({"step": "denoise", "strength": "2,5"}, "strength must"),
        ({"step": "denoise", "options": {"preset": "best"}}, "no preset"),
        ({"step": "denoise", "options": {"volumetric": "no"}}, "True or False"),
        ({**BLUR, "options": {"radius": 1}}, "has no 'radius'"),
        ({**BLUR, "method": "evil.py:run"}, "would run the Python code"),
        ({**NPS, "rois": []}, "needs from 1"),
        ({**NPS, "options": {"tile": 33}}, "tile must be one of"),
        ({**NPS, "response": {"law": "power"}}, "damaged"),
        ({"step": "sharpen"}, "step must"),
    ],
)
def test_bad_settings_are_refused_before_any_output(settings, step, words):
    add("a.tif")
    Path("evil.py").write_text("open('ran', 'w')")
    with pytest.raises(InputError, match=words):
        batch.run("in", "out", settings(step))
    assert not Path("out").exists()
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda text: text.replace('version": 1', 'version": 2'), "newer napari-cpnr"),
        (lambda text: text[:-5], "line 1 is not valid JSON"),
        (lambda text: text.replace('"seed": 2', '"seed": 2, "seed": 3'), "'seed' twice"),
    ],
)
def test_a_spoilt_settings_file_says_why(settings, edit, words):
    path = Path(settings(CPNR))
    path.write_text(edit(path.read_text()))
    with pytest.raises(InputError, match=words):
        batch.run("in", "out", path)
