"""The inputs that choose a filter and fix its parameters."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Container

from napari_cpnr.analysis.scorecard import title_of
from napari_cpnr.core.errors import InputError
from napari_cpnr.denoise._filters.filter import Filter, Parameter
from napari_cpnr.widgets._forms import on_hover, text_box

NONE, OTHER = "no", "another function…"
FUNCTION_FORM = "module:function or file.py:function"
FUNCTION_HINT = (
    "Any f(image, strength) that returns an image, such as skimage.restoration:denoise_tv_bregman."
)

_AUTOMATIC = "automatic"


@dataclass(frozen=True)
class MethodChoice:
    """Finding a user's function may be slow, so it is left to the worker."""

    method: str
    options: Mapping[str, Any] = field(default_factory=dict)
    assignments: Sequence[str] = ()

    def options_for(self, found: Filter) -> dict[str, Any]:
        return {**self.options, **found.typed_options(self.assignments)}


class ParameterForm(Container[Any]):
    """An input for each parameter of a known filter. Those left empty follow the noise."""

    def __init__(self, known: Filter) -> None:
        self._filter = known
        self.inputs = {each.name: _input_for(each) for each in known.parameters}
        self.upfront = [box for box in self.inputs.values() if isinstance(box, CheckBox)]
        super().__init__(widgets=[box for box in self.inputs.values() if box not in self.upfront])

    def choice(self) -> MethodChoice:
        options = {}
        for parameter in self._filter.parameters:
            value = self.inputs[parameter.name].value
            if not isinstance(value, str):
                options[parameter.name] = value and self.inputs[parameter.name].enabled
            elif value.strip() not in ("", _AUTOMATIC):
                options[parameter.name] = parameter.typed(value)
        return MethodChoice(self._filter.name, options)

    def show_used(self, parameters: Mapping[str, Any]) -> None:
        for name, value in parameters.items():
            if hasattr(box := self.inputs[name].native, "setPlaceholderText"):
                box.setPlaceholderText(
                    f"{_AUTOMATIC}: {value:.3g}"
                    if isinstance(value, float)
                    else f"{_AUTOMATIC}: {value}"
                )


class MethodForm:
    """A filter by name or by reference, with parameters as one line of text."""

    def __init__(
        self, names: Callable[[], Sequence[str]], label: str = "Filter", with_none: bool = False
    ) -> None:
        self.method = ComboBox(
            choices=lambda _: [
                *[(NONE, NONE)] * with_none,
                *((title_of(name), name) for name in names()),
                (OTHER, OTHER),
            ],
            name="method",
            label=label,
            tooltip=(
                "Packages add theirs by an entry point, and the console by denoise.register_filter."
            ),
        )
        self.function = text_box("function", "Function", FUNCTION_FORM, FUNCTION_HINT)
        self.parameters = text_box(
            "options", "Parameters", "name=value; name=value", "The others keep their defaults."
        )
        self.upfront: list[Any] = [self.method, self.function, self.parameters]
        self.method.changed.connect(self._show_what_applies)

    def placed_in(self, form: Container[Any]) -> None:
        on_hover(form, self.method.reset_choices)
        self._show_what_applies()

    def choice(self) -> MethodChoice:
        method = self.function.value.strip() if self.method.value == OTHER else self.method.value
        if not method:
            raise InputError(f"Type where the function is, as {FUNCTION_FORM}.")
        return MethodChoice(method, assignments=typed_assignments(self.parameters.value))

    def show_used(self, parameters: Mapping[str, Any]) -> None:
        """They are in the summary."""

    def _show_what_applies(self) -> None:
        self.function.visible = self.method.value == OTHER


def typed_assignments(text: str) -> list[str]:
    """Apart by semicolons, or by commas or spaces before a name."""
    return [each for each in re.split(r"\s*;\s*|[,\s]+(?=[\w.-]+\s*=)", text.strip()) if each]


def _input_for(parameter: Parameter) -> Any:
    shared: dict[str, Any] = {"name": parameter.name, "tooltip": parameter.hint}
    if parameter.name == "volumetric":
        return CheckBox(text=parameter.label, **shared)
    if parameter.kind is bool:
        return ComboBox(choices=(_AUTOMATIC, "yes", "no"), label=parameter.label, **shared)
    return text_box(parameter.name, parameter.label, _AUTOMATIC, parameter.hint)
