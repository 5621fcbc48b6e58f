"""The Frequency blend widget."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, Container, FloatSpinBox
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from napari.utils.theme import get_theme
from napari.viewer import Viewer

from napari_cpnr.core.checks import pixel_spacing
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Image, derived
from napari_cpnr.core.parallel import Progress, part
from napari_cpnr.core.typed import typed_spacing
from napari_cpnr.denoise._blend import (
    MAX_ORDER,
    Crossover,
    band_images,
    blend_checked,
    checked_crossovers,
    checked_images,
    cutoff_warnings,
)
from napari_cpnr.denoise._cpnr.presets import LOW_TO_MID, MID_TO_HIGH
from napari_cpnr.report._figures import BAND_NAMES, draw_bands
from napari_cpnr.report._outputs import as_difference
from napari_cpnr.widgets._forms import spacing_box
from napari_cpnr.widgets._layers import (
    UNITLESS_SCALE,
    LayerData,
    Source,
    input_layers,
    ready_to_show,
)
from napari_cpnr.widgets._panel import Job, Panel
from napari_cpnr.widgets._places import nearest_slice

_PAPER_PITCH_MM = 0.2


class BlendWidget(Panel):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.low = self.image_box("low", "Low band", "Gives the lowest frequencies.")
        self.mid = self.image_box("mid", "Mid band", "Leave empty to blend two.", empty="none")
        self.high = self.image_box("high", "High band", "Gives the highest frequencies.")
        self.spacing = spacing_box()
        self.lower, self.upper = _CrossoverInputs("Mid"), _CrossoverInputs("High")
        self.add_bands = CheckBox(
            name="add_bands",
            text="Also add the band images",
            tooltip="What each layer gives to the blend. They sum to it.",
        )
        self.figure = Figure(figsize=(3, 2.2), layout="constrained", facecolor="none")
        self._canvas = FigureCanvasQTAgg(self.figure)
        self._canvas.setStyleSheet("background: transparent")
        self._canvas.setFixedHeight(200)
        inputs = [self.low, self.mid, self.high, self.spacing]
        crossovers = [*self.lower.boxes, *self.upper.boxes]
        self.lay_out(Container(widgets=[*inputs, *crossovers, self.add_bands]), self._canvas)

        if shown := [layer for layer in input_layers(napari_viewer.layers) if layer.visible]:
            self.high.value = shown[-1]
        self._layer_spacing = ""
        self._suggest_cutoffs((_PAPER_PITCH_MM, _PAPER_PITCH_MM))
        self._follow_layer()
        self.low.changed.connect(self._follow_layer)
        self.spacing.native.editingFinished.connect(self._follow_spacing)
        for widget in (self.mid, *crossovers):
            widget.changed.connect(self._draw)
        napari_viewer.events.theme.connect(self._draw)

    def job(self) -> Job:
        boxes = [self.low, self.high] if self.mid.value is None else [self.low, self.mid, self.high]
        sources = [Source.of(box.value) for box in boxes]
        images = [source.image() for source in sources]
        self._follow_layer()  # its scale may have been edited
        pitch, crossovers, with_bands = self._pitch(), self._crossovers(), self.add_bands.value
        warnings = cutoff_warnings(crossovers[-1][0], pitch) + _mismatches(images, pitch)
        if all(box.value == self.low.value for box in boxes):
            warnings.append("Every band comes from the same layer, so the blend equals it.")
        padding, index = (
            images[0].metadata.get("padding_value"),
            nearest_slice(self._viewer, self.low.value),
        )
        settings = {
            "pixel_mm": list(pitch),
            "cutoffs_per_mm": [cutoff for cutoff, _ in crossovers],
            "orders": [order for _, order in crossovers],
            "bands": [image.metadata.get("settings") for image in images],
        }

        # The blend's history is that of its bands, and saving must spare all of their files.
        paths = sorted(
            {path for image in images for path in image.metadata.get("source_paths", ())}
        )
        base = replace(
            images[0], metadata={**images[0].metadata, "settings": None, "source_paths": paths}
        )

        def work(progress: Progress) -> list[LayerData]:
            arrays = checked_images([image.data for image in images])
            share = 0.4 if with_bands else 1
            blended = blend_checked(
                arrays, pitch, crossovers, padding, None, part(progress, 0, share)
            )
            layers = [sources[0].alike(derived(base, blended, "blend", settings), "blend")]
            if with_bands:
                bands = band_images(arrays, pitch, crossovers, padding, part(progress, share, 1))
                for name, band in zip(BAND_NAMES[len(bands)], bands, strict=True):
                    made = derived(base, band, f"blend-{name}", settings)
                    made = made if name == "low" else as_difference(made)
                    layers.append(sources[0].alike(made, f"{name} band", visible=False))
            return ready_to_show(layers, index)

        def show(layers: list[LayerData]) -> None:
            self._viewer.layers.selection.active = self.add_layers(layers)[0]
            self.show_result([f"Blended {len(sources)} layers."], warnings)

        return work, show

    def _pitch(self) -> tuple[float, float]:
        spacing = typed_spacing(self.spacing.value, "The pixel size")
        if spacing is None:
            raise InputError("The pixel spacing is unknown. Type it, as cut-offs are in mm⁻¹.")
        return pixel_spacing(spacing, 2)

    def _crossovers(self) -> list[Crossover]:
        rows = [self.upper] if self.mid.value is None else [self.lower, self.upper]
        cutoffs, orders = [row.cutoff.value for row in rows], [row.order.value for row in rows]
        return checked_crossovers(cutoffs, orders, len(rows) + 1)

    def _follow_layer(self) -> None:
        try:
            image = Source.of(self.low.value).image()
            row, column = pixel_spacing(image.spacing_mm, len(image.data.shape))
            text = f"{row:.7g}" if np.isclose(row, column) else f"{row:.7g} × {column:.7g}"
        except InputError:
            text = ""
        if text != self._layer_spacing:  # else keep what the user typed
            self.spacing.value = self._layer_spacing = text
        self._follow_spacing()

    def _follow_spacing(self) -> None:
        with suppress(InputError):
            self._suggest_cutoffs(self._pitch())
        self._draw()

    def _suggest_cutoffs(self, pitch: tuple[float, float]) -> None:
        """The dissertation's, as shares of Nyquist, in each row that the user has not set."""
        for row, (per_px, order) in ((self.lower, LOW_TO_MID), (self.upper, MID_TO_HIGH)):
            row.suggest(per_px / max(pitch), order)

    def _draw(self, _change: Any = None) -> None:
        for box in self.lower.boxes:
            box.visible = self.mid.value is not None
        try:
            nyquist = 0.5 / max(self._pitch())
        except InputError:
            nyquist = None
        try:
            ink = get_theme(self._viewer.theme).text.as_hex()
            draw_bands(self.figure, self._crossovers(), nyquist, ink)
        except InputError:
            self.figure.clear()
        self._canvas.draw_idle()


