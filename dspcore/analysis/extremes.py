"""Global extrema and -3 dB points of a response, refined from a grid that resolves its peaks."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dspcore.analysis.envelope import Quantity, compute_envelope
from dspcore.analysis.grid import make_frequency_grid
from dspcore.arrays import Floats
from dspcore.filters import Stability
from dspcore.filters.filter import Filter

_REFINEMENT_GRID = np.linspace(0, 1, 17)
_REFINEMENT_COUNT = 2
_CANDIDATE_COUNT = 12


class Extreme(NamedTuple):
    value: float
    frequency_hz: float


def find_maximum(curve: Callable[[Floats], Floats], grid_hz: Floats, values: Floats | None = None) -> Extreme:
    """Return the maximum of `curve`, refining each candidate peak. `values` is `curve(grid_hz)`."""
    values = curve(grid_hz) if values is None else values
    max_index = int(values.argmax())
    best = Extreme(float(values[max_index]), float(grid_hz[max_index]))
    padded = np.concatenate([values[:1], values, values[-1:]])
    before, after = padded[:-2], padded[2:]
    # Upper bound: a peak exceeds its best sample by less than that exceeds its lower neighbour.
    upper_bounds = 2 * values - np.minimum(before, after)
    peaks = np.flatnonzero((values >= before) & (values >= after) & (upper_bounds > best.value + 1e-9))
    if not len(peaks):
        return best
    if len(peaks) > _CANDIDATE_COUNT:
        # A parabola ranks broad peaks well, but not sparsely sampled lobes, as at an FIR band edge.
        ranks = (
            np.argsort(-_compute_vertex_heights(grid_hz, values, peaks))[:_CANDIDATE_COUNT],
            np.argsort(-upper_bounds[peaks])[:_CANDIDATE_COUNT],
        )
        peaks = peaks[np.union1d(*ranks)]
    low, high = grid_hz[np.maximum(peaks - 1, 0)], grid_hz[np.minimum(peaks + 1, len(grid_hz) - 1)]
    rows = np.arange(len(peaks))
    for _ in range(_REFINEMENT_COUNT):
        trial_hz = low[:, None] + (high - low)[:, None] * _REFINEMENT_GRID
        trial = curve(trial_hz.ravel()).reshape(trial_hz.shape)
        best = max(best, Extreme(float(trial.max()), float(trial_hz.flat[trial.argmax()])))
        columns = trial.argmax(axis=1)
        low = trial_hz[rows, np.maximum(columns - 1, 0)]
        high = trial_hz[rows, np.minimum(columns + 1, len(_REFINEMENT_GRID) - 1)]
    return best


def find_minimum(curve: Callable[[Floats], Floats], grid_hz: Floats, values: Floats | None = None) -> Extreme:
    negated = find_maximum(lambda hz: -curve(hz), grid_hz, None if values is None else -values)
    return Extreme(-negated.value, negated.frequency_hz)


def find_peak_gain(filter: Filter) -> Extreme:
    """Return the maximum gain in dB, and its frequency."""
    if not filter.sampling.is_complete:
        return find_envelope_extremes(filter, 0.0, filter.sample_rate_hz / 2)[1]
    return find_maximum(filter.gain_db, make_frequency_grid(filter))


def find_envelope_extremes(filter: Filter, low_hz: float, high_hz: float) -> tuple[Extreme, Extreme]:
    """Return the minimum and maximum gain in dB of a filter with too many comb periods to sample."""
    bounds = compute_envelope(filter, Quantity.GAIN_DB, low_hz, high_hz)
    min_index, max_index = bounds.lower.argmin(), bounds.upper.argmax()
    return (
        Extreme(float(bounds.lower[min_index]), float(bounds.frequencies_hz[min_index])),
        Extreme(float(bounds.upper[max_index]), float(bounds.frequencies_hz[max_index])),
    )


def _compute_vertex_heights(grid: Floats, values: Floats, peaks: np.ndarray) -> Floats:
    """Return the vertex of the parabola through each peak's three samples, to rank equiripple peaks."""
    middle = np.clip(peaks, 1, len(grid) - 2)
    left, right = grid[middle] - grid[middle - 1], grid[middle + 1] - grid[middle]
    rise, fall = (values[middle] - values[middle - 1]) / left, (values[middle + 1] - values[middle]) / right
    curvature, slope = (rise - fall) / (left + right), (rise * right + fall * left) / (left + right)
    offset = np.divide(
        slope**2, 4 * curvature, out=np.zeros(len(peaks)), where=(curvature > 0) & (middle == peaks)
    )
    return np.asarray(values[peaks] + offset)


HALF_POWER_DB = -10 * math.log10(2)
_MAX_CUTOFF_COUNT = 64

_BISECTION_COUNT = 40
_UNITY_TOLERANCE_DB = 0.01


class Cutoffs(NamedTuple):
    peak_db: float
    reference_db: float
    """The peak gain, or 0 if that is within 0.01 dB of 0 dB."""
    frequencies_hz: list[float]
    """The first `_MAX_CUTOFF_COUNT` crossings of 3 dB below `reference_db`, in increasing order."""


def find_half_power_points(filter: Filter) -> Cutoffs | None:
    """Return the -3 dB points, or None if `filter` is not stable and so has no finite peak gain."""
    if filter.stability is not Stability.STABLE:
        return None
    peak = find_peak_gain(filter)
    reference_db = peak.value if abs(peak.value) > _UNITY_TOLERANCE_DB else 0.0
    level_db = reference_db + HALF_POWER_DB
    grid_hz = make_frequency_grid(filter)
    # The grid omits the periods of a long delay line, so sample the first ones uniformly.
    step_hz = filter.sample_rate_hz / 16 / max(filter.order, 1)
    even_hz = np.arange(16 * _MAX_CUTOFF_COUNT) * step_hz
    grid_hz = np.unique(np.concatenate([grid_hz, even_hz[even_hz < grid_hz[-1]], [peak.frequency_hz]]))
    is_above = filter.gain_db(grid_hz) > level_db
    starts = np.flatnonzero(is_above[:-1] != is_above[1:])[:_MAX_CUTOFF_COUNT]
    low_hz, high_hz = grid_hz[starts], grid_hz[starts + 1]
    for _ in range(_BISECTION_COUNT if len(starts) else 0):
        middle_hz = (low_hz + high_hz) / 2
        is_before = (filter.gain_db(middle_hz) > level_db) == is_above[starts]
        low_hz, high_hz = np.where(is_before, middle_hz, low_hz), np.where(is_before, high_hz, middle_hz)
    return Cutoffs(peak.value, reference_db, ((low_hz + high_hz) / 2).tolist())
