"""``napari-cpnr mtf``, ``ttf``, ``nps``, ``dqe``, ``detectability`` and ``statistics``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from napari_cpnr.analysis import combined, resolution
from napari_cpnr.analysis.catalogue import MEASURES
from napari_cpnr.cli._measuring import ROI_HELP, Bench, Inputs, ResponseText, Rois, with_bench
from napari_cpnr.core.checks import checked_choice
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.typed import typed_numbers
from napari_cpnr.measure._dqe import USUAL_BEAM

# Each target's measure, and the options that the target itself sets.
_TARGETS: dict[str, tuple[str, dict[str, Any]]] = {
    "edge": ("edge", {}),
    "slit": ("slit", {}),
    "wire": ("wire", {}),
    "bead": ("wire", {"bead": True}),
}


def _flag(key: str, name: str, *names: str) -> Any:
    """With the help that the widget shows for it."""
    option = next(option for option in MEASURES[key].options if option.name == name)
    choices = f"{', '.join(map(str, option.choices))}. " * bool(option.choices)
    return typer.Option(*names, help=choices + option.hint)


Method = Annotated[str | None, _flag("edge", "method")]
Treatment = Annotated[str | None, _flag("edge", "treatment")]
Window = Annotated[str | None, _flag("edge", "window")]
Tile = Annotated[str | None, _flag("nps", "tile")]
Repeat = Annotated[Path | None, _flag("nps", "repeat")]
OneRoi = Annotated[
    str | None, typer.Option(metavar="ROI", help=ROI_HELP.removesuffix(" May be repeated."))
]


@with_bench
def mtf(
    paths: Inputs,
    roi: Rois = None,
    target: Annotated[str, typer.Option(help=f"{', '.join(_TARGETS)}.")] = "edge",
    method: Method = None,
    treatment: Treatment = None,
    window: Window = None,
    width_mm: Annotated[
        float | None, typer.Option(help="Of a slit, or the diameter of a wire or bead.")
    ] = None,
    uniformity: Annotated[
        bool | None, _flag("slit", "uniformity", "--uniformity/--no-uniformity")
    ] = None,
    two_d: Annotated[
        bool, typer.Option("--2d", help="Join all edges or slits into a 2-D MTF.")
    ] = False,
    interpolation: Annotated[str, _flag("mtf-2d", "interpolation")] = "linear",
    response: ResponseText = None,
    *,
    bench: Bench,
) -> None:
    """Measure the MTF from an edge, slit, wire or bead."""
    key, options = _TARGETS[checked_choice(target, "--target", tuple(_TARGETS))]
    size = "diameter_mm" if key == "wire" else "width_mm"
    given = {
        "method": method,
        "treatment": treatment,
        "window": window,
        size: width_mm,
        "uniformity": uniformity,
    }
    for name, value in given.items():
        if value is not None and name not in (option.name for option in MEASURES[key].options):
            raise InputError(f"--{name.replace('_', '-')} does not apply to --target {target}.")
    findings = bench.measure(key, paths, roi, response=bench.response(response), **given, **options)
    bench.finish([resolution.surface(findings, interpolation=interpolation)] if two_d else findings)


@with_bench
def ttf(
    paths: Inputs,
    roi: Rois = None,
    treatment: Treatment = None,
    window: Window = None,
    response: ResponseText = None,
    *,
    bench: Bench,
) -> None:
    """Measure the task transfer function at the rim of a disk."""
    options = {"treatment": treatment, "window": window, "response": bench.response(response)}
    bench.finish(bench.measure("ttf", paths, roi, **options))


@with_bench
def nps(
    paths: Inputs,
    roi: Rois = None,
    tile: Tile = None,
    repeat: Repeat = None,
    normalised: Annotated[bool, typer.Option("--nnps", help="Divide by the mean squared.")] = False,
    volumetric: Annotated[bool, typer.Option("--3d", help="The 3-D spectrum of a stack.")] = False,
    plain: Annotated[
        bool, typer.Option("--plain", help="No correction for trend and leakage.")
    ] = False,
    response: ResponseText = None,
    *,
    bench: Bench,
) -> None:
    """Measure the noise power spectrum."""
    options = {"normalised": normalised, "volumetric": volumetric, "corrected": not plain}
    noise = _noise_options(bench, tile, repeat)
    bench.finish(
        bench.measure("nps", paths, roi, response=bench.response(response), **noise, **options)
    )


@with_bench
def dqe(
    edges: Annotated[list[Path], typer.Argument(metavar="EDGE...", help="Images of an edge.")],
    flat: Annotated[Path, typer.Argument(metavar="FLAT", help="A flat image, or a stack of them.")],
    air_kerma_ugy: Annotated[float | None, _flag("dqe", "air_kerma_ugy")] = None,
    beam: Annotated[str, _flag("dqe", "beam")] = USUAL_BEAM,
    quanta: Annotated[float | None, _flag("dqe", "quanta", "--q")] = None,
    edge_roi: Annotated[list[str] | None, typer.Option(metavar="ROI", help=ROI_HELP)] = None,
    flat_roi: OneRoi = None,
    method: Method = None,
    treatment: Treatment = None,
    window: Window = None,
    tile: Tile = None,
    repeat: Repeat = None,
    two_d: Annotated[bool, typer.Option("--2d", help="Join all edges for a 2-D DQE.")] = False,
    response: ResponseText = None,
    *,
    bench: Bench,
) -> None:
    """Measure the NEQ and DQE from an edge and a flat image."""
    law = bench.response(response)
    mtfs = bench.measure(
        "edge", edges, edge_roi, method=method, treatment=treatment, window=window, response=law
    )
    noise = bench.one("nps", flat, flat_roi, response=law, **_noise_options(bench, tile, repeat))
    options: dict[str, Any] = {
        "air_kerma_ugy": air_kerma_ugy,
        "beam": beam.upper(),
        "quanta": quanta,
    }
    bench.finish(
        [
            combined.dqe(each, noise, **options)
            for each in ([resolution.surface(mtfs)] if two_d else mtfs)
        ]
    )


@with_bench
def detectability(
    disk: Annotated[Path, typer.Argument(metavar="DISK", help="An image with a round insert.")],
    flat: Annotated[
        Path, typer.Argument(metavar="FLAT", help="One with a uniform area. It may be the same.")
    ],
    disk_roi: OneRoi = None,
    flat_roi: OneRoi = None,
    diameter_mm: Annotated[str, typer.Option(help="Of the task, as '1 5 10'.")] = "1 5 10",
    contrast: Annotated[str, _flag("detectability", "contrast")] = "10 30 100",
    observer: Annotated[str, _flag("detectability", "observer")] = "npw",
    exponent: Annotated[float, _flag("detectability", "exponent")] = 0,
    display_pixel_mm: Annotated[float, _flag("detectability", "display_pixel_mm")] = 0.2,
    viewing_distance_mm: Annotated[float, _flag("detectability", "viewing_distance_mm")] = 400,
    tile: Tile = None,
    repeat: Repeat = None,
    *,
    bench: Bench,
) -> None:
    """Find d′ against size and contrast, from a disk's TTF and an NPS."""
    found = combined.detectability(
        bench.one("ttf", disk, disk_roi),
        bench.one("nps", flat, flat_roi, **_noise_options(bench, tile, repeat)),
        diameter_mm=typed_numbers(diameter_mm, "--diameter-mm"),
        contrast=typed_numbers(contrast, "--contrast"),
        observer=observer,
        exponent=exponent,
        display_pixel_mm=display_pixel_mm,
        viewing_distance_mm=viewing_distance_mm,
    )
    bench.finish([found])


@with_bench
def statistics(
    paths: Inputs,
    roi: Rois = None,
    reference: Annotated[Path | None, _flag("statistics", "reference")] = None,
    bin_width: Annotated[float | None, _flag("statistics", "bin_width")] = None,
    *,
    bench: Bench,
) -> None:
    """Give each ROI's mean, σ and entropy, its CNR against the first, and its PSNR and SSIM."""
    truth = reference and bench.image(reference)
    bench.finish(bench.measure("statistics", paths, roi, reference=truth, bin_width=bin_width))


def _noise_options(bench: Bench, tile: str | None, repeat: Path | None) -> dict[str, Any]:
    size = int(tile) if tile and tile.isdecimal() else tile and tile.lower().replace("-", "")
    return {"tile": size, "repeat": repeat and bench.image(repeat)}
