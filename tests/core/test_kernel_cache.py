"""Each run is a process of its own, on a small package that is written for the test."""

import os
import subprocess
import sys

import pytest

from napari_cpnr.cli._console import _say_once, stage
from napari_cpnr.core.compiling import compiling
from napari_cpnr.core.fingerprint import fingerprint

KERNEL = """
from napari_cpnr.core.jit import kernel
from toy.factor import FACTOR

@kernel
def scaled(x):
    return FACTOR * x
"""
RUN = """
from napari_cpnr.core.compiling import compiling
from toy.kernel import scaled
begun = []
with compiling.watched_by(lambda: begun.append(1)):
    print(scaled(2), "compiled" if begun else "loaded", "kept" if compiling.can_keep else "lost")
"""


@pytest.fixture
def toy(tmp_path):
    (tmp_path / "toy").mkdir()
    for name, text in {"__init__": "", "kernel": KERNEL, "factor": "FACTOR = 3"}.items():
        (tmp_path / "toy" / f"{name}.py").write_text(text)
    return tmp_path / "toy"


def run(toy, before=""):
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    environment["XDG_CACHE_HOME"] = str(toy.parent / "user")
    command = [sys.executable, "-B", "-c", before + RUN]
    return subprocess.check_output(command, cwd=toy.parent, env=environment, text=True).strip()


@pytest.mark.skipif(sys.platform != "linux", reason="The user's cache is moved as on Linux")
def test_code_is_kept_for_the_user_until_a_constant_in_another_file_changes(toy):
    (toy / "__pycache__").touch()  # as a read-only folder, which root could write to all the same
    assert run(toy) == "6 compiled kept"
    assert run(toy) == "6 loaded kept"
    assert len(list((toy.parent / "user").rglob("*.nbc"))) == 1
    (toy / "factor.py").write_text("FACTOR = 5")
    assert run(toy) == "10 compiled kept"


def test_plain_numba_takes_over_if_its_classes_have_moved(toy):
    # numba's own modules must have found the class first, as they would under its new name.
    moved = "import numba.core.ccallback; del numba.core.caching.FunctionCache"
    assert run(toy, moved) == "6 compiled kept"
    assert list(toy.rglob("*.nbi")), "numba's own index"


def test_a_cache_that_fails_in_use_only_costs_a_compilation(toy):
    changed = "import numba.core.caching as c; c.Cache._load_overload = c.Cache._save_overload = 0"
    assert run(toy, changed) == "6 compiled lost"


def test_a_fingerprint_follows_helpers_but_not_comments():
    def of(helper):
        names = {"__name__": "toy"}
        exec(f"def helper(x): return {helper}\ndef outer(x): return helper(x)", names)
        return fingerprint(names["outer"])

    assert of("x + 1") == of("x + 1  # one more") != of("x + 2")


@pytest.mark.parametrize("quiet", [False, True])
def test_a_command_says_once_that_it_compiles(capsys, quiet):
    _say_once.cache_clear()
    with stage("Filtering", quiet):
        for _ in range(2):
            compiling.begin()
            compiling.end()
    assert capsys.readouterr().err.count("Compiling") == (not quiet)
