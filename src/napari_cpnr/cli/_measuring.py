"""What the measuring commands share: their inputs, their ROIs and their output."""

import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from napari_cpnr import io
from napari_cpnr.analysis.finding import Finding
from napari_cpnr.analysis.run import measured, snapped
from napari_cpnr.cli._console import say, stage
from napari_cpnr.cli._groups import Command, flag_group
from napari_cpnr.cli._input import Reader, Series, with_reader
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Image
from napari_cpnr.core.roi import Roi
from napari_cpnr.core.typed import typed_number, typed_spans
from napari_cpnr.measure import Response
from napari_cpnr.report._export import check_target, export
from napari_cpnr.report._tables import as_json, printable, quantity_text

ROI_HELP = (
    "ROWS,COLUMNS as 100:200,100:200, or ROW,COLUMN of a point to snap to, either with the slices "
    "before it; or a file of ROIs. By default the whole image. May be repeated."
)
Inputs = Annotated[list[Path], typer.Argument(metavar="IN...", help="Files, or folders of slices.")]
Rois = Annotated[list[str] | None, typer.Option("--roi", metavar="ROI", help=ROI_HELP)]
ResponseText = Annotated[
    str | None,
    typer.Option(
        "--response",
        metavar="LAW|TABLE",
        help="Linearise first: linear:GAIN:OFFSET, log:GAIN:OFFSET, power:EXPONENT:GAIN:OFFSET, "
        "or a table of exposure and pixel value.",
    ),
]
Outputs = Annotated[
    list[Path] | None,
    typer.Option(
        "--out",
        "-o",
        help="Save as .csv, .json, .png, .svg or .pdf. May be repeated.",
        rich_help_panel="Output",
    ),
]
Report = Annotated[Path | None, typer.Argument(metavar="[REPORT]", help="An .html page.")]
Pages = Annotated[
    list[Path] | None,
    typer.Option(
        "--out",
        "-o",
        help="Save as .html, .csv, .json, .png, .svg or .pdf. May be repeated.",
        rich_help_panel="Output",
    ),
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace earlier output.", rich_help_panel="Output")
]
AsJson = Annotated[
    bool, typer.Option("--json", help="Print the results as JSON.", rich_help_panel="Output")
]

_LAWS: dict[str, Any] = {
    "linear": Response.linear,
    "log": Response.logarithmic,
    "power": Response.power,
}


