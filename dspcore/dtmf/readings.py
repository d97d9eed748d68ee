"""What the Goertzel bank read during an event, and how the event compares with the receiver's limits."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, Self

import numpy as np

from dspcore.arrays import Floats
from dspcore.dtmf.events import KeyEvent
from dspcore.dtmf.keys import (
    HOP_S,
    MAX_ERROR_PERCENT,
    MAX_TWIST_DB,
    MIN_DURATION_S,
    TONES_HZ,
    WINDOW_HOPS,
    compute_hop_samples,
    get_tone_indexes,
)


class Criterion(Enum):
    LEVEL = auto()
    TWIST = auto()
    FREQUENCY = auto()
    DURATION = auto()


class Check(NamedTuple):
    """`value` and `limit` are in dBm0, dB, percent or seconds, according to the criterion."""

    value: float
    limit: float
    is_met: bool


@dataclass(frozen=True, eq=False)
class BankReading:
    """The eight filters' levels, in a bank that runs at `sample_rate_hz`, and the event that they made."""

    levels_dbm0: Floats
    sample_rate_hz: float
    threshold_dbm0: float
    event: KeyEvent | None = None

    @classmethod
    def from_event(
        cls,
        event: KeyEvent,
        times_s: Floats,
        frames_dbm0: Floats,
        sample_rate_hz: float,
        threshold_dbm0: float,
    ) -> Self:
        """Average the power of the frames within `event`, or take the nearest. `times_s` are their centres.

        The event's own tones get its levels, which the receiver has corrected for their frequency error.
        """
        distances_s = np.abs(times_s - (event.start_s + event.end_s) / 2)
        is_within = distances_s <= max((event.duration_s - WINDOW_HOPS * HOP_S) / 2, distances_s.min())
        levels = 10 * np.log10(np.mean(10 ** (frames_dbm0[is_within] / 10), axis=0))
        levels[list(get_tone_indexes(event.key))] = event.row_dbm0, event.column_dbm0
        return cls(levels, sample_rate_hz, threshold_dbm0, event)

    @property
    def block_samples(self) -> int:
        return WINDOW_HOPS * compute_hop_samples(self.sample_rate_hz)

    @property
    def coefficients(self) -> Floats:
        """Each filter's 2 cos(w)."""
        return np.asarray(2 * np.cos(2 * np.pi * np.array(TONES_HZ) / self.sample_rate_hz))

    @property
    def pair(self) -> tuple[int, int]:
        """The indexes of the row and the column that are tested, the stronger tone first."""
        levels = self.levels_dbm0
        strongest = int(levels[:4].argmax()), 4 + int(levels[4:].argmax())
        row, column = get_tone_indexes(self.event.key) if self.event else strongest
        # Levels within 0.05 dB count as equal, so that the order does not alternate without twist.
        return (row, column) if levels[row] > levels[column] - 0.05 else (column, row)

    @property
    def pair_limits_dbm0(self) -> tuple[float, float]:
        """The minimum levels of `pair`: the threshold, and the stronger tone minus the maximum twist."""
        return self.threshold_dbm0, float(self.levels_dbm0[self.pair[0]]) - MAX_TWIST_DB


def check_limits(event: KeyEvent, threshold_dbm0: float) -> dict[Criterion, Check]:
    """An event that meets all of these may still be rejected for its SNR or its talk-off score."""
    row, column = get_tone_indexes(event.key)
    errors = 100 * (event.row_hz / TONES_HZ[row] - 1), 100 * (event.column_hz / TONES_HZ[column] - 1)
    level, error = max(event.row_dbm0, event.column_dbm0), max(errors, key=abs)
    return {
        Criterion.LEVEL: Check(level, threshold_dbm0, level >= threshold_dbm0),
        Criterion.TWIST: Check(event.twist_db, MAX_TWIST_DB, abs(event.twist_db) <= MAX_TWIST_DB),
        Criterion.FREQUENCY: Check(error, MAX_ERROR_PERCENT, abs(error) <= MAX_ERROR_PERCENT),
        Criterion.DURATION: Check(event.duration_s, MIN_DURATION_S, event.duration_s >= MIN_DURATION_S),
    }
