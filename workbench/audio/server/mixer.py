"""Mixes the playbacks, then applies the limiter and volume. It runs on the audio thread, and never blocks."""

import threading
from collections import deque

import numpy as np

from dspcore.arrays import Floats
from workbench.audio.messages import MIN_VOLUME_DB, AudioControls
from workbench.audio.server.limiter import Limiter
from workbench.audio.server.playback import Playback
from workbench.audio.source import ENGINE_RATE_HZ, Ramp
from workbench.audio.taps import SharedMemory, Tap

_TRAILING_FRAMES = round(0.5 * ENGINE_RATE_HZ)
"""Silence is written to the tap after a sound, so that meters fall and the DTMF receiver sees its end."""


class Mixer:
    def __init__(self, memory: SharedMemory) -> None:
        self._memory, self._tap = memory, memory.rings[Tap.OUTPUT]
        self._limiter = Limiter()
        self._volume = Ramp(0, ENGINE_RATE_HZ)
        self._bypassed = False
        self._playbacks: list[Playback] = []
        self._trailing_frames = 0
        self._rendering = threading.Lock()
        self.pending_playbacks: deque[Playback] = deque()

    @property
    def busy(self) -> bool:
        return bool(self._playbacks or self.pending_playbacks or self._trailing_frames > 0)

    @property
    def sounding(self) -> bool:
        return bool(self._playbacks)

    def drop_tail(self) -> None:
        """Discard the end of the last sound, which the limiter's look-ahead may still hold."""
        self._limiter = Limiter()

    def set_controls(self, controls: AudioControls) -> None:
        gain = 10 ** (min(controls.volume_db, 0) / 20) if controls.volume_db > MIN_VOLUME_DB else 0.0
        if self.busy:
            self._volume.target = gain
        else:
            self._volume = Ramp(gain, ENGINE_RATE_HZ)
        self._bypassed = controls.bypassed

    def render(self, frames: int) -> Floats:
        """Return silence if another thread is rendering, as when an abandoned stream calls back again."""
        if not self.busy or not self._rendering.acquire(blocking=False):
            return np.zeros((frames, 2))
        try:
            return self._mix(frames)
        finally:
            self._rendering.release()

    def _mix(self, frames: int) -> Floats:
        while self.pending_playbacks and (
            self.pending_playbacks[0].admitted or self.pending_playbacks[0].stopping
        ):
            self._playbacks.append(self.pending_playbacks.popleft())
        self._trailing_frames = _TRAILING_FRAMES if self._playbacks else self._trailing_frames - frames
        tapped, audible_mix, ceiling = np.zeros((frames, 2)), np.zeros((frames, 2)), 1.0
        for playback in self._playbacks:
            block = playback.render(frames, self._bypassed)
            tapped += block
            if not playback.audible.is_settled_at(0):
                audible_mix += playback.audible.scale(block)
                ceiling = min(ceiling, playback.routes[0].filter.ceiling)
            if not playback.stopping:
                self._memory.counters.position_s = playback.position_s
        self._playbacks = [playback for playback in self._playbacks if not playback.ended]
        self._tap.write(tapped)
        return self._volume.scale(self._limiter.process(audible_mix, ceiling))
