"""The Remez exchange on a grid, for bounds that differ at every frequency.

`dspcore.fir.remez` needs bands of constant tolerance. A stage of a resampler has none: its bounds are the
spec divided by the response of the other stages, and vary by many decades.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.linalg.lapack import dgesv, dgetrf

from dspcore.arrays import Floats, Integers
from dspcore.fir.remez import select_alternating as select_alternating

CountWork = Callable[[float], None]
"""Called with the estimated seconds of each step, from its size alone so that searches are deterministic."""

UNDECIDED = 1.001
"""The error if the exchange ends without meeting the bounds, or proving that they cannot be met."""

_MAX_ITERATION_COUNT = 30
_CONVERGENCE_RATIO = 1.001
_STEP_SECONDS, _ELEMENT_SECONDS = 1.3e-4, 1.5e-9


class Bounds(NamedTuple):
    """At each frequency, lower - error * lower_tolerance <= amplitude <= upper + error * upper_tolerance."""

    frequencies: Floats
    """Increasing, in cycles per sample."""
    lowers: Floats
    uppers: Floats
    lower_tolerances: Floats
    upper_tolerances: Floats


class Solution(NamedTuple):
    taps: Floats
    error: float
    """At most 1 if the taps meet the bounds. Otherwise a lower bound, or `UNDECIDED`."""


def solve_minimax(bounds: Bounds, length: int, count_work: CountWork) -> Solution:
    """Return the symmetric taps of least error, or stop once it is proven that no taps meet the bounds."""
    term_count = (length + 1) // 2
    if length % 2 == 0:
        bounds = Bounds(*(values[bounds.frequencies < 0.5 - 1e-9] for values in bounds))
    frequencies, lowers, uppers, lower_tolerances, upper_tolerances = bounds
    basis = np.asarray(chebvander(np.cos(2 * np.pi * frequencies), term_count), np.float64)
    if length % 2 == 0:
        basis *= np.cos(np.pi * frequencies)[:, None]
    count_work(3 * _STEP_SECONDS + 6 * _ELEMENT_SECONDS * basis.size)
    half_ranges = (upper_tolerances + lower_tolerances) / 2
    reference = _select_leja_points(basis, np.where(uppers > lowers, 1e-12, 1 / half_ranges))
    # The first solve does not know which points are above, so it centres the error between both bounds.
    values = ((uppers + upper_tolerances + lowers - lower_tolerances) / 2)[reference]
    steps = (-1.0) ** np.arange(len(reference)) * (half_ranges + (uppers - lowers) / 2)[reference]
    best, min_error, level = np.zeros(term_count), np.inf, 0.0
    for iteration in range(_MAX_ITERATION_COUNT if len(reference) > term_count else 0):
        count_work(_STEP_SECONDS + _ELEMENT_SECONDS * (basis.size + term_count**3 / 20))
        system = basis[reference]
        system[:, -1] = -steps
        unknowns = dgesv(system, values)[2]
        level = unknowns[-1] if iteration else abs(unknowns[-1])
        if not level <= 1 and iteration:
            break
        amplitudes = basis[:, :-1] @ unknowns[:-1]
        above, below = (amplitudes - uppers) / upper_tolerances, (lowers - amplitudes) / lower_tolerances
        is_above, errors = above > below, np.maximum(above, below)
        if (error := errors.max()) < min_error:
            best, min_error = unknowns[:-1], error
        if iteration and error <= _CONVERGENCE_RATIO * level and not level <= 1 < error:
            break
        selected = select_alternating(is_above, errors, term_count + 1, 0.9 * level if iteration else 0)
        if selected is not None:
            reference, is_above = selected, is_above[selected]
        elif iteration:
            break
        else:
            is_above = unknowns[-1] * steps > 0
        values = np.where(is_above, uppers[reference], lowers[reference])
        steps = np.where(is_above, upper_tolerances[reference], -lower_tolerances[reference])
    taps = np.r_[best[:0:-1] / 2, best[0], best[1:] / 2]
    if length % 2 == 0:
        taps = np.convolve(taps, [0.5, 0.5])
    return Solution(taps, float(min_error if min_error <= 1 else level if level > 1 else UNDECIDED))


def _select_leja_points(basis: Floats, weights: Floats) -> Integers:
    """The pivots of an LU factorization, which are near the extrema of the weighted minimax error.

    Bos, De Marchi, Sommariva and Vianello, SIAM Journal on Numerical Analysis 48(5), 2010.
    """
    step = max(len(basis) // (6 * basis.shape[1]), 1) if basis.shape[1] > 32 else 1
    is_edge = np.abs(np.diff(np.log(weights), prepend=np.inf, append=np.inf)) > 1
    rows = np.flatnonzero((np.arange(len(basis)) % step == 0) | is_edge[1:] | is_edge[:-1])
    for index, pivot in enumerate(dgetrf(basis[rows] * weights[rows, None])[1].tolist()):
        rows[index], rows[pivot] = rows[pivot], rows[index]
    return np.sort(rows[: basis.shape[1]])
