"""Fitting a sum of peaks and shelves to a curve.

Bands are added greedily from a dictionary of shapes by orthogonal least squares (Chen, Billings and Luo,
1989), and refined jointly after each addition. A local search then exchanges bands while the cost decreases.
The algorithm is deterministic.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dspcore.arrays import Floats
from dspcore.design.least_squares import solve_least_squares
from dspcore.progress import Progress

PEAK, LOW_SHELF, HIGH_SHELF = range(3)
SHELF_Q = (0.4, 1.0)
"""Below this range a shelf has no plateau, and above it the shelf overshoots."""

_DB_PER_LOG_POWER = 10 / math.log(10)
_DB_PER_UNIT = 40 / math.log(10)
"""Gains are optimized as ln A, where A = 10^(dB / 40) as in the Audio EQ Cookbook."""
_FREE_OVERLAP_DB = 2.0
"""Boosts and cuts may cancel this much at any frequency without penalty."""
_OVERLAP_SCALE_DB = 0.7
"""This much excess cancellation, RMS over the range, doubles the cost."""
_GAIN_SCALE_DB = 50.0
"""This L2 norm of the gains doubles the cost, which breaks ties in favour of small gains."""
_LEVEL_SCALE_DB = 10.0
"""This level offset doubles the cost, which keeps two shelves from cancelling against it."""
_BOOST_WEIGHT = 5.0
_EXACT_FIT_DB = 0.002
_EXTRA_BAND_COUNT = 3
_MAX_EVALUATION_COUNT = 1600


class FittedBand(NamedTuple):
    shape: int
    normalized_frequency: float
    gain_db: float
    q: float


@dataclass(frozen=True, kw_only=True)
class BandProblem:
    """Minimize the weighted mean square of (sum of the bands + a free offset - target), in dB."""

    normalized_frequencies: Floats
    target_db: Floats
    weights: Floats
    """They sum to 1. At a frequency of weight 0, only `max_boost_db` applies."""
    normalized_range: tuple[float, float]
    """The bounds of a band's centre frequency, in cycles per sample."""
    q_range: tuple[float, float]
    max_gain_db: float
    max_boost_db: float
    """The limit on the summed gain. It is a stiff penalty, so the sum may exceed it slightly."""
    shelves: bool


class _Solution(NamedTuple):
    cost: float
    shapes: tuple[int, ...]
    parameters: Floats
    """A row for each band: the logarithms of its prewarped frequency, its Q and its A."""


def fit_bands(problem: BandProblem, count: int, progress: Progress) -> list[FittedBand]:
    """Return exactly `count` bands, sorted by frequency."""
    search = _Search(problem, min(200 + 100 * count, _MAX_EVALUATION_COUNT), progress)
    best = search.resize(
        _Solution(math.inf, (), np.empty((0, 3))), count + _EXTRA_BAND_COUNT, 2 if count <= 20 else 1
    )
    best, failure_count = search.refine(search.resize(best, count), 60), 0
    while best.cost > _EXACT_FIT_DB**2 and search.fraction_done < 1 and failure_count < 3 * count + 3:
        trial = search.exchange_bands(best, failure_count)
        failure_count = 0 if trial.cost < 0.99 * best.cost else failure_count + 1
        best = search.refine(trial, 40) if trial.cost < best.cost else best
    best = search.refine(best, 200, 1e-6)
    bands = [
        FittedBand(shape, math.atan(math.exp(log_frequency)) / math.pi, gain * _DB_PER_UNIT, math.exp(q))
        for shape, (log_frequency, q, gain) in zip(best.shapes, best.parameters.tolist(), strict=True)
    ]
    return sorted(bands, key=lambda band: band.normalized_frequency)


class _Bands:
    """The gains of bands of given shapes, and their derivatives.

    With u = (w / w0)^2 in prewarped frequency and F(u, Q) = (1 - u)^2 + u / Q^2, the squared magnitude is
    F(u, Q / A) / F(u, Q A) for a peak, F(u A, Q) / F(u / A, Q) for a high shelf, and A^4 over that for a low.
    """

    def __init__(self, shapes: tuple[int, ...], squared_warped: Floats) -> None:
        kinds = np.array(shapes, dtype=int)[:, None]
        self._squared_warped = squared_warped
        sides = np.array([1.0, -1.0])[:, None, None]
        self._shift = sides * np.array([0.0, -1.0, 1.0])[kinds]
        self._widen = sides * np.array([2.0, 0.0, 0.0])[kinds]
        self._plateau = np.array([0.0, 4.0, 0.0])[kinds]

    def evaluate(self, parameters: Floats) -> tuple[Floats, Callable[[], Floats]]:
        """Return gains in dB, shaped (bands, frequencies), and a function for their derivatives.

        The derivatives are shaped (bands, 3, frequencies).
        """
        log_frequency, q, gain = parameters.T[:, :, None]
        u = np.exp(self._shift * gain - 2 * log_frequency) * self._squared_warped
        damped = np.exp(self._widen * gain - 2 * q) * u
        detuned = u - 1
        power = detuned * detuned + damped

        def compute_slopes() -> Floats:
            by_damping = damped / power
            by_u = 2 * u * detuned / power + by_damping
            by_gain = self._shift * by_u + self._widen * by_damping
            derivatives = np.empty((len(parameters), 3, u.shape[2]))
            derivatives[:, 0] = 2 * (by_u[1] - by_u[0])
            derivatives[:, 1] = 2 * (by_damping[1] - by_damping[0])
            derivatives[:, 2] = by_gain[0] - by_gain[1] + self._plateau
            return _DB_PER_LOG_POWER * derivatives

        return _DB_PER_LOG_POWER * (np.log(power[0] / power[1]) + self._plateau * gain), compute_slopes


