"""The measures that the widget and the commands offer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from napari_cpnr.analysis import combined, noise, resolution
from napari_cpnr.analysis.finding import Finding
from napari_cpnr.core.image import Array
from napari_cpnr.core.roi import Roi
from napari_cpnr.measure import BEAMS, _edge, _esf, _mtf_2d, _peak, _snap
from napari_cpnr.measure._detectability import OBSERVERS
from napari_cpnr.measure._dqe import USUAL_BEAM


@dataclass(frozen=True)
class Option:
    """`kind` is "choice", "flag", "number", "numbers" or "image". An empty one is left out."""

    name: str
    label: str
    kind: str
    hint: str
    default: Any = ""
    choices: tuple[Any, ...] = ()
    if_empty: str = ""


@dataclass(frozen=True)
class Measure:
    """One with a `tool` runs on a `Cut`. The others run on findings, of the kinds in `inputs`."""

    title: str
    hint: str
    run: Callable[..., Finding]
    options: tuple[Option, ...] = ()
    tool: str | None = None
    snap: Callable[[Array, Array, tuple[float, float]], Roi] | None = None
    inputs: tuple[tuple[str, ...], ...] = ()
    takes_response: bool = True


def _choice(name: str, label: str, choices: Sequence[Any], hint: str) -> Option:
    return Option(name, label, "choice", hint, choices[0], tuple(choices))


def _square(side: int) -> Callable[..., Roi]:
    return lambda image, point, _pitch: _snap.square_about(image.shape, point, side)


_ESF_OPTIONS = (
    _choice(
        "treatment",
        "ESF treatment",
        _esf.TREATMENTS,
        "auto makes the ESF monotonic only if that lowers its error without bias.",
    ),
    _choice(
        "window",
        "Window",
        _esf.WINDOWS,
        "adaptive keeps long tails and drops their noise. hann, 20 mm wide, hides them.",
    ),
)

MEASURES = {
    "edge": Measure(
        "Edge MTF",
        "Drag a box over a straight edge, or click on it.",
        resolution.edge,
        (
            _choice("method", "Method", _edge.METHODS, "iec interlaces lines, at 1.5° to 3°."),
            *_ESF_OPTIONS,
        ),
        "rectangle",
        partial(_snap.snap_to_line, is_slit=False),
    ),
    "slit": Measure(
        "Slit MTF",
        "Drag a box over a slit, or a wire that lies across the image, or click on it.",
        resolution.slit,
        (
            Option("width_mm", "Slit width (mm)", "number", "As projected on the detector.", "0"),
            Option(
                "uniformity",
                "Correct for uneven width",
                "flag",
                "Scales each profile by its integral.",
                True,
            ),
            _choice(
                "window",
                "Window",
                _peak.WINDOWS,
                "exponential continues the tails below 1% of the peak.",
            ),
        ),
        "rectangle",
        partial(_snap.snap_to_line, is_slit=True),
    ),
    "wire": Measure(
        "Wire or bead MTF",
        "Click on a wire seen end-on or a bead, or drag a circle round it.",
        resolution.wire,
        (
            Option("diameter_mm", "Diameter (mm)", "number", "Of the wire or bead.", "0"),
            Option("bead", "It is a bead", "flag", "A sphere, whose slices are summed.", False),
        ),
        "ellipse",
        partial(_snap.snap_to_round, is_spot=True),
    ),
    "ttf": Measure(
        "Disk TTF",
        "Click on an insert, or drag a circle of twice its size.",
        resolution.disk,
        _ESF_OPTIONS,
        "ellipse",
        partial(_snap.snap_to_round, is_spot=False),
    ),
    "nps": Measure(
        "NPS",
        "Drag a box over a uniform area.",
        noise.nps,
        (
            _choice(
                "tile",
                "Tiles",
                ("auto", "iec", "tg233", 16, 32, 64, 128, 256),
                "Their side in pixels. iec is 256 and tg233 is 64.",
            ),
            Option(
                "repeat",
                "Repeat image",
                "image",
                "A second exposure. Their difference is measured.",
            ),
            Option("normalised", "Over the mean squared (NNPS)", "flag", "For linear data.", False),
            Option("volumetric", "3-D spectrum", "flag", "Needs 8 slices or more.", False),
            Option(
                "corrected",
                "Correct for trend and leakage",
                "flag",
                "Off gives the standards' plain sum.",
                True,
            ),
        ),
        "rectangle",
        _square(128),
    ),
    "statistics": Measure(
        "Statistics and CNR",
        "Drag the background first, and then each area to compare with it.",
        noise.statistics,
        (
            Option("reference", "Reference", "image", "For PSNR and SSIM."),
            Option(
                "bin_width",
                "Entropy bin",
                "number",
                "By default 1/256 of the ROI's range in the first image.",
                if_empty="automatic",
            ),
        ),
        "ellipse",
        _square(16),
        takes_response=False,
    ),
    "mtf-2d": Measure(
        "2-D MTF",
        "Joins all edges and slits in the results. First measure some at several angles.",
        resolution.surface,
        (_choice("interpolation", "Interpolation", _mtf_2d.INTERPOLATIONS, "Between the angles."),),
        takes_response=False,
    ),
    "dqe": Measure(
        "NEQ and DQE",
        "Combines an MTF with the NPS of a flat image. First measure both.",
        combined.dqe,
        (
            Option(
                "air_kerma_ugy",
                "Air kerma (µGy)",
                "number",
                "At the detector, in the flat image. Empty gives the NEQ alone.",
                if_empty="needed for the DQE",
            ),
            Option(
                "beam",
                "Beam",
                "choice",
                "Of IEC 62220-1-1:2015, or of the 2003 edition.",
                USUAL_BEAM,
                tuple(BEAMS),
            ),
            Option(
                "quanta",
                "q (mm⁻² µGy⁻¹)",
                "number",
                "Quanta per air kerma, in place of the beam's.",
                if_empty="the beam's",
            ),
        ),
        inputs=(("edge", "slit", "mtf-2d"), ("nps",)),
        takes_response=False,
    ),
    "detectability": Measure(
        "Detectability (d′)",
        "Combines a TTF or MTF with an NPS. First measure both.",
        combined.detectability,
        (
            Option("diameter_mm", "Diameters (mm)", "numbers", "Of the task.", "1 5 10"),
            Option(
                "contrast",
                "Contrasts",
                "numbers",
                "Of the task, in the image's units.",
                "10 30 100",
            ),
            _choice("observer", "Observer", OBSERVERS, "npwe adds an eye filter."),
            Option(
                "exponent", "Profile exponent", "number", "n in (1 − (2r/D)²)ⁿ. 0 is a disk.", "0"
            ),
            Option("display_pixel_mm", "Shown pixel (mm)", "number", "For npwe.", "0.2"),
            Option("viewing_distance_mm", "Seen from (mm)", "number", "For npwe.", "400"),
        ),
        inputs=(("ttf", "wire", "edge", "slit"), ("nps",)),
        takes_response=False,
    ),
}
