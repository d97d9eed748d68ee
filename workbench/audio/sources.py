"""The sources that every page can use."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dspcore.arrays import Floats
from dspcore.processing import signals
from workbench.audio.source import ENGINE_RATE_HZ, FADE_S, Ramp, Source, Voice
from workbench.audio.streamed import BLOCK_FRAMES, StreamedVoice
from workbench.audio.taps import RingBuffer

if TYPE_CHECKING:
    from dspcore import RawFormat

TEST_RMS = 0.1
"""-20 dBFS, the standard alignment level. It leaves headroom for a boost, and for the peaks of noise."""
_TEST_AMPLITUDE = TEST_RMS * 2**0.5
_SWEEP_S = 8.0

_FADE_FRAMES = round(FADE_S * ENGINE_RATE_HZ)
_LEAD_FRAMES = 2 * _FADE_FRAMES
"""Input arrives in bursts. Half of this jitter buffer absorbs them, and half is reserved for a fade-out."""
_MAX_LEAD_FRAMES = 8 * _LEAD_FRAMES


class _GeneratorVoice(Voice):
    def __init__(self, generate: Callable[[int], Floats], sample_rate_hz: float) -> None:
        self._generate, self.sample_rate_hz = generate, sample_rate_hz

    def read(self, frames: int) -> Floats:
        return self._generate(frames)


@dataclass(frozen=True)
class WhiteNoise(Source):
    at_filter_rate = True

    def open(self, sample_rate_hz: float) -> Voice:
        return _GeneratorVoice(signals.WhiteNoiseGenerator(rms=TEST_RMS).generate, sample_rate_hz)


@dataclass(frozen=True)
class PinkNoise(Source):
    at_filter_rate = True

    def open(self, sample_rate_hz: float) -> Voice:
        return _GeneratorVoice(signals.PinkNoiseGenerator(rms=TEST_RMS).generate, sample_rate_hz)


@dataclass(frozen=True)
class Sweep(Source):
    """From 20 Hz, or lower at a low rate, to just under Nyquist."""

    at_filter_rate = True

    def open(self, sample_rate_hz: float) -> Voice:
        sweep = signals.SweepGenerator(
            low_hz=min(20, sample_rate_hz / 200),
            high_hz=0.49 * sample_rate_hz,
            duration_s=_SWEEP_S,
            sample_rate_hz=sample_rate_hz,
            amplitude=_TEST_AMPLITUDE,
        )
        return _GeneratorVoice(sweep.generate, sample_rate_hz)


@dataclass(frozen=True)
class Sine(Source):
    frequency_hz: float
    at_filter_rate = True

    def open(self, sample_rate_hz: float) -> Voice:
        tone = signals.ToneGenerator(
            frequency_hz=self.frequency_hz, sample_rate_hz=sample_rate_hz, amplitude=_TEST_AMPLITUDE
        )
        return _GeneratorVoice(tone.generate, sample_rate_hz)

    def transpose(self, ratio: float) -> Source:
        return replace(self, frequency_hz=self.frequency_hz * ratio)


@dataclass(frozen=True)
class AudioFile(Source):
    """A file, or the part of it from `start_s` to `stop_s`, streamed."""

    path: Path | str
    start_s: float = 0.0
    stop_s: float | None = None
    loop: bool = False
    raw: RawFormat | None = None
    starts_silent = True

    def open(self, sample_rate_hz: float) -> Voice:
        from dspcore.io.audio.reader import AudioReader

        with AudioReader(self.path, raw=self.raw) as reader:
            rate_hz = reader.sample_rate_hz
        start = max(round(self.start_s * rate_hz), 0)

        def read_blocks() -> Iterator[Floats]:
            with AudioReader(self.path, raw=self.raw) as reader:
                reader.seek(start)
                remaining = (reader.frames if self.stop_s is None else round(self.stop_s * rate_hz)) - start
                while remaining > 0 and len(block := reader.read(min(remaining, BLOCK_FRAMES))):
                    remaining -= len(block)
                    yield block

        return StreamedVoice(read_blocks, rate_hz, start_s=start / rate_hz, loop=self.loop)


@dataclass(frozen=True)
class Microphone(Source):
    """It is inaudible unless played with `audible=True`, which avoids acoustic feedback."""

    starts_silent = needs_microphone = True

    def open(self, sample_rate_hz: float) -> Voice:
        return MicrophoneVoice()


class MicrophoneVoice(Voice):
    """Reads the microphone's tap through a short jitter buffer.

    Input and output have separate clocks. When they have drifted too far, it fades out,
    resynchronizes and fades in.
    """

    def __init__(self) -> None:
        self._ring: RingBuffer | None = None
        self._cursor, self._lead = 0, _LEAD_FRAMES
        self._level = Ramp(0, ENGINE_RATE_HZ)
        self.has_started = False

    def connect(self, ring: RingBuffer) -> None:
        self._ring, self._cursor = ring, ring.written

    def read(self, frames: int) -> Floats:
        block = np.zeros((frames, 2))
        if self._ring is None:
            return block
        surplus = self._ring.written - self._cursor - frames
        if self._level.is_settled_at(0):
            if surplus < self._lead:
                return block
            self._cursor += surplus - self._lead
            self._level.target, self.has_started = 1, True
        elif self._level.target and not _FADE_FRAMES <= surplus <= 2 * _MAX_LEAD_FRAMES:
            self._level.target = 0
            if surplus < _FADE_FRAMES:
                # This device's bursts are longer than the jitter buffer.
                self._lead = min(self._lead + _FADE_FRAMES, _MAX_LEAD_FRAMES)
        stop = min(self._cursor + frames, self._ring.written)
        block[: stop - self._cursor] = self._ring.read(self._cursor, stop)
        self._cursor = stop
        return self._level.scale(block)
