"""Where a delay D(z) = z^-L A(z) equals 1 / c: the poles and zeros of a delay line.

With no allpass they are the roots of z^L = c, evenly spaced on a circle. With A = (a + z^-1) / (1 + a z^-1)
they solve z^L (z + a) / (1 + a z) = c. Taking logarithms in the upper half plane, where none wraps,

    L s + log((z + a) / (1 + a z)) = log|c| + j pi m,    z = e^s,

for m from 0 to L + 1, even if c is positive and odd if not. Newton's method solves each m on its own, so any
subset of a million roots costs only its own size.
"""

import math
from collections.abc import Callable

import numpy as np

from dspcore.arrays import Complexes, Integers
from dspcore.filters.biquad import Biquad
from dspcore.filters.polynomials import iterate_aberth

_MAX_STEP_COUNT = 200


def find_loop_roots(
    delay: int, allpass: float | None, coefficient: float, max_count: int | None = None
) -> Complexes:
    """All the roots, conjugates included, or an evenly spaced subset of about `max_count`."""
    if allpass is None or allpass == 0:
        return _find_circle_roots(delay + (allpass is not None), coefficient, max_count)
    if coefficient == 0:
        return np.append(_find_circle_roots(delay, 0, max_count), -allpass)
    if allpass < 0:
        return -find_loop_roots(delay, -allpass, coefficient * (-1) ** (delay + 1), max_count)
    if abs(coefficient) > 1:
        return 1 / find_loop_roots(delay, allpass, 1 / coefficient, max_count)
    real = _find_real_roots(delay, allpass, coefficient)
    pair_count = (delay + 1 - len(real)) // 2
    turns = 2 * _pick_pair_indices(pair_count, max_count) + (2 if coefficient > 0 else 1)
    targets = np.asarray(math.log(abs(coefficient)) + 1j * np.pi * turns, np.complex128)
    upper = np.exp(_solve(delay, allpass, targets))
    return np.concatenate([real, upper, upper.conj()])


def find_filtered_loop_poles(delay: int, gain: float, section: Biquad) -> Complexes:
    """The poles of 1 / (1 - gain z^-delay F(z)), where F = B / A is `section`: the roots of z^L A - gain B.

    F may have a zero on the unit circle, where the logarithms above fail, so this uses Aberth's iteration.
    """
    rows = np.array([[section.b0, section.b1, section.b2], [1, section.a1, section.a2]])
    length = int(np.flatnonzero(rows.any(axis=0))[-1]) + 1
    numerator, denominator = gain * rows[0, :length], rows[1, :length]
    # Each trailing zero of the numerator is a root at the origin, which is no pole.
    origin_count = min(length - 1 - int(np.flatnonzero(numerator)[-1]), delay)
    numerator, power = numerator[: length - origin_count], delay - origin_count

    def compute_newton_steps(z: Complexes) -> Complexes:
        a, b = np.polyval(denominator, z), np.polyval(numerator, z)
        a_slope, b_slope = np.polyval(np.polyder(denominator), z), np.polyval(np.polyder(numerator), z)
        # Both terms are divided by max(1, |z^power|), which prevents overflow.
        exponent = power * np.log(z)
        scale = np.maximum(exponent.real, 0)
        delayed, direct = np.exp(exponent - scale), np.exp(-scale)
        return np.asarray(
            (delayed * a - direct * b) / (delayed * (a_slope + power * a / z) - direct * b_slope)
        )

    # Rotated by a fraction of their spacing: a symmetric start could never split a pair into two real roots.
    count = power + length - 1
    angles = np.pi * (2 * np.arange(count) + (gain < 0) + 0.1) / count
    with np.errstate(all="ignore"):
        estimates = abs(gain) ** (1 / count) * np.exp(1j * angles)
        return iterate_aberth(estimates, compute_newton_steps, tolerance=1e-12)


def _pick_pair_indices(pair_count: int, max_count: int | None) -> Integers:
    return np.arange(
        0, pair_count, 1 if max_count is None else max(1, -(-2 * pair_count // max_count)), dtype=np.int64
    )


def _find_circle_roots(order: int, coefficient: float, max_count: int | None) -> Complexes:
    real = [sign for sign in (1, -1) if (sign**order > 0) == (coefficient >= 0)]
    turns = 2 * _pick_pair_indices((order - len(real)) // 2, max_count) + (2 if coefficient >= 0 else 1)
    upper = np.exp(1j * np.pi * turns / order)
    return np.asarray(abs(coefficient) ** (1 / order) * np.concatenate([real, upper, upper.conj()]))


def _find_real_roots(delay: int, a: float, c: float) -> list[float]:
    """For 0 < a < 1 and |c| <= 1, which keeps them all in [-1, 1]."""

    def compute_residual(x: float) -> float:
        return x**delay * (x + a) / (1 + a * x) - c

    roots = [_bisect(compute_residual, 0.0, 1.0)] if c > 0 else []
    if (c > 0) == (delay % 2 == 1):
        return [*roots, _bisect(compute_residual, -a, -1.0)]
    # The left side has one extremum between -a and 0. If it reaches c, the last pair of roots is real.
    middle = delay * (1 + a * a) + 1 - a * a
    extremum = -2 * delay * a / (middle + math.sqrt(middle**2 - (2 * delay * a) ** 2))
    if (compute_residual(extremum) if c > 0 else -compute_residual(extremum)) >= 0:
        roots += [_bisect(compute_residual, 0.0, extremum), _bisect(compute_residual, -a, extremum)]
    return roots


def _bisect(function: Callable[[float], float], start: float, end: float) -> float:
    """The first point from `start` at which the sign changes, or else `end`."""
    positive = function(start) > 0
    while (middle := (start + end) / 2) not in (start, end):
        start, end = (middle, end) if (function(middle) > 0) == positive else (start, middle)
    return end


def _solve(delay: int, a: float, targets: Complexes) -> Complexes:
    def compute_residuals(s: Complexes, goals: Complexes) -> Complexes:
        z = np.exp(s)
        return np.asarray(delay * s + np.log((z + a) / (1 + a * z)) - goals)

    s = targets / (delay + 1)
    residuals, step_scales = compute_residuals(s, targets), np.ones(len(s))
    active = np.arange(len(s))
    for _ in range(_MAX_STEP_COUNT):
        z = np.exp(s[active])
        step = step_scales[active] * residuals[active] / (delay + z * (1 - a * a) / ((z + a) * (1 + a * z)))
        trial = s[active] - step
        with np.errstate(all="ignore"):
            trial_residuals = compute_residuals(trial, targets[active])
        # A step that leaves the upper half plane, or does not lower the residual, is halved and retried.
        is_improved = (
            (np.abs(trial_residuals) < np.abs(residuals[active])) & (trial.imag > 0) & (trial.imag < np.pi)
        )
        s[active[is_improved]], residuals[active[is_improved]] = (
            trial[is_improved],
            trial_residuals[is_improved],
        )
        step_scales[active] = np.where(
            is_improved, np.minimum(2 * step_scales[active], 1), step_scales[active] / 2
        )
        active = active[np.abs(step) > 1e-15 * np.abs(s[active])]
        if not len(active):
            break
    return s
