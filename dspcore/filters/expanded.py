"""A stage as it appears at a multiple of its sample rate, for the equivalent filter of a rate change."""

import math
from dataclasses import dataclass

import numpy as np

from dspcore.arrays import Complexes, Floats
from dspcore.errors import SpecError
from dspcore.filters.stage import NO_ROOTS, DrawnRoots, FeedbackLoop, Sampling, Stability, Stage, Terms

_MAX_ROOT_COUNT = 2**20
_MAX_LISTED_ROOT_COUNT = 512
"""Of the roots that are drawn, or that a frequency grid is refined around."""
_MAX_UNIFORM_STEP_COUNT = 2**20


@dataclass(frozen=True)
class Expanded(Stage):
    """H(z^factor), where H is the response of `stage`. It is analyzed, and never run."""

    noun = "stage at a lower rate"

    stage: Stage
    factor: int

    @property
    def order(self) -> int:
        return self.stage.order * self.factor

    @property
    def stability(self) -> Stability:
        return self.stage.stability

    @property
    def is_silent(self) -> bool:
        return self.stage.is_silent

    def response(self, normalized_frequencies: Floats) -> Complexes:
        _, offsets = self._fold(normalized_frequencies)
        values = self.stage.response(np.abs(offsets))
        return np.where(offsets < 0, values.conj(), values)

    def gain_db(self, normalized_frequencies: Floats) -> Floats:
        return self.stage.gain_db(np.abs(self._fold(normalized_frequencies)[1]))

    def phase(self, normalized_frequencies: Floats) -> Floats:
        periods, offsets = self._fold(normalized_frequencies)
        # The phase is odd about 0 Hz and about Nyquist, up to whole turns. A zero at either adds pi.
        at_dc, at_nyquist = self.stage.phase(np.array([1e-7, 0.5 - 1e-7])) / np.pi
        dc_turns, nyquist_turns = math.floor(at_dc + 0.25), math.ceil(at_nyquist - 0.25)
        phases = self.stage.phase(np.abs(offsets))
        mirrored = np.where(offsets < 0, math.tau * dc_turns - phases, phases)
        return np.asarray(mirrored + math.tau * (nyquist_turns - dc_turns) * periods)

    def group_delay(self, normalized_frequencies: Floats) -> Floats:
        return self.factor * self.stage.group_delay(np.abs(self._fold(normalized_frequencies)[1]))

    def poles(self) -> Complexes:
        return self._expand_roots(self.stage.poles())

    def zeros(self) -> Complexes:
        return self._expand_roots(self.stage.zeros())

    def get_polynomials(self) -> tuple[Terms, Terms]:
        numerator, denominator = (
            {delay * self.factor: value for delay, value in terms.items()}
            for terms in self.stage.get_polynomials()
        )
        return numerator, denominator

    def get_sampling(self) -> Sampling:
        poles, zeros, step_count, is_complete = self.stage.get_sampling()
        # Past the limit, only the periods nearest to 0 Hz are refined. The others are in a stopband.
        period_count = max(_MAX_LISTED_ROOT_COUNT // max(len(poles), len(zeros), 1), 2)
        step_count = min(max(step_count, 64) * self.factor, _MAX_UNIFORM_STEP_COUNT)
        poles, zeros = (self._expand_roots(roots[roots != 0], period_count) for roots in (poles, zeros))
        return Sampling(poles, zeros, step_count, is_complete)

    def list_loops(self) -> list[FeedbackLoop]:
        return [FeedbackLoop(loop.gain, loop.samples * self.factor) for loop in self.stage.list_loops()]

    def list_notch_frequencies(self) -> list[float]:
        return [frequency / self.factor for frequency in self.stage.list_notch_frequencies()]

    def select_drawn_roots(self) -> DrawnRoots:
        poles, zeros, origin_count, note = self.stage.select_drawn_roots()
        if self.order > _MAX_LISTED_ROOT_COUNT:
            note = "Later stages have too many roots at this rate to draw."
            poles = zeros = NO_ROOTS
        return DrawnRoots(
            self._expand_roots(poles), self._expand_roots(zeros), origin_count * self.factor, note
        )

    def _fold(self, normalized_frequencies: Floats) -> tuple[Floats, Floats]:
        """The nearest multiple of the stage's rate, and the offset from it in cycles per sample."""
        scaled = normalized_frequencies * self.factor
        periods = np.ceil(scaled - 0.5)
        return periods, scaled - periods

    def _expand_roots(self, roots: Complexes, max_period_count: int = _MAX_ROOT_COUNT) -> Complexes:
        periods = np.arange(count := min(self.factor, max_period_count)) - count // 2
        if len(roots) * count > _MAX_ROOT_COUNT:
            raise SpecError(f"The equivalent filter has over {_MAX_ROOT_COUNT:,} roots, too many to list.")
        angles = (np.angle(roots)[:, None] + math.tau * periods) / self.factor
        return np.asarray(
            np.abs(roots)[:, None] ** (1 / self.factor) * np.exp(1j * angles), np.complex128
        ).ravel()
