"""The chain as a table: a checkbox and a name for each filter, and each band's type and parameters."""

from dataclasses import replace
from functools import partial
from typing import Any

from PySide6.QtCore import (
    QEvent,
    QModelIndex,
    QPersistentModelIndex,
    QSignalBlocker,
    QSize,
    Qt,
    QTimer,
    Signal,
)
from PySide6.QtGui import QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import (
    QApplication,
    QHeaderView,
    QSizePolicy,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QTableWidget,
    QTableWidgetItem,
    QWidget,
)

from dspcore import DspError, Member, Recipe
from dspcore.special.bands import BAND_KINDS
from dspcore.units import format_frequency
from workbench.editors.parameters import Parameter
from workbench.editors.registry import get_editor_type, make_editor
from workbench.model.document import Document
from workbench.pages.design.chain.badges import get_band_numbers, make_badge_icon
from workbench.pages.design.chain.edits import ChainEdits
from workbench.pages.design.controls import ALIGN_LEFT, ALIGN_RIGHT, configure_table
from workbench.pages.design.editors.parameter_form import make_parameter_field
from workbench.widgets.fields import Choice, Field, localize_number
from workbench.widgets.labels import escape_tooltip
from workbench.widgets.theme import ColorRole, get_color

CHECKBOX, TYPE, FREQUENCY, GAIN, Q = range(5)

_HEADINGS = "", "Type", "Freq", "Gain", "Q"
_FIELDS = {FREQUENCY: "frequency_hz", GAIN: "gain_db", Q: "q"}
_WIDEST_TEXTS = {FREQUENCY: "00.00 kHz", GAIN: "−00.0", Q: "0.000"}
_MIN_VISIBLE_ROWS = 4
_ROW_PADDING = 6

_Index = QModelIndex | QPersistentModelIndex


