"""How large the noise is at each intensity and place, and its grain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from napari_cpnr.core.checks import (
    MAX_PIXELS,
    checked_image,
    checked_integer,
    checked_number,
    shape_text,
)
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.denoise._noise.tiles import Tiles
from napari_cpnr.denoise._support.slices import slice_number

MAX_KNOTS = 256
MAX_TABLE_SIDE = 64
MAX_STREAK = 8.0


@dataclass(frozen=True, kw_only=True)
class NoiseModel:
    """The noise's standard deviation σ as a function of intensity, in the image's units.

    Get one from `estimate_noise`, or from `constant`, `linear` or `curve`.

    Attributes
    ----------
    gain, offset, knots
        The variance is ``gain · I + offset``, plus a curve through `knots`, which are
        (intensity, variance) pairs. The curve is level beyond its ends.
    correlation
        Between the noise of neighbouring pixels, or None if unknown.
    autocorrelation
        Between pixels 0, 1, … rows and columns apart, or empty if only `correlation` is known.
    slice_correlation
        Between the noise of neighbouring slices, or None if unknown.
    field, slice_field, field_shape
        Factors on σ where it also depends on place. `field` is an even grid from corner to corner
        of a slice, and `slice_field` runs from the first slice to the last. They hold for an
        image of `field_shape`, as (slices, rows, columns). CPNR and the sliding DCT follow them.
    slice_factors
        A factor on σ for every slice of a stack or series, where the noise changes abruptly from
        one slice to the next. It is empty otherwise.
    streaks
        Two grids like `field`, where the noise runs in streaks whose direction changes with place.
        With their values a and b, the spectrum there is that of `autocorrelation` times
        ``exp(a·cos 2θ + b·sin 2θ)``. θ is the direction of the frequency, from the x axis
        towards y. It is empty otherwise.
    source
        Where the model came from: "image", "region", "repeat" or "given".
    warnings
        Reasons to doubt it.
    """

    gain: float = 0.0
    offset: float = 0.0
    knots: tuple[tuple[float, float], ...] = ()
    correlation: float | None = None
    source: str = "given"
    warnings: tuple[str, ...] = ()
    autocorrelation: tuple[tuple[float, ...], ...] = ()
    slice_correlation: float | None = None
    field: tuple[tuple[float, ...], ...] = ()
    slice_field: tuple[float, ...] = ()
    field_shape: tuple[int, ...] = ()
    slice_factors: tuple[float, ...] = ()
    streaks: tuple[tuple[tuple[float, ...], ...], ...] = ()

    def __post_init__(self) -> None:
        knots = tuple(
            (checked_number(level, "A knot's intensity"), checked_number(value, "A variance", 0))
            for level, value in self.knots
        )
        if len(knots) > MAX_KNOTS or np.any(np.diff([level for level, _ in knots]) <= 0):
            raise InputError(f"A noise curve takes up to {MAX_KNOTS} intensities, in rising order.")
        gain = checked_number(self.gain, "gain")
        object.__setattr__(self, "knots", knots)
        object.__setattr__(self, "gain", gain)
        lowest = -np.inf if gain else 0
        object.__setattr__(self, "offset", checked_number(self.offset, "offset", lowest))
        object.__setattr__(self, "warnings", tuple(self.warnings))
        for name in ("correlation", "slice_correlation"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, checked_number(getattr(self, name), name, -1, 1))
        for name, *limits in (
            ("autocorrelation", 2, -1, 1, MAX_TABLE_SIDE),
            ("field", 2, 0, 1e6, MAX_TABLE_SIDE),
            ("slice_field", 1, 0, 1e6, MAX_TABLE_SIDE),
            ("slice_factors", 1, 1e-6, 1e6, MAX_PIXELS),
            ("streaks", 3, -MAX_STREAK, MAX_STREAK, MAX_TABLE_SIDE),
        ):
            object.__setattr__(self, name, _table(getattr(self, name), name, *limits))
        if len(self.streaks) not in (0, 2):
            raise InputError("streaks must be two tables: one for cos 2θ and one for sin 2θ.")
        if self.autocorrelation and self.autocorrelation[0][0] != 1:
            raise InputError("autocorrelation must start with 1: a pixel's with itself.")
        shape = tuple(checked_integer(size, "field_shape", 1, 2**40) for size in self.field_shape)
        if len(shape) != (3 if self.field or self.slice_field or self.streaks else 0):
            raise InputError("A field needs field_shape as (slices, rows, columns), and only it.")
        object.__setattr__(self, "field_shape", shape)

    @classmethod
    def constant(cls, sigma: float, *, correlation: float | None = None) -> Self:
        """The same σ everywhere, as for CT numbers."""
        return cls(offset=_variance(sigma), correlation=correlation)

    @classmethod
    def linear(cls, gain: float, offset: float = 0.0, *, correlation: float | None = None) -> Self:
        """``σ² = gain · I + offset``, as for detector counts."""
        return cls(gain=gain, offset=offset, correlation=correlation)

    @classmethod
    def curve(
        cls, intensity: Sequence[float], sigma: Sequence[float], *, correlation: float | None = None
    ) -> Self:
        """σ at some rising intensities, as for processed images. σ² is linear between them."""
        if np.ndim(intensity) != 1 or np.shape(intensity) != np.shape(sigma) or not len(sigma):
            raise InputError("A noise curve needs a list of intensities, and one σ for each.")
        knots = tuple(zip(intensity, map(_variance, sigma), strict=True))
        return cls(knots=knots, correlation=correlation)

    @property
    def kind(self) -> str:
        """One of "constant", "linear" and "curve"."""
        return "curve" if self.knots else "linear" if self.gain else "constant"

    def sigma(self, intensity: ArrayLike) -> Array:
        """σ at each intensity, at a typical place."""
        levels = np.asarray(intensity, np.float64)
        variance = self.gain * levels + self.offset
        if self.knots:
            variance = variance + np.interp(levels, *np.transpose(self.knots))
        return np.sqrt(np.maximum(variance, 0))

    def sigma_map(self, data: ArrayLike) -> Array:
        """σ at each pixel of an image, from its intensity and its place."""
        array = checked_image(data)
        model, doubts = fitted_to(self, array.shape)
        if doubts:
            raise InputError(doubts[0])
        factors = field_at(model, *map(np.arange, volume_shape(array.shape)))
        sigma = self.sigma(array) * (factors if array.ndim > 2 else factors[0])
        if self.slice_factors:
            sigma *= np.reshape(self.slice_factors, (*array.shape[:-2], 1, 1))
        return sigma.astype(np.float32)


def as_model(noise: Any) -> NoiseModel:
    """A caller's `noise`, which is a model or σ."""
    return noise if isinstance(noise, NoiseModel) else NoiseModel.constant(noise)


