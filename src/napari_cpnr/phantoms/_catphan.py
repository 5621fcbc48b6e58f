"""A Catphan whose every value and blur is known."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from napari_cpnr.core.checks import check_size, checked_choice, checked_integer, checked_number
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array, Image
from napari_cpnr.core.random import checked_seed
from napari_cpnr.phantoms._cbct import AIR_HU, NOISE_PEAK_PER_PX
from napari_cpnr.phantoms._noise import ct_noise, shared_between_slices

_MATRIX_HU, _UNIFORM_HU, _ALUMINIUM_HU = 60.0, 10.0, 2000.0

# Where the bars, the low-contrast disks and the uniform module lie, in mm from the inserts.
_PLACES = {
    "503": (-30, None, -110),
    "504": (30, -30, -65),
    "600": (-70, -110, -160),
    "604": (40, -40, -80),
}
# CT number by angle. The angles of the last six groups of bars are extrapolated.
_INSERTS = {-90: -1000, -120: -200, 180: -100, 120: -35, 90: -1000, 60: 120, 0: 340, -60: 990}
_BONES = {30: 240, -150: 725}
_BAR_ANGLES = (153.6, 129.5, 105.4, 86.6, 68.6, 49.5, 32.3, 15.3, 0.1, -15.1, -30.2, -44.4, -58.5)
_BAR_ANGLES_FINE = (-71.7, -85.8, -99, -112, -125, -138, -151, -164)


@dataclass(frozen=True)
class _Part:
    """A rod, or with `bars` a group of them, that adds `contrast`. Places are x + iy, in mm."""

    centre: complex
    radius: float
    contrast: float
    span: tuple[float, float]
    bars: int = 0

    def form(self, offset: Array, blur: float) -> Array:
        """From 0 to 1, under an exact Gaussian blur."""
        if not self.bars:
            radii = self.radius + blur * np.linspace(-6, 6, 97).clip(-self.radius / blur)
            rim = special.chndtr((self.radius / blur) ** 2, 2, (radii / blur) ** 2)
            return np.interp(np.abs(offset), radii, rim, right=0)
        turned, width = offset * abs(self.centre) / self.centre, self.radius / (self.bars - 0.5)
        places = 2 * width * (np.arange(self.bars) - (self.bars - 1) / 2)
        across = sum(_box(turned.imag - place, width, blur) for place in places)
        return across * _box(turned.real, 4.5, blur)


def catphan(
    *,
    model: str = "604",
    size: int = 384,
    pixel_mm: float = 0.6,
    slice_mm: float = 2.0,
    span_mm: Sequence[float] | None = None,
    roll_deg: float = 0.0,
    mirrored: bool = False,
    offset_mm: Sequence[float] = (0.0, 0.0),
    tilt_deg: float = 0.0,
    blur_mm: float = 0.5,
    noise_hu: float = 10.0,
    blank_slices: int = 0,
    seed: int = 0,
) -> Image:
    """A Catphan in HU, with its inserts, bars, low-contrast disks and uniform module.

    The inserts have their nominal values, in a matrix of 60 HU. The uniform module is 10 HU.
    The MTF is ``exp(−2π²·blur²·f²)``, and each slice is the mean over its own thickness.

    Parameters
    ----------
    model
        "503", "504", "600" or "604".
    size, pixel_mm, slice_mm
        Pixels across a slice, their pitch, and the slices' step and thickness.
    span_mm
        The (start, stop) of the scan, from the middle of the inserts. None scans it all.
    roll_deg, mirrored
        It is flipped left to right if `mirrored`, then turned clockwise on screen.
    offset_mm, tilt_deg
        (down, right) of its axis at the inserts, and how steeply that falls through the slices.
    blur_mm, noise_hu
        The σ of the blur, and of noise with the texture of filtered back-projection.
    blank_slices
        Slices of −1000 HU, added at each end.
    seed
        Picks the noise, and nothing else.
    """
    parts = list(_parts(checked_choice(model, "model", tuple(_PLACES))))
    size = checked_integer(size, "size", 32, 4096)
    pitch = checked_number(pixel_mm, "pixel_mm", 0.01, 10)
    step = checked_number(slice_mm, "slice_mm", 0.01, 100)
    blur = checked_number(blur_mm, "blur_mm", 0.05, 10)
    sigma = checked_number(noise_hu, "noise_hu", 0, 1e4)
    blanks = checked_integer(blank_slices, "blank_slices", 0, 4096)
    start, stop = parts[0].span if span_mm is None else _pair(span_mm, "span_mm")
    if (count := round((stop - start) / step)) < 1:
        raise InputError("span_mm must rise by one slice or more.")
    check_size((count + 2 * blanks, size, size))
    turn = np.exp(1j * np.radians(checked_number(roll_deg, "roll_deg")))
    slope = np.tan(np.radians(checked_number(tilt_deg, "tilt_deg", -10, 10)))
    down, right = _pair(offset_mm, "offset_mm")
    rng = np.random.default_rng(checked_seed(seed))

    axis = (np.arange(size) - (size - 1) / 2) * pitch
    volume = np.full((count + 2 * blanks, size, size), AIR_HU, np.float32)
    scanned = volume[blanks : blanks + count]
    for part in parts:
        place, form = turn * (-part.centre.conjugate() if mirrored else part.centre), None
        for image, z in zip(scanned, start + step * (np.arange(count) + 0.5), strict=True):
            x, y = axis - right - place.real, axis - down - slope * z - place.imag
            columns, rows = (_within(line, part.radius + 6 * blur + 3) for line in (x, y))
            ends = np.subtract.outer(part.span, z - slope * (y[rows] + place.imag))
            share = np.diff(np.clip(ends / step, -0.5, 0.5), axis=0).T
            if not share.any():
                continue
            if form is None or slope:
                offset = (x[columns] + 1j * y[rows, None]) / turn
                form = part.contrast * part.form(-offset.conj() if mirrored else offset, blur)
            image[rows, columns] += share * form
    if sigma:
        scanned += sigma * shared_between_slices(ct_noise(scanned.shape, NOISE_PEAK_PER_PX, rng))
    metadata = {"name": f"Catphan {model}", "value_unit": "HU", "window": (-150.0, 250.0)}
    return Image(volume, (step, pitch, pitch), metadata)


def _parts(model: str) -> Iterator[_Part]:
    """The housing comes first."""
    bars, faint, uniform = _PLACES[model]
    first, last = uniform - 25.0, max(bars, 0) + 25.0
    border = uniform + 20 if faint is None else faint - 17.5
    yield _Part(0j, 100, -AIR_HU, (first, last))
    yield _Part(0j, 75, _UNIFORM_HU, (first, border))
    yield _Part(0j, 75, _MATRIX_HU, (border, last))
    # The 600's second hole holds a vial of water.
    inserts = _INSERTS | {"604": _BONES, "600": {90: 0}}.get(model, {})
    for angle, hu in inserts.items():
        place = _polar(58.7, angle + 180 * (model == "600"))
        yield _Part(place, 6.1, hu - _MATRIX_HU, (-12.5, 12.5))
    for angle in (45, 135, 225, 315):
        yield _Part(_polar(25 * 2**0.5, angle), 1.5, AIR_HU - _MATRIX_HU, (-12.5, 12.5))
    angles = (*_BAR_ANGLES, *_BAR_ANGLES_FINE)[: 15 if model == "604" else 21]
    for per_cm, degrees in enumerate(angles, 1):
        count = {1: 2, 2: 3, 3: 4, 4: 4, 5: 4}.get(per_cm, 5)
        place = _polar(46.7, {"503": 180 - degrees, "600": -degrees}.get(model, degrees))
        half = 5 * (count - 0.5) / per_cm
        yield _Part(place, half, _ALUMINIUM_HU - _MATRIX_HU, (bars - 1, bars + 1), count)
    if faint is not None:
        for group, contrast in enumerate((10, 5, 3)):
            for angle, diameter in ((-87, 15), (-69, 9), (-53, 8), (-38, 7), (-25, 6), (-13, 5)):
                place = _polar(50, angle - 120 * group)
                yield _Part(place, diameter / 2, contrast, (faint - 17.5, faint + 17.5))


def _polar(radius: float, degrees: float) -> complex:
    return complex(radius * np.exp(1j * np.radians(degrees)))


def _box(position: Array, width: float, blur: float) -> Array:
    return special.ndtr((position + width / 2) / blur) - special.ndtr((position - width / 2) / blur)


def _within(line: Array, reach: float) -> slice:
    return slice(*np.searchsorted(line, [-reach, reach]))


def _pair(values: Any, name: str) -> tuple[float, float]:
    if np.shape(values) != (2,):
        raise InputError(f"{name} must be a pair of numbers.")
    first, second = (checked_number(value, name, -1e4, 1e4) for value in values)
    return first, second
