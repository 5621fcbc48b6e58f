"""The detectability index d′ of a non-prewhitening observer."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from napari_cpnr.core.checks import checked_choice, checked_number
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array, settings_record
from napari_cpnr.measure._dqe import pairing_warnings
from napari_cpnr.measure._interval import deviation, t95
from napari_cpnr.measure._nps_result import Nps
from napari_cpnr.measure._results import Mtf

OBSERVERS = ("npw", "npwe")
MAX_TASKS = 1000
_STEPS = 4096
_LOWEST_RINGS = 7
_MOST_LOST = 0.05  # of the signal's power, or about half of that in d′


@dataclass(frozen=True, eq=False, kw_only=True)
class Detectability:
    """d′ and its 95% interval, with a row for each diameter and a column for each contrast."""

    diameter_mm: Array
    contrast: Array
    value: Array
    low: Array
    high: Array
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]


def detectability(
    ttf: Mtf,
    nps: Nps,
    *,
    diameter_mm: ArrayLike = (1, 5, 10),
    contrast: ArrayLike = (10, 30, 100),
    observer: str = "npw",
    exponent: float = 0,
    display_pixel_mm: float = 0.2,
    viewing_distance_mm: float = 400,
) -> Detectability:
    """``d′² = [∬ W²·TTF²·E²]² / ∬ W²·TTF²·E⁴·NPS``, over the frequencies that the image holds.

    Parameters
    ----------
    ttf, nps
        From the same kind of image. After a nonlinear filter, the TTF holds only for about the
        contrast of the disk that gave it.
    diameter_mm, contrast
        Of the task: a number or a list of each. Contrast is in the units of the NPS's data.
    observer
        "npw", with E = 1, or "npwe", with the eye filter ``ρ^1.3·exp(−0.04ρ²)``, where ρ is in
        cycles per degree.
    exponent
        n in the task's profile ``C·(1 − (2r/D)²)ⁿ``. 0 is a disk.
    display_pixel_mm, viewing_distance_mm
        How one pixel is shown to the eye filter.

    References
    ----------
    AAPM report 233.
    """
    warnings = pairing_warnings(ttf, nps, (Mtf,))
    if nps.settings["normalised"]:
        raise InputError("d′ needs the NPS, not the NNPS.")
    diameters, contrasts = _positive(diameter_mm, "diameter_mm"), _positive(contrast, "contrast")
    options = {
        "observer": checked_choice(observer, "observer", OBSERVERS),
        "exponent": checked_number(exponent, "exponent", 0, 20),
        "display_pixel_mm": checked_number(display_pixel_mm, "display_pixel_mm", 0, above=True),
        "viewing_distance_mm": checked_number(
            viewing_distance_mm, "viewing_distance_mm", 0, above=True
        ),
    }
    pitch = nps.settings["pixel_mm"]
    frequency, area = _rings(0.5 / pitch[0], 0.5 / pitch[1])
    eye = np.ones(_STEPS)
    if observer == "npwe":
        mm_per_degree = np.radians(viewing_distance_mm) * np.sqrt(np.prod(pitch)) / display_pixel_mm
        per_degree = frequency * mm_per_degree
        eye = per_degree**1.3 * np.exp(-0.04 * per_degree**2)
    transfer, *changes = (
        np.interp(frequency, ttf.frequency_per_mm, row, right=0)
        for row in (ttf.value, *ttf._scatter.rows)
    )
    # Noise in the TTF adds to its square.
    squared = np.maximum(transfer**2 - deviation(np.array(changes)) ** 2, 0)
    to_rings, noise, noise_variance = _noise_rings(nps, frequency)

    weight = np.array([_task(frequency, size, exponent) ** 2 for size in diameters]) * eye**2 * area
    signal, by_ring = weight @ squared, (weight * eye**2 * squared) @ to_rings
    spread = by_ring @ noise
    if not (np.all(signal > 0) and np.all(spread > 0)):
        raise InputError("The task lies outside the frequencies that the TTF and NPS cover.")
    sensitivity = (
        weight * transfer * (2 / signal[:, None] - eye**2 * (to_rings @ noise) / spread[:, None])
    )
    error = np.hypot(
        t95(ttf._scatter.freedom) * deviation(np.array(changes) @ sensitivity.T),
        t95(1e6) * np.sqrt(by_ring**2 @ noise_variance) / (2 * spread),
    )[:, None]
    tile_mm = min(np.multiply(nps.settings["tile"], pitch))
    if diameters.max() > tile_mm / 2.5:
        warnings.append(
            f"A task of {diameters.max():g} mm depends on noise that is coarser than tiles of "
            f"{tile_mm:.3g} mm can show. Use larger tiles."
        )
    end = ttf.frequency_per_mm[-1]
    lost = weight[:, frequency > end].sum(axis=1) * ttf.low[-1] ** 2
    if (is_low := lost > _MOST_LOST * signal).any():
        warnings.append(
            f"The TTF ends at {end:.3g} per mm, where it is still {ttf.value[-1]:.2f}, so d′ may "
            f"be low for tasks of {diameters[is_low].max():g} mm and less. Use a thinner wire or "
            "slit, or a disk."
        )
    value = np.outer(signal / np.sqrt(spread), contrasts)
    return Detectability(
        diameter_mm=diameters,
        contrast=contrasts,
        value=value,
        low=value * np.exp(-error),
        high=value * np.exp(error),
        settings=settings_record(
            "detectability", {**options, "ttf": ttf.settings, "nps": nps.settings}
        ),
        warnings=tuple(warnings),
    )


def _positive(values: Any, name: str) -> Array:
    listed = list(values) if np.ndim(values) == 1 else [values]
    if not 0 < len(listed) <= MAX_TASKS:
        raise InputError(f"{name} takes from 1 to {MAX_TASKS} numbers.")
    return np.array([checked_number(value, name, 0, above=True) for value in listed])


def _rings(v: float, u: float) -> tuple[Array, Array]:
    """Radial frequencies, and the area of each one's ring that lies within ±v and ±u."""
    step = np.hypot(v, u) / _STEPS
    frequency = (np.arange(_STEPS) + 0.5) * step
    angle = np.arcsin(np.minimum(v / frequency, 1)) - np.arccos(np.minimum(u / frequency, 1))
    return frequency, 4 * angle * frequency * step


