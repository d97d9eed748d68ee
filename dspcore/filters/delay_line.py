"""The sparse stage: one long delay, fed forward or back."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dspcore.arrays import Complexes, Floats
from dspcore.datapath.block import INPUT, OUTPUT, Block, Equation
from dspcore.datapath.cmsis_rules import drop_fraction_bits, get_sample_word
from dspcore.datapath.expressions import Coefficient, Count, Expression, Signal
from dspcore.datapath.flow_graph import FlowGraph
from dspcore.datapath.target import Target
from dspcore.errors import SpecError
from dspcore.filters.biquad import Biquad
from dspcore.filters.factoring import MAX_ROOT_COUNT, build_sections
from dspcore.filters.loop_roots import find_loop_roots
from dspcore.filters.stage import DrawnRoots, FeedbackLoop, Sampling, Stability, Stage, StandaloneStage, Terms
from dspcore.validation import validate_integer, validate_range

MAX_DELAY_SAMPLES = 2_000_000

_MAX_SAMPLED_ORDER = 1024
_MAX_DRAWN_ROOT_COUNT = 512
"""Of poles, and of zeros. A plot cannot resolve more."""

_MIN_POWER = 1e-300
_MAX_NEWTON_STEP_COUNT = 60


@dataclass(frozen=True, kw_only=True)
class DelayLine(StandaloneStage):
    """H(z) = gain (1 + feedforward D) / (1 - feedback D), where D = z^-delay_samples A(z).

    A(z) is 1, or (allpass + z^-1) / (1 + allpass z^-1), which tunes the delay between whole samples.

    On the unit circle D = e^(-2 pi j t), where t is the delay's phase in turns. The response has period 1
    in t, and the `compute_periodic_` methods give it as a function of t.

    Args:
        delay_samples: From 1 to 2,000,000.
        feedforward: The gain of the delayed signal to the output.
        feedback: Its gain to the input. The line is stable while this lies between -1 and 1.
        allpass: From -0.999 to 0.999, or None for a delay of whole samples.
        gain: A factor on the input.

    Raises:
        SpecError: For a value out of range.
    """

    noun = "delay line"
    code_name = "delay"

    delay_samples: int
    feedforward: float = 0.0
    feedback: float = 0.0
    allpass: float | None = None
    gain: float = 1.0

    def __post_init__(self) -> None:
        validate_integer(self.delay_samples, 1, MAX_DELAY_SAMPLES, "delay_samples", "delay")
        for name in ("feedforward", "feedback", "gain"):
            validate_range(getattr(self, name), -1e100, 1e100, name, name)
        if self.allpass is not None:
            validate_range(self.allpass, -0.999, 0.999, "allpass", "allpass coefficient")

    @property
    def order(self) -> int:
        return self.delay_samples + (self.allpass is not None)

    @property
    def stability(self) -> Stability:
        """|D| is 1 on the circle and less outside it, with or without the allpass."""
        if abs(self.feedback) < 1:
            return Stability.STABLE
        return Stability.MARGINAL if abs(self.feedback) == 1 else Stability.UNSTABLE

    @property
    def is_silent(self) -> bool:
        return not self.gain

    def response(self, normalized_frequencies: Floats) -> Complexes:
        numerator, denominator = self._evaluate_factors(self.compute_turns(normalized_frequencies))
        with np.errstate(all="ignore"):
            return np.asarray(self.gain * numerator / denominator)

    def phase(self, normalized_frequencies: Floats) -> Floats:
        turns = self.compute_turns(normalized_frequencies)
        return self.compute_periodic_phase(turns) + self.phase_per_turn * turns

    def group_delay(self, normalized_frequencies: Floats) -> Floats:
        return self.compute_periodic_delay(
            self.compute_turns(normalized_frequencies)
        ) * self.compute_round_trip_samples(normalized_frequencies)

    def poles(self, max_count: int | None = None) -> Complexes:
        """All of them, or an evenly spaced subset of about `max_count`."""
        return find_loop_roots(self.delay_samples, self.allpass, self.feedback, max_count)

    def zeros(self, max_count: int | None = None) -> Complexes:
        return find_loop_roots(self.delay_samples, self.allpass, -self.feedforward, max_count)

    def get_polynomials(self) -> tuple[Terms, Terms]:
        return self._make_polynomial(self.feedforward, self.gain), self._make_polynomial(-self.feedback, 1.0)

    def get_sampling(self) -> Sampling:
        return super().get_sampling() if self.order <= _MAX_SAMPLED_ORDER else Sampling(is_complete=False)

    def list_loops(self) -> list[FeedbackLoop]:
        if self.allpass is None:
            return [FeedbackLoop(self.feedback, self.delay_samples)]
        max_allpass_delay = (1 + abs(self.allpass)) / (1 - abs(self.allpass))
        return [
            FeedbackLoop(self.feedback, self.delay_samples + max_allpass_delay),
            FeedbackLoop(-self.allpass),
        ]

    def list_notch_frequencies(self) -> list[float]:
        return [0.5 / self.delay_samples]

    def select_drawn_roots(self) -> DrawnRoots:
        at_origin = (self.delay_samples + (self.allpass == 0)) * (
            bool(self.feedforward) - bool(self.feedback)
        )
        note = "Only some of the delay line's roots are drawn." * (self.order > _MAX_DRAWN_ROOT_COUNT)
        return DrawnRoots(
            self.poles(_MAX_DRAWN_ROOT_COUNT), self.zeros(_MAX_DRAWN_ROOT_COUNT), at_origin, note
        )

    @property
    def coefficients(self) -> Floats:
        tuning = [] if self.allpass is None else [self.allpass]
        return np.array([self.gain, self.feedforward, self.feedback, *tuning], np.float64)

    def with_coefficients(self, coefficients: Floats) -> Self:
        gain, feedforward, feedback, *tuning = coefficients.tolist()
        allpass = tuning[0] if tuning else None
        return replace(self, gain=gain, feedforward=feedforward, feedback=feedback, allpass=allpass)

    def with_unity_dc(self) -> Self:
        """With the feedback that gives a gain of 1 at 0 Hz.

        It needs no further rounding if `gain` is 1 or `feedforward` is 0, as in every comb.
        """
        return replace(self, feedback=1 - self.gain * (1 + self.feedforward))

    def make_block(self, target: Target) -> Block:
        gain, feedforward, feedback, allpass = map(Coefficient, range(4))
        stored, tuned, word = Signal("w"), Signal("d"), get_sample_word(target)
        delayed, equations = stored[Count(0, "delay")], []
        if self.allpass is not None:
            older = stored[Count(1, "delay")]
            if target.arithmetic.is_fixed:
                tuning = older + drop_fraction_bits(allpass * delayed - allpass * tuned[1], target)
            else:
                tuning = allpass * delayed + older - allpass * tuned[1]
            delayed, equations = tuned[0], [Equation(tuned, tuning, word)]
        if self.gain == 1:
            fed: Expression = INPUT[0] + drop_fraction_bits(feedback * delayed, target)
        else:
            fed = drop_fraction_bits(gain * INPUT[0] + feedback * delayed, target)
        output = stored[0] + drop_fraction_bits(feedforward * delayed, target)
        return Block(
            name=self.code_name,
            summary="A delay line" + " tuned by an allpass" * (self.allpass is not None),
            equations=(*equations, Equation(stored, fed, word), Equation(OUTPUT, output, word)),
            table=self.coefficients[None],
            columns=("gain", "feedforward", "feedback", "allpass")[: len(self.coefficients)],
            constants={"delay": self.delay_samples},
        )

    def make_flow_graph(self) -> FlowGraph:
        """One memory, whose output is fed both back and forward."""
        graph, back, centre, forward = FlowGraph(4.6), 0.65, 2.15, 3.25
        if self.gain != 1:
            graph.add_wire((0, 0), (0.06, 0), (0.06, 1), (back, 1))
            graph.add_gain((back, 1), (back, 0), "gain", self.gain)
        graph.add_wire((0 if self.gain == 1 else back, 0), (graph.width, 0))
        graph.add_wire((centre, 0), (centre, -1))
        graph.nodes.append((centre, 0))
        graph.add_delay((centre, -0.5), self.delay_samples, "" if self.allpass is None else " A(z)")
        for x, name, value in ((back, "feedback", self.feedback), (forward, "feedforward", self.feedforward)):
            if value:
                graph.add_wire((centre, -1), (x, -1))
                graph.add_gain((x, -1), (x, 0), name, value)
                graph.adders.append((x, 0))
        return graph

    def list_stored_responses(self) -> tuple[Stage, ...]:
        """The memory holds the signal before the feedforward is added."""
        return (replace(self, feedforward=0.0), self) if self.feedforward else (self,)

    def factorize(self) -> tuple[Biquad, ...]:
        if self.order > MAX_ROOT_COUNT:
            raise SpecError(
                f"A delay of {self.order:,} samples would take {(self.order + 1) // 2:,} "
                "second-order sections; "
                f"the longest that can be factored into sections is {MAX_ROOT_COUNT} samples."
            )
        return build_sections(self.zeros().tolist(), self.poles().tolist(), self.gain)

    def compute_turns(self, normalized_frequencies: Floats) -> Floats:
        """Rises from 0 at DC to half the order at Nyquist."""
        if self.allpass is None:
            return normalized_frequencies * self.delay_samples
        # The allpass's phase is -2 atan(d tan(w / 2)), where d is its delay at DC.
        rise = (1 - self.allpass) * np.sin(np.pi * normalized_frequencies)
        run = (1 + self.allpass) * np.sin(np.pi * (0.5 - normalized_frequencies))
        return np.asarray(normalized_frequencies * self.delay_samples + np.arctan2(rise, run) / np.pi)

    def invert_turns(self, turns: Floats) -> Floats:
        """The inverse of `compute_turns`."""
        if self.allpass is None:
            return turns / self.delay_samples
        # The phase is convex or concave throughout, so Newton's method converges from any start in the range.
        normalized_frequencies = np.clip(turns / self.order, 0, 0.5)
        for _ in range(_MAX_NEWTON_STEP_COUNT):
            previous = normalized_frequencies
            normalized_frequencies = np.clip(
                normalized_frequencies
                - (self.compute_turns(normalized_frequencies) - turns)
                / self.compute_round_trip_samples(normalized_frequencies),
                0,
                0.5,
            )
            if np.abs(normalized_frequencies - previous).max(initial=0) < 1e-15:
                break
        return normalized_frequencies

    def compute_round_trip_samples(self, normalized_frequencies: Floats) -> Floats:
        """The group delay of D."""
        if self.allpass is None:
            return np.full(np.shape(normalized_frequencies), float(self.delay_samples))
        a = self.allpass
        return np.asarray(
            self.delay_samples
            + (1 - a * a) / (1 + 2 * a * np.cos(2 * np.pi * normalized_frequencies) + a * a)
        )

    def compute_periodic_gain_db(self, turns: Floats) -> Floats:
        """Finite even on a zero or a pole."""
        numerator, denominator = (
            np.log10(np.maximum(_compute_power(factor), _MIN_POWER))
            for factor in self._evaluate_factors(turns)
        )
        return np.asarray(10 * (numerator - denominator + np.log10(max(self.gain**2, _MIN_POWER))))

    def compute_periodic_phase(self, turns: Floats) -> Floats:
        """In radians, without the linear term `phase_per_turn`. It steps up by pi at a zero on the circle."""
        negations = sum((self.gain < 0, self.feedforward < -1, self.feedback > 1))
        angle = _compute_periodic_angle(-self.feedforward, turns) - _compute_periodic_angle(
            self.feedback, turns
        )
        return angle + np.pi * (negations % 2)

    @property
    def phase_per_turn(self) -> float:
        """In radians. Roots outside the circle make the phase wind with the delay's."""
        return 2 * np.pi * (int(abs(self.feedback) > 1) - int(abs(self.feedforward) > 1))

    def compute_periodic_delay(self, turns: Floats) -> Floats:
        """The group delay, in round trips. Steps at roots on the circle are left out."""
        return _compute_factor_delay(-self.feedforward, turns) - _compute_factor_delay(self.feedback, turns)

    def _make_polynomial(self, coefficient: float, gain: float) -> Terms:
        """gain (1 + coefficient D), multiplied by the allpass's denominator."""
        tuner = [1.0] if self.allpass is None else [1.0, self.allpass]
        terms: Terms = defaultdict(float)
        for delay, (direct, delayed) in enumerate(zip(tuner, reversed(tuner), strict=True)):
            terms[delay] += gain * direct
            terms[self.delay_samples + delay] += gain * coefficient * delayed
        return dict(sorted(terms.items()))

    def _evaluate_factors(self, turns: Floats) -> tuple[Complexes, Complexes]:
        return _evaluate_loop_factor(-self.feedforward, turns), _evaluate_loop_factor(self.feedback, turns)


