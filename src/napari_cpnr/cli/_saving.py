"""Saving the images that a command makes."""

import json
import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from napari_cpnr import io
from napari_cpnr.cli._console import say, stage
from napari_cpnr.core.errors import InputError, ResultWarning
from napari_cpnr.core.image import Image
from napari_cpnr.core.lazy import is_lazy
from napari_cpnr.io._write import check_writable
from napari_cpnr.report._tables import plain

JSON_FORMAT_VERSION = 1

Source = Annotated[Path, typer.Argument(metavar="IN", help="A file, or a folder of slices.")]
Target = Annotated[
    Path,
    typer.Argument(metavar="OUT", help=".tif, .zarr, .npy, .dcm, or a folder for DICOM."),
]
Quiet = Annotated[
    bool, typer.Option("--quiet", "-q", help="No progress or summary.", rich_help_panel="Output")
]


def check_outputs(outputs: Sequence[tuple[Path, Image]], overwrite: bool) -> None:
    """Refuse before the work, not after it. Each image is like the one that will be saved."""
    if len({path.resolve() for path, _ in outputs}) < len(outputs):
        raise InputError("OUT and the other outputs must be different paths.")
    for path, image in outputs:
        like_result = replace(image, data=np.broadcast_to(np.float32(0), image.data.shape))
        try:
            check_writable(path, like_result, overwrite=overwrite)
        except InputError as error:
            raise InputError(str(error).replace("allow overwriting", "add --overwrite")) from None


def save_images(
    outputs: Sequence[tuple[Path, Image]], overwrite: bool, quiet: bool, more: Sequence[str] = ()
) -> list[str]:
    """Says and returns the caveats on the first image, `more` of them, and those on saving."""
    title = "Computing and saving" if is_lazy(outputs[0][1].data) else "Saving"
    with warnings.catch_warnings(record=True) as caught, stage(title, quiet) as progress:
        warnings.simplefilter("always", ResultWarning)
        for path, image in outputs:
            io.write(path, image, overwrite=overwrite, progress=progress)
    caveats = list(
        dict.fromkeys([*outputs[0][1].warnings, *more, *(str(each.message) for each in caught)])
    )
    for caveat in caveats:
        say(f"warning: {caveat}")
    return caveats


def announce(
    path: Path,
    made: Image,
    lines: Sequence[str],
    found: Mapping[str, Any],
    caveats: Sequence[str],
    as_json: bool,
    quiet: bool,
) -> None:
    """What was saved: in `lines`, or as JSON with what was `found`."""
    if as_json:
        fields = {
            "format_version": JSON_FORMAT_VERSION,
            "output": str(path),
            "shape": made.data.shape,
            "spacing_mm": made.spacing_mm,
            "value_unit": made.metadata.get("value_unit"),
            **found,
            "settings": made.metadata["settings"],
            "warnings": caveats,
        }
        print(json.dumps(plain(fields), indent=2))
    elif not quiet:
        for line in (*lines, f"Saved {path}"):
            say(line, sys.stdout)
