"""The Blur budget widget."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari.viewer import Viewer

from napari_cpnr.analysis import blur
from napari_cpnr.analysis.blur import BUDGET
from napari_cpnr.analysis.catalogue import MEASURES
from napari_cpnr.analysis.cut import Cut
from napari_cpnr.analysis.finding import Finding
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array, Image
from napari_cpnr.core.parallel import Progress
from napari_cpnr.core.roi import Roi
from napari_cpnr.core.typed import typed_number
from napari_cpnr.report._export import FIGURES, TABLES, export
from napari_cpnr.report._plots import picture, views_of
from napari_cpnr.report._tables import headline
from napari_cpnr.restore._choice import ChosenPsf
from napari_cpnr.restore._typed import TypedBudget
from napari_cpnr.widgets._budget_panel import BudgetPanel
from napari_cpnr.widgets._docking import opened
from napari_cpnr.widgets._finding_layers import FindingLayers
from napari_cpnr.widgets._layers import Source, layer_data
from napari_cpnr.widgets._panel import Job, shortened


class BudgetWidget(BudgetPanel):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.finding: Finding | None = None
        self._sources: list[str | Path] = []
        self._edits = 0
        self._layers = FindingLayers(napari_viewer)
        typed = (self.pixel.box, self.exposure, self.direction, self.region.slices)
        chosen = (self.task, self.edge, self.still, self.moving, self.target, self.region.box)
        for box in (*self.form.inputs, *typed, *chosen, self.response):
            box.changed.connect(self._forget)
            if hasattr(box.native, "returnPressed"):
                box.native.returnPressed.connect(self.run)
        self.image.changed.connect(self._on_image_changed)
        self.region.box.changed.connect(self._follow_region)
        self.blur_button.changed.connect(self.blur_image)
        self.restore_button.changed.connect(self.open_restore)
        self.psf_button.changed.connect(self.add_psf)
        self.on_save(self.save_button, self.save, "blur", TABLES + FIGURES)
        self._forget()

    def job(self) -> Job:
        self._forget()
        typed, edits = self.form.typed(), self._edits
        images = [self.pixel.image(Source.of(layer)) for layer in self.edges]
        find = (self._budget if self.task.value == BUDGET else self._motion)(typed, images)
        measure, layer = self._measurer(images), [self.image.value, *self.edges][-1]
        sources = [path for each in images for path in each.metadata.get("source_paths", ())]
        sources += filter(None, (*typed.sources, self.response.path))

        def work(progress: Progress) -> tuple[Finding, Array]:
            found = find(*measure(progress))
            return found, picture([found], views_of([found])[0])

        def show(outcome: tuple[Finding, Array]) -> None:
            if edits != self._edits:
                raise InputError("The inputs changed meanwhile. Run it again.")
            self._sources = sources
            self._show(*outcome, layer)

        return work, show

    def blur_image(self) -> None:
        with self.showing_errors():
            source, typed = Source.of(self.image.value), self._chosen_blur()
            image = self.pixel.image(source)

            def work(progress: Progress) -> Image:
                return ChosenPsf.of_budget(typed, image.spacing_mm).blurred(image, None, progress)

            def show(made: Image) -> None:
                (layer,) = self.add_layers([source.alike(made, "blurred")])
                doubts = made.warnings[len(image.warnings) :]
                self.show_result([f"Added {layer.name}. Its noise is blurred too."], doubts)

            self.start(work, show)

    def add_psf(self) -> None:
        with self.showing_errors():
            typed, pitch = self._chosen_blur(), self._pitch()

            def show(made: Image) -> None:
                active = self._viewer.layers.selection.active
                (layer,) = self.add_layers([layer_data(made)])
                self._viewer.layers.selection.active = active  # a new widget takes it as its image
                self.show_result([f"Added {layer.name}, at the top left."])

            self.start(lambda _progress: ChosenPsf.of_budget(typed, pitch).image(pitch), show)

    def open_restore(self) -> None:
        with self.showing_errors():
            typed = self._chosen_blur()
            restore = opened(self._viewer, "Restore")
            restore.use_budget(self.image.value, typed, self.pixel.box.value)

    def save(self, path: Path) -> None:
        findings, sources = [self.finding] if self.finding else [], self._sources
        warnings = shortened([text for each in findings for text in each.warnings], "the export")
        self.start_saving(path, lambda: export([path], findings, sources), warnings)

    def _budget(self, typed: TypedBudget, edges: list[Image]) -> Callable[..., Finding]:
        pitch = None if edges else self._pitch()
        text = "" if edges else self.direction.value.strip()
        direction = typed_number(text, "The direction") if text else None
        return lambda measured=None: blur.budget(
            typed.budget(), typed.checked_plane, pitch, measured, direction
        )

    def _motion(self, typed: TypedBudget, edges: list[Image]) -> Callable[..., Finding]:
        if len(edges) < 2 or self.still.value is self.moving.value:
            raise InputError("Choose two layers: a still edge, and a moving one.")
        text = self.exposure.value.strip()
        time = typed_number(text, "The exposure") if text else None
        scale = typed.budget().magnification if typed.checked_plane == "detector" else 1.0
        return lambda still, moving: blur.motion(still, moving, time, scale)

    def _measurer(self, images: list[Image]) -> Callable[[Progress], list[Finding]]:
        run = MEASURES[self.target.value].run
        response = self.response.response() if images else None
        rois = [
            self.region.roi(layer) or Roi.box(*((0, size) for size in image.data.shape[-2:]))
            for layer, image in zip(self.edges, images, strict=True)
        ]

        def measure(progress: Progress) -> list[Finding]:
            findings = []
            for image, roi in zip(images, rois, strict=True):
                try:
                    findings.append(run(Cut.of(image, roi), response=response))
                except InputError as error:
                    raise InputError(f"{image.metadata['name']}: {error}") from None
                progress(len(findings) / len(images))
            return findings

        return measure

    def _pitch(self) -> Any:
        if self.image.value is None:
            return self.pixel.typed()
        return self.pixel.image(Source.of(self.image.value)).spacing_mm

    def _chosen_blur(self) -> TypedBudget:
        typed, found = self.form.typed(), self.finding
        if self.task.value == BUDGET:
            return typed
        if found is None:
            raise InputError("Measure the motion first.")
        if not found.result.is_uniform:
            raise InputError("The motion is not uniform, so its length does not give its blur.")
        if found.length_unit != "mm":
            raise InputError("Type the pixel size, and measure again.")
        angle = next(each.value for each in found.quantities if each.name == "direction")
        return replace(typed, length_mm=f"{found.result.length_mm:.5g}", angle_deg=f"{angle:.2f}")

    def _show(self, found: Finding, plot: Array, layer: Any) -> None:
        self.finding, self.save_button.enabled = found, True
        self.plot.show_findings([found])
        self.table.show_findings([found], found.measure)
        self.table.show()
        self.table.fit_height()
        self.scroll_to(self.actions.native)
        self.show_result([headline(found, "\n")], shortened(found.warnings, "the export"))
        if layer is not None and layer in self._viewer.layers:
            self._layers.show(BUDGET, "Blur", [found], layer)
            self._layers.show_plot(BUDGET, "Blur", plot, layer)
            self._layers.show_only(BUDGET)

    def _forget(self) -> None:
        """Numbers must not outlast the inputs that they came from."""
        self._edits += 1
        if self.finding is not None and not self.worker.is_busy:
            self.show_result([])
        self.finding, self.save_button.enabled = None, False
        self.plot.show_findings([])
        self.table.hide()
        self._layers.hide(BUDGET)

    def _on_image_changed(self) -> None:
        if self.task.value == BUDGET and not self.edges:
            self._forget()

    def _follow_region(self) -> None:
        if (shapes := self.region.box.value) is not None:
            shapes.events.data.connect(self._on_region_edited)

    def _on_region_edited(self, event: Any) -> None:
        if event.source is self.region.box.value:
            self._forget()
