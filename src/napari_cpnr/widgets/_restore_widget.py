"""The Restore widget."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from napari.viewer import Viewer

from napari_cpnr import compare
from napari_cpnr.analysis.blur import motion_estimate
from napari_cpnr.analysis.finding import Finding
from napari_cpnr.analysis.restoration import KEY, change_of, findings_of, summary_of, title_of
from napari_cpnr.analysis.scorecard import warnings_of
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array, Image
from napari_cpnr.core.parallel import Progress
from napari_cpnr.core.typed import typed_number
from napari_cpnr.report._export import REPORTS
from napari_cpnr.report._plots import overview
from napari_cpnr.report._save import export_restorations
from napari_cpnr.restore import METHODS, MotionEstimate, Restoration
from napari_cpnr.restore._canvas import checked_slices
from napari_cpnr.restore._choice import ChosenPsf, refusal_of
from napari_cpnr.widgets._layers import LayerData, Source
from napari_cpnr.widgets._panel import Job, shortened
from napari_cpnr.widgets._restore_panel import ALL, BUDGET, LAYER, RestorePanel
from napari_cpnr.widgets._viewing import as_in_view


@dataclass(frozen=True)
class Restored:
    """What is shown beside the `original` layer, and then scored in `regions`."""

    original: Any
    image: Image
    psf: ChosenPsf
    results: dict[str, Restoration]
    layers: dict[str, LayerData]
    regions: dict[str, Any]
    change: float


class RestoreWidget(RestorePanel):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.card: compare.RestorationScores | None = None
        self._restored: Restored | None = None
        self.estimate_button.changed.connect(self.estimate)
        self.on_save(self.save_button, self.save, "restoration", REPORTS)
        self._show_scores([])

    def on_closed(self) -> None:
        super().on_closed()
        self.stage.restore()

    def job(self) -> Job:
        layer = self.image.value
        source, psf_for = Source.of(layer), self._psf_maker()
        given = self.pixel.image(source)
        methods = METHODS if self.method.value == ALL else [self.method.value]
        strength = typed_number(self.strength.value.strip() or "1", "The strength")
        sigma = typed_number(self.sigma.value, "σ") if self.sigma.value.strip() else None
        regions = {
            "edge": self.edge.roi(layer),
            "noise_region": self.flat.flat_area(layer) if self.flat.roi(layer) else None,
        }

        def work(progress: Progress) -> Restored:
            image = replace(given, data=checked_slices(given.data))
            psf = psf_for(image)
            results = psf.restorations(image, methods, strength, sigma, None, progress)
            layers = {
                title_of(name): source.alike(psf.restored(image, each), "", name=title_of(name))
                for name, each in results.items()
            }
            return Restored(
                layer,
                psf.noted(image),
                psf,
                results,
                layers,
                regions,
                change_of(image.data, results),
            )

        return work, self._show_images, lambda done: self.stage.add_one_by_one(layer, done.layers)

    def estimate(self) -> None:
        with self.showing_errors():
            layer = self.image.value
            image, roi = Source.of(layer).image(), self.moved.roi(layer)
            self.start(
                lambda progress: motion_estimate(image, roi, progress),
                lambda found: self._show_estimate(found, image.metadata["name"]),
            )

    def save(self, path: Path) -> None:
        card, done = self.card, self._restored
        assert card is not None
        assert done is not None
        image, index = as_in_view(self._viewer, done.original, done.image)
        sources, psf = image.metadata["source_paths"], done.psf.words
        self.start_saving(
            path,
            lambda: export_restorations([path], card, image, sources, index, psf),
            self._caveats(done, warnings_of(card, image)),
        )

    def _psf_maker(self) -> Callable[[Image], ChosenPsf]:
        if self.blur.value == BUDGET:
            typed = self.form.typed()
            return lambda image: ChosenPsf.of_budget(typed, image.spacing_mm)
        if self.blur.value == LAYER:
            if self.psf.value is None or self.psf.value is self.image.value:
                raise InputError("Choose the layer that holds the PSF. It is not the image itself.")
            psf = Source.of(self.psf.value).image()
            return lambda image: ChosenPsf.of_image(psf, image)
        if not self.length.value.strip():
            raise InputError("Type the motion's length, or estimate it from the image.")
        length = typed_number(self.length.value, "The length")
        angle = typed_number(self.angle.value.strip() or "0", "The angle")
        return lambda _image: ChosenPsf.of_motion(length, angle)

    def _show_estimate(self, found: MotionEstimate, name: str) -> None:
        if not found.is_reliable:
            self.show_result(["The length and the angle are unchanged."], [refusal_of(found)])
            return
        self.length.value, self.angle.value = f"{found.length_px:.2f}", f"{found.angle_deg:.1f}"
        self.show_result([f"{name}: {self.length.value} pixels at {self.angle.value}°."])

    def _show_images(self, done: Restored) -> None:
        """At once, and their scores when those are ready."""
        if done.original not in self._viewer.layers:
            raise InputError("The image was closed while it was restored.")
        is_new = self._restored is None or self._restored.original is not done.original
        self.card, self._restored = None, done
        self._show_scores([])
        self.stage.replace(done.original, done.layers, 2 * done.change)
        self.viewing.begin()
        if is_new:  # else the user has zoomed in on something
            self.stage.fit(done.original)
        unit = done.image.metadata.get("value_unit")
        summary = summary_of(done.results, done.psf.words, unit)

        def work(progress: Progress) -> tuple[Any, list[Finding], Array | None]:
            card = compare.restorations(
                done.image.data,
                done.results,
                spacing_mm=done.image.spacing_mm,
                progress=progress,
                **done.regions,
            )
            findings = findings_of(card, done.image)
            return card, findings, overview(findings) if findings[0].series else None

        def show(outcome: tuple[Any, list[Finding], Array | None]) -> None:
            self.card, findings, picture = outcome
            self._show_scores(findings)
            self.show_result(summary, self._caveats(done, findings[0].warnings))
            self.scroll_to(self.viewing.form.native)
            if picture is not None and done.original in self._viewer.layers:
                self.stage.set_plots(picture)
                self.viewing.show()

        self.start(work, show)
        doubts = tuple(text for each in done.results.values() for text in each.warnings)
        self.show_result([*summary, "Scoring…"], self._caveats(done, doubts))

    def _show_scores(self, findings: list[Finding]) -> None:
        self.plot.show_findings(findings)
        self.table.show_findings(findings, KEY)
        self.table.fit_height()
        self.table.setVisible(bool(findings))
        self.save_button.native.setVisible(bool(findings))

    def _caveats(self, done: Restored, more: tuple[str, ...]) -> list[str]:
        return shortened(list(dict.fromkeys([*done.psf.doubts(done.image), *more])), "the report")
