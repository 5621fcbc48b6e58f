"""Between napari's layers and our Image."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
import pint
from napari.layers import Image as ImageLayer
from napari.utils.transforms import Affine
from napari.viewer import Viewer

from napari_cpnr.core.checks import Spacing, checked_lazy
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array, Image, finite_sample
from napari_cpnr.core.lazy import as_readable, for_viewing, is_lazy, rechunked

LayerData = tuple[Any, dict[str, Any], str]

ROLE = "role"
"""A metadata key on layers that are only for looking at, which input lists leave out."""

UNITLESS_SCALE = "The layer's scale has no unit, and was taken as the pixel spacing in mm."

_BESIDE = ("plot", "spectrum")
_PLACEMENT = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")
_APPEARANCE = ("contrast_limits", "colormap", "gamma", "interpolation2d")
_INVERTED_COLORMAPS = ("gray_r", "I Gray")


def layer_data(image: Image) -> LayerData:
    """A new layer for `image`. An axis of unknown spacing stays in pixels."""
    spacing = image.spacing_mm or (None,) * image.data.ndim
    options = {
        "name": image.metadata.get("name"),
        "scale": [step or 1.0 for step in spacing],
        "units": ["pixel" if step is None else "mm" for step in spacing],
        "contrast_limits": image.metadata.get("window"),
        "colormap": "gray_r" if image.metadata.get("inverted") else "gray",
        "metadata": _layer_metadata(image),
        "rgb": False,
    }
    return rechunked(image.data, thin=True), options, "image"


def ready_to_show(layers: Sequence[LayerData], index: tuple[int, ...]) -> list[LayerData]:
    """For another thread: lazy layers get the slices that napari asks for as it adds them."""
    wanted = (index, (0,) * len(index))
    return [
        (
            for_viewing(data, wanted * options.get("visible", True)) if is_lazy(data) else data,
            options,
            kind,
        )
        for data, options, kind in layers
    ]


def add_layer(viewer: Viewer, layer: LayerData) -> ImageLayer:
    data, options, _ = layer
    added = cast(ImageLayer, viewer.add_image(data, **options))
    free_contrast(added)
    return added


def free_contrast(layer: ImageLayer) -> None:
    """Makes its contrast slider cover the values. napari's would stop at the window."""
    (low, high), data = layer.contrast_limits, cast(Any, layer.data)
    is_slow = layer.multiscale or is_lazy(data)  # the window would wait for its slices
    values = np.r_[low, high, (2 * low - high, 2 * high - low) if is_slow else finite_sample(data)]
    layer.contrast_limits_range = (float(values.min()), float(values.max()))


def _layer_metadata(image: Image) -> dict[str, Any]:
    return {**image.metadata, "warnings": image.warnings}


