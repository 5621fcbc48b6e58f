"""What the widgets that run filters share: an image, its noise, a strength and a preview."""

from functools import partial
from operator import is_not
from typing import Any

from magicgui.widgets import CheckBox, SpinBox
from napari.viewer import Viewer

from napari_cpnr.batch._steps import FilterStep, NoiseChoice
from napari_cpnr.core.lazy import is_lazy
from napari_cpnr.core.parallel import Progress
from napari_cpnr.denoise._filters.slice_view import SliceView
from napari_cpnr.report._summary import Denoised, summary_lines
from napari_cpnr.widgets._filter_layers import layers_of
from napari_cpnr.widgets._forms import button_row, strength_slider
from napari_cpnr.widgets._layers import LayerData, Source, image_in_view, ready_to_show
from napari_cpnr.widgets._noise_form import NoiseForm
from napari_cpnr.widgets._noise_view import NoiseView
from napari_cpnr.widgets._panel import Job, Panel
from napari_cpnr.widgets._places import nearest_slice, visible_slice
from napari_cpnr.widgets._preview import Preview
from napari_cpnr.widgets._saving import ResultSaver, SettingsSaver

_LAZY = "Each slice is computed as it is shown. Save result… computes them all."


class NoisePanel(Panel):
    def __init__(self, viewer: Viewer, image_hint: str, run_text: str = "Run") -> None:
        super().__init__(viewer, run_text)
        self.image = self.image_box("image", "Image", image_hint)
        self.seed = SpinBox(
            max=2**31 - 1,
            name="seed",
            label="Seed",
            tooltip="The same seed gives the same image. Give the two images of a noise pair "
            "different seeds.",
        )
        self.noise = NoiseForm(viewer, lambda: self.image.value)
        self.noise_view = NoiseView(self, viewer, self._noise_inputs)
        self.keep_current(self.noise.reset_choices)
        self.choose(image_in_view(viewer))

    def _noise_inputs(self) -> tuple[Any, NoiseChoice]:
        Source.of(self.image.value)
        return self.image.value, self.noise.choice(self.image.value)


class FilterPanel(NoisePanel):
    def __init__(self, viewer: Viewer, most_strength: float, strength_hint: str) -> None:
        super().__init__(viewer, "The layer to denoise. It is not changed.")
        self.strength = strength_slider(0, most_strength, strength_hint)
        self.preview = CheckBox(
            name="preview",
            text="Preview the visible slice",
            tooltip="Follows the settings and the slider. Hide its layer to compare.",
        )
        self.add_removed = CheckBox(
            name="add_removed",
            text="Also add what was removed",
            tooltip="The image less the result. It should show noise, and no anatomy.",
        )
        self.settings = SettingsSaver(self, lambda: [self.step()])
        self.result = ResultSaver(self, viewer.layers)
        self.files = button_row(self.result.button, self.settings.button)
        self._previewed: tuple[Any, SliceView] | None = None
        for each in (self.image, self.noise, self.preview):
            each.changed.connect(self._forget_noise)
        self.previewer = Preview(viewer, self, self.preview_job)
        self.preview.changed.connect(self.previewer.set_enabled)
        self.preview_follows(self.image, self.strength, self.noise)
        self.noise.region.changed.connect(self._follow_region)
        self._follow_region()
        self.follow_opened_images(lambda _: self.noise.source.value != "repeat")

    def step(self) -> FilterStep:
        """The inputs, copied out of the widgets for another thread."""
        raise NotImplementedError

    def show_used(self, step: FilterStep, result: Denoised) -> None:
        """In the form of parameters."""

    def job(self) -> Job:
        source, step, with_removed = (
            Source.of(self.image.value),
            self.step(),
            self.add_removed.value,
        )
        index = nearest_slice(self._viewer, self.image.value)
        self.preview.value = False

        def work(progress: Progress) -> tuple[Denoised, list[LayerData]]:
            image = source.image()
            result = step.result(image, None, progress)
            return result, ready_to_show(layers_of(source, image, result, with_removed), index)

        def show(outcome: tuple[Denoised, list[LayerData]]) -> None:
            result, layers = outcome
            layer = self._viewer.layers.selection.active = self.add_layers(layers)[0]
            self.result.offer(layer)
            self._show_summary(source, step, result, *[_LAZY] * is_lazy(result.image))

        return work, show

    def preview_job(self) -> Job:
        source, step = Source.of(self.image.value), self.step()
        index, view = visible_slice(self._viewer, self.image.value), self._slice_view(step)

        def work(progress: Progress) -> Denoised:
            image = source.image()
            noise = partial(step.noise.for_image, image)
            return view.result(
                image.data, index, step.method, noise, progress, **step.arguments(image)
            )

        def show(result: Denoised) -> None:
            self.previewer.show(source, index, result.image)
            self._show_summary(source, step, result, "Preview of this slice.")

        return work, show

    def preview_follows(self, *widgets: Any) -> None:
        for widget in widgets:
            widget.changed.connect(self.previewer.refresh)

    def enable_for_volumes(self, *boxes: Any) -> None:
        def enable() -> None:
            for box in boxes:
                box.enabled = self.image.value is not None and self.image.value.ndim > 2

        self.image.changed.connect(enable)
        enable()

    def on_closed(self) -> None:
        super().on_closed()
        self.preview.value = False

    def _slice_view(self, step: FilterStep) -> SliceView:
        """Keeps the noise from one preview to the next, while it comes from the same pixels."""
        layers = (self.image.value, self.noise.repeat.value)
        pixels, known = [layer and layer.data for layer in layers], self._previewed
        if (
            known is None
            or known[0][0] != step.noise.region
            or any(map(is_not, known[0][1], pixels))
        ):
            self._previewed = known = ((step.noise.region, pixels), SliceView())
        return known[1]

    def _forget_noise(self) -> None:
        self._previewed = None

    def _show_summary(
        self, source: Source, step: FilterStep, result: Denoised, *heading: str
    ) -> None:
        unit = source.image().metadata.get("value_unit")
        self.show_result([*heading, *summary_lines(result, unit)], result.warnings)
        self.show_used(step, result)

    def _follow_region(self) -> None:
        if (shapes := self.noise.region.value) is not None:
            shapes.events.data.connect(self.previewer.refresh)
