import json
from dataclasses import replace

import numpy as np
import pytest

from napari_cpnr import InputError, ct

TYPED = {
    "format": "napari-cpnr geometry",
    "format_version": 1,
    "source_axis_mm": 1000,
    "source_detector_mm": 1500,
    "pixel_mm": 0.776,
    "angles_deg": {"first": 0, "last": 200, "views": 380},
}


@pytest.mark.parametrize(
    "geometry",
    [
        ct.Geometry.mdct(),
        replace(ct.Geometry.cbct(), offset_mm=(1, -148), tilt_deg=0.3, axis="horizontal"),
        ct.Geometry(detector="parallel", pixel_mm=0.002, angles_deg=np.sqrt(np.arange(50))),
    ],
)
def test_a_geometry_survives_its_file(geometry, tmp_path):
    ct.write_geometry(tmp_path / "scan.json", geometry)
    again = ct.read_geometry(tmp_path / "scan.json")
    assert again.angles_deg == pytest.approx(geometry.angles_deg, abs=1e-9)
    assert replace(again, angles_deg=geometry.angles_deg) == geometry
    assert [path.name for path in tmp_path.iterdir()] == ["scan.json"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_typed_file_in_any_encoding(encoding, tmp_path):
    (tmp_path / "scan.json").write_text(json.dumps(TYPED), encoding)
    assert ct.read_geometry(tmp_path / "scan.json") == ct.Geometry.cbct()


def test_the_number_of_views_may_have_a_decimal_point(tmp_path):
    (tmp_path / "scan.json").write_text(json.dumps(TYPED).replace("380", "380.0"))
    assert ct.read_geometry(tmp_path / "scan.json") == ct.Geometry.cbct()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps(TYPED | {"ofset_mm": [0, 3]}), "'ofset_mm' is not one of its fields"),
        (json.dumps(TYPED | {"format_version": 2}), "newer"),
        (json.dumps(TYPED | {"format": "other"}), "not one of our"),
        (json.dumps(TYPED | {"pixel_mm": "0,776"}), "pixel_mm"),
        (json.dumps(TYPED | {"angles_deg": {"first": 0}}), "first, last and views"),
        (json.dumps(TYPED | {"angles_deg": {"first": 0, "last": 1, "views": 10**12}}), "views"),
        (json.dumps(TYPED)[:-9], "line 1"),
        ("[]", "not one of our"),
    ],
)
def test_bad_files_are_named(text, message, tmp_path):
    (tmp_path / "scan.json").write_text(text)
    with pytest.raises(InputError, match=f"scan.json.*{message}"):
        ct.read_geometry(tmp_path / "scan.json")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"source_detector_mm": 500}, "swapped"),
        ({"source_axis_mm": None}, "parallel"),
        ({"detector": "parallel"}, "no source distances"),
        ({"detector": "curved"}, "one of"),
        ({"pixel_mm": (1, -1)}, "pixel_mm"),
        ({"offset_mm": 3}, r"\(v, u\)"),
        ({"tilt_deg": 90}, "tilt_deg"),
        *[
            ({"angles_deg": angles}, "angles_deg")
            for angles in (360, [], [0, np.nan], "0 1", [[0, 1]], range(10**12))
        ],
    ],
)
def test_bad_fields_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        replace(ct.Geometry.cbct(), **changes)
