"""Shows what was measured of each result: a table of a batch, and the findings of one image."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

from qtpy.QtCore import Signal
from qtpy.QtGui import QColor, QPixmap
from qtpy.QtWidgets import QGridLayout, QHeaderView, QLabel, QTableWidget, QTableWidgetItem, QWidget

from ..._assessment import summaries
from ..._assessment.report import Row, count_of
from ..._base.advice import Advice, Offer
from ..messages import in_plain_words
from .layout import Notes, breakable, column, note_of, show_whole_names, text_label

_FLAGGED = QColor(229, 83, 61, 80)
_MOST_SHOWN = 12  # The table has room for fewer rows than this.
_PICTURE, _TABLE_HEIGHT = 148, 170  # These are in pixels of the screen.


class _Pictures(QWidget):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__()
        grid, self.labels = QGridLayout(self), [QLabel(), QLabel()]
        grid.setContentsMargins(0, 0, 0, 0)
        for k, caption in enumerate(("Before", "After")):
            grid.addWidget(self.labels[k], 0, k)
            grid.addWidget(QLabel(caption), 1, k)

    def show_pictures(self, pictures: Sequence[bytes]) -> None:
        """Show the middle of each at its own size, because shrinking would hide the noise."""
        for label, png in zip(self.labels, pictures, strict=False):
            pixmap = QPixmap()
            pixmap.loadFromData(png)
            left, top = (max(side - _PICTURE, 0) // 2 for side in (pixmap.width(), pixmap.height()))
            label.setPixmap(pixmap.copy(left, top, _PICTURE, _PICTURE))
        self.setVisible(bool(pictures))


class Checks(QWidget):  # type: ignore[misc]
    picked = Signal()  # The user has picked another row.

    def __init__(self, *, with_pictures: bool = False) -> None:
        super().__init__()
        self.rows: list[Row] = []
        self.take: Callable[[Offer], object] = lambda offer: None
        self._told: Collection[Advice] = ()
        self._with_pictures = with_pictures
        self.table = table = QTableWidget(0, 2)
        table.setHorizontalHeaderLabels(["Image", "Verdict"])
        table.setToolTip("Each image's verdict. Pick a row to read its findings.")
        table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        table.horizontalHeader().sectionResized.connect(self._fit_rows)
        table.verticalScrollBar().valueChanged.connect(self._fit_rows)
        table.verticalHeader().hide()
        table.setEditTriggers(table.EditTrigger.NoEditTriggers)
        table.setSelectionBehavior(table.SelectionBehavior.SelectRows)
        table.setSelectionMode(table.SelectionMode.SingleSelection)
        table.setFixedHeight(_TABLE_HEIGHT)
        show_whole_names(table)
        table.itemSelectionChanged.connect(self._show_findings)
        table.itemSelectionChanged.connect(self.picked)
        self.count, self.verdict = text_label("count"), text_label("verdict")
        self.findings, self.pictures = Notes(), _Pictures()
        self._content = column(self.count, table, self.verdict, self.findings, self.pictures)
        self.setLayout(self._content.layout())
        self.show_rows([])

    @property
    def current(self) -> Row | None:
        return self.rows[max(self.table.currentRow(), 0)] if self.rows else None

    def show_rows(self, rows: Sequence[Row], told: Collection[Advice] = ()) -> None:
        """Show the rows. Warnings that were `told` elsewhere in the widget are not repeated."""
        table, self._told, before = self.table, told, self.rows
        pairs = enumerate(zip(rows, before, strict=False))
        same = next((k for k, (new, old) in pairs if new is not old), min(len(rows), len(before)))
        self.rows = list(rows)
        table.blockSignals(True)
        table.setRowCount(len(rows))
        for k, row in enumerate(rows[same:], same):
            for place, text in enumerate((row.name, "\u26a0 " * bool(row.flags) + row.verdict)):
                table.setItem(k, place, item := QTableWidgetItem(text))
                if row.flags:
                    item.setBackground(_FLAGGED)
        # An image that needs attention must not be hidden by those after it.
        first = next((k for k, row in enumerate(rows) if row.flags), 0)
        if first >= same or table.currentRow() < 0:
            table.setCurrentCell(first, 0)
        table.blockSignals(False)
        self.count.value = count_of(rows)
        for part in (table, self.count.native):
            part.setVisible(len(rows) > 1)
        self.setVisible(bool(rows))
        self._fit_rows()
        self._show_findings()

    def _fit_rows(self, *_: object) -> None:
        """Wrap only the rows that show, because wrapping a thousand would stall the window."""
        top = max(self.table.rowAt(0), 0)
        for k in range(top, min(top + _MOST_SHOWN, len(self.rows))):
            self.table.resizeRowToContents(k)

    def _show_findings(self) -> None:
        row, lines, warnings = self.current, list[str](), list[Advice]()
        pictures: Any = ()
        if row and row.outcome:
            lines, warnings = summaries.findings_of(row.outcome), row.warnings
            pictures = (self._with_pictures and row.outcome.pictures) or ()
        elif row:
            lines = [in_plain_words(Advice(row.error))]
        if row and len(self.rows) > 1:
            lines.insert(0, breakable(f"{row.name}:"))
        self.verdict.value = "\n".join(lines)
        self.pictures.show_pictures(pictures)
        untold = (each for each in warnings if each not in self._told)
        self.findings.show_notes([note_of(each, self.take) for each in untold])
