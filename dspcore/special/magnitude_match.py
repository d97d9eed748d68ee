"""A digital filter whose gain follows an analog one, without the bilinear transform's frequency warping.

Roots near the frequency axis are placed by the matched z-transform, z = exp(s T). The residual
squared magnitude is smooth, and is fitted by a ratio of polynomials in cos w: linearized least squares
(Sanathanan and Koerner, 1963), reweighted towards the minimax error (Lawson, 1961). The factors of that
ratio inside the unit circle complete the filter.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dspcore.analysis.grid import make_frequency_grid
from dspcore.arrays import Complexes, Floats
from dspcore.errors import SpecError
from dspcore.filters import Biquad
from dspcore.filters.factoring import build_sections
from dspcore.filters.filter import Filter
from dspcore.progress import Progress
from dspcore.units import format_frequency

MAX_MATCHED_FREQUENCY = 0.4536
"""20 kHz at 44.1 kHz. A digital gain has zero slope at Nyquist, so a match must end below that."""

_GOAL_DB = 0.003
"""The search stops when the error is below this."""
_ITERATION_COUNT = 24
_REPORTED_TOLERANCE_DB, _DYNAMIC_RANGE_DB = 0.1, 60.0
_MAX_REAL_PART = 30.0
"""The maximum real part of a root that is kept. exp(30) is effectively infinite."""
_WEIGHT_ABOVE_BAND, _WEIGHT_AT_NYQUIST = 0.01, 1e-3


class _Candidate(NamedTuple):
    error_db: float
    zeros: Complexes
    poles: Complexes
    gain_db: float


def compute_roots_gain_db(zeros: Complexes, poles: Complexes, frequencies: Floats) -> Floats:
    """Return the gain of prod(s - zero) / prod(s - pole) at s = j frequency. It is finite even on a root."""
    s = 1j * frequencies[:, None]
    return _sum_gains_db(s - zeros) - _sum_gains_db(s - poles)


def describe_match_error(
    filter: Filter, analog_gain_db: Callable[[Floats], Floats], band_edge: float, reference_name: str
) -> list[str]:
    """Describe the error of `filter` against `analog_gain_db`, a function of frequency in Hz."""
    edge_hz = band_edge * filter.sample_rate_hz
    grid_hz = make_frequency_grid(filter, 0, edge_hz)[1:]
    actual_db, target_db = filter.gain_db(grid_hz), analog_gain_db(grid_hz)
    # Clip the gains, since an error in dB is meaningless at a zero or a pole. The quantile excludes poles.
    level_db = np.quantile(target_db, 0.9)
    limits_db = level_db - _DYNAMIC_RANGE_DB, level_db + _DYNAMIC_RANGE_DB
    errors = np.clip(actual_db, *limits_db) - np.clip(target_db, *limits_db)
    worst = int(np.abs(errors).argmax())
    size, edge = abs(float(errors[worst])), format_frequency(edge_hz, 3)
    if size <= _REPORTED_TOLERANCE_DB:
        return [
            f"The gain is within {max(math.ceil(size * 1e4), 1) / 1e4:g} dB of {reference_name} up to {edge}."
        ]
    first = int(np.argmax(np.abs(errors) > _REPORTED_TOLERANCE_DB))
    close = f"within {_REPORTED_TOLERANCE_DB:g} dB of {reference_name} up to "
    close = f"{close}{format_frequency(grid_hz[first - 1], 2)}, and " if first else ""
    side = "high" if errors[worst] > 0 else "low"
    return [f"The gain is {close}{size:.3g} dB too {side} at {format_frequency(grid_hz[worst], 3)}."]


def match_magnitude_sections(
    gain_db: Callable[[Floats], Floats],
    roots: tuple[Complexes, Complexes],
    sample_rate_hz: float,
    band_edge: float,
    progress: Progress,
) -> tuple[Biquad, ...]:
    """Fit sections to `gain_db`, a function of Hz, with low weight above the normalized `band_edge`.

    `roots` are the analog zeros and poles in rad/s. The result has at most one section more than they need.
    The sign is that of an H(s) whose leading coefficients are positive.
    """
    zeros, poles = (values / sample_rate_hz for values in roots)
    # The residual is a function of frequency squared, so the points cluster only at the upper edge.
    normalized_frequencies = band_edge * np.sin(np.pi / 2 * np.arange(0.37, 160) / 159.37)
    above = np.linspace(band_edge, 0.5, 42)[1:-1]
    weights = np.r_[
        np.ones(len(normalized_frequencies)),
        np.where(above <= MAX_MATCHED_FREQUENCY, _WEIGHT_ABOVE_BAND, _WEIGHT_AT_NYQUIST),
    ]
    normalized_frequencies = np.r_[normalized_frequencies, above]
    target_db, best = gain_db(normalized_frequencies * sample_rate_hz), None
    plans = list(_generate_plans(zeros, poles))
    for done, (kept_zeros, kept_poles, degrees) in enumerate(plans):
        progress(done / len(plans))
        residual_db = target_db - _compute_digital_gain_db(kept_zeros, kept_poles, normalized_frequencies)
        fitted = _fit_ratio(residual_db, normalized_frequencies, weights, *degrees)
        if fitted is not None and (best is None or fitted.error_db < 0.9 * best.error_db):
            best = fitted._replace(
                zeros=np.r_[kept_zeros, fitted.zeros], poles=np.r_[kept_poles, fitted.poles]
            )
            if best.error_db < _GOAL_DB:
                break
    if best is None or abs(best.gain_db) > 1900:
        raise SpecError("The gain of this H(s) exceeds the range of float64 sections.", "numerator")
    sign = (-1) ** int(np.count_nonzero(zeros.real >= _MAX_REAL_PART))
    return build_sections(best.zeros.tolist(), best.poles.tolist(), sign * 10 ** (best.gain_db / 20))


def _generate_plans(
    zeros: Complexes, poles: Complexes
) -> Iterator[tuple[Complexes, Complexes, tuple[int, int]]]:
    """Yield the z-plane zeros and poles to keep, and how many of each to fit, in order of cost."""
    max_order = 2 * math.ceil(max(len(zeros), len(poles)) / 2) + 2
    tried = set()
    for order in (max_order - 2, max_order):
        for max_degree in (2, 4, 8, order):
            for depth, height in ((1.0, np.pi), (0.25, 0.9 * np.pi), (np.inf, np.pi)):
                # A zero in the right half plane is kept, since a fitted one would be its mirror image.
                kept = [
                    r[(r.real > -depth) & (r.real < _MAX_REAL_PART) & (np.abs(r.imag) < height)]
                    for r in (zeros, poles)
                ]
                degrees = min(order - len(kept[0]), max_degree), min(order - len(kept[1]), max_degree)
                if (key := (*map(len, kept), *degrees)) not in tried:
                    tried.add(key)
                    yield np.exp(kept[0]), np.exp(kept[1]), degrees
    # With nothing to fit, a plan cannot fail.
    yield np.exp(kept[0]), np.exp(kept[1]), (0, 0)


def _fit_ratio(
    target_db: Floats, normalized_frequencies: Floats, weights: Floats, zero_count: int, pole_count: int
) -> _Candidate | None:
    """Return None if the best ratio changes sign, and so is not a squared magnitude."""
    power = 10 ** (np.clip(target_db - np.median(target_db), -1000, 1000) / 10)
    basis = np.cos(2 * np.pi * np.outer(normalized_frequencies, np.arange(max(zero_count, pole_count) + 1)))
    numerator_basis, denominator_basis = basis[:, : zero_count + 1], basis[:, : pole_count + 1]
    rows = np.hstack([numerator_basis / power[:, None], -denominator_basis]) * weights[:, None]
    lawson, denominator = np.ones((2, len(normalized_frequencies)))
    best, min_error = None, math.inf
    for iteration in range(_ITERATION_COUNT):
        scaled = rows * (np.sqrt(lawson) / denominator)[:, None]
        norms = np.linalg.norm(scaled, axis=0)
        solution = np.linalg.svd(scaled / norms, full_matrices=False)[2][-1] / norms
        p, q = solution[: zero_count + 1], solution[zero_count + 1 :]
        with np.errstate(all="ignore"):
            ratio = (numerator_basis @ p) / (power * (denominator_basis @ q))
            errors = np.abs(np.log(np.abs(ratio))) * weights
        if not np.isfinite(errors).all():
            break
        if errors.max() < min_error and ratio.min() > 0:
            best, min_error = (p, q), errors.max()
        denominator = np.abs(denominator_basis @ q) / np.abs(denominator_basis @ q).max()
        if iteration >= 3:
            lawson *= errors + 1e-15
            lawson = np.maximum(lawson / lawson.max(), 1e-12)
    if best is None:
        return None
    zeros, poles = map(_find_inside_roots, best)
    if max(np.abs(zeros).max(initial=0), np.abs(poles).max(initial=0)) > 1 - 1e-6:
        return None
    residual_db = target_db - _compute_digital_gain_db(zeros, poles, normalized_frequencies)
    gain_db = float(residual_db[weights == 1].max() + residual_db[weights == 1].min()) / 2
    return _Candidate(float(np.abs((residual_db - gain_db) * weights).max()), zeros, poles, gain_db)


def _find_inside_roots(series: Floats) -> Complexes:
    """Each root c of a Chebyshev series in cos w = (z + 1 / z) / 2 is a pair z and 1 / z."""
    cosines = np.asarray(np.polynomial.chebyshev.chebroots(series), np.complex128)
    return np.asarray(1 / (cosines + np.sqrt(cosines - 1) * np.sqrt(cosines + 1)))


def _compute_digital_gain_db(zeros: Complexes, poles: Complexes, normalized_frequencies: Floats) -> Floats:
    z = np.exp(2j * np.pi * normalized_frequencies)[:, None]
    return _sum_gains_db(z - zeros) - _sum_gains_db(z - poles)


def _sum_gains_db(factors: Complexes) -> Floats:
    return np.asarray(20 * np.log10(np.maximum(np.abs(factors), 1e-300)).sum(axis=1))
