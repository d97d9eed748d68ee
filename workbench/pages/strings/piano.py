"""The on-screen piano keyboard and its overview."""

from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import (
    QColor,
    QEnterEvent,
    QFocusEvent,
    QKeyEvent,
    QMouseEvent,
    QPainter,
    QPaintEvent,
    QPen,
    QResizeEvent,
    QTransform,
    QWheelEvent,
)
from PySide6.QtWidgets import QSizePolicy, QWidget

from dspcore.pitch import KEYS, MAX_KEY, MIN_KEY, is_black_key
from dspcore.strings import note_name
from workbench.pages.strings.computer_keys import ComputerKeys
from workbench.pages.strings.controller import InstrumentController
from workbench.widgets.labels import set_accessible_text
from workbench.widgets.theme import ColorRole, get_color, get_theme

_BLACK_WIDTH, _BLACK_LENGTH = 0.6, 0.62
# As on a piano, the black keys of each group spread away from its middle.
_BLACK_SHIFTS = {1: -0.08, 3: 0.08, 6: -0.11, 8: 0.0, 10: 0.11}


def _compute_key_shapes() -> dict[int, QRectF]:
    whites: dict[int, QRectF] = {}
    blacks: dict[int, QRectF] = {}
    for key in KEYS:
        if is_black_key(key):
            left = len(whites) + _BLACK_SHIFTS[key % 12] - _BLACK_WIDTH / 2
            blacks[key] = QRectF(left, 0, _BLACK_WIDTH, _BLACK_LENGTH)
        else:
            whites[key] = QRectF(len(whites), 0, 1, 1)
    return whites | blacks


SHAPES = _compute_key_shapes()
"""In paint order. x is in white-key widths, and y in white-key lengths."""
WHITE_KEY_COUNT = sum(not is_black_key(key) for key in KEYS)


def _find_key(point: QPointF) -> int | None:
    return next((key for key in reversed(SHAPES) if SHAPES[key].contains(point)), None)


def _get_key_colors() -> tuple[QColor, QColor]:
    light, dark = (
        (ColorRole.TEXT, ColorRole.FIELD) if get_theme().is_dark else (ColorRole.PANEL, ColorRole.TEXT)
    )
    return get_color(light), get_color(dark)


def _get_highlight_colors(controller: InstrumentController) -> dict[int, QColor]:
    by_score = dict.fromkeys(controller.score_keys, get_color(ColorRole.SECOND))
    return by_score | dict.fromkeys(controller.held_keys, get_color(ColorRole.ACCENT))


_MIN_KEY_PIXELS = 32
_MIN_VELOCITY = 0.25
"""The velocity at a key's back. At its front it is 1."""

_MOUSE = "mouse"
_CURSOR_STEPS = {Qt.Key.Key_Left: -1, Qt.Key.Key_Right: 1, Qt.Key.Key_Down: -12, Qt.Key.Key_Up: 12}
_ENTER = (Qt.Key.Key_Return, Qt.Key.Key_Enter)


