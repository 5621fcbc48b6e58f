"""The CPNR widget."""

from dataclasses import dataclass, replace
from functools import partial
from operator import is_not
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Container, SpinBox
from napari.viewer import Viewer

from napari_cpnr.core.checks import checked_image
from napari_cpnr.core.image import Image
from napari_cpnr.core.parallel import Progress
from napari_cpnr.denoise import CpnrResult, Recipe, cpnr_result, preset_recipe
from napari_cpnr.denoise._aim import MAX_REDUCTION
from napari_cpnr.denoise._presets import COMPOUND, DESCRIPTIONS, PRESETS
from napari_cpnr.denoise._recipe import MAX_STRENGTH
from napari_cpnr.denoise._slice_view import SliceView
from napari_cpnr.report.summary import summary_lines
from napari_cpnr.widgets._filter_layers import polarity_layer, removed_layer, result_layer
from napari_cpnr.widgets._filter_panel import FilterPanel
from napari_cpnr.widgets._forms import folded
from napari_cpnr.widgets._layers import LayerData, Source
from napari_cpnr.widgets._noise_form import NoiseChoice
from napari_cpnr.widgets._panel import Job
from napari_cpnr.widgets._places import visible_slice
from napari_cpnr.widgets._recipe_form import RecipeForm

CUSTOM = "custom"


@dataclass(frozen=True)
class _Request:
    """The inputs, copied out of the widgets for another thread."""

    source: Source
    preset: str | Recipe
    strength: float
    seed: int
    noise: NoiseChoice
    reduction: float | None
    volumetric: bool

    def options(self, image: Image) -> dict[str, Any]:
        return {
            "preset": self.preset,
            "strength": self.strength,
            "seed": self.seed,
            "reduction": self.reduction,
            "volumetric": self.volumetric,
            "spacing_mm": image.spacing_mm,
            "padding_value": image.metadata.get("padding_value"),
        }


class CpnrWidget(FilterPanel):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(
            napari_viewer,
            MAX_STRENGTH,
            "Multiplies the number of passes. 1 is the preset, and 0 changes nothing.",
        )
        self.preset = ComboBox(
            choices=[*PRESETS, CUSTOM],
            name="preset",
            label="Preset",
            tooltip="\n".join(f"{name}: {text}" for name, text in DESCRIPTIONS.items()),
        )
        self.reduction = SpinBox(
            max=round(100 * MAX_REDUCTION),
            step=5,
            name="reduction",
            label="Variance to remove",
            tooltip="A share of the noise variance, in place of the strength. Less variance is "
            "not less dose.",
        )
        self.reduction.native.setSuffix("%")
        self.reduction.native.setSpecialValueText("by strength")
        self.volumetric = CheckBox(
            name="volumetric",
            text="3-D: vote across slices too",
            tooltip="For volumes, and for projections, whose views are the third axis. The preset "
            "default then removes up to 80% of the variance.",
        )
        self.noise.append(self.seed)
        self.recipe = RecipeForm()
        self._previewed: tuple[Any, SliceView] | None = None
        inputs = [self.image, self.preset, self.strength, self.reduction, self.volumetric]
        inputs += [self.preview, self.add_removed]
        self.lay_out(
            Container(widgets=inputs),
            folded("Noise", self.noise),
            folded("Parameters", self.recipe),
        )

        self._show_preset()
        self.preset.changed.connect(self._show_preset)
        self.recipe.changed.connect(self._on_recipe_edited)
        self.reduction.changed.connect(self._show_what_applies)
        self.image.changed.connect(self._show_what_applies)
        self._show_what_applies()
        self.preview_follows(self.preset, self.recipe, self.reduction, self.volumetric)
        for each in (self.image, self.noise, self.preview):
            each.changed.connect(self._forget_noise)

    def job(self) -> Job:
        request, with_removed = self._request(), self.add_removed.value
        self.preview.value = False
        makers = [result_layer, *([removed_layer] if with_removed else []), polarity_layer]

        def work(progress: Progress) -> tuple[CpnrResult, list[LayerData]]:
            image = request.source.image()
            image = replace(image, data=checked_image(image.data))
            options = {**request.options(image), "noise": request.noise.for_image(image)}
            result = cpnr_result(image.data, progress=progress, **options)
            return result, [make(request.source, image, result) for make in makers]

        def show(outcome: tuple[CpnrResult, list[LayerData]]) -> None:
            result, layers = outcome
            self._viewer.layers.selection.active = self.add_layers(layers)[0]
            self._show_summary(request, result)

        return work, show

    def preview_job(self) -> Job:
        request, layer = self._request(), self.image.value
        index = visible_slice(self._viewer, layer)
        view = self._slice_view(request)

        def work(progress: Progress) -> CpnrResult:
            image = request.source.image()
            noise = partial(request.noise.for_image, image)
            return view.result(image.data, index, noise, progress, **request.options(image))

        def show(result: CpnrResult) -> None:
            self.previewer.show(request.source, index, result.image)
            self._show_summary(request, result, "Preview of this slice.")

        return work, show

    def _request(self) -> _Request:
        source = Source.of(self.image.value)
        preset = self.recipe.recipe() if self.preset.value == CUSTOM else self.preset.value
        noise = self.noise.choice(self.image.value)
        reduction = self.reduction.value / 100 or None
        strength = self.strength.value if reduction is None else 1.0
        volumetric = self.volumetric.value and self.volumetric.enabled
        return _Request(source, preset, strength, self.seed.value, noise, reduction, volumetric)

    def _slice_view(self, request: _Request) -> SliceView:
        """Keeps the noise from one preview to the next. A drawn region may move at any time."""
        data, choice = (request.source.data, request.noise.repeat), request.noise
        known = self._previewed
        if known is None or choice.region is not None or any(map(is_not, known[0], data)):
            self._previewed = known = (data, SliceView())
        return known[1]

    def _forget_noise(self) -> None:
        self._previewed = None

    def _show_what_applies(self) -> None:
        self.strength.enabled = not self.reduction.value
        self.volumetric.enabled = self.image.value is not None and self.image.value.ndim > 2

    def _show_summary(self, request: _Request, result: CpnrResult, *heading: str) -> None:
        unit = request.source.image().metadata.get("value_unit")
        self.show_result([*heading, *summary_lines(result, unit)], result.warnings)
        if request.preset == self.preset.value == "default":
            self.recipe.show_recipe(Recipe(**result.settings["recipes"][0]))

    def _show_preset(self) -> None:
        self.recipe.enabled = self.preset.value not in COMPOUND
        if self.preset.value not in (CUSTOM, *COMPOUND):
            self.recipe.show_recipe(preset_recipe(self.preset.value))

    def _on_recipe_edited(self) -> None:
        self.preset.value = CUSTOM
