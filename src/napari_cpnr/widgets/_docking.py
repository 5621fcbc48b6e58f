"""Our widgets share one dock, as tabs. Stacked, three of them are taller than a laptop's screen."""

from typing import Any

from napari.viewer import Viewer
from npe2 import PluginManager
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication, QDockWidget, QMainWindow, QWidget

_OURS = "napari_cpnr_panel"
_BY_MENU, _BY_SCRIPT = " (CPNR)", " (napari-cpnr)"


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


def is_behind(panel: QWidget) -> bool:
    """Whether another tab covers it, or its dock is hidden, in a window that is on screen."""
    return bool(panel.window().isVisible() and panel.visibleRegion().isEmpty())


def opened(viewer: Viewer, name: str) -> Any:
    """One of our widgets, brought to the front.

    napari's menus and its `add_plugin_dock_widget` name a dock differently, and each would open a
    second widget beside the other's. This finds either, and names a new one as the others are.
    """
    docked = viewer.window.dock_widgets
    is_scripted = any(title.endswith(_BY_SCRIPT) for title in docked)
    widget: Any = docked.get(name + _BY_MENU, docked.get(name + _BY_SCRIPT))
    if widget is None:
        (declared,) = (each for each in _declared_widgets() if each.display_name == name)
        widget = declared.get_callable()(viewer)
        viewer.window.add_dock_widget(widget, name=name + (_BY_SCRIPT if is_scripted else _BY_MENU))
    widget.native.parent().show()
    widget.native.parent().raise_()
    return widget


def _declared_widgets() -> list[Any]:
    return PluginManager.instance().get_manifest("napari-cpnr").contributions.widgets or []
