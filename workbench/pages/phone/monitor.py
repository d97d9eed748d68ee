"""Runs the DTMF receiver on live samples."""

from collections import deque
from typing import TYPE_CHECKING

import numpy as np
from PySide6.QtCore import QObject, Signal

from dspcore.arrays import Floats
from dspcore.dtmf import KeyEvent
from dspcore.dtmf.keys import DEFAULT_THRESHOLD_DBM0, TONES_HZ
from dspcore.dtmf.readings import BankReading
from dspcore.progress import Progress
from workbench.audio.source import ENGINE_RATE_HZ
from workbench.model.worker import Worker

if TYPE_CHECKING:
    from dspcore.dtmf import DtmfReceiver

MAX_EVENT_COUNT = 10_000
# Blocks of 20 ms that are queued while the receiver is being compiled.
_MAX_QUEUED_BLOCK_COUNT = 3000
_MAX_BLOCK_LENGTH = 1 << 15
# Interval at which `changed` is emitted for the measurements of a held key.
_REFRESH_S = 0.1
# Five seconds of frames, over which an event's levels are averaged.
_HISTORY_FRAME_COUNT = 1000
_FLUSH_S, _DETECTION_TIMEOUT_S = 0.25, 0.6


class Monitor(QObject):
    """Times are in seconds of processed audio since the last `clear`."""

    measured = Signal(object)
    """The `BankReading` of the newest frame."""
    changed = Signal()
    """`events` or `is_ready` changed."""

    undetected = Signal(object)
    """An expected key produced no event. Carries a `BankReading` of each filter's maximum level."""

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.now_s = 0.0
        self.threshold_dbm0 = DEFAULT_THRESHOLD_DBM0
        self._finished: deque[BankReading] = deque(maxlen=MAX_EVENT_COUNT)
        self._pending: list[KeyEvent] = []
        self._pending_readings: list[BankReading] = []
        self._history: Floats = np.empty((0, 1 + len(TONES_HZ)))
        """Each row is a frame's time and its levels."""
        self._receiver: DtmfReceiver | None = None
        self._queued_blocks: deque[Floats] = deque(maxlen=_MAX_QUEUED_BLOCK_COUNT)
        self._max_levels: Floats | None = None
        self._key_sent_s = self._last_emit_s = 0.0
        Worker(self).start(_load_receiver, self._set_receiver)

    @property
    def is_ready(self) -> bool:
        return self._receiver is not None

    @property
    def silent_reading(self) -> BankReading | None:
        """Describes the bank before it has read anything. None until the receiver is ready."""
        if self._receiver is None:
            return None
        silence = np.full(len(TONES_HZ), -np.inf)
        return BankReading(silence, self._receiver.bank_rate_hz, self.threshold_dbm0)

    @property
    def readings(self) -> list[BankReading]:
        """One for each of `events`."""
        return [*self._finished, *self._pending_readings]

    @property
    def events(self) -> list[KeyEvent]:
        return [reading.event for reading in self.readings if reading.event]

    def set_threshold(self, threshold_dbm0: float) -> None:
        self.threshold_dbm0 = threshold_dbm0
        if self._receiver:
            self._receiver.threshold_dbm0 = threshold_dbm0

    def process(self, block: Floats) -> None:
        if self._receiver is None:
            self._queued_blocks.append(block)
            return
        # The receiver keeps only the frames of its last block, which is limited in length.
        for start in range(0, len(block), _MAX_BLOCK_LENGTH):
            self._process_block(self._receiver, block[start : start + _MAX_BLOCK_LENGTH])

    def _process_block(self, receiver: DtmfReceiver, block: Floats) -> None:
        finished = receiver.process(block)
        self.now_s += len(block) / ENGINE_RATE_HZ
        before, self._pending, levels = self._pending, receiver.pending, receiver.levels_dbm0
        rows = np.column_stack([receiver.frame_times_s, levels])
        self._history = np.concatenate([self._history, rows])[-_HISTORY_FRAME_COUNT:]
        has_changed = finished or _get_outcomes(self._pending) != _get_outcomes(before)
        if has_changed or (self._pending and self.now_s > self._last_emit_s + _REFRESH_S):
            self._last_emit_s = self.now_s
            self._finished += self._measure_events(receiver, finished)
            self._pending_readings = self._measure_events(receiver, self._pending)
            self.changed.emit()
        if len(levels):
            self.measured.emit(BankReading(levels[-1], receiver.bank_rate_hz, self.threshold_dbm0))
        if self._max_levels is not None:
            self._await_key(
                receiver, np.vstack([self._max_levels, levels]).max(axis=0), finished + self._pending
            )

    def expect_key(self) -> None:
        """Emit `undetected` if no event follows within the detection timeout."""
        if self._max_levels is None:
            self._max_levels, self._key_sent_s = np.full(len(TONES_HZ), -np.inf), self.now_s

    def flush(self) -> None:
        """Finish the pending events at the end of the stream."""
        if self._pending:
            self.process(np.zeros(round(_FLUSH_S * ENGINE_RATE_HZ)))

    def clear(self) -> None:
        self.now_s = self._last_emit_s = 0.0
        self._pending, self._pending_readings, self._max_levels = [], [], None
        self._history = self._history[:0]
        self._finished.clear()
        self._queued_blocks.clear()
        if self._receiver:
            self._receiver.reset()
        self.changed.emit()

    def _measure_events(self, receiver: DtmfReceiver, events: list[KeyEvent]) -> list[BankReading]:
        """An event keeps the threshold at its first reading, which is the one that the receiver applied."""
        thresholds = {r.event.start_s: r.threshold_dbm0 for r in self._pending_readings if r.event}
        frames = self._history[:, 0], self._history[:, 1:], receiver.bank_rate_hz
        return [
            BankReading.from_event(event, *frames, thresholds.get(event.start_s, self.threshold_dbm0))
            for event in events
        ]

    def _await_key(self, receiver: DtmfReceiver, max_levels: Floats, events: list[KeyEvent]) -> None:
        self._max_levels = max_levels
        if any(event.end_s > self._key_sent_s for event in events):
            self._max_levels = None
        elif self.now_s > self._key_sent_s + _DETECTION_TIMEOUT_S:
            self._max_levels = None
            self.undetected.emit(BankReading(max_levels, receiver.bank_rate_hz, self.threshold_dbm0))

    def _set_receiver(self, receiver: DtmfReceiver) -> None:
        self._receiver, receiver.threshold_dbm0 = receiver, self.threshold_dbm0
        if self._queued_blocks:
            self.process(np.concatenate(self._queued_blocks))
            self._queued_blocks.clear()
        self.changed.emit()


def _get_outcomes(events: list[KeyEvent]) -> list[tuple[str, bool]]:
    return [(event.key, event.accepted) for event in events]


def _load_receiver(progress: Progress) -> DtmfReceiver:
    from dspcore.dtmf import receiver

    receiver.warm_up()
    return receiver.DtmfReceiver(sample_rate_hz=ENGINE_RATE_HZ)
