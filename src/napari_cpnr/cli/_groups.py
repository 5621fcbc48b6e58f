"""Flags that many commands take together, declared once."""

import inspect
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any

Command = Callable[..., None]


def flag_group(
    name: str, make: Callable[..., Any], flags: Iterable[inspect.Parameter] | None = None
) -> Callable[[Command], Command]:
    """A decorator that puts `flags` in place of a command's parameter `name`.

    That parameter then gets what `make` makes of them. By default they are `make`'s own.
    """
    group = list(inspect.signature(make).parameters.values() if flags is None else flags)

    def decorate(command: Command) -> Command:
        @wraps(command)
        def run(**given: Any) -> None:
            made = make(**{flag.name: given.pop(flag.name) for flag in group})
            command(**given, **{name: made})

        own = inspect.signature(command).parameters.values()
        listed = [flag for each in own for flag in (group if each.name == name else [each])]
        vars(run)["__signature__"] = inspect.Signature(
            [flag.replace(kind=flag.KEYWORD_ONLY) for flag in listed]
        )
        return run

    return decorate
