"""Impulse and step responses, and their settling times."""

import cmath
import math

import numpy as np

from dspcore.arrays import Floats
from dspcore.filters.filter import Filter
from dspcore.processing.processor import Processor

_MIN_SAMPLE_COUNT = 16
MAX_SAMPLE_COUNT = 4_000_000

_DECAY = math.log(300)
_MAX_GROWTH = math.log(1000)
_UNDAMPED_PERIOD_COUNT = 8
_LEVEL = 0.5
"""Inputs are at half scale, which leaves headroom for overshoot in fixed point."""


def estimate_settling_samples(filter: Filter) -> int:
    """Estimate the input samples for a 50 dB decay, or to show sustained oscillation or divergence."""
    if filter.is_multirate:
        parts = (segment.equivalent for segment in filter.segments)
        seconds = sum(estimate_settling_samples(part) / part.sample_rate_hz for part in parts)
        return min(
            math.ceil(seconds * filter.sample_rate_hz), int(MAX_SAMPLE_COUNT / max(float(filter.ratio), 1))
        )
    decays, delay = [0.0], float(filter.order)
    for stage in filter.stages:
        for pole, loop_samples in stage.list_loops():
            if loop_samples > 1:
                decays.append(loop_samples * _count_round_trips(abs(pole), _UNDAMPED_PERIOD_COUNT))
                continue
            round_trips = _count_round_trips(
                abs(pole),
                _UNDAMPED_PERIOD_COUNT * 2 * math.pi / max(abs(cmath.phase(pole)), 1e-5 if pole.imag else 1),
            )
            if abs(pole) > 1 + 1e-9:
                return max(_MIN_SAMPLE_COUNT, min(math.ceil(round_trips) + stage.order, MAX_SAMPLE_COUNT))
            decays.append(round_trips)
            # Each pole also delays the whole response, by up to its time constant.
            delay += min(
                1 / max(abs(1 - pole), 1e-9),
                1 / max(abs(1 + pole), 1e-9) + round_trips / _DECAY,
                round_trips / _DECAY,
            )
    return max(_MIN_SAMPLE_COUNT, min(math.ceil(max(decays) + delay), MAX_SAMPLE_COUNT))


def _count_round_trips(gain: float, marginal_count: float) -> float:
    """Return the round trips of a feedback loop with this `gain` until it has decayed or diverged."""
    if abs(gain - 1) < 1e-9:
        return marginal_count
    return 0.0 if gain == 0 else (_DECAY if gain < 1 else _MAX_GROWTH) / abs(math.log(gain))


def compute_time_response(processor: Processor, samples: int, *, step: bool = False) -> Floats:
    """Return the zero-state response to a unit impulse or step. Values that overflow are NaN."""
    signal = np.full(samples, _LEVEL if step else 0.0)
    signal[0] = _LEVEL
    processor.reset()
    response = processor.process(signal)
    return np.where(np.abs(response) < 1e150, response, np.nan) / _LEVEL


def measure_settling_samples(response: Floats) -> int:
    """Return the settling time of `response` in samples, to within 0.3 % of its range."""
    distance = np.fmax(np.abs(response - response[-1]), 0)
    unsettled = np.flatnonzero(distance > 0.003 * distance.max())
    return min(len(response), max(_MIN_SAMPLE_COUNT, int(1.1 * unsettled[-1]) + 2 if len(unsettled) else 0))
