"""Take the docs' screenshots, in a real window, from the generated samples.

Run with ``xvfb-run -a -s "-screen 0 1920x1080x24" .venv/bin/python scripts/screenshots.py``.
Name some, such as noise, to take only those.
"""

import sys
import time
from pathlib import Path

import numpy as np
from PIL import Image
from qtpy.QtWidgets import QApplication

import napari_cpnr
from napari_cpnr import Roi, phantoms
from napari_cpnr.phantoms._crowded import crowded_object
from napari_cpnr.phantoms._noise import blurred_noise
from napari_cpnr.widgets._docking import opened
from napari_cpnr.widgets._launch import open_viewer

FOLDER = Path(__file__).parents[1] / "docs" / "images"


def is_busy(widget) -> bool:
    return widget.worker.is_busy or not getattr(widget, "is_settled", True)


def settle(widget=None) -> None:
    end = time.monotonic() + 0.7
    while time.monotonic() < end or (widget is not None and is_busy(widget)):
        QApplication.processEvents()
        time.sleep(0.01)


def save(viewer, name: str) -> None:
    settle()
    picture = Image.fromarray(viewer.window.screenshot(flash=False))
    picture.convert("RGB").save(FOLDER / f"{name}.webp", quality=88)
    viewer.close()


def cpnr() -> None:
    viewer = open_viewer([phantoms.chest(dose=1 / 3)])
    viewer.window.resize(1366, 768)
    (widget,) = viewer.window.dock_widgets.values()
    widget.run()
    settle(widget)
    for layer in viewer.layers:
        layer.visible = True
    viewer.canvas.grid.enabled, viewer.canvas.grid.shape = True, (1, 3)
    settle()
    viewer.scene.camera.center, viewer.scene.camera.zoom = (0, 175, 135), 4.5
    save(viewer, "cpnr")


def with_sample(key: str, widget: str):
    viewer = open_viewer([])
    viewer.window.resize(1366, 768)
    viewer.open_sample("napari-cpnr", key)
    return viewer, opened(viewer, widget)


def denoise() -> None:
    viewer, widget = with_sample("cbct", "CPNR")
    widget.preset.value = "guided"
    widget.volumetric.value = widget.add_removed.value = True
    widget.run()
    settle(widget)
    viewer.layers.pop()  # the polarity map
    viewer.layers[-1].visible = True
    viewer.canvas.grid.enabled, viewer.canvas.grid.shape = True, (1, 3)
    settle()
    viewer.scene.camera.center, viewer.scene.camera.zoom = (0, 115, 155), 2.6
    save(viewer, "denoise")


def noise() -> None:
    rng, shape = np.random.default_rng(0), (320, 320)
    foam = (
        40 + 130 * crowded_object("foam", shape, 36, 1.4, rng) + 11 * blurred_noise(shape, 1, rng)
    )
    viewer = open_viewer([napari_cpnr.Image(foam, 0.02, {"name": "Foam"})])
    viewer.window.resize(1366, 768)
    (widget,) = viewer.window.dock_widgets.values()
    widget.preset.value = "guided"
    settle()
    widget.noise_view.button.native.click()
    settle(widget)
    save(viewer, "noise")


def measure() -> None:
    viewer, widget = with_sample("detector", "Measure")
    flat, edge = viewer.layers
    for kind, layer, span in (("nps", flat, (30, 740)), ("edge", edge, (250, 520))):
        widget.kind.value = kind
        widget.image.value = layer
        settle(widget)
        widget.rois.layer_for(kind, layer).add([Roi.box(span, span)], layer, are_saved=False)
        widget.run()
        settle(widget)
    widget.forms["dqe"]["air_kerma_ugy"].value = "2.5"
    widget.kind.value = "dqe"
    settle(widget)
    viewer.scene.camera.center, viewer.scene.camera.zoom = (0, 77, 210), 1.85
    save(viewer, "measure")


def compare() -> None:
    viewer, widget = with_sample("cbct", "Compare")
    widget.run()
    settle(widget)
    viewer.canvas.grid.shape = (3, 2)
    settle()
    viewer.scene.camera.center, viewer.scene.camera.zoom = (0, 166, 115), 3.4
    save(viewer, "compare")


if __name__ == "__main__":
    for take in (cpnr, denoise, noise, measure, compare):
        if take.__name__ in sys.argv[1:] or not sys.argv[1:]:
            take()
