"""Plot data for a filter with more comb periods or FIR lobes than a plot has pixels.

Where a delay line's periods are resolvable, each is sampled. Elsewhere the response is reduced to its lower
and upper envelope. On a logarithmic axis one plot may need both.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache
from itertools import pairwise

import numpy as np

from dspcore.analysis.grid import make_frequency_grid
from dspcore.arrays import Floats
from dspcore.filters import DelayLine, Fir
from dspcore.filters.filter import Filter

_MAX_PERIOD_COUNT = 128
"""Comb periods are drawn individually up to this many in view, which is about five pixels each."""

_UNIFORM_STEP_COUNT = 16
_COLUMN_COUNT = 96
_MAX_DRAWN_STEP_COUNT, _POOLED_COLUMN_COUNT = 2048, 1024
_TRIAL_COUNT = 24
_MAX_SEARCHED_LINE_COUNT = 3
_MIN_ROOT_OFFSET = 1e-6
"""The closest sample to a root on the unit circle, in periods. The gain there is 104 dB from its mean."""


class Quantity(Enum):
    GAIN_DB = auto()
    PHASE_RADIANS = auto()
    GROUP_DELAY_SAMPLES = auto()
    PHASE_DELAY_SAMPLES = auto()


@dataclass(frozen=True)
class Envelope:
    """Bounds over increasing frequencies. They are equal wherever the response is resolved."""

    frequencies_hz: Floats
    lower: Floats
    upper: Floats

    @property
    def is_exact(self) -> bool:
        return self.lower is self.upper or np.array_equal(self.lower, self.upper, equal_nan=True)


def compute_envelope(
    filter: Filter,
    quantity: Quantity,
    low_hz: float = 0.0,
    high_hz: float | None = None,
    *,
    logarithmic: bool = False,
) -> Envelope:
    """Return the envelope of `quantity`. A `logarithmic` axis requires `low_hz` above 0."""
    rate = filter.sample_rate_hz
    if filter.is_multirate:
        high_hz = rate / 2 if high_hz is None else high_hz
        common = compute_envelope(filter.equivalent, quantity, low_hz, high_hz, logarithmic=logarithmic)
        is_delay = quantity in (Quantity.GROUP_DELAY_SAMPLES, Quantity.PHASE_DELAY_SAMPLES)
        scale = rate / filter.equivalent.sample_rate_hz if is_delay else 1
        return Envelope(common.frequencies_hz, common.lower * scale, common.upper * scale)
    high_hz = rate / 2 if high_hz is None else min(high_hz, rate / 2)
    if quantity is Quantity.PHASE_DELAY_SAMPLES:
        phase = compute_envelope(filter, Quantity.PHASE_RADIANS, low_hz, high_hz, logarithmic=logarithmic)
        angle = np.where(phase.frequencies_hz > 0, 2 * np.pi * phase.frequencies_hz / rate, np.nan)
        return Envelope(phase.frequencies_hz, -phase.upper / angle, -phase.lower / angle)
    low, high = max(low_hz, 0.0) / rate, high_hz / rate
    if not low < high:
        return Envelope(np.empty(0), np.empty(0), np.empty(0))
    logarithmic = logarithmic and low > 0
    terms = [_PeriodicTerm(line, quantity) for line in filter.get_stages(DelayLine)]
    if not terms and filter.sections and _is_pooled(filter, low * rate, high_hz):
        # Caching the FIR part makes the cost of editing a section independent of the tap count.
        fir = Filter(rate, filter.get_stages(Fir))
        taps = _get_cached_envelope(fir, quantity, low_hz, high_hz, logarithmic=logarithmic)
        sections = Filter(rate, filter.sections)
        grid_hz = np.union1d(taps.frequencies_hz, make_frequency_grid(sections, max(low_hz, 0.0), high_hz))
        curve = _evaluate_quantity(sections, quantity, grid_hz)
        bounds = (
            curve + np.interp(grid_hz, taps.frequencies_hz, bound) for bound in (taps.lower, taps.upper)
        )
        return Envelope(grid_hz, *bounds)
    if not terms:
        grid_hz = _get_cached_grid(filter, max(low_hz, 0.0), high_hz)
        curve = _evaluate_quantity(filter, quantity, grid_hz)
        return _reduce_to_columns(Envelope(grid_hz, curve, curve), filter, logarithmic)
    smooth = filter.without_delay_lines()
    base = make_frequency_grid(smooth, low * rate, high_hz) / rate

    # The delay lines share a budget of periods, but each of two gets all of it.
    max_periods = _MAX_PERIOD_COUNT * min(1.0, 2 / len(terms))
    limits = [_find_resolution_limit(term.line, low, high, logarithmic, max_periods) for term in terms]
    pieces = []
    for start, stop in pairwise(sorted({low, high, *limits})):
        resolved = [term for term, limit in zip(terms, limits, strict=True) if limit >= stop]
        unresolved = [term for term, limit in zip(terms, limits, strict=True) if limit < stop]
        parts = [np.array([start, stop]), base, *(term.make_grid(start, stop) for term in resolved)]
        grid = np.unique(np.concatenate(parts))
        grid = grid[(grid >= start) & (grid <= stop)]
        middle = _evaluate_quantity(smooth, quantity, grid * rate)
        middle = middle + sum(term.compute_trend(grid) for term in terms) + _sum_ripples(resolved, grid)
        below, above = _compute_ripple_bounds(unresolved, grid, logarithmic)
        pieces.append((grid * rate, middle + below, middle + above))
    combined = Envelope(*(np.concatenate(column) for column in zip(*pieces, strict=True)))
    return _reduce_to_columns(combined, filter, logarithmic)


_get_cached_envelope = lru_cache(maxsize=8)(compute_envelope)
_get_cached_grid = lru_cache(maxsize=2)(make_frequency_grid)
"""Two entries serve the gain and phase plots of the reference and the quantized filter."""


def _is_pooled(filter: Filter, low_hz: float, high_hz: float) -> bool:
    return (
        2 * filter.sampling.uniform_step_count * (high_hz - low_hz) / filter.sample_rate_hz
        > _MAX_DRAWN_STEP_COUNT
    )


def _reduce_to_columns(curve: Envelope, filter: Filter, logarithmic: bool) -> Envelope:
    """Reduce the samples of a long FIR filter to a minimum and maximum per column."""
    hz = curve.frequencies_hz
    if not _is_pooled(filter, hz[0], hz[-1]):
        return curve
    make_axis = np.geomspace if logarithmic else np.linspace
    edges = make_axis(hz[0], hz[-1], _POOLED_COLUMN_COUNT, endpoint=False)
    starts = np.unique(np.append(np.searchsorted(hz, edges), [1, len(hz) - 1]))
    middles = (hz[starts] + hz[np.append(starts[1:], len(hz)) - 1]) / 2
    return Envelope(middles, np.fmin.reduceat(curve.lower, starts), np.fmax.reduceat(curve.upper, starts))


def _evaluate_quantity(filter: Filter, quantity: Quantity, frequencies_hz: Floats) -> Floats:
    if quantity is Quantity.GAIN_DB:
        return filter.gain_db(frequencies_hz)
    if quantity is Quantity.PHASE_RADIANS:
        return filter.phase_radians(frequencies_hz)
    return filter.group_delay_samples(frequencies_hz)


def _find_resolution_limit(
    line: DelayLine, low: float, high: float, logarithmic: bool, max_periods: float
) -> float:
    if line.order * (high - low) <= (max_periods / 8 if logarithmic else max_periods):
        return high
    return min(max(max_periods / (line.order * math.log(high / low)), low), high) if logarithmic else low


class _PeriodicTerm:
    """One delay line's contribution to a response: a trend plus a periodic ripple."""

    def __init__(self, line: DelayLine, quantity: Quantity) -> None:
        self.line, self._quantity = line, quantity
        turns = self._make_offsets(16)
        shape = self._evaluate_period(turns)
        self.minimum, self.maximum = float(shape.min()), float(shape.max())
        self.extreme_turns = turns[[shape.argmin(), shape.argmax()]]

    def compute_trend(self, normalized_frequencies: Floats) -> Floats | float:
        has_trend = self._quantity is Quantity.PHASE_RADIANS and self.line.phase_per_turn
        return (
            self.line.phase_per_turn * self.line.compute_turns(normalized_frequencies) if has_trend else 0.0
        )

    def compute_scale(self, normalized_frequencies: Floats) -> Floats | float:
        is_delay = self._quantity is Quantity.GROUP_DELAY_SAMPLES
        return self.line.compute_round_trip_samples(normalized_frequencies) if is_delay else 1.0

    def compute_ripple(self, normalized_frequencies: Floats) -> Floats:
        turns = self.line.compute_turns(normalized_frequencies)
        return self._evaluate_period(turns) * self.compute_scale(normalized_frequencies)

    def make_grid(self, start: float, stop: float) -> Floats:
        """Return frequencies in every period from `start` to `stop`, denser if there are few periods."""
        first, last = self.line.compute_turns(np.array([start, stop]))
        offsets = self._make_offsets(1 if last - first > _MAX_PERIOD_COUNT / 4 else 4)
        periods = np.arange(math.floor(first), math.ceil(last))
        turns = periods[:, None] + np.append(offsets, self.extreme_turns)
        return self.line.invert_turns(turns[(turns > first) & (turns < last)])

    def _evaluate_period(self, turns: Floats) -> Floats:
        if self._quantity is Quantity.GAIN_DB:
            return self.line.compute_periodic_gain_db(turns)
        if self._quantity is Quantity.PHASE_RADIANS:
            return self.line.compute_periodic_phase(turns)
        return self.line.compute_periodic_delay(turns)

    def _make_offsets(self, density: int) -> Floats:
        """Return offsets within one period: uniform, and denser near each sharp pole or zero."""
        offsets = [np.arange(_UNIFORM_STEP_COUNT * density) / (_UNIFORM_STEP_COUNT * density)]
        for c in (self.line.feedback, -self.line.feedforward):
            nearest = max(abs(math.log(abs(c))) / (8 * math.pi), _MIN_ROOT_OFFSET) if c else 1.0
            if nearest < 1 / _UNIFORM_STEP_COUNT:
                steps = np.geomspace(nearest, 1 / 4, math.ceil(density * math.log(0.25 / nearest, 3)) + 1)
                offsets.append((np.concatenate([steps, -steps]) + (0.5 if c < 0 else 0)) % 1)
        return np.concatenate(offsets)