def noise_settings(model: NoiseModel) -> dict[str, Any]:
    values = {each.name: _as_lists(getattr(model, each.name)) for each in fields(model)}
    del values["warnings"]
    return {**values, "kind": model.kind}


def volume_shape(shape: tuple[int, ...]) -> tuple[int, int, int]:
    return (1, *shape)[-3], shape[-2], shape[-1]


def without_fields(model: NoiseModel) -> NoiseModel:
    """Return the model of a typical place, which suits an image of any shape."""
    return replace(model, field=(), slice_field=(), field_shape=(), slice_factors=(), streaks=())


def of_slice(model: NoiseModel, index: tuple[int, ...], shape: tuple[int, ...]) -> NoiseModel:
    """Return the model of the one slice at `index` of an image of `shape`."""
    model, factor = fitted_to(model, shape)[0], 1.0
    if model.slice_field:
        along = np.array(model.slice_field)[:, None]
        factor *= _between(along, np.array(index[-1:] or [0]), model.field_shape[0]).item()
    if model.slice_factors:
        factor *= model.slice_factors[slice_number((*index, 0, 0), shape)]
    return replace(model, slice_field=(factor,), slice_factors=(), field_shape=(1, *shape[-2:]))


def fitted_to(model: NoiseModel, shape: tuple[int, ...]) -> tuple[NoiseModel, tuple[str, ...]]:
    """Drop whatever was not made for an image of `shape`, and warn if there was any."""
    own, wanted = model.field_shape, volume_shape(shape)
    suits = {
        "field": own[1:] == wanted[1:],
        "streaks": own[1:] == wanted[1:],
        "slice_field": own[:1] == wanted[:1],
        "slice_factors": len(model.slice_factors) == math.prod(shape[:-2]),
    }
    kept: dict[str, Any] = {name: getattr(model, name) * suits[name] for name in suits}
    has_field = kept["field"] or kept["streaks"] or kept["slice_field"]
    if own in ((), wanted) and kept["slice_factors"] == model.slice_factors:
        return model, ()
    fitted = replace(model, **kept, field_shape=wanted if has_field else ())
    if all(kept[name] == getattr(model, name) for name in kept):
        return fitted, ()
    size = f"{shape_text(own)} pixels" if own else f"{len(model.slice_factors)} slices"
    doubt = (
        f"The noise model varies over an image of {size}, which does not tell how it varies over "
        f"this one, of {shape_text(shape)}. Estimate it from this image."
    )
    return fitted, (doubt,)


