import numpy as np
import pytest
from dicom_builder import said
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image as Picture

from napari_cpnr import InputError, io


def test_varian_inserts(real_data):
    image = io.read(real_data("ct/varian-cbct-catphan"))
    assert image.spacing_mm == pytest.approx((1.99586, 0.51286, 0.51286), abs=1e-5)
    assert (image.data.shape, image.warnings) == ((93, 512, 512), ())
    rows, columns = np.ogrid[:512, :512]
    for row, column, hu in [(141.5, 255.9, -998), (156.8, 313.1, 993)]:
        inside = np.hypot(rows - row, columns - column) < 7
        assert np.median(image.data[46][inside]) == pytest.approx(hu, abs=10)
    low, high = image.metadata["window"]
    assert low < 0 < high  # the header's is 1 HU wide, at air


def test_eight_encodings_agree(real_data):
    folder = real_data("dicom/eight-encodings")
    for source in [folder, *folder.iterdir()]:
        assert (io.read(source).data + 1024).sum(dtype=float) == 19640763


def test_four_series(real_data):
    images = io.read_all(real_data("dicom/four-series"))
    assert [image.data.shape[:-2] for image in images] == [(), (3,), (3,), (6,)]
    assert all(image.warnings == () for image in images)


@pytest.mark.parametrize(
    ("name", "spacing", "words"),
    [
        ("radiograph/chest.dcm", None, ["spacing"]),
        ("dicom/tilted-uneven", 0.48828, ["tilt of 18.5°", "uneven"]),
        ("dicom/enhanced-multiframe.dcm", 0.388672, []),
        ("dicom/padded-head.dcm", 0.478516, []),
        ("dicom/imager-spacing-only", 0.1, ["detector"]),
        ("edge/gamma-camera.dcm", 1.1988, []),
        ("ct/siemens-inserts", 0.29297, []),
        ("ct/siemens-wire", 0.097656, []),
        ("edge/optical.tif", None, ["spacing"]),
        ("bands", None, ["spacing"]),
    ],
)
def test_spacing_warnings_and_round_trip(real_data, tmp_path, name, spacing, words):
    image = io.read(real_data(name))
    assert (image.spacing_mm and image.spacing_mm[-1]) == pytest.approx(spacing, abs=1e-5)
    assert all(word in said(image) for word in words)
    assert bool(image.warnings) == bool(words)
    for saved in ("a.tif", "a.dcm"):
        io.write(tmp_path / saved, image)
        back = io.read(tmp_path / saved)
        assert_allclose(back.data, image.data, rtol=0, atol=np.ptp(image.data) / 1e5)
        assert (back.spacing_mm, back.warnings) == (image.spacing_mm, image.warnings)
        assert back.metadata.get("padding_value") == image.metadata.get("padding_value")


def test_projections(real_data):
    folder = real_data("projections/cone-beam-cylinder")
    views = io.read(folder)
    assert (views.data.shape, views.spacing_mm) == ((180, 350, 350), None)
    with Picture.open(folder / "Projection100.png") as picture:
        assert_array_equal(views.data[50], picture)
    assert io.read(real_data("projections/htc2022_ta_full.mat")).data.shape == (721, 560)
    slice_ = io.read(real_data("projections/htc2022_ta_full_recon_fbp.mat")).data
    assert slice_[226:286, 226:286].mean() / 0.1483223 == pytest.approx(0.0286, abs=2e-4)


def test_other_formats_are_refused(real_data):
    with pytest.raises(InputError, match="not supported"):
        io.read(real_data("edge/optical-sfrmat5.csv"))
