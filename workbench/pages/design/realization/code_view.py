"""The code that Export would write."""

import re

from PySide6.QtCore import QTimer
from PySide6.QtGui import QFontDatabase
from PySide6.QtWidgets import QPlainTextEdit, QWidget

from dspcore.formats.exporters import FORMATS, render
from workbench.model.document import Document
from workbench.model.worker import Worker
from workbench.widgets.fields import Choice
from workbench.widgets.labels import set_accessible_text
from workbench.widgets.layout import make_column, make_row
from workbench.widgets.refresher import Refresher

_LANGUAGES = ("c", "cmsis", "verilog", "python", "matlab")
_DEBOUNCE_MS = 120
"""Code generation is debounced during a drag."""
_FIRST_TABLE = re.compile(r"= (\{|\[|np\.array\(\[)$", re.MULTILINE)


class CodeView(QWidget):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document, self._worker = document, Worker(self)
        self.text = set_accessible_text(QPlainTextEdit(readOnly=True, tabChangesFocus=True), "Code", "")
        self.text.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.text.setPlaceholderText("Generating code…")
        self.language = set_accessible_text(
            Choice((name, FORMATS[name].title) for name in _LANGUAGES), "Language", "Export has more formats."
        )
        self.setLayout(make_row(self.text, make_column(self.language, None)))
        self._debounce_timer = QTimer(self, singleShot=True, interval=_DEBOUNCE_MS)
        self._debounce_timer.timeout.connect(self._generate_code)
        self.language.edited.connect(self.text.clear)
        self.language.edited.connect(self._generate_code)
        Refresher(self, self._debounce_timer.start, document.changed)

    def _generate_code(self) -> None:
        design, language = self._document.channel_design, self.language.value()
        self._worker.start(
            lambda progress: str(render(FORMATS[language].resolve_design(design, progress), language)),
            lambda code: self._show_text(code, QPlainTextEdit.LineWrapMode.NoWrap),
            lambda error: self._show_text(str(error), QPlainTextEdit.LineWrapMode.WidgetWidth),
        )

    def _show_text(self, text: str, wrapping: QPlainTextEdit.LineWrapMode) -> None:
        """Preserve the scroll position relative to the first coefficient table."""
        scroll_position = (
            self.text.verticalScrollBar().value()
            - _find_table_line(self.text.toPlainText())
            + _find_table_line(text)
        )
        self.text.setLineWrapMode(wrapping)
        self.text.setPlainText(text)
        self.text.verticalScrollBar().setValue(scroll_position)


def _find_table_line(code: str) -> int:
    """Return the index of the line that precedes the first table."""
    table_match = _FIRST_TABLE.search(code)
    return code.count("\n", 0, table_match.start()) - 1 if table_match else 0
