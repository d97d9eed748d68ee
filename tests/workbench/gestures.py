"""Simulated mouse, keyboard and dialog input."""

import pytest
from PySide6.QtCore import QPoint, QPointF, Qt, QTimer
from PySide6.QtGui import QWheelEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QAbstractButton, QApplication, QLineEdit, QMenu

from dspcore import DspError

LEFT = Qt.MouseButton.LeftButton
TIMEOUT_MS = 120_000
"""Any test may be the first to need a kernel, and so wait for it to compile."""


def process_events():
    QApplication.processEvents()
    QApplication.processEvents()


def click(widget, point=None):
    QTest.mouseClick(widget, LEFT, pos=widget.rect().center() if point is None else point)
    process_events()


def press(widget, keys):
    # Without a window manager, the window is not reactivated after a dialog closes.
    widget.activateWindow()
    process_events()
    QTest.keySequence(widget, keys)
    process_events()


def type_into(field, text, *, enter=True):
    field.setFocus()
    field.selectAll()
    QTest.keyClicks(field, text)
    if enter:
        QTest.keyClick(field, Qt.Key.Key_Return)
    process_events()


def choose(box, title):
    box.showPopup()
    box.view().setCurrentIndex(box.model().index(box.findText(title), 0))
    QTest.keyClick(box.view(), Qt.Key.Key_Return)
    process_events()


def drag(plot, start, end, modifier=Qt.KeyboardModifier.NoModifier, steps=5):
    start, end = QPointF(start), QPointF(end)
    QTest.mousePress(plot.viewport(), LEFT, modifier, start.toPoint())
    for step in range(1, steps + 1):
        QTest.mouseMove(plot.viewport(), (start + (end - start) * step / steps).toPoint())
        process_events()
    QTest.mouseRelease(plot.viewport(), LEFT, modifier, end.toPoint())
    process_events()


def scroll_wheel(plot, point, notches):
    neutral_arguments = (
        Qt.MouseButton.NoButton,
        Qt.KeyboardModifier.NoModifier,
        Qt.ScrollPhase.NoScrollPhase,
        False,
    )
    QApplication.sendEvent(
        plot.viewport(), QWheelEvent(point, point, QPoint(), QPoint(0, 120 * notches), *neutral_arguments)
    )


def find_button(parent, title):
    (match,) = (
        b
        for b in parent.findChildren(QAbstractButton)
        if b.text().replace("&", "") == title and b.isVisible()
    )
    return match


def find_submenu(owner, action):
    """QAction.menu() would invalidate the menu's Python object in PySide6 6.10."""
    return next((menu for menu in owner.findChildren(QMenu) if menu.menuAction() is action), None)


def get_error_message(function, *arguments, **options):
    """Return the message of the `DspError` that the call raises, to compare with the text in a widget."""
    with pytest.raises(DspError) as raised:
        function(*arguments, **options)
    return str(raised.value)


class ModalResponder:
    """Answers modal dialogs in turn: a string is a button to click, and a path is a file name to type."""

    def __init__(self):
        self.answers, self.texts = [], []
        self.timer = QTimer(interval=10)
        self.timer.timeout.connect(self._answer)
        self.timer.start()

    def expect(self, *answers):
        self.answers += answers

    def _answer(self):
        if (dialog := QApplication.activeModalWidget()) is None:
            return
        if dialog.objectName() == "waiting" and self.answers[:1] != ["Stop"]:
            return
        self.texts.append(dialog.text() if hasattr(dialog, "text") else dialog.windowTitle())
        try:
            answer = self.answers.pop(0)
            if isinstance(answer, str):
                find_button(dialog, answer).click()
            else:
                field = dialog.findChild(QLineEdit, "fileNameEdit")
                field.setText(str(answer))
                QTest.keyClick(field, Qt.Key.Key_Return)
        except (IndexError, ValueError) as error:
            dialog.reject()
            raise AssertionError(f"unexpected dialog: {self.texts[-1]}") from error
