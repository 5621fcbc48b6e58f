"""A part of a widget that scrolls when space is short."""

from collections.abc import Sequence
from typing import Any

from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from qtpy.QtCore import QEvent, QObject, QPoint, QSize, Qt, QTimer
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QComboBox,
    QFrame,
    QScrollArea,
    QSlider,
    QTabBar,
    QVBoxLayout,
    QWidget,
)

_LAYOUT_MS = 100
_TAKE_THE_WHEEL = (QAbstractSpinBox, QComboBox, QSlider, QTabBar, FigureCanvasQTAgg)


class Scroller(QScrollArea):
    """It asks for the room of its `parts`, and gives way down to a height of `least_px`."""

    def __init__(self, parts: Sequence[QWidget], least_px: int) -> None:
        super().__init__()
        self._least_px = least_px
        content = QWidget()
        layout = QVBoxLayout(content)
        layout.setContentsMargins(0, 0, 0, 0)
        for part in parts:
            layout.addWidget(part)
        layout.addStretch()
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        guard = _WheelGuard(self)
        for child in content.findChildren(QWidget):
            if isinstance(child, _TAKE_THE_WHEEL):
                child.installEventFilter(guard)

    def sizeHint(self) -> QSize:
        margins = self.height() - self.viewport().height()  # from napari's style
        return QSize(0, self.widget().sizeHint().height() + max(margins, 2 * self.frameWidth()))

    def minimumSizeHint(self) -> QSize:
        return QSize(0, min(self.sizeHint().height(), self._least_px))

    def viewportEvent(self, event: Any) -> bool:
        if event.type() == QEvent.Type.LayoutRequest:  # a part was shown, hidden or resized
            self.updateGeometry()
        return bool(super().viewportEvent(event))

    def scroll_to(self, part: QWidget) -> None:
        """It goes to the top, once the messages above have taken their room."""
        timer = QTimer(part)
        timer.setSingleShot(True)
        timer.timeout.connect(
            lambda: self.verticalScrollBar().setValue(part.mapTo(self.widget(), QPoint()).y())
        )
        timer.timeout.connect(timer.deleteLater)
        timer.start(_LAYOUT_MS)


class _WheelGuard(QObject):
    """Scrolling past an input must not change it, or stop at a plot."""

    def eventFilter(self, _input: Any, event: QEvent) -> bool:
        if event.type() != QEvent.Type.Wheel:
            return False
        event.ignore()  # Qt then offers it to the parent
        return True
