"""What the Restore widget looks like. What it does is in its subclass."""

from typing import Any

from magicgui.widgets import ComboBox, Container, PushButton
from napari.viewer import Viewer

from napari_cpnr.analysis.restoration import title_of
from napari_cpnr.restore import METHODS
from napari_cpnr.restore._typed import HINTS, TypedBudget
from napari_cpnr.widgets._budget_form import BudgetForm, PixelSize
from napari_cpnr.widgets._finding_views import Plot, Table
from napari_cpnr.widgets._forms import folded, report_button, text_box
from napari_cpnr.widgets._layers import image_in_view
from napari_cpnr.widgets._panel import Panel
from napari_cpnr.widgets._region_picker import RegionPicker
from napari_cpnr.widgets._side_by_side import SideBySide
from napari_cpnr.widgets._viewing import Viewing

MOTION, BUDGET, LAYER, ALL = "motion", "budget", "layer", "all"
_BLURS = [("uniform motion", MOTION), ("a blur budget", BUDGET), ("a PSF in a layer", LAYER)]
_METHODS = [("all three, side by side", ALL), *((title_of(name), name) for name in METHODS)]


class RestorePanel(Panel):
    def __init__(self, viewer: Viewer) -> None:
        super().__init__(viewer, "Restore")
        self.image = self.image_box("image", "Image", "The layer to restore. It is not changed.")
        self.blur = ComboBox(choices=_BLURS, name="blur", label="Blur")
        self.length = text_box("length_px", "Length (px)", "type it, or estimate", "Any fraction.")
        self.angle = text_box("angle", "Angle (°)", "0", HINTS["angle_deg"])
        self.estimate_button = PushButton(
            text="Estimate from the image",
            tooltip="Fills in the length and the angle, if the image shows them reliably.",
        )
        self.pixel, self.form = PixelSize(), BudgetForm()
        self.form.boxes["aperture_mm"].native.setPlaceholderText("left out")
        self.psf = self.image_box(
            "psf", "PSF", "The image of a point, centred, on the same pixels.", empty="none"
        )
        self.method = ComboBox(choices=_METHODS, name="method", label="Method")
        self.strength = text_box(
            "strength",
            "Strength",
            "1, as the noise suggests",
            "Above 1 is smoother, and below 1 sharper and noisier. Try 3 or 0.3.",
        )

        self.sigma = text_box("sigma", "Noise σ", "estimated", "In the image's units.")
        self.moved, self.edge, self.flat = (
            RegionPicker(viewer, lambda: self.image.value, title, without=without)
            for title, without in (
                ("Moved part", "the motion is estimated from the whole image"),
                ("Edge", "the MTF is only that of a known edge"),
                ("Flat area", "flat areas are found for the NPS"),
            )
        )
        regions = [box for each in (self.moved, self.edge, self.flat) for box in each.widgets]
        self._more: Container[Any] = Container(widgets=[self.sigma, *regions])

        self.stage = SideBySide(viewer, self, "changed")
        self.viewing = Viewing(self.stage)
        self.table, self.plot = Table(), Plot(viewer)
        self.save_button = report_button()
        blurs = [self.length, self.angle, self.estimate_button, self.pixel.box, *self.form.widgets]
        self.lay_out(
            Container(
                widgets=[self.image, self.blur, *blurs, self.psf, self.method, self.strength]
            ),
            folded("More", self._more),
            self.viewing.form.native,
            self.save_button.native,
            self.plot,
            self.table,
            is_long=True,
        )
        self.native.setMinimumWidth(400)
        self.keep_current(self._more.reset_choices)
        self.choose(image_in_view(viewer))
        for box in (self.image, self.blur):
            box.changed.connect(self._show_what_applies)
        self._show_what_applies()

    def use_budget(self, layer: Any, typed: TypedBudget, pixel_mm: str) -> None:
        self.choose(layer)
        self.blur.value, self.pixel.box.value = BUDGET, pixel_mm
        self.form.fill(typed)

    def _show_what_applies(self) -> None:
        kind, layer = self.blur.value, self.image.value
        self.length.visible = self.angle.visible = self.estimate_button.visible = kind == MOTION
        self.form.show(None if kind == BUDGET else ())
        self.pixel.show_for(*[layer] * (layer is not None))
        self.psf.visible = kind == LAYER
        self.moved.show(kind == MOTION)
        self.edge.show(True)
        self.flat.show(True)
