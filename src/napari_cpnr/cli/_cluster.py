"""The option that sends a command's work to a dask cluster."""

from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

from napari_cpnr.core.blocks import on_threads
from napari_cpnr.core.cluster import connected

Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Of a dask cluster to work on, such as tcp://HOST:8786."),
]


def on_cluster(command: Callable[..., Any]) -> Callable[..., Any]:
    """For a command that has the options `scheduler` and `threads`."""

    @wraps(command)
    def run(**options: Any) -> Any:
        with connected(options["scheduler"]), on_threads(options["threads"]):
            return command(**options)

    return run
