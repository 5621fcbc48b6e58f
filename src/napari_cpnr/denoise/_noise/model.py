"""How large the noise is at each intensity and place, and its grain."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from napari_cpnr.core.checks import checked_image, checked_integer, checked_number, shape_text
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array

MAX_KNOTS = 256
MAX_TABLE_SIDE = 64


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
        image of `field_shape`, as (slices, rows, columns). CPNR follows them.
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
        for name, axes, low, high in (
            ("autocorrelation", 2, -1, 1),
            ("field", 2, 0, 1e6),
            ("slice_field", 1, 0, 1e6),
        ):
            object.__setattr__(self, name, _table(getattr(self, name), name, axes, low, high))
        if self.autocorrelation and self.autocorrelation[0][0] != 1:
            raise InputError("autocorrelation must start with 1: a pixel's with itself.")
        shape = tuple(checked_integer(size, "field_shape", 1, 2**40) for size in self.field_shape)
        if len(shape) != (3 if self.field or self.slice_field else 0):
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
        return (self.sigma(array) * (factors if array.ndim > 2 else factors[0])).astype(np.float32)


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
    return replace(model, field=(), slice_field=(), field_shape=())


def fitted_to(model: NoiseModel, shape: tuple[int, ...]) -> tuple[NoiseModel, tuple[str, ...]]:
    """Less any field that was not made for an image of `shape`, and a warning if there was one."""
    own, wanted = model.field_shape, volume_shape(shape)
    field = model.field if own[1:] == wanted[1:] else ()
    slice_field = model.slice_field if own[:1] == wanted[:1] else ()
    if (field, slice_field) == (model.field, model.slice_field):
        return model, ()
    doubt = (
        f"The noise model varies over an image of {shape_text(own)} pixels, which does not tell "
        f"how it varies over this one, of {shape_text(shape)}. Estimate it from this image."
    )
    kept = wanted if field or slice_field else ()
    return replace(model, field=field, slice_field=slice_field, field_shape=kept), (doubt,)


def field_at(model: NoiseModel, slices: Array, rows: Array, columns: Array) -> Array:
    """The factor on σ on the grid of these pixels. It does not depend on which others are asked."""
    factors = np.ones((1, 1, 1), np.float32)
    if model.field:
        across = _between(np.array(model.field, np.float32).T, columns, model.field_shape[2])
        factors = _between(np.ascontiguousarray(across.T), rows, model.field_shape[1])[None]
    if model.slice_field:
        along = np.array(model.slice_field, np.float32)[:, None]
        factors = factors * _between(along, slices, model.field_shape[0])[:, None]
    return factors


def _between(knots: Array, places: Array, size: int) -> Array:
    """Rows of `knots`, which span `size` pixels, joined by straight lines."""
    position = np.minimum(places / max(size - 1, 1), 1) * (len(knots) - 1)
    below = position.astype(int)
    slopes = np.diff(knots, axis=0, append=knots[-1:])
    return knots[below] + slopes[below] * (position - below).astype(np.float32)[:, None]


def _table(values: Any, name: str, axes: int, low: float, high: float) -> tuple[Any, ...]:
    try:
        table = np.array(values, np.float64)
    except (TypeError, ValueError):
        table = np.array(np.nan)
    if not table.size:
        return ()
    is_in_range = np.all((table >= low) & (table <= high))
    if table.ndim != axes or max(table.shape) > MAX_TABLE_SIDE or not is_in_range:
        raise InputError(
            f"{name} must be a {'list' if axes == 1 else 'table'} of numbers from {low:g} to "
            f"{high:g}, at most {MAX_TABLE_SIDE} long."
        )
    return tuple(table.tolist() if axes == 1 else map(tuple, table.tolist()))


def _as_lists(value: Any) -> Any:
    return list(map(_as_lists, value)) if isinstance(value, tuple) else value


def _variance(sigma: Any) -> float:
    return checked_number(sigma, "The noise's σ", 0, float(np.finfo(np.float32).max)) ** 2
