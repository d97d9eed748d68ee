"""Debouncing: classifies a burst as a new press, a continuation or an echo. Times are in frames of 5 ms."""

import math
from collections import deque

from dspcore.dtmf.burst import Burst, BurstKind
from dspcore.dtmf.channels import CROSSTALK_DB
from dspcore.dtmf.envelopes import EDGE_RATIO, ONSET_RATIO, SETTLING_FRAMES, measure_gap
from dspcore.dtmf.frames import HISTORY_FRAMES, Frames

# ITU-T Q.24 bridges a 10 ms break and recognizes a 40 ms pause. From 13 to 34 ms, the cadence decides.
_MAX_BREAK, _MIN_PAUSE = 2.6, 6.8
# The cadence also decides for keys that come faster than Q.24's one in 93 ms.
_MIN_CYCLE = 17.6
# A contact shorter than any valid key, within 70 ms of a longer one, is its bounce.
_BRIEF_CONTACT, _MAX_BOUNCE = 7.4, 14.0
# A dialler's tones are short and similar. The fragments of a bouncing or interrupted press are not.
_MAX_DIALLED_LENGTH, _MAX_CADENCE_RATIO, _MAX_LEVEL_RATIO = 26.0, 1.3, 1.6
# Reverberation fills a pause, which then shows as a shallower and longer dip before the next onset.
_FILLED_EDGE_RATIO, _MIN_FILLED_PAUSE, _MAX_FILLED_LEVEL, _LOOKBACK = 0.7, 10.0, 0.55, 10
# For 0.4 s, reverberation can peak near the key's level, though seldom for more than 60 ms.
_REVERBERATION_LENGTH, _TYPICAL_PEAK_LENGTH, _MAX_PEAK_LENGTH = 80.0, 12.0, 22.0
# The same key pressed again is about as long as it was.
_MIN_REPEAT_FRACTION = 0.7
# A dip with no sharp onset after it is fading, unless it is 26 dB deep.
_SILENCE_RATIO = 0.05
# A continuation below this fraction of the press's level is its tail.
_TAIL_RATIO = 0.7
# Echoes lie under a mask that starts 6 dB below the press and falls 30 dB a second. Another key with an
# onset of its own has a lower mask, for the residue of echo cancellers and crosstalk.
_MASK_DB, _MASK_DB_PER_FRAME, _MIN_OWN_ONSET = 6.0, 0.15, 10 ** (15 / 20)
_RESIDUAL_DB, _RESIDUAL_DB_PER_FRAME = 16.0, 0.28
_MAX_AGE = HISTORY_FRAMES - 20
_RECENT_PRESS_COUNT = 4


class RecentPresses:
    """The last few presses, including the marginal ones."""

    def __init__(self) -> None:
        self._presses: deque[Burst] = deque(maxlen=_RECENT_PRESS_COUNT)

    def add_press(self, press: Burst) -> None:
        self._presses.append(press)

    def classify_burst(self, burst: Burst, frames: Frames) -> tuple[BurstKind, Burst | None]:
        """Return its kind and its press: `burst` itself, or the earlier one that it may continue."""
        if self.is_echo(burst):
            return BurstKind.ECHO, None
        previous = self._find_previous_press(burst)
        if previous is None:
            return BurstKind.PRESS, burst
        gap, is_silent = _measure_pause(previous, burst, frames)
        if gap < _MAX_BREAK:
            if burst.level < _TAIL_RATIO * previous.level:
                return BurstKind.ECHO, None
            return BurstKind.CONTINUATION, previous
        min_pause = _MAX_BOUNCE if previous.length < _BRIEF_CONTACT else _MIN_PAUSE
        if gap < min_pause or burst.start - previous.start < _MIN_CYCLE:
            return BurstKind.PRESS_IF_IN_CADENCE, previous
        if gap >= (_MAX_BOUNCE if is_silent else _REVERBERATION_LENGTH):
            return BurstKind.PRESS, burst
        burst.required_length = min(
            _BRIEF_CONTACT if is_silent else _TYPICAL_PEAK_LENGTH, _MIN_REPEAT_FRACTION * previous.length
        )
        burst.required_level = 0.0 if is_silent else _TAIL_RATIO * previous.level
        return BurstKind.PRESS_IF_LONG_ENOUGH, previous

    def is_echo(self, burst: Burst) -> bool:
        """Whether `burst` is only an echo, the reverberation or the crosstalk of a recent press."""
        for press in self._presses:
            age, is_same_key = burst.position - press.end, burst.key == press.key
            if age < _MAX_AGE and press.level > burst.level and (is_same_key or press.is_accepted):
                if is_same_key or min(burst.candidate.row.rise, burst.candidate.column.rise) < _MIN_OWN_ONSET:
                    mask_db = _MASK_DB + _MASK_DB_PER_FRAME * age
                else:
                    mask_db = min(_RESIDUAL_DB + _RESIDUAL_DB_PER_FRAME * age, CROSSTALK_DB)
                if 20 * math.log10(press.level / burst.level) > mask_db:
                    return True
        return False

    def is_in_cadence(self, burst: Burst, previous: Burst) -> bool:
        """Whether `burst`, which has ended, and the press `previous` are two of a dialler's tones."""
        if not (
            _are_similar(previous.length, burst.length, _MAX_CADENCE_RATIO)
            and _are_similar(previous.level, burst.level, _MAX_LEVEL_RATIO)
        ):
            return False
        earlier = [
            press
            for press in self._presses
            if press.is_accepted and -1 < previous.start - press.end < 2 * _MAX_AGE
        ]
        if earlier:
            cycles = previous.start - earlier[-1].start, burst.start - previous.start
            if earlier[-1].key != previous.key and _are_similar(*cycles, _MAX_CADENCE_RATIO):
                return True
            # Among presses as long as both fragments together, they are one interrupted press.
            if min(press.length for press in earlier) > previous.length + burst.length:
                return False
        return max(previous.length, burst.length) <= _MAX_DIALLED_LENGTH

    def _find_previous_press(self, burst: Burst) -> Burst | None:
        """The last press of the same key, unless another key has been accepted since."""
        for press in reversed(self._presses):
            if press.key == burst.key:
                return press
            if press.is_accepted:
                break
        return None


def is_long_enough(burst: Burst) -> bool:
    """Whether a burst of the kind `PRESS_IF_LONG_ENOUGH` is a press."""
    return burst.length > (burst.required_length if burst.level > burst.required_level else _MAX_PEAK_LENGTH)


def _measure_pause(previous: Burst, burst: Burst, frames: Frames) -> tuple[float, bool]:
    """The length of the gap between two bursts of one key, and whether it was silent."""
    start = max(
        math.floor(previous.end) - _LOOKBACK,
        math.ceil(previous.start) + SETTLING_FRAMES,
        burst.position - _MAX_AGE,
    )
    span = frames.levels, start - frames.offset, burst.position - frames.offset, burst.row, burst.column
    level = min(previous.level, burst.level)
    gap, min_level, max_rise = measure_gap(*span, EDGE_RATIO * level)
    if min_level < _SILENCE_RATIO * level:
        return gap, True
    if max_rise < ONSET_RATIO:
        return 0.0, False
    may_be_filled = gap < _MIN_PAUSE and min_level < _MAX_FILLED_LEVEL * level
    if may_be_filled and measure_gap(*span, _FILLED_EDGE_RATIO * level)[0] >= _MIN_FILLED_PAUSE:
        return _MIN_PAUSE, False
    return gap, False


def _are_similar(first: float, second: float, max_ratio: float) -> bool:
    return max(first, second) < max_ratio * min(first, second)
