"""A filter: a sample rate and a series of stages."""

import math
import reprlib
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, reduce
from itertools import groupby
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from dspcore.arrays import Complexes, Floats
from dspcore.errors import SpecError
from dspcore.filters import Biquad, DelayLine, Fir, RateStage, Stability, Stage, StandaloneStage
from dspcore.filters.biquad import BiquadSeries
from dspcore.filters.expanded import Expanded
from dspcore.filters.factoring import (
    MAX_ROOT_COUNT,
    build_sections,
    factor_polynomials,
    trim_trailing_zeros,
)
from dspcore.filters.polynomials import multiply_polynomials, pair_conjugates
from dspcore.filters.stage import Sampling, Terms
from dspcore.validation import as_real_array, validate_range, validate_sample_rate, validate_type


@dataclass(frozen=True)
class Filter:
    """An immutable linear filter in float64. The gain is distributed over the stages.

    The response methods take one frequency or many, in Hz from 0 to Nyquist, and return a 1-D array.
    If a stage changes the rate, the responses, the roots and the order are those of `equivalent`, and delays
    are in input samples.

    Args:
        sample_rate_hz: Of the input, from 1e-6 to 1e13.
        stages: `Biquad`, `DelayLine`, `Fir`, `PolyphaseFir`, `AllpassHalfband` and `Cic` stages, in series.
            Each runs at the output rate of the one before it.

    Raises:
        SpecError: If the rate is out of range, or a stage is something else.
    """

    sample_rate_hz: float
    stages: tuple[Stage, ...]

    def __post_init__(self) -> None:
        validate_sample_rate(self.sample_rate_hz)
        validate_type(self.stages, Iterable, "stages")
        object.__setattr__(self, "stages", tuple(self.stages))
        for stage in self.stages:
            if type(stage) is not Biquad:
                validate_type(stage, Stage, "stages", "For an array of coefficients, use Filter.from_sos.")

    @classmethod
    def from_sos(cls, sos: ArrayLike, *, sample_rate_hz: float) -> Self:
        """From rows of b0 b1 b2 a0 a1 a2, as SciPy and MATLAB give them. Other shapes raise `SpecError`."""
        return cls(sample_rate_hz, tuple(map(Biquad.from_row, np.atleast_2d(as_real_array(sos, "sos")))))

    @classmethod
    def from_ba(cls, b: ArrayLike, a: ArrayLike, *, sample_rate_hz: float) -> Self:
        """From a numerator and a denominator in powers of z^-1, as `scipy.signal.lfilter` takes them.

        With one value in `a` the result is an `Fir` stage. Otherwise the polynomials are factored into
        sections.

        Raises:
            SpecError: If a[0] is 0, a value is not finite, or an IIR filter's order is above 256.
        """
        numerator, denominator = _as_polynomial(b, "b"), trim_trailing_zeros(_as_polynomial(a, "a"))
        if len(denominator) == 1:
            return cls(sample_rate_hz, (Fir(tuple(tap / float(denominator[0]) for tap in numerator)),))
        return cls(sample_rate_hz, factor_polynomials(numerator, denominator))

    @classmethod
    def from_zpk(cls, z: ArrayLike, p: ArrayLike, k: float, *, sample_rate_hz: float) -> Self:
        """From zeros and poles in the z-plane, and a gain: H(z) = k prod(z - zeros) / prod(z - poles).

        That is the response that `scipy.signal.freqz_zpk` gives, so each pole too many is a sample of delay.

        Raises:
            SpecError: If a complex root has no conjugate, there are more zeros than poles, or over 256 of
                either.
        """
        zeros, poles = _as_conjugate_roots(z, "z"), _as_conjugate_roots(p, "p")
        validate_range(k, -1e300, 1e300, "k", "gain")
        if len(zeros) > len(poles):
            raise SpecError(
                f"`z` has {len(zeros)} zeros and `p` has {len(poles)} poles, so the filter is not causal. "
                "Add poles at the origin.",
                "z",
            )
        return cls(
            sample_rate_hz,
            build_sections(zeros + [math.inf] * (len(poles) - len(zeros)), poles, float(k)),
        )

    @property
    def sos(self) -> Floats:
        """Rows of b0 b1 b2 1 a1 a2, for `scipy.signal.sosfilt`.

        FIR stages are factored for this, though `ba` keeps them exact.

        Raises:
            SpecError: For a delay line, a rate change, or an FIR stage above order 256.
        """
        self.validate_single_rate("Second-order sections")
        if self.get_stages(DelayLine):
            raise SpecError("This filter's delay line is not a second-order section. Use `ba` or `apply`.")
        sections = [*self.sections, *(section for fir in self.get_stages(Fir) for section in fir.factorize())]
        return np.array([section.row for section in sections] or [Biquad(1).row])

    @property
    def ba(self) -> tuple[Floats, Floats]:
        """The numerator and denominator, for `scipy.signal.lfilter`. For an FIR filter `b` is its taps.

        From about order 8 at a low cutoff, float64 polynomials no longer hold an IIR filter: prefer `sos`.
        A rate change raises `SpecError`.
        """
        self.validate_single_rate("A numerator and a denominator")
        stages = [stage.get_polynomials() for stage in self.stages]
        b, a = (
            reduce(multiply_polynomials, (_to_dense(ratio[side]) for ratio in stages), np.ones(1))
            for side in (0, 1)
        )
        return b[: self.order + 1], np.trim_zeros(a, "b")

    @property
    def zpk(self) -> tuple[Complexes, Complexes, float]:
        """The zeros, poles and gain, as `from_zpk` takes them.

        At a very high order the gain underflows to 0. A rate change raises `SpecError`.
        """
        self.validate_single_rate("Zeros, poles and a gain")
        # Each zero that a stage lacks is a leading 0 in its numerator.
        leading_coefficients = (
            stage.get_polynomials()[0].get(stage.order - len(stage.zeros()), 0.0) for stage in self.stages
        )
        return self.zeros, self.poles, math.prod(leading_coefficients, start=1.0)

    def apply(
        self, samples: ArrayLike, *, axis: int | None = None, zero_phase: bool = False, start: str = "rest"
    ) -> Floats:
        """Filter a whole signal as `scipy.signal.sosfilt` does, into a new float64 array.

        Args:
            samples: Real numbers, in an array of any shape.
            axis: The axis along which time runs. None is the last axis, provided that no other is longer.
            zero_phase: Run forwards and backwards as `filter_zero_phase` does, for a response of |H|².
            start: Without zero phase: "rest", or "steady" to begin as if the first sample had always been
                there.

        Raises:
            SpecError: If `axis` is invalid or is needed, or for zero phase if the filter is not stable.
        """
        # The only import against the layer order, so that SciPy's users need no processor object.
        from dspcore.processing.apply import apply_filter

        return apply_filter(self, samples, axis, zero_phase, start)

    @cached_property
    def is_multirate(self) -> bool:
        """Whether any stage changes the sample rate."""
        return any(isinstance(stage, RateStage) for stage in self.stages)

    @cached_property
    def ratio(self) -> Fraction:
        """The output rate over the input rate."""
        return math.prod((stage.ratio for stage in self.get_stages(RateStage)), start=Fraction(1))  # type: ignore[type-abstract]

    @property
    def output_rate_hz(self) -> float:
        """The sample rate of the output."""
        return float(Fraction(self.sample_rate_hz) * self.ratio)

    @cached_property
    def segments(self) -> tuple[Filter, ...]:
        """Each rate change, and each run of stages between them, at its own input rate."""
        if not self.is_multirate:
            return (self,)
        segments, rate_hz = list[Filter](), self.sample_rate_hz
        for is_single_rate, run in groupby(self.stages, lambda stage: stage.ratio == 1):
            for stages in [tuple(run)] if is_single_rate else [(stage,) for stage in run]:
                segments.append(Filter(rate_hz, stages))
                rate_hz = segments[-1].output_rate_hz
        return tuple(segments)

    @cached_property
    def equivalent(self) -> Filter:
        """The same response without a rate change, at the least common multiple of all the rates.

        Its gain at a frequency is that of the alias or image which passes through that frequency. It is for
        analysis, and cannot be run. Without a rate change it is this filter.
        """
        if not self.is_multirate:
            return self
        ratio, stage_rates = Fraction(1), []
        for stage in self.stages:
            stage_rates.append(ratio * stage.ratio.numerator)
            ratio *= stage.ratio
        multiple = math.lcm(*(rate.numerator for rate in stage_rates))
        factors = (int(multiple / rate) for rate in stage_rates)
        return Filter(self.sample_rate_hz * multiple, tuple(map(Expanded, self.stages, factors, strict=True)))

    def validate_single_rate(self, subject: str) -> None:
        """Raises `SpecError`, saying that `subject` cannot hold it, if a stage changes the rate."""
        if self.is_multirate:
            raise SpecError(f"{subject} cannot hold a change of sample rate, and this filter has one.")

    @cached_property
    def sections(self) -> tuple[Biquad, ...]:
        """The stages that are second-order sections."""
        return self.get_stages(Biquad)

    def get_stages[Kind: Stage](self, kind: type[Kind]) -> tuple[Kind, ...]:
        """The stages that are instances of `kind`, in order."""
        return tuple(stage for stage in self.stages if isinstance(stage, kind))

    def without_delay_lines(self) -> Filter:
        others = tuple(stage for stage in self.stages if not isinstance(stage, DelayLine))
        return self if len(others) == len(self.stages) else Filter(self.sample_rate_hz, others)

    @property
    def has_only_sections(self) -> bool:
        return len(self.sections) == len(self.stages)

    @cached_property
    def groups(self) -> tuple[BiquadSeries | StandaloneStage, ...]:
        """The stages in running order. In each of `segments` the sections come first, as one cascade."""
        if len(self.segments) > 1:
            return tuple(group for segment in self.segments for group in segment.groups)
        cascades = [BiquadSeries(self.sections)] if self.sections else []
        return (*cascades, *(stage for stage in self.stages if not isinstance(stage, Biquad)))  # type: ignore[arg-type]

    @property
    def order(self) -> int:
        """The number of poles, counting those at the origin."""
        return sum(stage.order for stage in self.equivalent.stages)

    @property
    def cancelled_pole_count(self) -> int:
        """The poles that one stage has at the origin, where another has zeros. `order` counts them."""
        if len(self.stages) < 2 or self.is_multirate:
            return 0
        return self.order - max(map(sum, zip(*map(_compute_degrees, self.stages), strict=True)))

    @cached_property
    def is_fir(self) -> bool:
        """Whether nothing is fed back, so that the impulse response ends."""
        return not any(loop.gain for stage in self.stages for loop in stage.list_loops())

    @property
    def is_silent(self) -> bool:
        """Whether a numerator is zero, so that the output is zero."""
        return any(stage.is_silent for stage in self.stages)

    @cached_property
    def stability(self) -> Stability:
        """The worst of the stages'. Two sections with the same pole on the unit circle are unstable."""
        worst = max((stage.stability for stage in self.stages), default=Stability.STABLE)
        poles = _concatenate_roots(
            s.poles() for s in self.sections if s.stability is Stability.MARGINAL
        ).round(12)
        on_circle = poles[np.abs(poles) > 1 - 1e-11].tolist()
        return Stability.UNSTABLE if len(set(on_circle)) < len(on_circle) else worst

    @cached_property
    def poles(self) -> Complexes:
        """In the z-plane, conjugates and those at the origin included."""
        return _concatenate_roots(stage.poles() for stage in self.equivalent.stages)

    @cached_property
    def zeros(self) -> Complexes:
        """The finite ones, in the z-plane. An FIR stage of over 2,049 taps raises `SpecError`."""
        return _concatenate_roots(stage.zeros() for stage in self.equivalent.stages)

    @cached_property
    def sampling(self) -> Sampling:
        """The sampling requirements of all the stages together, at the rate of `equivalent`."""
        samplings = [stage.get_sampling() for stage in self.equivalent.stages]
        return Sampling(
            _concatenate_roots(stage.poles for stage in samplings),
            _concatenate_roots(stage.zeros for stage in samplings),
            max((stage.uniform_step_count for stage in samplings), default=0),
            all(stage.is_complete for stage in samplings),
        )

    def estimate_settling_samples(self, decay_db: float) -> float:
        """A bound on the samples in which a transient decays by `decay_db`. Infinite unless stable."""
        if self.stability is not Stability.STABLE:
            return math.inf
        if self.is_multirate:
            return self.equivalent.estimate_settling_samples(decay_db) / self._oversampling
        loops = [
            (abs(loop.gain), loop.samples)
            for stage in self.stages
            for loop in stage.list_loops()
            if loop.gain
        ]
        time_constants = [
            0.0,
            *(-samples / math.log(gain) if gain < 1 else math.inf for gain, samples in loops),
        ]
        # The slowest pole sets the decay. The sum allows for poles that coincide, whose envelope is n^k r^n.
        return self.order + max(time_constants) * decay_db * math.log(10) / 20 + 2 * sum(time_constants)

    def response(self, frequencies_hz: ArrayLike) -> Complexes:
        """The complex frequency response at frequencies in Hz."""
        normalized_frequencies = self._normalize(frequencies_hz)
        responses = [group.response(normalized_frequencies) for group in self.equivalent.groups]
        with np.errstate(all="ignore"):
            return (
                reduce(np.multiply, responses)
                if responses
                else np.ones(len(normalized_frequencies), np.complex128)
            )

    def gain_db(self, frequencies_hz: ArrayLike) -> Floats:
        """The gain in dB at frequencies in Hz. It is summed stage by stage, so it is always finite."""
        normalized_frequencies = self._normalize(frequencies_hz)
        return sum(
            (group.gain_db(normalized_frequencies) for group in self.equivalent.groups),
            np.zeros(len(normalized_frequencies)),
        )

    def phase_radians(self, frequencies_hz: ArrayLike) -> Floats:
        """The phase, unwrapped however far apart the frequencies in Hz are. A zero on the circle adds pi."""
        normalized_frequencies = self._normalize(frequencies_hz)
        return sum(
            (group.phase(normalized_frequencies) for group in self.equivalent.groups),
            np.zeros(len(normalized_frequencies)),
        )

    def group_delay_samples(self, frequencies_hz: ArrayLike) -> Floats:
        """The group delay in samples, at frequencies in Hz."""
        normalized_frequencies = self._normalize(frequencies_hz)
        delays = (group.group_delay(normalized_frequencies) for group in self.equivalent.groups)
        return sum(delays, np.zeros(len(normalized_frequencies))) / self._oversampling

    def phase_delay_samples(self, frequencies_hz: ArrayLike) -> Floats:
        """The phase delay in samples, at frequencies in Hz. It is NaN at 0 Hz, where it is not defined."""
        angle = 2 * np.pi * self._normalize(frequencies_hz) * self._oversampling
        return -self.phase_radians(frequencies_hz) / np.where(angle > 0, angle, np.nan)

    def _normalize(self, frequencies_hz: ArrayLike) -> Floats:
        return as_real_array(frequencies_hz, "frequencies_hz").ravel() / self.equivalent.sample_rate_hz

    @property
    def _oversampling(self) -> float:
        return self.equivalent.sample_rate_hz / self.sample_rate_hz


