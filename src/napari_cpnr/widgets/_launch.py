"""Open a window with the CPNR widget docked."""

from collections.abc import Sequence
from typing import Any

import napari
from qtpy.QtCore import QTimer

from napari_cpnr.core.image import Image
from napari_cpnr.widgets._docking import opened
from napari_cpnr.widgets._files import announced_layer
from napari_cpnr.widgets._layers import add_layer

_RESIZE_MS = 300  # for the window manager to give the window its size


def open_viewer(images: Sequence[Image], *, is_sample: bool = False) -> napari.Viewer:
    """A sample is hidden when the user opens an image, as it would show round that."""
    viewer = napari.Viewer()
    layers = [add_layer(viewer, announced_layer(image)) for image in images]
    if is_sample:
        _hide_when_another_opens(viewer, layers)
    opened(viewer, "CPNR")
    return viewer


def view(images: Sequence[Image], *, is_sample: bool = False) -> None:
    viewer = open_viewer(images, is_sample=is_sample)
    # napari's first window is too small for an image between two docks.
    (widget,) = viewer.window.dock_widgets.values()
    widget.native.window().showMaximized()
    QTimer.singleShot(_RESIZE_MS, viewer.reset_view)
    napari.run()


def _hide_when_another_opens(viewer: napari.Viewer, samples: list[Any]) -> None:
    def hide(event: Any) -> None:
        if event.value.source.path or event.value.source.sample:
            viewer.layers.events.inserted.disconnect(hide)
            for layer in samples:
                layer.visible = False

    viewer.layers.events.inserted.connect(hide)