class ChainTable(QTableWidget):
    """Expands up to the height of its rows. `refresh` rewrites only the rows that changed."""

    entry_rejected = Signal(str)
    """The error message, or "" when an entry is accepted."""

    def __init__(self, document: Document) -> None:
        super().__init__(0, len(_HEADINGS))
        self.document, self.edits = document, ChainEdits(document)
        self._rows: list[tuple[Member, int | None]] = []
        self._is_moving_row = False
        metrics, header = self.fontMetrics(), self.horizontalHeader()
        configure_table(self, max(metrics.height() + _ROW_PADDING, 20))
        self.setHorizontalHeaderLabels(_HEADINGS)
        header.setMinimumSectionSize(16)
        header.setSectionsClickable(False)
        header.setSectionResizeMode(TYPE, QHeaderView.ResizeMode.Stretch)
        header.setDefaultAlignment(ALIGN_LEFT)
        for column, text in _WIDEST_TEXTS.items():
            self.setColumnWidth(column, metrics.horizontalAdvance(text) + 8)
            heading = self.horizontalHeaderItem(column)
            assert heading is not None
            heading.setTextAlignment(ALIGN_RIGHT)
        self.setIconSize(QSize(18, 18))
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Expanding)
        self._delegate = _CellDelegate(self)
        self.setItemDelegate(self._delegate)
        self.currentCellChanged.connect(lambda row, *_: document.select_member(row))
        self.itemChanged.connect(self._on_item_changed)

    def refresh(self) -> None:
        chain, selected = self.document.design.chain, self.document.selected_member
        numbers = get_band_numbers(self.document.design)
        rows = [(member, numbers.get(index)) for index, member in enumerate(chain)]
        editor = self.indexWidget(self.currentIndex())
        if editor is not None and not self._delegate.is_current(self.currentRow()):
            self.closeEditor(editor, QStyledItemDelegate.EndEditHint.NoHint)
        with QSignalBlocker(self):
            self.setRowCount(len(rows))
            for index, entry in enumerate(rows):
                if index >= len(self._rows) or self._rows[index] != entry:
                    self._write_row(index, *entry)
            if self.currentRow() != selected:
                self.setCurrentCell(selected, self.currentColumn() if self.currentColumn() > 0 else TYPE)
        self._rows = rows
        header = self.horizontalHeader()
        header.setVisible(bool(numbers))
        self.setColumnWidth(CHECKBOX, 42 if numbers else 22)
        frame_height = 2 * self.frameWidth() + (header.sizeHint().height() if numbers else 0)
        row_height = self.verticalHeader().defaultSectionSize()
        self.setMinimumHeight(frame_height + row_height * min(len(rows), _MIN_VISIBLE_ROWS))
        self.setMaximumHeight(frame_height + row_height * len(rows))

    def sizeHint(self) -> QSize:
        """Return the minimum height: a scroll area scrolls before it shrinks a child below its size hint."""
        return QSize(100, self.minimumHeight())

    def paintEvent(self, event: QPaintEvent) -> None:
        """Outlines the cell that typing would edit."""
        super().paintEvent(event)
        index = self.currentIndex()
        if self.hasFocus() and index.flags() & Qt.ItemFlag.ItemIsEditable:
            with QPainter(self.viewport()) as painter:
                painter.setPen(get_color(ColorRole.ACCENT))
                painter.drawRect(self.visualRect(index).adjusted(0, 0, -1, -1))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        super().mousePressEvent(event)
        is_on_row = self.rowAt(round(event.position().y())) >= 0
        self._is_moving_row = is_on_row and event.button() == Qt.MouseButton.LeftButton

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        """Move the selected member to the row under the pointer."""
        row = self.rowAt(round(event.position().y()))
        if not event.buttons():
            super().mouseMoveEvent(event)
        elif self._is_moving_row and row not in (-1, self.document.selected_member):
            self.edits.move_to(row, merge="reorder")

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        super().mouseReleaseEvent(event)
        self._is_moving_row = False
        self.document.edits.end_gesture()

    def changeEvent(self, event: QEvent) -> None:
        super().changeEvent(event)
        if event.type() == QEvent.Type.StyleChange and getattr(self, "_rows", None):
            self._rows = []
            self.refresh()

    def _write_row(self, row: int, member: Member, number: int | None) -> None:
        recipe, flag = member.recipe, Qt.ItemFlag
        has_cells = make_editor(
            recipe, self.document.design.member_filters[row].sample_rate_hz
        ).has_table_cells
        name = recipe.title.removesuffix(" by Q") if has_cells else recipe.name
        name = f"{'+'.join(member.channels)}: " * bool(member.channels) + name
        texts = {CHECKBOX: "", TYPE: name} | {
            column: _format_cell(recipe, column) if has_cells else "" for column in _FIELDS
        }
        for column, text in texts.items():
            if (item := self.item(row, column)) is None:
                self.setItem(row, column, item := QTableWidgetItem())
            is_editable = bool(text) and (column in _FIELDS or number is not None)
            extra = flag.ItemIsUserCheckable if column == CHECKBOX else flag.NoItemFlags
            item.setFlags(
                flag.ItemIsEnabled | flag.ItemIsSelectable | (flag.ItemIsEditable if is_editable else extra)
            )
            item.setText(text)
            item.setForeground(get_color(ColorRole.MUTED if member.bypassed else ColorRole.TEXT))
            item.setToolTip(escape_tooltip(member.describe() + " (bypassed)" * member.bypassed))
            if column in _FIELDS:
                item.setTextAlignment(ALIGN_RIGHT)
            elif column == CHECKBOX:
                item.setCheckState(Qt.CheckState.Unchecked if member.bypassed else Qt.CheckState.Checked)
                item.setData(Qt.ItemDataRole.AccessibleTextRole, recipe.name)
                icon = number and make_badge_icon(number, self.devicePixelRatioF(), bypassed=member.bypassed)
                item.setData(Qt.ItemDataRole.DecorationRole, icon)
        span = 1 if has_cells else len(_HEADINGS) - TYPE
        if self.columnSpan(row, TYPE) != span:
            self.setSpan(row, TYPE, 1, span)

    def _on_item_changed(self, item: QTableWidgetItem) -> None:
        is_checked = item.checkState() == Qt.CheckState.Checked
        if item.column() == CHECKBOX and is_checked == self.document.design.chain[item.row()].bypassed:
            self.edits.toggle_bypass(item.row())


