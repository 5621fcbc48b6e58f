"""The Measure widget."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from napari.viewer import Viewer
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QDockWidget

from napari_cpnr import io
from napari_cpnr.analysis.catalogue import MEASURES
from napari_cpnr.analysis.finding import Finding
from napari_cpnr.analysis.run import snapped
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.core.roi import Roi
from napari_cpnr.report._export import FIGURES, TABLES, export
from napari_cpnr.report._plots import picture
from napari_cpnr.widgets._dialogs import ROI_FILES
from napari_cpnr.widgets._docking import is_behind
from napari_cpnr.widgets._finding_layers import OWNER, FindingLayers
from napari_cpnr.widgets._layers import bring_into_view, covering, image_in_view, input_layers
from napari_cpnr.widgets._measure_forms import on_edit
from napari_cpnr.widgets._measure_panel import MeasurePanel
from napari_cpnr.widgets._measure_plan import Planner, Request
from napari_cpnr.widgets._places import clicked
from napari_cpnr.widgets._roi_layer import MEASURE, with_slices
from napari_cpnr.widgets._roi_set import RoiSet
from napari_cpnr.widgets._saving import SettingsSaver
from napari_cpnr.widgets._shapes_warm_up import shapes_are_ready
from napari_cpnr.widgets._worker import Worker

_SETTLE_MS = 20
_PREPARING = "Preparing the drawing tools…"
_CHANGES_OF_AN_IMAGE = ("data", "name", "scale", "translate", "rotate", "affine", "units")


class MeasureWidget(MeasurePanel):
    """Any change marks the measures that it bears on as outdated, in view or not. They are then
    repeated one by one, each before those that are made from it."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.rois = RoiSet(napari_viewer, self._on_rois_edited, self._snap)
        self._planner = Planner(self, self.rois)
        self.settings = SettingsSaver(self, self._planner.steps)
        self.more_files.append(self.settings.button)
        self._layers = FindingLayers(napari_viewer)
        self._outdated: set[str] = set()
        self._running = ""
        self._said: tuple[Sequence[Finding], Sequence[str]] = ((), ())  # of the measure in view
        self._is_open, self._must_prepare = True, False
        self._painter, self._snapper, self._saver = (Worker(self.native) for _ in range(3))
        for helper in (self._painter, self._snapper, self._saver):
            helper.failed.connect(self.show_error)
        self.worker.failed.disconnect(self.show_error)
        self.worker.failed.connect(self._fail)
        # Changes come in bursts, and often while napari is in the middle of editing its layers.
        self._timer = QTimer(self.native)
        self._timer.setSingleShot(True)
        self._timer.setInterval(_SETTLE_MS)
        self._timer.timeout.connect(self._update)
        self.choose(image_in_view(napari_viewer))
        self._connect()
        self._switch()

    def _connect(self) -> None:
        self.kind.changed.connect(self._switch)
        self.image.changed.connect(self._prepare_soon)
        self.draw_button.changed.connect(self.arm)
        self.plot.view_changed.connect(self._paint)
        self.on_save(self.export_button, self.export, "results", TABLES + FIGURES)
        self.on_save(self.save_button, self.save_rois, "rois", [".json"])
        self.on_load(self.load_button, self.load_rois, ROI_FILES)
        options = [widget for form in self.forms.values() for widget in form]
        on_edit([self.slices, self.first, self.second, *options], self.refresh)
        on_edit([self.spacing, *self.response], self._refresh_all)
        self._viewer.dims.events.order.connect(self.refresh)  # the plot must stay upright
        self._viewer.layers.events.inserted.connect(self._on_layer_added)
        self._viewer.layers.events.removed.connect(self._on_layer_removed)

    @property
    def is_settled(self) -> bool:
        workers = (self.worker, self._painter, self._snapper, self._saver)
        return not (self._timer.isActive() or any(worker.is_busy for worker in workers))

    def on_closed(self) -> None:
        self._is_open = False
        self._timer.stop()
        for worker in (self.worker, self._painter, self._snapper):
            worker.cancel()
        self.rois.close()

    def cancel(self) -> None:
        self._timer.stop()
        super().cancel()
        while self._outdated:
            key = self._outdated.pop()
            self._store(key, [])
            self._outdated.update(self.results.made_from(key))
        self.show_findings()

    def refresh(self, _event: Any = None) -> None:
        self._outdate(self.kind.value)

    def run(self) -> None:
        self.refresh()

    def arm(self) -> None:
        with self.showing_errors():
            measure, image = MEASURES[self.kind.value], self.image.value
            rois = self.rois.layer_for(self.kind.value, image)
            bring_into_view(self._viewer, image)
            rois.activate(measure.tool)
            self.show_result([measure.hint])

    def export(self, path: Path) -> None:
        """A table has all results, and a figure those of the chosen measure."""
        if self._outdated:
            self.show_error(InputError("The results are still being measured. Export them again."))
            return
        is_table, files = path.suffix.lower() in TABLES, list(self._planner.files)
        findings = self.results.all() if is_table else self.results.of(self.kind.value)
        self._saver.start(
            lambda _: export([path], findings, files),
            lambda _: self.show_line(f"Saved {path.name}."),
        )

    def save_rois(self, path: Path) -> None:
        with self.showing_errors():
            self._planner.remember()
            rois = []
            for key in MEASURES:
                request = self._planner.requests.get(key, Request(self.image.value))
                rois += self.rois.drawn(key, request.image, request.slices)
            if not rois:
                raise InputError("There are no ROIs to save yet.")
            io.write_rois(path, rois)
            self.show_line(f"Saved {len(rois)} ROIs to {path.name}.")

    def load_rois(self, path: Path) -> None:
        with self.showing_errors():
            keys = self.rois.load(path, self.image.value, self.kind.value)
            self._planner.files.add(path)
            self._planner.requests |= dict.fromkeys(keys, Request(self.image.value))
            self._outdate(*keys)
            self.kind.value = self.kind.value if self.kind.value in keys else keys[0]
            self._switch()

    def _on_parent_changed(self) -> None:
        super()._on_parent_changed()
        if isinstance(dock := self.native.parent(), QDockWidget):
            dock.visibilityChanged.connect(self._prepare_if_due)

    def _prepare_if_due(self, is_in_front: bool) -> None:
        if is_in_front and self._must_prepare and self._is_open:
            self._timer.start()

    def _switch(self) -> None:
        key = self.kind.value
        self._snapper.cancel()
        self.show_options()
        self._layers.show_only(key)
        self.reset_choices()
        self.slices.value = ""
        if (request := self._planner.requests.get(key)) is not None:
            if self.rois.has_any(key, request.image):
                self.choose(request.image)
                self.slices.value = request.slices
                self.more.choose(request.more)
            for box, chosen in zip((self.first, self.second), request.inputs, strict=True):
                if chosen in box.choices:
                    box.value = chosen
        self.show_findings()
        self._prepare_soon()

    def _prepare_soon(self) -> None:
        self._must_prepare = True
        self.refresh()

    def _refresh_all(self, _event: Any = None) -> None:
        self._outdate(self.kind.value, *self._planner.requests)

    def _outdate(self, *keys: str) -> None:
        if self._is_open:
            self._outdated.update(keys)
            self.worker.cancel()
            self._timer.start()

    def _update(self) -> None:
        if not shapes_are_ready():  # drawing before then would freeze the window
            if not self.status.value:
                self.show_line(_PREPARING)
            self._timer.start()
            return
        if self.status.value == _PREPARING:
            self.show_line("")
        key, layer = self.kind.value, self.image.value
        # Behind another widget's tab, it must not arm a tool on the image.
        must_prepare = self._must_prepare and not is_behind(self.native)
        if must_prepare:
            self._must_prepare = False
        self.reset_choices()
        self.show_inputs()
        self._planner.remember()
        self.rois.show_only(key, layer)
        if must_prepare and (tool := MEASURES[key].tool) and layer is not None and not layer.rgb:
            bring_into_view(self._viewer, layer)
            self.rois.layer_for(key, layer).activate(
                None if self.rois.has_any(key, layer) else tool
            )
        self._outdated &= set(self._planner.requests)
        if self._outdated:
            self._start(next(each for each in MEASURES if each in self._outdated))

    def _start(self, key: str) -> None:
        self._timer.stop()
        self._running = key
        for layer in self._planner.layers_of(key):
            for name in _CHANGES_OF_AN_IMAGE:
                getattr(layer.events, name).connect(self._refresh_all)
        try:
            work = self._planner.work(key, self._viewer.layers)
        except InputError as error:
            self._fail(error)
        else:
            self.start(work, lambda outcome: self._finish(key, *outcome))

    def _fail(self, error: BaseException) -> None:
        is_expected = isinstance(error, InputError)
        self._finish(self._running, [], [str(error)] * is_expected)
        if not is_expected:
            self.show_error(error)

    def _finish(self, key: str, findings: list[Finding], errors: Sequence[str]) -> None:
        self._outdated.discard(key)
        self._store(key, findings)
        self._outdated.update(self.results.made_from(key))
        if key == self.kind.value:
            self._said = (findings, errors)
            if findings and self.image.value is not None:
                self._layers.show(key, MEASURES[key].title, findings, self.image.value)
        else:
            self._layers.clear(key)  # they are drawn again when it is next in view
        self.show_findings()
        if self._outdated:
            self._timer.start()
        else:
            self.show_summary(*self._said, self._hidden_by())
            self._paint()

    def _store(self, key: str, findings: list[Finding]) -> None:
        self.results.put(key, findings)
        if not findings:
            self._layers.clear(key)

    def _hidden_by(self) -> list[str]:
        layers = self._planner.layers_of(self.kind.value)
        above = covering(self._viewer, layers[0]) if layers else None
        if above is None or above in layers[: 1 + len(self.more.layers)]:
            return []
        return [f"This is measured on {layers[0].name}, which lies under {above.name}."]

    def _on_layer_added(self, event: Any) -> None:
        """A newly opened image becomes the input, unless work on another has begun."""
        if not self._is_open or not {MEASURE, OWNER}.isdisjoint(event.value.metadata):
            return
        if input_layers([event.value]) and not self.rois.has_any(self.kind.value, self.image.value):
            self.choose(event.value)
        elif self.results.of(self.kind.value):
            self.refresh()

    def _on_layer_removed(self, event: Any) -> None:
        if MEASURE in event.value.metadata or input_layers([event.value]):
            self._refresh_all()

    def _on_rois_edited(self, key: str) -> None:
        self.kind.value = key
        self.refresh()

    def _snap(self, point: Array) -> None:
        with self.showing_errors():
            key, layer = self.kind.value, self.image.value
            rois, image = self.rois.layer_for(key, layer), self._planner.image_of(layer)
            here, at = clicked(self._viewer, rois.shapes, point, layer)
            place = with_slices(here, self.slices.value.strip(), layer)

            def add(roi: Roi) -> None:
                if rois.is_there:
                    rois.shapes.mode = "select"
                    rois.add([roi.like(here)], layer, are_saved=False)
                    self.refresh()

            self.show_line("Looking…")
            self._snapper.start(lambda _: snapped(key, image, place, at), add)

    def _paint(self) -> None:
        key, findings, view = self.kind.value, self.results.of(self.kind.value), self.plot.view

        def show(pixels: Array) -> None:
            is_current = key == self.kind.value and findings is self.results.of(key)
            if is_current and self.image.value is not None:
                self._layers.show_plot(key, MEASURES[key].title, pixels, self.image.value)

        if findings:
            self._painter.start(lambda _: picture(findings, view), show)
