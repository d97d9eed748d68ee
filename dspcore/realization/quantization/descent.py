"""A local search over quantized coefficients: move one row of a table while that lowers a penalty.

Gains are in dB on a fixed grid of frequencies, so in a cascade a change to one section adds to the whole.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from dspcore.arrays import Floats, Integers
from dspcore.design.fitted import FittedSections, SectionChain
from dspcore.filters import quadratics
from dspcore.realization.quantization.bounds import Bounds

GAIN_MOVES = 10 ** (np.array([sign * 0.002 * 3.0**power for power in range(6) for sign in (1, -1)]) / 20)
_WINDOW = 8
"""Sections whose moves are compared at once. It keeps a step cheap in a long cascade."""
_LEVEL_SLACK_DB, _LEVEL_WEIGHT = 0.02, 10.0
"""A section's output may exceed full scale by the slack. A further 0.1 dB is weighted as 1 dB of stopband."""
_LOOKAHEAD = 6
"""First moves that are tried when no single move lowers the penalty."""
_PAIR_COUNT, _VERIFIED_PAIR_COUNT = 300, 3
"""Pairs of moves that are evaluated against the bounds, and then against the sections' levels too."""
_CALL_WORK = 5000
"""What a call to numpy costs, in gains evaluated."""
_GAIN_WEIGHT = 30.0
"""For each dB that the reference gain is out of tolerance."""


class GainTarget(NamedTuple):
    """The gain that all the sections together should have at one frequency of the grid."""

    normalized_frequency: float
    gain_db: float


