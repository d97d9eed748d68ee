"""Tracks the burst of each candidate in turn, and groups the bursts into presses and near misses."""

from dspcore.dtmf.burst import Burst, BurstKind
from dspcore.dtmf.candidates import CandidateSearch, PairCandidate
from dspcore.dtmf.events import KeyEvent
from dspcore.dtmf.frames import HISTORY_FRAMES, Frames
from dspcore.dtmf.pending import PendingEvents
from dspcore.dtmf.presses import RecentPresses, is_long_enough


class Debouncer:
    """The state machine between the search and the pending events.

    Attributes:
        burst: The burst that is being tracked, or None.
        press: That burst itself or the earlier press that it may continue. None for an echo or no burst.
    """

    def __init__(self, search: CandidateSearch, pending: PendingEvents) -> None:
        self._search, self._pending, self._recent = search, pending, RecentPresses()
        self._position = HISTORY_FRAMES  # the next frame to search
        self.burst: Burst | None = None
        self.press: Burst | None = None

    def process_frames(self, frames: Frames) -> list[KeyEvent]:
        """Process the new frames, and return the presses and near misses that are now final."""
        # The end of a run is interpolated with the frame after it.
        stop, final = frames.offset + len(frames.levels) - 1, []
        while self._position < stop:
            if (burst := self.burst) and (self.press is None or self.press.is_accepted):
                self._track_burst(burst, frames, stop)
                self._position = burst.position
                continue
            # The search continues during a marginal press, whose score may improve.
            candidate = self._search.find_next(frames, self._position, stop)
            self._position = candidate.frame + 1 if candidate else stop
            while self.burst and self.burst.position < self._position:
                self._track_burst(self.burst, frames, self._position)
            if candidate:
                final += self._pending.pop_final(frames, self._position, self.press)
                self._add_candidate(candidate, frames)
        return final + self._pending.pop_final(frames, self._position, self.press)

    def _track_burst(self, burst: Burst, frames: Frames, stop: int) -> None:
        if burst.kind is BurstKind.PRESS_IF_LONG_ENOUGH:
            if is_long_enough(burst):
                self._begin_press(burst)
                return
            stop = burst.position + 1
        burst.advance_to(frames, stop)
        if not burst.is_active:
            self._end_burst(burst)

    def _add_candidate(self, candidate: PairCandidate, frames: Frames) -> None:
        burst = Burst(candidate, self._search.threshold_dbm0)
        if not candidate.is_eligible:
            if not (self.burst or self._recent.is_echo(burst)):
                self._pending.add_near_miss(burst)
            return
        if self.burst and self.burst.key != burst.key:
            if candidate.score >= self.burst.candidate.score:
                return
            self._end_burst(self.burst)
        if not self.burst:
            burst.kind, press = self._recent.classify_burst(burst, frames)
            if burst.kind is not BurstKind.PRESS and candidate.is_rising:
                # The pause before it can be measured only against its full level.
                return
            self.burst, self.press = burst, press
            if burst.kind is BurstKind.PRESS:
                self._begin_press(burst)
        self.burst.update_candidate(candidate)
        if self.press and not self.press.is_accepted:
            self.press.update_candidate(candidate)
            self._pending.review_press(self.press)

    def _end_burst(self, burst: Burst) -> None:
        burst.is_active = False
        if press := self.press:
            in_cadence = burst.kind is BurstKind.PRESS_IF_IN_CADENCE and self._recent.is_in_cadence(
                burst, press
            )
            if in_cadence or (burst.kind is BurstKind.PRESS_IF_LONG_ENOUGH and is_long_enough(burst)):
                self._begin_press(burst)
            else:
                # A brief contact after a pause is not merged: it may be the start of the next press.
                if burst.kind in (BurstKind.CONTINUATION, BurstKind.PRESS_IF_IN_CADENCE):
                    press.merge_continuation(burst)
                self._pending.review_press(press)
        self.burst = self.press = None

    def _begin_press(self, burst: Burst) -> None:
        self.press, burst.kind = burst, BurstKind.PRESS
        self._recent.add_press(burst)
        self._pending.add_press(burst)
