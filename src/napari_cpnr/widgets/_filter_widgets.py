"""A widget for each filter but CPNR, made from its declaration."""

from typing import Any, ClassVar

from magicgui.widgets import Container
from napari.viewer import Viewer

from napari_cpnr.batch._steps import FilterStep
from napari_cpnr.denoise import filter_names
from napari_cpnr.denoise._filters.catalogue import FILTERS
from napari_cpnr.report._summary import Denoised
from napari_cpnr.widgets._filter_panel import FilterPanel
from napari_cpnr.widgets._forms import folded
from napari_cpnr.widgets._layers import Source
from napari_cpnr.widgets._method_forms import MethodForm, ParameterForm

_MOST_STRENGTH = 4


class FilterWidget(FilterPanel):
    """Of the filter called `method`, or of the user's own if that is None."""

    method: ClassVar[str | None] = None

    def __init__(self, napari_viewer: Viewer) -> None:
        known = FILTERS.get(self.method or "")
        scaled = known.scaled if known else "the function's second argument"
        super().__init__(napari_viewer, _MOST_STRENGTH, f"Multiplies {scaled}. 0 changes nothing.")
        form: Any = (
            ParameterForm(known) if known else MethodForm(lambda: filter_names()[len(FILTERS) :])
        )
        self.form = form
        own = [self.strength, *form.upfront] if known else [*form.upfront, self.strength]
        inputs: Container[Any] = Container(
            widgets=[self.image, *own, self.preview, self.add_removed]
        )
        if known:
            self.lay_out(
                inputs,
                self.noise_view.button.native,
                folded("Noise", self.noise),
                folded("Parameters", self.form),
                self.files.native,
            )
            self.preview_follows(self.form, *self.form.upfront)
            self.show_result([known.description])
            self.enable_for_volumes(*self.form.upfront)
            return
        self.noise.append(self.seed)
        self.lay_out(
            inputs, self.noise_view.button.native, folded("Noise", self.noise), self.files.native
        )
        self.form.placed_in(inputs)
        self.preview_follows(self.form.method)
        for box in (self.form.function, self.form.parameters):  # never load a half-typed name
            box.native.editingFinished.connect(self.previewer.refresh)

    def step(self) -> FilterStep:
        Source.of(self.image.value)
        choice, noise = self.form.choice(), self.noise.choice(self.image.value)
        strength, seed = self.strength.value, self.seed.value
        return FilterStep(choice.method, strength, seed, choice.options, noise, choice.assignments)

    def show_used(self, step: FilterStep, result: Denoised) -> None:
        self.form.show_used(result.settings["parameters"])


class BilateralWidget(FilterWidget):
    method = "bilateral"


class SlidingDctWidget(FilterWidget):
    method = "sliding-dct"


class WaveletWidget(FilterWidget):
    method = "wavelet"


class DiffusionWidget(FilterWidget):
    method = "diffusion"


class GaussianWidget(FilterWidget):
    method = "gaussian"


class MedianWidget(FilterWidget):
    method = "median"


class NonLocalMeansWidget(FilterWidget):
    method = "non-local-means"


class TotalVariationWidget(FilterWidget):
    method = "total-variation"
