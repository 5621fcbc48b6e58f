"""What a batch has begun and finished in an output folder, so that it can resume."""

import hashlib
import json
import os
import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from napari_cpnr.io._atomic import STAGING, save_all
from napari_cpnr.io._failures import writing
from napari_cpnr.io._planes import stamp

FORMAT_VERSION = 1
_FOLDER = ".napari-cpnr.batch"


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()


def stamps(path: Path) -> str:
    """It changes when the file does, or anything in the folder. Nothing if there is none."""
    if not path.is_dir():
        return digest(stamp(path)) if path.exists() else ""
    files = sorted(each for each in path.rglob("*") if each.is_file())
    return digest([(each.relative_to(path), stamp(each)) for each in files])


@dataclass(frozen=True)
class Ledger:
    """A small file for each entry, so that workers need no lock."""

    root: Path

    def open(self) -> None:
        """Clears away what a killed run was writing."""
        with writing(self.root):
            if (self.root / _FOLDER).is_dir():
                self.tidy()
            (self.root / _FOLDER).mkdir(parents=True, exist_ok=True)

    def tidy(self) -> None:
        for folder, names, _ in os.walk(self.root):
            for name in names:
                if STAGING.fullmatch(name):
                    shutil.rmtree(Path(folder, name), ignore_errors=True)
            names[:] = [name for name in names if not name.endswith(".zarr")]

    def entry(self, name: str, key: str) -> dict[str, Any]:
        """Empty unless it was made under the same `key`."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            record = json.loads(self._file(name).read_bytes())
            if (record["format_version"], record["key"]) == (FORMAT_VERSION, key):
                return dict(record["entry"])
        return {}

    def put(self, name: str, key: str, **entry: Any) -> None:
        record = {"format_version": FORMAT_VERSION, "key": key, "entry": entry}
        save_all({self._file(name): json.dumps(record).encode()})

    def _file(self, name: str) -> Path:
        return self.root / _FOLDER / f"{digest(name)[:32]}.json"
