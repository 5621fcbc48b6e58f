"""Take the docs' screenshots, in a real window, from the generated samples.

Run with ``xvfb-run -a -s "-screen 0 1920x1080x24" .venv/bin/python scripts/screenshots.py``.
"""

import time
from dataclasses import replace
from pathlib import Path

from PIL import Image
from qtpy.QtWidgets import QApplication

from napari_cpnr import Roi, denoise, phantoms
from napari_cpnr.widgets._launch import open_viewer

FOLDER = Path(__file__).parents[1] / "docs" / "images"


def settle(widget=None) -> None:
    end = time.monotonic() + 0.7
    while time.monotonic() < end or (widget is not None and widget.worker.is_busy):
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


def measure() -> None:
    noisy = phantoms.cbct(slices=30)
    clean = replace(
        noisy, data=denoise.cpnr(noisy.data), metadata={**noisy.metadata, "name": "CPNR"}
    )
    viewer = open_viewer([noisy, clean])
    viewer.window.resize(1366, 768)
    viewer.window.remove_dock_widget("all")
    widget = viewer.window.add_plugin_dock_widget("napari-cpnr", "Measure")[1]
    widget.kind.value = "ttf"
    settle()
    layer = widget.image.value
    roi = Roi.box((171, 213), (269, 311), ellipse=True, slices=[(14, 15)])
    widget.rois.layer_for("ttf", layer).add([roi], layer, are_saved=False)
    viewer.dims.set_point(0, 28)
    widget.slices.value = "10:20"
    widget.more.choose([viewer.layers[0]])
    for _ in range(4):
        settle(widget)
    viewer.reset_view()
    save(viewer, "measure")


def compare() -> None:
    viewer = open_viewer([phantoms.cbct(slices=12)])
    viewer.window.resize(1366, 768)
    viewer.window.remove_dock_widget("all")
    widget = viewer.window.add_plugin_dock_widget("napari-cpnr", "Compare")[1]
    widget.run()
    settle(widget)
    viewer.canvas.grid.shape = (3, 2)
    settle()
    viewer.scene.camera.center, viewer.scene.camera.zoom = (0, 166, 115), 3.4
    save(viewer, "compare")


if __name__ == "__main__":
    cpnr()
    measure()
    compare()
