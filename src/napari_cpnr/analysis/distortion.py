"""A filter's nonlinear response as findings."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from napari_cpnr.analysis.finding import Finding, Map, Quantity, Series, per
from napari_cpnr.compare import Distortion
from napari_cpnr.measure._sinusoid import TILE

MAPS = ("pfr", "dps", "thd", "di")


def findings_of(found: Distortion, title: str, value_unit: str | None) -> list[Finding]:
    """The curves; then the four maps of each CNR, from the highest down."""
    finding = partial(
        Finding, measure="distortion", roi=None, length_unit="px", settings=found.settings
    )
    pairs = list(zip(found.cnr, found.responses, strict=True))
    quantities = tuple(
        Quantity(
            f"ΣDI at CNR {cnr:g}",
            100 * each.summed_di,
            "%",
            (100 * each.summed_di_interval[0], 100 * each.summed_di_interval[1]),
        )
        for cnr, each in pairs
    )
    findings = [
        finding(
            image=title,
            quantities=quantities,
            series=tuple(_series(found)),
            warnings=found.warnings,
            result=found,
        )
    ]
    for cnr, each in reversed(pairs):
        axis = np.fft.fftshift(each.frequency_per_px)
        for key in MAPS:
            unit = f"{value_unit or 'value'}²" if key == "dps" else ""
            surface = Map(
                key.upper(), unit, np.fft.fftshift(getattr(each, key)), (axis, axis), per("px")
            )
            findings.append(
                finding(
                    image=f"{title}, CNR {cnr:g}",
                    quantities=(),
                    map=surface,
                    warnings=(),
                    result=each,
                )
            )
    return findings


def _series(found: Distortion) -> Iterator[Series]:
    low, high = 100 * np.transpose([each.summed_di_interval for each in found.responses])
    yield Series("ΣDI", "CNR", "", "ΣDI", "%", found.cnr, 100 * found.summed_di, low, high)
    row, frequency = np.s_[0, : TILE // 2 + 1], np.arange(TILE // 2 + 1) / TILE
    for cnr, each in zip(found.cnr, found.responses, strict=True):
        along = ("Frequency", per("px"))
        yield Series(
            "PFR",
            *along,
            "PFR along a row",
            "",
            frequency,
            each.pfr[row],
            each.pfr_low[row],
            each.pfr_high[row],
            f"CNR {cnr:g}",
        )
        yield Series(
            "DI", *along, "DI along a row", "%", frequency, 100 * each.di[row], part=f"CNR {cnr:g}"
        )
