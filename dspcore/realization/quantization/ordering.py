"""The quietest order of a cascade's sections, and pairing of its poles with its zeros.

Section k rounds its sum once. That white noise reaches the output through 1 / A_k and the later sections,
and peak scaling raises it by the peak gain up to section k:

    noise = sum over k of  max|H_1 ... H_k|^2  mean|H_(k+1) ... H_K / A_k|^2

Rounding down also adds half a bit at DC in every section, which takes the same path.

L. B. Jackson, "Roundoff-noise analysis for fixed-point digital filters realized in cascade or parallel form",
IEEE Trans. Audio and Electroacoustics 18(2), 1970.
"""

from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from dspcore.analysis.grid import make_frequency_grid
from dspcore.arrays import Floats, Integers
from dspcore.datapath.target import Target
from dspcore.design.fitted import SectionChain
from dspcore.filters import Biquad, quadratics
from dspcore.filters.biquad import BiquadSeries
from dspcore.filters.filter import Filter
from dspcore.progress import Progress

_OFFSET_WEIGHT = 0.15
"""A DC error of 1/2 has 3 times the power of the noise, 1/12, but is less harmful: this is 3 times 0.05."""
_MAX_NUMERATOR = 1.98
"""A numerator that scaling takes to 2 costs every coefficient a bit."""
_MIN_NUMERATOR_LSB_COUNT = 6
"""A numerator of only a few LSBs has a large error in its gain and its zeros."""
_BATCH = 400_000
_BUDGET = 25_000_000
"""Values computed at once, and in all. Work is counted, not timed, so that the result is repeatable."""


class Arrangement(NamedTuple):
    """For each position in the cascade, the section whose poles it takes and the one whose zeros it takes."""

    poles: tuple[int, ...]
    zeros: tuple[int, ...]

    @classmethod
    def from_count(cls, count: int) -> Arrangement:
        """The identity."""
        return cls(tuple(range(count)), tuple(range(count)))

    def apply_to(self, source: SectionChain) -> SectionChain:
        pairs = [
            (source.sections[z], source.sections[p]) for z, p in zip(self.zeros, self.poles, strict=True)
        ]
        return SectionChain(
            sections=tuple(
                Biquad(zeros.b0, zeros.b1, zeros.b2, poles.a1, poles.a2) for zeros, poles in pairs
            ),
            members=tuple(source.members[index] for index in self.poles),
        )


class _NoiseModel:
    def __init__(self, sections: tuple[Biquad, ...], target: Target) -> None:
        normalized_frequencies = make_frequency_grid(Filter(1.0, sections), count=40)
        gaps = np.diff(normalized_frequencies)
        self._weights = np.append(gaps, 0) + np.append(0, gaps)
        rows = np.array([section.row for section in sections])
        self._numerators = quadratics.compute_power(rows[:, :3], normalized_frequencies)
        self._inverse_denominators = 1 / np.maximum(
            quadratics.compute_power(rows[:, 3:], normalized_frequencies), 1e-300
        )
        self._largest = np.abs(rows[:, :3]).max(axis=1)
        self._target = target
        self.size = self._numerators.size

    def evaluate(self, poles: Integers, zeros: Integers, *, rescaled: bool) -> tuple[Floats, Floats]:
        """For each row of indices, the noise and each section's largest numerator coefficient."""
        with np.errstate(all="ignore"):
            feedback = self._inverse_denominators[poles]
            gains = self._numerators[zeros] * feedback
            peaks = np.ones(poles.shape)
            running = np.ones(gains[:, 0].shape)
            for index in range(poles.shape[1] - 1 if rescaled else 0):
                running *= gains[:, index]
                peaks[:, index] = running.max(axis=1)
            running.fill(1)
            for index in reversed(range(poles.shape[1] - 1)):
                running *= gains[:, index + 1]
                feedback[:, index] *= running
            noise = (peaks * (feedback @ self._weights)).sum(axis=1)
            if self._target.arithmetic.is_fixed:
                noise += _OFFSET_WEIGHT * np.sqrt(peaks * feedback[:, :, 0]).sum(axis=1) ** 2
            largest = self._largest[zeros] * np.sqrt(np.roll(peaks, 1, axis=1) / peaks)
        return np.nan_to_num(noise, nan=np.inf), largest

    def compute_costs(self, trials: Integers) -> Floats:
        """The noise, raised for numerators that fixed-point coefficients would represent poorly."""
        noise, largest = self.evaluate(trials[:, 0], trials[:, 1], rescaled=True)
        if bits := self._target.fixed_bits:
            with np.errstate(all="ignore"):
                coarse = ((_MIN_NUMERATOR_LSB_COUNT * 2.0 ** (2 - bits) / largest) ** 2).sum(axis=1)
                excess = largest.max(axis=1) / _MAX_NUMERATOR
                noise *= (1 + coarse) * np.where(excess > 1, 2 * excess**2, 1)
        return np.nan_to_num(noise, nan=np.inf)


