"""What a comparison returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from napari_cpnr.compare._gauge import Gauge
from napari_cpnr.core.image import Array
from napari_cpnr.denoise import NoiseModel
from napari_cpnr.denoise._filters.filter import Setup
from napari_cpnr.measure import Curve


class Score(NamedTuple):
    """A figure, and its 95% interval if it has one."""

    value: float
    interval: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """One filter's part in a comparison.

    Attributes
    ----------
    image
        float32, in the input's units.
    strength
        As `denoise.apply_filter` takes it, or None for an image that was processed elsewhere.
    variance_removed, variance_removed_interval
        Measured in the flat areas of `image`. Less variance is not less dose.
    is_matched
        Whether that is within one percentage point of the comparison's `reduction`.
    seconds
        Of the run on all the data, or None if there was none.
    """

    image: Array
    strength: float | None
    variance_removed: float
    variance_removed_interval: tuple[float, float]
    is_matched: bool
    seconds: float | None
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]
    _setup: Setup | None = field(repr=False)
    _noise: Array = field(repr=False)  # what is left in the gauge's tiles


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison(Mapping[str, Outcome]):
    """The `Outcome` of each method, by name.

    Attributes
    ----------
    reduction
        The share of the variance that all were tuned to remove.
    noise_source
        Where that was measured: "region", "repeat", or "model" for flat areas that were found.
    noise, sigma, typical_intensity
        The model that the filters were given; and the measured σ, at the flat areas' intensity.
    failures
        Why each method that has no outcome failed.
    warnings
        Those on the whole comparison, then the failures and each outcome's own, by name.
    """

    reduction: float
    noise_source: str
    noise: NoiseModel
    sigma: float
    typical_intensity: float
    failures: Mapping[str, str]
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]
    _outcomes: Mapping[str, Outcome] = field(repr=False)
    _gauge: Gauge = field(repr=False)

    def __getitem__(self, name: str) -> Outcome:
        if name in self.failures:
            raise KeyError(f"{name} failed: {self.failures[name]}")
        return self._outcomes[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._outcomes)

    def __len__(self) -> int:
        return len(self._outcomes)


@dataclass(frozen=True, eq=False, kw_only=True)
class Scores:
    """One method's figures and curves, by key. Those that could not be measured are absent."""

    figures: Mapping[str, Score]
    curves: Mapping[str, Curve]
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Scorecard(Mapping[str, Scores]):
    """The `Scores` of "original", and of each method by name.

    `length_unit` is "mm", or "px" if the spacing is unknown: frequencies are then per pixel.
    """

    comparison: Comparison
    length_unit: str
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]
    _scores: Mapping[str, Scores] = field(repr=False)

    def __getitem__(self, name: str) -> Scores:
        return self._scores[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._scores)

    def __len__(self) -> int:
        return len(self._scores)


def around(value: float, reach: float) -> Score:
    """A reach that is NaN gives no interval."""
    return Score(float(value), (float(value - reach), float(value + reach)) if reach >= 0 else None)
