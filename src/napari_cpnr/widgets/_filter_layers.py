"""The layers that a filter's run adds."""

from napari.utils import Colormap

from napari_cpnr.analysis.scorecard import title_of
from napari_cpnr.core.image import Image
from napari_cpnr.denoise import CpnrResult
from napari_cpnr.report._figures import BLUE, ORANGE
from napari_cpnr.report._outputs import denoised_image, polarity_image, removed_image
from napari_cpnr.report._summary import Denoised
from napari_cpnr.widgets._layers import LayerData, Source


def layers_of(
    source: Source, image: Image, result: Denoised, with_removed: bool
) -> list[LayerData]:
    """The result first."""
    title = title_of(result.settings.get("filter", "cpnr"))
    layers = [source.alike(denoised_image(image, result), title)]
    if with_removed:
        removed = removed_image(image, result)
        layers.append(source.alike(removed, "removed", colormap="gray", gamma=1, visible=False))
    if isinstance(result, CpnrResult):
        layers.append(_polarity_layer(source, image, result))
    return layers


def _polarity_layer(source: Source, image: Image, result: CpnrResult) -> LayerData:
    colours = Colormap(
        [BLUE, "transparent", ORANGE],
        controls=[0, 1 / 3, 2 / 3, 1],
        interpolation="zero",
        name="CPNR polarity",
    )
    return source.alike(
        polarity_image(image, result),
        "polarity",
        role="polarity",
        colormap=colours,
        gamma=1,
        interpolation2d="nearest",
        visible=False,  # it would cover the result
    )
