"""A score: notes with their times and velocities."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from dspcore.arrays import Floats, Integers
from dspcore.errors import SpecError
from dspcore.pitch import MAX_KEY, MIN_KEY

MAX_SCORE_DURATION_S = 4 * 3600.0


class Note(NamedTuple):
    """One press of a key. `Score.of` checks its values.

    Args:
        key: A MIDI note number, from 21 (A0) to 108 (C8).
        start_s: When the key goes down.
        end_s: When it comes up.
        velocity: From 0 to 1.
        sustain_s: How much longer the pedal keeps the damper off.
    """

    key: int
    start_s: float
    end_s: float
    velocity: float = 0.8
    sustain_s: float = 0.0


@dataclass(frozen=True, eq=False)
class Score:
    """The fields of its notes as columns, in the order in which they start. Make one with `of`."""

    keys: Integers
    starts_s: Floats
    ends_s: Floats
    velocities: Floats
    sustains_s: Floats

    @classmethod
    def of(cls, notes: Iterable[Note]) -> Self:
        """Make a score from `notes`, in any order.

        Raises:
            SpecError: If one is not a `Note`, has a value out of range, or ends after 4 hours.
        """
        try:
            table = np.array([Note(*note) for note in notes], np.float64).reshape(-1, len(Note._fields))
        except (TypeError, ValueError) as error:
            raise SpecError(
                "`notes` must be a list of Note(key, start_s, end_s) with numeric fields.", "notes"
            ) from error
        keys, starts, ends, velocities, sustains = table[np.argsort(table[:, 1], kind="stable")].T
        if not np.all((keys >= MIN_KEY) & (keys <= MAX_KEY) & (keys == np.floor(keys))):
            raise SpecError(f"Each key must be an integer from {MIN_KEY} to {MAX_KEY}.", "notes")
        if not np.all((velocities >= 0) & (velocities <= 1)):
            raise SpecError("Each velocity must be from 0 to 1.", "notes")
        if not np.all(
            (starts >= 0) & (ends >= starts) & (sustains >= 0) & (ends + sustains <= MAX_SCORE_DURATION_S)
        ):
            raise SpecError(
                f"Each note must start and then end within 0 to {MAX_SCORE_DURATION_S:g} seconds.", "notes"
            )
        return cls(keys.astype(np.int64), starts.copy(), ends.copy(), velocities.copy(), sustains.copy())

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def duration_s(self) -> float:
        """The time at which the last note is damped."""
        return float((self.ends_s + self.sustains_s).max(initial=0))

    def trim_start(self, time_s: float) -> Score:
        """Return the score from `time_s`, shifted to start at 0. A note held at `time_s` restarts."""
        is_kept = (self.starts_s >= time_s) | (self.ends_s > time_s)
        starts, ends = (np.maximum(times[is_kept] - time_s, 0) for times in (self.starts_s, self.ends_s))
        return Score(self.keys[is_kept], starts, ends, self.velocities[is_kept], self.sustains_s[is_kept])

    def find_started_keys(self, from_s: float, to_s: float) -> Integers:
        """Return the keys of the notes that start in [`from_s`, `to_s`), in order."""
        return self.keys[slice(*np.searchsorted(self.starts_s, [from_s, to_s]))]

    def find_held_keys(self, time_s: float) -> set[int]:
        """Return the keys that are down at `time_s`, ignoring the pedal."""
        started_count = np.searchsorted(self.starts_s, time_s, "right")
        return set(self.keys[:started_count][self.ends_s[:started_count] > time_s].tolist())
