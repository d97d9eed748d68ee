"""Tracks the keyboard keys that are held, across auto-repeat and focus changes."""

from functools import partial

from PySide6.QtCore import QEvent, QObject, Qt, QTimer, Signal
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QApplication

_REPEAT_GAP_MS = 30
"""Debounce time of a release. X11 sends auto-repeat as a release and a press with one timestamp.

Qt flags the pair as auto-repeat only if both are already in its queue.
"""


class HeldKeys(QObject):
    """A key ID is an integer that identifies one physical key."""

    released = Signal(int)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._modifiers_by_key_id: dict[int, Qt.KeyboardModifier] = {}
        self._release_timestamps: dict[int, int] = {}

    def press(self, event: QKeyEvent) -> int | None:
        """Return the pressed key's ID, or None for auto-repeat."""
        key_id = _get_key_id(event)
        release_timestamp = self._release_timestamps.pop(key_id, None)
        if event.isAutoRepeat():
            return None
        if key_id in self._modifiers_by_key_id and (
            release_timestamp is None or 0 < event.timestamp() <= release_timestamp + 1
        ):
            return None
        self._emit_release(key_id)
        self._modifiers_by_key_id[key_id] = event.modifiers()
        # The release event goes to the focused widget, so release all keys on focus loss.
        if focused := QApplication.focusWidget():
            focused.installEventFilter(self)
        return key_id

    def release(self, event: QKeyEvent) -> None:
        if event.isAutoRepeat():
            return
        key_ids, timestamp = [_get_key_id(event)], event.timestamp()
        if key_ids[0] not in self._modifiers_by_key_id and 0 < key_ids[0] < Qt.Key.Key_Escape:
            # The ID is a character code, which a modifier has changed since the press.
            key_ids = [
                held_id
                for held_id, modifiers in self._modifiers_by_key_id.items()
                if held_id > 0 and modifiers != event.modifiers()
            ]
        for key_id in self._modifiers_by_key_id.keys() & key_ids:
            self._release_timestamps[key_id] = timestamp
            QTimer.singleShot(_REPEAT_GAP_MS, self, partial(self._confirm_release, key_id, timestamp))

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.FocusOut:
            watched.removeEventFilter(self)
            for key_id in list(self._modifiers_by_key_id):
                self._emit_release(key_id)
        return False

    def _confirm_release(self, key_id: int, timestamp: int) -> None:
        if self._release_timestamps.get(key_id) == timestamp:
            self._emit_release(key_id)

    def _emit_release(self, key_id: int) -> None:
        self._release_timestamps.pop(key_id, None)
        if key_id in self._modifiers_by_key_id:
            del self._modifiers_by_key_id[key_id]
            self.released.emit(key_id)


def _get_key_id(event: QKeyEvent) -> int:
    """Negative for a hardware code, which is preferred: Shift can turn a pressed "#" into a released "3".

    On macOS Qt's scan code is always 0 or 1, and the virtual key is the hardware code.
    """
    code = event.nativeScanCode() if event.nativeScanCode() > 1 else event.nativeVirtualKey()
    return -code or event.key()
