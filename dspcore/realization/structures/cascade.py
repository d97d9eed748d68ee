"""The cascade: second-order sections in series, in direct form I. Other structures in series build on it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from types import MappingProxyType
from typing import Self

import numpy as np

from dspcore.arrays import Floats
from dspcore.datapath.block import Block
from dspcore.datapath.cmsis_rules import make_biquad_block
from dspcore.datapath.cost import Timing
from dspcore.datapath.target import Scaling, SectionOrder, Target
from dspcore.design.fitted import FittedSections, SectionChain
from dspcore.filters import Biquad
from dspcore.filters.biquad import compute_pole_q, make_section_table, make_sections
from dspcore.filters.filter import Filter
from dspcore.realization.quantization.bounds import Bounds
from dspcore.realization.quantization.coefficient_search import CoefficientSearch
from dspcore.realization.quantization.descent import Descent
from dspcore.realization.quantization.quantizer import Quantizer
from dspcore.realization.quantization.scaling import compute_dc_gains, round_to_power_of_two, scale_chain
from dspcore.realization.structures.sections import RealizedSections
from dspcore.realization.structures.stage import apply_stages


@dataclass(frozen=True, kw_only=True)
class Cascade(RealizedSections):
    summary = "Sections in series, in direct form I as CMSIS-DSP runs them. Noisy at low cutoffs."
    timings = MappingProxyType(
        {
            "q15": Timing(28, 14, 285),
            "q31": Timing(179, 13, 1736),
            "f32": Timing(901, 7, 1317),
            "f64": Timing(2055, 565),
        }
    )
    is_cascade = True

    @classmethod
    def from_chain(cls, chain: SectionChain, target: Target, sample_rate_hz: float) -> Self:
        if not isinstance(chain, FittedSections):
            chain = scale_chain(_sort_sections(chain, target.section_order), target.scaling)
        return cls._quantize(chain, target, sample_rate_hz)

    @classmethod
    def _quantize(cls, chain: SectionChain, target: Target, sample_rate_hz: float) -> Self:
        sections, post_shift = chain.sections, 0
        if not target.is_exact:
            table = make_section_table(sections)
            quantizer = cls._make_quantizer(table, target)
            quantized = quantizer.quantize(table)
            if chain.unity_dc:
                dc_gains = round_to_power_of_two(compute_dc_gains(sections))
                # The correction may need the next post-shift.
                corrected = quantizer.quantize_with_dc_gains(table, dc_gains)
                quantizer = cls._make_quantizer(np.concatenate([table, corrected]), target)
                quantized = quantizer.clip(quantizer.quantize_with_dc_gains(table, dc_gains))
            sections, post_shift = make_sections(quantized), quantizer.post_shift
        return cls(
            target=target,
            filter=Filter(sample_rate_hz, sections),
            sections=sections,
            post_shift=post_shift,
            source=chain,
        )

    @classmethod
    def _make_quantizer(cls, table: Floats, target: Target) -> Quantizer:
        return Quantizer.from_range(target, table)

    @classmethod
    def make_search(
        cls, chain: SectionChain, target: Target, normalized_frequencies: Floats, bounds: list[Bounds]
    ) -> Descent:
        scaled = scale_chain(chain, Scaling.PEAK)
        return CoefficientSearch(
            scaled,
            cls._make_quantizer(make_section_table(scaled.sections), target),
            normalized_frequencies,
            bounds,
        )

    def make_blocks(self) -> list[Block]:
        return [self.quantizer.attach_words(make_biquad_block(self.section_table, self.target))]

    def to_arrays(self) -> dict[str, Floats]:
        return {"sos": np.array([section.row for section in self.sections])}

    def _separate_members(self, members: frozenset[int], following: Filter) -> Filter:
        """Without the gain that scaling moved into or out of their sections."""
        indices = [index for index, member in enumerate(self.source.members) if member in members]
        gain = math.exp(-math.fsum(math.log(self.source.gains[index]) for index in indices))
        sections = (self.sections[index] for index in indices)
        return Filter(following.sample_rate_hz, (*sections, Biquad(gain), *following.stages))

    def generate_stored_signals(self, signal: Floats) -> Iterator[Floats]:
        for section in self.sections:
            yield (signal := apply_stages(signal, section))


REALIZATION = Cascade


def _sort_sections(chain: SectionChain, order: SectionOrder) -> SectionChain:
    if order is SectionOrder.DESIGNED:
        return chain
    owned = zip(chain.sections, chain.members, strict=True)
    by_q = sorted(
        owned, key=lambda pair: compute_pole_q(pair[0]) or 0.0, reverse=order is SectionOrder.FALLING_Q
    )
    sections, members = zip(*by_q, strict=True)
    return SectionChain(sections=sections, members=members, unity_dc=chain.unity_dc)
