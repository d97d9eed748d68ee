"""Overshoot, rise time and settling time of a filter's step response."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dspcore.analysis.extremes import find_peak_gain
from dspcore.analysis.time_response import MAX_SAMPLE_COUNT
from dspcore.arrays import Floats
from dspcore.filters import Biquad, Stability, StandaloneStage
from dspcore.filters.filter import Filter
from dspcore.processing.filters import make_processor
from dspcore.units import format_quantity
from dspcore.validation import validate_type

_SETTLING_TOLERANCE = 0.02
_RISE_LEVELS = 0.1, 0.9
_MIN_DC_GAIN_DB = -19.9
"""Below this, relative to both 0 dB and the peak gain, 0 Hz is in a stopband."""
_DECAY_DB = 100
_LEVEL_SAMPLE_COUNT = 2**18
_STRIDE_RATIO = 17
"""A prime, so that a stride is rarely a multiple of the period of a resonance."""


@dataclass(frozen=True)
class StepMetrics:
    """Measurements of the response to a unit step. Times are in seconds, from the step."""

    final_value: float
    """The gain at 0 Hz."""
    overshoot_percent: float | None
    """The peak beyond `final_value`, as a percentage of it. None if the filter does not pass 0 Hz."""
    rise_time_s: float | None
    """From 10 % to 90 % of `final_value`, interpolated between samples. None likewise."""
    settling_time_s: float
    """Until it stays within 2 % of `final_value`, or without DC gain within 2 % of its largest excursion."""

    def describe(self) -> str:
        settling = f"settling time {format_quantity(self.settling_time_s, 's', 4)}"
        if self.overshoot_percent is None or self.rise_time_s is None:
            return f"does not pass 0 Hz, {settling} (to 2 % of the peak)"
        rise = format_quantity(self.rise_time_s, "s", 4)
        return f"overshoot {self.overshoot_percent:.2f} %, rise time {rise} (10 to 90 %), {settling} (to 2 %)"


def measure_step(filter: Filter) -> StepMetrics | None:
    """Return the `StepMetrics` of `filter` in float64.

    None if it is silent or not stable, or if a delay line rings for over 4 million samples. None also if it
    changes the sample rate, since its response then depends on when the step comes.
    """
    validate_type(filter, Filter, "filter", "A design's filter is `design.filter`.")
    if filter.is_silent or filter.is_multirate or filter.stability is not Stability.STABLE:
        return None
    final_value = float(filter.response([0])[0].real)
    with np.errstate(all="ignore"):
        indices, errors = _sample_step_error(filter, final_value)
    if not (len(errors) and np.isfinite(errors).all()):
        return None
    has_dc_gain = passes_dc(filter)
    scale = abs(final_value) if has_dc_gain else np.abs(errors).max()
    last_unsettled = np.flatnonzero(np.abs(errors) > _SETTLING_TOLERANCE * scale).max(initial=-1)
    if last_unsettled >= 0.9 * len(errors):
        return None
    settling_time_s = float(indices[last_unsettled + 1]) / filter.sample_rate_hz
    if not has_dc_gain:
        return StepMetrics(final_value, None, None, settling_time_s)
    normalized = 1 + errors / final_value
    start, end = (_find_first_crossing(indices, normalized, level) for level in _RISE_LEVELS)
    overshoot_percent = round(100 * max(float(normalized.max()) - 1, 0.0), 6)
    return StepMetrics(final_value, overshoot_percent, (end - start) / filter.sample_rate_hz, settling_time_s)


def passes_dc(filter: Filter) -> bool:
    """Whether the gain at 0 Hz is less than 20 dB below either 0 dB or the peak gain."""
    dc_gain_db = float(filter.gain_db([0])[0])
    return dc_gain_db > _MIN_DC_GAIN_DB or dc_gain_db > find_peak_gain(filter).value + _MIN_DC_GAIN_DB


def _find_first_crossing(indices: Floats, values: Floats, level: float) -> float:
    after = int(np.argmax(values >= level))
    pair = slice(max(after - 1, 0), after + 1)
    return float(np.interp(level, values[pair], indices[pair]))


def _sample_step_error(filter: Filter, final_value: float) -> tuple[Floats, Floats]:
    """Return input sample indices, and the step response less `final_value` at each.

    The first are consecutive. A slow decay is then followed at growing strides, so its cost is logarithmic.
    """
    if filter.is_multirate:
        count = min(
            1.2 * filter.estimate_settling_samples(_DECAY_DB) + 16 / min(float(filter.ratio), 1),
            MAX_SAMPLE_COUNT / max(float(filter.ratio), 1),
        )
        output = make_processor(filter).process(np.ones(math.ceil(count)))
        return np.arange(len(output)) / float(filter.ratio), output - final_value
    sections = _StateSpace(filter.sections)
    others = Filter(filter.sample_rate_hz, filter.get_stages(StandaloneStage))  # type: ignore[type-abstract]
    duration = min(1.2 * filter.estimate_settling_samples(_DECAY_DB) + 16, 2.0**60)
    others_duration = others.estimate_settling_samples(_DECAY_DB)
    count = math.ceil(min(duration, max(_LEVEL_SAMPLE_COUNT, 2 * others_duration), MAX_SAMPLE_COUNT))
    head = sections.sample_error(1, count)
    if others.stages:
        head = make_processor(others).process(head + sections.dc_gain) - final_value
    indices, errors, stride = [np.arange(count, dtype=np.float64)], [head], 1
    while others_duration < count and indices[-1][-1] + 1 < duration:
        # To the slowest pole, the other stages are only a gain and a delay.
        slowest = max(filter.sections, key=lambda section: np.abs(section.poles()).max(initial=0)).poles()
        pole_hz = abs(np.angle(slowest[np.abs(slowest).argmax()])) / math.tau * filter.sample_rate_hz
        stride *= _STRIDE_RATIO
        gain = math.copysign(abs(others.response(pole_hz)[0]), others.response(0)[0].real)
        tail_count = min(_LEVEL_SAMPLE_COUNT, math.ceil(duration / stride) + 1)
        delay = np.clip(others.group_delay_samples(pole_hz)[0], 0, others_duration)
        tail_indices = np.arange(tail_count) * float(stride) + delay
        is_new = tail_indices > indices[-1][-1]
        if is_new.any():
            indices.append(tail_indices[is_new])
            errors.append(gain * sections.sample_error(stride, tail_count)[is_new])
    return np.concatenate(indices), np.concatenate(errors)


class _StateSpace:
    """A cascade whose states stay well scaled when poles crowd z = 1.

    With d = z - 1 a denominator is D = d² + (2 + a1) d + w², and its states are w² / D and w d / D times
    the section's input. They settle at that input and at 0.
    """

    def __init__(self, sections: Sequence[Biquad]) -> None:
        size = 2 * len(sections)
        self._transition, self._output, self._initial_error = np.eye(size), np.zeros(size), np.zeros(size)
        self.dc_gain = 1.0
        for index, section in zip(range(0, size, 2), sections, strict=True):
            b0, b1, b2, _, a1, a2 = section.row
            w_squared = math.fsum((1, a1, a2))
            w, section_gain = math.sqrt(w_squared), math.fsum((b0, b1, b2)) / w_squared
            self._transition[index + 1] += w * self._output
            self._transition[index : index + 2, index : index + 2] = (1, w), (-w, -1 - a1)
            self._output *= b0
            self._output[index : index + 2] = section_gain - b0, (b1 - b0 * a1) / w
            self._initial_error[index] = -self.dc_gain
            self.dc_gain *= section_gain

    def sample_error(self, stride: int, count: int) -> Floats:
        """Return the step response less `dc_gain` at `count` multiples of `stride`, as C A^(j + k) e0."""
        power = np.linalg.matrix_power(self._transition, stride)
        outputs, states = self._output[None], self._initial_error[None]
        while len(outputs) ** 2 < count:
            outputs, power = np.concatenate([outputs, outputs @ power]), power @ power
        while len(states) * len(outputs) < count:
            states, power = np.concatenate([states, states @ power.T]), power @ power
        return np.asarray(states @ outputs.T).ravel()[:count]
