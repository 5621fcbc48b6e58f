"""The options that the commands which run filters share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from napari_cpnr.denoise._filters.catalogue import FILTERS
from napari_cpnr.denoise._noise.fit import KINDS

METHOD_HELP = f"{', '.join(FILTERS)}; or your own, as MODULE:FUNCTION or FILE.py:FUNCTION."


def option(panel: str, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, **more)


Strength = Annotated[
    float, option("Filter", "Multiplies the filter's main parameter, or CPNR's passes (0 to 4).")
]
Seed = Annotated[int, option("Filter", "The same seed gives the same image.")]
Sigma = Annotated[
    float | None, option("Noise", "In the image's units, not estimated.", metavar="SIGMA")
]
NoiseRegion = Annotated[
    str | None, option("Noise", "A flat area, as 100:200,100:200.", metavar="[SLICES,]ROWS,COLUMNS")
]
NoiseKind = Annotated[str, option("Noise", ", ".join(KINDS) + ".", metavar="KIND")]
Repeat = Annotated[Path | None, option("Noise", "A second exposure of the scene.")]
Threads = Annotated[int | None, typer.Option(help="By default, one for each core.")]
