"""The Catphan analysis as one HTML page."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from napari_cpnr.analysis.catphan import findings_of, middle_slice, module_of, title_of
from napari_cpnr.analysis.finding import Finding
from napari_cpnr.core.image import Image
from napari_cpnr.core.roi import Roi
from napari_cpnr.measure import Catphan
from napari_cpnr.report._figures import ORANGE
from napari_cpnr.report._page import figure_source, plot_sources, rendered
from napari_cpnr.report._tables import interval_text, value_text


def catphan_page(found: Catphan, image: Image) -> bytes:
    """Of `image`'s metadata only the name, the unit and our own settings are used."""
    findings = findings_of(found, image)
    parts = list(map(_part, findings))
    inserts = parts[: len(found.inserts)]
    modules: dict[str, list[Roi]] = {}
    for roi in found.rois.values():
        modules.setdefault(module_of(roi), []).append(roi)
    no_ttf: dict[str, list[str]] = {}
    for name, insert in found.inserts.items():
        if insert.no_ttf_reason:
            no_ttf.setdefault(insert.no_ttf_reason, []).append(title_of(name))
    summary = []
    if found.roll_deg is not None:
        summary.append(
            "The phantom is rolled by "
            f"{found.roll_deg:z.1f}°{', and mirrored' * bool(found.mirrored)}."
        )
    if source := found.settings["detectability_insert"]:
        summary.append(f"d′ is that of the NPW observer, with the TTF of {title_of(source)}.")
    return rendered(
        "catphan.html",
        findings[0].settings,
        title=f"Catphan: {findings[0].image}",
        summary=summary,
        warnings=found.warnings,
        pictures=[
            (module, figure_source(_picture(image, module, rois)))
            for module, rois in modules.items()
        ],
        headings=list(dict.fromkeys(heading for insert in inserts for heading in insert["cells"])),
        inserts=inserts,
        no_ttf=no_ttf,
        parts=parts[len(inserts) :],
        plots=plot_sources(findings),
    )


def _part(finding: Finding) -> dict[str, Any]:
    cells = {
        f"{each.name} ({each.unit})" if each.unit else each.name: (
            value_text(each),
            interval_text(each),
        )
        for each in finding.quantities
    }
    return {"title": finding.part, "slices": finding.slices, "cells": cells}


def _picture(image: Image, module: str, rois: list[Roi]) -> Figure:
    index = middle_slice(rois) if len(image.data.shape) > 2 else ()
    pixels = np.asarray(image.data[index or (0,) * (len(image.data.shape) - 2)], np.float32)
    outlines = [np.r_[roi.outline(), roi.outline()[:1]] for roi in rois]
    low, high = np.concatenate(outlines).min(axis=0), np.concatenate(outlines).max(axis=0)
    covered = pixels[
        tuple(
            slice(max(int(start), 0), int(stop) + 1) for start, stop in zip(low, high, strict=True)
        )
    ]
    level, spread = (
        np.nanmedian(covered),
        np.nanpercentile(np.abs(covered - np.nanmedian(covered)), 70),
    )
    top = np.nanpercentile(covered, 99.7) if module == "Bars" else level + 10 * spread
    row_mm, column_mm = (step or 1 for step in (image.spacing_mm or (1, 1))[-2:])

    figure = Figure(figsize=(4.6, 4.8), layout="constrained")
    axes = figure.add_subplot()
    axes.imshow(
        pixels, cmap="gray", vmin=level - 10 * spread, vmax=float(top), aspect=row_mm / column_mm
    )
    for roi, outline in zip(rois, outlines, strict=True):
        axes.plot(outline[:, 1], outline[:, 0], color=ORANGE, lw=0.7)
        label = roi.name.rpartition("-")[2]
        axes.text(
            outline[:, 1].mean(),
            outline[:, 0].min() - 2,
            label,
            color=ORANGE,
            fontsize=7,
            ha="center",
            parse_math=False,
        )
    margin = 0.25 * (high - low).max() + 10
    axes.set(xlim=(low[1] - margin, high[1] + margin), ylim=(high[0] + margin, low[0] - margin))
    axes.set_title(f"{module}, slice {index[0]}" if index else module, fontsize=10)
    axes.set_axis_off()
    return figure
