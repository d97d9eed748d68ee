"""The manual viewer and its search."""

import re
from itertools import product
from pathlib import Path

from PySide6.QtCore import QRegularExpression, Qt, QUrl
from PySide6.QtGui import (
    QDesktopServices,
    QKeyEvent,
    QKeySequence,
    QTextCharFormat,
    QTextCursor,
    QTextDocument,
    QTextFrameFormat,
    QTextTable,
)
from PySide6.QtWidgets import QDialog, QLineEdit, QListWidget, QTextBrowser, QTextEdit, QWidget

from workbench.assets import MANUAL, read_readme
from workbench.widgets.labels import Label, set_accessible_text
from workbench.widgets.layout import make_column, make_row
from workbench.widgets.theme import ColorRole, get_color

_TOPICS_WIDTH_CHARACTERS = 32


def list_manual_pages() -> list[Path]:
    """Return the pages in the order of the README's Manual table."""
    links = re.findall(r"docs/([\w-]+\.md)", read_readme().rpartition("## Manual")[2])
    return sorted(MANUAL.glob("*.md"), key=lambda page: ([*links, page.name].index(page.name), page.name))


class Manual(QDialog):
    """Shows the Markdown pages that ship with the application."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        # Remove the images, which are screenshots of this window.
        self._texts = {
            page.name: re.sub(r"(?m)^!\[.*\n", "", page.read_text("utf-8")) for page in list_manual_pages()
        }
        self._names = list(self._texts)
        self.search = set_accessible_text(
            QLineEdit(placeholderText="Search", clearButtonEnabled=True),
            "Search the manual",
            "Lists the pages that have all these words. Enter goes to the next match.",
        )
        self.topics = set_accessible_text(QListWidget(), "Topics", "The pages of the manual")
        self.topics.addItems([text.partition("\n")[0].lstrip("# ") for text in self._texts.values()])
        self.topics.setWordWrap(True)
        self.topics.setSpacing(2)
        self.match_status = Label(role="muted")
        self.browser = QTextBrowser(openLinks=False)
        self.browser.setAccessibleName("Manual page")
        self._matches: list[QTextCursor] = []
        self._match_index = 0
        for widget in (self.search, self.topics):
            widget.setFixedWidth(self.fontMetrics().horizontalAdvance("0" * _TOPICS_WIDTH_CHARACTERS))
        self.setLayout(
            make_row(make_column(self.search, self.topics, self.match_status), self.browser, margin=8)
        )
        self.setWindowTitle("DSP Workbench manual")
        self.resize(1000, 640)

        self.search.textChanged.connect(self._search)
        self.search.returnPressed.connect(self._select_next_match)
        self.topics.currentRowChanged.connect(self._show_topic)
        self.browser.anchorClicked.connect(self._open_link)

    def open_topic(self, name: str) -> None:
        self.search.clear()
        self.topics.setCurrentRow(self._names.index(name))
        self.show()
        self.raise_()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.matches(QKeySequence.StandardKey.Find):
            self.search.setFocus(Qt.FocusReason.ShortcutFocusReason)
        else:
            super().keyPressEvent(event)

    def _open_link(self, link: QUrl) -> None:
        if link.scheme() == "https":
            QDesktopServices.openUrl(link)
        elif link.fileName() in self._names:
            self.open_topic(link.fileName())
        self.browser.scrollToAnchor(link.fragment())

    def _show_topic(self, index: int) -> None:
        # Qt moves every live cursor, and lays the page out again, after each change outside an edit block.
        self._matches = []
        self.browser.setExtraSelections([])
        self.browser.setMarkdown(self._texts[self._names[index]])
        editor = QTextCursor(self.browser.document())
        editor.beginEditBlock()
        _style_document(self.browser.document())
        editor.endEditBlock()
        self._highlight_matches()

    def _search(self) -> None:
        words = _split_words(self.search.text())
        scores = [_score_page(text, words) for text in self._texts.values()]
        for index, score in enumerate(scores):
            self.topics.setRowHidden(index, not score)
        if words and any(scores):
            self.topics.setCurrentRow(scores.index(max(scores)))
        self._highlight_matches()
        if not any(scores):
            self._matches = []
            self.match_status.setText("No page has these words.")

    def _highlight_matches(self) -> None:
        """Highlight the exact phrase or, if the page lacks it, each word."""
        document, words = self.browser.document(), _split_words(self.search.text())
        self._matches = _find_all(document, words) or sorted(
            (match for word in words for match in _find_all(document, [word])), key=QTextCursor.position
        )
        selections = [QTextEdit.ExtraSelection() for _ in self._matches]
        for selection, match in zip(selections, self._matches, strict=True):
            char_format = QTextCharFormat()
            char_format.setBackground(get_color(ColorRole.WARNING, 0.35))
            selection.cursor, selection.format = match, char_format
        self.browser.setExtraSelections(selections)
        self._select_match(0)

    def _select_next_match(self) -> None:
        """Select the next match, continuing on the next matching page."""
        if self._match_index + 1 < len(self._matches):
            self._select_match(self._match_index + 1)
            return
        rows = [index for index in range(self.topics.count()) if not self.topics.isRowHidden(index)]
        if rows and self.search.text().strip():
            self.topics.setCurrentRow(next((row for row in rows if row > self.topics.currentRow()), rows[0]))
            self._select_match(0)

    def _select_match(self, index: int) -> None:
        self._match_index = index
        self.match_status.setText(
            f"Match {index + 1} of {len(self._matches)} on this page" if self._matches else ""
        )
        if self._matches:
            self.browser.setTextCursor(self._matches[index])
            scroll_bar, cursor_y = self.browser.verticalScrollBar(), self.browser.cursorRect().top()
            scroll_bar.setValue(scroll_bar.value() + cursor_y - self.browser.height() // 3)


def _split_words(query: str) -> list[str]:
    """A hyphen counts as a space, so that "zero phase" finds "zero-phase"."""
    return query.lower().replace("-", " ").split()


def _score_page(markdown: str, words: list[str]) -> int:
    """Return 0 unless the page has all `words`. Phrase matches add 1 each, and 20 in a heading."""
    text = re.sub(r"\]\(.*?\)", "", markdown.lower()).replace("-", " ")
    if not all(word in text for word in words):
        return 0
    phrase, headings = " ".join(words), " ".join(re.findall(r"(?m)^#+ .*", text))
    return 1 + " ".join(text.split()).count(phrase) + 20 * headings.count(phrase)


def _find_all(document: QTextDocument, words: list[str]) -> list[QTextCursor]:
    matches = [QTextCursor(document)]
    phrase = QRegularExpression("[ -]".join(map(QRegularExpression.escape, words)))
    while words and not (match := document.find(phrase, matches[-1])).isNull():
        matches.append(match)
    return matches[1:]


def format_anchor(heading: str) -> str:
    """Return the URL fragment of `heading`, by GitHub's rule."""
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def _style_document(document: QTextDocument) -> None:
    """Add the heading margins and anchors that Qt's Markdown import lacks, and restyle the tables."""
    document.setDocumentMargin(16)
    block = document.begin()
    while block.isValid():
        if (style := block.blockFormat()).headingLevel() > 1:
            style.setTopMargin(18)
            style.setBottomMargin(6)
            cursor = QTextCursor(block)
            cursor.setBlockFormat(style)
            cursor.movePosition(QTextCursor.MoveOperation.EndOfBlock, QTextCursor.MoveMode.KeepAnchor)
            anchor = QTextCharFormat()
            anchor.setAnchor(True)
            anchor.setAnchorNames([format_anchor(block.text())])
            cursor.mergeCharFormat(anchor)
        block = block.next()
    for table in document.rootFrame().childFrames():
        if isinstance(table, QTextTable):
            _style_table(table)


def _style_table(table: QTextTable) -> None:
    """Draw only a bottom border on each row."""
    table_format = table.format()
    table_format.setBorder(0)
    table_format.setBorderCollapse(True)
    table_format.setCellPadding(4)
    table_format.setBottomMargin(10)
    table.setFormat(table_format)
    for row_index, column_index in product(range(table.rows()), range(table.columns())):
        cell = table.cellAt(row_index, column_index)
        style = cell.format().toTableCellFormat()
        style.setRightPadding(14)
        style.setBottomBorder(1)
        style.setBottomBorderStyle(QTextFrameFormat.BorderStyle.BorderStyle_Solid)
        style.setBottomBorderBrush(get_color(ColorRole.BORDER))
        cell.setFormat(style)
