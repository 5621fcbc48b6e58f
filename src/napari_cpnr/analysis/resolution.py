"""Findings of MTF and TTF."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from napari_cpnr import measure
from napari_cpnr.analysis.cut import Cut
from napari_cpnr.analysis.finding import Finding, Map, Quantity, Series, per
from napari_cpnr.core.errors import InputError


def edge(cut: Cut, **options: Any) -> Finding:
    return _finding("edge", cut, measure.edge_mtf, options)


def slit(cut: Cut, **options: Any) -> Finding:
    _check_length(cut, options.get("width_mm"))
    return _finding("slit", cut, measure.slit_mtf, options)


def wire(cut: Cut, **options: Any) -> Finding:
    _check_length(cut, options.get("diameter_mm"))
    return _finding("wire", cut, measure.wire_mtf, options)


def disk(cut: Cut, **options: Any) -> Finding:
    return _finding("ttf", cut, measure.disk_ttf, options)


def surface(edges: Sequence[Finding], **options: Any) -> Finding:
    found, unit = measure.mtf_2d([each.result for each in edges], **options), edges[0].length_unit
    if any(each.length_unit != unit for each in edges):
        raise InputError("Some of the edges have a pixel spacing, and some have none.")
    v, u = found.axes_per_mm
    half = len(u) // 2
    cuts: dict[str, Any] = {
        "horizontal": (np.s_[half, half::-1], u),
        "vertical": (np.s_[half::-1, half], v),
    }
    series = (
        Series(
            "MTF",
            "Frequency",
            per(unit),
            "MTF",
            "",
            np.abs(axis[half::-1]),
            found.value[at],
            found.low[at],
            found.high[at],
            part,
        )
        for part, (at, axis) in cuts.items()
    )
    return Finding(
        measure="mtf-2d",
        image=" + ".join(dict.fromkeys(each.image for each in edges)),
        roi=None,
        length_unit=unit,
        quantities=(Quantity("edges", len(edges)),),
        series=tuple(series),
        map=Map("MTF", "", found.value, found.axes_per_mm, per(unit), found.low, found.high),
        settings={**found.settings, "mtfs": [each.settings for each in edges], "length_unit": unit},
        warnings=tuple(
            dict.fromkeys([*(w for each in edges for w in each.warnings), *found.warnings])
        ),
        result=found,
        doubts_if_linear=tuple(doubt for each in edges for doubt in each.doubts_if_linear),
    )


def _readable_lsf(mtf: measure.Mtf) -> Any:
    """Smoothed by a quarter of its own width, which widens it by 3%; or None if it is clean."""
    step = mtf.position_mm[1] - mtf.position_mm[0]
    sigma = 0.047 / np.nan_to_num(mtf.f50_per_mm, nan=2 * mtf.nyquist_per_mm) / step
    smooth = ndimage.gaussian_filter1d(mtf.lsf, sigma)
    near = mtf.lsf[np.abs(mtf.position_mm) < 20 * sigma * step]
    return smooth / smooth.max() if np.abs(np.diff(near)).sum() > 3 else None


def _check_length(cut: Cut, length_mm: float | None) -> None:
    if length_mm and cut.unit == "px":
        raise InputError("The object's size is in mm, so the pixel spacing is needed. Give it.")


def _finding(key: str, cut: Cut, function: Any, options: dict[str, Any]) -> Finding:
    mtf: measure.Mtf = function(cut.pixels, spacing_mm=cut.spacing, **options)
    response, name = options.get("response"), "TTF" if key == "ttf" else "MTF"
    unit, value_unit = per(cut.unit), "" if response else cut.value_unit
    at_nyquist = [
        float(np.interp(mtf.nyquist_per_mm, mtf.frequency_per_mm, curve, right=np.nan))
        for curve in (mtf.value, mtf.low, mtf.high)
    ]
    quantities = [
        Quantity("f50", mtf.f50_per_mm, unit, mtf.f50_interval_per_mm),
        Quantity("f10", mtf.f10_per_mm, unit, mtf.f10_interval_per_mm),
        Quantity(f"{name} at Nyquist", at_nyquist[0], "", (at_nyquist[1], at_nyquist[2]), False),
        Quantity("Nyquist", mtf.nyquist_per_mm, unit, is_headline=False),
        Quantity("contrast", mtf.contrast, value_unit, is_headline=key == "ttf"),
        Quantity("noise", mtf.noise, value_unit, is_headline=key == "ttf"),
        Quantity("CNR", mtf.cnr, is_headline=False),
    ]
    if mtf.direction_deg is not None:
        quantities.append(Quantity("direction", mtf.direction_deg, "°", is_headline=False))
    if mtf.diameter_mm is not None:
        quantities.append(Quantity("diameter", mtf.diameter_mm, cut.unit, is_headline=False))

    faded = mtf.frequency_per_mm[np.argmax(np.r_[mtf.value[:-1], 0] < 0.02)]
    shown = min(1.3 * faded, (1.4 if key in ("edge", "slit") else 1) * mtf.nyquist_per_mm)
    reach = 2.2 / np.nan_to_num(mtf.f50_per_mm, nan=mtf.nyquist_per_mm)
    near = (max(-reach, mtf.position_mm[0]), min(reach, mtf.position_mm[-1]))
    spreads = {"PSF": mtf.lsf} if key == "wire" else {"ESF": mtf.esf, "LSF": mtf.lsf}
    place = "Radius" if key == "wire" else "Position"
    series = [
        Series.of(mtf, name, name, "", cut.unit, x_range=(0, shown), nyquist=mtf.nyquist_per_mm),
        *(
            Series(
                view,
                place,
                cut.unit,
                view,
                "",
                mtf.position_mm,
                values,
                x_range=near,
                smoothed=_readable_lsf(mtf) if view == "LSF" else None,
            )
            for view, values in spreads.items()
        ),
    ]
    return cut.finding(
        key,
        mtf,
        *cut.nonlinearity(response),
        quantities=tuple(quantities),
        series=tuple(series),
        outlines=(mtf.outline_px + cut.origin,),
        doubts_if_linear=cut.processing(),
    )
