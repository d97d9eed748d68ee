"""Plays a score on a synthesizer, with every note on its exact frame."""

import sys

import numpy as np

from dspcore.arrays import Floats
from dspcore.io.score import Score
from dspcore.strings.synthesizer import Synthesizer
from dspcore.strings.tuning import get_playable_keys
from dspcore.validation import validate_integer, validate_type

_DAMP = -1.0
"""The velocity of an event that ends a note. It sorts before the plucks of its frame."""


class Player:
    """Plays a score in blocks. Notes that are too high for the synthesizer's rate are left out.

    Args:
        score: The notes.
        synthesizer: The instrument. Its keys can still be played beside the score.

    Raises:
        SpecError: If an argument is of the wrong type.
    """

    def __init__(self, score: Score, synthesizer: Synthesizer) -> None:
        validate_type(score, Score, "score", "Make one with Score.of(notes).")
        validate_type(synthesizer, Synthesizer, "synthesizer")
        self.synthesizer = synthesizer
        rate = synthesizer.sample_rate_hz
        playable = score.keys < get_playable_keys(synthesizer.tone, sample_rate_hz=rate).stop
        starts = np.rint(score.starts_s[playable] * rate)
        ends = np.maximum(np.rint((score.ends_s + score.sustains_s)[playable] * rate), starts + 1)
        frames, keys = np.concatenate([starts, ends]).astype(np.int64), np.tile(score.keys[playable], 2)
        velocities = np.concatenate([score.velocities[playable], np.full(len(ends), _DAMP)])
        # Parts may overlap on one key. Its string is damped only when the last of them is released.
        by_key = np.lexsort((velocities, frames, keys))
        is_pluck = velocities[by_key] != _DAMP
        selected = by_key[is_pluck | (np.cumsum(np.where(is_pluck, 1, -1)) == 0)]
        by_time = selected[np.argsort(frames[selected], kind="stable")]
        self._frames, self._keys, self._velocities = frames[by_time], keys[by_time], velocities[by_time]
        self._next_index = self._frame = 0

    @property
    def is_finished(self) -> bool:
        """Every note has been played, though some may still ring."""
        return self._next_index == len(self._frames)

    def generate(self, count: int) -> Floats:
        """The next `count` mono samples.

        Raises:
            SpecError: If `count` is not a whole number, 0 or more.
        """
        validate_integer(count, 0, sys.maxsize, "count", "count")
        output, start = np.empty(count), 0
        while start < count:
            while not self.is_finished and self._frames[self._next_index] <= self._frame:
                key, velocity = int(self._keys[self._next_index]), float(self._velocities[self._next_index])
                if velocity == _DAMP:
                    self.synthesizer.release(key)
                else:
                    self.synthesizer.pluck(key, velocity)
                self._next_index += 1
            length = count - start
            if not self.is_finished:
                length = min(length, int(self._frames[self._next_index]) - self._frame)
            output[start : start + length] = self.synthesizer.generate(length)
            start, self._frame = start + length, self._frame + length
        return output

    def reset(self) -> None:
        """Silence the synthesizer, and go back to the start."""
        self.synthesizer.reset()
        self._next_index = self._frame = 0
