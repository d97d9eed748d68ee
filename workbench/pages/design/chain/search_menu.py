"""A menu of groups that is filtered by typing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from PySide6.QtCore import QEvent, QObject, Qt
from PySide6.QtGui import QAction, QKeyEvent, QKeySequence
from PySide6.QtWidgets import QLineEdit, QMenu, QWidget, QWidgetAction

from workbench.widgets.labels import escape_tooltip, set_accessible_text
from workbench.widgets.layout import make_row
from workbench.widgets.search import rank_search_match

_MAX_MATCH_COUNT = 16
_KEY = QKeySequence.StandardKey
_EDITING_KEYS = _KEY.SelectAll, _KEY.Cut, _KEY.Copy, _KEY.Paste, _KEY.Delete, _KEY.Undo


@dataclass(frozen=True)
class MenuEntry:
    group: str
    """The submenu's title, or "" for a top-level entry."""
    title: str
    summary: str
    callback: Callable[[], object]
    keywords: str = ""
    is_listed: bool = True
    """If False, the entry appears only in search results."""


def find_matches(entries: Sequence[MenuEntry], query: str) -> list[MenuEntry]:
    """Return the entries that contain every word of `query`, best match first."""
    ranked = [
        (rank_search_match(query, entry.title, entry.keywords, entry.summary, entry.group), i)
        for i, entry in enumerate(entries)
    ]
    return [entries[index] for _, index in sorted(item for item in ranked if item[0] is not None)]


class SearchMenu(QMenu):
    """Populated when it is first opened."""

    def __init__(self, entries: Callable[[], Sequence[MenuEntry]], parent: QWidget) -> None:
        super().__init__(parent)
        self._make_entries = entries
        self._entries: Sequence[MenuEntry] = ()
        self.groups: dict[str, QMenu] = {}
        self._listed: list[QAction] = []
        self.matches: list[QAction] = []
        self.search = set_accessible_text(
            QLineEdit(self), "Search", "Type a name, or what the filter should do."
        )
        self.search.setPlaceholderText("Type to search")
        # The menu keeps the focus for its arrow keys, and forwards typed text to the search box.
        self.search.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.search.textChanged.connect(self._show_matches)
        self.setToolTipsVisible(True)
        self.aboutToShow.connect(self._reset_search)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.ShortcutOverride:
            # Backspace must edit the search, and not reach a shortcut of the menu's parent.
            event.accept()
            return True
        if not (isinstance(event, QKeyEvent) and event.type() == QEvent.Type.KeyPress):
            return False
        text = event.text()
        if event.key() == Qt.Key.Key_Backspace or any(map(event.matches, _EDITING_KEYS)):
            self.search.keyPressEvent(event)
        elif text and text.isprintable() and (text.strip() or self.search.text()):
            self.search.insert(text)
        else:
            return False
        return True

    def _reset_search(self) -> None:
        if not self._entries:
            self._populate_menu()
        self.search.clear()
        self.setMinimumWidth(self.sizeHint().width())
        # From the search box, Down goes to the first group.
        self.setActiveAction(self.actions()[0])

    def _populate_menu(self) -> None:
        self._entries = self._make_entries()
        search_action, box = QWidgetAction(self), QWidget()
        box.setLayout(make_row(self.search, margin=4))
        search_action.setDefaultWidget(box)
        self.addAction(search_action)
        self.installEventFilter(self)
        for entry in self._entries:
            if entry.group and entry.group not in self.groups:
                group = self.groups[entry.group] = self.addMenu(entry.group.replace("&", "&&"))
                group.setToolTipsVisible(True)
                group.installEventFilter(self)
            if entry.is_listed:
                _add_entry(self.groups.get(entry.group, self), entry)
        self._listed = self.actions()[1:]

    def _show_matches(self, query: str) -> None:
        is_searching = bool(query.strip())
        for group in self.groups.values():
            group.hide()
        for action in self._listed:
            action.setVisible(not is_searching)
        for action in self.matches:
            self.removeAction(action)
            action.deleteLater()
        results = find_matches(self._entries, query)[:_MAX_MATCH_COUNT] if is_searching else []
        self.matches = [_add_entry(self, entry) for entry in results]
        if results:
            self.setActiveAction(self.matches[0])
        elif is_searching:
            self.matches = [self.addAction("Nothing matches")]
            self.matches[0].setEnabled(False)


def _add_entry(menu: QMenu, entry: MenuEntry) -> QAction:
    action = menu.addAction(entry.title.replace("&", "&&"), entry.callback)
    action.setToolTip(escape_tooltip(entry.summary))
    return action
