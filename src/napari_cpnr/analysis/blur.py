"""Findings of a blur budget, and of motion."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from napari_cpnr import restore
from napari_cpnr.analysis.cut import Cut
from napari_cpnr.analysis.finding import Finding, Quantity, Series, per
from napari_cpnr.core.checks import checked_choice, pixel_spacing
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array, Image
from napari_cpnr.core.parallel import Progress
from napari_cpnr.core.roi import Roi
from napari_cpnr.measure import Mtf
from napari_cpnr.measure._interval import fall

BUDGET, MOTION = "budget", "motion"
TARGETS = ("edge", "slit")
_FREQUENCIES = 400
_WEAKEST_PRODUCT = 0.15  # near its zeros, a quotient says nothing
_TOLERATED_EXCESS = 0.03
_PARTS = {"aperture": "pixel", "focal_spot": "focal spot", "motion": "motion"}


def budget(
    given: restore.BlurBudget,
    plane: str,
    spacing_mm: Any,
    measured: Finding | None = None,
    direction_deg: float | None = None,
) -> Finding:
    """Each part and the product, along any `measured` MTF. The aperture defaults to the pixel."""
    if measured is not None and measured.length_unit != "mm":
        raise InputError("The budget is in mm, so the edge's pixel spacing is needed. Give it.")
    if measured is not None and direction_deg is not None:
        raise InputError("The measured edge sets the direction, so give no other.")
    mtf: Mtf | None = None if measured is None else measured.result
    pitch = _pixel_mm(spacing_mm if measured is None else measured.settings["pixel_mm"])
    if pitch is not None and not np.any(given.aperture_mm):
        given = replace(given, aperture_mm=(pitch * given._to_detector(plane)).tolist())
    widths = _widths_mm(given, plane)
    if not any(widths.values()):
        raise InputError("The budget is empty. Give an aperture, a focal spot or a motion.")
    along: dict[str, Any] = {
        "direction_deg": direction_deg if mtf is None else mtf.direction_deg,
        "plane": plane,
    }
    nyquist = mtf.nyquist_per_mm if mtf else None if pitch is None else 0.5 / float(pitch.max())
    widest = max(widths.values())
    # However wide the blur, its first lobes must be sampled finely.
    last = min(1.4 * nyquist, 20 / widest) if nyquist else 3 / widest
    found = given.mtf(np.linspace(0, last, _FREQUENCIES), **along)

    frequency = found.frequency_per_mm
    whole = Series(
        "MTF",
        "Frequency",
        per("mm"),
        "MTF",
        "",
        frequency,
        found.total,
        x_range=(0, last),
        nyquist=nyquist,
    )
    series = [replace(whole, part="product")]
    series += [
        replace(whole, part=part, y=getattr(found, key), is_dashed=True)
        for key, part in _PARTS.items()
        if widths[key]
    ]
    quantities = [
        Quantity("f50 of the product", fall(frequency, found.total, 0.5), per("mm")),
        Quantity("f10 of the product", fall(frequency, found.total, 0.1), per("mm")),
        *(
            Quantity(f"{_PARTS[key]} blur", mm, "mm", None, False)
            for key, mm in widths.items()
            if mm
        ),
        Quantity("magnification", given.magnification, is_headline=False),
        Quantity("direction", found.settings["direction_deg"], "°", is_headline=False),
    ]
    finding = Finding(
        measure=BUDGET,
        image="Blur budget",
        part=f"at the {plane}",
        roi=None,
        length_unit="mm",
        quantities=tuple(quantities),
        series=tuple(series),
        settings=found.settings,
        warnings=(),
        result=found,
    )
    return finding if measured is None else _with_measured(finding, measured, given)


def _with_measured(finding: Finding, measured: Finding, given: restore.BlurBudget) -> Finding:
    """Its curve, and the part of its blur that the budget does not explain."""
    mtf, unit = measured.result, per("mm")
    curves = np.array([mtf.value, mtf.low, mtf.high])
    along = {key: finding.settings[key] for key in ("direction_deg", "plane")}
    product = given.mtf(mtf.frequency_per_mm, **along).total
    is_sampled = mtf.frequency_per_mm <= mtf.nyquist_per_mm
    clear = np.minimum.accumulate(is_sampled & (product > _WEAKEST_PRODUCT))
    rest = curves[:, clear] / product[clear]
    own = replace(measured.series[0], part="measured", x_range=finding.series[0].x_range)
    left = Series(
        "Unexplained",
        "Frequency",
        unit,
        "Measured ÷ product",
        "",
        mtf.frequency_per_mm[clear],
        *rest,
    )
    f50 = Quantity("f50, measured", mtf.f50_per_mm, unit, mtf.f50_interval_per_mm)
    return replace(
        finding,
        image=measured.image,
        roi=measured.roi,
        quantities=(*finding.quantities[:2], f50, *finding.quantities[2:]),
        series=(*finding.series, own, left),
        outlines=measured.outlines,
        settings={**finding.settings, "measured": measured.settings},
        warnings=(
            *measured.warnings,
            *_excess(mtf.frequency_per_mm, (mtf.low - product) * is_sampled),
        ),
    )


def motion(
    still: Finding, moving: Finding, exposure_s: float | None, magnification: float
) -> Finding:
    """From the findings of two edges or slits."""
    if still.length_unit != moving.length_unit:
        raise InputError("One image has a pixel spacing, and the other has none. Give it.")
    unit = moving.length_unit
    found = restore.motion_mtf(
        *(replace(each.result, warnings=each.warnings) for each in (still, moving)),
        exposure_s=exposure_s,
        magnification=magnification,
    )
    # An interval that does not hold must not be shown.
    rough, holds = ", rough" * (not found.is_uniform), found.is_uniform
    quantities = [
        Quantity(
            f"length{rough}", found.length_mm, unit, found.length_interval_mm if holds else None
        )
    ]
    if found.speed_mm_per_s is not None:
        interval = found.speed_interval_mm_per_s if holds else None
        quantities.append(Quantity(f"speed{rough}", found.speed_mm_per_s, f"{unit}/s", interval))
    quantities.append(Quantity("direction", moving.result.direction_deg, "°", is_headline=False))
    quantities.append(Quantity("magnification", magnification, is_headline=magnification != 1))
    axes = ("Motion", "Frequency", per(unit), "MTF", "", found.frequency_per_mm)
    edges = {"still": still, "moving": moving}
    return replace(
        moving,
        measure=MOTION,
        part="the object's motion across the edge",
        quantities=tuple(quantities),
        series=(
            Series(*axes, found.value, found.low, found.high, "moving ÷ still"),
            Series(*axes, found.fitted, part="fitted sinc", is_dashed=True),
            *(replace(each.series[0], view="Edges", part=part) for part, each in edges.items()),
        ),
        settings={**found.settings, **{part: each.settings for part, each in edges.items()}},
        warnings=found.warnings,
        result=found,
    )


def estimated_motion(image: Image, roi: Roi | None, progress: Progress) -> Finding:
    """From the image alone, or from the part of it that moved."""
    found = motion_estimate(image, roi, progress)
    guess = ", a guess" * (not found.is_reliable)
    quantities = (
        Quantity(f"length{guess}", found.length_px, "px"),
        Quantity(f"angle{guess}", found.angle_deg, "°"),
    )
    return Finding(
        measure="motion-estimate",
        image=str(image.metadata.get("name") or "Image"),
        roi=roi,
        length_unit="px",
        quantities=quantities if np.isfinite(found.length_px) else (),
        settings={**found.settings, "is_reliable": found.is_reliable, "roi": roi and asdict(roi)},
        warnings=found.warnings,
        result=found,
    )


def motion_estimate(image: Image, roi: Roi | None, progress: Progress) -> restore.MotionEstimate:
    if roi is not None and roi.axes != (-2, -1):
        raise InputError("The region crosses slices. Draw it in the view of the last two axes.")
    return restore.estimate_motion(
        image.data if roi is None else Cut.of(image, roi).pixels,
        padding_value=image.metadata.get("padding_value"),
        progress=progress,
    )


def checked_target(target: str) -> str:
    return checked_choice(target, "The target", TARGETS)


def _pixel_mm(spacing_mm: Any) -> Array | None:
    """(row, column), if both are known."""
    sizes = np.ravel(np.asarray(spacing_mm, object))[-2:].tolist()
    return None if None in sizes else np.array(pixel_spacing((sizes * 2)[:2], 2))


def _widths_mm(given: restore.BlurBudget, plane: str) -> dict[str, float]:
    """The greatest extent of each part's blur, in `plane`."""
    aperture, focal_spot = given._boxes_mm().max(axis=1)
    travel = 0.0 if given.motion is None else given.motion.extent_mm * given.magnification
    widths = np.array([aperture, focal_spot, travel]) / given._to_detector(plane)
    return dict(zip(_PARTS, widths.tolist(), strict=True))


def _excess(frequency: Array, excess: Array) -> Iterator[str]:
    if excess.max() > _TOLERATED_EXCESS:
        yield (
            f"The measured MTF lies above the product, most at {frequency[excess.argmax()]:.2g} "
            "mm⁻¹. The budget overstates a blur, or the image has been sharpened."
        )