def _task(frequency: Array, diameter: float, exponent: float) -> Array:
    """The spectrum of a task of contrast 1."""
    volume = np.pi * diameter**2 / 4 / (exponent + 1)
    return volume * special.hyp0f1(exponent + 2, -((np.pi * diameter * frequency / 2) ** 2))


def _noise_rings(nps: Nps, frequency: Array) -> tuple[Array, Array, Array]:
    """A matrix from the NPS's rings, corners too, to `frequency`; their means and variances."""
    v, u = nps.axes_per_mm
    radius = np.hypot(v[:, None], u)
    step = min(v[1] - v[0], u[1] - u[0])
    is_used = radius > 1.5 * step  # detrending all but empties the first ring
    _, ring = np.unique(np.rint(radius[is_used] / step), return_inverse=True)
    counts = np.bincount(ring)
    place, noise = (np.bincount(ring, part[is_used]) / counts for part in (radius, nps.spectrum))
    matrix = np.array([np.interp(frequency, place, row) for row in np.eye(len(place))]).T
    # Below the first ring: level for a detector, and in CT a ramp that bends over.
    lowest, is_below = slice(0, _LOWEST_RINGS), frequency < place[0]
    powers = [0, 1, 3]
    fit = np.linalg.pinv((place[lowest, None] / step) ** powers)
    extended = (frequency[is_below, None] / step) ** powers @ fit
    matrix[is_below, lowest] = extended * (extended @ noise[lowest] > 0)[:, None]
    return matrix, noise, 2 * noise**2 / (counts * nps._precision.per_sum)