class _CrossoverInputs:
    """Where `band` takes over from those below it."""

    def __init__(self, band: str) -> None:
        self.cutoff = FloatSpinBox(
            min=0.001,
            max=1e5,
            step=0.05,
            value=1,
            label=f"{band} cut-off",
            tooltip=f"Where the {band.lower()} band weighs as much as all below it.",
        )
        self.cutoff.native.setDecimals(3)
        self.cutoff.native.setSuffix(" mm⁻¹")
        self.order = FloatSpinBox(
            min=0.5,
            max=MAX_ORDER,
            step=1,
            value=1,
            label=f"{band} order",
            tooltip="The Butterworth order. Higher is a sharper change, and rings more.",
        )
        self.order.native.setDecimals(1)
        self.boxes = (self.cutoff, self.order)
        self._suggested = self._values()

    def suggest(self, cutoff: float, order: float) -> None:
        if self._values() == self._suggested:
            self.cutoff.value, self.order.value = min(max(cutoff, 0.001), 1e5), order
            self._suggested = self._values()

    def _values(self) -> tuple[float, float]:
        return self.cutoff.value, self.order.value


def _mismatches(images: list[Image], pitch: tuple[float, float]) -> list[str]:
    found = [UNITLESS_SCALE] if UNITLESS_SCALE in images[0].warnings else []
    for image in images:
        own = (image.spacing_mm or (None, None))[-2:]
        if None not in own and not np.allclose(np.array(own, float), pitch, rtol=1e-3):
            found.append(f"{image.metadata['name']} has another pixel spacing than the one used.")
    return found
