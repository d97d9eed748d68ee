"""Sixteen keys, with each row's and column's frequency beside them."""

from PySide6.QtCore import QRectF, QSize, Qt
from PySide6.QtGui import QFont, QKeyEvent, QLinearGradient, QPainter, QPaintEvent, QPen, QResizeEvent
from PySide6.QtWidgets import QAbstractButton, QGridLayout, QSizePolicy, QWidget

from dspcore.dtmf.keys import KEYS, LETTERS, TONES_HZ, get_tone_indexes
from workbench.pages.phone.controller import PhoneController
from workbench.widgets.labels import Label, set_accessible_text
from workbench.widgets.theme import ColorRole, get_color

_LEGENDS = LETTERS | {"0": "+"}
_SYMBOL_NAMES = {"*": "star", "#": "hash"}
_MOVES = {Qt.Key.Key_Left: (0, -1), Qt.Key.Key_Right: (0, 1), Qt.Key.Key_Up: (-1, 0), Qt.Key.Key_Down: (1, 0)}
_KEY_TRAVEL_PIXELS = 2.0
_ASPECT_RATIO = 0.9


class Key(QAbstractButton):
    def __init__(self, key: str, controller: PhoneController) -> None:
        super().__init__()
        self.key, self._controller = key, controller
        row_hz, column_hz = (TONES_HZ[tone] for tone in get_tone_indexes(key))
        set_accessible_text(
            self,
            f"Key {_SYMBOL_NAMES.get(key, key)}",
            f"{row_hz:g} and {column_hz:g} Hz. Hold it, or type {key}.",
        )
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setMinimumSize(40, 34)
        self.setAttribute(Qt.WidgetAttribute.WA_Hover)
        self.pressed.connect(lambda: controller.press(key, key))
        self.released.connect(lambda: controller.release(key))

    def sizeHint(self) -> QSize:
        return QSize(58, 54)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in _MOVES:
            event.ignore()
        else:
            super().keyPressEvent(event)

    def paintEvent(self, event: QPaintEvent) -> None:
        is_down = self._controller.held_key == self.key
        base = QRectF(self.rect()).adjusted(0.5, 0.5 + _KEY_TRAVEL_PIXELS, -0.5, -0.5)
        cap = base if is_down else base.translated(0, -_KEY_TRAVEL_PIXELS)
        # Keys A to D, which telephones lack, have a different colour.
        base_color = get_color(ColorRole.WINDOW if self.key.isalpha() else ColorRole.BUTTON)
        face = get_color(ColorRole.ACCENT) if is_down else base_color
        shading = QLinearGradient(cap.topLeft(), cap.bottomLeft())
        shading.setColorAt(0, face.lighter(112))
        shading.setColorAt(1, face.darker(104))
        shows_focus = self.hasFocus() and self.window().testAttribute(
            Qt.WidgetAttribute.WA_KeyboardFocusChange
        )
        edge = (
            ColorRole.ACCENT
            if is_down or shows_focus
            else ColorRole.MUTED
            if self.underMouse()
            else ColorRole.BORDER
        )
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(get_color(ColorRole.BORDER))
            painter.drawRoundedRect(base, 9, 9)
            painter.setPen(QPen(get_color(edge), 1))
            painter.setBrush(shading)
            painter.drawRoundedRect(cap, 9, 9)
            self._paint_legend(painter, cap, is_down)

    def _paint_legend(self, painter: QPainter, cap: QRectF, is_down: bool) -> None:
        font, has_letters = QFont(self.font()), self.key.isdigit() and cap.height() > 38
        font.setPixelSize(round(min(cap.height() * 0.42, 30)))
        painter.setFont(font)
        painter.setPen(
            get_color(
                ColorRole.ON_ACCENT if is_down else ColorRole.MUTED if self.key.isalpha() else ColorRole.TEXT
            )
        )
        face = cap.adjusted(0, 0, 0, -0.24 * cap.height()) if has_letters else cap
        painter.drawText(face, Qt.AlignmentFlag.AlignCenter, "∗" if self.key == "*" else self.key)
        if has_letters:
            font.setPixelSize(round(min(cap.height() * 0.18, 13)))
            font.setLetterSpacing(QFont.SpacingType.AbsoluteSpacing, 0.8)
            painter.setFont(font)
            painter.setPen(get_color(ColorRole.ON_ACCENT if is_down else ColorRole.MUTED))
            letters_rect = cap.adjusted(0, 0.54 * cap.height(), 0, 0)
            painter.drawText(letters_rect, Qt.AlignmentFlag.AlignCenter, _LEGENDS.get(self.key, ""))


class Keypad(QWidget):
    """A single tab stop. The arrow keys move the focus among the keys, and Space presses one."""

    def __init__(self, controller: PhoneController) -> None:
        super().__init__()
        self.keys = {key: Key(key, controller) for key in KEYS}
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(5)
        right = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        centre = Qt.AlignmentFlag.AlignCenter
        grid.addWidget(Label("Hz", "muted"), 0, 0, right)
        for index in range(4):
            grid.addWidget(Label(f"{TONES_HZ[index]:g}", "muted"), index + 1, 0, right)
            grid.addWidget(Label(f"{TONES_HZ[index + 4]:g}", "muted"), 0, index + 1, centre)
            grid.setRowStretch(index + 1, 1)
            grid.setColumnStretch(index + 1, 1)
        for index, key in enumerate(self.keys.values()):
            grid.addWidget(key, index // 4 + 1, index % 4 + 1)
            key.setFocusPolicy(Qt.FocusPolicy.StrongFocus if key.key == "5" else Qt.FocusPolicy.ClickFocus)
        self.setAccessibleName("Keypad")
        controller.changed.connect(self.update)

    def sizeHint(self) -> QSize:
        """The height at which the keys are nearly square."""
        return QSize(super().sizeHint().width(), round(_ASPECT_RATIO * self.width()))

    def resizeEvent(self, event: QResizeEvent) -> None:
        self.updateGeometry()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        focused = self.focusWidget()
        if event.key() in _MOVES and isinstance(focused, Key):
            row_step, column_step = _MOVES[Qt.Key(event.key())]
            row_index, column_index = divmod(KEYS.index(focused.key), 4)
            self.keys[KEYS[(row_index + row_step) % 4 * 4 + (column_index + column_step) % 4]].setFocus()
            self.window().setAttribute(Qt.WidgetAttribute.WA_KeyboardFocusChange)
        else:
            event.ignore()
