"""One uninterrupted occurrence of a pair of tones, tracked from its detection to its end."""

import math
from dataclasses import replace
from enum import Enum, auto

from dspcore.dtmf.candidates import PairCandidate
from dspcore.dtmf.envelopes import SETTLING_FRAMES, track_pair
from dspcore.dtmf.events import KeyEvent
from dspcore.dtmf.frames import Frames, frame_to_seconds
from dspcore.dtmf.keys import TONES_HZ, amplitude_to_dbm0, get_key
from dspcore.dtmf.rejection import explain_rejection
from dspcore.dtmf.tone_estimate import ToneEstimate, compute_window_gain
from dspcore.dtmf.weights import Weights


class BurstKind(Enum):
    PRESS = auto()
    CONTINUATION = auto()
    ECHO = auto()
    PRESS_IF_LONG_ENOUGH = auto()
    PRESS_IF_IN_CADENCE = auto()


class Burst:
    """Times are in frames since the start of the stream."""

    def __init__(self, candidate: PairCandidate, threshold_dbm0: float) -> None:
        self.candidate = candidate  # its best-scoring measurement
        self.threshold_dbm0 = threshold_dbm0  # at its detection, since the receiver's may change
        self.row, self.column = candidate.row.tone, candidate.column.tone
        self.key = get_key(self.row, self.column)
        self.start, self.end = candidate.start, candidate.end
        self.position = candidate.frame + 1  # the next frame to track
        self.level = candidate.level  # the pair's recent amplitude
        self.is_active, self.is_accepted = True, False
        self.kind = BurstKind.PRESS
        self.required_length = self.required_level = 0.0  # for `PRESS_IF_LONG_ENOUGH`
        # Over the windows that the pair fills: see `track_pair`.
        self._sums = (0.0, 0.0, 0.0, 0.0)
        self._summed_count, self._next_summed = 0, math.ceil(self.start) + SETTLING_FRAMES + 1

    @property
    def length(self) -> float:
        return self.end - self.start

    def update_candidate(self, candidate: PairCandidate) -> None:
        if candidate.score < self.candidate.score:
            self.candidate = candidate

    def advance_to(self, frames: Frames, stop: int) -> None:
        """Track the burst up to the frame `stop`, or to its end if that is earlier."""
        if not self.is_active or stop <= self.position:
            return
        offset = frames.offset
        frame, edge, self.level, self._sums = track_pair(
            frames.levels,
            frames.steps,
            self.position - offset,
            stop - offset,
            self.row,
            self.column,
            self.level,
            self._next_summed - offset,
            self._sums,
        )
        self.position, self.end, self.is_active = offset + frame, offset + edge, offset + frame == stop
        count = max(0, self.position - SETTLING_FRAMES - self._next_summed)
        self._summed_count += count
        self._next_summed += count

    def merge_continuation(self, later: Burst) -> None:
        self.end, self.level = later.end, later.level
        own, other = self._sums, later._sums
        self._sums = (own[0] + other[0], own[1] + other[1], own[2] + other[2], own[3] + other[3])
        self._summed_count += later._summed_count

    def to_event(self, hop_s: float, weights: Weights) -> KeyEvent:
        """The measurements so far."""
        start_s = max(0.0, frame_to_seconds(self.start, hop_s))
        row_hz, row_dbm0 = self._compute_tone_average(self.candidate.row, *self._sums[:2], hop_s)
        column_hz, column_dbm0 = self._compute_tone_average(self.candidate.column, *self._sums[2:], hop_s)
        event = KeyEvent(
            key=self.key,
            start_s=start_s,
            duration_s=frame_to_seconds(self.end, hop_s) - start_s,
            row_hz=row_hz,
            column_hz=column_hz,
            row_dbm0=row_dbm0,
            column_dbm0=column_dbm0,
        )
        if self.is_accepted:
            return event
        return replace(
            event, rejection=explain_rejection(event, self.candidate, self.threshold_dbm0, weights)
        )

    def _compute_tone_average(
        self, estimate: ToneEstimate, power_sum: float, step_sum: float, hop_s: float
    ) -> tuple[float, float]:
        """A tone's frequency and level over the whole burst, or `estimate` if it filled no window."""
        if power_sum == 0:
            return estimate.frequency_hz, amplitude_to_dbm0(estimate.amplitude)
        step = step_sum / power_sum
        amplitude = math.sqrt(power_sum / self._summed_count) / compute_window_gain(step)
        return TONES_HZ[estimate.tone] + step / (2 * math.pi * hop_s), amplitude_to_dbm0(amplitude)