@dataclass
class Bench:
    """One command's reading, measuring and saving. It remembers every input, to keep it safe."""

    reader: Reader
    series: int | None
    outputs: Sequence[Path]
    overwrite: bool
    as_json: bool
    has_page: bool = False
    sources: list[str | Path] = field(default_factory=list)

    def __post_init__(self) -> None:
        for path in self.outputs:
            check_target(path, (), self.has_page)
            if path.exists() and not self.overwrite:
                raise InputError(f"{path} exists. Choose another name, or add --overwrite.")

    def image(self, path: Path, quiet: bool = False) -> Image:
        with stage("Reading", quiet) as progress:
            image = self.reader.read(path, progress, series=self.series)
        self.sources += image.metadata["source_paths"]
        return image

    def response(self, text: str | None) -> Response | None:
        if text is None:
            return None
        law, *numbers = text.split(":")
        if law.lower() not in _LAWS and not Path(text).exists():
            raise InputError(f"--response {text} is neither a file nor a law: {', '.join(_LAWS)}.")
        if Path(text).exists():
            self.sources.append(text)
            return Response.table(*io.read_response(text))
        try:
            return _LAWS[law.lower()](*(typed_number(number, "--response") for number in numbers))
        except TypeError:
            raise InputError(
                f"--response has too many or too few numbers for a {law} law."
            ) from None

    def measure(
        self, key: str, paths: Sequence[Path], rois: Sequence[str] | None, **options: Any
    ) -> list[Finding]:
        images = _named_apart([self.image(path) for path in paths])
        targets = [[(image, roi) for roi in self.rois(key, image, rois)] for image in images]
        with stage("Measuring", quiet=False) as progress:
            given = {name: value for name, value in options.items() if value is not None}
            findings, errors = measured(key, targets, given, progress)
        if errors:
            raise InputError(errors[0])
        return findings

    def one(self, key: str, path: Path, roi: str | None, **options: Any) -> Finding:
        findings = self.measure(key, [path], [roi] if roi else None, **options)
        if len(findings) > 1:
            raise InputError(f"{roi} holds {len(findings)} ROIs for {key}, and one is needed.")
        return findings[0]

    def finish(self, findings: Sequence[Finding], shown: int | None = None) -> None:
        """All are saved, and the first `shown` are put into words."""
        export(self.outputs, findings, self.sources)
        for finding in findings[:shown]:
            where = f"{printable(finding.label)}: " * (len(findings[:shown]) > 1)
            for warning in finding.warnings:
                say(f"warning: {where}{printable(warning)}")
            if not self.as_json:
                say(printable(finding.place), sys.stdout)
                for quantity in finding.quantities:
                    say(f"  {printable(quantity_text(quantity))}", sys.stdout)
        if self.as_json:
            print(as_json(findings))

    def region(self, image: Image, text: str | None, key: str = "nps") -> Roi | None:
        """The one ROI that `text` gives, if there is any text. A point snaps as for `key`."""
        rois = self.rois(key, image, [text]) if text else []
        if len(rois) > 1:
            raise InputError(f"{text} holds {len(rois)} ROIs, and one is needed.")
        return rois[0] if rois else None

    def rois(self, key: str, image: Image, texts: Sequence[str] | None) -> list[Roi]:
        rois: list[Roi] = []
        for text in texts or [":,:"]:
            if re.fullmatch(r"[-+\d\s:.,;]+", text) and not Path(text).is_file():
                rois.append(replace(_typed_roi(key, image, text), name=f"ROI {len(rois) + 1}"))
                continue
            self.sources.append(text)
            saved = io.read_rois(text)
            if not (suited := [roi for roi in saved if roi.measure in (None, key)]):
                others = ", ".join(sorted({str(roi.measure) for roi in saved}))
                raise InputError(f"{text} holds no ROI for {key}, only for {others}.")
            rois += suited
        return rois


def _bench(
    *,
    series: Series = None,
    reader: Reader,
    out: Outputs = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> Bench:
    return Bench(reader, series, out or (), overwrite, as_json)


def with_bench(command: Command) -> Command:
    """Gives it the flags for reading and saving, in place of its parameter `bench`."""
    return with_reader(flag_group("bench", _bench)(command))


def _typed_roi(key: str, image: Image, text: str) -> Roi:
    shape, parts = image.data.shape, re.split("[,;]", text)
    is_point = len(parts) >= 2 and ":" not in parts[-1] + parts[-2]
    example = "100:200,100:200 (rows, columns) or 150,150 (a point)"
    spans = typed_spans(",".join([*parts[:-2], ":", ":"] if is_point else parts), "--roi", example)
    if len(spans) not in (2, len(shape)):
        raise InputError(f"--roi must be like {example}, with slices first if the image has any.")
    *slices, rows, columns = (
        (span.start or 0, size if span.stop is None else span.stop)
        for span, size in zip(spans, shape[-len(spans) :], strict=True)
    )
    roi = Roi.box(rows, columns, slices=tuple(slices))
    point = np.array([typed_number(part, "--roi") for part in parts[-2:]] if is_point else [])
    return snapped(key, image, roi, point) if is_point else roi


def _named_apart(images: list[Image]) -> list[Image]:
    names = [image.metadata.get("name") for image in images]
    return [
        image
        if names.count(name) == 1
        else replace(image, metadata={**image.metadata, "name": f"{name} [{number}]"})
        for number, (name, image) in enumerate(zip(names, images, strict=True), start=1)
    ]
