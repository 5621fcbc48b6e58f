"""What a filter is to the widgets, the command line and the comparison."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field, is_dataclass, replace
from typing import Any

import numpy as np

from napari_cpnr.core.checks import checked_number
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.core.overlap import by_pixels
from napari_cpnr.core.parallel import Progress
from napari_cpnr.core.typed import typed_assignment, typed_flag, typed_number
from napari_cpnr.denoise._noise.model import fitted_to, noise_settings
from napari_cpnr.denoise._noise.neighbouring_slices import neighbour_warnings
from napari_cpnr.denoise._noise.scene import Scene
from napari_cpnr.denoise._noise.stabiliser import Evening, Stabiliser
from napari_cpnr.denoise._support.slices import as_float32


@dataclass(frozen=True)
class Parameter:
    name: str
    label: str
    hint: str
    kind: type = float
    choices: tuple[str, ...] = ()

    def typed(self, text: str) -> Any:
        if self.kind is str:
            return text.strip()
        if self.kind is bool:
            return typed_flag(text, self.name)
        number = typed_number(text, self.name)
        return int(number) if self.kind is int and number.is_integer() else number


FOLLOW_NOISE = Parameter(
    "follow_noise",
    "Follow the noise",
    "Where σ depends on intensity, filter on a grey scale that makes it even. Thresholds then "
    "hold at the image's typical intensity.",
    bool,
)


@dataclass(frozen=True)
class Run:
    """What a filter's function is given besides the data and its parameters."""

    scene: Scene
    seed: int
    padding_value: float | None
    threads: int | None
    progress: Progress | None

    @property
    def usual(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("padding_value", "threads", "progress")}


@dataclass(frozen=True, kw_only=True)
class Filter:
    """Strength multiplies the parameter named `scaled`, and `function` takes it among the rest.

    `defaults` gives every parameter at strength 1, from the scene and those that the user set.
    `doubts` takes what `function` takes, and gives the filter's own warnings.
    """

    name: str
    title: str
    description: str
    parameters: tuple[Parameter, ...]
    scaled: str
    defaults: Callable[[Scene, Mapping[str, Any]], dict[str, Any]]
    function: Callable[..., Array]
    most_strength: float
    is_own: bool = False
    doubts: Callable[..., tuple[str, ...]] | None = None

    def parameter(self, name: str) -> Parameter:
        known = {each.name: each for each in self.parameters}
        if (plain := str(name).replace("-", "_")) not in known:
            raise InputError(
                f"{self.name} has no parameter {name!r}. Choose from {', '.join(known)}."
            )
        return known[plain]

    def typed_options(self, assignments: Iterable[str]) -> dict[str, Any]:
        pairs = [(self.parameter(name), text) for name, text in map(typed_assignment, assignments)]
        return {parameter.name: parameter.typed(text) for parameter, text in pairs}


@dataclass(frozen=True)
class Setup:
    """A filter made ready for one image, and for any part or variant of it."""

    filter: Filter
    scene: Scene
    options: Mapping[str, Any] = field(default_factory=dict)
    unit_strength: float = 1.0

    def __post_init__(self) -> None:
        options = {self.filter.parameter(name).name: value for name, value in self.options.items()}
        for name, value in options.items():
            if self.filter.parameter(name).kind is bool and value not in (True, False, None):
                raise InputError(f"{name} must be True or False, not {value!r}.")
        given = {name: value for name, value in options.items() if value is not None}
        object.__setattr__(self, "options", given)

    def at(self, strength: float) -> "Setup":
        """The same, with `strength` as its strength 1."""
        return replace(self, unit_strength=strength)

    def parameters(self, strength: float) -> dict[str, Any]:
        chosen, scaled = self.filter, self.filter.scaled
        values = {**chosen.defaults(self.scene, self.options), **self.options}
        values[scaled] = checked_number(values[scaled], scaled, 0) * strength * self.unit_strength
        if chosen.parameter(scaled).kind is int:
            values[scaled] = max(round(values[scaled]), math.ceil(min(strength, 1)))
        if FOLLOW_NOISE in chosen.parameters:
            is_wanted = scaled not in self.options and not values.get("homomorphic")
            values["follow_noise"] = self.scene.is_uneven and values.get("follow_noise", is_wanted)
            if values["follow_noise"] and values.get("homomorphic"):
                raise InputError("Choose either homomorphic or follow_noise: both even the noise.")
        return values

    def run(
        self,
        data: Array,
        strength: float,
        seed: int = 0,
        threads: int | None = None,
        progress: Progress | None = None,
    ) -> Array:
        values, scene = self.parameters(strength), self.scene
        if not values[self.filter.scaled]:
            return by_pixels(lambda block: np.array(as_float32(block)), data)
        follows_intensity, padding = values.pop("follow_noise", False), scene.padding_value
        factors = self._slice_factors(data.shape, values)
        if not follows_intensity and factors is None:
            return self.filter.function(
                data, Run(scene, seed, padding, threads, progress), **values
            )
        stabiliser = Stabiliser.of(scene.noise, scene.level) if follows_intensity else None
        evening = Evening(stabiliser, factors, padding)
        run = Run(scene, seed, None, threads, progress)
        return evening.undone(self.filter.function(evening.done(data), run, **values), data)

    def _slice_factors(self, shape: tuple[int, ...], values: Mapping[str, Any]) -> Array | None:
        """Those of the noise, for a filter whose threshold follows it slice by slice."""
        factors = fitted_to(self.scene.noise, shape)[0].slice_factors
        can_follow = FOLLOW_NOISE in self.filter.parameters and not values.get("volumetric")
        is_wanted = self.options.get("follow_noise", self.filter.scaled not in self.options)
        if not (factors and can_follow and is_wanted):
            return None
        # The square root halves a change of scale.
        return np.reshape(factors, (*shape[:-2], 1, 1)) ** (2 if values.get("homomorphic") else 1)

    def doubts(self, data: Array, strength: float) -> tuple[str, ...]:
        values = self.parameters(strength)
        if not values[self.filter.scaled]:
            return ()
        if self.filter.doubts is not None:
            run = Run(self.scene, 0, self.scene.padding_value, 1, None)
            return self.filter.doubts(data, run, **values)
        return neighbour_warnings(data, self.scene.areas) if values.get("volumetric") else ()

    def settings(self, strength: float, seed: int) -> dict[str, Any]:
        return {
            "filter": self.filter.name,
            "strength": strength,
            "parameters": {name: _plain(each) for name, each in self.parameters(strength).items()},
            "seed": seed,
            "padding_value": self.scene.padding_value,
            "noise": noise_settings(self.scene.noise),
        }


def parameter_text(parameters: Mapping[str, Any]) -> str:
    """Those that are switched off are left out."""
    words = (
        name
        if value is True
        else f"{name} {value:.3g}"
        if isinstance(value, float)
        else f"{name} {'custom' if isinstance(value, dict) else value}"
        for name, value in parameters.items()
        if value is not False and value is not None
    )
    return ", ".join(words)


def _plain(value: Any) -> Any:
    if is_dataclass(value) and not isinstance(value, type):
        return asdict(value)
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, bool | int | float | str | None) else repr(value)
