"""The methods that design an FIR filter from a mask. Every result is verified against the mask."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise

import numpy as np

from dspcore.arrays import Floats
from dspcore.errors import SpecError
from dspcore.filters.fir import MAX_TAP_COUNT
from dspcore.fir.bands import (
    Bands,
    Measurement,
    compute_min_transition,
    compute_tolerances,
    estimate_length,
    limit_attenuation,
    measure_taps,
    narrow_transitions,
    needs_odd_length,
    scale_tolerances,
)
from dspcore.fir.equiripple import DECAY, MAX_EQUIRIPPLE_TAP_COUNT, design_equiripple, design_minimum_phase
from dspcore.fir.kaiser import KaiserMethod
from dspcore.fir.lengths import TooLongError, TrialProgress, find_min_length
from dspcore.fir.minimum_phase import to_minimum_phase
from dspcore.fir.windows import compute_tap_times

_MIN_LEAST_SQUARES_DEVIATION = 1e-7
"""The normal equations square the condition number, so they hold half the digits of float64."""

_RIDGE = 1e-15
"""Added to the diagonal, so that rounding cannot make the equations indefinite."""


def _solve_least_squares(bands: Bands, length: int) -> Floats:
    """Return the symmetric taps that minimize the squared error, weighted by 1 / tolerance^2.

    Parks and Burrus, Digital Filter Design (1987), chapter 3.
    """
    # Deferred, because importing scipy.linalg would delay the first plot by 0.2 s.
    from scipy.linalg import solve_toeplitz

    lags, times = np.arange(length, dtype=np.float64), compute_tap_times(length)
    correlation, target = np.zeros(length), np.zeros(length)
    for band in bands:
        correlation += _integrate_cosines(band.low, band.high, lags) / band.tolerance**2
        target += _integrate_cosines(band.low, band.high, times) * band.level / band.tolerance**2
    correlation[0] *= 1 + _RIDGE
    taps: Floats = solve_toeplitz(correlation, target)
    return (taps + taps[::-1]) / 2


def _integrate_cosines(low: float, high: float, times: Floats) -> Floats:
    return high * np.sinc(2 * high * times) - low * np.sinc(2 * low * times)


_MIN_FACTORED_TOLERANCE = 3e-6
"""Squaring the magnitude doubles the attenuation in dB, and float64 resolves about 230 dB."""
_LEAST_SQUARES_EXCESS = 1.3
_MAX_ACCEPTED_ERROR = 1.0001
_TIGHTENING_STEPS = ((1, 0.99), (0.95, 0.95), (0.8, 0.9), (0.5, 0.8))
"""Scale factors for the transition width and the tolerances."""
_MAX_SCANNED_ERROR = 1.15
_SCAN_BUDGET = 6000
"""The budget for the linear scan of shorter lengths, as the sum of their tap counts."""


@dataclass(frozen=True)
class Method:
    name: str
    title: str
    max_tap_count: int
    max_attenuation_db: float
    min_ripple_db: float
    estimate: Callable[[Bands], float]
    design_linear_phase: Callable[[Bands, int | None, TrialProgress], Floats]
    """Returns taps of the given length or, for None, of the minimum length that meets the bands."""


def _design_kaiser(bands: Bands, length: int | None, progress: TrialProgress) -> Floats:
    method = KaiserMethod(bands)
    if length is not None:
        return method.design(length)
    # This estimate is close, and a trial at the limit takes a second.
    if method.estimate > 1.03 * MAX_TAP_COUNT:
        raise TooLongError(method.estimate, MAX_TAP_COUNT)
    return _search_min_length(method.design, bands, method.estimate, method.decay, MAX_TAP_COUNT, progress)


def _estimate_least_squares_length(bands: Bands) -> float:
    return _LEAST_SQUARES_EXCESS * estimate_length(bands)


def _design_least_squares(bands: Bands, length: int | None, progress: TrialProgress) -> Floats:
    """The method does not bound the gain in a wide transition, so narrow all to the narrowest."""
    width = compute_min_transition(bands)

    def design(length: int) -> Floats:
        return _solve_least_squares(
            limit_attenuation(narrow_transitions(bands, width), length, _MIN_LEAST_SQUARES_DEVIATION), length
        )

    if length is not None:
        return design(length)
    estimate = _estimate_least_squares_length(bands)
    return _search_min_length(design, bands, estimate, DECAY * width, MAX_EQUIRIPPLE_TAP_COUNT, progress)


def _search_min_length(
    design: Callable[[int], Floats],
    bands: Bands,
    estimate: float,
    decay: float,
    limit: int,
    progress: TrialProgress,
) -> Floats:
    @cache
    def run_trial(length: int) -> Measurement:
        progress.count_trial()
        return measure_taps(design(length), bands, progress)

    step = 2 if needs_odd_length(bands) else 1
    best = find_min_length(
        lambda length: run_trial(length).error, estimate, decay, limit=limit, odd_only=step == 2
    )
    # These methods' peak error is not monotonic in the length, so scan past near misses.
    for length in range(best - step, 0, -step)[: _SCAN_BUDGET // best]:
        if run_trial(length).error <= 1:
            best = length
        elif min(run_trial(length).error, run_trial(length + step).error) > _MAX_SCANNED_ERROR:
            break
    return run_trial(best).taps


METHODS = {
    method.name: method
    for method in (
        Method(
            "equiripple",
            "Equiripple",
            MAX_EQUIRIPPLE_TAP_COUNT,
            200,
            1e-6,
            estimate_length,
            design_equiripple,
        ),
        Method(
            "kaiser",
            "Kaiser",
            MAX_TAP_COUNT,
            200,
            1e-6,
            lambda bands: KaiserMethod(bands).estimate,
            _design_kaiser,
        ),
        Method(
            "least-squares",
            "Least squares",
            MAX_EQUIRIPPLE_TAP_COUNT,
            120,
            1e-4,
            _estimate_least_squares_length,
            _design_least_squares,
        ),
    )
}


def design_taps(
    method: Method, bands: Bands, length: int | None, minimum_phase: bool, progress: TrialProgress
) -> Floats:
    """Return taps with a peak gain of 1. If `length` is None, use the minimum that meets `bands`."""
    design = partial(_design_minimum_phase, method) if minimum_phase else method.design_linear_phase
    results = []
    for attempt in _generate_attempts(bands, length is None, minimum_phase):
        results.append(measure_taps(design(attempt, length, progress), bands, progress))
        if results[-1].error <= _MAX_ACCEPTED_ERROR:
            return results[-1].taps
    if length is None:
        raise SpecError(f"No {method.title} design meets the mask. Try another method or phase.")
    return min(results, key=lambda result: result.error).taps


def _generate_attempts(bands: Bands, may_grow: bool, minimum_phase: bool) -> Iterator[Bands]:
    """Yield `bands`, then stricter ones. Spectral factorization loses accuracy, most near a steep null."""
    yield bands
    width = compute_min_transition(bands)
    if minimum_phase and (equal := narrow_transitions(bands, width)) != list(bands):
        yield equal
    for width_factor, factor in _TIGHTENING_STEPS if may_grow else ():
        yield scale_tolerances(narrow_transitions(bands, width_factor * width), factor)


def _design_minimum_phase(
    method: Method, bands: Bands, length: int | None, progress: TrialProgress
) -> Floats:
    stop_tolerance = compute_tolerances(bands)[1]
    is_short = 2 * (length or estimate_length(bands)) <= MAX_EQUIRIPPLE_TAP_COUNT
    if (
        method.design_linear_phase is design_equiripple
        and is_short
        and stop_tolerance >= _MIN_FACTORED_TOLERANCE
        # The bounds on the squared magnitude of adjacent stopbands can exclude each other.
        and all(before.level or after.level for before, after in pairwise(bands))
    ):
        return design_minimum_phase(bands, length, progress)
    linear = measure_taps(method.design_linear_phase(bands, length, progress), bands, progress)
    return to_minimum_phase(linear.taps, stop_tolerance * min(linear.error, 1), lambda _: progress())
