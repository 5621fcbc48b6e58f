"""How large the noise is at each intensity."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from napari_cpnr.core.checks import checked_number
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array

MAX_KNOTS = 256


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
        if self.correlation is not None:
            correlation = checked_number(self.correlation, "correlation", -1, 1)
            object.__setattr__(self, "correlation", correlation)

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
        """σ at each intensity."""
        levels = np.asarray(intensity, np.float64)
        variance = self.gain * levels + self.offset
        if self.knots:
            variance = variance + np.interp(levels, *np.transpose(self.knots))
        return np.sqrt(np.maximum(variance, 0))


def as_model(noise: Any) -> NoiseModel:
    """A caller's `noise`, which is a model or σ."""
    return noise if isinstance(noise, NoiseModel) else NoiseModel.constant(noise)


def noise_settings(model: NoiseModel) -> dict[str, Any]:
    fields = {name: value for name, value in asdict(model).items() if name != "warnings"}
    return {**fields, "kind": model.kind, "knots": list(map(list, model.knots))}


def variance_ramps(model: NoiseModel, scale: float, shrink: float) -> tuple[float, Array]:
    """The kernel's form of `model`, for pixels times `scale` and σ times `shrink`.

    Returns an offset, and one (origin, low, high, slope) row for each straight piece.
    """
    ramps = [(0.0, -np.inf, np.inf, model.gain)] if model.gain else []
    offset = model.offset + (model.knots[0][1] if model.knots else 0.0)
    for (low, start), (high, stop) in zip(model.knots, model.knots[1:], strict=False):
        ramps.append((low, low, high, (stop - start) / (high - low)))
    table = np.reshape(ramps, (-1, 4)) * scale * [1, 1, 1, shrink**2]
    return offset * (scale * shrink) ** 2, table.astype(np.float32)


def _variance(sigma: Any) -> float:
    return checked_number(sigma, "The noise's σ", 0, float(np.finfo(np.float32).max)) ** 2
