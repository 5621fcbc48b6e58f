import json
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()


@pytest.fixture
def settings():
    """Writes a settings file with these steps, and returns its name."""

    def write(*steps, name="settings.json"):
        record = {"format": "napari-cpnr batch settings", "format_version": 1, "steps": steps}
        Path(name).write_text(json.dumps(record))
        return name

    return write
