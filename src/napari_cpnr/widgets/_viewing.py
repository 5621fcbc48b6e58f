"""The inputs that choose how results are shown side by side."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from magicgui.widgets import ComboBox, Container
from napari.viewer import Viewer

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Image
from napari_cpnr.widgets import _side_by_side as modes
from napari_cpnr.widgets._forms import button_row
from napari_cpnr.widgets._places import visible_slice


class Viewing:
    """`form` is hidden until `begin`."""

    def __init__(self, stage: modes.SideBySide) -> None:
        self._stage = stage
        views = [
            ("images side by side", modes.IMAGES),
            (f"what each {stage.verb}", modes.DIFFERENCES),
            ("flicker between two", modes.FLICKER),
            ("plots", modes.PLOTS),
            ("the layers as they were", modes.USUAL),
        ]
        self.view = ComboBox(
            choices=views, label="Show", tooltip="All share one camera, slice and window."
        )
        self.first, self.second = (ComboBox(choices=lambda _: list(stage.images)) for _ in range(2))
        self._pair = button_row(self.first, self.second)
        self._pair.label = "Between"
        self.form: Container[Any] = Container(widgets=[self.view, self._pair])
        self.form.margins = (0, 0, 0, 0)
        self.form.native.hide()
        self._pair.visible = False
        for box in (self.view, self.first, self.second):
            box.changed.connect(self.show)

    def begin(self) -> None:
        """With the stage's new images in a grid."""
        titles = list(self._stage.images)
        with (
            self.first.changed.blocked(),
            self.second.changed.blocked(),
            self.view.changed.blocked(),
        ):
            self.form.reset_choices()
            self.first.value, self.second.value = titles[-2:] if len(titles) < 3 else titles[1:3]
            self.view.value = modes.IMAGES
        self.form.native.show()
        self.show()

    def show(self) -> None:
        self._pair.visible = self.view.value == modes.FLICKER
        self._stage.show(self.view.value, (self.first.value, self.second.value))


def as_in_view(viewer: Viewer, layer: Any, image: Image) -> tuple[Image, Sequence[int] | None]:
    """For a report: `image` with the window that `layer` has now, and the slice on screen."""
    if layer not in viewer.layers:
        return image, None
    image = replace(image, metadata={**image.metadata, "window": layer.contrast_limits})
    with suppress(InputError):  # in another plane, the middle slice serves
        return image, visible_slice(viewer, layer)
    return image, None
