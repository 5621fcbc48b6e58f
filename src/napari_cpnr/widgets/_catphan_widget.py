"""The Catphan widget."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

from magicgui.widgets import ComboBox, Container, PushButton
from napari.viewer import Viewer

from napari_cpnr import io
from napari_cpnr.analysis.catphan import (
    KEY,
    analysed,
    findings_of,
    middle_slice,
    module_of,
    title_of,
)
from napari_cpnr.batch._steps import CatphanStep
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array, Image
from napari_cpnr.core.parallel import Progress
from napari_cpnr.core.roi import Roi
from napari_cpnr.core.typed import typed_spacing
from napari_cpnr.io._series import with_typed_spacing
from napari_cpnr.measure import Catphan
from napari_cpnr.report._export import REPORTS
from napari_cpnr.report._plots import overview
from napari_cpnr.report._save import export_catphan
from napari_cpnr.widgets._dialogs import ROI_FILES
from napari_cpnr.widgets._finding_layers import FindingLayers
from napari_cpnr.widgets._finding_views import Plot, Table
from napari_cpnr.widgets._forms import button_row, report_button, spacing_box, text_box
from napari_cpnr.widgets._layers import Source, bring_into_view, image_in_view, lacks_spacing
from napari_cpnr.widgets._panel import Job, Panel, shortened
from napari_cpnr.widgets._roi_layer import RoiLayer, new_shapes, slices_text, with_slices
from napari_cpnr.widgets._saving import SettingsSaver
from napari_cpnr.widgets._shapes_warm_up import warm_up_shapes

_LABEL_LIFT_MM = 13


class CatphanWidget(Panel):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, "Find and measure")
        self.found: Catphan | None = None
        self.rois: RoiLayer | None = None
        self._measured: tuple[Any, Image] | None = None
        self._are_rois_own = False
        self._doubts: Sequence[str] = ()  # those of the search, which hold while its ROIs are used
        self.image = self.image_box(
            "image", "Image", "Axial slices of a Catphan 503, 504, 600 or 604."
        )
        self.spacing = spacing_box(with_slices=True)
        warm_up_shapes()
        self.module = ComboBox(
            choices=self._modules,
            label="Go to",
            tooltip="Shows that module's ROIs. Drag one to move it.",
        )
        self.slices = text_box(
            "slices",
            "Slices",
            "select ROIs",
            "Of the selected ROIs, or else of the whole module. 4:10 is slices 4 to 9.",
        )
        self.save_button = report_button()
        self.save_rois_button, self.load_button = (
            PushButton(text="Save ROIs…"),
            PushButton(text="Load ROIs…"),
        )
        self.table, self.plot, self._layers = (
            Table(),
            Plot(napari_viewer),
            FindingLayers(napari_viewer),
        )
        self.settings = SettingsSaver(self, self._steps)
        self.settings.button.tooltip = (
            "For 'napari-cpnr batch'. ROIs that you moved or loaded are saved too. Otherwise the "
            "phantom is found in each scan."
        )
        self._files = (
            button_row(self.save_button, self.settings.button),
            button_row(self.save_rois_button, self.load_button),
        )
        self.lay_out(
            Container(widgets=[self.image, self.spacing, self.module, self.slices]),
            *(row.native for row in self._files),
            self.plot,
            self.table,
        )
        self.native.setMinimumWidth(380)
        self.choose(image_in_view(napari_viewer))
        self.follow_opened_images(lambda _: self.rois is None and not self.worker.is_busy)
        self.image.changed.connect(self._forget)
        self.module.changed.connect(self._go_to_module)
        self.slices.native.returnPressed.connect(self.reslice)
        self.on_save(self.save_button, self.save, "catphan", REPORTS)
        self.on_save(self.save_rois_button, self.save_rois, "rois", [".json"])
        self.on_load(self.load_button, self.load_rois, ROI_FILES)
        self._forget()

    def on_closed(self) -> None:
        super().on_closed()
        self._close_rois(remove=False)

    def job(self) -> Job:
        return self._job(None, draws=True)

    def reslice(self) -> None:
        with self.showing_errors():
            if self.rois is None or not self.rois.is_there or not self.slices.value.strip():
                return
            layer, selected = self.image.value, set(self.rois.shapes.selected_data)
            rois = [
                with_slices(roi, self.slices.value, layer)
                if (index in selected if selected else module_of(roi) == self.module.value)
                else roi
                for index, roi in enumerate(self.rois.rois(layer, ""))
            ]
            self.start(*self._job(rois, draws=True))

    def load_rois(self, path: Path) -> None:
        with self.showing_errors():
            rois, self._doubts = io.read_rois(path), ()
            self.start(*self._job(rois, draws=True))

    def save_rois(self, path: Path) -> None:
        with self.showing_errors():
            io.write_rois(path, list(self._results()[0].rois.values()))
            self.show_line(f"Saved {path}")

    def save(self, path: Path) -> None:
        with self.showing_errors():
            found, image = self._results()
            sources = image.metadata.get("source_paths", ())
            self.start_saving(
                path,
                lambda: export_catphan([path], found, image, sources),
                shortened(found.warnings, "the report"),
            )

    def _steps(self) -> list[CatphanStep]:
        rois = list(self.found.rois.values()) if self.found and self._are_rois_own else []
        return [CatphanStep(rois, typed_spacing(self.spacing.value, "The pixel size"))]

    def _results(self) -> tuple[Catphan, Image]:
        if self.found is None or self._measured is None:
            raise InputError("There are no results yet.")
        return self.found, self._measured[1]

    def _job(self, rois: list[Roi] | None, *, draws: bool) -> Job:
        layer, doubts = self.image.value, () if rois is None else self._doubts
        image = Source.of(layer).image()
        if lacks_spacing(image):
            image = with_typed_spacing(image, typed_spacing(self.spacing.value, "The pixel size"))
        self._show(None)  # the old numbers no longer belong to the ROIs

        def work(progress: Progress) -> tuple[Catphan, Array]:
            found = analysed(image, rois, progress, doubts)
            return found, overview(findings_of(found, image))

        def show(outcome: tuple[Catphan, Array]) -> None:
            found, picture = outcome
            if layer not in self._viewer.layers:
                raise InputError("The image was closed while it was measured.")
            self._measured, self._are_rois_own = (layer, image), rois is not None
            if rois is None:
                self._doubts = found.settings["search_warnings"]
            findings = findings_of(found, image)
            self._layers.show(KEY, "Catphan", findings, layer)
            self._layers.show_plot(KEY, "Catphan", picture, layer)
            self._layers.show_only(KEY)
            self._show(found)
            if draws:
                self._draw(list(found.rois.values()), layer)

        return work, show

    def _show(self, found: Catphan | None) -> None:
        self.found = found
        findings = findings_of(found, self._measured[1]) if found and self._measured else []
        self.table.show_findings(findings, KEY)
        self.table.fit_height()
        self.table.setVisible(bool(findings))
        self.plot.show_findings(findings)
        self.save_button.enabled = self.save_rois_button.enabled = found is not None
        if found is None:
            self._layers.hide(KEY)
            return
        modules = ", ".join(dict.fromkeys(module_of(roi).lower() for roi in found.rois.values()))
        self.show_result(
            [f"Measured: {modules}. Move an ROI, and the numbers follow."],
            shortened(found.warnings, "the report"),
        )

    def _draw(self, rois: list[Roi], layer: Any) -> None:
        bring_into_view(self._viewer, layer)
        if self.rois is None or not self.rois.is_there:
            self._close_rois(remove=False)
            self.rois = RoiLayer(
                self._viewer,
                new_shapes(self._viewer, layer, KEY, "Catphan"),
                self._on_rois_edited,
                lambda _point: None,
            )
            self.rois.shapes.events.highlight.connect(self._show_slices)
        self.rois.replace(rois, layer)
        self._label_rois(self.rois.shapes)
        self.rois.activate(None)
        self.module.reset_choices()
        self.module.visible = self.slices.visible = layer.ndim > 2
        self._go_to_module()

    def _label_rois(self, shapes: Any) -> None:
        """Clear of the inserts, which are wider than their ROIs. The bars leave no room."""
        row_mm = cast(Any, self._results()[1].spacing_mm)[-2]
        parts = (name.rpartition("-") for name in shapes.features["name"])
        shapes.text.string = [
            "" if module == "bars" or name == "noise" else title_of(name)
            for module, _, name in parts
        ]
        shapes.text.anchor = "center"
        shapes.text.translation = (*[0] * (shapes.ndim - 2), -_LABEL_LIFT_MM / row_mm, 0)

    def _on_rois_edited(self) -> None:
        with self.showing_errors():
            self._show(None)
            if self.rois is not None:
                self.start(*self._job(self.rois.rois(self.image.value, ""), draws=False))

    def _modules(self, _box: Any) -> list[str]:
        shapes = self.rois.shapes.features["name"] if self.rois else ()
        return list(dict.fromkeys(module_of(Roi.box((0, 1), (0, 1), name=name)) for name in shapes))

    def _in_module(self) -> list[Roi]:
        return (
            [roi for roi in self.found.rois.values() if module_of(roi) == self.module.value]
            if self.found
            else []
        )

    def _go_to_module(self) -> None:
        layer = self.image.value
        if layer is not None and layer.ndim == 3 and (index := middle_slice(self._in_module())):
            self._viewer.dims.set_point(
                self._viewer.dims.ndim - 3, layer.data_to_world((*index, 0, 0))[0]
            )
        self._show_slices()

    def _show_slices(self, _event: Any = None) -> None:
        if self.rois is not None and not self.slices.native.hasFocus():
            own = self.rois.shapes.features["slices"]
            texts = {own[i] for i in self.rois.shapes.selected_data if i < len(own)} or set(
                map(slices_text, self._in_module())
            )
            self.slices.value = texts.pop() if len(texts) == 1 else ""

    def _forget(self) -> None:
        """Results and ROIs belong to the image that they were found on."""
        self.cancel()
        self._close_rois(remove=True)
        self._show(None)
        self.show_result([])
        layer = self.image.value
        self.module.visible = self.slices.visible = False
        self.spacing.visible = (
            layer is not None and not layer.rgb and lacks_spacing(Source.of(layer).image())
        )

    def _close_rois(self, *, remove: bool) -> None:
        rois, self.rois = self.rois, None
        if rois is not None:
            rois.close(remove=remove)
