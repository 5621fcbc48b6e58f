"""What a widget does to an image, apart from the widget, so that it can be saved and repeated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from napari_cpnr.analysis.catalogue import MEASURES
from napari_cpnr.analysis.catphan import analysed, findings_of
from napari_cpnr.analysis.finding import Finding, Quantity
from napari_cpnr.analysis.results import Group, Results
from napari_cpnr.analysis.run import measured
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Image, settings_record
from napari_cpnr.core.parallel import Progress
from napari_cpnr.core.roi import Roi
from napari_cpnr.denoise import (
    NoiseInspection,
    NoiseModel,
    apply_filter,
    cpnr_result,
    inspect_noise,
)
from napari_cpnr.denoise._filters.named_guide import resolved_guide
from napari_cpnr.denoise._filters.registry import find_filter
from napari_cpnr.denoise._noise.estimate import chosen_noise
from napari_cpnr.denoise._noise.model import noise_settings
from napari_cpnr.io._series import with_typed_spacing
from napari_cpnr.measure import Response
from napari_cpnr.report._outputs import denoised_image
from napari_cpnr.report._summary import Denoised, noise_fields, summary_fields

Typed = float | tuple[float, ...] | None


@dataclass
class Work:
    """One image on its way through the steps."""

    image: Image
    threads: int | None = None
    is_changed: bool = False
    results: Results = field(default_factory=Results)
    findings: list[Finding] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    files: dict[str, bytes] = field(default_factory=dict)
    """Further outputs, by what follows the image's stem in their names."""

    def with_spacing(self, typed: Typed) -> Image:
        """`typed` serves only where the file has none."""
        is_known = None not in (self.image.spacing_mm or (None,))[-3:]
        own = (self.image.spacing_mm or (None, None))[-2:]
        is_enough = None not in own and not (isinstance(typed, tuple) and len(typed) > 2)
        return self.image if is_known or is_enough else with_typed_spacing(self.image, typed)


@dataclass(frozen=True)
class NoiseChoice:
    sigma: float | None = None
    region: Roi | None = None
    repeat: Any = None
    kind: str = "auto"

    def for_image(self, image: Image) -> NoiseModel | None:
        padding = image.metadata.get("padding_value")
        return chosen_noise(image.data, self.sigma, self.region, self.repeat, self.kind, padding)

    def inspected(self, image: Image) -> NoiseInspection:
        return inspect_noise(
            image.data,
            noise=self.sigma,
            region=self.region,
            repeat=self.repeat,
            kind=self.kind,
            padding_value=image.metadata.get("padding_value"),
        )


@dataclass(frozen=True)
class FilterStep:
    """CPNR's `options` are arguments of `cpnr`, and another filter's are its parameters.

    `typed` are more of those, as name=value. Reading them needs the filter, which may be slow to
    load.
    """

    method: str = "cpnr"
    strength: float = 1.0
    seed: int = 0
    options: Mapping[str, Any] = field(default_factory=dict)
    noise: NoiseChoice = NoiseChoice()
    typed: Sequence[str] = ()

    def all_options(self) -> dict[str, Any]:
        more = find_filter(self.method).typed_options(self.typed) if self.typed else {}
        return {**self.options, **more}

    def arguments(self, image: Image) -> dict[str, Any]:
        """All but the noise."""
        own = self.options if self.method == "cpnr" else {"options": self.all_options()}
        return {
            "strength": self.strength,
            "seed": self.seed,
            "spacing_mm": image.spacing_mm,
            "padding_value": image.metadata.get("padding_value"),
            **own,
        }

    def result(self, image: Image, threads: int | None, progress: Progress) -> Denoised:
        given = self.arguments(image)
        given.update(noise=self.noise.for_image(image), threads=threads, progress=progress)
        if self.method == "cpnr":
            given["guide"] = resolved_guide(
                given.get("guide"), image.data, given["padding_value"], progress
            )
            return cpnr_result(image.data, **given)
        return apply_filter(image.data, self.method, **given)

    def apply(self, work: Work, progress: Progress) -> None:
        image = work.image
        result = self.result(image, work.threads, progress)
        work.image, work.is_changed = denoised_image(image, result), True
        found = (summary_fields(result), work.image.metadata["settings"], result.warnings)
        work.findings.append(_finding("denoise", image, self.noise, *found))


@dataclass(frozen=True)
class NoiseStep:
    """Saves a figure of the noise estimate, and reports σ."""

    ENDING: ClassVar[str] = ".noise.png"

    noise: NoiseChoice = NoiseChoice()

    def apply(self, work: Work, progress: Progress) -> None:
        from napari_cpnr.report._noise_figure import noise_figure_bytes  # slow to import

        image, seen = work.image, self.noise.inspected(work.image)
        progress(0.5)
        work.files[self.ENDING] = noise_figure_bytes(seen, image, "png")
        fields = {"noise": noise_settings(seen.noise), **noise_fields(seen)}
        settings = settings_record("noise", fields, image.metadata.get("settings"))
        work.findings.append(_finding("noise", image, self.noise, fields, settings, seen.warnings))


def _finding(
    measure: str,
    image: Image,
    noise: NoiseChoice,
    figures: Mapping[str, Any],
    settings: Mapping[str, Any],
    warnings: Sequence[str],
) -> Finding:
    quantities = [
        Quantity("noise σ", figures["noise_sigma"], image.metadata.get("value_unit") or "")
    ]
    if (removed := figures.get("variance_removed")) is not None:
        quantities.append(Quantity("variance removed", removed))
    of_region = noise.region.doubts(image.data.shape) if noise.region else ()
    return Finding(
        measure=measure,
        image=str(image.metadata.get("name")),
        roi=None,
        length_unit="mm",
        quantities=tuple(quantities),
        settings=settings,
        warnings=(*image.warnings, *warnings, *of_region),
        result=None,
    )


@dataclass(frozen=True)
class MeasureStep:
    """On `rois`; or for the DQE and d′, on the findings of earlier steps that `inputs` name."""

    measure: str
    rois: Sequence[Roi] = ()
    options: Mapping[str, Any] = field(default_factory=dict)
    response: Response | None = None
    inputs: tuple[Group | None, Group | None] = (None, None)
    spacing_mm: Typed = None

    def apply(self, work: Work, progress: Progress) -> None:
        kind, options = MEASURES[self.measure], dict(self.options)
        if kind.tool is None:
            try:
                findings, errors = work.results.combiner(self.measure, *self.inputs, options)(), []
            except InputError as error:
                is_missing = str(error) == kind.hint
                findings, errors = (
                    [],
                    ["What it is made from is missing." if is_missing else str(error)],
                )
        else:
            options |= {"response": self.response} if kind.takes_response else {}
            image = work.with_spacing(self.spacing_mm)
            targets = [[(image, roi) for roi in self.rois]]
            findings, errors = measured(self.measure, targets, options, progress)
        work.results.put(self.measure, findings)
        work.findings += findings
        work.errors += [f"{kind.title}: {error}" for error in errors]


@dataclass(frozen=True)
class CatphanStep:
    """Without `rois`, the phantom is found in each scan."""

    rois: Sequence[Roi] = ()
    spacing_mm: Typed = None

    def apply(self, work: Work, progress: Progress) -> None:
        image = work.with_spacing(self.spacing_mm)
        work.findings += findings_of(analysed(image, self.rois or None, progress), image)


Step = FilterStep | NoiseStep | MeasureStep | CatphanStep