def _evaluate_loop_factor(c: float, turns: Floats) -> Complexes:
    """1 - c D, expanded about its nearest minimum, so that it keeps its precision there."""
    if c == 0:
        return np.ones(np.shape(turns), np.complex128)
    shifted = turns if c > 0 else turns - 0.5
    half_angle = np.pi * (shifted - np.rint(shifted))
    magnitude = abs(c)
    return np.asarray(
        (1 - magnitude) + 2 * magnitude * np.sin(half_angle) ** 2 + 1j * magnitude * np.sin(2 * half_angle)
    )


def _compute_power(values: Complexes) -> Floats:
    return values.real**2 + values.imag**2


def _compute_periodic_angle(c: float, turns: Floats) -> Floats:
    """The periodic part of the angle of 1 - c D. Past |c| = 1, that is -c D (1 - 1 / (c D))."""
    return np.asarray(
        np.angle(_evaluate_loop_factor(c, turns) if abs(c) <= 1 else _evaluate_loop_factor(1 / c, -turns))
    )


def _compute_factor_delay(c: float, turns: Floats) -> Floats:
    """The group delay of 1 - c D, in round trips."""
    if abs(c) in (0, 1):
        return np.full(np.shape(turns), abs(c) / 2)
    return 0.5 - (1 - c) * (1 + c) / (2 * _compute_power(_evaluate_loop_factor(c, turns)))
