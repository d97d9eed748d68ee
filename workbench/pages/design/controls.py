"""Small controls and helpers that the Design page's panels share."""

from collections.abc import Callable

from PySide6.QtCore import Qt
from PySide6.QtGui import QAction, QKeySequence
from PySide6.QtWidgets import QHeaderView, QMenu, QTableView, QTableWidgetItem, QToolButton, QWidget

from dspcore import Recipe
from dspcore.units import parse_decibels
from workbench.editors.editor import Editor
from workbench.editors.registry import make_editor
from workbench.model.document import Document
from workbench.widgets.fields import Field, make_optional_field
from workbench.widgets.labels import Label, escape_tooltip, set_accessible_text
from workbench.widgets.refresher import Refresher

ALIGN_LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter
ALIGN_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter


def make_selected_editor(document: Document) -> Editor[Recipe]:
    return make_editor(document.recipe, document.member_rate_hz)


def make_tool_button(text: str, tooltip: str, callback: Callable[[], object]) -> QToolButton:
    button = set_accessible_text(QToolButton(), text, tooltip)
    button.setText(text)
    button.clicked.connect(lambda: callback())
    return button


def make_menu_button(text: str, tooltip: str, menu: QMenu) -> QToolButton:
    button = set_accessible_text(QToolButton(), text, tooltip)
    button.setText(f"{text} ▾")
    button.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
    button.setMenu(menu)
    return button


def add_shortcut(owner: QWidget, text: str, keys: list[str], callback: Callable[[], object]) -> QAction:
    """Add an action whose `keys` are active while `owner` or a child has the focus."""
    action = QAction(text, owner)
    action.setShortcuts([QKeySequence(key) for key in keys])
    action.setShortcutContext(Qt.ShortcutContext.WidgetWithChildrenShortcut)
    action.setShortcutVisibleInContextMenu(True)
    action.setToolTip(f"{text} ({action.shortcut().toString(QKeySequence.SequenceFormat.NativeText)})")
    action.triggered.connect(lambda: callback())
    owner.addAction(action)
    return action


def add_check_action(menu: QMenu, text: str, is_checked: bool, callback: Callable[[bool], object]) -> None:
    action = menu.addAction(text)
    action.setCheckable(True)
    action.setChecked(is_checked)
    action.triggered.connect(callback)


def connect_field[Value](field: Field[Value], document: Document, apply: Callable[[], object]) -> None:
    """Call `apply` on each edit. Enter ends the undo step, and Escape discards a rejected value."""
    field.edited.connect(apply)
    field.finished.connect(document.edits.end_gesture)
    field.escaped.connect(document.edits.discard_error)


def connect_form(form: QWidget, document: Document, refresh: Callable[[], object]) -> Refresher:
    """Call `refresh` after a change of the design, the selection or the error."""
    signals = document.settled, document.selection_changed, document.edits.error_changed
    return Refresher(form, refresh, *signals)


def make_limit_field() -> Field[float | None]:
    field = make_optional_field(parse_decibels, "{:.6g} dB".format)
    field.setPlaceholderText("no limit")
    return field


def show_text(label: Label, text: str) -> None:
    """Set `text`, and hide `label` if it is empty."""
    label.setText(text)
    label.setVisible(bool(text))


def configure_table(table: QTableView, row_height: int) -> None:
    """Make `table` a list of compact rows with one selected, in columns that the user cannot resize."""
    table.setShowGrid(False)
    table.setWordWrap(False)
    table.setTabKeyNavigation(False)
    table.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
    table.setSelectionMode(QTableView.SelectionMode.SingleSelection)
    table.verticalHeader().hide()
    table.verticalHeader().setMinimumSectionSize(1)
    table.verticalHeader().setDefaultSectionSize(row_height)
    table.horizontalHeader().setHighlightSections(False)
    table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Fixed)


def make_table_item(text: str, tooltip: str = "", *, is_numeric: bool) -> QTableWidgetItem:
    """Return a read-only item, which is right-aligned if `is_numeric`."""
    item = QTableWidgetItem(text)
    item.setTextAlignment(ALIGN_RIGHT if is_numeric else ALIGN_LEFT)
    item.setToolTip(escape_tooltip(tooltip))
    item.setFlags(item.flags() & ~Qt.ItemFlag.ItemIsEditable)
    return item