class Descent(ABC):
    """A structure's subclass defines the rounding of a row, and its neighbourhood."""

    def __init__(
        self, chain: SectionChain, table: Floats, normalized_frequencies: Floats, bounds: list[Bounds]
    ) -> None:
        """`chain` has each row's member and scaling gain."""
        self._chain, self._table, self._gains = chain, table, np.array(chain.gains)
        self._groups = np.array(
            [next(g for g, b in enumerate(bounds) if m in b.members) for m in chain.members]
        )
        self.work = 0
        """How many gains have been evaluated, as a measure of time that is the same on every machine."""
        self.gain_tolerance_db = np.inf
        self._gain_target = GainTarget(0.0, 0.0)
        self.use_grid(normalized_frequencies, bounds)
        self._ceiling_db = max(self._sections_db.sum(axis=0).max(), 0.0) + _LEVEL_SLACK_DB

    @abstractmethod
    def round(self, dither: Floats) -> None:
        """Quantize the table. Each row's two pole coefficients are first moved by `dither`, in steps."""

    @abstractmethod
    def get_result(self) -> FittedSections: ...

    @abstractmethod
    def _list_neighbours(self, row_index: int) -> Floats:
        """The stable, quantized rows that are one move away from the one at `row_index`."""

    @abstractmethod
    def _compute_gains_db(self, rows: Floats) -> Floats: ...

    def use_grid(self, normalized_frequencies: Floats, bounds: list[Bounds]) -> None:
        self.grid, self._bounds = normalized_frequencies, bounds
        self._sections_db = self._compute_gains_db(self._table)
        self._neighbourhoods: dict[int, tuple[Floats, Floats]] = {}

    def set_gain_target(self, target: GainTarget) -> None:
        """Rounding aims at it, and `descend` stays within `gain_tolerance_db` of it."""
        self._gain_target = target

    def descend(self, max_work: int, poll: Callable[[], object]) -> bool:
        """Take the best move until none improves. Returns whether all bounds then hold on the grid."""
        count = len(self._table)
        windows = np.array_split(np.arange(count), -(-count // _WINDOW))
        penalty, idle_count, iteration = self.compute_penalty(), 0, 0
        while penalty > 0 and idle_count < len(windows) and self.work < max_work:
            poll()
            row_indices = windows[iteration % len(windows)].tolist()
            iteration, idle_count = iteration + 1, idle_count + 1
            # A step must lower the penalty by some percent, or the search has stalled in a local minimum.
            if (
                self._try_step(row_indices, 0.97 * penalty)
                or self._try_compensated_step(row_indices, 0.95 * penalty)
                or self._try_double_step(row_indices, 0.9 * penalty)
            ):
                penalty, idle_count = self.compute_penalty(), 0
        return penalty == 0

    def _try_step(self, row_indices: list[int], max_penalty: float) -> bool:
        curves_db = [self._compute_curve_db(group) for group in range(len(self._bounds))]
        group_penalties = self._compute_group_penalties(curves_db)
        running_db = self._sections_db[:-1].cumsum(axis=0)
        best: tuple[float, int, int] = (max_penalty, -1, 0)
        reference, error_db = self._get_reference_index(), self.compute_gain_error_db()
        for row_index in row_indices:
            group, (_, changes_db) = self._groups[row_index], self._get_neighbourhood(row_index)
            penalties = self._bounds[group].compute_penalties(curves_db[group] + changes_db)
            penalties += sum(group_penalties) - group_penalties[group]
            penalties += self._compute_gain_penalties(error_db + changes_db[:, reference])
            self.work += changes_db.size + _CALL_WORK
            (promising,) = (penalties < best[0]).nonzero()
            if len(promising):
                earlier_db = running_db[:row_index].max(initial=-np.inf)
                later_db = running_db[row_index:].max(axis=0, initial=-np.inf) + changes_db[promising]
                totals = penalties[promising] + self._compute_level_penalties(
                    later_db.max(axis=1, initial=earlier_db)
                )
                best = min(best, (float(totals.min()), row_index, int(promising[totals.argmin()])))
        _, row_index, move = best
        if row_index >= 0:
            self._set_row(row_index, self._get_neighbourhood(row_index)[0][move])
        return row_index >= 0

    def _try_compensated_step(self, row_indices: list[int], max_penalty: float) -> bool:
        """Moves of two rows that together restore the reference gain, where each alone is too coarse."""
        if np.isinf(self.gain_tolerance_db):
            return False
        neighbourhoods = [self._get_neighbourhood(row_index) for row_index in row_indices]
        owners = np.repeat(row_indices, [len(rows) for rows, _ in neighbourhoods])
        rows, changes_db = map(np.concatenate, zip(*neighbourhoods, strict=True))
        gains_db, error_db = changes_db[:, self._get_reference_index()], self.compute_gain_error_db()
        is_restored = np.abs(error_db + gains_db[:, None] + gains_db) <= self.gain_tolerance_db
        pairs = np.argwhere(is_restored & (owners[:, None] < owners))
        # Preselect by each move's effect on the shape alone.
        shapes = np.zeros(len(rows))
        for group, bounds in enumerate(self._bounds):
            is_own = self._groups[owners] == group
            curves_db = self._compute_curve_db(group) - error_db + changes_db[is_own] - gains_db[is_own, None]
            shapes[is_own] = bounds.compute_penalties(curves_db)
        pairs = pairs[np.argsort(shapes[pairs].sum(axis=1), kind="stable")[:_PAIR_COUNT]]
        penalties = np.zeros(len(pairs))
        for group, bounds in enumerate(self._bounds):
            own_db = changes_db * (self._groups[owners] == group)[:, None]
            penalties += bounds.compute_penalties(
                self._compute_curve_db(group) + own_db[pairs[:, 0]] + own_db[pairs[:, 1]]
            )
        self.work += (len(rows) + len(pairs)) * len(self.grid) + 10 * _CALL_WORK
        for pair in np.argsort(penalties, kind="stable")[:_VERIFIED_PAIR_COUNT]:
            if penalties[pair] >= max_penalty:
                break
            moved = owners[pairs[pair]]
            previous_rows = self._table[moved]
            self._set_rows(moved, rows[pairs[pair]])
            if self.compute_penalty() < max_penalty:
                return True
            self._set_rows(moved, previous_rows)
        return False

    def _set_rows(self, row_indices: Integers, rows: Floats) -> None:
        for row_index, row in zip(row_indices.tolist(), rows, strict=True):
            self._set_row(row_index, row)

    def _try_double_step(self, row_indices: list[int], max_penalty: float) -> bool:
        """Two moves at once: one that improves the shape often shifts the gain, which the second restores."""
        ranked = []
        for row_index in row_indices:
            bounds, (_, changes_db) = (
                self._bounds[self._groups[row_index]],
                self._get_neighbourhood(row_index),
            )
            passing = np.isfinite(bounds.lower_db)
            level_db = changes_db[:, passing].sum(axis=1, keepdims=True) / max(passing.sum(), 1)
            shapes = bounds.compute_penalties(
                self._compute_curve_db(self._groups[row_index]) + changes_db - level_db
            )
            ranked += [(shapes[move], row_index, move) for move in np.argsort(shapes, kind="stable")[:2]]
        for _, row_index, move in sorted(ranked)[:_LOOKAHEAD]:
            row, neighbourhood = self._table[row_index].copy(), self._get_neighbourhood(row_index)
            self._set_row(row_index, neighbourhood[0][move])
            if self._try_step(row_indices, max_penalty):
                return True
            self._set_row(row_index, row)
            self._neighbourhoods[row_index] = neighbourhood
        return False

    def _get_neighbourhood(self, row_index: int) -> tuple[Floats, Floats]:
        """The rows one move away from the one at `row_index`, and the change of gain that each makes."""
        if row_index not in self._neighbourhoods:
            row, rows = self._table[row_index], self._list_neighbours(row_index)
            rows = rows[(rows != row).any(axis=1)]
            rows = rows if len(rows) else row[None].copy()
            self._neighbourhoods[row_index] = rows, self._compute_changes_db(row_index, rows)
            self.work += 4 * len(rows) * len(self.grid)
        return self._neighbourhoods[row_index]

    def _compute_changes_db(self, row_index: int, rows: Floats) -> Floats:
        return np.asarray(self._compute_gains_db(rows) - self._sections_db[row_index])

    def _get_reference_index(self) -> int:
        return int(self.grid.searchsorted(self._gain_target.normalized_frequency))

    def compute_gain_error_db(self) -> float:
        return float(self._sections_db[:, self._get_reference_index()].sum()) - self._gain_target.gain_db

    def _compute_gain_correction(self) -> float:
        """The factor that restores the reference gain."""
        return float(10 ** (-np.clip(self.compute_gain_error_db(), -20, 20) / 20))

    def _compute_gain_penalties(self, errors_db: Floats | float) -> Floats:
        return np.asarray((_GAIN_WEIGHT * np.maximum(np.abs(errors_db) - self.gain_tolerance_db, 0)) ** 2)

    def _set_row(self, row_index: int, row: Floats) -> None:
        self._table[row_index] = row
        self._sections_db[row_index] = self._compute_gains_db(row[None])[0]
        self._neighbourhoods.pop(row_index, None)

    def _compute_curve_db(self, group: int) -> Floats:
        """A group's gain, without what scaling moved into it."""
        own = self._groups == group
        return np.asarray(self._sections_db[own].sum(axis=0) - 20 * np.log10(self._gains[own]).sum())

    def _compute_group_penalties(self, curves_db: Iterable[Floats]) -> list[float]:
        return [
            float(bounds.compute_penalties(curve))
            for bounds, curve in zip(self._bounds, curves_db, strict=True)
        ]

    def _compute_level_penalties(self, peaks_db: Floats | float) -> Floats:
        """For section outputs that would exceed full scale."""
        return np.asarray((_LEVEL_WEIGHT * np.maximum(peaks_db - self._ceiling_db, 0)) ** 2)

    def compute_penalty(self) -> float:
        """0 when every bound holds, and the reference gain is within its tolerance."""
        return self.compute_spec_penalty() + float(self._compute_gain_penalties(self.compute_gain_error_db()))

    def compute_spec_penalty(self) -> float:
        inner_db = self._sections_db[:-1].cumsum(axis=0).max(initial=-np.inf)
        curves_db = map(self._compute_curve_db, range(len(self._bounds)))
        return sum(self._compute_group_penalties(curves_db)) + float(self._compute_level_penalties(inner_db))


def split_polynomials(rows: Floats) -> Floats:
    """All the numerators of rows of b0 b1 b2 -a1 -a2, and then all their denominators."""
    polynomials = np.ones((2, len(rows), 3))
    polynomials[0], polynomials[1, :, 1:] = rows[:, :3], -rows[:, 3:]
    return polynomials.reshape(-1, 3)


def compute_biquad_gains_db(rows: Floats, normalized_frequencies: Floats) -> Floats:
    """Of rows of b0 b1 b2 -a1 -a2."""
    powers = quadratics.compute_power(split_polynomials(rows), normalized_frequencies)
    np.maximum(powers, 1e-100, out=powers)
    return np.asarray(10 * np.log10(powers[: len(rows)] / powers[len(rows) :]))


def are_stable(rows: Floats) -> np.ndarray:
    """Which rows of b0 b1 b2 -a1 -a2 lie inside the stability triangle."""
    return np.asarray((np.abs(rows[:, 4]) < 1) & (np.abs(rows[:, 3]) < 1 - rows[:, 4]))
