"""What the Compare widget looks like. What it does is in its subclass."""

from collections.abc import Sequence
from typing import Any

from magicgui.widgets import CheckBox, Container, FloatSpinBox
from napari.viewer import Viewer
from qtpy.QtWidgets import QVBoxLayout, QWidget

from napari_cpnr.analysis.scorecard import title_of
from napari_cpnr.compare._method import GUIDED, USUAL_METHODS
from napari_cpnr.denoise import filter_names
from napari_cpnr.widgets._checklist import Checklist
from napari_cpnr.widgets._filter_panel import NoisePanel
from napari_cpnr.widgets._finding_views import Plot
from napari_cpnr.widgets._forms import button_row, folded, on_hover, report_button, text_box
from napari_cpnr.widgets._layers import input_layers
from napari_cpnr.widgets._method_forms import FUNCTION_FORM, FUNCTION_HINT
from napari_cpnr.widgets._region_picker import RegionPicker
from napari_cpnr.widgets._scorecard_table import ScorecardTable
from napari_cpnr.widgets._side_by_side import SideBySide
from napari_cpnr.widgets._viewing import Viewing

_WIDTHS_PX, _MARGINS_PX = (410, 480), 42


def _before_filtering(layer: Any, layers: Sequence[Any]) -> Any:
    """A filter leaves its result selected, but it is the source that filters are compared on."""
    if layer is None or "variance_removed" not in (layer.metadata.get("settings") or ()):
        return layer
    sources = [each for each in layers if layer.name.startswith(f"{each.name} ")]
    return max(sources, key=lambda each: len(each.name), default=layer)


def _is_what_was_removed(layer: Any) -> bool:
    return str((layer.metadata.get("settings") or {}).get("method")).endswith("removed")


class ComparePanel(NoisePanel):
    def __init__(self, viewer: Viewer) -> None:
        super().__init__(viewer, "The layer that all the filters are run on.", "Compare")
        self.stage = SideBySide(viewer, self)
        self.choose(_before_filtering(self.image.value, self.image.choices))
        self.reduction = FloatSpinBox(
            min=1,
            max=99,
            value=50,
            step=5,
            name="reduction",
            tooltip="The share of the noise variance that each is tuned to remove.",
        )
        self.reduction.native.setSuffix("%")
        self.reduction.native.setDecimals(0)
        self.match_cpnr = CheckBox(
            text="Match CPNR", tooltip="Remove what CPNR does at strength 1."
        )
        share = button_row(self.reduction, self.match_cpnr)
        share.label = "Remove"
        self.methods = Checklist(
            self._entries, "Filters, then layers that were processed elsewhere.", columns=2
        )
        self.methods.tick(USUAL_METHODS)

        self.function = text_box("function", "Own filter", FUNCTION_FORM, FUNCTION_HINT)
        self.parameters = text_box(
            "options",
            "Parameters",
            "cpnr.preset=blend2; …",
            "Fixed ones, as filter.name=value. The rest are automatic.",
        )
        self.reference = self.image_box(
            "reference", "Reference", "The truth, for PSNR and SSIM.", empty="none"
        )
        self.inserts = RegionPicker(viewer, lambda: self.image.value, "Inserts", are_inserts=True)
        self._more: Container[Any] = Container(
            widgets=[
                self.function,
                self.parameters,
                self.reference,
                *self.inserts.widgets,
                self.seed,
            ]
        )
        self.inserts.show(True)

        self.viewing = Viewing(self.stage)
        self.view = self.viewing.view
        self.table, self.plot = ScorecardTable(), Plot(viewer)
        self.intervals = CheckBox(
            text="95% intervals", tooltip="Green is the best, or within its interval."
        )
        self.save_button = report_button()
        self._actions = button_row(self.intervals, self.save_button)
        self.scores = QWidget()
        layout = QVBoxLayout(self.scores)
        layout.setContentsMargins(0, 0, 0, 0)
        for part in (self._actions.native, self.table, self.plot):
            layout.addWidget(part)

        below = (
            self.noise_view.button.native,
            folded("Noise", self.noise),
            folded("More", self._more),
            self.viewing.form.native,
            self.scores,
        )
        self.lay_out(Container(widgets=[self.image, share]), *below)
        self.native.layout().insertWidget(1, self.methods)
        self.native.setMinimumWidth(_WIDTHS_PX[0])
        self.scores.hide()
        self.match_cpnr.changed.connect(lambda is_on: setattr(self.reduction, "enabled", not is_on))
        self.image.changed.connect(self.methods.refresh)
        on_hover(self, self.methods.refresh)
        self.keep_current(self._more.reset_choices, self.methods.refresh)
        self.follow_opened_images(self._is_another_scene)

    def make_room_for_table(self) -> None:
        """Whole columns, as half of a number reads as another. Many filters still scroll."""
        wanted = self.table.full_width + _MARGINS_PX
        self.native.setMinimumWidth(min(max(wanted, _WIDTHS_PX[0]), _WIDTHS_PX[1]))

    def _is_another_scene(self, layer: Any) -> bool:
        """One of the same shape may be a repeat, a reference or a rival's result."""
        return self.image.value is None or layer.data.shape != self.image.value.data.shape

    def _entries(self) -> list[tuple[str, Any]]:
        image, ours = self.image.value, list(self.stage.images.values())[1:]
        layers = [
            each
            for each in input_layers(self._viewer.layers)
            if each is not image
            and each not in ours
            and not _is_what_was_removed(each)
            and image is not None
            and each.data.shape == image.data.shape
        ]
        return [
            *((title_of(name), name) for name in dict.fromkeys(["cpnr", GUIDED, *filter_names()])),
            *((f"▤ {each.name}", each) for each in layers),
        ]
