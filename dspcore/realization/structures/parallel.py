"""The parallel form: an FIR part and one branch for each section, summed."""

import math
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Self

import numpy as np

from dspcore.arrays import Floats
from dspcore.datapath.block import ACCUMULATOR_BITS, INPUT, OUTPUT, Block, Equation, Word
from dspcore.datapath.cmsis_rules import make_biquad_block
from dspcore.datapath.cost import Timing
from dspcore.datapath.expressions import Count, LeftShift, Signal
from dspcore.datapath.flow_graph import FlowGraph, make_gain_graph
from dspcore.datapath.target import Arithmetic, Scaling, Target
from dspcore.design.findings import Finding
from dspcore.design.fitted import FittedSections, SectionChain
from dspcore.errors import TargetError
from dspcore.filters import Biquad, Stability
from dspcore.filters.biquad import make_section_table, make_sections
from dspcore.filters.filter import Filter
from dspcore.realization.quantization.bounds import Bounds
from dspcore.realization.quantization.descent import Descent
from dspcore.realization.quantization.parallel_search import ParallelSearch, split_table
from dspcore.realization.quantization.partial_fractions import (
    ParallelForm,
    expand_partial_fractions,
    factor_parallel_form,
)
from dspcore.realization.quantization.quantizer import Quantizer
from dspcore.realization.quantization.scaling import OCTAVE_DB, compute_dc_gains
from dspcore.realization.structures.direct import make_direct_block, validate_order
from dspcore.realization.structures.sections import RealizedSections
from dspcore.realization.structures.stage import StructureWarning

_SAME_RESPONSE = 1e-11
"""Within this error, the cascade represents the response, since its zeros are exact and already known."""


@dataclass(frozen=True, kw_only=True)
class Parallel(RealizedSections):
    summary = "Sections side by side, summed."
    timings = MappingProxyType(
        {
            "q15": Timing(42, 23, 221),
            "q31": Timing(193, 30, 1487),
            "f32": Timing(816, 20, 1203),
            "f64": Timing(1832, 526),
        }
    )

    @classmethod
    def from_chain(cls, chain: SectionChain, target: Target, sample_rate_hz: float) -> Self:
        validate_order(chain, target)
        cascade = Filter(sample_rate_hz, chain.sections)
        form = expand_partial_fractions(cascade)
        output_shift = _compute_output_shift(form, target)
        gain = 2.0**output_shift
        table, fir = make_section_table(form.branches), np.array(form.fir)
        if isinstance(chain, FittedSections) and chain.table:
            table, fir = split_table(chain.table)
        table, fir = table / [gain, gain, gain, 1, 1], fir / gain
        quantizer = Quantizer.from_range(target, np.append(table, fir))
        branches, fir = make_sections(quantizer.quantize(table)), quantizer.quantize(fir) + 0.0
        if chain.unity_dc and not target.is_exact and Filter(1.0, branches).stability is Stability.STABLE:
            # The branches' gains are not multiples of a step, so the total is within half a step of 1.
            fir[0] += 1 / gain - math.fsum((*fir, *compute_dc_gains(branches)))
            fir = quantizer.clip(quantizer.quantize(fir))
        if not target.is_exact or form.error > _SAME_RESPONSE:
            summed = factor_parallel_form(
                tuple((fir * gain).tolist()), tuple(s.scale(gain) for s in branches)
            )
            cascade = Filter(sample_rate_hz, summed)
        return cls(
            target=target,
            filter=cascade,
            source=chain,
            sections=branches,
            b=tuple(fir.tolist()),
            post_shift=quantizer.post_shift,
            output_shift=output_shift,
        )

    @classmethod
    def make_search(
        cls, chain: SectionChain, target: Target, normalized_frequencies: Floats, bounds: list[Bounds]
    ) -> Descent | None:
        """Every branch shapes every member's response, so the search needs one set of bounds for them all."""
        form = expand_partial_fractions(Filter(1.0, chain.sections))
        if len(bounds) > 1 or len(form.fir) > 3 or target.is_exact:
            return None
        gain = 2.0 ** _compute_output_shift(form, target)
        rows = tuple(section.scale(1 / gain) for section in (*form.branches, Biquad(*form.fir)))
        return ParallelSearch(
            chain,
            rows,
            gain,
            Quantizer.from_range(target, make_section_table(rows)),
            normalized_frequencies,
            bounds,
        )

    @classmethod
    def supports_scaling(cls, arithmetic: Arithmetic) -> bool:
        return arithmetic.is_fixed

    def make_blocks(self) -> list[Block]:
        target = self.target
        parts = [make_direct_block(self.b, self.a, target)]
        parts += [make_biquad_block(self.section_table, target)] if self.sections else []
        branches = [replace(self.quantizer.attach_words(part), is_branch=True) for part in parts]
        if not target.arithmetic.is_fixed:
            return branches
        word, total, equations = Word(target.sample_bits), INPUT, []
        if (len(self.sections) + 1).bit_length() + word.bits + self.output_shift > ACCUMULATOR_BITS:
            # Saturate first, or the shift would overflow the accumulator.
            total = Signal("v")
            equations.append(Equation(total, INPUT[0], word))
        shifted = LeftShift(total[0], Count(0, "shift"), is_gain=True)
        output = Block(
            name="output",
            summary="From the sum of the branches to a sample",
            equations=(*equations, Equation(OUTPUT, shifted, word)),
            constants={"shift": self.output_shift},
            input_bits=ACCUMULATOR_BITS,
        )
        return [*branches, output]

    def make_flow_graph(self, block: Block, row: int) -> FlowGraph | None:
        if block.is_branch:
            return (
                super().make_flow_graph(block, row) if block.table[row].any() or not self.sections else None
            )
        return make_gain_graph(2.0**self.output_shift) if self.output_shift else None

    def to_arrays(self) -> dict[str, Floats]:
        gain = 2.0**self.output_shift
        rows = np.array([section.scale(gain).row for section in self.sections]).reshape(-1, 6)
        return {"direct": gain * np.array(self.b), "sections": rows}

    def list_warnings(self) -> list[Finding]:
        cancellation_db = expand_partial_fractions(Filter(1.0, self.source.sections)).cancellation_db
        # Of the sample's bits, 2 of 16 may be lost without a warning, about 7 of 32, and 13 of 64.
        if cancellation_db <= np.interp(self.target.sample_bits, [16, 32, 64], [12, 40, 80]):
            return []
        values = {"cancellation_db": cancellation_db, "lost_bits": cancellation_db / OCTAVE_DB}
        return [Finding(StructureWarning.BRANCH_CANCELLATION, values)]


REALIZATION = Parallel


def _compute_output_shift(form: ParallelForm, target: Target) -> int:
    """Branches can be far stronger than their sum, and each must fit the word."""
    if not target.arithmetic.is_fixed or target.scaling is Scaling.NONE:
        return 0
    shift = max(0, math.ceil(form.strongest_db / OCTAVE_DB - 1e-6))
    if shift >= target.sample_bits - 1:
        raise TargetError(
            f"The parallel branches have a gain of {form.strongest_db:.0f} dB, which leaves no bits of "
            f"a {target.sample_bits}-bit sample for the signal."
        )
    return shift
