"""The Nonlinear response widget."""

from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox, Container, LineEdit
from napari.viewer import Viewer

from napari_cpnr.analysis.distortion import MAPS, findings_of
from napari_cpnr.analysis.finding import Finding
from napari_cpnr.analysis.scorecard import title_of
from napari_cpnr.compare import distortion
from napari_cpnr.compare._distortion import NOISES, USUAL_CNR_TEXT
from napari_cpnr.core.image import Array
from napari_cpnr.core.parallel import Progress
from napari_cpnr.core.typed import typed_numbers
from napari_cpnr.denoise import filter_names
from napari_cpnr.denoise._filters.registry import find_filter
from napari_cpnr.report._export import FIGURES, TABLES, export
from napari_cpnr.report._plots import picture, views_of
from napari_cpnr.report._tables import headline
from napari_cpnr.widgets._finding_layers import FindingLayers
from napari_cpnr.widgets._finding_views import Plot
from napari_cpnr.widgets._forms import button_row, export_button, strength_slider
from napari_cpnr.widgets._layers import ROLE, Source, image_in_view
from napari_cpnr.widgets._method_forms import MethodForm
from napari_cpnr.widgets._panel import Job, Panel
from napari_cpnr.widgets._region_picker import RegionPicker

_KEY, _OWN = "distortion", "image"
_WHERE = "To the right of the image: the plot, and the maps of PFR, DPS, THD and DI."


class DistortionWidget(Panel):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.findings: tuple[Finding, ...] = ()
        self.form = MethodForm(filter_names)
        self.strength = strength_slider(0.05, 4, "As in the filter's own widget.")
        self.background = ComboBox(
            choices=[*((f"{name} noise", name) for name in NOISES), ("a region of an image", _OWN)],
            label="Background",
            tooltip=(
                "What the sinusoids are added to. Of a region, the central 256 × 256 pixels serve."
            ),
        )
        self.image = self.image_box("image", "Image", "Its noise sets the filter and the CNR.")
        self.region = RegionPicker(napari_viewer, lambda: self.image.value, "Background")
        self.cnr = LineEdit(
            value=USUAL_CNR_TEXT, label="CNRs", tooltip="The sinusoids' amplitudes, in σ."
        )
        self.phases = ComboBox(
            choices=(2, 4, 8, 16),
            value=4,
            label="Phases",
            tooltip="The dissertation uses 16, which takes four times as long.",
        )
        self.map_cnr = ComboBox(choices=self._cnr_choices)
        self.export_button = export_button()
        self.plot, self._layers = Plot(napari_viewer), FindingLayers(napari_viewer)
        row = button_row(self.map_cnr, self.export_button)
        row.label = "Maps at CNR"
        self._results: Container[Any] = Container(widgets=[row])
        self._results.margins = (0, 0, 0, 0)
        inputs: Container[Any] = Container(
            widgets=[
                *self.form.upfront,
                self.strength,
                self.background,
                self.image,
                *self.region.widgets,
                self.cnr,
                self.phases,
            ]
        )
        self.lay_out(inputs, self._results.native, self.plot)
        self.native.setMinimumWidth(380)
        self.form.placed_in(inputs)
        self.plot.hide()
        self._results.native.hide()
        self.choose(image_in_view(napari_viewer))
        self._anchor: Any = None
        self._pictures: dict[str, Array] = {}
        self._sources: tuple[str, ...] = ()
        self.background.changed.connect(self._show_what_applies)
        self.map_cnr.changed.connect(self._show_layers)
        self.plot.view_changed.connect(self._show_layers)
        self.on_save(self.export_button, self.export, "distortion", TABLES + FIGURES)
        self._show_what_applies()

    def job(self) -> Job:
        choice, kind, layer = self.form.choice(), self.background.value, self.image.value
        test = {
            "cnr": typed_numbers(self.cnr.value, "CNRs"),
            "phases": self.phases.value,
            "strength": self.strength.value,
        }
        image = Source.of(layer).image() if kind == _OWN else None
        region = self.region.flat_area(layer) if image else None
        metadata = image.metadata if image else {}

        def work(progress: Progress) -> tuple[list[Finding], dict[str, Array]]:
            found = distortion(
                choice.method,
                image.data if image else kind,
                region=region,
                options=choice.options_for(find_filter(choice.method)),
                padding_value=metadata.get("padding_value"),
                progress=progress,
                **test,
            )
            findings = findings_of(
                found, title_of(found.settings["filter"]), metadata.get("value_unit")
            )
            return findings, {view: picture(findings[:1], view) for view in views_of(findings[:1])}

        def show(outcome: tuple[list[Finding], dict[str, Array]]) -> None:
            findings, self._pictures = outcome
            self.findings, self._anchor = tuple(findings), layer
            self._sources = tuple(metadata.get("source_paths", ()))
            with self.map_cnr.changed.blocked():
                self.map_cnr.reset_choices()
            self.plot.show_findings(findings[:1])
            self._results.native.show()
            self._show_layers()
            self._viewer.reset_view()
            self.show_result([headline(findings[0], "\n"), _WHERE], findings[0].warnings)
            self.scroll_to(self._results.native)

        return work, show

    def export(self, path: Path) -> None:
        findings, sources = self.findings, self._sources
        self.start_saving(
            path,
            lambda: export([path], findings, sources),
            [text for each in findings for text in each.warnings],
        )

    def _cnr_choices(self, _box: Any) -> list[tuple[str, int]]:
        cnrs = self.findings[0].result.cnr[::-1] if self.findings else ()
        return [(f"{cnr:g}", number) for number, cnr in enumerate(cnrs)]

    def _show_layers(self) -> None:
        if not self.findings:
            return
        first = 1 + len(MAPS) * (self.map_cnr.value or 0)
        if self._anchor is None or self._anchor not in self._viewer.layers:
            self._anchor = self.image.value or self._blank_anchor()
        self._layers.show(_KEY, "", self.findings[first : first + len(MAPS)], self._anchor)
        self._layers.show_plot(
            _KEY, self.findings[0].image, self._pictures[self.plot.view], self._anchor
        )
        self._layers.show_only(_KEY)

    def _blank_anchor(self) -> Any:
        """Plots and maps are placed beside an image, so with none open they get one."""
        wave = np.cos(np.pi / 4 * np.indices((64, 64)).sum(axis=0))
        return self._viewer.add_image(wave, name="One of the sinusoids", metadata={ROLE: "plot"})

    def _show_what_applies(self) -> None:
        self.image.visible = is_own = self.background.value == _OWN
        self.region.show(is_own)
