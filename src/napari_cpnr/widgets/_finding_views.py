"""The docked plot, and the table of results."""

import html
from collections.abc import Sequence

from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from napari.utils.theme import get_theme
from napari.viewer import Viewer
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QHeaderView, QTabBar, QTreeWidget, QTreeWidgetItem, QVBoxLayout, QWidget

from napari_cpnr.analysis.catalogue import MEASURES
from napari_cpnr.analysis.finding import Finding
from napari_cpnr.report._plots import draw, views_of
from napari_cpnr.report._tables import interval_text, value_text


class Plot(QWidget):
    """With a tab for each view, such as MTF, ESF and LSF."""

    view_changed = Signal()

    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self._viewer = viewer
        self._findings: Sequence[Finding] = ()
        self.tabs = QTabBar()
        self.tabs.setDrawBase(False)
        self.figure = Figure(figsize=(3, 2.4), layout="constrained", facecolor="none")
        self._canvas = FigureCanvasQTAgg(self.figure)
        self._canvas.setStyleSheet("background: transparent")
        self._canvas.setFixedHeight(235)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        layout.addWidget(self.tabs)
        layout.addWidget(self._canvas)
        self.tabs.currentChanged.connect(self._on_tab)
        viewer.events.theme.connect(self._draw)

    @property
    def view(self) -> str:
        return self.tabs.tabText(self.tabs.currentIndex())

    def show_findings(self, findings: Sequence[Finding]) -> None:
        self._findings, views = findings, views_of(findings)
        if views and views != [self.tabs.tabText(i) for i in range(self.tabs.count())]:
            self.tabs.blockSignals(True)
            while self.tabs.count():
                self.tabs.removeTab(0)
            for view in views:
                self.tabs.addTab(view)
            self.tabs.blockSignals(False)
        self.setVisible(bool(views))
        self._draw()

    def _on_tab(self) -> None:
        self._draw()
        self.view_changed.emit()

    def _draw(self) -> None:
        self.figure.clear()
        if self._findings:
            draw(
                self.figure, self._findings, self.view, get_theme(self._viewer.theme).text.as_hex()
            )
        self._canvas.draw_idle()


class Table(QTreeWidget):
    """A branch for each finding."""

    def __init__(self) -> None:
        super().__init__()
        self.setHeaderLabels(["Quantity", "Value", "95% interval"])
        self.header().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.header().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.header().setStretchLastSection(False)
        self.setIndentation(8)
        self.setFixedHeight(220)

    def show_findings(self, findings: Sequence[Finding], open_measure: str) -> None:
        self.clear()
        for finding in findings:
            known = MEASURES.get(finding.measure)
            place = (
                f"{known.title}: {finding.place}"
                if known
                else ", ".join(filter(None, (finding.part, finding.slices)))
            )
            title = "⚠ " * bool(finding.warnings and known) + place
            branch = QTreeWidgetItem(self, [title])
            branch.setFirstColumnSpanned(True)
            branch.setToolTip(
                0, "".join(f"<p>{html.escape(text)}</p>" for text in (title, *finding.warnings))
            )
            for each in finding.quantities:
                name = f"{each.name} ({each.unit})" if each.unit else each.name
                row = QTreeWidgetItem(branch, [name, value_text(each), interval_text(each)])
                row.setToolTip(0, f"<p>{html.escape(name)}</p>")
            branch.setExpanded(finding.measure == open_measure)

    def fit_height(self) -> None:
        """To all its rows, for a table that scrolls with the rest of its panel."""
        branches = [self.topLevelItem(i) for i in range(self.topLevelItemCount())]
        rows = sum(1 + branch.childCount() for branch in branches)
        self.setFixedHeight(self.header().sizeHint().height() + rows * self.sizeHintForRow(0) + 12)
