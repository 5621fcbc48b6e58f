"""The Shapes layer that holds one measure's ROIs."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
from napari.layers import Image as ImageLayer
from napari.viewer import Viewer
from qtpy.QtCore import QTimer

from napari_cpnr.analysis.catalogue import MEASURES
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.core.roi import Roi
from napari_cpnr.core.typed import typed_slices
from napari_cpnr.report._figures import ORANGE
from napari_cpnr.widgets._layers import placement
from napari_cpnr.widgets._places import carried, drawn_roi, roi_points, slice_ranges

MEASURE = "rois_of"
"""A metadata key on an ROI layer: its measure."""

_CLICK_SLOP_PX = 4  # on the screen


def new_shapes(viewer: Viewer, image: ImageLayer, key: str, title: str = "") -> Any:
    """Each shape's features hold its name, and its slices if it came from a file."""
    return viewer.add_shapes(
        name=f"{title or MEASURES[key].title} ROIs",
        ndim=image.ndim,
        edge_color=ORANGE,
        edge_width=max(image.level_shapes[0][-2:]) / 200,
        face_color="transparent",
        opacity=1,
        features={"name": np.empty(0, object), "slices": np.empty(0, object)},
        text={"string": "{name}", "color": ORANGE, "anchor": "upper_left", "size": 9},
        metadata={MEASURE: key},
        **placement(image),
    )


