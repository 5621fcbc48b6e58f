import math

import pytest

from napari_cpnr import InputError
from napari_cpnr.io._angles import angles_in_file

ANGLES = (0, 12.5, -100.25)


@pytest.fixture
def read(tmp_path):
    def from_text(text):
        (tmp_path / "angles.csv").write_text(text, "utf-8")
        return angles_in_file(tmp_path / "angles.csv", len(ANGLES))

    return from_text


@pytest.mark.parametrize(
    "text",
    [
        "angle,\n0,\n12.5,\n-100.25,\n",
        "Angle\n(°)\n0\n12.5\n-100.25\n",
        "Angle, deg\n0,0\n12,5\n-100,25\n",
        "Radiograph angles\n0\n12.5\n-100.25\n",
        "Angles, scan 12\n0\n12.5\n-100.25\n",
        "view,angle (deg),radius\n1,0,5\n2,12.5,5\n3,-100.25,5\n",
        ",theta\n0,0\n1,12.5\n2,-100.25\n",
        "Angle;note\n0;first\n12,5;\n-100,25;last\n",
        "view\tangle\n\trad\n" + "".join(f"{i}\t{math.radians(a)}\n" for i, a in enumerate(ANGLES)),
        "theta\n[rad]\n" + "\n".join(str(math.radians(a)) for a in ANGLES),
    ],
)
def test_angles_as_people_save_them(read, text):
    assert read(text) == pytest.approx(ANGLES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("angle,view\n0,1\n60,2\n120,3\n", "two columns or decimal commas"),
        ("angle\nn/a\n60\n120\n", "not 2, from line 3"),
        ("view,angle\n1,0\n2,\n3,120\n", "line 3"),
        ("tube angle,table angle\n0.5,0\n60,0\n120,0\n", "two columns could be"),
    ],
)
def test_doubtful_lists_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
