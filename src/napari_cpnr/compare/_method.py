"""The entries of a comparison."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_cpnr.core.calls import name_of
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Image
from napari_cpnr.core.typed import typed_assignment
from napari_cpnr.denoise._filters.registry import find_filter, is_known, plain_name

MAX_METHODS = 24
ORIGINAL = "original"
GUIDED = "guided"
"""Stands for CPNR with that preset, so that it can be compared beside CPNR's default."""
USUAL_METHODS = ("cpnr", "bilateral", "wavelet", "diffusion")


@dataclass(frozen=True, eq=False)
class Method:
    """A filter with some of its parameters fixed, or an image that was processed elsewhere.

    Attributes
    ----------
    filter
        What `denoise.apply_filter` takes, or an array of the data's shape.
    name
        Its key in the results.
    options
        Parameters by name, such as ``{"preset": "blend2"}``.
    """

    filter: Any
    name: str = ""
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def is_processed(self) -> bool:
        return not (callable(self.filter) or isinstance(self.filter, str))


def checked_methods(methods: Any) -> list[Method]:
    """Each with a name of its own."""
    if isinstance(methods, Mapping):
        listed = [replace(_as_method(each), name=str(name)) for name, each in methods.items()]
    elif isinstance(methods, str | Method | np.ndarray) or not np.iterable(methods):
        listed = [_as_method(methods)]
    else:
        listed = list(map(_as_method, methods))
    if not 1 <= len(listed) <= MAX_METHODS:
        raise InputError(f"Choose from 1 to {MAX_METHODS} filters to compare, not {len(listed)}.")
    named: dict[str, Method] = {}
    for method in map(_spelt_out, listed):
        if isinstance(method.filter, str) and not is_known(method.filter):
            find_filter(method.filter)  # a misspelt name is refused before any work
        name = first = method.name or _usual_name(method)
        number = 1
        while name in named or name.lower() == ORIGINAL:
            name = f"{first} ({(number := number + 1)})"
        named[name] = replace(method, name=name)
    return list(named.values())


def typed_methods(texts: Sequence[str], assignments: Sequence[str]) -> list[Method]:
    """From ``[label=]filter``, which commas may join, and ``label.parameter=value``."""
    entries = [
        each
        for text in texts
        for each in ([text] if ":" in text else text.split(","))
        if each.strip()
    ]
    labelled = [
        Method(name.strip(), label.strip())
        for label, _, name in (each.rpartition("=") for each in entries)
    ]
    methods = {each.name: each for each in (checked_methods(labelled) if labelled else ())}
    for assignment in assignments:
        place, text = typed_assignment(assignment)
        label, _, name = place.rpartition(".")
        if label not in methods:
            raise InputError(
                f"The parameter {place} must start with one of {', '.join(methods)}, and a dot."
            )
        known = methods[label]
        options = find_filter(known.filter).typed_options([f"{name}={text}"])
        methods[label] = replace(known, options={**known.options, **options})
    return list(methods.values())


def _as_method(given: Any) -> Method:
    if isinstance(given, Image):
        return Method(given.data, str(given.metadata.get("name", "")))
    if isinstance(given, Method | str) or callable(given) or hasattr(given, "shape"):
        return given if isinstance(given, Method) else Method(given)
    raise InputError(
        "A method is a filter's name, a function, a processed array or a Method, not "
        f"{given!r:.60}."
    )


def _spelt_out(method: Method) -> Method:
    given = method.filter
    if not isinstance(given, str) or plain_name(given) != GUIDED or is_known(given):
        return method
    return Method("cpnr", method.name or GUIDED, {"preset": GUIDED, **method.options})


def _usual_name(method: Method) -> str:
    if isinstance(method.filter, str):
        return method.filter.rpartition(":")[2].strip()
    return "processed" if method.is_processed else name_of(method.filter)
