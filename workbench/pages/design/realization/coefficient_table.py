"""The table of coefficients. Selecting a row selects its section in the document."""

from collections.abc import Callable

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, QRect, Qt, Signal
from PySide6.QtGui import (
    QGuiApplication,
    QHideEvent,
    QKeyEvent,
    QKeySequence,
    QMouseEvent,
    QPainter,
    QPaintEvent,
    QResizeEvent,
    QShowEvent,
)
from PySide6.QtWidgets import QTableView, QWidget

from dspcore import Design, DspError
from dspcore.design.imported import Imported
from dspcore.realization.coefficient_edits import find_coefficient_setter
from dspcore.units import parse_number
from workbench.model.document import Document
from workbench.pages.design.controls import ALIGN_LEFT, ALIGN_RIGHT, configure_table
from workbench.pages.design.realization.listing import Listing, Notation
from workbench.pages.design.realization.view_helpers import paint_error_placeholder
from workbench.widgets.fields import Choice, get_decimal_mark, localize_number
from workbench.widgets.labels import Label, escape_tooltip, set_accessible_text
from workbench.widgets.layout import make_row
from workbench.widgets.refresher import Refresher
from workbench.widgets.theme import ColorRole, get_color

Index = QModelIndex | QPersistentModelIndex

_ROOT = QModelIndex()
_TEXT_ROLES = (Qt.ItemDataRole.DisplayRole, Qt.ItemDataRole.AccessibleTextRole)
_WIDEST_TEXTS = {
    "k": "000000",
    "Pole |z|": "0.000000",
    "Natural freq.": "00.00 kHz",
    "Pole Q": "00.000",
    "Peak": "-00.0 dB",
}
_PADDING = 4
_MAX_EXTRA_WIDTH = 90


class _CoefficientModel(QAbstractTableModel):
    rejected = Signal(str)

    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self.listing: Listing | None = None
        self.headings: list[str] = []
        self.is_editable = False
        self._rows: dict[int, list[str]] = {}

    def set_listing(self, listing: Listing | None) -> bool:
        """Return whether the table's shape changed. During a drag, only its text changes."""
        before, after = (
            item and (item.row_count, item.first_text_row, item.columns, item.widest_number)
            for item in (self.listing, listing)
        )
        if before != after:
            self.beginResetModel()
        self.listing, self._rows, self.headings = listing, {}, list(listing.columns if listing else ())
        if before != after:
            self.endResetModel()
        elif listing and listing.row_count:
            self.dataChanged.emit(self.index(0, 0), self.index(listing.row_count - 1, len(self.headings) - 1))
        return before != after

    def get_cells(self, row_index: int) -> list[str]:
        if row_index not in self._rows:
            self._rows[row_index] = self.listing.format_row(row_index) if self.listing else []
        return self._rows[row_index]

    def find_setter(self, index: Index) -> Callable[[float], Design] | None:
        """Return the function that edits the cell's coefficient, if that is an imported one."""
        address = (
            self.listing and index.isValid() and self.listing.find_coefficient(index.row(), index.column())
        )
        if not address or self._document.evaluation.realization is None:
            return None
        return find_coefficient_setter(self._document.design, *address)

    def flags(self, index: Index) -> Qt.ItemFlag:
        flags = super().flags(index)
        return flags | Qt.ItemFlag.ItemIsEditable if self.is_editable and self.find_setter(index) else flags

    def setData(self, index: Index, text: str, role: int = Qt.ItemDataRole.EditRole) -> bool:
        if text == self.data(index, Qt.ItemDataRole.EditRole) or not (setter := self.find_setter(index)):
            return False
        try:
            design = setter(parse_number(text, decimal_mark=get_decimal_mark()))
        except DspError as error:
            self.rejected.emit(str(error))
            return False
        return self._document.edits.apply_change("Edit coefficient", lambda _: design)

    def rowCount(self, parent: Index = _ROOT) -> int:
        return self.listing.row_count if self.listing and not parent.isValid() else 0

    def columnCount(self, parent: Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.headings)

    def data(self, index: Index, role: int = Qt.ItemDataRole.DisplayRole) -> str | None:
        if role in (Qt.ItemDataRole.ToolTipRole, Qt.ItemDataRole.EditRole) and self.listing:
            text = self.listing.format_row(index.row(), exact=True)[index.column()]
            return localize_number(text) if role == Qt.ItemDataRole.EditRole else escape_tooltip(text)
        return self.get_cells(index.row())[index.column()] if role in _TEXT_ROLES else None

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> object:
        if orientation is not Qt.Orientation.Horizontal or not self.listing:
            return None
        if role == Qt.ItemDataRole.ToolTipRole:
            return escape_tooltip(self.listing.columns[self.headings[section]])
        return self.headings[section] if role in _TEXT_ROLES else None


