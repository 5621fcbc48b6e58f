"""Users' own functions as filters."""

import importlib
import inspect
import runpy
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_cpnr.core.calls import checked_call, described, name_of, one_at_a_time
from napari_cpnr.core.checks import checked_lazy
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import is_lazy
from napari_cpnr.core.overlap import mapped
from napari_cpnr.core.parallel import Progress
from napari_cpnr.denoise._filters.filter import Filter, Parameter, Run
from napari_cpnr.denoise._support.gaps import filled_from_nearest, filter_slices
from napari_cpnr.denoise._support.slices import check_grey

MOST_STRENGTH = 1e9  # nothing is known of its units

_Argument = inspect.Parameter
_FORM = "It must be like f(image, strength), and return an image of the same shape."


def own_filter(function: Callable[..., Any], name: str | None = None) -> Filter:
    """Its second argument is the strength. A `seed` argument, if it has one, is given the seed."""
    name = name or name_of(function)
    strength, *others = _arguments(function, name)
    kinds = {each.name: _kind(each) for each in (strength, *others) if each.name != "seed"}
    start = (
        strength.default if type(strength.default) in (int, float) and strength.default > 0 else 1
    )
    return Filter(
        name=name,
        title=name,
        description="Your own function.",
        parameters=tuple(Parameter(each, each, "", kind) for each, kind in kinds.items()),
        scaled=strength.name,
        defaults=lambda _scene, _given: {strength.name: start},
        function=partial(
            _run, function, name, strength, any(each.name == "seed" for each in others)
        ),
        most_strength=MOST_STRENGTH,
        is_own=True,
    )


def loaded(reference: str) -> Callable[..., Any]:
    """The function of ``package.module:function`` or ``folder/file.py:function``."""
    place, _, name = (part.strip().strip("\"'") for part in reference.rpartition(":"))
    is_file = place.lower().endswith(".py")
    if is_file and not Path(place).expanduser().is_file():
        raise InputError(f"There is no file {place}.")
    try:
        if is_file:
            found = runpy.run_path(str(Path(place).expanduser())).get(name)
        else:
            found = getattr(importlib.import_module(place), name, None)
    except (Exception, SystemExit) as error:
        raise InputError(f"{place} could not be loaded: {described(error)}") from error
    if not callable(found):
        raise InputError(f"{place} has no function called {name!r}.")
    return found


def _arguments(function: Callable[..., Any], name: str) -> list[_Argument]:
    """Those after the image that can be given."""
    plain = _Argument("strength", _Argument.POSITIONAL_ONLY)
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # compiled functions need have no signature
        return [plain]
    fixed = {"seed", *(function.keywords if isinstance(function, partial) else ())}
    named = [
        each for each in arguments[1:] if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]
    free = [each for each in named if each.name not in fixed]
    if not free and any(each.kind == each.VAR_POSITIONAL for each in arguments):
        free = [plain]
    if not free:
        raise InputError(f"{name} has no argument for a strength. {_FORM}")
    strength = next((each for each in free if each.name == "strength"), free[0])
    return [strength, *(each for each in named if each is not strength)]


def _kind(argument: _Argument) -> type:
    if argument.annotation in (int, "int"):
        return int
    # A default of 1 does not say that 1.5 is wrong, but sizes and counts are whole numbers.
    is_count = any(word in argument.name.lower() for word in ("size", "iter", "passes", "levels"))
    return int if is_count else {bool: bool, str: str}.get(type(argument.default), float)


def _run(
    function: Callable[..., Any],
    name: str,
    strength: _Argument,
    takes_seed: bool,
    data: Array,
    run: Run,
    /,
    **values: Any,
) -> Array:
    by_place = [values.pop(strength.name)] if strength.kind == strength.POSITIONAL_ONLY else []
    array = checked_lazy(data)
    check_grey(array.shape)
    leading = array.shape[:-2]
    seeds = np.random.default_rng(run.seed).integers(2**31, size=leading)
    padding = run.padding_value

    def filter_block(
        block: Array, origin: tuple[int, ...], progress: Progress | None = None, **_: Any
    ) -> Array:
        own = iter(seeds[tuple(map(slice, origin[:-2], np.add(origin, block.shape)))].flat)

        def filter_slice(image: Array, _threads: int, done: Progress) -> Array:
            seeded = {"seed": int(next(own))} if takes_seed else {}
            whole = filled_from_nearest(image, np.isnan(image))
            with one_at_a_time():
                result = checked_call(
                    lambda copy: function(copy, *by_place, **values, **seeded), whole, name
                )
            done(1)
            return result

        return filter_slices(block, filter_slice, padding, 1, progress)

    if is_lazy(array):
        return mapped(filter_block, [array])
    return filter_block(array, (0,) * array.ndim, run.progress)
