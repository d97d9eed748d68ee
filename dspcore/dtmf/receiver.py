"""The streaming receiver: samples in, key events out."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dspcore.arrays import Floats
from dspcore.dtmf.candidates import CandidateSearch
from dspcore.dtmf.debouncer import Debouncer
from dspcore.dtmf.events import KeyEvent
from dspcore.dtmf.frames import HISTORY_FRAMES, MAX_BLOCK_LENGTH, FrameBuffer, frame_to_seconds
from dspcore.dtmf.keys import DEFAULT_THRESHOLD_DBM0, check_line_rate, check_threshold, dbm0_to_amplitude
from dspcore.dtmf.pending import PendingEvents
from dspcore.dtmf.weights import WEIGHTS
from dspcore.processing.goertzel import validate_channel

_FLUSH_S = 0.25
_MAX_MAGNITUDE = 1e12


def _convert_samples(samples: NDArray[Any]) -> NDArray[Any]:
    """Convert for `FrameBuffer.append`. Integers have the full scale of their type, as in a WAV file."""
    if samples.dtype == np.int16:
        return samples
    if samples.dtype.kind in "iu" and samples.dtype.itemsize <= 4:
        return np.asarray(samples / 2.0 ** (8 * samples.dtype.itemsize - 1) - (samples.dtype.kind == "u"))
    samples = np.ascontiguousarray(samples, dtype=np.float64)
    # One NaN or infinity would corrupt every window that contains it.
    if samples.min() > -_MAX_MAGNITUDE and samples.max() < _MAX_MAGNITUDE:
        return samples
    return np.where(np.abs(samples) < _MAX_MAGNITUDE, samples, 0.0)


class DtmfReceiver:
    """Reads keys from a stream of one channel. Its events do not depend on block boundaries.

    Args:
        sample_rate_hz: From 4 to 768 kHz.
        threshold_dbm0: The minimum level of a key's stronger tone, from -120 to 0. Full scale is +3.14 dBm0.

    Raises:
        SpecError: If an argument is out of range or of the wrong type.
    """

    def __init__(self, *, sample_rate_hz: float, threshold_dbm0: float = DEFAULT_THRESHOLD_DBM0) -> None:
        check_line_rate(sample_rate_hz)
        check_threshold(threshold_dbm0)
        self._sample_rate_hz, self._threshold_dbm0 = sample_rate_hz, threshold_dbm0
        self.reset()

    def reset(self) -> None:
        """Discard all pending events, and count time from 0 again."""
        self._buffer = FrameBuffer(self._sample_rate_hz)
        self._search = CandidateSearch(self._buffer.rate_hz, WEIGHTS, self._threshold_dbm0)
        self._pending = PendingEvents(WEIGHTS)
        self._debouncer = Debouncer(self._search, self._pending)

    def process(self, block: ArrayLike) -> list[KeyEvent]:
        """Take the next samples, and return the events that are now over, each once and in order.

        A key is returned about 160 ms after its end. A marginal one may wait 4 s for one that confirms it.

        Args:
            block: Shaped (frames,), of any length. Full scale is 1 for floats, and the type's own for
                integers of up to 32 bits. NaN and infinity count as silence.

        Raises:
            SpecError: If it is not one channel of real numbers.
        """
        samples = validate_channel(block, "block")
        events: list[KeyEvent] = []
        for start in range(0, len(samples), MAX_BLOCK_LENGTH):
            self._buffer.append(_convert_samples(samples[start : start + MAX_BLOCK_LENGTH]))
            events += self._debouncer.process_frames(self._buffer.frames)
        return events

    def flush(self) -> list[KeyEvent]:
        """End the stream: return the events that are still open, and reset."""
        events = self.process(np.zeros(round(_FLUSH_S * self._sample_rate_hz))) + self.pending
        self.reset()
        return events

    @property
    def threshold_dbm0(self) -> float:
        """The minimum level of a key's stronger tone. It may be set between blocks."""
        return self._threshold_dbm0

    @threshold_dbm0.setter
    def threshold_dbm0(self, threshold_dbm0: float) -> None:
        check_threshold(threshold_dbm0)
        self._threshold_dbm0 = threshold_dbm0
        self._search.set_threshold(threshold_dbm0)

    @property
    def pending(self) -> list[KeyEvent]:
        """The events that `process` has yet to return, as measured so far.

        A key appears here about 45 ms after it starts. A near miss may still turn into a key.
        """
        events, active, hop_s = [], self._debouncer.burst, self._buffer.frames.hop_s
        for burst in self._pending.bursts:
            event = burst.to_event(hop_s, WEIGHTS)
            if active and burst is self._debouncer.press:
                end_s = frame_to_seconds(active.end, hop_s)
                event = replace(event, duration_s=end_s - event.start_s)
            events.append(event)
        return events

    @property
    def bank_rate_hz(self) -> float:
        """The rate at which the Goertzel filters run, after decimation."""
        return self._buffer.rate_hz

    @property
    def frame_times_s(self) -> Floats:
        """The centre of each frame of `levels_dbm0`, from the start of the stream."""
        frames = self._buffer.frames
        first_s = frame_to_seconds(frames.offset + HISTORY_FRAMES, frames.hop_s)
        return first_s + frames.hop_s * np.arange(len(frames.levels) - HISTORY_FRAMES, dtype=np.float64)

    @property
    def levels_dbm0(self) -> Floats:
        """What the eight Goertzel filters read in each frame of the last block, shaped (frames, 8)."""
        return 20 * np.log10(
            np.maximum(self._buffer.frames.levels[HISTORY_FRAMES:], 1e-10) / dbm0_to_amplitude(0)
        )


def warm_up() -> None:
    """Decimate and decode a repeated key, which runs every kernel."""
    time_s = np.arange(4800) / 16000
    key = 0.1 * (np.sin(2 * np.pi * 697 * time_s) + np.sin(2 * np.pi * 1209 * time_s))
    DtmfReceiver(sample_rate_hz=16000).process(np.where(abs(time_s - 0.15) < 0.05, 0.0, key))
