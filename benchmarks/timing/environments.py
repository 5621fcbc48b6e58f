"""Where each peer runs. RTK is large and pylinac needs an older pydicom, so they get their own."""

import os
import shutil
import subprocess
import sys
import venv
from collections.abc import Callable
from functools import cache
from importlib import import_module
from importlib.metadata import version
from io import BytesIO
from pathlib import Path
from types import ModuleType
from zipfile import ZipFile

import numpy as np
from platformdirs import user_cache_path

FOLDER = user_cache_path("napari-cpnr") / "peers"
_APART = {"itk-rtk": "2.7.0.post1", "pylinac": "3.49.0"}
_FIRST_RELEASE = "765b393"
_BESIDE = {"bm3d": "4.0.3", "bm4d": "4.2.5"}


def python_with(package: str) -> Path:
    """Makes the environment if it is not there yet."""
    if package not in _APART:
        return Path(sys.executable)
    folder = FOLDER / f"{package}-{_APART[package]}"
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not (folder / "installed").exists():
        print(f"Installing {package} into {folder}", file=sys.stderr)
        venv.create(folder, clear=True, symlinks=os.name != "nt")
        subprocess.run([*_installer(python), "-q", f"{package}=={_APART[package]}"], check=True)
        (folder / "installed").touch()
    return python


def make_importable(*packages: str) -> None:
    """For small ones that need nothing but what we have, and that our licence keeps apart."""
    wanted = [f"{package}=={_BESIDE[package]}" for package in packages]
    folder = FOLDER / "-".join(wanted).replace("==", "-")
    if not (folder / "installed").exists():
        options = ["-q", "--no-deps", "--target", folder]
        subprocess.run([*_installer(Path(sys.executable)), *options, *wanted], check=True)
        (folder / "installed").touch()
    sys.path.append(str(folder))


@cache
def bm3d() -> Callable[..., np.ndarray]:
    """The function of the `bm3d` package, which is installed on first use."""
    make_importable("bm3d", "bm4d")
    vars(np).setdefault("trapz", np.trapezoid)  # it uses a name that NumPy has dropped
    return import_module("bm3d").bm3d


@cache
def first_release() -> ModuleType:
    """`denoise` as it was in release 0.1.0, from the git history. Call it before importing ours."""
    if not (folder := FOLDER / f"napari-cpnr-{_FIRST_RELEASE}").exists():
        line = [
            "git",
            "-C",
            Path(__file__).parents[2],
            "archive",
            "--format=zip",
            _FIRST_RELEASE,
            "src",
        ]
        ZipFile(BytesIO(subprocess.run(line, capture_output=True, check=True).stdout)).extractall(
            folder
        )
    sys.path.insert(0, str(folder / "src"))
    return import_module("napari_cpnr.denoise")


def version_of(package: str) -> str:
    return _APART.get(package) or _BESIDE.get(package) or version(package)


def _installer(python: Path) -> list[str | Path]:
    """scripts/setup.sh leaves uv in .venv, which has no pip of its own."""
    if uv := shutil.which("uv", path=Path(sys.prefix) / "uv/bin") or shutil.which("uv"):
        return [uv, "pip", "install", "--compile-bytecode", "--python", python]
    return [sys._base_executable, "-m", "pip", "--python", python, "install"]
