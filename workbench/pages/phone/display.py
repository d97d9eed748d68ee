"""The decoded number, and the status of its last key."""

from PySide6.QtGui import QFontDatabase, QFontMetricsF, QResizeEvent, QTextCursor, QTextOption
from PySide6.QtWidgets import QApplication, QPlainTextEdit, QSizePolicy, QWidget

from dspcore.dtmf import KeyEvent
from dspcore.dtmf.readings import BankReading
from workbench.widgets.fields import localize_number
from workbench.widgets.labels import Label, make_button, set_accessible_text, set_role
from workbench.widgets.layout import make_column, make_row


class NumberView(QPlainTextEdit):
    """A long number first reduces the font size, then wraps to two lines, and then scrolls."""

    def __init__(self) -> None:
        super().__init__(readOnly=True, tabChangesFocus=True)
        self._font = QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont)
        self._min_point_size = QApplication.font().pointSizeF()
        self._font.setPointSizeF(self._min_point_size)
        self.setWordWrapMode(QTextOption.WrapMode.WrapAnywhere)
        self.document().setDocumentMargin(2)
        self.setFixedHeight(round(2 * QFontMetricsF(self._font).lineSpacing()) + 16)

    def text(self) -> str:
        return self.toPlainText()

    def set_text(self, digits: str) -> None:
        if digits != self.text():
            self.setPlainText(digits)
            self._fit_font()
            self.moveCursor(QTextCursor.MoveOperation.End)

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._fit_font()

    def _fit_font(self) -> None:
        length = self.document().characterCount()
        for scale in (2, 1.6, 1.3, 1):
            self._font.setPointSizeF(scale * self._min_point_size)
            if length * QFontMetricsF(self._font).horizontalAdvance("0") < self.width() - 30:
                break
        # A change of theme would reset a font that is set directly.
        style = f'QPlainTextEdit {{ font: {self._font.pointSizeF()}pt "{self._font.family()}" }}'
        if style != self.styleSheet():
            self.setStyleSheet(style)


class Display(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.number = set_accessible_text(NumberView(), "Number heard", "The keys that were accepted")
        self.copy = make_button("Copy", "Put the number on the clipboard", name="Copy the number")
        self.clear = make_button("Clear", "Forget the keys heard so far (Delete)")
        self.export = make_button("Export CSV…", "Save the table of events", name="Export the events")
        self.status = Label(role="muted")
        self.status.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        footer = make_row(self.status, self.copy, self.export, self.clear)
        footer.setStretch(0, 1)
        self.setLayout(make_column(make_row(Label("Decoded", "muted"), self.number), footer))
        self.copy.clicked.connect(lambda: QApplication.clipboard().setText(self.number.text()))

    def set_digits(self, digits: str) -> None:
        self.number.set_text(digits)
        self.copy.setEnabled(bool(digits))

    def set_status(self, text: str, role: str = "muted") -> None:
        self.status.setText(text)
        set_role(self.status, role)

    def show_event(self, event: KeyEvent) -> None:
        if event.accepted:
            tones = f"{event.row_hz:.0f} + {event.column_hz:.0f} Hz, twist {event.twist_db:+z.1f} dB"
            self.set_status(f"✓ Key {event.key} accepted: {localize_number(tones).replace('-', '−')}", "good")
        else:
            self.set_status(f"✗ Key {event.key} rejected, {event.rejection}", "warning")

    def show_undetected(self, reading: BankReading) -> None:
        """Report a key that was sent but produced no event."""
        levels = [max(float(reading.levels_dbm0[group].max()), -99) for group in (slice(4), slice(4, 8))]
        summary = "rows reached {:.0f} dBm0 and columns {:.0f} dBm0".format(*levels).replace("-", "−")
        self.set_status(f"✗ No key detected: {summary}, with no steady tone pair", "warning")
