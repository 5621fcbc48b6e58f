"""The entry point, where every expected failure becomes one line and an exit code."""

import gc
import json
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from napari_cpnr.cli._console import BAD_INPUT, BAD_USAGE, say
from napari_cpnr.core.errors import OUT_OF_MEMORY, InputError
from napari_cpnr.core.version import NAME_AND_VERSION

_OBJECTS_PER_COLLECTION = 50_000

_MODULE_OF_COMMAND = {
    "view": "_view",
    "denoise": "_denoise",
    "noise": "_noise",
    "compare": "_compare",
    "distortion": "_compare",
    "restore": "_restore",
    "budget": "_blur",
    "motion": "_blur",
    "blur": "_blur",
    "reconstruct": "_reconstruct",
    "catphan": "_catphan",
    "mtf": "_measure",
    "ttf": "_measure",
    "nps": "_measure",
    "dqe": "_measure",
    "detectability": "_measure",
    "statistics": "_measure",
    "batch": "_batch",
}


def _app_for(first_argument: str) -> typer.Typer:
    """With only the command that is asked for, as importing them all takes a second."""
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    needs_all = first_argument not in (*_MODULE_OF_COMMAND, "--version")
    for name, module in _MODULE_OF_COMMAND.items():
        if needs_all or name == first_argument:
            app.command()(getattr(import_module(f"napari_cpnr.cli.{module}"), name))
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        print(NAME_AND_VERSION)
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Noise reduction and image quality measures for radiographs and CT."""


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is not None:
        return _run(list(arguments))
    # The process is ours. Imports make many objects and no garbage, and it ends soon after.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    code = _run(sys.argv[1:])
    gc.freeze()
    return code


def _run(arguments: list[str]) -> int:
    arguments = arguments or ["--help"]
    app = _app_for(arguments[0])
    try:
        return app(arguments, prog_name="napari-cpnr", standalone_mode=False) or 0
    except typer.TyperException as error:
        code, message = BAD_USAGE, error.format_message()
    except (InputError, OSError) as error:
        code, message = BAD_INPUT, str(error)
    except MemoryError:
        code, message = BAD_INPUT, OUT_OF_MEMORY
    message = " ".join(message.split())
    say(f"error: {message}")
    if "--json" in arguments:
        print(json.dumps({"error": message}))
    return code
