"""Plays the instrument from the computer's keyboard."""

from PySide6.QtCore import QLocale, QObject, Qt, Signal
from PySide6.QtGui import QKeyEvent

from dspcore.pitch import KEYS
from workbench.pages.strings.controller import InstrumentController
from workbench.widgets.held_keys import HeldKeys

# Per layout: the note keys in semitones from C, and the keys for octave -/+ and velocity -/+.
LAYOUTS = {
    "QWERTY": ("AWSEDFTGYHUJKOLP;'", "ZXCV"),
    "QWERTZ": ("AWSEDFTGZHUJKOLPÖÄ", "YXCV"),
    "AZERTY": ("QZSEDFTGYHUJKOLPMÙ", "WXCV"),
}
MIN_OCTAVE, MAX_OCTAVE = 0, 7

_VELOCITY_STEP = 0.1
_COMMAND_MODIFIERS = (
    Qt.KeyboardModifier.ControlModifier | Qt.KeyboardModifier.AltModifier | Qt.KeyboardModifier.MetaModifier
)


def get_default_layout() -> str:
    locale = QLocale()
    if locale.language() == QLocale.Language.German:
        return "QWERTZ"
    return "AZERTY" if locale.territory() in (QLocale.Country.France, QLocale.Country.Belgium) else "QWERTY"


class ComputerKeys(QObject):
    changed = Signal()

    def __init__(self, controller: InstrumentController, layout: str) -> None:
        super().__init__(controller)
        self.layout, self.octave, self.velocity = layout, 3, 0.8
        self._controller = controller
        self.held = HeldKeys(self)
        self.held.released.connect(self._on_key_released)
        self._pedal_key_id: int | None = None

    @property
    def letters(self) -> dict[int, str]:
        """The keyboard letter of each piano key in the current range."""
        notes = enumerate(LAYOUTS[self.layout][0], 12 * (self.octave + 1))
        return {key: letter for key, letter in notes if key in KEYS}

    def set_layout(self, layout: str) -> None:
        self.layout = layout
        self.changed.emit()

    def shift_octave(self, steps: int) -> None:
        self.octave = min(max(self.octave + steps, MIN_OCTAVE), MAX_OCTAVE)
        self.changed.emit()

    def can_handle(self, event: QKeyEvent) -> bool:
        handled_characters = " " + "".join(LAYOUTS[self.layout])
        return not event.modifiers() & _COMMAND_MODIFIERS and event.key() in map(ord, handled_characters)

    def handle_key_press(self, event: QKeyEvent) -> None:
        """Requires `can_handle(event)`."""
        if (key_id := self.held.press(event)) is None:
            return
        letter = chr(event.key())
        notes, controls = LAYOUTS[self.layout]
        if letter == " ":
            self._pedal_key_id = key_id
            self._controller.set_sustained(True)
        elif letter in notes:
            self._controller.press(key_id, 12 * (self.octave + 1) + notes.index(letter), self.velocity)
        elif letter in controls[:2]:
            self.shift_octave(1 if letter == controls[1] else -1)
        else:
            step = _VELOCITY_STEP if letter == controls[3] else -_VELOCITY_STEP
            self.velocity = min(max(round(self.velocity + step, 1), _VELOCITY_STEP), 1.0)
            self.changed.emit()

    def _on_key_released(self, key_id: int) -> None:
        self._controller.release(key_id)
        if key_id == self._pedal_key_id:
            self._pedal_key_id = None
            self._controller.set_sustained(False)
