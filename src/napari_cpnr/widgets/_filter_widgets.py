"""A widget for each filter but CPNR, made from its declaration."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

from magicgui.widgets import Container
from napari.viewer import Viewer

from napari_cpnr.analysis.scorecard import title_of
from napari_cpnr.core.checks import checked_image
from napari_cpnr.core.image import Image
from napari_cpnr.core.parallel import Progress
from napari_cpnr.denoise import FilterResult, filter_names
from napari_cpnr.denoise._apply import filter_all, filter_slice
from napari_cpnr.denoise._catalogue import FILTERS
from napari_cpnr.denoise._filter import Setup
from napari_cpnr.denoise._registry import find_filter
from napari_cpnr.denoise._scene import Scene
from napari_cpnr.report.summary import summary_lines
from napari_cpnr.widgets._filter_layers import removed_layer, result_layer
from napari_cpnr.widgets._filter_panel import FilterPanel
from napari_cpnr.widgets._forms import folded
from napari_cpnr.widgets._layers import LayerData, Source
from napari_cpnr.widgets._method_forms import MethodChoice, MethodForm, ParameterForm
from napari_cpnr.widgets._noise_form import NoiseChoice
from napari_cpnr.widgets._panel import Job
from napari_cpnr.widgets._places import visible_slice

_MOST_STRENGTH = 4


@dataclass(frozen=True)
class _Request:
    """The inputs, copied out of the widgets for another thread."""

    source: Source
    method: MethodChoice
    strength: float
    seed: int
    noise: NoiseChoice

    def setup(self, image: Image) -> Setup:
        found, padding = find_filter(self.method.method), image.metadata.get("padding_value")
        scene = Scene.of(image.data, self.noise.for_image(image), padding, image.spacing_mm)
        return Setup(found, scene, self.method.options_for(found))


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
        inputs: Container[Any] = Container(
            widgets=[self.image, *self.form.upfront, self.strength, self.preview, self.add_removed]
        )
        if known:
            self.lay_out(inputs, folded("Noise", self.noise), folded("Parameters", self.form))
            self.preview_follows(self.form, *self.form.upfront)
            self.show_result([known.description])
            return
        self.noise.append(self.seed)
        self.lay_out(inputs, folded("Noise", self.noise))
        self.form.placed_in(inputs)
        self.preview_follows(self.form.method)
        for box in (self.form.function, self.form.parameters):  # never load a half-typed name
            box.native.editingFinished.connect(self.previewer.refresh)

    def job(self) -> Job:
        request, with_removed = self._request(), self.add_removed.value
        self.preview.value = False

        def work(progress: Progress) -> tuple[FilterResult, list[LayerData]]:
            source, image = request.source, _loaded(request.source.image())
            setup = request.setup(image)
            result = filter_all(setup, image.data, request.strength, request.seed, None, progress)
            layers = [result_layer(source, image, result, title_of(setup.filter.name))]
            return result, layers + ([removed_layer(source, image, result)] if with_removed else [])

        def show(outcome: tuple[FilterResult, list[LayerData]]) -> None:
            result, layers = outcome
            self._viewer.layers.selection.active = self.add_layers(layers)[0]
            self._show_summary(request, result)

        return work, show

    def preview_job(self) -> Job:
        request = self._request()
        index = visible_slice(self._viewer, self.image.value)

        def work(progress: Progress) -> FilterResult:
            whole = request.source.image()
            setup = request.setup(_loaded(request.noise.needed_part(whole, index)[0]))
            setup = replace(setup, scene=replace(setup.scene, spacing_mm=whole.spacing_mm))
            return filter_slice(setup, whole.data, index, request.strength, request.seed, progress)

        def show(result: FilterResult) -> None:
            self.previewer.show(request.source, index, result.image)
            self._show_summary(request, result, "Preview of this slice.")

        return work, show

    def _request(self) -> _Request:
        source, noise = Source.of(self.image.value), self.noise.choice(self.image.value)
        return _Request(source, self.form.choice(), self.strength.value, self.seed.value, noise)

    def _show_summary(self, request: _Request, result: FilterResult, *heading: str) -> None:
        unit = request.source.image().metadata.get("value_unit")
        self.show_result([*heading, *summary_lines(result, unit)], result.warnings)
        self.form.show_used(result.settings["parameters"])


def _loaded(image: Image) -> Image:
    return replace(image, data=checked_image(image.data))


class BilateralWidget(FilterWidget):
    method = "bilateral"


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
