"""The Catphan analysis as findings."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from napari_cpnr.analysis.finding import Finding, Map, Quantity, Series
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Image
from napari_cpnr.core.parallel import Progress
from napari_cpnr.core.roi import Roi
from napari_cpnr.measure import Catphan, Curve, catphan
from napari_cpnr.measure._catphan.layout import COMMON_INSERTS

KEY = "catphan"
_PER_MM = "mm⁻¹"
_TITLES = {
    "pmp": "PMP",
    "ldpe": "LDPE",
    "air2": "Air 2",
    "bone20": "Bone 20%",
    "bone50": "Bone 50%",
}
_MODULES = {"bars": "Bars", "uniform": "Uniform module", "noise": "Uniform module"}


def analysed(
    image: Image, rois: Sequence[Roi] | None, progress: Progress, doubts: Sequence[str] = ()
) -> Catphan:
    """With the image's own warnings, and `doubts` from an earlier search."""
    if None in (image.spacing_mm or (None,))[-2:]:
        raise InputError(
            "The pixel spacing is unknown, and finding a Catphan needs it. Give it in mm."
        )
    assert image.spacing_mm is not None
    found = catphan(image.data, spacing_mm=image.spacing_mm, rois=rois, progress=progress)
    return replace(
        found, warnings=tuple(dict.fromkeys([*doubts, *found.warnings, *image.warnings]))
    )


def module_of(roi: Roi) -> str:
    return _MODULES.get(roi.name.partition("-")[0], "Inserts")


def middle_slice(rois: Sequence[Roi]) -> tuple[int, ...]:
    """The index that most of them share, or () in a 2-D image."""
    middles = [(start + stop) // 2 for roi in rois for start, stop in roi.slices]
    return (sorted(middles)[len(middles) // 2],) if middles else ()


def title_of(name: str) -> str:
    return _TITLES.get(name, name.capitalize())


def findings_of(found: Catphan, image: Image) -> list[Finding]:
    """The first has all the warnings."""
    unit = image.metadata.get("value_unit") or "HU"
    settings = {**found.settings, "image_settings": image.metadata.get("settings")}
    finding = partial(
        Finding,
        measure=KEY,
        image=str(image.metadata.get("name", "Image")),
        roi=None,
        length_unit="mm",
        settings=settings,
        warnings=(),
        result=found,
    )
    parts = (
        *_inserts(found, unit),
        *_linearity(found, unit),
        *_uniform(found, unit),
        *_bars(found),
        *_detectability(found, unit),
    )
    first, *rest = (finding(**part) for part in parts)
    return [replace(first, warnings=found.warnings), *rest]


def _curve(view: str, name: str, unit: str, curve: Curve, **more: Any) -> Series:
    return Series.of(curve, view, name, unit, "mm", **more)


def _falls(curve: Any) -> list[Quantity]:
    return [
        Quantity("f50", curve.f50_per_mm, _PER_MM, curve.f50_interval_per_mm),
        Quantity("f10", curve.f10_per_mm, _PER_MM, curve.f10_interval_per_mm, False),
    ]


def _inserts(found: Catphan, unit: str) -> Iterator[dict[str, Any]]:
    for name, insert in found.inserts.items():
        quantities = (
            Quantity("mean", insert.hu, unit, insert.hu_interval),
            Quantity("nominal", round(insert.nominal_hu), "HU", is_headline=False),
            Quantity("noise", insert.noise_hu, unit, is_headline=False),
            Quantity("CNR", insert.cnr, is_headline=False),
            *(_falls(insert.ttf) if insert.ttf else ()),
        )
        series = (
            [_curve("TTF", "TTF", "", insert.ttf, x_range=(0, insert.ttf.nyquist_per_mm))]
            if insert.ttf
            else []
        )
        yield {
            "part": title_of(name),
            "roi": found.rois[name],
            "quantities": quantities,
            "series": tuple(series),
        }


def _linearity(found: Catphan, unit: str) -> Iterator[dict[str, Any]]:
    if (line := found.linearity) is None:
        return
    inserts = [each for name, each in found.inserts.items() if name in COMMON_INSERTS]
    nominal, value, low, high = np.array(
        sorted((each.nominal_hu, each.hu, *each.hu_interval) for each in inserts)
    ).T
    off = (value - nominal, low - nominal, high - nominal)
    yield {
        "part": "Linearity",
        "quantities": (
            Quantity("slope", line.slope),
            Quantity("intercept", line.intercept_hu, unit),
            Quantity("r²", line.r_squared, is_headline=False),
            Quantity("largest residual", line.largest_residual_hu, unit, is_headline=False),
        ),
        "series": (
            Series(
                "HU",
                "Nominal",
                "HU",
                "Measured less nominal",
                unit,
                nominal,
                *off,
                is_from_zero=False,
            ),
        ),
    }


def _uniform(found: Catphan, unit: str) -> Iterator[dict[str, Any]]:
    if even := found.uniformity:
        sides = (
            Quantity(side, value, unit, is_headline=False)
            for side, value in even.periphery_hu.items()
        )
        quantities = (
            Quantity("largest difference", even.difference_hu, unit),
            Quantity("centre", even.centre_hu, unit),
            *sides,
            Quantity("noise", even.noise_hu, unit, is_headline=False),
        )
        yield {
            "part": "Uniformity",
            "roi": found.rois.get("uniform-centre"),
            "quantities": quantities,
        }
    if nps := found.nps:
        yield {
            "part": "Noise",
            "roi": found.rois["noise"],
            "quantities": (
                Quantity("variance", nps.variance, f"{unit}²", nps.variance_interval),
                Quantity("peak frequency", nps.peak_frequency_per_mm, _PER_MM, is_headline=False),
                Quantity("mean frequency", nps.mean_frequency_per_mm, _PER_MM),
            ),
            "series": (_curve("NPS", "Radial NPS", f"{unit}² mm²", nps),),
            "map": Map("NPS", f"{unit}² mm²", nps.spectrum, nps.axes_per_mm, _PER_MM),
        }


def _bars(found: Catphan) -> Iterator[dict[str, Any]]:
    if bars := found.bars:
        groups = (
            Quantity(f"modulation at {10 * at:.0f} lp/cm", value, "", (low, high), False)
            for at, value, low, high in zip(
                bars.frequency_per_mm, bars.value, bars.low, bars.high, strict=True
            )
        )
        yield {
            "part": "Bars",
            "quantities": (*_falls(bars), *groups),
            "series": (_curve("Bars", "Bar modulation", "", bars),),
        }


def _detectability(found: Catphan, unit: str) -> Iterator[dict[str, Any]]:
    if (index := found.detectability) is None:
        return
    levels = [f"{level:.3g} {unit}" for level in index.contrast]
    quantities = (
        Quantity(
            f"d′ of {size:g} mm at {level}",
            index.value[i, j],
            "",
            (index.low[i, j], index.high[i, j]),
            j == 0,
        )
        for i, size in enumerate(index.diameter_mm)
        for j, level in enumerate(levels)
    )
    series = (
        Series(
            "d′",
            "Diameter",
            "mm",
            "d′",
            "",
            index.diameter_mm,
            index.value[:, j],
            index.low[:, j],
            index.high[:, j],
            level,
        )
        for j, level in enumerate(levels)
    )
    yield {"part": "Detectability", "quantities": tuple(quantities), "series": tuple(series)}