class _CellDelegate(QStyledItemDelegate):
    """Commits text on Enter, Tab or focus loss. Up and Down commit a stepped value immediately."""

    def __init__(self, table: ChainTable) -> None:
        super().__init__(table)
        self._table, self._document = table, table.document
        self._edited_recipe: Recipe | None = None

    def is_current(self, row: int) -> bool:
        """Return False if `row` changed, as by an undo, since its editor was opened."""
        chain = self._document.design.chain
        return row < len(chain) and chain[row].recipe == self._edited_recipe

    def createEditor(self, parent: QWidget, option: QStyleOptionViewItem, index: _Index) -> QWidget:
        recipe = self._edited_recipe = self._get_recipe(index)
        editor: QWidget
        if index.column() == TYPE:
            editor = choice = Choice((kind, kind.title) for kind in BAND_KINDS)
            choice.edited.connect(lambda: self.commitData.emit(choice))
            choice.edited.connect(lambda: self.closeEditor.emit(choice))
            if QApplication.mouseButtons():
                QTimer.singleShot(0, choice, choice.showPopup)
        else:
            parameter = _find_parameter(recipe, index.column())
            assert parameter is not None
            editor = field = make_parameter_field(parameter, lambda: self._document.member_rate_hz)
            field.edited.connect(partial(self._commit_step, field))
            field.destroyed.connect(self._document.edits.end_gesture)
        editor.setParent(parent)
        editor.setAccessibleName(_HEADINGS[index.column()])
        return editor

    def updateEditorGeometry(self, editor: QWidget, option: QStyleOptionViewItem, index: _Index) -> None:
        """Extend `editor` over an adjacent cell, so that the whole value is visible."""
        column = index.column()
        neighbour = index.sibling(index.row(), {TYPE: FREQUENCY, GAIN: Q}.get(column, column - 1))
        box = self._table.visualRect(index) | self._table.visualRect(neighbour)
        if column == FREQUENCY:
            box.setLeft(max(box.left(), box.right() - editor.fontMetrics().horizontalAdvance("0" * 11)))
        editor.setGeometry(box)

    def setEditorData(self, editor: QWidget, index: _Index) -> None:
        recipe = self._get_recipe(index)
        if isinstance(editor, Field) and _find_parameter(recipe, index.column()):
            editor.set_value(getattr(recipe, _FIELDS[index.column()]))
        elif isinstance(editor, Choice) and type(recipe) in BAND_KINDS:
            editor.set_value(type(recipe))

    def setModelData(self, editor: QWidget, model: object, index: _Index) -> None:
        document, row, recipe = self._document, index.row(), self._get_recipe(index)
        if not self.is_current(row):
            return
        if isinstance(editor, Choice):
            if editor.value() is not type(recipe):
                document.select_member(row)
                self._table.edits.change_kind(editor.value())
        elif isinstance(editor, Field) and (parameter := _find_parameter(recipe, index.column())):
            try:
                values: dict[str, Any] = {parameter.name: editor.value()}
                changed = replace(recipe, **values)
                changed.design(document.design.member_filters[row].sample_rate_hz)
            except DspError as error:
                self._table.entry_rejected.emit(str(error))
                return
            self._table.entry_rejected.emit("")
            text, merge = f"Change {parameter.label.lower()}", ("cell", row, index.column())
            document.edits.apply_change(text, lambda design: design.with_recipe(row, changed), merge=merge)
            self._edited_recipe = changed

    def _commit_step(self, field: Field[Any]) -> None:
        """Commit only a stepped value. The table commits typed text when `field` closes."""
        if field.hasFocus() and not field.isModified():
            self.commitData.emit(field)

    def _get_recipe(self, index: _Index) -> Recipe:
        chain = self._document.design.chain
        return chain[min(index.row(), len(chain) - 1)].recipe


def _find_parameter(recipe: Recipe, column: int) -> Parameter | None:
    parameters = get_editor_type(recipe.kind).parameters
    return next((parameter for parameter in parameters if parameter.name == _FIELDS.get(column)), None)


def _format_cell(recipe: Recipe, column: int) -> str:
    if _find_parameter(recipe, column) is None:
        return ""
    value = getattr(recipe, _FIELDS[column])
    if column == FREQUENCY:
        return localize_number(format_frequency(value, 4))
    text = f"{value:+.1f}" if column == GAIN else f"{value:.3g}" if value < 1000 else f"{value:.0f}"
    return localize_number(text).replace("-", "−")
