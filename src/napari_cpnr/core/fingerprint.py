"""A digest of all that goes into a kernel: its code, and the functions and constants it uses."""

import hashlib
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np


def fingerprint(function: FunctionType) -> str:
    """Other packages' functions count by name alone. Comments and line numbers do not count."""
    package = function.__module__.partition(".")[0]
    return hashlib.sha256("\n".join(_parts(function, package, set())).encode()).hexdigest()


def _parts(value: Any, package: str, seen: set[int]) -> Iterator[str]:
    # A compiled function, and an intrinsic, each wrap a plain one.
    value = getattr(value, "py_func", None) or getattr(value, "_defn", value)
    inner: list[Any] = []
    if isinstance(value, CodeType):
        yield f"{value.co_code.hex()} {value.co_names} {value.co_varnames}"
        inner = list(value.co_consts)
    elif isinstance(value, FunctionType | type):
        yield f"{value.__module__}.{value.__qualname__}"
        if value.__module__.partition(".")[0] == package and id(value) not in seen:
            seen.add(id(value))
            inner = _used_by(value, package)
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(value, np.ndarray | np.generic):
        yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    elif isinstance(value, tuple | list | frozenset):
        yield f"{type(value).__name__} of {len(value)}"
        inner = sorted(value, key=repr) if isinstance(value, frozenset) else list(value)
    else:
        yield repr(value)
    for each in inner:
        yield from _parts(each, package, seen)


def _used_by(value: FunctionType | type, package: str) -> list[Any]:
    if isinstance(value, type):
        return [each for each in vars(value).values() if isinstance(each, FunctionType)]
    names = _names_in(value.__code__)
    used = [value.__globals__[name] for name in names if name in value.__globals__]
    used += [cell.cell_contents for cell in value.__closure__ or ()]
    modules = [
        vars(each)
        for each in used
        if isinstance(each, ModuleType) and each.__name__.partition(".")[0] == package
    ]
    used += [module[name] for module in modules for name in names if name in module]
    return [value.__code__, value.__defaults__, *used]


def _names_in(code: CodeType) -> list[str]:
    nested = (each for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *(name for each in nested for name in _names_in(each))]
