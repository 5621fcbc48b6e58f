"""The docked scorecard."""

import html

from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QHeaderView, QTableWidget, QTableWidgetItem

from napari_cpnr.analysis.scorecard import title_of
from napari_cpnr.compare import Scorecard
from napari_cpnr.report._scorecard import lines_of

_BEST = QColor(0, 158, 115, 70)


class ScorecardTable(QTableWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setHorizontalScrollMode(QTableWidget.ScrollMode.ScrollPerPixel)
        self.setStyleSheet(
            "QTableWidget, QHeaderView::section { font-size: 8pt; } QHeaderView::section { "
            "padding: 0px; }"
        )
        for header in (self.horizontalHeader(), self.verticalHeader()):
            header.setMinimumSectionSize(12)
            header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)

    @property
    def full_width(self) -> int:
        return int(self.verticalHeader().sizeHint().width() + self.horizontalHeader().length())

    def show_card(self, card: Scorecard, with_intervals: bool) -> None:
        """The original comes last, as most rows have nothing for it."""
        lines, names = lines_of(card), [*list(card)[1:], next(iter(card))]
        self.setRowCount(len(lines))
        self.setColumnCount(len(names))
        for column, name in enumerate(names):
            is_unmatched = name in card.comparison and not card.comparison[name].is_matched
            title = title_of(name)
            item = QTableWidgetItem(
                "⚠ " * is_unmatched + (title if len(title) < 13 else f"{title[:11]}…")
            )
            item.setToolTip(_tip(title + ", not matched" * is_unmatched))
            self.setHorizontalHeaderItem(column, item)
        for row, line in enumerate(lines):
            heading = QTableWidgetItem(line.title)
            heading.setToolTip(
                _tip(line.row.meaning + f" Best is {line.row.better}." * bool(line.row.better))
            )
            self.setVerticalHeaderItem(row, heading)
            for column, cell in enumerate([*line.cells[1:], line.cells[0]]):
                item = QTableWidgetItem(
                    cell.value + f"\n{cell.interval}" * bool(with_intervals and cell.interval)
                )
                item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
                item.setToolTip(f"95%: {cell.interval}" if cell.interval else "")
                if cell.is_best:
                    item.setBackground(_BEST)
                self.setItem(row, column, item)
        self.resizeColumnsToContents()
        self.resizeRowsToContents()
        self.setFixedHeight(
            self.verticalHeader().length() + self.horizontalHeader().sizeHint().height() + 18
        )


def _tip(text: str) -> str:
    return f"<p>{html.escape(text)}</p>"