def _sum_ripples(terms: list[_PeriodicTerm], grid: Floats) -> Floats:
    return sum((term.compute_ripple(grid) for term in terms), np.zeros(grid.shape))


def _compute_ripple_bounds(
    terms: list[_PeriodicTerm], grid: Floats, logarithmic: bool
) -> tuple[Floats, Floats]:
    """Return the minimum and maximum of the summed ripple near each normalized frequency of `grid`."""
    if not 2 <= len(terms) <= _MAX_SEARCHED_LINE_COUNT:
        # Exact for one delay line. For several it is a bound, attained only where their extrema coincide.
        below, above = np.zeros((2, len(grid)))
        for term in terms:
            below += term.minimum * term.compute_scale(grid)
            above += term.maximum * term.compute_scale(grid)
        return below, above
    edges = (np.geomspace if logarithmic else np.linspace)(grid[0], grid[-1], _COLUMN_COUNT + 1)
    centres = (edges[:-1] + edges[1:]) / 2
    below, above = (np.interp(grid, centres, _search_extrema(terms, edges, sign)) for sign in (-1, 1))
    return below, above


def _search_extrema(unresolved: list[_PeriodicTerm], edges: Floats, sign: int) -> Floats:
    """Return the summed ripple's extremum per column. It varies, because similar delays beat."""
    # Golden-ratio steps sample the periods without aliasing against those of another delay line.
    fractions = np.arange(1, _TRIAL_COUNT + 1) * (math.sqrt(5) - 1) / 2 % 1
    trials = []
    for term in unresolved:
        turns, offset = term.line.compute_turns(edges), term.extreme_turns[int(sign > 0)]
        picks = turns[:-1, None] + np.diff(turns)[:, None] * fractions
        trials.append(term.line.invert_turns(np.rint(picks - offset) + offset))
    trial = np.concatenate(trials, axis=1)
    radius, rows = 0.5 / max(term.line.order for term in unresolved), np.arange(_COLUMN_COUNT)
    # The sum's extreme lies near an extreme of one delay line, so refine around that.
    for _ in range(3):
        best = trial[rows, (sign * _sum_ripples(unresolved, np.clip(trial, 0, 0.5))).argmax(axis=1)]
        trial = best[:, None] + np.linspace(-radius, radius, 9)
        radius /= 4
    return np.asarray(sign * (sign * _sum_ripples(unresolved, np.clip(trial, 0, 0.5))).max(axis=1))
