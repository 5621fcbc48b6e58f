import numpy as np
import pytest

from napari_cpnr import InputError, io

ALONG, TIMES = [0.5, 0.125, -1.25], [0, 0.005, 0.02]


@pytest.fixture
def read(tmp_path):
    def from_text(text, encoding="utf-8"):
        (tmp_path / "t.csv").write_bytes(text.encode(encoding))
        return io.read_positions(tmp_path / "t.csv")

    return from_text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    ("text", "positions", "times"),
    [
        ("0.5\n0.125\n-1.25\n", ALONG, None),
        ("Position\r\n0,5\r\n0,125\r\n-1,25\r\n", ALONG, None),
        ("position_cm,note\n0.05,a\n0.0125,\n-0.125,b\n", ALONG, None),
        ("Run 3\n\nt [ms];Displacement in µm\n0;500\n5;125\n20;-1250\n", ALONG, TIMES),
        ("frame\tx\ttime\n\tmm\ts\n1\t0.5\t0\n2\t0.125\t0.005\n3\t-1.25\t0.02\n", ALONG, TIMES),
        (",x (mm),y position (cm)\n0,1,0.2\n1,3,0.4\n", [(2, 1), (4, 3)], None),
        ("y\n1\n2\n", [(1, 0), (2, 0)], None),
    ],
)
def test_positions_as_people_save_them(read, text, positions, times, encoding):
    found = read(text, encoding)
    np.testing.assert_allclose(found[0], positions)
    assert found[1] is None if times is None else np.allclose(found[1], times)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,5\n0,125\n", "no headings"),
        ("positions\n0,15\n1,30\n2,45\n", "no headings"),
        ("x (px)\n1\n2\n", "must be in mm"),
        ("position, µm\n1,\n2,\n", "µm"),
        ("Zeit,x\n0,1\n5,2\n", "Zeit"),
        ("position,x\n0,1\n5,2\n", "which columns"),
        ("x,column\n0,1\n5,2\n", "two columns"),
        ("t,x\n0,1\n5,2\n5,3\n", "line 4, the time does not rise"),
        ("t,x\n0,1\n5,\n", "line 3, a number is missing"),
        ("0.5\n0.125\n(0.45)\n", "line 3"),
        ("x\n1\n", "two or more"),
        ("", "no row"),
    ],
)
def test_doubtful_tables_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
