"""The multi-band and covariance bilateral widgets."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from magicgui.widgets import CheckBox, Container, FloatSpinBox
from napari.viewer import Viewer
from qtpy.QtWidgets import QLabel

from napari_cpnr.batch._steps import NoiseChoice
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Image
from napari_cpnr.core.parallel import Progress
from napari_cpnr.denoise._filters.band_job import COVARIANCE, MULTIBAND, USUAL_SIGMA_PX, BandJob
from napari_cpnr.report._outputs import band_images
from napari_cpnr.report._summary import rounded
from napari_cpnr.widgets._checklist import Checklist
from napari_cpnr.widgets._forms import strength_slider
from napari_cpnr.widgets._layers import ROLE, LayerData, Source, input_layers, ready_to_show
from napari_cpnr.widgets._noise_view import NoiseView
from napari_cpnr.widgets._panel import Job, Panel
from napari_cpnr.widgets._places import nearest_slice, pixel_at
from napari_cpnr.widgets._region_picker import RegionPicker


class MultibandWidget(Panel):
    method: ClassVar[str] = MULTIBAND

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.bands = Checklist(
            lambda: [(layer.name, layer) for layer in input_layers(napari_viewer.layers)],
            "The bands: registered layers of one shape, such as attenuation and phase.",
        )
        self.region = RegionPicker(
            napari_viewer, lambda: next(iter(self.bands.ticked), None), "Noise region"
        )
        self.sigma_spatial = FloatSpinBox(
            min=0.3,
            max=12,
            step=0.5,
            value=USUAL_SIGMA_PX,
            label="Spatial σ (px)",
            tooltip="Neighbours reach three times as far.",
        )
        self.strength = strength_slider(
            0.1, 4, "Multiplies the noise's σ. The paper's filter is 1."
        )
        self.volumetric = CheckBox(
            text="3-D: average across slices too", tooltip="Give the region several slices."
        )
        self.on_click = CheckBox(
            text="Show the weights of a clicked voxel",
            tooltip=(
                "After a run: how much each neighbour's value counted, apart from its distance."
            ),
            value=True,
        )
        inputs = [
            *self.region.widgets,
            self.sigma_spatial,
            self.strength,
            self.volumetric,
            self.on_click,
        ]
        self.noise_view = NoiseView(self, napari_viewer, self._noise_inputs)
        self.lay_out(Container(widgets=inputs), self.noise_view.button.native)
        self.native.layout().insertWidget(0, self.bands)
        self.native.layout().insertWidget(0, QLabel("Bands"))
        self.keep_current(self.bands.refresh)
        self.region.show(True)
        self._done: tuple[BandJob, Source, Any] | None = None
        self._shown: dict[str, Any] = {}
        images = input_layers(napari_viewer.layers)
        selected = [each for each in images if each in napari_viewer.layers.selection]
        self.bands.tick(selected if len(selected) > 1 else images)
        napari_viewer.mouse_drag_callbacks.append(self._on_mouse)
        self.show_result(["Tick the bands, and draw a region that holds only noise."])

    def on_closed(self) -> None:
        super().on_closed()
        self._done = None

    def job(self) -> Job:
        if not (layers := self.bands.ticked):
            raise InputError("Tick the layers that are the bands.")
        sources, shapes = [Source.of(layer) for layer in layers], self.region.box.value
        is_drawn = shapes is not None and shapes.nshapes > 0
        region = self.region.flat_area(layers[0]) if is_drawn or self.method == COVARIANCE else None
        choices = (self.sigma_spatial.value, self.strength.value, self.volumetric.value)
        title = self.method.removesuffix("-bilateral")
        index = nearest_slice(self._viewer, layers[0])

        def work(progress: Progress) -> tuple[BandJob, list[LayerData]]:
            images = [source.image() for source in sources]
            padding = images[0].metadata.get("padding_value")
            job = BandJob.of(
                self.method,
                [each.data for each in images],
                region,
                *choices,
                images[0].spacing_mm,
                padding,
            )
            made = band_images(images, job, job.weighting.apply(job.bands, padding, None, progress))
            alike = [source.alike(each, title) for source, each in zip(sources, made, strict=True)]
            return job, ready_to_show(alike, index)

        def show(outcome: tuple[BandJob, list[LayerData]]) -> None:
            job, made = outcome
            added = self.add_layers(made)
            self._done = (job, sources[0], added[0])
            if job.correlation is not None:
                self._put("correlation", _correlation_layer(job, added[0]))
            self._viewer.layers.selection.active = added[-1]
            sigmas = ", ".join(map(rounded, job.settings["band_sigmas"]))
            where = "from the region" if region is not None else "estimated from each band"
            beside = ["The correlation map is to the right: a block for each pair of bands."]
            self.show_result(
                [f"Noise σ = {sigmas}, {where}.", *beside * (region is not None)], job.warnings
            )

        return work, show

    def _noise_inputs(self) -> tuple[Any, NoiseChoice]:
        """The ticked band that is selected in the layer list, or else the first."""
        if not (layers := self.bands.ticked):
            raise InputError("Tick the layers that are the bands.")
        active, shapes = self._viewer.layers.selection.active, self.region.box.value
        layer = active if active in layers else layers[0]
        if shapes is None or not shapes.nshapes:
            return layer, NoiseChoice()
        return layer, NoiseChoice(region=self.region.flat_area(layer), kind="constant")

    def show_weights(self, voxel: tuple[int, ...]) -> None:
        assert self._done is not None
        job, source, _ = self._done
        weights = job.weighting.around(job.bands, voxel, job.settings["padding_value"])
        weights = weights[(np.newaxis,) * (len(voxel) - weights.ndim)]
        look = {
            "colormap": "viridis",
            "contrast_limits": (0, 1),
            "gamma": 1,
            "interpolation2d": "nearest",
        }
        data, options, kind = source.alike(Image(weights), "weights", role="weights", **look)
        options["translate"] = source.translate_of(
            np.subtract(voxel, np.array(weights.shape) // 2).tolist()
        )
        self._put("weights", (data, options, kind))

    def _on_mouse(self, viewer: Viewer, event: Any) -> Iterator[None]:
        position, is_dragged = event.position, False
        yield
        while event.type == "mouse_move":
            is_dragged = True
            yield
        is_drawing = str(getattr(viewer.layers.selection.active, "mode", "pan_zoom")) != "pan_zoom"
        if not self._done or not self.on_click.value or is_dragged or is_drawing:
            return
        if (voxel := pixel_at(viewer, position, self._done[2])) is not None:
            self.show_weights(voxel)

    def _put(self, key: str, made: LayerData) -> None:
        data, options, _ = made
        layers, old = self._viewer.layers, self._shown.get(key)
        if old is not None and old in layers and old.ndim == data.ndim:
            old.data, old.scale, old.translate, old.visible = (
                data,
                options["scale"],
                options["translate"],
                True,
            )
            layers.move(layers.index(old), len(layers))
            return
        active = layers.selection.active
        (self._shown[key],) = self.add_layers([made])
        layers.selection.active = active


class CovarianceWidget(MultibandWidget):
    method = COVARIANCE


def _correlation_layer(job: BandJob, beside: Any) -> LayerData:
    values, (low, high) = job.correlation_map(), beside.extent.world[:, -2:]
    step = (high[0] - low[0]) / len(values)
    options = {
        "name": "Noise correlation",
        "scale": (step, step),
        "translate": (low[0] + step / 2, high[1] + 0.05 * (high[0] - low[0])),
        "units": beside.units[-2:],
        "colormap": "viridis",
        "contrast_limits": (min(float(np.nanmin(values)), -0.1), 1),
        "metadata": {ROLE: "spectrum", "correlation": job.correlation, "settings": job.settings},
    }
    return values, options, "image"
