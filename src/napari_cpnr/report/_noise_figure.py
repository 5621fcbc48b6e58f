"""The noise estimate as plots and pictures."""

import textwrap
from io import BytesIO

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from napari_cpnr.core.image import Image
from napari_cpnr.core.lazy import read_slice
from napari_cpnr.denoise import NoiseInspection
from napari_cpnr.report._figures import BLUE, GREEN, ORANGE, central_window, style_axes
from napari_cpnr.report._outputs import sigma_window
from napari_cpnr.report._summary import noise_line

_INK = "black"


def noise_plots(seen: NoiseInspection, image: Image) -> Figure:
    """σ against intensity, above the spectrum."""
    figure = Figure(figsize=(5, 6), layout="constrained")
    upper, lower = figure.subplots(2)
    _draw_sigma(upper, seen, image)
    _draw_spectrum(lower, seen, image)
    return figure


def noise_figure_bytes(seen: NoiseInspection, image: Image, kind: str) -> bytes:
    """A PNG, SVG or PDF of the flat pixels and the σ map in one slice, above the two plots."""
    figure = Figure(figsize=(10, 8.6), layout="constrained")
    (flat_axes, map_axes), (left, right) = figure.subplots(2, 2, height_ratios=(3, 2))
    pixels, flat, sigma = (
        read_slice(each, seen.fullest_slice) for each in (image.data, seen.flat, seen.sigma)
    )
    row_mm, column_mm = (image.spacing_mm or (None, None))[-2:]
    aspect = row_mm / column_mm if row_mm and column_mm else 1
    grey = "gray_r" if image.metadata.get("inverted") else "gray"
    window = image.metadata.get("window") or central_window(pixels)
    flat_axes.imshow(pixels, cmap=grey, clim=window, aspect=aspect)
    flat_axes.imshow(flat[..., None] * np.array([0, 158, 115, 110], np.uint8), aspect=aspect)
    shown = map_axes.imshow(sigma, clim=sigma_window(seen), aspect=aspect)
    figure.colorbar(shown, ax=map_axes, shrink=0.8).set_label(_titled("σ", image), parse_math=False)
    where = f", slice {', '.join(map(str, seen.fullest_slice))}" if seen.fullest_slice else ""
    for axes, title in ((flat_axes, "Pixels taken as flat"), (map_axes, "σ of the model")):
        axes.set_title(title + where, fontsize=10)
        axes.set_axis_off()
    _draw_sigma(left, seen, image)
    _draw_spectrum(right, seen, image)
    lines = [noise_line(seen, image.metadata.get("value_unit")), *seen.warnings]
    figure.suptitle(
        "\n".join(textwrap.fill(line, 130) for line in lines), fontsize=10, parse_math=False
    )
    buffer = BytesIO()
    figure.savefig(buffer, format=kind, dpi=150)
    return buffer.getvalue()


def _titled(name: str, image: Image) -> str:
    unit = image.metadata.get("value_unit")
    return f"{name} ({unit})" if unit else name


def _draw_sigma(axes: Axes, seen: NoiseInspection, image: Image) -> None:
    levels = seen.area_intensity if seen.area_intensity.size else np.array([seen.typical_intensity])
    reach = max(0.05 * np.ptp(levels), float(seen.noise.sigma(seen.typical_intensity)), 1e-30)
    intensity = np.linspace(levels.min() - reach, levels.max() + reach, 200)
    model = seen.noise.sigma(intensity)
    axes.plot(
        seen.area_intensity, seen.area_sigma, ".", color=BLUE, ms=3, alpha=0.5, label="flat areas"
    )
    axes.plot(intensity, model, color=ORANGE, label=f"{seen.noise.kind} model")
    highest = max(model.max(), np.percentile(seen.area_sigma, 99) if seen.area_sigma.size else 0)
    axes.set_ylim(0, 1.3 * highest or 1)
    _finish(axes, "σ against intensity", _titled("Intensity", image), _titled("σ", image))


def _draw_spectrum(axes: Axes, seen: NoiseInspection, image: Image) -> None:
    """The mean over each ring, and over its two halves that lie nearer to x and to y."""
    row_mm, column_mm = (image.spacing_mm or (None, None))[-2:]
    is_in_mm, steps = bool(row_mm and column_mm), np.abs(seen.frequency_per_px)
    y, x = (
        steps[:, None] / (row_mm if row_mm and column_mm else 1),
        steps / (column_mm if row_mm and column_mm else 1),
    )
    count = len(steps) // 2
    width = min(x.max(), y.max()) / count
    ring = np.rint(np.hypot(y, x) / width).astype(int)
    for label, among, look in (
        ("all directions", ring >= 0, {"color": ORANGE}),
        ("along x", x >= y, {"color": BLUE, "linewidth": 0.9}),
        ("along y", y >= x, {"color": GREEN, "linewidth": 0.9}),
    ):
        sums, counts = (
            np.bincount(ring[among], each, count + 1) for each in (seen.spectrum[among], None)
        )
        power = np.where(counts, sums / np.maximum(counts, 1), np.nan)[: count + 1]
        axes.plot(width * np.arange(count + 1), power, label=label, **look)
    axes.set_xlim(left=0)
    axes.set_ylim(0, 1.2 * axes.get_ylim()[1])
    unit = "mm⁻¹" if is_in_mm else "cycles per pixel"
    _finish(axes, "Spectrum of the model", f"Frequency ({unit})", "Power over its mean")


def _finish(axes: Axes, title: str, x_title: str, y_title: str) -> None:
    style_axes(axes, x_title, y_title, _INK)
    axes.set_title(title, fontsize=10)
    axes.legend(frameon=False, fontsize=8, loc="upper right", ncols=3)
