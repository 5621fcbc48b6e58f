"""From the Measure widget's inputs to work for another thread."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from napari_cpnr.analysis.catalogue import MEASURES
from napari_cpnr.analysis.finding import Finding
from napari_cpnr.analysis.results import Group
from napari_cpnr.analysis.run import measured
from napari_cpnr.batch._steps import MeasureStep
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Image
from napari_cpnr.core.parallel import Progress
from napari_cpnr.core.typed import typed_spacing
from napari_cpnr.io._series import with_typed_spacing
from napari_cpnr.widgets._layers import Source, lacks_spacing
from napari_cpnr.widgets._measure_panel import MeasurePanel
from napari_cpnr.widgets._places import roi_on
from napari_cpnr.widgets._roi_set import RoiSet

Outcome = tuple[list[Finding], list[str]]


@dataclass(frozen=True)
class Request:
    """What was chosen for one measure, so that it can be repeated while another is in view."""

    image: Any
    more: tuple[Any, ...] = ()
    slices: str = ""
    inputs: tuple[Group | None, Group | None] = (None, None)


class Planner:
    def __init__(self, panel: MeasurePanel, rois: RoiSet) -> None:
        self._panel, self._rois = panel, rois
        self.requests: dict[str, Request] = {}
        self.files: set[str | Path] = set()  # those that were read, which no export may replace

    def remember(self) -> None:
        panel = self._panel
        inputs = (panel.first.value, panel.second.value)
        request = Request(panel.image.value, tuple(panel.more.layers), panel.slices.value, inputs)
        self.requests[panel.kind.value] = request

    def layers_of(self, key: str) -> list[Any]:
        """All that the measure reads."""
        if MEASURES[key].tool is None or (request := self.requests.get(key)) is None:
            return []
        chosen = [request.image, *request.more, *self._panel.forms[key].layers()]
        return [layer for layer in chosen if layer is not None]

    def image_of(self, layer: Any) -> Image:
        image = Source.of(layer).image()
        self.files.update(image.metadata.get("source_paths", ()))
        typed = self._panel.spacing.value if lacks_spacing(image) else ""
        return with_typed_spacing(image, typed_spacing(typed, "The pixel size"))

    def work(self, key: str, present: Any) -> Callable[[Progress], Outcome]:
        """`present` are the viewer's layers."""
        panel, request, measure = self._panel, self.requests[key], MEASURES[key]
        options = panel.forms[key].chosen()
        if measure.tool is None:
            combine = panel.results.combiner(key, *request.inputs, options)
            return lambda _: (combine(), [])
        main = request.image if request.image is not None and request.image in present else None
        Source.of(main)
        if not (rois := self._rois.drawn(key, main, request.slices)):
            raise InputError(measure.hint)
        if measure.takes_response:
            options["response"] = panel.response.response()
            self.files.update(filter(None, [panel.response.path]))
        layers = [main, *(layer for layer in request.more if layer in present)]
        targets = [
            [(image, roi_on(layer, roi, main)) for roi in rois]
            for layer, image in zip(layers, map(self.image_of, layers), strict=True)
        ]
        return lambda progress: measured(key, targets, options, progress)

    def steps(self) -> list[MeasureStep]:
        """Of every measure that has results, each before those that are made from it."""
        panel, steps = self._panel, []
        self.remember()
        spacing = typed_spacing(panel.spacing.value, "The pixel size")
        for key in filter(panel.results.of, MEASURES):
            request, options = self.requests[key], panel.forms[key].chosen()
            if MEASURES[key].tool is None:
                steps.append(MeasureStep(key, options=options, inputs=request.inputs))
                continue
            rois = self._rois.drawn(key, request.image, request.slices)
            response = panel.response.response() if MEASURES[key].takes_response else None
            steps.append(MeasureStep(key, rois, options, response, spacing_mm=spacing))
        if not steps:
            raise InputError("Measure something first: the settings are saved as they were used.")
        return steps
