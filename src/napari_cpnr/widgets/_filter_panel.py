"""What the widgets that run filters share: an image, its noise, a strength and a preview."""

from typing import Any

from magicgui.widgets import CheckBox, FloatSlider, SpinBox
from napari.viewer import Viewer

from napari_cpnr.widgets._layers import input_layers
from napari_cpnr.widgets._noise_form import NoiseForm
from napari_cpnr.widgets._panel import Job, Panel
from napari_cpnr.widgets._preview import Preview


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
        self.choose(viewer.layers.selection.active)

    def reset_choices(self, *args: Any) -> None:
        super().reset_choices(*args)
        if hasattr(self, "noise"):  # magicgui also calls this while the widget is being built
            self.noise.reset_choices()

    def choose(self, layer: Any) -> None:
        if layer is not None and input_layers([layer]):
            self.image.value = layer


class FilterPanel(NoisePanel):
    def __init__(self, viewer: Viewer, most_strength: float, strength_hint: str) -> None:
        super().__init__(viewer, "The layer to denoise. It is not changed.")
        self.strength = FloatSlider(
            min=0,
            max=most_strength,
            step=0.05,
            value=1,
            name="strength",
            label="Strength",
            tooltip=strength_hint,
        )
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
        self.previewer = Preview(viewer, self, self.preview_job)
        self.preview.changed.connect(self.previewer.set_enabled)
        self.preview_follows(self.image, self.strength, self.noise)
        self.noise.region.changed.connect(self._follow_region)
        self._follow_region()
        viewer.layers.events.inserted.connect(self._on_layer_added)

    def preview_job(self) -> Job:
        raise NotImplementedError

    def preview_follows(self, *widgets: Any) -> None:
        for widget in widgets:
            widget.changed.connect(self.previewer.refresh)

    def on_closed(self) -> None:
        super().on_closed()
        self.preview.value = False

    def _follow_region(self) -> None:
        if (shapes := self.noise.region.value) is not None:
            shapes.events.data.connect(self.previewer.refresh)

    def _on_layer_added(self, event: Any) -> None:
        """A newly opened image becomes the input, unless it may be the repeat of this one."""
        if not Panel.is_any_adding_layers and self.noise.source.value != "repeat":
            self.reset_choices()
            self.choose(event.value)
