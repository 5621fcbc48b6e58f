"""The CPNR widget."""

from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Container, FloatSpinBox
from napari.viewer import Viewer

from napari_cpnr.batch._steps import FilterStep
from napari_cpnr.core.errors import InputError
from napari_cpnr.denoise import Recipe, preset_recipe
from napari_cpnr.denoise._cpnr.fit_strength import most_reduction
from napari_cpnr.denoise._cpnr.presets import COMPOUND, DESCRIPTIONS, PRESETS
from napari_cpnr.denoise._cpnr.recipe import MAX_STRENGTH
from napari_cpnr.report._summary import Denoised
from napari_cpnr.widgets._filter_panel import FilterPanel
from napari_cpnr.widgets._forms import folded, text_box
from napari_cpnr.widgets._layers import Source
from napari_cpnr.widgets._method_forms import FUNCTION_FORM
from napari_cpnr.widgets._recipe_form import RecipeForm

CUSTOM = "custom"
_ADVICE = "For most images the preset guided is the better choice. default is the quickest."


class CpnrWidget(FilterPanel):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(
            napari_viewer,
            MAX_STRENGTH,
            "Multiplies the passes, or guided's steps. 1 is the preset, and 0 changes nothing.",
        )
        self.preset = ComboBox(
            choices=[*PRESETS, CUSTOM],
            name="preset",
            label="Preset",
            tooltip="\n".join(f"{name}: {text}" for name, text in DESCRIPTIONS.items()),
        )
        self.reduction = FloatSpinBox(
            step=5,
            name="reduction",
            label="Remove",
            tooltip="A share of the noise variance, in place of the strength. Less variance is "
            "not less dose.",
        )
        self.reduction.native.setDecimals(0)
        self.reduction.native.setSuffix("% of the variance")
        self.reduction.native.setSpecialValueText("as the strength says")
        self.volumetric = CheckBox(
            name="volumetric",
            text="3-D: vote across slices too",
            tooltip="For volumes, and for projections, whose views are the third axis. The preset "
            "default then removes up to 80% of the variance.",
        )
        self.guide = self.image_box(
            "guide",
            "Guide",
            "A denoised form of the image, such as a network's output. It can move no pixel "
            "further than the bound that the result states.",
            empty="sliding DCT",
        )
        self.guide_function = text_box(
            "guide_function",
            "or function",
            FUNCTION_FORM,
            "Any f(image) that returns a denoised slice. It is used in place of the guide above.",
        )
        self.noise.append(self.seed)
        self.recipe = RecipeForm()
        inputs = [self.image, self.preset, self.guide, self.guide_function, self.reduction]
        inputs += [self.strength, self.volumetric, self.preview, self.add_removed]
        self.lay_out(
            Container(widgets=inputs),
            self.noise_view.button.native,
            folded("Noise", self.noise),
            folded("Parameters", self.recipe),
            self.files.native,
        )

        self._show_preset()
        self.preset.changed.connect(self._show_preset)
        self.recipe.changed.connect(self._on_recipe_edited)
        self.reduction.changed.connect(self._show_what_applies)
        self.enable_for_volumes(self.volumetric)
        self.preview_follows(self.preset, self.recipe, self.reduction, self.volumetric, self.guide)
        self.guide_function.native.editingFinished.connect(self.previewer.refresh)
        self.show_result([_ADVICE])

    def step(self) -> FilterStep:
        Source.of(self.image.value)
        options = {
            "preset": self.recipe.recipe() if self.preset.value == CUSTOM else self.preset.value,
            "reduction": self.reduction.value / 100 or None,
            "volumetric": self.volumetric.value and self.volumetric.enabled,
        }
        if self.preset.value == "guided" and (guide := self._chosen_guide()) is not None:
            options["guide"] = guide
        strength = 1.0 if self.reduction.value else self.strength.value
        noise = self.noise.choice(self.image.value)
        return FilterStep("cpnr", strength, self.seed.value, options, noise)

    def show_used(self, step: FilterStep, result: Denoised) -> None:
        if step.options["preset"] == self.preset.value == "default":
            self.recipe.show_recipe(Recipe(**result.settings["recipes"][0]))

    def _chosen_guide(self) -> Any:
        if function := self.guide_function.value.strip():
            return function
        if self.guide.value is self.image.value:
            raise InputError("The guide must be another layer: a denoised form of the image.")
        return None if self.guide.value is None else Source.of(self.guide.value).data

    def _show_what_applies(self) -> None:
        self.strength.visible = not self.reduction.value

    def _show_preset(self) -> None:
        self.reduction.max = round(100 * most_reduction(self.preset.value))
        self.guide.visible = self.guide_function.visible = self.preset.value == "guided"
        self.recipe.enabled = self.preset.value not in COMPOUND
        if self.preset.value not in (CUSTOM, *COMPOUND):
            self.recipe.show_recipe(preset_recipe(self.preset.value))

    def _on_recipe_edited(self) -> None:
        self.preset.value = CUSTOM
