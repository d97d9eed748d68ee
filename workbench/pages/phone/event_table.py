"""The table of accepted and rejected key events."""

from collections.abc import Callable, Sequence
from typing import Any

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, Qt, Signal
from PySide6.QtGui import QKeyEvent, QResizeEvent
from PySide6.QtWidgets import QAbstractItemView, QTableView

from dspcore.dtmf import KeyEvent
from workbench.widgets.fields import localize_number
from workbench.widgets.labels import set_accessible_text
from workbench.widgets.theme import ColorRole, get_color

Index = QModelIndex | QPersistentModelIndex
_ROOT = QModelIndex()


def _format_number(value: float, format_spec: str) -> str:
    return localize_number(format(value, format_spec)).replace("-", "−")


_COLUMNS: dict[str, Callable[[KeyEvent], str]] = {
    "Key": lambda event: event.key,
    "Start (s)": lambda event: _format_number(event.start_s, ".3f"),
    "Duration (ms)": lambda event: _format_number(1000 * event.duration_s, ".0f"),
    "Row (Hz)": lambda event: _format_number(event.row_hz, ".1f"),
    "Row (dBm0)": lambda event: _format_number(event.row_dbm0, "z.1f"),
    "Column (Hz)": lambda event: _format_number(event.column_hz, ".1f"),
    "Column (dBm0)": lambda event: _format_number(event.column_dbm0, "z.1f"),
    "Twist (dB)": lambda event: _format_number(event.twist_db, "+z.1f"),
    "Channel": lambda event: str(event.channel + 1),
    "Verdict": lambda event: "    Accepted" if event.accepted else f"    Rejected, {event.rejection}",
}
_TITLES = list(_COLUMNS)


class _EventModel(QAbstractTableModel):
    def __init__(self, parent: QTableView) -> None:
        super().__init__(parent)
        self.events: Sequence[KeyEvent] = ()

    def replace(self, events: Sequence[KeyEvent]) -> None:
        """Appending to the list preserves the selection and the scroll position."""
        old_count = len(self.events)
        if len(events) < old_count or (old_count and events[0].start_s != self.events[0].start_s):
            self.beginResetModel()
            self.events = events
            self.endResetModel()
            return
        if len(events) > old_count:
            self.beginInsertRows(_ROOT, old_count, len(events) - 1)
            self.events = events
            self.endInsertRows()
        self.events = events
        if old_count:
            self.dataChanged.emit(self.index(0, 0), self.index(old_count - 1, len(_TITLES) - 1))

    def rowCount(self, parent: Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.events)

    def columnCount(self, parent: Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(_TITLES)

    def data(self, index: Index, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        if role == Qt.ItemDataRole.DisplayRole:
            return _COLUMNS[_TITLES[index.column()]](self.events[index.row()])
        if role == Qt.ItemDataRole.ForegroundRole and not self.events[index.row()].accepted:
            return get_color(ColorRole.WARNING)
        return _get_alignment(index.column()) if role == Qt.ItemDataRole.TextAlignmentRole else None

    def headerData(
        self, section: int, orientation: Qt.Orientation, role: int = Qt.ItemDataRole.DisplayRole
    ) -> Any:
        if orientation != Qt.Orientation.Horizontal:
            return None
        if role == Qt.ItemDataRole.DisplayRole:
            return _TITLES[section].replace("Verdict", "    Verdict")
        return _get_alignment(section) if role == Qt.ItemDataRole.TextAlignmentRole else None


def _get_alignment(column: int) -> Qt.AlignmentFlag:
    flags = Qt.AlignmentFlag
    return {0: flags.AlignHCenter, len(_TITLES) - 1: flags.AlignLeft}.get(
        column, flags.AlignRight
    ) | flags.AlignVCenter


class EventTable(QTableView):
    selection_changed = Signal(object)
    """The selected row, or None."""
    row_activated = Signal(int)
    """A row that was clicked, or on which Enter or Space was pressed."""

    def __init__(self) -> None:
        super().__init__(showGrid=False, wordWrap=False)
        self.setTabKeyNavigation(False)
        self._events = _EventModel(self)
        self.setModel(self._events)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 5)
        self.horizontalHeader().setStretchLastSection(True)
        self.horizontalHeader().setHighlightSections(False)
        for column, title in enumerate(_TITLES):
            self.setColumnWidth(column, self.fontMetrics().horizontalAdvance(title) + 16)
        set_accessible_text(
            self, "Events", "Each press and near miss. A click shows its levels, and plays a file's."
        )
        self.selectionModel().selectionChanged.connect(self._emit_selection)
        self._events.modelReset.connect(self._emit_selection)
        self.clicked.connect(lambda index: self.row_activated.emit(index.row()))

    @property
    def events(self) -> Sequence[KeyEvent]:
        return self._events.events

    def set_events(self, events: Sequence[KeyEvent], *, live: bool) -> None:
        """With `live`, scroll to new events unless the user has scrolled up."""
        bar, has_new_count = self.verticalScrollBar(), len(events) != len(self.events)
        at_end = bar.value() == bar.maximum()
        self._events.replace(events)
        self.setColumnHidden(_TITLES.index("Channel"), live or not any(event.channel for event in events))
        if live and has_new_count and at_end:
            self.scrollToBottom()
        elif not live:
            self.scrollToTop()

    def resizeEvent(self, event: QResizeEvent) -> None:
        bar = self.verticalScrollBar()
        at_end = 0 < bar.value() == bar.maximum()
        super().resizeEvent(event)
        if at_end:
            self.scrollToBottom()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if (
            event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter, Qt.Key.Key_Space)
            and self.currentIndex().isValid()
        ):
            self.row_activated.emit(self.currentIndex().row())
        elif event.text().isprintable() and event.text():
            # Propagate printable keys to the keypad, instead of starting a keyboard search.
            event.ignore()
        else:
            super().keyPressEvent(event)

    def _emit_selection(self) -> None:
        rows = self.selectionModel().selectedRows()
        self.selection_changed.emit(rows[0].row() if rows else None)
