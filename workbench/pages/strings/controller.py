"""The Plucked string page's interface to the audio engine."""

from collections.abc import Hashable

import numpy as np
from PySide6.QtCore import QObject, QTimer, Signal

from dspcore.pitch import CONCERT_KEY, KEYS
from dspcore.strings import Loop, Score, Tone, tune
from workbench.audio.engine import AudioEngine
from workbench.audio.source import ENGINE_RATE_HZ
from workbench.audio.taps import Tap, TapReader
from workbench.pages.strings.voice import Pedal, Press, Release, Strings

_POLL_MS = 33
_SILENCE_THRESHOLD = 1e-6
_IDLE_TIMEOUT_S = 60.0
"""How long the voice keeps running in silence, so that the next key need not restart it."""

_NO_SCORE = Score.of([])


class InstrumentController(QObject):
    """An input ID identifies what holds a piano key: the mouse, or one keyboard key."""

    changed = Signal()
    """The held keys, the sustain pedal or the score's playback state changed."""
    loop_changed = Signal()
    plucked = Signal()
    """The user or the score plucked `last_key`."""
    samples_received = Signal(object)
    """The next contiguous block of mono samples."""
    stopped = Signal()

    def __init__(self, engine: AudioEngine, tone: Tone, parent: QObject) -> None:
        super().__init__(parent)
        self.engine, self.tone = engine, tone
        self.last_key = CONCERT_KEY - 12
        self.score: Score | None = None
        self.score_keys: set[int] = set()
        self.position_s = self._start_s = 0.0
        """The position in the score. It is kept on an interruption, and is 0 after the score ends."""
        self.is_sustained = self.is_filtered = self.is_recording = False
        self.silent_s = 0.0
        self._keys_by_input_id: dict[Hashable, int] = {}
        self._reader: TapReader | None = None
        self._is_visible = False
        self._timer = QTimer(self, interval=_POLL_MS)
        self._timer.timeout.connect(self._poll_tap)
        engine.changed.connect(self._on_engine_changed)

    @property
    def held_keys(self) -> set[int]:
        return set(self._keys_by_input_id.values())

    @property
    def loop(self) -> Loop:
        """The loop of `last_key` with the current tone."""
        return tune(self.last_key, self.tone, sample_rate_hz=ENGINE_RATE_HZ)

    def press(self, input_id: Hashable, key: int, velocity: float) -> None:
        """Press `key`, releasing any other key that `input_id` holds."""
        if self._keys_by_input_id.get(input_id) == key:
            return
        self.release(input_id)
        if key not in KEYS:
            return
        self.ensure_running()
        self.engine.send(Press(key, velocity))
        self._keys_by_input_id[input_id], self.silent_s = key, 0.0
        self._set_last_key(key)
        self.plucked.emit()
        self.changed.emit()

    def release(self, input_id: Hashable) -> None:
        key = self._keys_by_input_id.pop(input_id, None)
        if key is not None and key not in self._keys_by_input_id.values():
            self._send(Release(key))
            self.changed.emit()

    def set_sustained(self, down: bool) -> None:
        self.is_sustained = down
        self._send(Pedal(down))
        self.changed.emit()

    def set_tone(self, tone: Tone) -> None:
        if tone != self.tone:
            self.tone = tone
            self._send(tone)
            self.loop_changed.emit()

    def set_filtered(self, filtered: bool) -> None:
        self.is_filtered = filtered
        if self.engine.owner is self:
            self.engine.set_filtered(filtered)

    def set_visible(self, is_visible: bool) -> None:
        """While the page is hidden a score keeps playing, so that the filter can be edited by ear."""
        self._is_visible = is_visible
        if is_visible:
            self.prepare()
        else:
            self.engine.release(self)

    def prepare(self) -> None:
        """Reopen the device, which is closed after an idle timeout, before the first key."""
        if self._is_visible:
            self.engine.prepare(Strings(self.tone, _NO_SCORE), owner=self)

    def ensure_running(self) -> None:
        if self.engine.owner is not self:
            self.play(None)

    def play(self, score: Score | None, start_s: float | None = None) -> None:
        """Restart the voice with `score`, if any, from `start_s` or else the current position."""
        self.score, self.score_keys, self.silent_s = score, set(), 0.0
        self.position_s = self._start_s = self.position_s if start_s is None else start_s
        self._reader = self._reader or self.engine.make_reader(Tap.OUTPUT)
        self._timer.start()
        remaining_score = (score or _NO_SCORE).trim_start(self._start_s)
        self.engine.play(Strings(self.tone, remaining_score), owner=self, filtered=self.is_filtered)
        self.changed.emit()

    def pause(self, position_s: float | None = None) -> None:
        """Stop the score, and seek to `position_s` if it is given."""
        if self.score is not None:
            self.play(None, position_s)
        elif position_s is not None:
            self.position_s = position_s
            self.changed.emit()

    def _send(self, event: object) -> None:
        if self.engine.owner is self:
            self.engine.send(event)

    def _set_last_key(self, key: int) -> None:
        if key != self.last_key:
            self.last_key = key
            self.loop_changed.emit()

    def _on_engine_changed(self) -> None:
        if self.engine.owner is self and self.engine.starting:
            # The engine also restarts the voice by itself if the audio process dies.
            self._send(self.tone)
            self._send(Pedal(self.is_sustained))
        elif self.engine.owner is not self and self._reader is not None:
            self._timer.stop()
            self.score, self.score_keys, self._reader = None, set(), None
            self.stopped.emit()
            self.changed.emit()

    def _poll_tap(self) -> None:
        assert self._reader is not None
        block = self._reader.read().mean(axis=1)
        if len(block):
            is_silent = np.abs(block).max() < _SILENCE_THRESHOLD
            self.silent_s = self.silent_s + len(block) / ENGINE_RATE_HZ if is_silent else 0.0
            self.samples_received.emit(block)
        if self.score is not None:
            self._follow_score(self.score)
        elif (
            not (self._keys_by_input_id or self.is_recording)
            and self.silent_s > _IDLE_TIMEOUT_S * self._is_visible
        ):
            self.engine.stop(self)

    def _follow_score(self, score: Score) -> None:
        if self.engine.starting:
            return
        since_s, self.position_s = self.position_s, self._start_s + self.engine.position_s
        before, self.score_keys = self.score_keys, score.find_held_keys(self.position_s)
        started_keys = {
            *score.find_started_keys(since_s, self.position_s).tolist(),
            *self.score_keys - before,
        }
        if started_keys and not self._keys_by_input_id:
            self._set_last_key(max(started_keys))
            self.plucked.emit()
        if self.position_s > score.duration_s:
            self.score, self.position_s = None, 0.0
        if self.score is None or self.score_keys != before:
            self.changed.emit()
