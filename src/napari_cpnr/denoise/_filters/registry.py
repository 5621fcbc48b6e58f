"""Find a filter by its name: ours, a registered one, or one that a package offers."""

from collections.abc import Callable
from functools import cache
from importlib import metadata
from typing import Any

from napari_cpnr.core.calls import described, name_of
from napari_cpnr.core.errors import InputError
from napari_cpnr.denoise._filters.catalogue import FILTERS
from napari_cpnr.denoise._filters.filter import Filter
from napari_cpnr.denoise._filters.user_filters import loaded, own_filter

ENTRY_POINTS = "napari_cpnr.filters"

_SHORT_NAMES = {"nlm": "non-local-means", "nl-means": "non-local-means", "tv": "total-variation"}
_registered: dict[str, Filter] = {}


def register_filter(function: Callable[..., Any], name: str | None = None) -> Callable[..., Any]:
    """Offer ``function(image, strength)`` by name, in the widgets too, until Python exits.

    It is given one float32 slice at a time, and returns one of the same shape. If it is random,
    give it a `seed` argument. It is returned as it is, so this can serve as a decorator.
    """
    if not callable(function):
        raise InputError(f"A filter must be a function, not {type(function).__name__}.")
    name = str(name or name_of(function))
    if plain_name(name) in FILTERS:
        raise InputError(f"{name} is the name of a built-in filter. Choose another.")
    _registered[name] = own_filter(function, name)
    return function


def filter_names() -> tuple[str, ...]:
    """The built-in filters, then those from entry points and `register_filter`."""
    return tuple(dict.fromkeys([*FILTERS, *_offered(), *_registered]))


def find_filter(method: Any, name: str | None = None) -> Filter:
    """From a name, ``module:function``, ``file.py:function`` or a function, which `name` names."""
    if callable(method):
        return own_filter(method, name)
    if not isinstance(method, str):
        raise InputError(f"A filter is a name or a function, not {type(method).__name__}.")
    if plain_name(method) in FILTERS:
        return FILTERS[plain_name(method)]
    if (method := method.strip()) in _registered:
        return _registered[method]
    if method in _offered():
        try:
            return own_filter(_offered()[method].load(), method)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"The filter {method} could not be loaded: {described(error)}"
            ) from error
    if ":" in method:
        return own_filter(loaded(method), method.rpartition(":")[2].strip(" \"'"))
    raise InputError(
        f"There is no filter {method!r}. Choose from {', '.join(filter_names())}, or give your own "
        "as module:function or file.py:function."
    )


def is_known(method: str) -> bool:
    """Whether it names a filter, which may yet fail to load."""
    return plain_name(method) in FILTERS or method.strip() in filter_names() or ":" in method


def plain_name(name: str) -> str:
    plain = "-".join(name.lower().replace("_", " ").split())
    return _SHORT_NAMES.get(plain, plain)


@cache
def _offered() -> dict[str, metadata.EntryPoint]:
    return {each.name: each for each in metadata.entry_points(group=ENTRY_POINTS)}
