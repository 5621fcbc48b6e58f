import json

import numpy as np
import pytest

from napari_cpnr import InputError, Roi, io

RESPONSE = "exposure,value\n0.5,100.25\n2,400\n10.5,2100\n"
ROIS = """name,shape,top,left,bottom,right,slices
Teflon ä,ellipse,10.5,20,50,60,2:5
flat,box,0,0,64,64,
"""


def european(text):
    return text.replace(",", ";").replace(".", ",")


FORMS = {
    "plain": lambda text: text.encode(),
    "BOM and CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "semicolons and decimal commas": lambda text: european(text).encode("cp1252"),
    "title": lambda text: f"Room 4, 2024;;\n\n{european(text)};;\nEnd\n".encode(),
    "separator line": lambda text: f"sep=;\n{european(text)}".encode(),
    "quoted decimal commas": lambda text: "\n".join(
        ",".join(f'"{c.replace(".", ",")}"' for c in line.split(",")) for line in text.splitlines()
    ).encode(),
    "spaces and capitals": lambda text: (
        (text.split("\n", 1)[0].upper() + "\n" + text.split("\n", 1)[1])
        .replace(",", " , ")
        .encode()
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_reads_the_same(form, tmp_path):
    path = tmp_path / "table.csv"
    path.write_bytes(FORMS[form](RESPONSE))
    np.testing.assert_array_equal(io.read_response(path), [[0.5, 2, 10.5], [100.25, 400, 2100]])
    path.write_bytes(FORMS[form](ROIS))
    assert io.read_rois(path) == [
        Roi.box((10.5, 50), (20, 60), ellipse=True, slices=[(2, 5)], name="Teflon ä"),
        Roi.box((0, 64), (0, 64), name="flat"),
    ]


@pytest.mark.parametrize(
    "text",
    [
        "1 1000\n2.5 2500\n",
        "Mean pixel value;SD;Air kerma (µGy)\n1.000;3;1\n2.500;4;2,5\n",
        'K,PV\n(µGy),(ADU)\n1,"1,000"\n2.5,"2,500"\n',
        "1;1 000\n2,5;2 500\n",
    ],
)
def test_columns_and_thousands(text, tmp_path):
    (path := tmp_path / "table.txt").write_text(text, "utf-8")
    np.testing.assert_array_equal(io.read_response(path), [[1, 2.5], [1000, 2500]])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("k;value\n1;1,234\n2;2,468\n", "line 2, 1,234 is ambiguous"),
        ("k,value\n1,10\n2,n/a\n3,30\n", "line 3, 'n/a' is not a number"),
        ("k,value\n1,10\n2,20\n3,\n", "line 4, a number is missing"),
        ("k,value\n0,5,10,2\n1,5,20,4\n", "more cells than headings"),
        ("k,value\nn/a,10\n2,20\n3,30\n", "line 2, 'n/a' is not a number"),
        ("k,value\n1,10\n2,20\nTotal,30\n", "line 4 is a total"),
        ("1,2,3\n4,5,6\n", "which columns"),
        ("", "no row"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_a_bad_response_table_is_explained(text, words, tmp_path):
    (path := tmp_path / "table.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        io.read_response(path)


def test_a_circle_by_its_centre(tmp_path):
    (path := tmp_path / "rois.csv").write_text("row,column,radius\n20,30,5\n")
    (roi,) = io.read_rois(path)
    assert (roi.shape, np.mean(roi.corners_px, axis=0).tolist()) == ("ellipse", [20, 30])
    assert np.ptp(roi.corners_px, axis=0).tolist() == [10, 10]


def test_saved_rois_come_back_whole(tmp_path):
    rois = [
        Roi(shape="polygon", corners_px=[(0, 0), (9.25, 1), (4, 8)], axes=(-3, -1), name="=é"),
        Roi.box((1, 9), (2, 8), slices=[(0, 1), (3, 5)], measure="nps", image_shape=(2, 6, 9, 9)),
    ]
    io.write_rois(tmp_path / "rois.json", rois)
    assert io.read_rois(tmp_path / "rois.json") == rois


def test_version_1_of_the_roi_file(tmp_path):
    roi = {
        "shape": "ellipse",
        "corners_px": [[0, 0], [0, 8], [6, 8], [6, 0]],
        "axes": [-2, -1],
        "slices": [[1, 3]],
        "name": "A",
        "measure": "ttf",
        "image_shape": [4, 9, 9],
    }
    record = {"format": "napari-cpnr ROIs", "format_version": 1, "rois": [roi]}
    (path := tmp_path / "rois.json").write_text(json.dumps(record), "utf-16")
    assert io.read_rois(path) == [Roi(**roi)]
    path.write_text(json.dumps({**record, "format_version": 2}))
    with pytest.raises(InputError, match="newer"):
        io.read_rois(path)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"rois": [', "damaged"),
        ("row,column,radius\nmm,mm,mm\n9,9,3\n", "pixels"),
        ("row,column,radius (cm)\n9,9,3\n", "pixels, not in cm"),
        ("y [µm],x [µm],r [µm]\n9,9,3\n", "pixels, not in µm"),
        ("1,2,3,4\n", "headings"),
        ("top,left,bottom,right\n9,0,3,8\n", "line 2.*empty"),
        ("row (mm),column (mm),radius (mm)\n9,9,3\n", "pixels"),
    ],
)
def test_a_bad_roi_file_is_explained(text, words, tmp_path):
    (path := tmp_path / "rois.txt").write_text(text)
    with pytest.raises(InputError, match=words):
        io.read_rois(path)


def test_tables_take_paths_as_images_do(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    rois = [Roi.box((1, 5), (2, 8))]
    io.write_rois("~/rois.json", rois)
    assert io.read_rois("~/rois.json") == rois
    for read in (io.read_rois, io.read_response, io.read_positions):
        with pytest.raises(InputError, match="must be text or a Path"):
            read(None)