def compute_noise_gain(sections: tuple[Biquad, ...], target: Target) -> float:
    """The output's round-off power, over that of one rounding, of `sections` without rescaling."""
    indices = np.arange(len(sections))[None]
    return float(_NoiseModel(sections, target).evaluate(indices, indices, rescaled=False)[0][0])


def find_quiet_arrangement(source: SectionChain, target: Target, progress: Progress) -> Arrangement:
    """The least noisy ordering and pole-zero pairing that moving or swapping sections can reach."""
    count = len(source.sections)
    model = _NoiseModel(source.sections, target)
    kinds = np.array([3 * m + s.order for s, m in zip(source.sections, source.members, strict=True)])
    moves = _list_moves(count)
    batches = np.array_split(moves, max(1, min(len(moves), len(moves) * model.size // _BATCH)))
    results, work = [], 0
    balanced = np.array(find_balanced_order(source.sections))
    for start in (balanced, balanced[::-1]):
        best = np.array([start, start])
        cost, idle_count, iteration = model.compute_costs(best[None])[0], 0, 0
        while len(moves) and idle_count < len(batches) and work < _BUDGET:
            progress(work / _BUDGET)
            trials = np.take_along_axis(best[None], batches[iteration % len(batches)], axis=2)
            # Zeros stay with their own member, and with poles of their own order.
            trials = trials[(kinds[trials[:, 0]] == kinds[trials[:, 1]]).all(axis=1)]
            costs = model.compute_costs(trials) if len(trials) else np.array([np.inf])
            work, iteration, idle_count = work + (1 + len(trials)) * model.size, iteration + 1, idle_count + 1
            if costs.min() < 0.999 * cost:
                best, cost, idle_count = trials[costs.argmin()], costs.min(), 0
        results.append((cost, Arrangement(*map(tuple, best.tolist()))))
    return min(results)[1]


def _list_moves(count: int) -> Integers:
    """Shaped (moves, 2, sections): the index from which each section takes its poles, and its zeros."""
    indices = list(range(count))
    # A long cascade is balanced already, and the budget allows only local changes.
    max_distance = 12 if count <= 16 else 2 if count <= 128 else 0
    moves = []
    for origin, destination in permutations(indices if max_distance else [], 2):
        if abs(origin - destination) <= max_distance and origin != destination + 1:
            moved = indices.copy()
            moved.insert(destination, moved.pop(origin))
            moves.append((moved, moved))
    for first, second in combinations(indices if max_distance else [], 2):
        if second - first <= max_distance:
            swapped = indices.copy()
            swapped[first], swapped[second] = second, first
            moves += [(indices, swapped), (swapped, indices)]
    return np.array(moves, np.int64).reshape(-1, 2, count)


_NEGLIGIBLE_LOSS_DB = 40.0
_MIN_IMPROVEMENT_DB = 6.0
_MAX_BALANCING_WORK = 400_000_000
"""In gains compared. A cascade that would need more keeps its order."""


def find_balanced_order(sections: tuple[Biquad, ...]) -> list[int]:
    """A permutation of stable sections: the identity, unless another loses much less dynamic range.

    Round-off between two sections is amplified by the peak gain before that point, which scaling must undo,
    times the gain after it. Sorted by Q, a filter of order 40 loses 170 dB that way.
    """
    identity = list(range(len(sections)))
    if len(sections) < 2:
        return identity
    gains_db = BiquadSeries(sections).compute_section_gains_db(
        make_frequency_grid(Filter(1.0, sections), count=32)
    )
    loss_db = _compute_loss_db(gains_db)
    if loss_db < _NEGLIGIBLE_LOSS_DB or gains_db.size * len(sections) > _MAX_BALANCING_WORK:
        return identity
    order, remaining = [], identity.copy()
    before, after = np.zeros(gains_db.shape[1]), gains_db.sum(axis=0)
    while remaining:
        trials = gains_db[remaining]
        order.append(
            remaining.pop(int(((before + trials).max(axis=1) + (after - trials).max(axis=1)).argmin()))
        )
        before, after = before + gains_db[order[-1]], after - gains_db[order[-1]]
    return order if _compute_loss_db(gains_db[order]) < loss_db - _MIN_IMPROVEMENT_DB else identity


def _compute_loss_db(gains_db: Floats) -> float:
    before = gains_db.cumsum(axis=0)
    return float((before.max(axis=1) + (before[-1] - before).max(axis=1)).max() - before[-1].max())
