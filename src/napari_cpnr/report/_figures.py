"""Figures, drawn without pyplot so that they need no window."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from napari_cpnr.core.image import Image
from napari_cpnr.denoise import CpnrResult
from napari_cpnr.denoise._blend import Crossover, band_weights
from napari_cpnr.report._summary import summary_lines

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN = "#56b4e9", "#e69f00", "#009e73"
COLOURS = (BLUE, ORANGE, GREEN, "#cc79a7", "#d55e00", "#0072b2", "#999999")
BAND_NAMES = {2: ("low", "high"), 3: ("low", "mid", "high")}
_BAND_COLOURS = {"low": BLUE, "mid": GREEN, "high": ORANGE}
_ZOOM_PIXELS = 160


def style_axes(axes: Axes, x_title: str, y_title: str, ink: str) -> None:
    axes.set_xlabel(x_title, color=ink, fontsize=9, parse_math=False)
    axes.set_ylabel(y_title, color=ink, fontsize=9, parse_math=False)
    axes.tick_params(colors=ink, labelsize=8)
    for axis in (axes.xaxis, axes.yaxis):
        axis.get_offset_text().set(color=ink, fontsize=8)
    axes.spines[:].set_color(ink)
    axes.spines[["top", "right"]].set_visible(False)


def draw_bands(
    figure: Figure, crossovers: Sequence[Crossover], nyquist_per_mm: float | None, ink: str
) -> None:
    """Each image's share of a blend against frequency, on a clear ground."""
    highest = max(nyquist_per_mm or 0, 1.2 * crossovers[-1][0])
    frequency = np.linspace(0, highest, 400)
    weights = band_weights(frequency, crossovers)
    figure.clear()
    axes = figure.add_subplot(facecolor="none", xlim=(0, highest), ylim=(-0.02, 1.04))
    for name, weight in zip(BAND_NAMES[len(weights)], weights, strict=True):
        axes.plot(frequency, weight, color=_BAND_COLOURS[name], label=name)
    if nyquist_per_mm and nyquist_per_mm < highest:
        axes.axvline(nyquist_per_mm, color=ink, linestyle=":", label="Nyquist")
    style_axes(axes, "Frequency (mm⁻¹)", "Share of the blend", ink)
    figure.legend(
        loc="outside upper center",
        ncols=4,
        frameon=False,
        labelcolor=ink,
        fontsize=8,
        handlelength=1.2,
        columnspacing=1,
    )


def before_and_after(image: Image, result: CpnrResult) -> Figure:
    """The middle slice before and after, and what was removed: whole, and enlarged."""
    index = tuple(size // 2 for size in image.data.shape[:-2])
    before, after = image.data[index].astype(np.float32), result.image[index]
    zoom = tuple(
        slice(max(0, centre - _ZOOM_PIXELS // 2), centre + _ZOOM_PIXELS // 2)
        for centre in (int(0.42 * before.shape[0]), int(0.3 * before.shape[1]))
    )
    grey = "gray_r" if image.metadata.get("inverted") else "gray"
    with np.errstate(invalid="ignore"):
        removed = before - after
    reach = max(abs(limit) for limit in central_window(removed))
    row_mm, column_mm = (image.spacing_mm or (None, None))[-2:]
    aspect = row_mm / column_mm if row_mm and column_mm else 1

    figure = Figure(figsize=(12, 8.6), layout="constrained")
    windows = (image.metadata.get("window") or central_window(before), central_window(before[zoom]))
    for row, view, window in zip(figure.subplots(2, 3), (np.s_[:, :], zoom), windows, strict=True):
        panels = (
            ("Before", before, window),
            ("After CPNR", after, window),
            ("Removed", removed, (-reach, reach)),
        )
        for axes, (title, values, limits) in zip(row, panels, strict=True):
            axes.imshow(values[view], cmap=grey, clim=limits, aspect=aspect)
            axes.set_title(f"{title}, enlarged" if view is zoom else title)
            axes.set_axis_off()
    lines = summary_lines(result, image.metadata.get("value_unit"))
    figure.suptitle(" ".join(lines), parse_math=False)
    return figure


def central_window(values: np.ndarray) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, [0.5, 99.5]) if finite.size else (0, 1)
    return float(low), float(high)
