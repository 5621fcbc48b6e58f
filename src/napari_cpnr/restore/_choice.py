"""The PSF that a widget or a command was asked for, on the pixels of one image."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from napari_cpnr.core.checks import pixel_spacing
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array, Image, derived
from napari_cpnr.core.parallel import Progress, part
from napari_cpnr.restore._blind import MotionEstimate
from napari_cpnr.restore._blur import blur
from napari_cpnr.restore._deconvolve import Restoration, deconvolve_result
from napari_cpnr.restore._psf import motion_psf
from napari_cpnr.restore._typed import TypedBudget

_SAME_SPACING = 0.02


@dataclass(frozen=True, eq=False)
class ChosenPsf:
    """`origin` goes into the settings record, and `sources` are the files that it came from."""

    values: Array
    words: str
    origin: Mapping[str, Any]
    sources: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @classmethod
    def of_motion(cls, length_px: float, angle_deg: float) -> Self:
        return cls(
            motion_psf(length_px, angle_deg),
            f"uniform motion of {length_px:.4g} pixels at {angle_deg:.4g}°",
            {"kind": "motion", "length_px": length_px, "angle_deg": angle_deg},
        )

    @classmethod
    def of_estimate(cls, found: MotionEstimate) -> Self:
        if not found.is_reliable:
            raise InputError(refusal_of(found))
        chosen = cls.of_motion(round(found.length_px, 2), found.angle_deg)
        origin = {**chosen.origin, "estimate": dict(found.settings)}
        return replace(chosen, words=f"{chosen.words}, estimated from the image", origin=origin)

    @classmethod
    def of_budget(cls, typed: TypedBudget, spacing_mm: Any) -> Self:
        budget, plane = typed.budget(), typed.checked_plane
        values = budget.psf(spacing_mm, plane=plane)
        if values.size == 1:
            raise InputError("The budget has no blur. Give a focal spot, a motion or an aperture.")
        origin = {"kind": "budget", "plane": plane, **budget.settings}
        return cls(values, "the blur budget", origin, typed.sources)

    @classmethod
    def of_image(cls, psf: Image, image: Image) -> Self:
        own, wanted = ((each.spacing_mm or (None, None))[-2:] for each in (psf, image))
        warnings: tuple[str, ...] = ()
        if None not in (*own, *wanted):
            sizes = pixel_spacing(own, 2), pixel_spacing(wanted, 2)
            if not np.allclose(*sizes, rtol=_SAME_SPACING, atol=0):
                first, second = (f"{row:.4g} × {column:.4g} mm" for row, column in sizes)
                warnings = (
                    f"The PSF's pixels are {first}, and the image's {second}. It was used pixel "
                    "for pixel, so its size is wrong unless one of those is.",
                )
        origin = {"kind": "image", "settings": psf.metadata.get("settings")}
        sources = tuple(psf.metadata.get("source_paths", ()))
        return cls(psf.data, "the given PSF", origin, sources, warnings)

    def image(self, spacing_mm: Any) -> Image:
        """The PSF itself, to look at or to save."""
        pitch = spacing_mm if np.ndim(spacing_mm) == 0 else spacing_mm[-2:]
        blank = Image(self.values, pitch, {"name": "PSF"})
        return self._made(blank, self.values, "psf", {})

    def blurred(self, image: Image, threads: int | None, progress: Progress) -> Image:
        padding = image.metadata.get("padding_value")
        data = blur(
            image.data, self.values, padding_value=padding, threads=threads, progress=progress
        )
        return self._made(image, data, "blur", {"padding_value": padding})

    def restorations(
        self,
        image: Image,
        methods: Sequence[str],
        strength: float,
        noise: float | None,
        threads: int | None,
        progress: Progress,
    ) -> dict[str, Restoration]:
        return {
            method: deconvolve_result(
                image.data,
                self.values,
                method=method,
                strength=strength,
                noise=noise,
                padding_value=image.metadata.get("padding_value"),
                threads=threads,
                progress=part(progress, number / len(methods), (number + 1) / len(methods)),
            )
            for number, method in enumerate(methods)
        }

    def doubts(self, image: Image) -> tuple[str, ...]:
        if not (reason := image.metadata.get("nonlinear")):
            return self.warnings
        return (
            *self.warnings,
            f"The image is {reason}, but blur acts on exposure. A PSF holds only for its faint "
            "detail, and not at strong edges.",
        )

    def noted(self, image: Image) -> Image:
        """With the PSF's caveats, and its files among those that saving must spare."""
        paths = (*image.metadata.get("source_paths", ()), *self.sources)
        metadata = {**image.metadata, "source_paths": paths}
        return replace(image, metadata=metadata, warnings=image.warnings + self.doubts(image))

    def restored(self, image: Image, result: Restoration) -> Image:
        made = self._made(image, result.data, result.method, result.settings)
        return replace(made, warnings=made.warnings + result.warnings)

    def _made(self, source: Image, data: Array, method: str, more: Mapping[str, Any]) -> Image:
        return derived(self.noted(source), data, method, {**more, "psf_from": dict(self.origin)})


def refusal_of(found: MotionEstimate) -> str:
    """Why an unreliable estimate is not used, and its guess if it has one."""
    guess = f" The best guess is {found.length_px:.1f} pixels at {found.angle_deg:.0f}°."
    return " ".join(found.warnings) + guess * bool(np.isfinite(found.length_px))
