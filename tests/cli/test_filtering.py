import json
import shlex
from pathlib import Path

import dicom_builder
import numpy as np
import pytest
import scenes

from napari_cpnr import Image, denoise, io
from napari_cpnr.cli import main

DATA = 100 + 5 * (scenes.disks(192) + scenes.noise((192, 192)))
OTHER = np.random.default_rng(1).normal(0, 2, DATA.shape).astype(np.float32)


@pytest.fixture(autouse=True)
def _in_a_folder_with_images(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    io.write("in.tif", Image(DATA, 0.4))
    io.write("other.tif", Image(OTHER, 0.4))
    Path("mine.py").write_text("def fails(image, strength):\n    raise RuntimeError('no GPU')\n")


def run(line):
    return main(shlex.split(line))


def test_denoise_runs_any_filter_as_python_does(capsys):
    assert (
        run(
            "denoise in.tif out.tif --method bilateral --strength 2 --set sigma-spatial=1,5 "
            "--removed gone.npy --json"
        )
        == 0
    )
    expected = denoise.apply_filter(DATA, "bilateral", strength=2, options={"sigma_spatial": 1.5})
    np.testing.assert_array_equal(io.read("out.tif").data, expected.image)
    np.testing.assert_array_equal(np.load("gone.npy"), DATA - expected.image)
    settings = json.loads(capsys.readouterr().out)["settings"]
    assert (settings["method"], settings["parameters"]) == (
        "bilateral",
        expected.settings["parameters"],
    )


@pytest.mark.filterwarnings("ignore::napari_cpnr.ResultWarning")
def test_denoise_filters_bands_together():
    line = "denoise in.tif a.tif --method covariance-bilateral --band other.tif --band-out b.tif"
    assert run(f"{line} --noise-region 0:20,0:60 --correlation c.npy") == 0
    options = {"noise_region": np.s_[:20, :60]}
    expected = denoise.covariance_bilateral([DATA, OTHER], sigma_spatial=2, **options)
    np.testing.assert_array_equal([io.read(name).data for name in ("a.tif", "b.tif")], expected)
    np.testing.assert_allclose(
        np.load("c.npy")[:13, 14:],
        denoise.noise_correlation([DATA, OTHER], radius=6, **options)[0, 1],
    )


def test_compare_keeps_the_rest_when_one_fails_and_names_no_patient(capsys):
    dicom_builder.save(
        dicom_builder.ct_slice(np.rint(DATA + 1000).astype(np.int16), PixelSpacing=[0.4, 0.4]),
        Path("ct.dcm"),
    )
    line = (
        "compare ct.dcm r.html --method soft=gaussian,wavelet --method mine.py:fails --set "
        "wavelet.levels=2"
    )
    assert run(f"{line} --processed in.tif --reduction 40 -o r.csv --json") == 3
    out, err = capsys.readouterr()
    results = {each["image"]: each for each in json.loads(out)["results"]}
    assert list(results) == ["Original", "soft", "Wavelet", "in"]
    assert results["Wavelet"]["settings"]["parameters"]["levels"] == 2
    assert results["soft"]["figures"]["Removed, flat"]["value"] == pytest.approx(40, abs=1)
    for text in (err, Path("r.html").read_text("utf-8"), Path("r.csv").read_text("utf-8")):
        assert "fails raised RuntimeError: no GPU" in text
        assert not any(str(value) in text for value in dicom_builder.PATIENT.values())


def test_without_a_display_view_writes_the_report(monkeypatch, capsys):
    monkeypatch.setattr("napari_cpnr.cli._view._has_display", lambda: False)
    assert run("view in.tif --without-display out/report.html") == 0
    assert "Removed, edges" in capsys.readouterr().out
    assert "<h2>Scorecard</h2>" in Path("out/report.html").read_text("utf-8")


def test_distortion_of_a_gaussian_is_its_mtf(capsys):
    assert (
        run(
            "distortion in.tif --roi 0:64,0:64 --method gaussian --set sigma=1 --cnr 2 --phases "
            "1 --json -o d.png"
        )
        == 0
    )
    curves, pfr, *_ = json.loads(capsys.readouterr().out)["results"]
    assert curves["figures"]["ΣDI at CNR 2"]["value"] == 0
    assert pfr["map"]["value"][8][10] == pytest.approx(np.exp(-2 * (np.pi / 8) ** 2), abs=1e-3)
    assert Path("d.png").stat().st_size


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("denoise in.tif o.tif --method wavelet --polarity p.tif", "--polarity does not apply"),
        ("denoise in.tif o.tif --band other.tif", "--band does not apply"),
        ("denoise in.tif o.tif --method median --set size=3", "Choose from radius"),
        ("denoise in.tif o.tif --method covariance-bilateral --band other.tif", "region"),
        (
            "denoise in.tif other.tif --overwrite --method multiband-bilateral --band other.tif",
            "input",
        ),
        ("denoise in.tif o.tif --method mine.py:fails", "no GPU"),
        ("compare in.tif o.html --reduction 1", "as in 50%"),
        ("compare in.tif o.html --set levels=2", "must start with one of"),
        ("compare in.tif o.docx", "must end in .html"),
        ("distortion --roi 0:64,0:64", "either"),
    ],
)
def test_bad_input_is_one_line_and_leaves_nothing(line, cause, capsys):
    before = {path: path.read_bytes() for path in Path().glob("*.*")}
    assert run(line) == 1
    assert cause in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path().glob("*.*")} == before
