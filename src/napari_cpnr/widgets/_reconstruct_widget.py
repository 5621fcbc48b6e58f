"""The Reconstruct widget."""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox, Container, PushButton
from napari.viewer import Viewer

from napari_cpnr import compare, ct
from napari_cpnr.analysis.scorecard import title_of
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Image
from napari_cpnr.ct._typed import TypedGeometry, typed_count
from napari_cpnr.denoise import filter_names
from napari_cpnr.report._reconstruction import summary_of
from napari_cpnr.widgets._compare_widget import Compared
from napari_cpnr.widgets._docking import opened
from napari_cpnr.widgets._forms import button_row, folded, strength_slider, text_box
from napari_cpnr.widgets._layers import ROLE, Source, fit_view, image_in_view, layer_data
from napari_cpnr.widgets._method_forms import NONE, MethodForm
from napari_cpnr.widgets._panel import Job, Panel, shortened
from napari_cpnr.widgets._scan_forms import CountsForm, GeometryForm, VolumeForm, base_choices
from napari_cpnr.widgets._scan_request import ScanRequest


def _step_with(views: Any, volume: Image) -> None:
    """Views and slices share a slider. Views have no spacing, so they can take the slices'.

    At 1 apart they would stretch the slider of a micro-CT volume to a hundred thousand steps.
    """
    steps = Source.of(views).image().spacing_mm or (None,)
    if views.ndim == volume.data.ndim == 3 and steps[0] is None and volume.spacing_mm:
        views.scale = (volume.spacing_mm[0], *views.scale[1:])
        if (Source.of(views).image().spacing_mm or (None,))[0] is not None:
            views.scale = (1, *views.scale[1:])  # its scale has no units, and would pass for mm