class _Search:
    def __init__(self, problem: BandProblem, budget: int, progress: Progress) -> None:
        """`budget` counts evaluations, so that the result does not depend on the machine's speed."""
        self._problem, self._progress, self._budget, self._evaluation_count = problem, progress, budget, 0
        self._squared_warped = np.tan(np.pi * problem.normalized_frequencies) ** 2
        self._root_weights = np.sqrt(problem.weights)
        log_range = np.log(np.tan(np.pi * np.array(problem.normalized_range)))
        gains = np.array([-1, 1]) * problem.max_gain_db / _DB_PER_UNIT
        peak = np.column_stack([log_range, np.log(problem.q_range), gains])
        shelf = np.column_stack([log_range, np.log(np.clip(SHELF_Q, *problem.q_range)), gains])
        self._bounds = np.array([peak, shelf, shelf]).transpose(1, 0, 2)

        # Atoms are half a bandwidth apart, up to 200 for each Q.
        atoms = []
        q_values = np.linspace(peak[0, 1], peak[1, 1], 1 + math.ceil(np.ptp(peak[:, 1]) / 0.6))
        shapes = [(PEAK, q) for q in q_values.tolist()]
        shapes += [(shape, float(shelf[:, 1].mean())) for shape in (LOW_SHELF, HIGH_SHELF) if problem.shelves]
        for shape, q in shapes:
            steps = min(2 + int(np.ptp(log_range) * 3 * max(math.exp(q), 1)), 200)
            atoms += [
                (shape, log_frequency, q, 3 / _DB_PER_UNIT)
                for log_frequency in np.linspace(log_range[0], log_range[1], steps).tolist()
            ]
        self._atom_shapes = tuple(atom[0] for atom in atoms)
        self._atom_parameters = np.array(atoms)[:, 1:]
        gains_db, _ = _Bands(self._atom_shapes, self._squared_warped).evaluate(self._atom_parameters)
        self._atoms = self._remove_offset(gains_db)
        self._atom_energies = (self._atoms**2).sum(axis=1)

    @property
    def fraction_done(self) -> float:
        return self._evaluation_count / self._budget

    def _remove_offset(self, values: Floats) -> Floats:
        """Subtract the weighted mean, which the free offset absorbs, and apply the weights."""
        return np.asarray((values - (values @ self._problem.weights)[..., None]) * self._root_weights)

    def refine(self, solution: _Solution, steps: int, tolerance: float = 2e-3) -> _Solution:
        bands, count = _Bands(solution.shapes, self._squared_warped), len(solution.shapes)
        problem, gain_penalty = self._problem, _DB_PER_UNIT / _GAIN_SCALE_DB
        overlap_weights = self._root_weights / _OVERLAP_SCALE_DB
        by_own_gain = gain_penalty * np.eye(3 * count)[:, 2::3]

        def evaluate(point: Floats) -> tuple[Floats, Callable[[], Floats]]:
            """The cost is the squared error times (1 + penalties), so an exact fit pays no penalty."""
            self._evaluation_count += 1
            self._progress(min(self.fraction_done, 1))
            gains_db, band_slopes = bands.evaluate(point.reshape(-1, 3))
            total_db = gains_db.sum(axis=0)
            errors = self._remove_offset(total_db - problem.target_db)
            size = math.sqrt(errors @ errors) + 1e-12
            excess_db = (np.abs(gains_db).sum(axis=0) - np.abs(total_db)) / 2 - _FREE_OVERLAP_DB
            cancelling, boosted = (
                np.flatnonzero(excess_db > 0),
                np.flatnonzero(total_db > problem.max_boost_db),
            )
            level = (total_db - problem.target_db) @ problem.weights / _LEVEL_SCALE_DB
            penalties = np.concatenate(
                [[level], gain_penalty * point[2::3], excess_db[cancelling] * overlap_weights[cancelling]]
            )
            boost_weight = _BOOST_WEIGHT / math.sqrt(len(total_db))

            def compute_jacobian() -> Floats:
                slopes = band_slopes()
                flat = slopes.reshape(3 * count, -1)
                by_error = self._remove_offset(flat)
                signs = np.sign(gains_db[:, cancelling]) - np.sign(total_db[cancelling])
                by_overlap = slopes[:, :, cancelling] * (signs * overlap_weights[cancelling] / 2)[:, None]
                by_level = (flat @ problem.weights)[:, None] / _LEVEL_SCALE_DB
                by_penalty = np.concatenate(
                    [by_level, by_own_gain, by_overlap.reshape(3 * count, -1)], axis=1
                )
                by_product = size * by_penalty + np.outer(by_error @ errors / size, penalties)
                return np.concatenate([by_error, by_product, boost_weight * flat[:, boosted]], axis=1)

            over_db = total_db[boosted] - problem.max_boost_db
            return np.concatenate([errors, size * penalties, boost_weight * over_db]), compute_jacobian

        lower, upper = self._bounds[:, list(solution.shapes)].reshape(2, -1)
        point, cost = solve_least_squares(
            evaluate, solution.parameters.ravel(), lower, upper, steps=steps, tolerance=tolerance
        )
        return _Solution(cost, solution.shapes, point.reshape(-1, 3))

    def generate_extensions(self, solution: _Solution, count: int) -> list[_Solution]:
        """Return `count` solutions with one more band: dissimilar atoms with the best predicted cost."""
        gains_db, slopes = _Bands(solution.shapes, self._squared_warped).evaluate(solution.parameters)
        residual = self._remove_offset(self._problem.target_db - gains_db.sum(axis=0))
        others = self._remove_offset(slopes().reshape(-1, len(residual)))
        # The ridge term keeps the update of the existing bands within the linearization's trust region.
        ridge = (4 * float(residual @ residual) + 1e-9) * np.eye(len(others))
        overlaps = self._atoms @ others.T
        projections = np.linalg.solve(others @ others.T + ridge, overlaps.T).T
        correlations = self._atoms @ residual - projections @ (others @ residual)
        energies = np.maximum(self._atom_energies - (projections * overlaps).sum(axis=1), 1e-12)
        max_scale = min(self._problem.max_gain_db, 9) / 3
        scales = np.clip(correlations / energies, -max_scale, max_scale)
        reductions, proposals = scales * (2 * correlations - scales * energies), []
        for _ in range(count):
            atom = int(reductions.argmax())
            added = self._atom_parameters[atom] * [1, 1, scales[atom]]
            moved = solution.parameters - scales[atom] * projections[atom].reshape(-1, 3)
            proposals.append(
                _Solution(math.inf, (*solution.shapes, self._atom_shapes[atom]), np.vstack([moved, added]))
            )
            is_similar = (
                self._atoms @ self._atoms[atom]
            ) ** 2 >= 0.5 * self._atom_energies * self._atom_energies[atom]
            reductions[is_similar] = -np.inf
        return proposals

    def _remove_band(self, solution: _Solution, rank: int) -> _Solution:
        """Remove the band with the `rank`-th smallest predicted cost increase, and refine the others."""
        gains_db, slopes = _Bands(solution.shapes, self._squared_warped).evaluate(solution.parameters)
        own = self._remove_offset(gains_db)
        flat = self._remove_offset(slopes().reshape(-1, gains_db.shape[1]))
        curvature, gradients = flat @ flat.T + (4 * solution.cost + 1e-9) * np.eye(len(flat)), flat @ own.T
        options = []
        for band in range(len(own)):
            kept = np.arange(len(flat)) // 3 != band
            step = np.linalg.solve(curvature[np.ix_(kept, kept)], gradients[kept, band])
            options.append((float(own[band] @ own[band] - step @ gradients[kept, band]), band))
        band = sorted(options)[rank % len(options)][1]
        shapes = solution.shapes[:band] + solution.shapes[band + 1 :]
        rest = _Solution(math.inf, shapes, np.delete(solution.parameters, band, axis=0))
        return self.refine(rest, 8) if shapes else rest

    def resize(self, solution: _Solution, count: int, proposal_count: int = 2) -> _Solution:
        """Greedily add or remove bands until there are `count`."""
        while len(solution.shapes) < count:
            trials = [
                self.refine(proposal, 12) for proposal in self.generate_extensions(solution, proposal_count)
            ]
            solution = min(trials, key=lambda trial: trial.cost)
        while len(solution.shapes) > count:
            solution = self._remove_band(solution, 0)
        return solution

    def exchange_bands(self, solution: _Solution, attempt: int) -> _Solution:
        """Apply local-search move number `attempt`, which replaces some of the bands."""
        (turn, move), count = divmod(attempt, 3), len(solution.shapes)
        if move == 0:
            return self.resize(self._remove_band(solution, turn), count)
        if move == 1:
            grown = self.refine(self.generate_extensions(solution, 1 + turn)[-1], 12)
            return self.refine(self.resize(self.resize(grown, count + 2, 1), count), 12)
        # Replace three adjacent bands at once, to leave a local minimum that single exchanges cannot.
        first = (turn * 3) % max(count - 1, 1)
        kept = np.delete(np.argsort(solution.parameters[:, 0]), np.s_[first : first + 3])
        rest = _Solution(math.inf, tuple(solution.shapes[band] for band in kept), solution.parameters[kept])
        return self.refine(self.resize(self.resize(rest, count + 1, 1), count), 12)
