"""The options that describe a blur, which ``budget``, ``blur`` and ``restore`` share."""

import inspect
from dataclasses import replace
from itertools import starmap
from pathlib import Path
from typing import Annotated, Any

from napari_cpnr import io
from napari_cpnr.cli._filtering import option
from napari_cpnr.cli._groups import flag_group
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Image
from napari_cpnr.core.typed import typed_number
from napari_cpnr.restore._choice import ChosenPsf
from napari_cpnr.restore._typed import HINTS, TypedBudget

_METAVARS = {"positions": "TABLE", "plane": "PLANE"}

LengthPx = Annotated[
    str | None, option("PSF", "Uniform motion, in pixels, at --angle-deg.", metavar="NUMBER")
]
PsfFile = Annotated[Path | None, option("PSF", "The image of a point, on the same pixels.")]


def _budget_flag(name: str, hint: str) -> inspect.Parameter:
    flag = option("Blur budget", hint, metavar=_METAVARS.get(name, "NUMBER"))
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[str | None, flag]
    )


with_budget_flags = flag_group(
    "typed",
    lambda **given: TypedBudget(**{name: text or "" for name, text in given.items()}),
    starmap(_budget_flag, HINTS.items()),
)


def check_one_psf(typed: TypedBudget, **flags: Any) -> None:
    """`flags` are the other ways in which the command takes a PSF."""
    names = [f"--{name.replace('_', '-')}" for name in flags]
    given = [name for name, value in zip(names, flags.values(), strict=True) if value]
    parts = [name for name in typed.given if name != "angle_deg" or not flags["length_px"]]
    given += [f"--{name.replace('_', '-')}" for name in parts[:1]]
    if len(given) > 1:
        raise InputError(f"{given[0]} and {given[1]} belong to different PSFs. Give one.")
    if not given:
        raise InputError(f"Give the blur: {', '.join(names)}, or the parts of a blur budget.")


def chosen_psf(
    image: Image, typed: TypedBudget, length_px: str | None, psf: Path | None
) -> ChosenPsf:
    if psf is not None:
        return ChosenPsf.of_image(io.read(psf), image)
    if length_px:
        angle = typed_number(typed.angle_deg or "0", "--angle-deg")
        return ChosenPsf.of_motion(typed_number(length_px, "--length-px"), angle)
    return ChosenPsf.of_budget(typed, image.spacing_mm)


def sparing(image: Image, sources: Any) -> Image:
    """So that saving what is made from `image` replaces none of `sources` either."""
    paths = (*image.metadata.get("source_paths", ()), *map(str, sources))
    return replace(image, metadata={**image.metadata, "source_paths": paths})
