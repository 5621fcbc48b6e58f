"""The inputs that say where the noise level comes from."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import ComboBox, Container, LineEdit
from napari.layers import Image as ImageLayer
from napari.viewer import Viewer

from napari_cpnr.batch._steps import NoiseChoice
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.typed import typed_number
from napari_cpnr.denoise._noise.fit import KINDS
from napari_cpnr.widgets._forms import layer_box
from napari_cpnr.widgets._layers import Source, input_layers
from napari_cpnr.widgets._region_picker import RegionPicker

_SOURCES = [
    ("the image itself", "image"),
    ("a flat region", "region"),
    ("a repeat image", "repeat"),
    ("a number", "given"),
]


class NoiseForm(Container[Any]):
    def __init__(self, viewer: Viewer, image: Callable[[], ImageLayer | None]) -> None:
        self.source = ComboBox(
            choices=_SOURCES,
            name="noise_source",
            label="Noise from",
            tooltip="By default the noise is estimated from the image's own flat areas.",
        )
        self.kind = ComboBox(
            choices=KINDS,
            name="noise_kind",
            label="Model",
            tooltip="How σ depends on intensity. constant: CT numbers. linear: σ² = a·I + b, "
            "for detector counts. curve: processed images. auto: chosen from the data.",
        )
        self.picker = RegionPicker(viewer, image, "Noise region")
        self.region, self.draw = self.picker.box, self.picker.button
        self.repeat = layer_box(
            lambda: input_layers(viewer.layers),
            "noise_repeat",
            "Repeat",
            "A second exposure of the same scene. The noise is read from the difference.",
        )
        self.sigma = LineEdit(
            name="noise_sigma", label="σ", tooltip="The standard deviation, in the image's units."
        )
        super().__init__(
            widgets=[self.source, self.kind, *self.picker.widgets, self.repeat, self.sigma]
        )
        self.source.changed.connect(self._show_what_applies)
        self._show_what_applies()

    def choice(self, layer: ImageLayer) -> NoiseChoice:
        kind = self.kind.value
        match self.source.value:
            case "given":
                return NoiseChoice(sigma=typed_number(self.sigma.value, "σ"))
            case "region":
                return NoiseChoice(region=self.picker.flat_area(layer), kind=kind)
            case "repeat":
                if self.repeat.value in (None, layer):
                    raise InputError("Choose another layer, a second exposure, as the repeat.")
                return NoiseChoice(repeat=Source.of(self.repeat.value).data, kind=kind)
        return NoiseChoice(kind=kind)

    def _show_what_applies(self) -> None:
        source = self.source.value
        self.kind.visible = source != "given"
        self.picker.show(source == "region")
        self.repeat.visible = source == "repeat"
        self.sigma.visible = source == "given"
