"""A realization: the sequence of realized stages that a target runs."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from dspcore.analysis.extremes import Extreme
from dspcore.arrays import Floats, Integers
from dspcore.datapath.block import Block
from dspcore.datapath.cost import Cost
from dspcore.datapath.target import Arithmetic, Target
from dspcore.filters import Biquad, DelayLine
from dspcore.filters.biquad import make_section_table
from dspcore.filters.filter import Filter
from dspcore.processing.filters import FilterProcessor
from dspcore.processing.processor import CountingProcessor, Start, with_start
from dspcore.realization.structures.sections import RealizedSections, SectionFacts
from dspcore.realization.structures.stage import Part, RealizedStage

OVER_FULL_SCALE_DB = 0.1
"""Quantization alone raises a scaled section's peak gain by about this much, so it counts as no overflow."""


@dataclass(frozen=True)
class Realization:
    """A filter as its target runs it, from `realize`. Every coefficient is the quantized value.

    Denominators are 1 + a1 z^-1 + ...

    Attributes:
        target: The structure and arithmetic.
        stages: At least one, in running order: any sections in the target's structure, then each delay line
            and FIR filter. After a resampler's stages that order starts again.
        joined: The realizations of the design's `segments`, if there are several.
    """

    target: Target
    stages: tuple[RealizedStage, ...]
    joined: tuple[Realization, ...] = field(default=(), repr=False, compare=False)

    @classmethod
    def join(cls, segments: Sequence[Realization]) -> Self:
        """In series, each at the output rate of the one before it."""
        stages = (
            replace(stage, name_prefix=f"part{number}_")
            for number, segment in enumerate(segments, 1)
            for stage in segment.stages
        )
        return cls(segments[0].target, tuple(stages), tuple(segments))

    @property
    def segments(self) -> tuple[Realization, ...]:
        """Of each of the design's `segments`."""
        return self.joined or (self,)

    @property
    def sample_rate_hz(self) -> float:
        """At the input."""
        return self.stages[0].filter.sample_rate_hz

    @cached_property
    def filter(self) -> Filter:
        """The response of the quantized coefficients."""
        if len(self.stages) == 1:
            return self.stages[0].filter
        return Filter(
            self.sample_rate_hz, tuple(part for stage in self.stages for part in stage.filter.stages)
        )

    @cached_property
    def section_stage(self) -> RealizedSections | None:
        """The first stage that holds second-order sections, for code that is only about those."""
        return next((stage for stage in self.stages if isinstance(stage, RealizedSections)), None)

    @property
    def sections(self) -> tuple[Biquad, ...]:
        """In series, or in the parallel form the branches. The direct form has none."""
        stages = filter(None, (segment.section_stage for segment in self.segments))
        return tuple(section for stage in stages for section in stage.sections)

    @property
    def b(self) -> tuple[float, ...]:
        """The direct form's numerator, or the parallel form's FIR part."""
        return self.section_stage.b if self.section_stage else ()

    @property
    def a(self) -> tuple[float, ...]:
        """The direct form's denominator."""
        return self.section_stage.a if self.section_stage else (1.0,)

    @property
    def delay_lines(self) -> tuple[DelayLine, ...]:
        """In running order, after the sections."""
        return self.filter.get_stages(DelayLine)

    @property
    def post_shift(self) -> int:
        """The first stage's fixed-point coefficients are stored divided by 2^post_shift, to be within ±1."""
        return self.stages[0].post_shift

    @property
    def output_shift(self) -> int:
        """The parallel form's sum is multiplied by 2^output_shift."""
        return self.section_stage.output_shift if self.section_stage else 0

    @property
    def word_bits(self) -> int | None:
        return self.target.word_bits

    def section_table(self) -> Floats:
        """Rows of b0 b1 b2 -a1 -a2. The feedback is negated, as CMSIS-DSP stores it."""
        return make_section_table(self.sections)

    def integers(self, coefficients: ArrayLike) -> Integers:
        """The fixed-point words for some of the first stage's coefficients, such as `section_table()`.

        Raises:
            SpecError: If the coefficients are floating point.
        """
        return self.stages[0].to_words(coefficients)

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        """The difference equations of all the stages, in running order."""
        return tuple(block for stage in self.stages for block in stage.blocks)

    @property
    def parts(self) -> list[Part]:
        """In running order."""
        return [part for stage in self.stages for part in stage.list_parts()]

    @property
    def cost(self) -> Cost:
        """The operations for one input sample, and the memory, of one channel."""
        costs = (
            Cost(cost.multiplies * rate, cost.additions * rate, *cost[2:])
            for cost, rate in zip((stage.cost for stage in self.stages), self._relative_rates, strict=True)
        )
        return Cost(*map(sum, zip(*costs, strict=True)))

    @property
    def buffer_samples(self) -> int:
        """The total length of the delay buffers, in input samples."""
        rates = zip(self.stages, self._relative_rates, strict=True)
        return round(sum(stage.buffer_samples / rate for stage, rate in rates))

    def compute_settling_samples(self, time_constant_count: float) -> float:
        """The number of input samples in which a transient decays by that many time constants."""
        rates = zip(self.stages, self._relative_rates, strict=True)
        return sum(stage.compute_settling_samples(time_constant_count) / rate for stage, rate in rates)

    @property
    def _relative_rates(self) -> list[float]:
        """Each stage's input rate over the first's."""
        rates_hz = [stage.filter.sample_rate_hz for stage in self.stages]
        return [1 if rate_hz == rates_hz[0] else rate_hz / rates_hz[0] for rate_hz in rates_hz]

    def processor(self, *, start: Start | str = Start.REST) -> CountingProcessor:
        """A bit-true simulation: a `Processor` whose `overflows` counts the values that did not fit.

        Args:
            start: "rest", or "steady" to begin as if the first sample had always been there.

        Raises:
            SpecError: If the filter has no steady state to start in.
        """
        arithmetic = self.target.arithmetic
        processor = FilterProcessor(self.blocks, arithmetic)
        return with_start(processor, self.filter, start, is_float64=arithmetic is Arithmetic.F64)

    def list_section_facts(self) -> list[SectionFacts]:
        stages = filter(None, (segment.section_stage for segment in self.segments))
        return [stage.compute_section_facts(i) for stage in stages for i in range(len(stage.sections))]

    def select_members(self, members: frozenset[int]) -> Filter:
        """The realized response of some of the chain's active `members`, for one segment."""
        selected = Filter(self.sample_rate_hz, ())
        for stage in reversed(self.stages):
            selected = stage.select_members(members, selected)
        return selected

    @cached_property
    def output_peak(self) -> Extreme:
        """The peak gain in dB from the input to the output, and its frequency."""
        return self.stages[-1].find_output_peak(self.stages[:-1])

    @cached_property
    def stored_peak(self) -> Extreme:
        """The same to any stored value, which decides what overflows."""
        return max(stage.find_stored_peak(self.stages[:index]) for index, stage in enumerate(self.stages))

    def compute_worst_case_gain_db(self, sample_count: int) -> float:
        """The highest ratio of a stored value to the input's peak, over all inputs.

        That is the largest L1 norm of the impulse responses, of which `sample_count` samples are summed.
        """
        signal, max_norm = np.eye(1, sample_count)[0], 1e-150
        for stage in self.stages:
            for stored in stage.generate_stored_signals(signal):
                max_norm = max(max_norm, float(np.abs(stored).sum()))
            signal = stored
        return 20 * float(np.log10(max_norm))
