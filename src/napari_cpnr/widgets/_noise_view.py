"""The button that shows what a filter's noise estimate rests on."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import PushButton
from napari.utils import Colormap
from napari.viewer import Viewer

from napari_cpnr.batch._steps import NoiseChoice
from napari_cpnr.core.image import Array
from napari_cpnr.core.parallel import Progress
from napari_cpnr.denoise import NoiseInspection
from napari_cpnr.report._figures import GREEN
from napari_cpnr.report._noise_figure import noise_plots
from napari_cpnr.report._outputs import flat_image, sigma_image
from napari_cpnr.report._plots import figure_pixels
from napari_cpnr.report._summary import noise_line
from napari_cpnr.widgets._finding_layers import FindingLayers
from napari_cpnr.widgets._layers import ROLE, LayerData, Source, ready_to_show
from napari_cpnr.widgets._panel import Job, Panel
from napari_cpnr.widgets._places import nearest_slice

_FLAT, _SIGMA = "flat pixels", "σ map"

Shown = tuple[NoiseInspection, list[LayerData], Array]


class NoiseView:
    """`inputs` gives the layer, and where its noise is to come from."""

    def __init__(
        self, panel: Panel, viewer: Viewer, inputs: Callable[[], tuple[Any, NoiseChoice]]
    ) -> None:
        self._panel, self._viewer, self._inputs = panel, viewer, inputs
        self.button = PushButton(
            text="Show the noise estimate",
            name="show_noise",
            tooltip="Adds the pixels that were taken as flat, the σ map, and plots of σ against "
            "intensity and of the spectrum. The flat pixels should hold no anatomy.",
        )
        self.button.changed.connect(lambda: panel.begin(self._job))

    def _job(self) -> Job:
        layer, choice = self._inputs()
        source, index = Source.of(layer), nearest_slice(self._viewer, layer)

        def work(progress: Progress) -> Shown:
            image = source.image()
            seen = choice.inspected(image)
            progress(0.7)
            look = {"gamma": 1, "interpolation2d": "nearest"}
            green = Colormap(["transparent", GREEN], name="flat pixels")
            layers = [
                source.alike(
                    sigma_image(image, seen),
                    _SIGMA,
                    _SIGMA,
                    **look,
                    colormap="viridis",
                    visible=False,
                ),
                source.alike(
                    flat_image(image, seen), _FLAT, _FLAT, **look, colormap=green, opacity=0.45
                ),
            ]
            return seen, ready_to_show(layers, index), figure_pixels(noise_plots(seen, image))

        return work, lambda shown: self._show(layer, source, *shown)

    def _show(
        self,
        layer: Any,
        source: Source,
        seen: NoiseInspection,
        layers: list[LayerData],
        plots: Array,
    ) -> None:
        viewer = self._viewer
        for earlier in [
            each for each in viewer.layers if each.metadata.get(ROLE) in (_FLAT, _SIGMA)
        ]:
            viewer.layers.remove(earlier)
        sigma, _ = self._panel.add_layers(layers)
        sigma.colorbar.visible = True
        if layer in viewer.layers:
            FindingLayers(viewer).show_plot("noise", "Noise estimate", plots, layer)
            viewer.layers.selection.active = layer
            viewer.reset_view()
        lines = [
            noise_line(seen, source.image().metadata.get("value_unit")),
            "The green pixels were taken as flat. A large image or stack is only sampled. The σ "
            "map is a hidden layer.",
        ]
        self._panel.show_result(lines, seen.warnings)
