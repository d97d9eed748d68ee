"""The realized stage that holds a chain's second-order sections. Each structure is a subclass."""

import cmath
import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from dspcore.analysis.extremes import Extreme
from dspcore.arrays import Floats
from dspcore.datapath.block import Block
from dspcore.datapath.cost import Timing
from dspcore.datapath.flow_graph import FlowGraph, make_direct_form_graph
from dspcore.datapath.target import Arithmetic, Target
from dspcore.design.fitted import SectionChain
from dspcore.filters import Biquad, Stability
from dspcore.filters.biquad import compute_natural_frequency, compute_pole_q, make_section_table
from dspcore.filters.filter import Filter
from dspcore.filters.stage import Terms
from dspcore.realization.quantization.bounds import Bounds
from dspcore.realization.quantization.descent import Descent
from dspcore.realization.quantization.member_error import MemberWithError
from dspcore.realization.quantization.section_peaks import Peaks, find_output_peaks
from dspcore.realization.structures.stage import Part, RealizedStage, apply_stages


class SectionFacts(NamedTuple):
    """What a table shows about a section, beside its coefficients."""

    pole_radius: float
    pole_frequency_hz: float
    """The angle of the outer pole."""
    natural_frequency_hz: float | None
    q: float | None
    peak_gain_db: float
    """From the filter's input to this section's output. Infinite unless that path is stable."""


@dataclass(frozen=True, kw_only=True)
class RealizedSections(RealizedStage):
    """Denominators are 1 + a1 z^-1 + ... It is the first stage at its sample rate.

    Attributes:
        source: The sections before quantization.
        sections: In series, or in the parallel form the branches. The direct form has none.
        b: The direct form's numerator, or the parallel form's FIR part.
        a: The direct form's denominator.
        output_shift: The parallel form's sum is multiplied by 2^output_shift.
    """

    summary: ClassVar[str]
    """One sentence for a user who chooses a structure."""
    arithmetics: ClassVar[tuple[Arithmetic, ...]] = tuple(Arithmetic)
    """Those in which it is recommended. It runs in the others too."""
    timings: ClassVar[Mapping[str, Timing]]
    """By arithmetic."""
    is_cascade: ClassVar[bool] = False
    """Whether `sections` run in series, so that they can be ordered and scaled, and exported as such."""

    source: SectionChain = field(repr=False)
    sections: tuple[Biquad, ...] = ()
    b: tuple[float, ...] = ()
    a: tuple[float, ...] = (1.0,)
    output_shift: int = 0

    @classmethod
    @abstractmethod
    def from_chain(cls, chain: SectionChain, target: Target, sample_rate_hz: float) -> Self:
        """Quantize `chain`. Raises `TargetError` if the structure or the arithmetic cannot hold it."""

    @abstractmethod
    def to_arrays(self) -> dict[str, Floats]:
        """The coefficients, with all gain included, by the names that the data formats use."""

    @classmethod
    def make_search(
        cls, chain: SectionChain, target: Target, normalized_frequencies: Floats, bounds: list[Bounds]
    ) -> Descent | None:
        """The local search that Fit runs. With None, Fit can only redistribute a design's margin."""
        return None

    @classmethod
    def supports_scaling(cls, arithmetic: Arithmetic) -> bool:
        return cls.is_cascade

    def make_flow_graph(self, block: Block, row: int) -> FlowGraph | None:
        """Of one row of one of `blocks`, or None if that only changes the word length."""
        if not block.columns:
            return make_direct_form_graph(self.b, [-a for a in self.a[1:]])
        values = block.table[row].tolist()
        return make_direct_form_graph(values[:3], values[3:])

    def list_parts(self) -> list[Part]:
        return [
            Part(
                block, row, self.sections[row].get_polynomials, partial(self.make_flow_graph, block, row), row
            )
            if block.columns
            else Part(block, row, self._get_polynomials, partial(self.make_flow_graph, block, row))
            for block in self.blocks
            for row in range(len(block.table))
        ]

    def to_record(self) -> dict[str, Any]:
        return {name: values.tolist() for name, values in self.to_arrays().items()}

    @property
    def size(self) -> tuple[int, str]:
        return len(self.sections), Biquad.noun

    @property
    def order(self) -> int:
        return max(
            sum(2 if section.a2 else 1 if section.a1 else 0 for section in self.source.sections),
            sum(2 if section.b2 else 1 if section.b1 else 0 for section in self.source.sections),
        )

    @property
    def can_sustain_overflow(self) -> bool:
        return not any(block.corrections for block in self.blocks)

    def compute_settling_samples(self, time_constant_count: float) -> float:
        return time_constant_count / max(1 - float(np.abs(self.filter.poles).max(initial=0)), 1e-12)

    def generate_stored_signals(self, signal: Floats) -> Iterator[Floats]:
        yield from (apply_stages(signal, section) for section in self.sections)
        yield apply_stages(signal, *self.filter.stages)

    def find_output_peak(self, preceding: tuple[RealizedStage, ...] = ()) -> Extreme:
        if preceding:
            return self._find_peak(preceding, *self.filter.stages)
        peaks = (
            self.section_peaks if self.is_cascade else find_output_peaks(self.filter.sections, in_series=True)
        )
        return self._get_peak(peaks, -1)

    def find_stored_peak(self, preceding: tuple[RealizedStage, ...] = ()) -> Extreme:
        if preceding or not self.sections:
            paths = (self.sections[0 if self.is_cascade else i : i + 1] for i in range(len(self.sections)))
            return max(
                [self.find_output_peak(preceding), *(self._find_peak(preceding, *path) for path in paths)]
            )
        peaks = self.section_peaks
        return max(self.find_output_peak(), self._get_peak(peaks, int(peaks.gains_db.argmax())))

    def select_members(self, members: frozenset[int], following: Filter) -> Filter:
        if members.isdisjoint(self.source.members):
            return following
        if members.issuperset(self.source.members):
            return Filter(following.sample_rate_hz, (*self.filter.stages, *following.stages))
        return self._separate_members(members, following)

    @cached_property
    def section_peaks(self) -> Peaks:
        """The peak gain from the input to each section's output, and its frequency."""
        return find_output_peaks(self.sections, in_series=self.is_cascade)

    @property
    def section_table(self) -> Floats:
        return make_section_table(self.sections)

    def compute_section_facts(self, index: int) -> SectionFacts:
        section = self.sections[index]
        path = self.sections[0 if self.is_cascade else index : index + 1]
        is_bounded = self.filter.stability is Stability.STABLE or all(
            earlier.stability is Stability.STABLE for earlier in path
        )
        radius, angle = cmath.polar(max(section.poles().tolist(), key=abs, default=0j))
        natural = compute_natural_frequency(section)
        return SectionFacts(
            pole_radius=radius,
            pole_frequency_hz=abs(angle) / math.tau * self.filter.sample_rate_hz,
            natural_frequency_hz=natural and natural * self.filter.sample_rate_hz,
            q=compute_pole_q(section),
            peak_gain_db=float(self.section_peaks.gains_db[index]) if is_bounded else math.inf,
        )

    def _separate_members(self, members: frozenset[int], following: Filter) -> Filter:
        """`select_members`, where only some of the sections belong to `members`."""
        return MemberWithError.of(self.source, members, self.filter, following)

    def _get_polynomials(self) -> tuple[Terms, Terms]:
        return dict(enumerate(self.b)), dict(enumerate(self.a))

    def _get_peak(self, peaks: Peaks, index: int) -> Extreme:
        return Extreme(
            float(peaks.gains_db[index]),
            float(peaks.normalized_frequencies[index]) * self.filter.sample_rate_hz,
        )
