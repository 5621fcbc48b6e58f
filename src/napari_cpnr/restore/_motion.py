"""How an object moves during the exposure, and the transfer function of that."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from napari_cpnr.core.checks import checked_integer, checked_number
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.restore._path import Path, unit_vector

MAX_POSITIONS = 20_000
MAX_FREQUENCIES = 20_000
MAX_MM = 1e6
_STEPS_PER_PERIOD = 1024
_MOST_TERMS = 150
_MOST_RECORDED = 500  # positions; more would overflow a spreadsheet's cell


@dataclass(frozen=True, eq=False)
class Motion:
    """The object's movement across the beam. Get one from `uniform`, `sinusoidal` or `table`.

    Lengths and frequencies are in the object's plane. Angles are 0 along a row and 90 down a
    column, which is clockwise on screen.

    Attributes
    ----------
    angle_deg
        The direction of the movement; for a table of pairs, that in which it spreads most.
    settings
        What it was made from.
    """

    angle_deg: float
    settings: Mapping[str, Any]
    _path: Path = field(repr=False)

    @classmethod
    def uniform(cls, length_mm: float, *, angle_deg: float = 0.0) -> Self:
        """A steady speed. `length_mm` is that speed times the exposure time."""
        length = checked_number(length_mm, "length_mm", 0, MAX_MM)
        angle = checked_number(angle_deg, "angle_deg")
        path = Path.through(np.outer([0, length], unit_vector(angle)), np.ones(1))
        return cls(angle, {"kind": "uniform", "length_mm": length, "angle_deg": angle}, path)

    @classmethod
    def sinusoidal(
        cls,
        amplitude_mm: float,
        *,
        periods: float = 1.0,
        phase_deg: float = 0.0,
        angle_deg: float = 0.0,
    ) -> Self:
        """``amplitude · sin(2π · periods · t + phase)``, as t runs from 0 to 1 in the exposure.

        The amplitude is half of the swing. Whole periods give ``J₀(2π · f · amplitude)``.
        """
        given = {
            "amplitude_mm": checked_number(amplitude_mm, "amplitude_mm", 0, MAX_MM),
            "periods": checked_number(periods, "periods", 0, above=True),
            "phase_deg": checked_number(phase_deg, "phase_deg"),
            "angle_deg": checked_number(angle_deg, "angle_deg"),
        }
        # One period serves for all: the part that is begun again is passed once more.
        whole, rest = divmod(given["periods"], 1)
        turns = np.linspace(0, 1 if whole else rest, _STEPS_PER_PERIOD + 1)
        turns = np.union1d(turns, [rest])
        passes = np.diff(turns) * (whole + (turns[:-1] < rest))
        along = given["amplitude_mm"] * np.sin(2 * np.pi * turns + np.radians(given["phase_deg"]))
        path = Path.through(np.outer(along, unit_vector(given["angle_deg"])), passes)
        return cls(given["angle_deg"], {"kind": "sinusoidal", **given}, path)

    @classmethod
    def table(
        cls, positions_mm: ArrayLike, *, times_s: ArrayLike | None = None, angle_deg: float = 0.0
    ) -> Self:
        """Distances along `angle_deg`, or (row, column) pairs.

        With no times, each position holds for an equal share of the exposure. With them, the
        object moves steadily from each to the next, and the exposure spans the times.
        """
        given = _checked_values(positions_mm, "positions_mm", 2 * MAX_POSITIONS, MAX_MM)
        angle = checked_number(angle_deg, "angle_deg")
        if given.ndim == 0 or given.shape[1:] not in ((), (2,)) or len(given) > MAX_POSITIONS:
            raise InputError(
                f"positions_mm must be a list of up to {MAX_POSITIONS:,} distances or "
                f"(row, column) pairs, but its shape is {given.shape}."
            )
        if given.ndim == 2 and angle:
            raise InputError("(row, column) pairs give their own direction: leave out angle_deg.")
        points = given if given.ndim == 2 else np.outer(given, unit_vector(angle))
        settings: dict[str, Any] = {"kind": "table", "positions": len(given), "angle_deg": angle}
        recorded = {"positions_mm": given}
        if times_s is None:
            path = Path.of(points, points, np.ones(len(points)))
        else:
            times = _checked_values(times_s, "times_s", MAX_POSITIONS)
            if times.shape != (len(points),) or len(times) < 2 or (np.diff(times) <= 0).any():
                raise InputError(
                    "times_s needs one time for each of two or more positions, in rising order."
                )
            path, recorded["times_s"] = Path.through(points, np.diff(times)), times
        if len(given) <= _MOST_RECORDED:
            settings |= {name: values.round(9).tolist() for name, values in recorded.items()}
        return cls(angle if given.ndim == 1 else path.main_angle_deg(), settings, path)

    @property
    def extent_mm(self) -> float:
        """Between its furthest positions, along `angle_deg`."""
        return float(np.ptp(np.vstack([self._path.start, self._path.stop]) @ self._axis(None)))

    def otf(self, frequency_per_mm: ArrayLike, *, direction_deg: float | None = None) -> Array:
        """The mean of ``exp(−2πi · f · x(t))``, with x from the mean position. The MTF is its size.

        `direction_deg` is that of the frequency axis, by default the motion's own.
        """
        return self._path.otf(checked_frequencies(frequency_per_mm), self._axis(direction_deg))

    def otf_by_moments(
        self,
        frequency_per_mm: ArrayLike,
        *,
        direction_deg: float | None = None,
        order: int = _MOST_TERMS,
    ) -> Array:
        """`otf` as the series ``Σ mₙ · (−2πi · f)ⁿ / n!`` of the moments up to `order`.

        It is NaN wherever the terms left out, or rounding, could move it by over 0.001.
        Rounding sets in at about 4 cycles between the mean position and the furthest.

        References
        ----------
        Stern and Kopeika (1997), as given in Loot's thesis (2014), section 2.3.4.
        """
        order = checked_integer(order, "order", 0, _MOST_TERMS)
        frequency = checked_frequencies(frequency_per_mm)
        return self._path.series(frequency, self._axis(direction_deg), order)

    def _axis(self, direction_deg: float | None) -> Array:
        angle = self.angle_deg if direction_deg is None else direction_deg
        return unit_vector(checked_number(angle, "direction_deg"))


def checked_frequencies(values: Any) -> Array:
    return _checked_values(values, "frequency_per_mm", MAX_FREQUENCIES, 1e9)


def _checked_values(values: Any, name: str, most: int, limit: float = 1e100) -> Array:
    """A float64 copy of 1 to `most` finite numbers."""
    try:
        array = np.asarray(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from error
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype.name} values.")
    if not 0 < array.size <= most:
        raise InputError(f"{name} must hold 1 to {most:,} numbers, not {array.size:,}.")
    array = array.astype(np.float64)
    if np.ma.is_masked(values) or not (np.abs(array) <= limit).all():
        raise InputError(f"{name} holds NaN, infinity or a number beyond ±{limit:g}.")
    return array
