"""The Compare widget."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from napari.viewer import Viewer

from napari_cpnr import compare
from napari_cpnr.analysis.finding import Finding
from napari_cpnr.analysis.scorecard import findings_of, title_of, warnings_of
from napari_cpnr.compare._method import typed_methods
from napari_cpnr.compare._scorecard import checked_inserts, checked_reference
from napari_cpnr.core.checks import checked_image
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array, Image
from napari_cpnr.core.parallel import Progress
from napari_cpnr.report._export import REPORTS
from napari_cpnr.report._outputs import compared_image
from napari_cpnr.report._plots import overview
from napari_cpnr.report._save import export_comparison
from napari_cpnr.report._scorecard import summary_of
from napari_cpnr.widgets._compare_panel import ComparePanel
from napari_cpnr.widgets._layers import LayerData, Source
from napari_cpnr.widgets._method_forms import typed_assignments
from napari_cpnr.widgets._panel import Job, shortened
from napari_cpnr.widgets._viewing import as_in_view


@dataclass(frozen=True)
class Compared:
    """A comparison, ready to be shown beside its `original` layer and then scored."""

    original: Any
    image: Image
    comparison: compare.Comparison
    layers: dict[str, LayerData]
    score: Callable[[Progress], compare.Scorecard]
    source_paths: tuple[str, ...]

    @classmethod
    def of(
        cls,
        original: Any,
        source: Source,
        image: Image,
        comparison: compare.Comparison,
        others: list[Image],
        **scoring: Any,
    ) -> "Compared":
        layers = {}
        for name, outcome in comparison.items():
            title = f"{title_of(name)} {outcome.variance_removed:.0%}"
            layers[title] = source.alike(compared_image(image, outcome), "", name=title)

        def score(progress: Progress) -> compare.Scorecard:
            return compare.scorecard(
                comparison, spacing_mm=image.spacing_mm, progress=progress, **scoring
            )

        paths = tuple(
            path for each in (image, *others) for path in each.metadata.get("source_paths", ())
        )
        return cls(original, image, comparison, layers, score, paths)


class CompareWidget(ComparePanel):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.card: compare.Scorecard | None = None
        self._compared: Compared | None = None
        self.intervals.changed.connect(self._show_table)
        self.on_save(self.save_button, self.save, "comparison", REPORTS)

    def on_closed(self) -> None:
        super().on_closed()
        self.stage.restore()

    def job(self) -> Job:
        layer, ticked = self.image.value, self.methods.ticked
        source, noise = Source.of(layer), self.noise.choice(layer)
        names = [
            each
            for each in (*ticked, self.function.value.strip())
            if isinstance(each, str) and each
        ]
        processed = [Source.of(each).image() for each in ticked if not isinstance(each, str)]
        if not (names or processed):
            raise InputError("Tick at least one filter.")
        assignments, seed = typed_assignments(self.parameters.value), self.seed.value
        reduction = "cpnr" if self.match_cpnr.value else self.reduction.value / 100
        inserts = checked_inserts(self.inserts.rois(layer))
        reference, repeat = (
            None if box.value is None else Source.of(box.value).image()
            for box in (self.reference, self.noise.repeat)
        )

        def work(progress: Progress) -> Compared:
            image = source.image()
            image = replace(image, data=checked_image(image.data))
            truth = checked_reference(reference and reference.data, image.data)
            methods = typed_methods(names, assignments)
            comparison = compare.matched(
                image.data,
                [*methods, *processed],
                reduction=reduction,
                noise_region=noise.region,
                repeat=noise.repeat,
                noise=noise.for_image(image)
                if noise.sigma is not None or noise.kind != "auto"
                else None,
                seed=seed,
                padding_value=image.metadata.get("padding_value"),
                progress=progress,
            )
            others = [*processed, *filter(None, (reference, repeat))]
            return Compared.of(
                layer, source, image, comparison, others, inserts=inserts, reference=truth
            )

        return (
            work,
            self.show_comparison,
            lambda done: self.stage.add_one_by_one(layer, done.layers),
        )

    def show_comparison(self, compared: Compared) -> None:
        """The images at once, and their scorecard when it is ready."""
        if compared.original not in self._viewer.layers:
            raise InputError("The image was closed while the filters ran.")
        is_new = self._compared is None or self._compared.original is not compared.original
        self.card, self._compared = None, compared
        self.choose(compared.original)
        self.scores.hide()
        self.stage.replace(compared.original, compared.layers, compared.comparison.sigma)
        self.methods.refresh()
        self.viewing.begin()
        if is_new:  # else the user has zoomed in on something
            self.stage.fit(compared.original)
        unit = compared.image.metadata.get("value_unit")
        summary = summary_of(compared.comparison, unit)

        def work(progress: Progress) -> tuple[compare.Scorecard, list[Finding], Array]:
            card = compared.score(progress)
            findings = findings_of(card, compared.image)
            return card, findings, overview(findings)

        def show(outcome: tuple[compare.Scorecard, list[Finding], Array]) -> None:
            self.card, findings, picture = outcome
            self.scores.show()
            self._show_table()
            self.plot.show_findings(findings)
            self.show_result(summary, shortened(findings[0].warnings, "the report"))
            self.stage.set_plots(picture)
            self.viewing.show()
            self.scroll_to(self.viewing.form.native)

        self.start(work, show)
        self.show_result(
            [*summary, "Scoring…"], shortened(compared.comparison.warnings, "the report")
        )

    def save(self, path: Path) -> None:
        card, compared = self.card, self._compared
        assert card is not None
        assert compared is not None
        image, index = as_in_view(self._viewer, compared.original, compared.image)
        sources = compared.source_paths
        self.start_saving(
            path,
            lambda: export_comparison([path], card, image, sources, index),
            shortened(warnings_of(card, image), "the report"),
        )

    def _show_table(self) -> None:
        if self.card is not None:
            self.table.show_card(self.card, self.intervals.value)
            self.make_room_for_table()
