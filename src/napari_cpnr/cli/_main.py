"""The entry point, where every expected failure becomes one line and an exit code."""

import json
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from napari_cpnr.cli._blur import blur, budget, motion
from napari_cpnr.cli._catphan import catphan
from napari_cpnr.cli._compare import compare, distortion
from napari_cpnr.cli._console import say
from napari_cpnr.cli._denoise import denoise
from napari_cpnr.cli._measure import detectability, dqe, mtf, nps, statistics, ttf
from napari_cpnr.cli._reconstruct import reconstruct
from napari_cpnr.cli._restore import restore
from napari_cpnr.cli._view import view
from napari_cpnr.core.errors import OUT_OF_MEMORY, InputError
from napari_cpnr.core.version import NAME_AND_VERSION

BAD_INPUT, BAD_USAGE = 1, 2

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    view,
    denoise,
    compare,
    distortion,
    restore,
    budget,
    motion,
    blur,
    reconstruct,
    catphan,
    mtf,
    ttf,
    nps,
    dqe,
    detectability,
    statistics,
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(NAME_AND_VERSION)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Noise reduction and image quality measures for radiographs and CT."""


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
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
