"""Labels, buttons, actions and tooltips. Text is never interpreted as markup."""

import html
from collections.abc import Callable

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QAction, QKeySequence, QPainter, QPaintEvent
from PySide6.QtWidgets import QAbstractButton, QComboBox, QLabel, QPushButton, QSizePolicy, QSlider, QWidget


def set_role(widget: QWidget, role: str) -> None:
    """Set the style sheet's `role` selector, such as "muted", "bad" or "primary"."""
    if (widget.property("role") or "") != role:
        widget.setProperty("role", role)
        widget.style().unpolish(widget)
        widget.style().polish(widget)
        widget.update()


def escape_tooltip(text: str) -> str:
    """Tooltips have no plain-text mode, so escape it. This also makes long ones wrap."""
    return f"<qt>{html.escape(text).replace(chr(10), '<br>')}</qt>" if text else ""


def set_accessible_text[Widget: QWidget](widget: Widget, name: str, tooltip: str) -> Widget:
    """Set `widget`'s accessible name, accessible description and tooltip, and return it."""
    widget.setAccessibleName(name)
    widget.setAccessibleDescription(tooltip)
    widget.setToolTip(escape_tooltip(tooltip))
    return widget


def make_button(
    text: str,
    tooltip: str,
    callback: Callable[[], object] | None = None,
    *,
    name: str = "",
    checkable: bool = False,
) -> QPushButton:
    """The accessible `name` defaults to `text`. A click calls `callback` with no arguments."""
    button = set_accessible_text(QPushButton(text), name or text.rstrip("…").removeprefix("&"), tooltip)
    button.setCheckable(checkable)
    if callback is not None:
        button.clicked.connect(lambda: callback())
    return button


def add_action(owner: QWidget, text: str, callback: Callable[[], object], shortcut: str = "") -> QAction:
    action = QAction(text, owner, shortcut=QKeySequence(shortcut))
    action.triggered.connect(lambda: callback())
    owner.addAction(action)
    return action


def format_shortcut(action: QAction) -> str:
    return action.shortcut().toString(QKeySequence.SequenceFormat.NativeText)


def disable_click_focus(parent: QWidget) -> None:
    """Make `parent`'s buttons, lists and sliders focusable by Tab only, so that held keys keep playing."""
    for control in parent.findChildren(QWidget):
        if isinstance(control, QAbstractButton | QComboBox | QSlider):
            control.setFocusPolicy(Qt.FocusPolicy(control.focusPolicy() & Qt.FocusPolicy.TabFocus))


class Label(QLabel):
    def __init__(self, text: str = "", role: str = "", *, wrap: bool = False) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setText(text)
        self.setWordWrap(wrap)
        self.setProperty("role", role)


class ElidedLabel(QWidget):
    """Elides its text to the available width. Changing the text triggers no relayout."""

    def __init__(self, text: str = "", *, lines: int = 1) -> None:
        super().__init__()
        self._text, self._line_count = text, lines
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)

    def text(self) -> str:
        return self._text

    def setText(self, text: str) -> None:
        if text != self._text:
            self._text = text
            self.setAccessibleName(text)
            self.setToolTip(escape_tooltip(text))
            self.update()

    def sizeHint(self) -> QSize:
        return QSize(40, self._line_count * self.fontMetrics().height())

    def minimumSizeHint(self) -> QSize:
        return self.sizeHint()

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.drawText(self.rect(), Qt.AlignmentFlag.AlignVCenter, "\n".join(self.wrap_lines()))

    def wrap_lines(self) -> list[str]:
        """Return one line per paragraph if all fit. Otherwise word-wrap, and elide the last line."""
        metrics, lines = self.fontMetrics(), self._text.split("\n")
        if len(lines) <= self._line_count and all(
            metrics.horizontalAdvance(line) <= self.width() for line in lines
        ):
            return lines
        lines = [""]
        for word in self._text.replace("\n", " ").split(" "):
            if len(lines) < self._line_count and metrics.horizontalAdvance(lines[-1] + word) > self.width():
                lines.append("")
            lines[-1] += f"{word} "
        return [
            metrics.elidedText(line.rstrip(), Qt.TextElideMode.ElideRight, self.width()) for line in lines
        ]
