"""Findings as plots."""

import json
import textwrap
import warnings
from collections.abc import Sequence
from io import BytesIO
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from napari_cpnr.analysis.finding import Finding, Series
from napari_cpnr.core.image import Array
from napari_cpnr.core.version import NAME_AND_VERSION
from napari_cpnr.report._figures import COLOURS, style_axes
from napari_cpnr.report._tables import headline, label_among, plain, printable

MAP_VIEW = "2-D"
_PLOT_IN = (5.0, 3.4)
_DASHES = ("-", "--", ":", "-.")
_MOST_LABELS, _SHORT_LABEL, _LONGEST_LABEL = 12, 15, 44
_ABOVE: dict[str, Any] = {
    "loc": "lower right",
    "bbox_to_anchor": (1, 1),
    "ncols": 3,
    "borderaxespad": 0,
    "borderpad": 0.2,
    "labelspacing": 0.2,
    "columnspacing": 0.8,
    "handlelength": 1.4,
    "handletextpad": 0.4,
}
_CAPTION_SETTINGS = (
    *("method", "sampling", "treatment_used", "window", "width_mm", "diameter_mm", "uniformity"),
    *("tile", "tiles", "repeat", "corrected", "interpolation", "air_kerma_ugy"),
    *("quanta_per_mm2_ugy", "observer", "exponent", "pixel_mm"),
)


def views_of(findings: Sequence[Finding]) -> list[str]:
    names = [series.view for finding in findings for series in finding.series]
    has_map = any(finding.map for finding in findings)
    is_map_first = all(finding.measure == "mtf-2d" for finding in findings)
    return list(
        dict.fromkeys([MAP_VIEW] * (has_map and is_map_first) + names + [MAP_VIEW] * has_map)
    )


def draw(figure: Any, findings: Sequence[Finding], view: str, ink: str = "black") -> None:
    """The curves of one view, overlaid, with their 95% intervals as bands."""
    if view == MAP_VIEW:
        _draw_maps(figure, [finding for finding in findings if finding.map][:4], ink)
        return
    chosen = [(f, s) for f in findings for s in f.series if s.view == view]
    units = list(dict.fromkeys((s.x_unit, s.y_name, s.y_unit) for _, s in chosen))
    # Curves in different units never share axes.
    for row, unit in enumerate(units, start=1):
        axes = figure.add_subplot(len(units), 1, row, facecolor="none")
        _draw_curves(
            axes,
            findings,
            [(f, s) for f, s in chosen if (s.x_unit, s.y_name, s.y_unit) == unit],
            ink,
        )


