"""The lower part of a widget, which scrolls when space is short."""

from collections.abc import Sequence
from typing import Any

from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from qtpy.QtCore import QEvent, QObject, QPoint, Qt, QTimer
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
    def __init__(self, parts: Sequence[QWidget]) -> None:
        super().__init__()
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