class Piano(QWidget):
    scrolled = Signal()

    def __init__(self, controller: InstrumentController, computer: ComputerKeys) -> None:
        super().__init__()
        self._controller, self._computer = controller, computer
        self._centre = SHAPES[60].center().x()
        self._cursor_key: int | None = None
        self._octave, self._score = computer.octave, controller.score
        set_accessible_text(self, "Piano keyboard", "")
        self.setAccessibleDescription("Arrows choose a key and Enter plays it. The letter keys also play.")
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setMinimumSize(200, 84)
        controller.changed.connect(self._on_controller_changed)
        computer.changed.connect(self._on_computer_keys_changed)

    @property
    def span(self) -> tuple[float, float]:
        """The visible range, in white-key widths."""
        half = min(self.width() / _MIN_KEY_PIXELS, WHITE_KEY_COUNT) / 2
        centre = min(max(self._centre, half), WHITE_KEY_COUNT - half)
        return centre - half, centre + half

    def scroll_to(self, position: float) -> None:
        self._centre = position
        self.scrolled.emit()
        self.update()

    def reveal(self, key: int) -> None:
        (left, right), shape = self.span, SHAPES[key]
        shift = min(shape.left() - 1 - left, 0) + max(shape.right() + 1 - right, 0)
        self.scroll_to((left + right) / 2 + shift)

    def get_key_rect(self, key: int) -> QRectF:
        return self._to_pixels().mapRect(SHAPES[key])

    def enterEvent(self, event: QEnterEvent) -> None:
        self._controller.prepare()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            self._cursor_key = None
            self._play_at(event.position())

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if event.buttons() & Qt.MouseButton.LeftButton:
            self._play_at(event.position())

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            self._controller.release(_MOUSE)

    def wheelEvent(self, event: QWheelEvent) -> None:
        self.scroll_to(sum(self.span) / 2 - (event.angleDelta().x() + event.angleDelta().y()) / 60)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        pressed, key = Qt.Key(event.key()), self._cursor_key or self._controller.last_key
        if pressed in _CURSOR_STEPS:
            key = min(max(key + _CURSOR_STEPS[pressed], MIN_KEY), MAX_KEY)
        elif pressed not in _ENTER:
            event.ignore()
            return
        elif (input_id := self._computer.held.press(event)) is not None:
            self._controller.press(input_id, key, self._computer.velocity)
        self._cursor_key = key
        self.setAccessibleName(f"Piano keyboard, {note_name(key)}")
        self.reveal(key)

    def focusOutEvent(self, event: QFocusEvent) -> None:
        self._controller.release(_MOUSE)
        self.update()

    def resizeEvent(self, event: QResizeEvent) -> None:
        self.scrolled.emit()

    def paintEvent(self, event: QPaintEvent) -> None:
        to_pixels = self._to_pixels()
        highlights = _get_highlight_colors(self._controller)
        letters = self._computer.letters
        white, black = _get_key_colors()
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            for key, shape in SHAPES.items():
                rect = QRectF(to_pixels.mapRect(shape).toRect())
                if rect.right() < 0 or rect.left() > self.width():
                    continue
                face, text_color = (black, white) if is_black_key(key) else (white, black)
                if key in highlights:
                    face, text_color = highlights[key], get_color(ColorRole.ON_ACCENT)
                self._paint_key(painter, key, rect, face, is_down=key in highlights)
                self._paint_names(painter, key, rect, QColor(text_color), letters.get(key, ""))
            edge = get_color(ColorRole.ACCENT if self.hasFocus() else ColorRole.BORDER)
            painter.fillRect(QRectF(0, 0, self.width(), 3), edge)

    def _paint_key(self, painter: QPainter, key: int, rect: QRectF, face: QColor, *, is_down: bool) -> None:
        painter.setPen(QPen(get_color(ColorRole.FIELD if get_theme().is_dark else ColorRole.MUTED, 0.75), 1))
        painter.setBrush(face)
        painter.drawRoundedRect(rect.adjusted(0.5, -4, 0.5, -0.5), 3, 3)
        # Shade the key's front face, which is shorter while the key is down.
        front = 2 if is_down else 6
        shade = get_color(ColorRole.MUTED, 0.55 if is_black_key(key) else 0.2)
        painter.fillRect(QRectF(rect.left() + 1, rect.bottom() - front - 1, rect.width() - 1, front), shade)
        if key == self._cursor_key and self.hasFocus():
            painter.setPen(QPen(get_color(ColorRole.HIGHLIGHT), 2))
            painter.setBrush(Qt.BrushStyle.NoBrush)
            painter.drawRoundedRect(rect.adjusted(2, 0, -1, -2), 3, 3)

    def _paint_names(
        self, painter: QPainter, key: int, rect: QRectF, text_color: QColor, letter: str
    ) -> None:
        """Paint the keyboard letter, and under it the note name of each C."""
        line_height = self.fontMetrics().height()
        label_rect = QRectF(rect.left(), rect.bottom() - 7 - line_height, rect.width() + 1, line_height)
        if letter:
            painter.setPen(text_color)
            painter.drawText(
                label_rect.translated(0, 0 if is_black_key(key) else -line_height),
                Qt.AlignmentFlag.AlignCenter,
                letter,
            )
        if key % 12 == 0:
            painter.setPen(QColor(text_color.red(), text_color.green(), text_color.blue(), round(0.6 * 255)))
            painter.drawText(label_rect, Qt.AlignmentFlag.AlignCenter, note_name(key))

    def _to_pixels(self) -> QTransform:
        left, right = self.span
        return QTransform.fromScale((self.width() - 1) / (right - left), self.height()).translate(-left, 0)

    def _play_at(self, point: QPointF) -> None:
        position = self._to_pixels().inverted()[0].map(point)
        key = _find_key(position) if self.rect().contains(point.toPoint()) else None
        if key is None:
            self._controller.release(_MOUSE)
        else:
            depth = min(position.y() / SHAPES[key].height(), 1)
            self._controller.press(_MOUSE, key, _MIN_VELOCITY + (1 - _MIN_VELOCITY) * depth)

    def _on_controller_changed(self) -> None:
        score = self._controller.score
        if score and score is not self._score:
            self.reveal(int(score.keys.min()))
            self.reveal(int(score.keys.max()))
        self._score = score
        self.update()

    def _on_computer_keys_changed(self) -> None:
        if self._octave != self._computer.octave:
            self._octave = self._computer.octave
            self.reveal(max(self._computer.letters))
            self.reveal(min(self._computer.letters))
        self.update()


class Overview(QWidget):
    """A miniature of all 88 keys, which acts as the piano's scroll bar."""

    def __init__(self, piano: Piano, controller: InstrumentController) -> None:
        super().__init__()
        self._piano, self._controller = piano, controller
        set_accessible_text(
            self, "Keyboard overview", "All 88 keys. Drag to scroll, or turn the wheel over the keyboard."
        )
        self.setFixedSize(5 * WHITE_KEY_COUNT, 22)
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        piano.scrolled.connect(self.update)
        controller.changed.connect(self.update)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self._piano.scroll_to(event.position().x() / self.width() * WHITE_KEY_COUNT)

    def paintEvent(self, event: QPaintEvent) -> None:
        scale = QTransform.fromScale(self.width() / WHITE_KEY_COUNT, self.height())
        highlights = _get_highlight_colors(self._controller)
        (white, black), (left, right) = _get_key_colors(), self._piano.span
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), get_color(ColorRole.MUTED, 0.6))
            for key, shape in SHAPES.items():
                rect = scale.mapRect(shape).adjusted(0, 1, 0 if is_black_key(key) else -1, -1)
                painter.fillRect(rect, highlights.get(key, black if is_black_key(key) else white))
            for hidden in (QRectF(0, 0, left, 1), QRectF(right, 0, WHITE_KEY_COUNT - right, 1)):
                painter.fillRect(scale.mapRect(hidden), get_color(ColorRole.PANEL, 0.6))
            painter.setPen(QPen(get_color(ColorRole.ACCENT), 2))
            painter.drawRect(scale.mapRect(QRectF(left, 0, right - left, 1)).adjusted(1, 1, -1, -1))
