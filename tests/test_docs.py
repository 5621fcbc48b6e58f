import pkgutil
import re
import shlex
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import typer

from napari_cpnr import ct, io, phantoms
from napari_cpnr.batch._settings import read_settings
from napari_cpnr.cli._main import _app_for, main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC_PACKAGES = [
    "io",
    "denoise",
    "measure",
    "compare",
    "ct",
    "restore",
    "report",
    "batch",
    "phantoms",
]


@pytest.fixture
def among_a_users_files(tmp_path, monkeypatch):
    """The files that the examples name."""
    monkeypatch.chdir(tmp_path)
    Path("study").mkdir()
    for folder in ("scan", "study/first", "study/second"):
        io.write(folder, phantoms.cbct(slices=3))
    Path("flat.raw").write_bytes(bytes(512) + np.ones((2, 1024, 768), ">u2").tobytes())


def commands_in(page):
    lines = re.findall(r"(?:^|`)napari-cpnr ([a-z]+ [^`#\n]*)", page.read_text("utf-8"), re.M)
    return list(map(shlex.split, lines))


def anchors_of(page):
    """As GitHub makes them from the headings."""
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors_of(target), f"{name}#{anchor}"


@pytest.mark.parametrize("name", PUBLIC_PACKAGES)
def test_the_public_functions_are_listed(name):
    (row,) = re.findall(rf"^\| `\.{name}` \|.*", (ROOT / "docs/python.md").read_text("utf-8"), re.M)
    public = {each for each in import_module(f"napari_cpnr.{name}").__all__ if each.islower()}
    assert public == {each for each in re.findall(r"`(\w+)`", row) if each.islower()}


@pytest.mark.parametrize(
    "name",
    [str(page.relative_to(ROOT)) for page in PAGES if "```python" in page.read_text("utf-8")],
)
def test_the_python_examples_run(name, among_a_users_files, monkeypatch):
    monkeypatch.setattr("napari_cpnr.denoise._filters.registry._registered", {})
    examples = re.findall(r"```python\n(.*?)```", (ROOT / name).read_text("utf-8"), re.DOTALL)
    assert examples
    for example in examples:
        exec(example, {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_commands_have_the_flags_that_are_shown(page):
    commands = typer.main.get_command(_app_for("--help")).commands
    for name, *arguments in commands_in(page):
        commands[name].make_context(name, arguments)


@pytest.mark.parametrize("name", ["README.md", "docs/walkthroughs.md"])
def test_the_first_commands_that_a_user_meets_run(name, among_a_users_files):
    io.write("scan", phantoms.cbct(size=192, slices=4), overwrite=True)
    io.write("edge.dcm", phantoms.edge(size=1024, counts=(20, 2000)))
    io.write("flat.dcm", phantoms.edge(size=512, counts=(2000, 2000), seed=1))
    Path("study").rename("archive")
    Path("settings.json").write_text(
        '{"format": "napari-cpnr batch settings", "format_version": 1, '
        '"steps": [{"step": "denoise"}]}'
    )
    commands = commands_in(ROOT / name)
    assert [main(command) for command in commands] == [0] * len(commands) != []


def test_the_json_examples_open(tmp_path):
    examples = re.findall(r"```json\n(.*?)```", (ROOT / "docs/files.md").read_text("utf-8"), re.S)
    for example, read in zip(examples, (read_settings, ct.read_geometry), strict=True):
        (tmp_path / "example.json").write_text(example)
        assert read(tmp_path / "example.json")


@pytest.mark.parametrize("name", PUBLIC_PACKAGES)
def test_no_module_of_a_public_package_looks_public(name):
    modules = pkgutil.iter_modules(import_module(f"napari_cpnr.{name}").__path__)
    assert [each.name for each in modules if not each.name.startswith("_")] == []
