"""A resampler's spec in the form that the search uses, and the limits on it."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from dspcore.arrays import Floats
from dspcore.errors import SpecError
from dspcore.filters.rate_change import MAX_FACTOR
from dspcore.multirate.spec import ResamplerSpec
from dspcore.units import format_frequency

MAX_RESOLUTION = 100_000
"""The common multiple of both rates over the transition width. The check's time is proportional to it."""
_MIN_PASS_EDGE = 1e-4
_RATIO_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Problem:
    """Lowers the rate by `up` / `down`, to 1. Frequencies are in units of that lower rate.

    An interpolator is the transpose of a decimator, with the same response and the same multiplies per
    second, so it is planned as one and has `is_transposed`.
    """

    up: int
    down: int
    pass_edge: float
    stop_edge: float
    pass_deviation: float
    stop_deviation: float
    is_transposed: bool
    linear_phase: bool
    cic: bool

    @property
    def resolution(self) -> float:
        return self.down / (self.stop_edge - self.pass_edge)

    def estimate_gain(self, frequencies: Floats, width_ratio: float) -> Floats:
        """Estimate the whole chain's gain, for a transition of `width_ratio` times the specified width."""
        positions = (frequencies - self.pass_edge) / (self.stop_edge - self.pass_edge) / width_ratio
        return np.asarray(np.exp(np.interp(positions, *self._transition)))

    @cached_property
    def _transition(self) -> tuple[Floats, Floats]:
        """Positions from 0 to 1, and ln(gain). A transition is near a Kaiser window's integral."""
        window = np.kaiser(128, max(-math.log(min(self.pass_deviation, self.stop_deviation)) - 1, 0))
        gains = np.cumsum(window)[::-1] / window.sum()
        gains = gains[(gains <= 1 - self.pass_deviation) & (gains >= self.stop_deviation)]
        return np.linspace(0, 1, len(gains) + 2), np.log(np.r_[1, gains, self.stop_deviation])


def make_problem(spec: ResamplerSpec, sample_rate_hz: float, *, linear_phase: bool, cic: bool) -> Problem:
    """Raises `SpecError` if the ratio or the edges are invalid, or past the limits."""
    low_hz, high_hz = sorted((sample_rate_hz, spec.output_rate_hz))
    ratio = _find_ratio(low_hz, high_hz)
    pass_hz, stop_hz = spec.get_edges_hz(sample_rate_hz)
    if stop_hz >= low_hz:
        message = f"The stopband edge must be below the lower rate, {format_frequency(low_hz)}"
        raise SpecError(f"{message}, got {format_frequency(stop_hz)}.", "stop_hz")
    if not _MIN_PASS_EDGE * low_hz <= pass_hz < low_hz / 2:
        raise SpecError(
            f"The passband edge must be at least {format_frequency(_MIN_PASS_EDGE * low_hz)}, and below half "
            f"the lower rate, {format_frequency(low_hz / 2)}. Got {format_frequency(pass_hz)}.",
            "pass_hz" if spec.pass_hz else "stop_hz",
        )
    if not pass_hz < stop_hz <= (low_hz - pass_hz) * (1 + _RATIO_TOLERANCE):
        raise SpecError(
            f"The stopband edge must be above the passband edge, {format_frequency(pass_hz)}, and at most "
            f"{format_frequency(low_hz - pass_hz)}, from where aliases or images reach the passband. "
            f"Got {format_frequency(stop_hz)}.",
            "stop_hz",
        )
    min_width_hz = low_hz * ratio.denominator / MAX_RESOLUTION
    if stop_hz - pass_hz < min_width_hz * (1 - _RATIO_TOLERANCE):
        raise SpecError(
            f"At a ratio of {ratio} the transition band must be at least {format_frequency(min_width_hz, 3)} "
            f"wide, got {format_frequency(stop_hz - pass_hz, 3)}. Lower the passband edge, or chain two "
            "resamplers.",
            "pass_hz",
        )
    return Problem(
        *ratio.as_integer_ratio(),
        pass_edge=pass_hz / low_hz,
        stop_edge=stop_hz / low_hz,
        pass_deviation=math.tanh(spec.ripple_db * math.log(10) / 40),
        stop_deviation=10 ** (-spec.attenuation_db / 20),
        is_transposed=spec.output_rate_hz > sample_rate_hz,
        linear_phase=linear_phase,
        cic=cic,
    )


def _find_ratio(low_hz: float, high_hz: float) -> Fraction:
    ratio = Fraction(low_hz / high_hz).limit_denominator(MAX_FACTOR)
    if not math.isclose(ratio, low_hz / high_hz, rel_tol=_RATIO_TOLERANCE):
        raise SpecError(
            f"The ratio of {format_frequency(high_hz, 12)} to {format_frequency(low_hz, 12)} must be one of "
            f"integers up to {MAX_FACTOR:,}. Choose rates with a larger common divisor, or chain two "
            "resamplers. Files convert at any ratio, with the output rate of `filter` or the Signal page.",
            "output_rate_hz",
        )
    if ratio == 1:
        raise SpecError(
            f"The output rate must differ from the input rate, {format_frequency(high_hz)}.", "output_rate_hz"
        )
    return ratio