def field_at(model: NoiseModel, slices: Array, rows: Array, columns: Array) -> Array:
    """The factor on σ on the grid of these pixels. It does not depend on which others are asked."""
    factors = np.ones((1, 1, 1), np.float32)
    if model.field:
        factors = grid_at(model.field, model.field_shape, rows, columns)[None]
    if model.slice_field:
        along = np.array(model.slice_field, np.float32)[:, None]
        factors = factors * _between(along, slices, model.field_shape[0])[:, None]
    return factors


def sigma_in_tiles(model: NoiseModel, tiles: Tiles, values: Array, shape: tuple[int, ...]) -> Array:
    """σ for a value of each tile, or for its pixels. The fields are taken at its centre."""
    factors = np.ones(len(tiles))
    model, (*_, z, y, x) = fitted_to(model, shape)[0], (np.zeros(len(tiles)), *tiles.centres)
    if model.field:
        places = np.array([y, x]) / np.maximum(np.subtract(shape[-2:], 1), 1)[:, None]
        places *= np.subtract(np.shape(model.field), 1)[:, None]
        factors *= ndimage.map_coordinates(model.field, places, order=1, mode="nearest")
    if model.slice_field:
        factors *= _between(np.array(model.slice_field)[:, None], z, model.field_shape[0])[:, 0]
    if model.slice_factors:
        factors *= np.array(model.slice_factors)[tiles.slice_numbers(shape)]
    return model.sigma(values) * factors.reshape(-1, *[1] * (values.ndim - 1))


def grid_at(grid: Any, shape: tuple[int, ...], rows: Array, columns: Array) -> Array:
    """Interpolate a grid that runs from corner to corner of a slice of `shape`."""
    across = _between(np.array(grid, np.float32).T, columns, shape[-1])
    return _between(np.ascontiguousarray(across.T), rows, shape[-2])


def _between(knots: Array, places: Array, size: int) -> Array:
    """Rows of `knots`, which span `size` pixels, joined by straight lines."""
    position = np.minimum(places / max(size - 1, 1), 1) * (len(knots) - 1)
    below = position.astype(int)
    slopes = np.diff(knots, axis=0, append=knots[-1:])
    return knots[below] + slopes[below] * (position - below).astype(np.float32)[:, None]


def _table(
    values: Any, name: str, axes: int, low: float, high: float, longest: int
) -> tuple[Any, ...]:
    try:
        table = np.array(values, np.float64)
    except (TypeError, ValueError):
        table = np.array(np.nan)
    if not table.size:
        return ()
    is_in_range = np.all((table >= low) & (table <= high))
    if table.ndim != axes or max(table.shape) > longest or not is_in_range:
        raise InputError(
            f"{name} must be a {'list' if axes == 1 else 'table'} of numbers from {low:g} to "
            f"{high:g}, at most {longest} long."
        )
    return _as_tuples(table.tolist())


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value


def _as_lists(value: Any) -> Any:
    return list(map(_as_lists, value)) if isinstance(value, tuple) else value


def _variance(sigma: Any) -> float:
    return checked_number(sigma, "The noise's σ", 0, float(np.finfo(np.float32).max)) ** 2
