import json
from pathlib import Path

import numpy as np
import pytest
import scenes
from scipy import ndimage

from napari_cpnr import Image, InputError, batch, denoise, io
from napari_cpnr.cli import main

DATA = (100 + 5 * (scenes.disks(96) + scenes.noise((3, 96, 96)))).astype(np.float32)
SMOOTH = ndimage.gaussian_filter(DATA, 1.5, axes=(1, 2))
CODE = (
    "from scipy import ndimage\ndef net(image):\n    return ndimage.gaussian_filter(image, 1.5)\n"
)


@pytest.fixture(autouse=True)
def _among_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    io.write("in/scan.tif", Image(DATA, 0.5))
    io.write("smooth.tif", Image(SMOOTH, 0.5))
    Path("mine.py").write_text(CODE)


def settings_with(*steps):
    record = {"format": "napari-cpnr batch settings", "format_version": 1, "steps": steps}
    Path("settings.json").write_text(json.dumps(record))
    return "settings.json"


@pytest.mark.parametrize("guide", [None, "smooth.tif", "mine.py:net"])
def test_the_command_gives_what_python_gives(guide):
    flags = ["--guide", guide] if guide else []
    assert main(["denoise", "in/scan.tif", "out.tif", "--preset", "guided", *flags]) == 0
    expected = denoise.cpnr_result(DATA, preset="guided", guide=guide and SMOOTH)
    np.testing.assert_array_equal(io.read("out.tif").data, expected.image)


def test_the_guide_is_never_overwritten_and_needs_its_preset(capsys):
    guide = ["--guide", "smooth.tif"]
    assert main(
        ["denoise", "in/scan.tif", "smooth.tif", "--preset", "guided", "--overwrite", *guide]
    )
    np.testing.assert_array_equal(io.read("smooth.tif").data, SMOOTH)
    assert main(["denoise", "in/scan.tif", "out.tif", *guide])
    assert "--preset guided" in capsys.readouterr().err


def test_the_sliding_dct_runs_in_3d():
    assert (
        main(["denoise", "in/scan.tif", "out.tif", "--method", "sliding-dct", "--volumetric"]) == 0
    )
    np.testing.assert_array_equal(
        io.read("out.tif").data, denoise.sliding_dct(DATA, volumetric=True)
    )


def test_the_noise_command_saves_the_estimate(capsys):
    flags = ["--flat", "flat.tif", "--sigma-map", "sigma.tif", "--json"]
    assert main(["noise", "in/scan.tif", "noise.png", *flags]) == 0
    seen = denoise.inspect_noise(DATA)
    assert json.loads(capsys.readouterr().out)["noise_sigma"] == seen.noise.sigma(
        seen.typical_intensity
    )
    np.testing.assert_array_equal(io.read("flat.tif").data, seen.flat)
    np.testing.assert_array_equal(io.read("sigma.tif").data, seen.sigma)
    assert Path("noise.png").read_bytes().startswith(b"\x89PNG")
    assert main(["noise", "in/scan.tif", "noise.png"])
    assert "--overwrite" in capsys.readouterr().err


def test_a_batch_shows_the_noise_and_runs_a_guides_code_only_if_allowed():
    options = {"preset": "guided", "guide": "mine.py:net"}
    settings = settings_with({"step": "noise"}, {"step": "denoise", "options": options})
    with pytest.raises(InputError, match="allow code"):
        batch.run("in", "out", settings)
    assert batch.run("in", "out", settings, allow_code=True).done == ("scan.tif",)
    expected = denoise.cpnr_result(DATA, preset="guided", guide=SMOOTH)
    np.testing.assert_array_equal(io.read("out/scan.tif").data, expected.image)
    assert Path("out/scan.noise.png").read_bytes().startswith(b"\x89PNG")
    assert batch.run("in", "out", settings, allow_code=True).already_done == ("scan.tif",)
