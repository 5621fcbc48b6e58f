"""Saving the images that a command makes."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_cpnr import io
from napari_cpnr.cli._console import say, stage
from napari_cpnr.core.errors import InputError, ResultWarning
from napari_cpnr.core.image import Image
from napari_cpnr.io._write import check_writable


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


def save_images(outputs: Sequence[tuple[Path, Image]], overwrite: bool, quiet: bool) -> list[str]:
    """Says and returns the caveats on the first image, and on saving."""
    with warnings.catch_warnings(record=True) as caught, stage("Saving", quiet) as progress:
        warnings.simplefilter("always", ResultWarning)
        for path, image in outputs:
            io.write(path, image, overwrite=overwrite, progress=progress)
    caveats = list(
        dict.fromkeys([*outputs[0][1].warnings, *(str(each.message) for each in caught)])
    )
    for caveat in caveats:
        say(f"warning: {caveat}")
    return caveats
