"""``napari-cpnr batch``."""

import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from napari_cpnr.batch import run
from napari_cpnr.batch._run import SUFFIXES
from napari_cpnr.cli._cluster import Scheduler, on_cluster
from napari_cpnr.cli._console import SOME_FAILED, say, stage
from napari_cpnr.cli._filtering import Threads, option
from napari_cpnr.cli._saving import JSON_FORMAT_VERSION, Quiet
from napari_cpnr.core.errors import InputError
from napari_cpnr.report._tables import printable


@on_cluster
def batch(
    source: Annotated[Path, typer.Argument(metavar="IN", help="A tree of files or series.")],
    target: Annotated[Path, typer.Argument(metavar="OUT", help="A folder for all the results.")],
    settings: Annotated[
        list[Path],
        typer.Option(metavar="FILE", help="From a widget's Save settings. May be repeated."),
    ],
    stacks: Annotated[
        bool, option("Input", "Numbered files are slices of a volume, as DICOM is.", "--stacks")
    ] = False,
    allow_code: Annotated[
        bool, option("Input", "The settings may name a Python function.", "--allow-code")
    ] = False,
    suffix: Annotated[
        str, option("Output", f"Of images: {', '.join(SUFFIXES)}.", "--format", metavar="SUFFIX")
    ] = ".tif",
    overwrite: Annotated[
        bool, option("Output", "Replace outputs from other settings or input.", "--overwrite")
    ] = False,
    as_json: Annotated[bool, option("Output", "Print how it went as JSON.", "--json")] = False,
    quiet: Quiet = False,
    threads: Threads = None,
    scheduler: Scheduler = None,
) -> None:
    """Apply saved settings to a tree of images. Run it again to resume."""
    flags = {"stacks": stacks, "overwrite": overwrite, "allow_code": allow_code}
    try:
        with stage("Batch", quiet) as progress:
            found = run(
                source, target, settings, suffix=suffix, **flags, threads=threads, progress=progress
            )
    except InputError as error:
        raise InputError(_in_flags(str(error))) from None
    for kind, messages in (("warning", found.warnings), ("failed", found.failures)):
        for name, message in messages.items():
            say(printable(f"{kind}: {name}: {_in_flags(message)}"))
    if as_json:
        fields = {**asdict(found), "summary": str(found.summary)}
        print(json.dumps({"format_version": JSON_FORMAT_VERSION, **fields}, indent=2))
    elif not quiet:
        counts = map(len, (found.done, found.already_done, found.failures))
        say("{} done, {} done earlier, {} failed.".format(*counts), sys.stdout)
        say(f"Saved {found.summary}", sys.stdout)
    if found.failures:
        raise typer.Exit(SOME_FAILED)


def _in_flags(message: str) -> str:
    message = message.replace("allow overwriting", "add --overwrite")
    return message.replace("allow code", "add --allow-code")
