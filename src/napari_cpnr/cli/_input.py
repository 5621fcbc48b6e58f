"""The options that say how to read an input, which every command shares."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import typer

from napari_cpnr import io
from napari_cpnr.cli._groups import flag_group
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Image
from napari_cpnr.core.parallel import Progress
from napari_cpnr.core.typed import typed_shape, typed_spacing, typed_spans
from napari_cpnr.io._series import Laziness, with_typed_spacing

_PANEL = "Input"

RawShape = Annotated[
    str | None,
    typer.Option(
        metavar="[FRAMESx]ROWSxCOLUMNS",
        help="Read a raw dump of this shape. -1 frames takes as many as fit.",
        rich_help_panel=_PANEL,
    ),
]
RawDtype = Annotated[
    str | None,
    typer.Option(
        metavar="TYPE",
        help="A raw dump's type, such as uint16, or '>u2' for big-endian.",
        rich_help_panel=_PANEL,
    ),
]
Series = Annotated[
    int | None, typer.Option(help="Which series of several, from 1.", rich_help_panel=_PANEL)
]
RawOffset = Annotated[
    int, typer.Option(metavar="BYTES", help="A raw dump's header size.", rich_help_panel=_PANEL)
]
SpacingMm = Annotated[
    str | None,
    typer.Option(
        metavar="[[SLICEx]ROWx]COLUMN",
        help="The spacing, in place of the file's. One number is the pixel size.",
        rich_help_panel=_PANEL,
    ),
]


@dataclass(frozen=True)
class Reader:
    raw_shape: str | None
    raw_dtype: str | None
    raw_offset: int
    spacing_mm: str | None
    lazy: Laziness = "large"

    def read(self, path: Path, progress: Progress, *, series: int | None = None) -> Image:
        """The one series in `path`, or the one chosen by its place from 1."""
        if series is None and not self._is_raw():
            try:
                return self._with_spacing(io.read(path, lazy=self.lazy, progress=progress))
            except InputError as error:
                raise _in_flags(error) from None
        images = self.read_all(path, progress)
        if not 1 <= (series or 1) <= len(images) or series == 0:
            raise InputError(f"--series must be from 1 to {len(images)}, not {series}.")
        # Every series in the folder is input, and must be safe from the output.
        paths = tuple(file for image in images for file in image.metadata["source_paths"])
        image = images[(series or 1) - 1]
        return replace(image, metadata={**image.metadata, "source_paths": paths})

    def read_all(self, path: Path, progress: Progress) -> list[Image]:
        if not self._is_raw():
            try:
                return list(
                    map(self._with_spacing, io.read_all(path, lazy=self.lazy, progress=progress))
                )
            except InputError as error:
                raise _in_flags(error) from None
        if self.raw_shape is None or self.raw_dtype is None:
            raise InputError("A raw dump needs both --raw-shape and --raw-dtype.")
        shape = typed_shape(self.raw_shape, "--raw-shape")
        image = io.read_raw(
            path, shape=shape, dtype=self.raw_dtype, offset=self.raw_offset, lazy=self.lazy
        )
        return [self._with_spacing(image)]

    def _is_raw(self) -> bool:
        return bool(self.raw_shape or self.raw_dtype or self.raw_offset)

    def _with_spacing(self, image: Image) -> Image:
        return with_typed_spacing(image, typed_spacing(self.spacing_mm or "", "--spacing-mm"))


def _reader(
    raw_shape: RawShape = None,
    raw_dtype: RawDtype = None,
    raw_offset: RawOffset = 0,
    spacing_mm: SpacingMm = None,
) -> Reader:
    return Reader(raw_shape, raw_dtype, raw_offset, spacing_mm)


with_reader = flag_group("reader", _reader)


def typed_region(text: str | None, flag: str = "--noise-region") -> tuple[slice, ...] | None:
    """``100:200,100:200``, with a span or a number before it for each further axis."""
    if text is None:
        return None
    example = "100:200,100:200 (rows, columns)"
    if len(spans := typed_spans(text, flag, example)) < 2:
        raise InputError(f"{flag} must be like {example}, not {text!r}.")
    return spans


def _in_flags(error: InputError) -> InputError:
    """The same advice, for someone who has flags and no functions."""
    text = str(error).replace("Use read_all,", "Choose one by its place with --series,")
    return InputError(text.replace("to read_raw", "with --raw-shape and --raw-dtype"))
