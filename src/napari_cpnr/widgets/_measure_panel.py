"""What the Measure widget looks like. What it does is in its subclass."""

from collections.abc import Sequence
from typing import Any

from magicgui.widgets import ComboBox, Container, LineEdit, PushButton
from napari.viewer import Viewer

from napari_cpnr.analysis.catalogue import MEASURES
from napari_cpnr.analysis.finding import Finding
from napari_cpnr.analysis.results import Results
from napari_cpnr.core.errors import InputError
from napari_cpnr.report._tables import headline, label_among, quantity_text
from napari_cpnr.widgets._finding_views import Plot, Table
from napari_cpnr.widgets._forms import align_labels, button_row, export_button, folded, spacing_box
from napari_cpnr.widgets._layers import Source, input_layers, lacks_spacing
from napari_cpnr.widgets._measure_forms import MoreLayers, OptionsForm, ResponseForm
from napari_cpnr.widgets._panel import Panel, shortened


class MeasurePanel(Panel):
    def __init__(self, viewer: Viewer) -> None:
        super().__init__(viewer, "Measure")
        self.results = Results()
        titles = [(measure.title, key) for key, measure in MEASURES.items()]
        self.kind = ComboBox(choices=titles, name="kind", label="Measure")
        self.image = self.image_box("image", "Image", "The layer that the ROIs are measured on.")
        self.slices = LineEdit(label="Slices", tooltip="4:10 is slices 4 to 9. Or type all.")
        self.slices.native.setPlaceholderText("the ROI's own")
        self.spacing = spacing_box("unknown: per pixel", with_slices=True)
        self.first = ComboBox(
            choices=lambda _: self.results.inputs(self.kind.value, 0), label="MTF"
        )
        self.second = ComboBox(
            choices=lambda _: self.results.inputs(self.kind.value, 1), label="NPS"
        )
        self.more = MoreLayers(
            lambda: [each for each in input_layers(viewer.layers) if each != self.image.value],
            self.refresh,
        )
        self.draw_button = PushButton(text="Add an ROI", tooltip="Then drag, or click to snap.")
        self._tools = button_row(self.draw_button, self.more.button)

        self.forms = {key: OptionsForm(viewer, each.options) for key, each in MEASURES.items()}
        self.response = ResponseForm()
        self._all_forms = Container(widgets=[*self.forms.values(), self.response], labels=False)
        for form in self._all_forms:
            form.margins = (0, 0, 0, 0)
            align_labels(form)
        self._options = folded("Options", self._all_forms)
        self.plot, self.table = Plot(viewer), Table()
        self._table_holder: Container[Any] = Container(labels=False)
        self._table_holder.native.layout().addWidget(self.table)
        self.export_button = export_button()
        self.save_button = PushButton(text="Save ROIs…")
        self.load_button = PushButton(text="Load ROIs…", tooltip="Saved ones, or a table.")
        self._files = button_row(self.save_button, self.load_button)
        self.more_files = button_row(self.export_button)

        inputs = [self.kind, self.image, self.slices, self.spacing, self.first, self.second]
        below = [
            self.plot,
            self._options,
            folded("Results", self._table_holder),
            self.more_files.native,
            self._files.native,
        ]
        self.lay_out(Container(widgets=inputs), *below)
        self.insert(1, self._tools)
        self.native.setMinimumWidth(380)
        self.keep_current(self._all_forms.reset_choices, self.more.refresh)

    def refresh(self, _event: Any = None) -> None:
        raise NotImplementedError

    def show_options(self) -> None:
        key = self.kind.value
        for name, form in self.forms.items():
            form.visible = name == key
        self.response.visible = MEASURES[key].takes_response
        if key == "dqe":  # it asks for the air kerma
            self._options.toggleButton().setChecked(True)

    def show_inputs(self) -> None:
        measure, layers = MEASURES[self.kind.value], [self.image.value, *self.more.layers]
        images = [Source.of(each).image() for each in layers if each is not None and not each.rgb]
        takes_rois = measure.tool is not None
        self.image.visible = self._tools.visible = takes_rois
        self.slices.visible = takes_rois and any(len(each.data.shape) > 2 for each in images[:1])
        self.spacing.visible = takes_rois and any(map(lacks_spacing, images))
        self.first.visible = self.second.visible = bool(measure.inputs)

    def show_findings(self) -> None:
        self.plot.show_findings(self.results.of(self.kind.value))
        self.table.show_findings(self.results.all(), self.kind.value)

    def show_summary(
        self, findings: Sequence[Finding], errors: Sequence[str], notes: Sequence[str]
    ) -> None:
        if not findings and list(errors) in ([], [MEASURES[self.kind.value].hint]):
            self.show_result(errors)
        elif not findings:
            self.show_error(InputError("\n".join(shortened(errors, "Results"))))
        elif len(findings) == 1:
            (found,) = findings
            self.show_result(
                [found.place, headline(found, "\n")], [*notes, *errors, *found.warnings]
            )
        else:
            named = [(label_among(each, findings), each) for each in findings]
            lines = [
                f"{name}: {quantity_text(first)}"
                for name, each in named
                for first in each.quantities[:1]
            ]
            warnings = [f"{name}: {text}" for name, each in named for text in each.warnings]
            self.show_result(
                shortened(lines, "Results"), shortened([*notes, *errors, *warnings], "Results")
            )
