"""What the Blur budget widget looks like. What it does is in its subclass."""

from typing import Any

from magicgui.widgets import ComboBox, Container, PushButton
from napari.viewer import Viewer

from napari_cpnr.analysis.blur import BUDGET, MOTION, TARGETS
from napari_cpnr.widgets._budget_form import GEOMETRY, BudgetForm, PixelSize
from napari_cpnr.widgets._finding_views import Plot, Table
from napari_cpnr.widgets._forms import button_row, export_button, folded, text_box
from napari_cpnr.widgets._layers import image_in_view
from napari_cpnr.widgets._measure_forms import ResponseForm
from napari_cpnr.widgets._panel import Panel
from napari_cpnr.widgets._region_picker import RegionPicker

_TASKS = [("the budget of a system", BUDGET), ("motion, from two edges", MOTION)]


class BudgetPanel(Panel):
    def __init__(self, viewer: Viewer) -> None:
        super().__init__(viewer, "Plot")
        self.task = ComboBox(choices=_TASKS, name="task", label="Find")
        self.image = self.image_box(
            "image", "Image", "The layer to blur or restore. It lends its pixel size."
        )
        self.edge = self.image_box(
            "edge", "Measured edge", "Its MTF is plotted with the budget.", empty="none"
        )
        self.still = self.image_box("still", "Still edge", "At rest.", empty="none")
        self.moving = self.image_box(
            "moving", "Moving edge", "The same edge and set-up, moving across.", empty="none"
        )
        self.pixel, self.form = PixelSize(), BudgetForm()
        self.exposure = text_box("exposure", "Exposure (s)", "for the speed", "Of the moving edge.")
        self.region = RegionPicker(
            viewer,
            lambda: self.edges[-1] if self.edges else None,
            "Edge",
            without="the whole image is measured",
        )
        self.target = ComboBox(choices=TARGETS, name="target", label="Target")
        self.direction = text_box(
            "direction",
            "Direction (°)",
            "the motion's, or 0",
            "Of the frequency axis, where no measured edge sets it.",
        )
        self.response = ResponseForm()
        self.response.margins = (0, 0, 0, 0)
        self._more: Container[Any] = Container(
            widgets=[self.direction, self.target, *self.region.widgets]
        )
        more = folded("More", self._more)
        more.addWidget(self.response.native)

        self.blur_button = PushButton(text="Blur", tooltip="Adds a blurred copy of the image.")
        self.restore_button = PushButton(text="Restore…", tooltip="Opens Restore with this blur.")
        self.psf_button = PushButton(text="Add PSF", tooltip="As a layer, on the image's pixels.")
        self.save_button = export_button()
        self.actions = button_row(
            self.blur_button, self.restore_button, self.psf_button, self.save_button
        )
        self.table, self.plot = Table(), Plot(viewer)
        layers = [self.image, self.edge, self.still, self.moving]
        inputs = [self.task, *layers, self.pixel.box, *self.form.widgets, self.exposure]
        below = (more, self.actions.native, self.plot, self.table)
        self.lay_out(Container(widgets=inputs), *below, is_long=True)
        self.native.setMinimumWidth(400)
        self.keep_current(self._more.reset_choices)
        self.choose(image_in_view(viewer))
        for box in (self.task, *layers):
            box.changed.connect(self._show_what_applies)
        self._show_what_applies()

    @property
    def edges(self) -> list[Any]:
        """The chosen layers that the task measures."""
        boxes = (self.edge,) if self.task.value == BUDGET else (self.still, self.moving)
        return [box.value for box in boxes if box.value is not None]

    def _show_what_applies(self) -> None:
        is_budget, has_edge = self.task.value == BUDGET, bool(self.edges)
        self.edge.visible = is_budget
        self.still.visible = self.moving.visible = self.exposure.visible = not is_budget
        self.form.show(None if is_budget else GEOMETRY)
        self.pixel.show_for(self.image.value, *self.edges)
        self.direction.visible = is_budget and not has_edge
        self.target.visible = self.response.visible = has_edge
        self.region.show(has_edge)
        self.run_button.text = "Plot" if is_budget else "Measure"