class Source:
    """A layer as it was when work on it began. It does not hold the layer, which may be deleted."""

    def __init__(self, data: Any, state: Mapping[str, Any]) -> None:
        self.name = str(state.get("name", "Image"))
        if state.get("rgb"):
            raise InputError(
                f"{self.name} is a colour (RGB) layer, and grey values are needed. "
                "Right-click it, choose Split RGB, and use one channel."
            )
        self.data = data[0] if state.get("multiscale") else data
        if not isinstance(self.data, np.ndarray):
            self.data = as_readable(
                checked_lazy(self.data, self.name) if is_lazy(self.data) else self.data
            )
        self._state = dict(state)

    @classmethod
    def of(cls, layer: ImageLayer | None) -> "Source":
        if layer is None:
            raise InputError("There is no image. Open one, or try File > Open Sample > CPNR.")
        return cls(*layer.as_layer_data_tuple()[:2])

    def image(self) -> Image:
        """With the spacing and the window that the layer has now."""
        metadata = dict(self._state.get("metadata") or {})
        warnings = tuple(metadata.pop("warnings", None) or ())
        # A plot or a spectrum is scaled only to fit beside its image.
        is_a_plot = metadata.get(ROLE) in _BESIDE
        spacing, is_assumed = (None, False) if is_a_plot else self._spacing()
        colormap = self._state.get("colormap")
        metadata["name"] = self.name
        metadata["window"] = self._state.get("contrast_limits")
        name = colormap.get("name") if isinstance(colormap, Mapping) else colormap
        metadata["inverted"] = getattr(name, "name", name) in _INVERTED_COLORMAPS
        if is_assumed and UNITLESS_SCALE not in warnings:
            warnings += (UNITLESS_SCALE,)
        return Image(self.data, spacing, metadata, warnings)

    def alike(self, image: Image, suffix: str, role: str | None = None, **look: Any) -> LayerData:
        """A layer in this one's place, and with its look unless `image` or `look` has another."""
        options = {key: self._state[key] for key in _PLACEMENT + _APPEARANCE if key in self._state}
        if window := image.metadata.get("window"):
            options["contrast_limits"] = window
        name = f"{self.name} {suffix}"
        metadata = {**_layer_metadata(image), "name": name} | ({ROLE: role} if role else {})
        return (
            image.data,
            {**options, "name": name, "metadata": metadata, "rgb": False, **look},
            "image",
        )

    def translate_of(self, pixel: Sequence[int]) -> Array:
        """The translate that puts a new layer's first pixel on `pixel` of this one."""
        parts = {key: self._state[key] for key in ("scale", "translate", "rotate", "shear")}
        return np.asarray(Affine(**parts)(pixel))

    def _spacing(self) -> tuple[Spacing, bool]:
        """The spacing in mm, and whether a scale with no unit was taken for it."""
        ndim, state = len(self.data.shape), self._state
        linear = np.asarray(state.get("affine", np.eye(ndim + 1)))[:-1, :-1]
        linear = linear @ np.asarray(state.get("rotate", np.eye(ndim)))
        steps = np.linalg.norm(linear, axis=0) * np.abs(state.get("scale", np.ones(ndim)))
        units = [str(unit) for unit in state.get("units") or ("pixel",) * ndim]
        is_set = ~np.isclose(steps, 1, rtol=1e-9)
        is_assumed = bool(is_set[-2:].all()) and units[-2:] == ["pixel", "pixel"]
        factors = [
            1.0 if is_assumed and chosen and unit == "pixel" else _in_mm(unit)
            for unit, chosen in zip(units, is_set, strict=True)
        ]
        spacing = tuple(
            None if factor is None else float(step * factor)
            for step, factor in zip(steps, factors, strict=True)
        )
        return spacing, is_assumed


def lacks_spacing(image: Image, last_axes: int = 3) -> bool:
    return None in (image.spacing_mm or (None,))[-last_axes:]


def image_in_view(viewer: Viewer) -> ImageLayer | None:
    """The selected one, or else the topmost that is shown."""
    shown = [layer for layer in reversed(list(viewer.layers)) if layer.visible]
    return next(iter(input_layers([viewer.layers.selection.active, *shown])), None)


def placement(layer: Any) -> dict[str, Any]:
    """The options that give a new layer the same coordinates."""
    return {key: getattr(layer, key) for key in _PLACEMENT}


def covering(viewer: Viewer, layer: ImageLayer) -> ImageLayer | None:
    """The topmost visible image that overlaps `layer` from above."""
    low, high = layer.extent.world[:, -2:]
    for other in reversed(list(viewer.layers)):
        if other == layer or viewer.canvas.grid.enabled:
            break
        if (
            isinstance(other, ImageLayer)
            and other.visible
            and other.metadata.get(ROLE) not in _BESIDE
        ):
            start, stop = other.extent.world[:, -2:]
            if other.units[-1] != layer.units[-1] or ((start < high) & (stop > low)).all():
                return other
    return None


def bring_into_view(viewer: Viewer, layer: ImageLayer) -> None:
    """Above the other images, so that what is seen is what is measured."""
    layer.visible = True
    if (above := covering(viewer, layer)) is not None:
        viewer.layers.move(viewer.layers.index(layer), viewer.layers.index(above) + 1)


def fit_view(viewer: Viewer, layer: ImageLayer) -> None:
    """napari's own reset also makes room for hidden layers."""
    viewer.reset_view()
    low, high = layer.extent.world[:, -2:]
    camera, canvas = viewer.scene.camera, np.array(viewer.canvas.size, float)
    if list(viewer.dims.displayed) == [viewer.dims.ndim - 2, viewer.dims.ndim - 1]:
        canvas /= viewer.canvas.grid.actual_shape(viewer.layers)
        camera.center = (0, *(low + high) / 2)
        camera.zoom = 0.95 * float(np.min(canvas / np.maximum(high - low, 1e-9)))


def input_layers(layers: Sequence[Any]) -> list[ImageLayer]:
    return [
        layer for layer in layers if isinstance(layer, ImageLayer) and ROLE not in layer.metadata
    ]


def _in_mm(unit: str) -> float | None:
    """The length of `unit`, or None if it is no length."""
    quantity = pint.get_application_registry().Quantity(1.0, unit)
    return float(quantity.m_as("mm")) if quantity.check("[length]") else None
