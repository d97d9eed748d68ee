"""Input fields that parse numbers with units, SI prefixes and the locale's decimal mark."""

import math
from collections.abc import Callable, Iterable

from PySide6.QtCore import QLocale, Qt, QTimer, Signal
from PySide6.QtGui import QKeyEvent, QWheelEvent
from PySide6.QtWidgets import QApplication, QComboBox, QLineEdit

from dspcore import DspError, SpecError
from dspcore.units import format_frequency, parse_decibels, parse_frequency, parse_number

_DEBOUNCE_MS = 400
_SIGNIFICANT_DIGITS = 9


def get_decimal_mark() -> str:
    return "," if QLocale().decimalPoint() == "," else "."


def localize_number(text: str) -> str:
    """Use the locale's decimal mark in `text`, so that it parses back to the same value."""
    return text.replace(".", get_decimal_mark())


class Field[Value](QLineEdit):
    """Emits `edited` when typing pauses, and `finished` on Enter or focus loss.

    It then displays the parsed value. Up and Down step the value, and Escape restores it.
    """

    edited = Signal()
    finished = Signal()
    escaped = Signal()

    def __init__(
        self,
        parse: Callable[[str], Value],
        format_value: Callable[[Value], str],
        step: Callable[[Value, int], Value] | None = None,
    ) -> None:
        super().__init__()
        self._parse, self._format, self._step = parse, format_value, step
        self._displayed: tuple[str, Value] | None = None
        self._debounce_timer = QTimer(self, singleShot=True, interval=_DEBOUNCE_MS)
        self._debounce_timer.timeout.connect(self.edited)
        self.textEdited.connect(lambda: self._debounce_timer.start())
        self.editingFinished.connect(self._on_editing_finished)

    def value(self) -> Value:
        """Return the unrounded value if the text is unchanged, or else parse it, raising `SpecError`."""
        if self._displayed is not None and self.text() == self._displayed[0]:
            return self._displayed[1]
        return self._parse(self.text())

    def set_value(self, value: Value) -> None:
        """Emit no signal, and keep text that is still being typed or already parses to `value`."""
        if (
            self.isModified()
            and self.hasFocus()
            and (self._debounce_timer.isActive() or self._has_value(value))
        ):
            return
        self._display(value)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        direction = {Qt.Key.Key_Up: 1, Qt.Key.Key_Down: -1}.get(Qt.Key(event.key()))
        if event.key() == Qt.Key.Key_Escape and self._displayed is not None:
            self._display(self._displayed[1])
            self.escaped.emit()
            event.ignore()
        elif direction and self._step is not None:
            try:
                self._display(self._step(self.value(), direction))
            except DspError:
                return
            self.edited.emit()
        else:
            super().keyPressEvent(event)

    def _display(self, value: Value) -> None:
        self._debounce_timer.stop()
        self._displayed = self._format(value), value
        if self.text() != self._displayed[0] or self.isModified():
            self.setText(self._displayed[0])

    def _has_value(self, value: Value) -> bool:
        try:
            return self.value() == value
        except DspError:
            return False

    def _on_editing_finished(self) -> None:
        has_pending_edit = self._debounce_timer.isActive()
        try:
            self._display(self.value())
        except DspError:
            self._debounce_timer.stop()
        if has_pending_edit:
            self.edited.emit()
        self.finished.emit()


def finish_typing() -> None:
    """Commit the focused field's pending text, before the design is saved, exported or discarded."""
    if isinstance(field := QApplication.focusWidget(), Field):
        field.editingFinished.emit()


def step_digit(value: float, direction: int) -> float:
    """Step `value` by one unit of its second significant digit."""
    magnitude = abs(value) * (1 - 1e-9 if direction * value < 0 else 1)
    unit = 10.0 ** (math.floor(math.log10(magnitude)) - 1) if magnitude else 0.1
    return float(f"{value + direction * unit:.12g}")


def make_frequency_field(sample_rate_hz: Callable[[], float] | None = None) -> Field[float]:
    """With `sample_rate_hz`, it also accepts "0.2 fs"."""
    return Field(
        lambda text: parse_frequency(
            text, sample_rate_hz() if sample_rate_hz else None, decimal_mark=get_decimal_mark()
        ),
        lambda value: localize_number(format_frequency(value, _SIGNIFICANT_DIGITS)),
        step_digit,
    )


def make_decibel_field() -> Field[float]:
    return Field(
        lambda text: parse_decibels(text, decimal_mark=get_decimal_mark()),
        lambda value: localize_number(f"{value:.6g} dB"),
        step_digit,
    )


def make_number_field(unit: str = "") -> Field[float]:
    return Field(
        lambda text: parse_number(text, {unit.lower(): 1}, decimal_mark=get_decimal_mark()),
        lambda value: f"{localize_number(f'{value:.{_SIGNIFICANT_DIGITS}g}')} {unit}".strip(),
        step_digit,
    )


def make_count_field(step: Callable[[int, int], int] | None = None) -> Field[int]:
    def parse(text: str) -> int:
        number = parse_number(text, decimal_mark=get_decimal_mark())
        if not number.is_integer():
            raise SpecError(f"{text.strip()!r} must be an integer.")
        return int(number)

    return Field(parse, str, step or (lambda value, direction: max(value + direction, 1)))


class Choice[Value](QComboBox):
    """A drop-down list of (value, title) pairs. Only user input emits `edited`."""

    edited = Signal()

    def __init__(self, options: Iterable[tuple[Value, str]]) -> None:
        super().__init__()
        self._values: list[Value] = []
        for value, title in options:
            self._values.append(value)
            self.addItem(title)
        self.setMaxVisibleItems(24)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.activated.connect(self.edited)

    def value(self) -> Value:
        return self._values[self.currentIndex()]

    def set_value(self, value: Value) -> None:
        self.setCurrentIndex(self._values.index(value))

    def wheelEvent(self, event: QWheelEvent) -> None:
        """Ignore the wheel without focus, so that scrolling the form does not edit the design."""
        if self.hasFocus():
            super().wheelEvent(event)
        else:
            event.ignore()


def make_optional_field(parse: Callable[..., float], format: Callable[[float], str]) -> Field[float | None]:
    """Return a field whose value is None while it is empty."""
    return Field(
        lambda text: parse(text, decimal_mark=get_decimal_mark()) if text.strip() else None,
        lambda value: "" if value is None else localize_number(format(value)),
        lambda value, direction: None if value is None else step_digit(value, direction),
    )
