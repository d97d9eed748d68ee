"""Direct form I with error feedback: the output's rounding error is fed back too.

That is the same as keeping the past outputs in double words. The poles then amplify no round-off, and every
multiply stays one of single words. In floating point it is the plain cascade.

J. Dattorro, "The implementation of recursive digital filters for
high-fidelity audio", J. Audio Eng. Soc. 36(11), 1988.
"""

from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import ClassVar

import numpy as np

from dspcore.arrays import Floats
from dspcore.datapath.block import ACCUMULATOR_BITS, OUTPUT, Block, Correction, Equation, Word
from dspcore.datapath.cmsis_rules import get_fraction_bits, make_direct_form_sum, make_output_correction
from dspcore.datapath.cost import Timing
from dspcore.datapath.expressions import Coefficient, Expression, Leak, Remainder, Rounding, Shift, Signal
from dspcore.datapath.flow_graph import FlowGraph, make_direct_form_graph
from dspcore.datapath.target import Arithmetic, Target
from dspcore.realization.quantization.quantizer import Quantizer
from dspcore.realization.structures.cascade import Cascade

TOTAL, ERROR = Signal("v"), Signal("e")
A1, A2 = Coefficient(3), Coefficient(4)


@dataclass(frozen=True, kw_only=True)
class ErrorFeedback(Cascade):
    summary = "Direct form I that feeds its rounding error back, so that it stays quiet. For fixed point."
    timings = MappingProxyType(
        {
            "q15": Timing(58, 28, 361),
            "q31": Timing(271, 36, 2402),
            "f32": Timing(901, 7, 1317),
            "f64": Timing(2055, 565),
        }
    )
    arithmetics: ClassVar[tuple[Arithmetic, ...]] = (Arithmetic.Q31, Arithmetic.Q15)

    @classmethod
    def _make_quantizer(cls, table: Floats, target: Target) -> Quantizer:
        """If one product fills the accumulator, keep each row's L1 norm below twice the limit."""
        needs_guard = target.arithmetic.is_fixed and 2 * target.sample_bits >= ACCUMULATOR_BITS
        guard = 0.5001 * np.abs(table).sum(axis=1) if needs_guard else []
        return Quantizer.from_range(target, np.append(table, guard))

    def make_blocks(self) -> list[Block]:
        (block,), target = super().make_blocks(), self.target
        if not target.arithmetic.is_fixed:
            return [block]
        total = make_direct_form_sum() + round_products(A1 * ERROR[1] + A2 * ERROR[2], target)
        summary = "One section in direct form I, with error feedback"
        equations = make_output_equations(total, target, make_output_correction(target))
        return [replace(block, summary=summary, equations=equations)]

    def make_flow_graph(self, block: Block, row: int) -> FlowGraph:
        graph = self._make_section_graph(block.table[row].tolist())
        return graph.append_quantizer() if self.target.arithmetic.is_fixed else graph

    def _make_section_graph(self, row: list[float]) -> FlowGraph:
        return make_direct_form_graph(row[:3], row[3:])


REALIZATION = ErrorFeedback


def get_remainder_word(target: Target) -> Word:
    """A remainder has a coefficient's fraction bits, whatever the length of a sample."""
    return Word(target.word_bits or 0)


def round_products(products: Expression, target: Target) -> Expression:
    return Shift(products, get_fraction_bits(target), Rounding.NEAREST)


def make_output_equations(total: Expression, target: Target, correction: Correction) -> tuple[Equation, ...]:
    """The output is rounded to the nearest, and saturates."""
    return (
        Equation(TOTAL, Leak(total), Word(ACCUMULATOR_BITS)),
        Equation(OUTPUT, round_products(TOTAL[0], target), Word(target.sample_bits), correction),
        Equation(
            ERROR,
            Remainder(TOTAL[0], get_fraction_bits(target), Rounding.NEAREST),
            get_remainder_word(target),
        ),
    )
