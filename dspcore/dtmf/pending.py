"""The presses and near misses that are not yet reported. Times are in frames of 5 ms.

Digits arrive in sequences and false detections do not. So a marginal press is accepted if a similar one, its
reference digit, is accepted shortly before or after. It is pending until that is known.
"""

import math

from dspcore.dtmf.burst import Burst
from dspcore.dtmf.candidates import PairCandidate
from dspcore.dtmf.events import KeyEvent
from dspcore.dtmf.frames import Frames
from dspcore.dtmf.weights import Weights

# A press is reported this long after its end, when no later burst can be part of it.
_HOLD_OFF = 30
# One number's keys are within 4 s and 8 dB of each other.
_MAX_KEY_GAP, _MAX_LEVEL_RATIO = 800, 2.5
# A marginal press must last 50 ms, or nearly as long as its reference digit.
_MIN_LENGTH, _MIN_LENGTH_FRACTION = 10.0, 0.75
# Three keys within the quorum score confirm each other. They must differ, as a melody repeats its notes.
_QUORUM = 3
_INTERFERENCE_MARGIN_DB = 10.0
# The measured edges of two keys with no gap between them overlap by up to 10 ms.
_MAX_OVERLAP = 2


class PendingEvents:
    def __init__(self, weights: Weights) -> None:
        self.bursts: list[Burst] = []  # oldest first
        self._weights = weights
        self._last_accepted: Burst | None = None

    def add_press(self, press: Burst) -> None:
        self.bursts = [
            burst for burst in self.bursts if burst.candidate.is_eligible or not _is_fragment(burst, press)
        ]
        self.bursts.append(press)
        self.review_press(press)

    def add_near_miss(self, miss: Burst) -> None:
        """Add `miss`, unless it is part of the last pending burst."""
        if self.bursts:
            last = self.bursts[-1]
            if last.candidate.is_eligible and _is_fragment(miss, last):
                return
            if miss.start < last.end:
                if miss.key == last.key and not last.candidate.is_eligible:
                    last.update_candidate(miss.candidate)
                return
        self.bursts.append(miss)

    def review_press(self, press: Burst) -> None:
        """Accept `press` if it is clean or confirmed, and then the marginal presses that it confirms."""
        if press not in self.bursts:
            return
        if not press.is_accepted:
            is_clean = press.candidate.score <= self._weights.clean_score
            if not (is_clean or self._is_confirmed(press)) or self._is_superseded(press):
                return
        press.is_accepted, self._last_accepted = True, press
        self.bursts = [burst for burst in self.bursts if burst is press or not _is_displaced(burst, press)]
        for burst in reversed(self.bursts):
            is_marginal = burst.candidate.is_eligible and not burst.is_accepted
            if is_marginal and _is_reference_for(press, burst) and not self._is_superseded(burst):
                burst.is_accepted, press = True, burst

    def pop_final(self, frames: Frames, now: int, active_press: Burst | None) -> list[KeyEvent]:
        """Track the near misses up to the frame `now`, and remove the bursts that can no longer change."""
        for burst in self.bursts:
            if not burst.candidate.is_eligible:
                burst.advance_to(frames, now)
        count, awaits_reference = 0, False
        for index, burst in enumerate(self.bursts):
            if burst is active_press or burst.end >= now - _HOLD_OFF:
                break
            if burst.is_accepted:
                awaits_reference = False
            elif burst.candidate.is_eligible and burst.end >= now - _MAX_KEY_GAP - _HOLD_OFF:
                awaits_reference = True
            if not awaits_reference:
                count = index + 1
        final, self.bursts = self.bursts[:count], self.bursts[count:]
        return [burst.to_event(frames.hop_s, self._weights) for burst in final]

    def _is_confirmed(self, press: Burst) -> bool:
        if self._last_accepted and _is_reference_for(self._last_accepted, press):
            return True
        similar = (burst for burst in self.bursts if burst is press or _is_reference_for(press, burst))
        return (
            self._is_quorum_member(press)
            and len({burst.key for burst in similar if self._is_quorum_member(burst)}) >= _QUORUM
        )

    def _is_quorum_member(self, burst: Burst) -> bool:
        best = burst.candidate
        return best.is_eligible and best.score <= self._weights.quorum_score and burst.length >= _MIN_LENGTH

    def _is_superseded(self, press: Burst) -> bool:
        return any(burst.is_accepted and _is_better_duplicate(burst, press) for burst in self.bursts)


def _is_reference_for(reference: Burst, press: Burst) -> bool:
    gap = max(press.start - reference.end, reference.start - press.end)
    min_length = (
        _MIN_LENGTH if reference.is_active else min(_MIN_LENGTH, _MIN_LENGTH_FRACTION * reference.length)
    )
    return (
        0 <= gap + _MAX_OVERLAP < _MAX_KEY_GAP
        and 1 / _MAX_LEVEL_RATIO < press.level / reference.level < _MAX_LEVEL_RATIO
        and press.length >= min_length
    )


def _is_displaced(burst: Burst, press: Burst) -> bool:
    return _is_better_duplicate(press, burst) or (not burst.is_accepted and _is_fragment(burst, press))


def _is_better_duplicate(press: Burst, other: Burst) -> bool:
    """Whether two detections are of one sound, and `press` has the better score.

    A click or a voice can temporarily be mistaken for a key's weaker tone.
    """
    if press.candidate.score >= other.candidate.score or press.key == other.key:
        return False
    earlier, later = (press, other) if press.start < other.start else (other, press)
    if later.candidate.continued_tone in (earlier.row, earlier.column):
        return later.start - earlier.end < _HOLD_OFF // 2 and _has_strong_interference(other.candidate)
    return min(earlier.end, later.end) - later.start > min(press.length, other.length) / 2


def _has_strong_interference(candidate: PairCandidate) -> bool:
    """Whether another sound was nearly as strong as the weaker tone."""
    weaker_db = -abs(10 * math.log10(candidate.row.amplitude / candidate.column.amplitude))
    return candidate.interference_db > weaker_db - _INTERFERENCE_MARGIN_DB


def _is_fragment(miss: Burst, press: Burst) -> bool:
    """Whether `miss` is only part of `press`: it overlaps it, or is its bounce or its tail."""
    margin = _HOLD_OFF // 2 if press.key == miss.key and not miss.candidate.is_eligible else -_MAX_OVERLAP
    return miss.start < press.end + margin and press.start - margin < miss.end
