import json
import shlex
from pathlib import Path

import numpy as np
import pytest

from napari_cpnr import Image, InputError, ct, io, measure, phantoms, report
from napari_cpnr.cli import main
from napari_cpnr.ct._typed import TypedGeometry, typed_angles

GEOMETRY = ct.Geometry(
    source_axis_mm=1000,
    source_detector_mm=1500,
    pixel_mm=2,
    angles_deg=np.arange(0, 360, 3.0),
    offset_mm=(0, 3),
)
FLAGS = "--source-axis-mm 1000 --source-detector-mm 1500 --pixel-mm 2 --angles 360"


@pytest.fixture(scope="module")
def scan():
    return phantoms.scan("catphan", GEOMETRY, (12, 176), dose=1)


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_scan(tmp_path, monkeypatch, scan):
    monkeypatch.chdir(tmp_path)
    np.save("views.npy", scan.projections.data)
    np.save("air.npy", scan.projections.metadata["air"] / 10)


def run(line):
    return main(shlex.split(line))


def test_typed_flags_give_the_true_values_and_a_geometry_that_repeats_them(capsys):
    line = "reconstruct views.npy {} --air air.npy --water-per-mm 0,02 --json"
    assert run(line.format(f"a.tif {FLAGS} --save-geometry g.json")) == 0
    assert json.loads(capsys.readouterr().out)["value_unit"] == "HU"
    volume = io.read("a.tif")
    assert ct.read_geometry("g.json").offset_mm[1] == pytest.approx(3, abs=0.3)
    inserts = measure.catphan(volume.data, spacing_mm=volume.spacing_mm).inserts
    assert [inserts[name].hu for name in ("teflon", "ldpe")] == pytest.approx([990, -100], abs=15)
    assert run(line.format("b.tif --geometry g.json")) == 0
    np.testing.assert_array_equal(io.read("b.tif").data, volume.data)


def test_a_study_matches_denoising_after_to_denoising_before(capsys):
    line = f"reconstruct views.npy {{}} {FLAGS} --offset-mm 3 --air air.npy --water-per-mm 0.02"
    assert run(line.format("plain.npy")) == 0
    assert run(line.format("clean.tif --denoise wavelet --set levels=2 --study s.html")) == 0
    clean, flat = io.read("clean.tif"), np.s_[:, 65:105, 65:105]
    assert clean.metadata["settings"]["denoiser"]["parameters"]["levels"] == 2
    row = next(
        each for each in capsys.readouterr().out.splitlines() if each.startswith("Removed, flat")
    )
    before, after = map(float, row.split()[-2:])
    assert before == pytest.approx(
        100 - 100 * clean.data[flat].var() / np.load("plain.npy")[flat].var(), abs=6
    )
    assert after == pytest.approx(before, abs=1)
    assert all(
        word in Path("s.html").read_text("utf-8")
        for word in ("Wavelet before", "Wavelet after", "f50, teflon")
    )


def test_the_real_cylinder_opens_from_its_folder(real_data, capsys):
    flags = "--source-axis-mm 308.7 --source-detector-mm 457.7 --pixel-mm 0.37026 --axis horizontal"
    assert (
        run(
            f"reconstruct {real_data('projections/cone-beam-cylinder')} c.tif {flags} "
            "--only-slice middle --json"
        )
        == 0
    )
    offset = json.loads(capsys.readouterr().out)["settings"]["geometry"]["offset_mm"][1]
    assert abs(offset) / 0.37026 == pytest.approx(2, abs=1)


@pytest.mark.parametrize(
    ("text", "angles"),
    [
        ("360", [0, 90, 180, 270]),
        ("-180", [0, -45, -90, -135]),
        ("10 to 40°", [10, 20, 30, 40]),
        ("0 BY -0,5", [0, -0.5, -1, -1.5]),
    ],
)
def test_angles_as_typed(text, angles):
    assert typed_angles(text, 4) == pytest.approx(angles)


def test_a_presets_pixel_is_doubted_on_a_binned_scan_and_yields_to_the_scans_own():
    binned = np.zeros((95, 4, 256))
    assert "binned" in TypedGeometry("CBCT").resolved(Image(binned))[1][0]
    geometry, doubts = TypedGeometry("cbct").resolved(Image(binned, (1.552, 1.552)))
    assert (geometry.pixel_mm, geometry.angles_deg[-1], len(geometry.angles_deg), doubts) == (
        (1.552, 1.552),
        200,
        95,
        [],
    )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "lacks the pixel size, the angles"),
        (FLAGS.replace("360", "120"), "arc"),
        (FLAGS.replace("360", "0-360"), "must be a number"),
        (f"{FLAGS} --line-integrals", "counts"),
        (f"{FLAGS} --line-integrals --denoise cpnr", "need counts"),
        (f"{FLAGS} --study missing/s.html", "does not exist"),
        ("--geometry mdtc", "mdtc"),
    ],
)
def test_bad_input_is_one_line_and_leaves_nothing(flags, cause, capsys):
    assert run(f"reconstruct views.npy out.tif {flags}") == 1
    assert cause in capsys.readouterr().err
    assert len(list(Path().iterdir())) == 2


def test_catphan_reports_and_its_saved_rois_repeat_it(capsys):
    image = phantoms.catphan(size=256, pixel_mm=0.9, slice_mm=4, span_mm=(-16, 16), roll_deg=30)
    io.write("<b>.tif", image)
    assert run("catphan <b>.tif r.html --save-rois rois.json --json") == 0
    first = json.loads(capsys.readouterr().out)["results"]
    assert {each["roi"]: each["figures"] for each in first}["Teflon"]["mean"][
        "value"
    ] == pytest.approx(990, abs=5)
    page = Path("r.html").read_text("utf-8")
    assert "<b>" not in page
    assert "(resolution) module is missing" in page
    assert run("catphan <b>.tif --rois rois.json --json") == 0
    assert [each["figures"] for each in json.loads(capsys.readouterr().out)["results"]] == [
        each["figures"] for each in first
    ]

    found = measure.catphan(image.data, spacing_mm=image.spacing_mm)
    with pytest.raises(InputError, match="exists"):
        report.write_catphan("r.html", found, image)
    report.write_catphan("r.html", found, image, overwrite=True)
    assert "Catphan 604" in Path("r.html").read_text("utf-8")
    assert run("catphan views.npy --spacing-mm 1") == 1
