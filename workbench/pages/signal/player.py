"""Plays one version of the signal, and switches versions at the same position."""

import numpy as np
from PySide6.QtCore import QObject, QTimer, Signal

from dspcore.arrays import Floats
from workbench.audio.engine import AudioEngine
from workbench.audio.source import as_stereo
from workbench.audio.streamed import BLOCK_FRAMES, Feed
from workbench.pages.signal.clip import SignalBuffer, Version
from workbench.pages.signal.session import Session

_READ_AHEAD_S = 4.0
_MAX_READ_AHEAD_FRAMES = 2**21
_TICK_MS = 40
_MEASUREMENT_PEAK = 0.5


class SignalPlayer(QObject):
    changed = Signal()
    moved = Signal()

    def __init__(self, session: Session, engine: AudioEngine, parent: QObject) -> None:
        super().__init__(parent)
        self.version, self.loops = Version.CAUSAL, False
        self._session, self._engine = session, engine
        self._buffer: SignalBuffer | None = None
        self._span = (0, 0)
        self._first = self._sent = self._played = 0
        self._timer = QTimer(self, interval=_TICK_MS)
        self._timer.timeout.connect(self._on_timer)
        engine.changed.connect(self._on_engine_changed)
        self._was_bypassed = engine.controls.bypassed
        session.clip_changed.connect(self.stop)
        session.buffers_changed.connect(self._sync_version)
        session.selection_changed.connect(self._on_selection_changed)

    @property
    def is_playing(self) -> bool:
        return self._buffer is not None

    @property
    def _audible_version(self) -> Version:
        return Version.ORIGINAL if self._engine.controls.bypassed else self.version

    @property
    def can_play(self) -> bool:
        return self._session.get_playable_buffer(self._audible_version) is not None

    @property
    def position(self) -> int:
        """The frame that is being played."""
        start, stop = self._span
        position = self._first + self._played
        return start + (position - start) % (stop - start) if self.loops else min(position, stop)

    def toggle(self) -> None:
        if self.is_playing:
            self.stop()
        else:
            self._start(self._session.cursor)

    def stop(self) -> None:
        self._engine.stop(self)

    def set_version(self, version: Version) -> None:
        self.version = version
        self._sync_version()

    def set_loops(self, loops: bool) -> None:
        position = self.position if self.is_playing else None
        self.loops = loops
        if position is not None:
            self._start(position)

    def _sync_version(self) -> None:
        if self.is_playing and self._buffer is not self._session.get_playable_buffer(self._audible_version):
            if self.can_play:
                self._start(self.position)
            elif not self._session.worker.is_busy:
                self.stop()
        self.changed.emit()

    def _on_selection_changed(self) -> None:
        if self.is_playing:
            self._start(self._session.cursor)
        self.changed.emit()

    def _start(self, frame: int) -> None:
        if (buffer := self._session.get_playable_buffer(self._audible_version)) is None:
            return
        self._buffer, self._span = (
            buffer,
            self._session.selection or (buffer.first_frame, buffer.first_frame + buffer.samples.frames),
        )
        self._first = frame if self._span[0] <= frame < self._span[1] else self._span[0]
        self._sent = self._played = 0
        first_block = self._read_next_block(buffer, self._ahead_frames)
        self._engine.play(Feed(first_block, self._session.sample_rate_hz, self._is_all_sent), owner=self)
        self._timer.start()
        self.changed.emit()

    @property
    def _ahead_frames(self) -> int:
        return (
            min(round(_READ_AHEAD_S * self._session.sample_rate_hz), _MAX_READ_AHEAD_FRAMES)
            + 4 * BLOCK_FRAMES
        )

    @property
    def _is_all_sent(self) -> bool:
        return not self.loops and self._first + self._sent >= self._span[1]

    def _read_next_block(self, buffer: SignalBuffer, frames: int) -> Floats:
        start, stop = self._span
        position = start + (self._first + self._sent - start) % (stop - start)
        block = self._read(buffer, position, min(position + frames, stop))
        if self.loops and (missing := frames - len(block)):
            wrapped = self._read(buffer, start, min(start + missing, stop))
            block = np.concatenate([block, np.resize(wrapped, (missing, 2))])
        self._sent += len(block)
        return block

    def _read(self, buffer: SignalBuffer, start: int, stop: int) -> Floats:
        """Measurements have no full scale, so all versions of one get the gain that suits the original."""
        session = self._session
        if session.clip.table is None and buffer.samples.channels <= 2:
            return as_stereo(buffer.samples.read(start - buffer.first_frame, stop - buffer.first_frame))
        samples = buffer.read(session.channel, start, stop)
        if session.clip.table is not None:
            low, high = session.clip.original.peaks.get_range(session.channel)
            samples -= sum(buffer.peaks.get_range(session.channel)) / 2
            samples *= 2 * _MEASUREMENT_PEAK / max(high - low, 1e-100)
        return as_stereo(samples)

    def _on_timer(self) -> None:
        if self._buffer is None or self._engine.starting:
            return
        played = round(self._engine.position_s * self._session.sample_rate_hz)
        if played < self._played - BLOCK_FRAMES:
            # The sound process was replaced, and its queued blocks are lost.
            self._start(self.position)
            return
        self._played = played
        missing = played + self._ahead_frames - self._sent
        if missing >= BLOCK_FRAMES and not self._is_all_sent:
            self._engine.send(self._read_next_block(self._buffer, missing))
            if self._is_all_sent:
                self._engine.send(None)
        self.moved.emit()

    def _on_engine_changed(self) -> None:
        if self.is_playing and self._engine.owner is not self:
            self._buffer = None
            self._timer.stop()
            self.changed.emit()
            self.moved.emit()
        if self._was_bypassed != self._engine.controls.bypassed:
            self._was_bypassed = self._engine.controls.bypassed
            self._sync_version()