class ReconstructWidget(Panel):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, "Reconstruct")
        self._files: list[str] = []
        self.image = self.image_box(
            "image", "Projections", "(view, row, column), or a sinogram of one row."
        )
        self.base = ComboBox(
            choices=lambda _: base_choices(self._files),
            label="Geometry",
            tooltip="Change any part of it below.",
        )
        self.form = MethodForm(filter_names, "Denoise", with_none=True)
        self.strength = strength_slider(0.05, 4, "As in the filter's own widget.")
        self.slice = text_box("slice", "", "middle", "The index of the slice to preview.")
        self.slice.native.setMaximumWidth(70)
        self.preview_button = PushButton(text="Preview slice", tooltip="One slice, quickly.")
        self.study_button = PushButton(
            text="Study",
            tooltip=(
                "Compare no denoising with denoising before and after reconstruction. With no "
                "filter chosen, by CPNR."
            ),
        )
        self.geometry_form, self.counts_form, self.volume_form = (
            GeometryForm(),
            CountsForm(self.image_box),
            VolumeForm(),
        )
        inputs: Container[Any] = Container(
            widgets=[self.image, self.base, *self.form.upfront, self.strength]
        )
        self._geometry_fold = folded("Geometry", self.geometry_form)
        self.lay_out(
            inputs,
            self._geometry_fold,
            folded("Counts", self.counts_form),
            folded("Volume", self.volume_form),
        )
        self.insert(1, button_row(self.preview_button, self.slice, self.study_button))
        self.form.placed_in(inputs)

        self.result: ct.Reconstruction | None = None
        self._preview: Any = None
        self.keep_current(self.counts_form.reset_choices)
        self.choose(image_in_view(napari_viewer))
        for box in (self.image, self.base, self.form.method):
            box.changed.connect(self._show_known)
        self.preview_button.changed.connect(lambda: self.begin(self._preview_job))
        self.study_button.changed.connect(lambda: self.begin(self._study_job))
        self.on_load(self.geometry_form.load, self.load_geometry, "Geometry (*.json)")
        self.on_save(self.geometry_form.save, self.save_geometry, "geometry", [".json"])
        self._show_known()

    def job(self) -> Job:
        def show(result: ct.Reconstruction) -> None:
            self._add_volume(result.volume)
            self._show_summary(result)

        return partial(self._request().reconstruction, None), show

    def load_geometry(self, path: Path) -> None:
        with self.showing_errors():
            ct.read_geometry(path)
            self._files = [str(path)]
            self.base.reset_choices()
            self.base.value = str(path)
            self._show_known()

    def save_geometry(self, path: Path) -> None:
        with self.showing_errors():
            if self.result is None:
                raise InputError(
                    "Preview or reconstruct first: the geometry is saved as it was used."
                )
            ct.write_geometry(path, self.result.geometry)
            self.show_line(f"Saved {path}")

    def _request(self) -> ScanRequest:
        geometry = self.geometry_form.typed(self.base.value)
        forms = (
            geometry,
            self.volume_form.typed(),
            self.counts_form.calibration(),
            self.form.choice(),
        )
        return ScanRequest(Source.of(self.image.value), *forms, self.strength.value)

    def _preview_job(self) -> Job:
        index, projections = typed_count(self.slice.value, "The slice"), self.image.value

        def show(result: ct.Reconstruction) -> None:
            data, options, kind = layer_data(result.volume)
            low, high = projections.extent.world[:, -2:]
            options |= {
                "name": "Reconstruction preview",
                "translate": (low[0], high[1] + 0.05 * (high[1] - low[1])),
            }
            options["metadata"][ROLE] = "preview"
            is_first = self._preview is None or self._preview not in self._viewer.layers
            if not is_first:
                self._viewer.layers.remove(self._preview)
            (self._preview,) = self.add_layers([(data, options, kind)])
            if is_first:
                self._viewer.reset_view()
            self._show_summary(
                result,
                f"Preview of slice {result.settings['only_slice']} of "
                f"{(result.options.shape or [1])[0]}.",
            )

        return partial(self._request().reconstruction, "middle" if index is None else index), show

    def _study_job(self) -> Job:

        def show(study: compare.CtStudy) -> None:
            volume = study.plain.volume
            layer = self._add_volume(volume)
            self._show_summary(study.denoised, "The study is in the Compare widget.")
            compared = Compared.of(
                layer, Source.of(layer), volume, study.comparison, [], inserts=study.inserts
            )
            opened(self._viewer, "Compare").show_comparison(compared)

        return self._request().study, show

    def _add_volume(self, volume: Image) -> Any:
        """Alone in view, as the projections have other axes."""
        layers = self._viewer.layers
        if self._preview is not None and self._preview in layers:
            layers.remove(self._preview)
        for box in (self.image, *self.counts_form.frames.values()):
            if box.value is not None:
                box.value.visible = False
                _step_with(box.value, volume)
        data, options, kind = layer_data(volume)
        if used := (volume.metadata["settings"].get("denoiser") or {}).get("filter"):
            options["name"] += f" {title_of(used)}"
        (layer,) = self.add_layers([(data, options, kind)])
        if layer.ndim > 2:
            self._viewer.dims.set_point(self._viewer.dims.ndim - 3, len(data) // 2 * layer.scale[0])
        fit_view(self._viewer, layer)
        return layer

    def _show_summary(self, result: ct.Reconstruction, *heading: str) -> None:
        self.result = result
        self.show_result(
            [*heading, *summary_of(result)], shortened(result.warnings, "the layer's metadata")
        )

    def _show_known(self) -> None:
        self.strength.visible = self.form.parameters.visible = self.form.method.value != NONE
        with suppress(InputError):
            image = Source.of(self.image.value).image()
            known = TypedGeometry(self.base.value).known(image)
            self.geometry_form.show_known(known)
            self.volume_form["water_per_mm"].native.setPlaceholderText(
                str(image.metadata.get("water_per_mm", "unknown"))
            )
            if "detector" not in known:
                self._geometry_fold.toggleButton().setChecked(True)
