"""A short list with a tick box for each entry."""

from collections.abc import Callable, Sequence
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QListView, QListWidget, QListWidgetItem

_MOST_ROWS = 6


class Checklist(QListWidget):
    """`entries` gives (label, value) pairs. A tick stays with its value when they change."""

    def __init__(
        self, entries: Callable[[], Sequence[tuple[str, Any]]], tooltip: str, columns: int = 1
    ) -> None:
        super().__init__()
        self._entries, self._columns = entries, columns
        self._shown: list[tuple[str, Any]] = []
        self.setToolTip(tooltip)
        self.setStyleSheet(
            "QListWidget::item { padding: 0px; }"
            # napari's empty box is all but unseen. Styling the ticked one would drop its tick.
            "QListWidget::indicator:unchecked { border: 1px solid gray; }"
        )
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setSelectionMode(QListWidget.SelectionMode.NoSelection)
        self.setFlow(QListView.Flow.LeftToRight)
        self.setResizeMode(QListView.ResizeMode.Adjust)
        self.setWrapping(True)
        self.refresh()

    @property
    def ticked(self) -> list[Any]:
        states = (self.item(row).checkState() for row in range(self.count()))
        pairs = zip(self._shown, states, strict=True)
        return [value for (_, value), state in pairs if state == Qt.CheckState.Checked]

    def tick(self, values: Sequence[Any]) -> None:
        for row, (_, value) in enumerate(self._shown):
            state = Qt.CheckState.Checked if value in values else Qt.CheckState.Unchecked
            self.item(row).setCheckState(state)

    def refresh(self) -> None:
        if (entries := list(self._entries())) == self._shown:
            return
        ticked, self._shown = self.ticked, entries
        self.clear()
        for label, _ in entries:
            QListWidgetItem(label, self)
        self.tick(ticked)
        self._fit()

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self._fit()

    def _fit(self) -> None:
        size = self.viewport().size()
        size.setWidth((self.width() - 24) // self._columns)
        size.setHeight(self.fontMetrics().height() + 6)
        for row in range(self.count()):
            self.item(row).setSizeHint(size)
        rows = min(max(-(-self.count() // self._columns), 1), _MOST_ROWS)
        self.setFixedHeight(rows * size.height() + 8)
