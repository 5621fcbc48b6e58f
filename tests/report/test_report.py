import numpy as np
import pytest
import scenes
from matplotlib.figure import Figure

from napari_cpnr import Image, denoise
from napari_cpnr.report._figures import before_and_after, draw_bands
from napari_cpnr.report._outputs import removed_image
from napari_cpnr.report._summary import summary_lines


def test_what_was_removed_is_signed_and_has_no_padding():
    counts = np.uint16(1000 + 20 * scenes.noise((64, 64)))
    result = denoise.cpnr_result(counts)
    removed = removed_image(Image(counts, 0.2, {"padding_value": 0, "inverted": True}), result)
    np.testing.assert_allclose(removed.data + result.image, counts, atol=1e-3)
    low, high = removed.metadata["window"]
    assert low == -high < 0
    assert "padding_value" not in removed.metadata


def test_the_summary_gives_sigma_with_its_unit_and_source():
    result = denoise.cpnr_result(12.5 * scenes.noise((96, 96)), noise=12.5)
    assert summary_lines(result, "HU")[0] == "Noise σ = 12.5 HU, as given."


def test_a_unit_from_a_file_is_not_read_as_a_formula(tmp_path):
    image = Image(scenes.noise((64, 64)), metadata={"value_unit": r"$\bad{$"})
    figure = before_and_after(image, denoise.cpnr_result(image.data))
    figure.savefig(tmp_path / "figure.png", dpi=30)
    assert r"$\bad{$" in figure.get_suptitle()


def test_the_band_curves_cross_at_the_cutoff():
    figure = Figure()
    draw_bands(figure, [(1.75, 12)], 2.5, "black")
    for line in figure.axes[0].lines:
        assert np.interp(1.75, *line.get_data()) == pytest.approx(0.5, abs=0.01)
