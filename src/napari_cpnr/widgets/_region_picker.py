"""The inputs that choose a Shapes layer, or start one, for regions on an image."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from magicgui.widgets import PushButton
from napari.layers import Image as ImageLayer
from napari.layers import Shapes
from napari.viewer import Viewer

from napari_cpnr.core.roi import Roi
from napari_cpnr.core.typed import typed_slices
from napari_cpnr.report._figures import ORANGE
from napari_cpnr.widgets._forms import layer_box, text_box
from napari_cpnr.widgets._layers import placement
from napari_cpnr.widgets._places import chosen_roi, drawn_region, drawn_roi
from napari_cpnr.widgets._shapes_warm_up import warm_up_shapes


class RegionPicker:
    """For one region, or with `are_inserts` for any number of round ones.

    `without` makes the one region optional, and says what happens if there is none.
    """

    def __init__(
        self,
        viewer: Viewer,
        image: Callable[[], ImageLayer | None],
        title: str,
        are_inserts: bool = False,
        without: str = "",
    ) -> None:
        self._viewer, self._image, self._title, self._are_inserts = (
            viewer,
            image,
            title,
            are_inserts,
        )
        self._is_shown = True
        name = title.lower().replace(" ", "_")
        self.box = layer_box(
            lambda: [layer for layer in viewer.layers if isinstance(layer, Shapes)],
            name,
            title if are_inserts or without else "Region",
            "A Shapes layer. Each shape holds one round insert, with as much again round it."
            if are_inserts
            else "A Shapes layer. Its selected shape is used, or else its newest."
            + f" With none, {without}." * bool(without),
            empty="none" if are_inserts or without else "",
        )
        self.button = PushButton(
            text="Draw round an insert"
            if are_inserts
            else f"Draw the {title.lower()}"
            if without
            else "Draw a region",
            tooltip="Then drag on the image.",
        )
        self.slices = text_box(
            f"{name}_slices", "Slices", "the shape's own", "4:10 is slices 4 to 9."
        )
        self.widgets: list[Any] = [self.box, self.button, self.slices]
        self.button.changed.connect(self._arm)
        self.box.changed.connect(lambda: self.show(self._is_shown))

    def show(self, is_shown: bool) -> None:
        if is_shown:
            warm_up_shapes()
        self._is_shown = self.box.visible = self.button.visible = is_shown
        self.slices.visible = is_shown and self.box.value is not None and self.box.value.ndim > 2

    def flat_area(self, layer: ImageLayer) -> Roi:
        return drawn_region(self.box.value, layer, self._slices(layer))

    def roi(self, layer: ImageLayer) -> Roi | None:
        return chosen_roi(self.box.value, layer, self._slices(layer))

    def rois(self, layer: ImageLayer) -> list[Roi]:
        shapes = self.box.value
        drawn = [
            drawn_roi(shapes, i, layer) for i in range(0 if shapes is None else shapes.nshapes)
        ]
        return [replace(roi, slices=self._slices(layer) or roi.slices) for roi in drawn]

    def _slices(self, layer: ImageLayer) -> tuple[tuple[int, int], ...]:
        if layer.ndim == 2 or self.box.value is None or self.box.value.ndim == 2:
            return ()
        if self.slices.value.strip().lower() == "all":
            return tuple((0, int(size)) for size in layer.level_shapes[0][:-2])
        return typed_slices(self.slices.value, "Slices")

    def _arm(self) -> None:
        if (image := self._image()) is None:
            return
        warm_up_shapes()
        shapes = self.box.value
        if shapes is None or shapes.ndim != image.ndim or not shapes.name.startswith(self._title):
            shapes = self._viewer.add_shapes(
                name=self._title,
                ndim=image.ndim,
                **placement(image),
                edge_color=ORANGE,
                face_color="transparent",
            )
            self.box.reset_choices()
            self.box.value = shapes
        # In a grid the shapes would have a cell of their own, away from the image.
        self._viewer.canvas.grid.enabled, shapes.visible = False, True
        self._viewer.layers.selection.active = shapes
        shapes.mode = "add_ellipse" if self._are_inserts else "add_rectangle"
