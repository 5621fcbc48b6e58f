"""Compiled kernels on disk.

numba chooses the folder: NUMBA_CACHE_DIR, or else beside the source, or else the user's cache. Its
own index would miss a change to what a kernel takes from another file, and two processes that
save at once can mix up its numbered files. Here each file is named after all that made it.
"""

import hashlib
import pickle
import secrets
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime.nrt import rtsys
from numba.core.serialize import dumps

from napari_cpnr.core.compiling import compiling
from napari_cpnr.core.fingerprint import fingerprint

_PRIVATE = ("_index_key", "_load_overload")


def keep_on_disk(compiled: Any, options: dict[str, Any]) -> None:
    """Raises if no folder can hold the code, or if numba's classes are not as we know them."""
    cache = _KernelCache(compiled.py_func, options)
    if not (hasattr(compiled, "_cache") and all(hasattr(FunctionCache, name) for name in _PRIVATE)):
        raise AttributeError("numba no longer has what this replaces")
    compiled._cache = cache


class _KernelCache(FunctionCache):
    """Whatever goes wrong in loading or saving costs a compilation, and nothing more."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function)
        self._function, self._options = function, options
        del self._cache_file  # raises if numba keeps its index under another name
        self._cache_file: Any = _Files(Path(self.cache_path), self._impl.filename_base)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        fields = [getattr(each, "fields", None) for each in sig]  # a named tuple's type hides them
        made_from = (fingerprint(self._function), sig, fields, self._options)
        checks_bounds = getattr(numba.config, "BOUNDSCHECK", None)
        made_by = (numba.__version__, codegen.magic_tuple(), checks_bounds)
        return hashlib.sha256(repr((made_from, made_by)).encode()).hexdigest()[:24]

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba would first import all of its compiler, which takes a third of a second."""
        with suppress(Exception):  # missing, or cut short
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        return None

    def save_overload(self, *arguments: Any, **options: Any) -> None:
        try:
            super().save_overload(*arguments, **options)
        except Exception:  # a full disk must not stop the work
            compiling.can_keep = False


class _Files:
    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name

    def load(self, key: str) -> Any:
        return pickle.loads(self._path(key).read_bytes())

    def save(self, key: str, data: Any) -> None:
        staged = self._folder / f"{secrets.token_hex(8)}.tmp"
        try:
            staged.write_bytes(dumps(data))
            staged.replace(self._path(key))
        finally:
            staged.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._folder.glob(self._path("*").name):
            path.unlink(missing_ok=True)

    def _path(self, key: str) -> Path:
        return self._folder / f"{self._name}.{key}.nbc"
