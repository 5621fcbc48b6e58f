"""What a widget does to an image, apart from the widget, so that it can be saved and repeated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from napari_cpnr.analysis.catalogue import MEASURES
from napari_cpnr.analysis.catphan import analysed, findings_of
from napari_cpnr.analysis.finding import Finding, Quantity
from napari_cpnr.analysis.results import Group, Results
from napari_cpnr.analysis.run import measured
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Image
from napari_cpnr.core.parallel import Progress
from napari_cpnr.core.roi import Roi
from napari_cpnr.denoise import NoiseModel, apply_filter, cpnr_result
from napari_cpnr.denoise._filters.registry import find_filter
from napari_cpnr.denoise._noise.estimate import chosen_noise
from napari_cpnr.io._series import with_typed_spacing
from napari_cpnr.measure import Response
from napari_cpnr.report._outputs import denoised_image
from napari_cpnr.report._summary import Denoised, summary_fields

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
            return cpnr_result(image.data, **given)
        return apply_filter(image.data, self.method, **given)

    def apply(self, work: Work, progress: Progress) -> None:
        image, region = work.image, self.noise.region
        result = self.result(image, work.threads, progress)
        work.image, work.is_changed = denoised_image(image, result), True
        figures, unit = summary_fields(result), image.metadata.get("value_unit") or ""
        quantities = [Quantity("noise σ", figures["noise_sigma"], unit)]
        if result.variance_removed is not None:
            quantities.append(Quantity("variance removed", result.variance_removed))
        work.findings.append(
            Finding(
                measure="denoise",
                image=str(image.metadata.get("name")),
                roi=None,
                length_unit="mm",
                quantities=tuple(quantities),
                settings=work.image.metadata["settings"],
                warnings=(
                    *work.image.warnings,
                    *(region.doubts(image.data.shape) if region else ()),
                ),
                result=None,
            )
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


Step = FilterStep | MeasureStep | CatphanStep
