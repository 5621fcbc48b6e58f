"""Our widgets share one dock, as tabs. Stacked, three of them are taller than a laptop's screen."""

from typing import Any

from napari.viewer import Viewer
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication, QDockWidget, QMainWindow, QWidget

_OURS = "napari_cpnr_panel"


def tab_when_docked(panel: QWidget) -> None:
    """Call as it is made. napari docks it, under the others, before the next event."""
    panel.setProperty(_OURS, True)
    sizes = {
        each: each.size()
        for each in QApplication.topLevelWidgets()
        if isinstance(each, QMainWindow)
    }

    def tab() -> None:
        dock, window = panel.parent(), panel.window()
        size = sizes.get(window)
        sizes.clear()
        if not isinstance(dock, QDockWidget) or size is None:
            return
        others = [
            other
            for other in window.findChildren(QDockWidget)
            if other is not dock
            and other.widget() is not None
            and other.widget().property(_OURS)
            and not (other.isFloating() or other.isHidden())
            and window.dockWidgetArea(other) == window.dockWidgetArea(dock)
        ]
        if others:
            window.tabifyDockWidget(others[0], dock)
            dock.raise_()
            window.layout().activate()
            if not (window.isMaximized() or window.isFullScreen()):
                window.resize(size)  # it grew to hold the stack

    timer = QTimer(panel)  # a child, so that it cannot outlive the panel
    timer.setSingleShot(True)
    timer.timeout.connect(tab)
    timer.start(0)


def opened(viewer: Viewer, name: str) -> Any:
    """Another of our widgets, brought to the front."""
    dock, widget = viewer.window.add_plugin_dock_widget("napari-cpnr", name)
    dock.show()
    dock.raise_()
    return widget