class RoiLayer:
    def __init__(
        self,
        viewer: Viewer,
        shapes: Any,
        on_change: Callable[[], None],
        on_click: Callable[[Array], None],
    ) -> None:
        self._viewer, self._on_change, self._on_click = viewer, on_change, on_click
        self.shapes, self._count = shapes, shapes.nshapes
        self._is_busy = self._is_adding = False
        for event, callback in self._connections():
            event.connect(callback)
        shapes.mouse_drag_callbacks.insert(0, self._watch_mouse)
        shapes.mouse_move_callbacks.append(self._move_onto_a_slice)

    @property
    def is_there(self) -> bool:
        return self.shapes in self._viewer.layers

    def suits(self, image: ImageLayer) -> bool:
        """Drawn ROIs stay where they are seen. An empty layer is better made anew."""
        is_aligned = (
            np.array_equal(self.shapes.scale, image.scale) and self.shapes.units == image.units
        )
        return self.is_there and (is_aligned or self.shapes.nshapes > 0)

    def close(self, *, remove: bool) -> None:
        for event, callback in self._connections():
            event.disconnect(callback)
        self.shapes.mouse_drag_callbacks.remove(self._watch_mouse)
        self.shapes.mouse_move_callbacks.remove(self._move_onto_a_slice)
        if remove and self.is_there:
            self._viewer.layers.remove(self.shapes)

    def activate(self, tool: str | None) -> None:
        """On top and selected, with `tool` armed, or else ready to move a shape."""
        layers = self._viewer.layers
        layers.move(layers.index(self.shapes), len(layers))
        self.shapes.visible, layers.selection.active = True, self.shapes
        self.shapes.mode = f"add_{tool}" if tool else "select"

    def rois(self, image: ImageLayer, typed: str) -> list[Roi]:
        """`typed` slices take the place of each shape's own."""
        features = self.shapes.features
        return [
            with_slices(
                replace(drawn_roi(self.shapes, index, image), name=name),
                typed.strip() or own,
                image,
            )
            for index, (name, own) in enumerate(
                zip(features["name"], features["slices"], strict=True)
            )
        ]

    def add(self, rois: Sequence[Roi], image: ImageLayer, *, are_saved: bool) -> None:
        """A saved ROI keeps its name and slices. A new one lies on the slice that is in view."""
        corners = []
        for roi in rois:
            middle = [span[len(span) // 2] for span in slice_ranges(roi, image)]
            corners.append(
                carried(roi_points(roi, roi.corners_px, image, middle), image, self.shapes)
            )
        self._is_busy = True
        try:
            self.shapes.add(corners, shape_type=[roi.shape for roi in rois])
        finally:
            self._is_busy = False
        self._label_newest(
            [(roi.name, slices_text(roi)) if are_saved else ("", "") for roi in rois]
        )

    def replace(self, rois: Sequence[Roi], image: ImageLayer) -> None:
        """With none selected."""
        self._is_busy = True
        try:
            self.shapes.selected_data = set(range(self.shapes.nshapes))
            self.shapes.remove_selected()
        finally:
            self._is_busy = False
        self.add(rois, image, are_saved=True)
        self.shapes.selected_data = set()

    def _label_newest(self, labels: Sequence[tuple[str, str]]) -> None:
        self._count = self.shapes.nshapes
        kept = self._count - len(labels)
        names, slices = (list(self.shapes.features[key][:kept]) for key in ("name", "slices"))
        for name, own in labels:
            candidates = (f"{name} ({n})" if name else f"ROI {n}" for n in count(1 + bool(name)))
            names.append(
                name
                if name and name not in names
                else next(c for c in candidates if c not in names)
            )
            slices.append(own)
        self.shapes.features = {"name": np.array(names, object), "slices": np.array(slices, object)}
        self.shapes.selected_data = {self.shapes.nshapes - 1}

    def _connections(self) -> list[tuple[Any, Any]]:
        events = self.shapes.events
        moves = (events.affine, events.scale, events.translate, events.rotate)
        edits = [(events.data, self._on_data), (events.set_data, self._on_redrawn)]
        return [*edits, *((event, self._settle_soon) for event in moves)]

    def _on_data(self, event: Any) -> None:
        self._is_adding = event.action == "adding"
        if event.action in ("added", "changed", "removed"):
            self._settle_soon()

    def _on_redrawn(self) -> None:
        if self.shapes.nshapes != self._count and not self._is_adding:  # pasting says no more
            self._settle_soon()

    def _settle_soon(self) -> None:
        if not self._is_busy:
            self._count = self.shapes.nshapes
            QTimer.singleShot(0, self._settle)  # napari is still in the middle of its edit

    def _settle(self) -> None:
        if not self.is_there:
            return
        names = list(self.shapes.features["name"])
        # A new shape copies the features of the last one that was selected.
        fresh = [
            i
            for i, name in enumerate(names)
            if not isinstance(name, str) or not name or name in names[:i]
        ]
        if fresh:
            self._label_newest([("", "")] * (len(names) - fresh[0]))
            self.shapes.mode = "select"
            self.shapes.selected_data = {len(names) - 1}
        self._on_change()

    def _move_onto_a_slice(self, _layer: Any, _event: Any) -> None:
        """A finer layer can put the slider between two slices, where napari cannot draw."""
        dims = self._viewer.dims
        if not self.shapes.mode.startswith("add_"):
            return
        place = np.asarray(self.shapes.world_to_data(dims.point))
        nearest = self.shapes.data_to_world(np.round(place))
        for axis in (axis - dims.ndim for axis in dims.not_displayed):
            if -axis <= len(place) and abs(place[axis] - round(place[axis])) > 1e-3:
                dims.set_point(dims.ndim + axis, nearest[axis])

    def _watch_mouse(self, _layer: Any, event: Any) -> Iterator[None]:
        """A click, with a drawing tool, leaves a speck of a shape. It asks for a snap instead."""
        if self.shapes.mode not in ("add_rectangle", "add_ellipse") or event.button != 1:
            return
        pressed, point = np.array(event.pos), np.asarray(self.shapes.world_to_data(event.position))
        before = self.shapes.nshapes
        self._is_busy = True
        try:
            yield
            while event.type == "mouse_move":
                yield
        finally:
            is_click = np.abs(event.pos - pressed).max() <= _CLICK_SLOP_PX
            QTimer.singleShot(0, lambda: self._end_press(before, point if is_click else None))

    def _end_press(self, before: int, point: Array | None) -> None:
        if point is not None and self.shapes.nshapes > before:
            self.shapes.selected_data = set(range(before, self.shapes.nshapes))
            self.shapes.remove_selected()
        self._is_busy, self._is_adding, self._count = False, False, self.shapes.nshapes
        if point is None:
            self._settle()
        elif self.is_there:
            self._on_click(point)


def with_slices(roi: Roi, typed: str, image: ImageLayer) -> Roi:
    """Fewer ranges than axes apply to the last of them."""
    if not typed or image.ndim == 2:
        return roi
    if not (spans := typed_slices(typed, "Slices")):
        return replace(roi, slices=())
    if len(spans) > len(roi.slices):
        raise InputError(
            f"Slices has {len(spans)} ranges, which is more than the image has axes for."
        )
    return replace(roi, slices=(*roi.slices[: -len(spans)], *spans))


def slices_text(roi: Roi) -> str:
    return ",".join(f"{start}:{stop}" for start, stop in roi.slices) or "all"
