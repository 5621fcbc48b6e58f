"""Findings of NPS, and of an ROI's statistics."""

import warnings
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from napari_cpnr import measure
from napari_cpnr.analysis.cut import Cut
from napari_cpnr.analysis.finding import Finding, Map, Quantity, Series, per
from napari_cpnr.core.errors import InputError, ResultWarning
from napari_cpnr.core.image import Image
from napari_cpnr.core.roi import Roi

CT_NUMBERS = "CT numbers are not in proportion to exposure, so they have no NNPS, NEQ or DQE."


def nps(
    cut: Cut,
    *,
    normalised: bool = False,
    repeat: Image | None = None,
    tile: Any = "auto",
    **options: Any,
) -> Finding:
    second = None if repeat is None else cut.in_image(repeat, "repeat image")
    tile = None if tile == "auto" else tile
    raw = measure.nps(cut.pixels, spacing_mm=cut.spacing, tile=tile, repeat=second, **options)
    response = options.get("response")
    if normalised and cut.value_unit == "HU":
        raise InputError(CT_NUMBERS)
    found, name = (raw.normalised(), "NNPS") if normalised else (raw, "NPS")
    level_unit = "" if response else cut.value_unit
    squared = f"{level_unit}²" if level_unit else ""
    cell = cut.unit + ("³" if raw.spectrum.ndim == 3 else "²")
    unit = cell if normalised else f"{squared} {cell}".strip()
    frequency = per(cut.unit)

    def series(view: str, part: str, curve: measure.Curve) -> Series:
        return Series.of(curve, view, name, unit, cut.unit, part=part)

    curves = [
        series("Radial", "", found),
        series("Axes", "horizontal", found.horizontal),
        series("Axes", "vertical", found.vertical),
        *([series("Across slices", "", found.longitudinal)] if found.longitudinal else []),
    ]
    side = raw.settings["tile"][-1]
    square = side * np.array([(0, 0), (0, 1), (1, 1), (1, 0), (0, 0)]) - 0.5 + cut.origin
    low, high = np.sqrt(raw.variance_interval)
    finding = cut.finding(
        "nps",
        found,
        *(cut.nonlinearity(response) if normalised else ()),
        uses_depth=raw.spectrum.ndim == 3,
        quantities=(
            Quantity("variance", raw.variance, squared, raw.variance_interval),
            Quantity("σ", raw.variance**0.5, level_unit, (low, high), is_headline=False),
            Quantity("mean", raw.mean, level_unit),
            Quantity("peak frequency", raw.peak_frequency_per_mm, frequency),
            Quantity("mean frequency", raw.mean_frequency_per_mm, frequency),
            Quantity("tiles", raw.settings["tiles"], is_headline=False),
        ),
        series=tuple(curves),
        map=Map(name, unit, found.spectrum, found.axes_per_mm, frequency),
        outlines=tuple(square + corner for corner in raw.tile_corners_px),
        doubts_if_linear=(*cut.nonlinearity(response), *cut.processing()),
    )
    return replace(finding, result=raw, value_unit=level_unit)


def statistics(
    cut: Cut, *, background: Cut, bin_width: float, reference: Image | None = None
) -> Finding:
    found, unit = measure.statistics(cut.pixels), cut.value_unit
    quantities = [
        Quantity("mean", found.mean, unit),
        Quantity("σ", found.standard_deviation, unit),
        Quantity("minimum", found.minimum, unit, is_headline=False),
        Quantity("maximum", found.maximum, unit, is_headline=False),
        Quantity("pixels", found.pixels, is_headline=False),
    ]
    settings: dict[str, Any] = {"entropy_bin_width": bin_width}
    notes = []

    def add(name: str, unit: str, function: Any, *others: Any, **options: Any) -> None:
        try:
            quantities.append(Quantity(name, function(cut.pixels, *others, **options), unit))
        except InputError as error:  # the other figures still stand
            notes.append(f"No {name}: {error}")

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResultWarning)  # `found` has them
        add("entropy", "", measure.entropy, bin_width=bin_width)
        if background is not cut:
            settings["background"] = asdict(background.roi)
            add("CNR", "", measure.cnr, background.pixels)
        if reference is not None:
            truth = cut.in_image(reference, "reference")
            # The whole image's range, as a flat ROI's own is next to nothing.
            whole = Roi.box(
                (0, reference.data.shape[cut.roi.axes[0]]),
                (0, reference.data.shape[cut.roi.axes[1]]),
            )
            span = measure.statistics(
                np.ma.masked_invalid(Cut.of(reference, whole.like(cut.roi)).pixels)
            )
            settings["data_range"] = span.maximum - span.minimum
            for name, function in (("PSNR", measure.psnr), ("SSIM", measure.ssim)):
                add(
                    name,
                    "dB" * (name == "PSNR"),
                    function,
                    truth,
                    data_range=settings["data_range"] or None,
                )
    values = np.ma.masked_invalid(cut.pixels).compressed()
    counts, edges = np.histogram(values, min(128, max(8, int(values.size**0.5 / 2))))
    share = counts / values.size / np.diff(edges)
    histogram = Series(
        "Histogram", "Value", unit, "Density", "", (edges[1:] + edges[:-1]) / 2, share
    )
    found = replace(found, settings={**found.settings, **settings})
    return cut.finding(
        "statistics", found, *notes, quantities=tuple(quantities), series=(histogram,)
    )
