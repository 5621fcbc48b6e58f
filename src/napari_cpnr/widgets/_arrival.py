"""Makes an image that has just been opened ready to look at.

napari does so only for the first layer. A volume that follows a radiograph would be left at its
first slice, which is often empty, and at the radiograph's zoom.
"""

from typing import Any

import napari
import numpy as np
from napari.layers import Image as ImageLayer
from napari.viewer import Viewer

from napari_cpnr.widgets._layers import fit_view, free_contrast, input_layers

_PLUGIN = "napari-cpnr"


def expect_arrivals() -> None:
    """For readers and samples, which are not told of the viewer that they serve."""
    if (viewer := napari.current_viewer()) is not None:
        viewer.layers.events.inserted.connect(_on_inserted, position="last")


def centre_on(viewer: Viewer, layer: ImageLayer) -> None:
    """Unless it lies on an image that is open already, where the user has chosen a view."""
    extent = layer.extent.world
    others = [each.extent.world for each in input_layers(viewer.layers) if each is not layer]
    if any(other.shape == extent.shape and np.allclose(other, extent) for other in others):
        return
    middle = layer.data_to_world(np.subtract(layer.level_shapes[0], 1) // 2)
    for axis in range(-layer.ndim, 0):
        if viewer.dims.ndim + axis in viewer.dims.not_displayed:
            viewer.dims.set_point(viewer.dims.ndim + axis, middle[axis])
    fit_view(viewer, layer)


def _on_inserted(event: Any) -> None:
    layer, viewer = event.value, napari.current_viewer()
    is_ours = _PLUGIN in (layer.source.reader_plugin, *(layer.source.sample or ()))
    if is_ours and viewer is not None and layer in viewer.layers:
        free_contrast(layer)
        if len(viewer.layers) > 1:
            centre_on(viewer, layer)