def report_figure(findings: Sequence[Finding], views: Sequence[str]) -> Figure:
    """With the results, settings, warnings and version written under the plots."""
    lines = [
        line
        for text in _caption(findings)
        for line in textwrap.wrap(printable(text), 88 * min(len(views), 2))
    ]
    caption_in, columns = 0.14 * len(lines) + 0.1, min(len(views), 2)
    rows = -(-len(views) // columns)
    figure = Figure(
        figsize=(_PLOT_IN[0] * columns, _PLOT_IN[1] * rows + caption_in), layout="constrained"
    )
    top, bottom = figure.subfigures(
        2, squeeze=False, height_ratios=[_PLOT_IN[1] * rows, caption_in]
    ).flat
    for part, view in zip(top.subfigures(rows, columns, squeeze=False).flat, views, strict=False):
        draw(part, findings, view)
        part.suptitle(view, fontsize=10)
    bottom.text(0.015, 1, "\n".join(lines), va="top", fontsize=7, color="0.2", parse_math=False)
    return figure


def figure_bytes(findings: Sequence[Finding], kind: str) -> bytes:
    """A PNG, SVG or PDF of every view. All settings are in the file's description too."""
    description = json.dumps(plain([finding.settings for finding in findings]))
    keys = {
        "png": ("Software", "Description"),
        "svg": ("Creator", "Description"),
        "pdf": ("Creator", "Subject"),
    }
    buffer = BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure = report_figure(findings, views_of(findings))
        metadata = dict(zip(keys[kind], (NAME_AND_VERSION, description), strict=True))
        figure.savefig(buffer, format=kind, dpi=200, metadata=metadata)
    return buffer.getvalue()


def picture(findings: Sequence[Finding], view: str) -> Array:
    """One view as RGB pixels."""
    return figure_pixels(report_figure(findings, [view]))


def overview(findings: Sequence[Finding]) -> Array:
    """All views as RGB pixels, with no caption."""
    views = views_of(findings)
    rows = -(-len(views) // 2)
    figure = Figure(figsize=(8, 2.8 * rows), layout="constrained")
    for part, view in zip(figure.subfigures(rows, 2, squeeze=False).flat, views, strict=False):
        draw(part, findings, view)
    return figure_pixels(figure)


def figure_pixels(figure: Figure) -> Array:
    canvas = FigureCanvasAgg(figure)
    figure.set_dpi(160)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def _titled(name: str, unit: str) -> str:
    return printable(f"{name} ({unit})" if unit else name)


def _label(finding: Finding, findings: Sequence[Finding], part: str = "") -> str:
    own = label_among(finding, findings) * (len(findings) > 1)
    text = printable(", ".join(filter(None, (own, part))))
    return text if len(text) <= _LONGEST_LABEL else f"{text[:20]}…{text[20 - _LONGEST_LABEL :]}"


def _draw_curves(
    axes: Axes, findings: Sequence[Finding], chosen: list[tuple[Finding, Series]], ink: str
) -> None:
    parts, first = list(dict.fromkeys(series.part for _, series in chosen)), chosen[0][1]
    ranges = [series.x_range or (series.x[0], series.x[-1]) for _, series in chosen]
    left, right = 0 if first.x_name == "Frequency" else np.min(ranges), np.max(ranges)
    lines, findings = [], [each for each in findings if each.series]
    if findings[0].part:  # parts of one measurement, whose colours need not agree between views
        findings = list(dict.fromkeys(finding for finding, _ in chosen))
    for finding, series in chosen:
        which, part = findings.index(finding), parts.index(series.part)
        colour = COLOURS[(which if len(findings) > 1 else part) % len(COLOURS)]
        dashes = (
            _DASHES[(part + which // len(COLOURS)) % len(_DASHES)] if len(findings) > 1 else "-"
        )
        dashes = "--" if series.is_dashed else dashes
        seen = (series.x >= left) & (series.x <= right)
        y = series.y if series.smoothed is None else series.smoothed
        marker = "o" if len(series.x) < 6 or series.view in ("HU", "Bars") else ""
        lines += axes.plot(
            series.x[seen], y[seen], color=colour, ls=dashes, lw=1.4, marker=marker, ms=3
        )
        if series.low is not None and series.high is not None:
            axes.fill_between(
                series.x[seen], series.low[seen], series.high[seen], color=colour, alpha=0.25, lw=0
            )
    if (
        first.nyquist
        and first.nyquist < right
        and all(s.nyquist == first.nyquist for _, s in chosen)
    ):
        axes.axvline(first.nyquist, color=ink, ls=":", lw=0.8)
        axes.text(
            first.nyquist,
            0.02,
            "Nyquist ",
            color=ink,
            fontsize=7,
            ha="right",
            transform=axes.get_xaxis_transform(),
        )
    if left < right:
        axes.set_xlim(left, right)
    if first.low is not None and first.is_from_zero:
        axes.set_ylim(bottom=0)
    axes.grid(color=ink, alpha=0.12)
    y_name = first.y_name + ", smoothed" * any(each.smoothed is not None for _, each in chosen)
    style_axes(axes, _titled(first.x_name, first.x_unit), _titled(y_name, first.y_unit), ink)
    labels = [_label(finding, findings, series.part) for finding, series in chosen]
    if any(labels) and len(labels) <= _MOST_LABELS:
        # Many curves leave no corner free.
        place = _ABOVE if len(labels) > 3 and max(map(len, labels)) <= _SHORT_LABEL else {}
        legend = axes.legend(
            lines, ["·"] * len(lines), frameon=False, labelcolor=ink, fontsize=8, **place
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, parse_math=False)  # set here, as a leading _ would hide it


def _draw_maps(figure: Any, findings: Sequence[Finding], ink: str) -> None:
    side = 1 if len(findings) == 1 else 2
    for number, finding in enumerate(findings, start=1):
        assert finding.map is not None
        found, (v, u) = finding.map, finding.map.axes[-2:]
        plane = found.values if found.values.ndim == 2 else found.values[len(found.values) // 2]
        axes = figure.add_subplot(-(-len(findings) // side), side, number)
        mesh = axes.pcolormesh(
            u, v, plane, vmin=0, vmax=np.nanpercentile(plane, 99.7), rasterized=True
        )
        axes.set(aspect="equal", ylim=axes.get_ylim()[::-1])
        style_axes(
            axes, _titled("Horizontal", found.axis_unit), _titled("Vertical", found.axis_unit), ink
        )
        axes.set_title(_label(finding, findings), color=ink, fontsize=8, parse_math=False)
        bar = figure.colorbar(mesh, ax=axes)
        bar.ax.tick_params(colors=ink, labelsize=8)
        bar.ax.yaxis.get_offset_text().set(color=ink, fontsize=8)
        bar.set_label(_titled(found.name, found.unit), color=ink, fontsize=9, parse_math=False)


def _caption(findings: Sequence[Finding]) -> list[str]:
    shown = [each for each in findings if each.quantities or each.measure == "mtf-2d"]
    lines = [f"{finding.place}: {headline(finding)}" for finding in shown[:_MOST_LABELS]]
    warned = dict.fromkeys(warning for finding in findings for warning in finding.warnings)
    settings = dict.fromkeys(
        ", ".join(
            f"{key} {_short(finding.settings[key])}"
            for key in _CAPTION_SETTINGS
            if finding.settings.get(key) is not None
        )
        for finding in findings
    )
    return [
        *lines,
        *(f"Warning: {warning}" for warning in list(warned)[:_MOST_LABELS]),
        *["There are more warnings: export a table to read them."] * (len(warned) > _MOST_LABELS),
        f"{NAME_AND_VERSION}. Bands are 95% intervals. {'; '.join(list(settings)[:4])}.",
    ]


def _short(value: Any) -> str:
    if isinstance(value, list):
        return " × ".join(map(_short, value))
    return f"{value:g}" if isinstance(value, float) else str(value).lower()