class CoefficientTable(QTableView):
    """The parent lays out `tools`. They are visible with the table."""

    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document, self._model = document, _CoefficientModel(document)
        self._model.setParent(self)
        self.edit_rejected = self._model.rejected
        self._is_syncing_selection = False
        self.shifts = set_accessible_text(
            Label(role="muted"),
            "Shifts",
            "Each word is its coefficient times 2^(bits − 1 − post-shift), or times "
            "2^shift if it has its own.",
        )
        self.notation = set_accessible_text(
            Choice((notation, notation.value) for notation in Notation),
            "Notation",
            "Show fixed-point coefficients as their values, or as the words that are stored",
        )
        self.edit_hint = Label("Double-click to edit", "muted")
        self.tools = QWidget(self, visible=False)
        self.tools.setLayout(make_row(self.edit_hint, self.shifts, self.notation))
        set_accessible_text(self, "Coefficients", "")
        self.setModel(self._model)
        configure_table(self, self.fontMetrics().height() + 3)
        self.horizontalHeader().setDefaultAlignment(ALIGN_RIGHT)
        self.setHorizontalScrollMode(QTableView.ScrollMode.ScrollPerPixel)
        self.horizontalHeader().setSectionsClickable(False)
        self.selectionModel().selectionChanged.connect(self._on_row_selected)
        Refresher(self, self._refresh, document.settled, document.segment_changed, self.notation.edited)
        Refresher(self, self._sync_selection, document.selection_changed)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        listing = self._model.listing
        if event.matches(QKeySequence.StandardKey.Copy) and listing:
            row_indices = [index.row() for index in self.selectionModel().selectedRows()] or range(
                listing.row_count
            )
            rows = ("\t".join(listing.format_row(row_index, exact=True)) for row_index in row_indices)
            QGuiApplication.clipboard().setText("\n".join(rows))
        elif event.key() == Qt.Key.Key_Escape:
            self.clearSelection()
        else:
            super().keyPressEvent(event)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        """A click on the selected row, or below the last, clears the selection."""
        index = self.indexAt(event.position().toPoint())
        if not index.isValid() or self.selectionModel().isSelected(index):
            self.clearSelection()
        else:
            super().mousePressEvent(event)

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        index = self.indexAt(event.position().toPoint())
        if index.flags() & Qt.ItemFlag.ItemIsEditable:
            self.setCurrentIndex(index)
            self.edit(index)
        else:
            self.mousePressEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self.selectionModel().hasSelection():
            super().mouseMoveEvent(event)

    def paintEvent(self, event: QPaintEvent) -> None:
        """The default delegate makes a dozen Python calls per cell, which is too slow during a drag."""
        listing, viewport = self._model.listing, self.viewport()
        if listing is None:
            paint_error_placeholder(viewport, self._document)
            return
        height, width = self.verticalHeader().defaultSectionSize(), viewport.width()
        columns = [
            (self.columnViewportPosition(column_index), self.columnWidth(column_index) - _PADDING)
            for column_index in range(len(self._model.headings))
        ]
        selected = {index.row() for index in self.selectedIndexes()}
        label_color, text_color = get_color(ColorRole.MUTED), get_color(ColorRole.TEXT)
        first = max(self.rowAt(0), 0)
        with QPainter(viewport) as painter:
            for row_index in range(first, min(listing.row_count, first + viewport.height() // height + 2)):
                top, (label, *cells) = self.rowViewportPosition(row_index), self._model.get_cells(row_index)
                if row_index in selected:
                    painter.fillRect(0, top, width, height, get_color(ColorRole.ACCENT, 0.3))
                painter.setPen(label_color)
                painter.drawText(QRect(columns[0][0], top, columns[0][1], height), ALIGN_RIGHT, label)
                if listing.is_heading_row(row_index):
                    painter.fillRect(0, top, width, height, get_color(ColorRole.MUTED, 0.12))
                else:
                    painter.setPen(text_color)
                if row_index >= listing.first_text_row:
                    left = columns[1][0] + _PADDING
                    painter.drawText(QRect(left, top, width - left, height), ALIGN_LEFT, cells[0])
                    continue
                for (left, cell_width), text in zip(columns[1:], cells, strict=True):
                    painter.drawText(QRect(left, top, cell_width, height), ALIGN_RIGHT, text)
            if self.hasFocus() and self.currentIndex().flags() & Qt.ItemFlag.ItemIsEditable:
                painter.setPen(get_color(ColorRole.ACCENT))
                painter.drawRect(self.visualRect(self.currentIndex()).adjusted(0, 0, -1, -1))

    def showEvent(self, event: QShowEvent) -> None:
        self._update_tools_visibility()

    def hideEvent(self, event: QHideEvent) -> None:
        self._update_tools_visibility()

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._resize_columns()

    def _update_tools_visibility(self) -> None:
        self.tools.setVisible(self.isVisible())

    def _refresh(self) -> None:
        realization = self._document.evaluation.segment_realization
        listing = Listing(realization, self.notation.value()) if realization else None
        if self._model.set_listing(listing):
            self._update_layout()
            self._sync_selection()
        if listing is None:
            self.viewport().update()
        has_words = bool(realization and realization.word_bits)
        shows_words = has_words and self.notation.value() is not Notation.DECIMAL
        is_imported = any(isinstance(recipe, Imported) for recipe, _ in self._document.channel_design.active)
        self._model.is_editable = is_imported and not shows_words
        rows = range(listing.first_text_row if listing else 0)
        self.edit_hint.setVisible(
            self._model.is_editable
            and any(self._model.find_setter(self._model.index(row, 1)) for row in rows)
        )
        self.notation.setVisible(has_words)
        self.shifts.setText(listing.shifts if listing and shows_words else "")

    def _resize_columns(self) -> None:
        """Distribute the remaining width among the coefficients. The table scrolls rather than truncates."""
        headings, listing = self._model.headings, self._model.listing
        if listing is None:
            return
        widest = {**_WIDEST_TEXTS, "": max("Delay", f"k={listing.row_count}0", key=len)}
        widths = [
            max(
                map(
                    self.fontMetrics().horizontalAdvance,
                    (heading, widest.get(heading, listing.widest_number)),
                )
            )
            + 2 * _PADDING
            for heading in headings
        ]
        is_stretchable = [heading not in widest for heading in headings]
        extra_width = min(
            max(self.viewport().width() - sum(widths), 0) // sum(is_stretchable), _MAX_EXTRA_WIDTH
        )
        for column_index, width in enumerate(widths):
            self.setColumnWidth(column_index, width + extra_width * is_stretchable[column_index])

    def _update_layout(self) -> None:
        headings, listing = self._model.headings, self._model.listing
        self._resize_columns()
        self.clearSpans()
        for row_index in (
            range(listing.first_text_row, listing.row_count) if listing and len(headings) > 2 else ()
        ):
            self.setSpan(row_index, 1, 1, len(headings) - 1)

    def _on_row_selected(self) -> None:
        listing, rows = self._model.listing, self.selectionModel().selectedRows()
        if not self._is_syncing_selection:
            is_section = rows and listing and rows[0].row() < listing.section_count
            self._document.select_section(rows[0].row() if is_section else None)

    def _sync_selection(self) -> None:
        section, listing = self._document.selected_section, self._model.listing
        count = listing.section_count if listing else 0
        self._is_syncing_selection = True
        if section is not None and section < count:
            self.selectRow(section)
        elif any(index.row() < count for index in self.selectionModel().selectedRows()):
            self.clearSelection()
        self._is_syncing_selection = False
