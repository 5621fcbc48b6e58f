"""Findings that combine an MTF or TTF with an NPS."""

from typing import Any

import numpy as np

from napari_cpnr import measure
from napari_cpnr.analysis.finding import Finding, Map, Quantity, Series
from napari_cpnr.analysis.noise import CT_NUMBERS
from napari_cpnr.core.errors import InputError
from napari_cpnr.measure._dqe import USUAL_BEAM

_QUOTED_PER_MM = (0.5, 1, 1.5, 2, 2.5, 3, 4, 5)


def dqe(
    mtf: Finding,
    nps: Finding,
    *,
    air_kerma_ugy: float | None = None,
    beam: str = USUAL_BEAM,
    quanta: float | None = None,
) -> Finding:
    """With no air kerma, the NEQ alone. `quanta` takes the place of the beam's q."""
    _check_in_mm(mtf, nps, "NEQ and DQE need")
    if nps.value_unit == "HU":
        raise InputError(CT_NUMBERS)
    results = {("NEQ", "mm⁻²"): measure.neq(mtf.result, nps.result)}
    if air_kerma_ugy is not None:
        found = measure.dqe(
            mtf.result,
            nps.result,
            air_kerma_ugy=air_kerma_ugy,
            beam=beam if quanta is None else quanta,
        )
        results = {("DQE", ""): found, **results}
    (name, unit), main = next(iter(results.items()))
    quantities: list[Quantity] = []
    series, surface = [], None
    if isinstance(main, measure.Surface):
        surface = Map(name, unit, main.value, main.axes_per_mm, "mm⁻¹", main.low, main.high)
    else:
        for at in _quoted(main.frequency_per_mm):
            value, low, high = (
                float(np.interp(at, main.frequency_per_mm, curve))
                for curve in (main.value, main.low, main.high)
            )
            quantities.append(
                Quantity(f"{name} at {at:g} mm⁻¹", value, unit, (low, high), len(quantities) < 2)
            )
        series = [Series.of(each, view, view, own, "mm") for (view, own), each in results.items()]
    if air_kerma_ugy is not None:
        quantities.append(Quantity("q", main.settings["quanta_per_mm2_ugy"], "mm⁻² µGy⁻¹"))
    doubts = (*mtf.doubts_if_linear, *nps.doubts_if_linear)
    return _finding(
        "dqe",
        main,
        {"mtf": mtf, "nps": nps},
        doubts,
        quantities=tuple(quantities),
        series=tuple(series),
        map=surface,
    )


def detectability(ttf: Finding, nps: Finding, **options: Any) -> Finding:
    _check_in_mm(ttf, nps, "d′ needs")
    found = measure.detectability(ttf.result, nps.result, **options)
    sizes, contrasts, unit = found.diameter_mm, found.contrast, nps.value_unit
    spread = np.unique(np.r_[sizes, np.linspace(sizes.min(), sizes.max(), 40)])
    by_size = measure.detectability(ttf.result, nps.result, **{**options, "diameter_mm": spread})
    levels = [f"{contrast:g} {unit}".strip() for contrast in contrasts]
    quantities = tuple(
        Quantity(
            f"d′ ({size:g} mm, {level})",
            found.value[i, j],
            "",
            (found.low[i, j], found.high[i, j]),
            j == 0,
        )
        for i, size in enumerate(sizes)
        for j, level in enumerate(levels)
    )
    rising = np.argsort(contrasts)
    series = (
        *(
            Series(
                "By size",
                "Diameter",
                "mm",
                "d′",
                "",
                spread,
                by_size.value[:, j],
                by_size.low[:, j],
                by_size.high[:, j],
                level,
            )
            for j, level in enumerate(levels)
        ),
        *(
            Series(
                "By contrast",
                "Contrast",
                unit,
                "d′",
                "",
                contrasts[rising],
                found.value[i, rising],
                found.low[i, rising],
                found.high[i, rising],
                f"{size:g} mm",
            )
            for i, size in enumerate(sizes)
        ),
    )
    return _finding(
        "detectability", found, {"ttf": ttf, "nps": nps}, (), quantities=quantities, series=series
    )


def _check_in_mm(first: Finding, second: Finding, subject: str) -> None:
    if {first.length_unit, second.length_unit} != {"mm"}:
        raise InputError(f"The pixel spacing is unknown, and {subject} it. Give it in mm.")


def _quoted(frequency: Any) -> list[float]:
    """Round frequencies that the curve covers, whatever the size of the pixels."""
    scale = 10.0 ** np.floor(np.log10(frequency[-1] / 1.2))
    return [at * scale for at in _QUOTED_PER_MM if frequency[0] <= at * scale <= frequency[-1]]


def _finding(
    key: str, result: Any, parts: dict[str, Finding], doubts: tuple[str, ...], **fields: Any
) -> Finding:
    inherited = [warning for part in parts.values() for warning in part.warnings]
    return Finding(
        measure=key,
        image=" + ".join(dict.fromkeys(part.image for part in parts.values())),
        roi=None,
        length_unit="mm",
        settings={**result.settings, **{name: part.settings for name, part in parts.items()}},
        warnings=tuple(dict.fromkeys([*inherited, *doubts, *result.warnings])),
        result=result,
        **fields,
    )
