"""The DTMF page's interface to the audio engine: tone output and receiver input."""

from collections.abc import Hashable
from enum import Enum
from operator import methodcaller

import numpy as np
from PySide6.QtCore import QObject, Qt, QTimer, Signal

from dspcore.arrays import Floats
from dspcore.dtmf import DtmfGenerator
from dspcore.dtmf.keys import PAUSE
from workbench.audio.engine import AudioEngine
from workbench.audio.source import ENGINE_RATE_HZ
from workbench.audio.sources import AudioFile
from workbench.audio.taps import Tap, TapReader
from workbench.pages.phone.voice import Keys, KeysAndMicrophone, Line

_POLL_MS = 20
# Time that the stream stays open after the last key, for further keys and the meters' decay.
_IDLE_TIMEOUT_S = 4.0
# Polls after the engine reports the end of playback, to drain the tap.
_TRAILING_TICKS = 15


class ReceiverInput(Enum):
    KEYPAD = "Keypad"
    MICROPHONE = "Microphone"
    FILE = "File"


class PhoneController(QObject):
    changed = Signal()
    """The input, the held key, or the dialling or playback state changed."""
    key_sent = Signal()
    """A key or a number was sent to the engine."""
    samples_received = Signal(object)
    """The next contiguous block of mono samples, at the engine's rate."""
    stream_ended = Signal()
    """No more samples will arrive until playback restarts."""

    def __init__(self, engine: AudioEngine, parent: QObject) -> None:
        super().__init__(parent)
        self.engine, self.line, self.input = engine, Line(), ReceiverInput.KEYPAD
        self.held_key: str | None = None
        self._input_id: Hashable = None
        self.is_filtered = self.is_dialling = False
        self._busy_until_s = 0.0
        self._reader: TapReader | None = None
        self._trailing_ticks = 0
        self._sign = 1.0
        self._timer = QTimer(self, interval=_POLL_MS, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._poll_tap)
        engine.changed.connect(self._on_engine_changed)

    @property
    def is_playing_file(self) -> bool:
        return self.engine.owner is self and isinstance(self.engine.source, AudioFile)

    def set_input(self, receiver_input: ReceiverInput) -> None:
        if receiver_input is not self.input:
            self.input = receiver_input
            self._stop_listening()
            self.engine.stop(self)
            if receiver_input is ReceiverInput.MICROPHONE:
                self._ensure_keys()
            self.changed.emit()

    def set_visible(self, is_visible: bool) -> None:
        """While the page is hidden, dialling continues but the microphone is closed."""
        if is_visible:
            self.engine.prepare(Keys(self.line), owner=self)
        else:
            self.release(self._input_id)
            self.engine.release(self)
            if self.input is ReceiverInput.MICROPHONE:
                self.set_input(ReceiverInput.KEYPAD)

    def press(self, input_id: Hashable, key: str) -> None:
        """`input_id` identifies the button or keyboard key. Only that of the last press can release."""
        self.hang_up()
        self._ensure_keys()
        self._send(methodcaller("press", key))
        self.held_key, self._input_id = key, input_id
        self.changed.emit()
        self.key_sent.emit()

    def release(self, input_id: Hashable) -> None:
        if self.held_key and input_id == self._input_id:
            self.held_key = None
            self._send(methodcaller("release"))
            self._postpone_idle_timeout()
            self.changed.emit()

    def dial(self, digits: str) -> None:
        """Raises `SpecError` if `digits` cannot be dialled."""
        generator = DtmfGenerator(sample_rate_hz=ENGINE_RATE_HZ, dialler=self.line.dialler)
        generator.dial(digits)
        self.hang_up()
        self._ensure_keys()
        self._send(methodcaller("dial", digits))
        self._postpone_idle_timeout(generator.remaining_samples / ENGINE_RATE_HZ)
        self.is_dialling = True
        self.changed.emit()
        if not digits.startswith(PAUSE):
            self.key_sent.emit()

    def hang_up(self) -> None:
        if self.is_dialling:
            self.is_dialling = False
            self._send(methodcaller("hang_up"))
            self._postpone_idle_timeout()
            self.changed.emit()

    def set_line(self, line: Line) -> None:
        self.line = line
        self._send(line)
        if self._has_keys and not self.is_dialling:
            self._postpone_idle_timeout()

    def set_filtered(self, filtered: bool) -> None:
        self.is_filtered = filtered
        if self.held_key or self.is_dialling:
            self.engine.set_filtered(filtered)
        elif self._has_keys:
            # Restart the voice: keys are queued until the filter has loaded, instead of bypassing it.
            self._start_keys()

    def play_file(self, source: AudioFile) -> None:
        self._start_listening()
        self.engine.play(source, owner=self)

    def stop(self) -> None:
        self.engine.stop(self)

    @property
    def _has_keys(self) -> bool:
        return self.engine.owner is self and isinstance(self.engine.source, Keys)

    def _send(self, event: object) -> None:
        if self._has_keys:
            self.engine.send(event)

    def _postpone_idle_timeout(self, seconds: float = 0.0) -> None:
        self._busy_until_s = self.engine.position_s + seconds

    def _ensure_keys(self) -> None:
        if self.input is ReceiverInput.FILE:
            self.set_input(ReceiverInput.KEYPAD)
        if self._has_keys:
            self._postpone_idle_timeout()
        else:
            self._start_keys()

    def _start_keys(self) -> None:
        self._start_listening()
        kind = KeysAndMicrophone if self.input is ReceiverInput.MICROPHONE else Keys
        self.engine.play(kind(self.line), owner=self, filtered=self.is_filtered)
        self._postpone_idle_timeout()

    def _start_listening(self) -> None:
        tap = Tap.MICROPHONE if self.input is ReceiverInput.MICROPHONE else Tap.OUTPUT
        self._reader = self._reader or self.engine.make_reader(tap)
        self._timer.start()

    def _stop_listening(self) -> None:
        self._timer.stop()
        self._reader = None
        self.stream_ended.emit()

    def _on_engine_changed(self) -> None:
        if self.engine.owner is self:
            self._trailing_ticks = _TRAILING_TICKS
            if self.engine.starting:
                # The engine also restarts the voice by itself if the audio process dies.
                self._send(self.line)
        else:
            self.held_key, self.is_dialling = None, False
            if self._reader and (self.engine.source is not None or self.input is ReceiverInput.MICROPHONE):
                self._stop_listening()
                self.input = ReceiverInput.KEYPAD if self.input is ReceiverInput.MICROPHONE else self.input
        self.changed.emit()

    def _poll_tap(self) -> None:
        assert self._reader is not None
        if len(block := self._reader.read()):
            self.samples_received.emit(self._mix_to_mono(block))
        if self.engine.owner is not self:
            self._trailing_ticks -= 1
            if self._trailing_ticks <= 0:
                self._stop_listening()
        elif self._has_keys and not self.held_key:
            idle_s = self.engine.position_s - self._busy_until_s
            if self.is_dialling and idle_s > 0:
                self.is_dialling = False
                self.changed.emit()
            if idle_s > _IDLE_TIMEOUT_S and self.input is ReceiverInput.KEYPAD:
                self.engine.stop(self)

    def _mix_to_mono(self, block: Floats) -> Floats:
        """Average the channels, inverting one if they are in antiphase and would cancel."""
        left, right = block.T
        # Change the sign only if the squared correlation exceeds 0.5, since each change clicks.
        if (correlation := np.sum(left * right)) ** 2 > np.sum(left * left) * np.sum(right * right) / 2:
            self._sign = np.sign(correlation)
        return np.asarray((left + self._sign * right) / 2)