def as_sections(filter: Filter, kind: type[StandaloneStage] = StandaloneStage) -> Filter:
    """The same filter with its stages of type `kind` factored. Raises `SpecError` if one is too long."""
    factors = (stage.factorize() if isinstance(stage, kind) else (stage,) for stage in filter.stages)
    return Filter(filter.sample_rate_hz, tuple(stage for factor in factors for stage in factor))


def _compute_degrees(stage: Stage) -> list[int]:
    """The highest power of z^-1 in the numerator, and in the denominator."""
    if not stage.list_loops():
        return [stage.order, 0]
    polynomials = stage.get_polynomials()
    return [max((delay for delay, value in terms.items() if value), default=0) for terms in polynomials]


def _concatenate_roots(roots: Iterable[Complexes]) -> Complexes:
    joined = np.concatenate([np.empty(0, np.complex128), *roots])
    joined.flags.writeable = False
    return joined


def _to_dense(terms: Terms) -> Floats:
    values = np.zeros(max(terms) + 1)
    values[list(terms)] = list(terms.values())
    return values


def _as_polynomial(values: ArrayLike, field: str) -> list[float]:
    array = np.atleast_1d(as_real_array(values, field))
    if array.ndim != 1 or not (len(array) and np.isfinite(array).all()):
        raise SpecError(f"`{field}` must be one row of finite numbers, got {reprlib.repr(values)}.", field)
    return list(array.tolist())


def _as_conjugate_roots(values: ArrayLike, field: str) -> list[complex]:
    roots = np.ravel(values)
    if roots.dtype.kind not in "iufc" or not np.isfinite(roots).all() or len(roots) > MAX_ROOT_COUNT:
        raise SpecError(
            f"`{field}` must be up to {MAX_ROOT_COUNT} finite numbers, got {reprlib.repr(values)}.",
            field,
        )
    paired = pair_conjugates(roots.astype(np.complex128))
    if any(np.abs(np.array(paired) - root).min() > 1e-8 * max(abs(root), 1) for root in roots):
        raise SpecError(f"Each complex root in `{field}` needs its conjugate: coefficients are real.", field)
    return paired
