"""The Reconstruct widget."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox, Container, PushButton
from napari.viewer import Viewer

from napari_cpnr import compare, ct, io
from napari_cpnr.analysis.scorecard import title_of
from napari_cpnr.core.blocks import loaded
from napari_cpnr.core.checks import check_size, shape_text
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Image
from napari_cpnr.core.lazy import is_lazy
from napari_cpnr.core.memory import size_text
from napari_cpnr.core.parallel import Progress, part
from napari_cpnr.ct._reconstruct import volume_shape
from napari_cpnr.ct._typed import TypedGeometry, TypedOptions, typed_count, with_warnings
from napari_cpnr.denoise import filter_names
from napari_cpnr.denoise._registry import find_filter
from napari_cpnr.report._reconstruction import summary_of
from napari_cpnr.widgets._compare_widget import Compared
from napari_cpnr.widgets._docking import opened
from napari_cpnr.widgets._forms import button_row, folded, strength_slider, text_box
from napari_cpnr.widgets._layers import ROLE, Source, fit_view, image_in_view, layer_data
from napari_cpnr.widgets._method_forms import NONE, MethodChoice, MethodForm
from napari_cpnr.widgets._panel import Job, Panel, shortened
from napari_cpnr.widgets._scan_forms import CountsForm, GeometryForm, VolumeForm, base_choices


@dataclass(frozen=True)
class _Request:
    """The inputs, copied out of the widgets for another thread."""

    source: Source
    geometry: TypedGeometry
    options: TypedOptions
    calibration: ct.Calibration | None
    method: MethodChoice
    strength: float

    def scan(self) -> tuple[Image, ct.Geometry, ct.Options]:
        image = io.read_projections(self.source.image())
        frames = (
            [each for each in vars(self.calibration).values() if isinstance(each, Image)]
            if self.calibration
            else []
        )
        paths = tuple(
            path for each in (image, *frames) for path in each.metadata.get("source_paths", ())
        )
        image = replace(image, metadata={**image.metadata, "source_paths": paths})
        geometry, doubts = self.geometry.resolved(image)
        return (
            with_warnings(image, doubts),
            geometry,
            self.options.resolved(image.metadata, self.geometry.is_centre_known(image)),
        )

    def denoiser(self) -> ct.Denoising | None:
        if self.method.method == NONE:
            return None
        return ct.Denoising(
            self.method.method,
            self.strength,
            self.method.options_for(find_filter(self.method.method)),
        )


def _check_fits(shape: tuple[int, ...]) -> None:
    try:
        check_size(shape, "The volume", pixel_bytes=6)
    except InputError:
        raise InputError(
            f"The volume is {shape_text(shape)} voxels, or {size_text(4 * math.prod(shape))}, "
            "which memory cannot hold. Preview a slice, save the geometry, and give it to "
            "'napari-cpnr reconstruct', which writes to disk slab by slab."
        ) from None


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

        return self._reconstruction(None), show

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

    def _request(self) -> _Request:
        geometry = self.geometry_form.typed(self.base.value)
        forms = (
            geometry,
            self.volume_form.typed(),
            self.counts_form.calibration(),
            self.form.choice(),
        )
        return _Request(Source.of(self.image.value), *forms, self.strength.value)

    def _reconstruction(self, only_slice: int | str | None) -> Any:
        request = self._request()

        def work(progress: Progress) -> ct.Reconstruction:
            scan, geometry, options = request.scan()
            if only_slice is None:
                _check_fits(volume_shape(scan.data, geometry, options))
            is_in_slabs = is_lazy(scan.data) and only_slice is None
            result = ct.reconstruct(
                scan,
                geometry,
                options,
                calibration=request.calibration,
                denoiser=request.denoiser(),
                only_slice=only_slice,
                progress=part(progress, 0, 0 if is_in_slabs else 1),
            )
            # Left lazy, each slice would hold the window still while all the views are read.
            volume = replace(result.volume, data=loaded(result.volume.data, progress))
            return replace(result, volume=volume)

        return work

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

        return self._reconstruction("middle" if index is None else index), show

    def _study_job(self) -> Job:
        request = self._request()

        def work(progress: Progress) -> compare.CtStudy:
            if request.calibration is None:
                raise InputError(
                    "A study denoises the counts, so it cannot start from line integrals."
                )
            denoiser = request.denoiser() or ct.Denoising()
            return compare.ct_study(
                *request.scan(),
                denoiser=denoiser,
                calibration=request.calibration,
                progress=progress,
            )

        def show(study: compare.CtStudy) -> None:
            volume = study.plain.volume
            layer = self._add_volume(volume)
            self._show_summary(study.denoised, "The study is in the Compare widget.")
            compared = Compared.of(
                layer, Source.of(layer), volume, study.comparison, [], inserts=study.inserts
            )
            opened(self._viewer, "Compare").show_comparison(compared)

        return work, show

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
