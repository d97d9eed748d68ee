"""CMSIS-DSP's `arm_biquad_cas_df1_32x64_q31`: direct form I whose past outputs have 64 bits.

Their low halves are the remainders that error feedback keeps. As Arm's kernel does, it rounds down.
Unlike that kernel, it saturates.
"""

from dataclasses import dataclass, replace
from types import MappingProxyType

from dspcore.datapath.block import ACCUMULATOR_BITS, OUTPUT, Block, Equation, Word
from dspcore.datapath.cmsis_rules import (
    drop_fraction_bits,
    get_fraction_bits,
    get_sample_word,
    make_direct_form_sum,
    make_output_correction,
)
from dspcore.datapath.cost import Timing
from dspcore.datapath.expressions import Remainder, Rounding
from dspcore.datapath.flow_graph import FlowGraph
from dspcore.datapath.target import Arithmetic
from dspcore.realization.structures.cascade import Cascade
from dspcore.realization.structures.error_feedback import A1, A2, ERROR, TOTAL, get_remainder_word


@dataclass(frozen=True, kw_only=True)
class Cascade32x64(Cascade):
    summary = "CMSIS-DSP's high-precision Q31 kernel, with 64-bit feedback."
    timings = MappingProxyType(
        {
            "q15": Timing(50, 26, 379),
            "q31": Timing(285, 33, 2580),
            "f32": Timing(901, 7, 1317),
            "f64": Timing(2055, 565),
        }
    )
    arithmetics = (Arithmetic.Q31,)

    def make_blocks(self) -> list[Block]:
        (block,), target = super().make_blocks(), self.target
        if not target.arithmetic.is_fixed:
            return [block]
        total = (
            make_direct_form_sum()
            + drop_fraction_bits(A1 * ERROR[1], target)
            + drop_fraction_bits(A2 * ERROR[2], target)
        )
        correction = make_output_correction(target)
        equations = (
            Equation(TOTAL, total, Word(ACCUMULATOR_BITS)),
            Equation(OUTPUT, drop_fraction_bits(TOTAL[0], target), get_sample_word(target), correction),
            Equation(
                ERROR,
                Remainder(TOTAL[0], get_fraction_bits(target), Rounding.DOWN),
                get_remainder_word(target),
            ),
        )
        return [
            replace(
                block, summary="One section in direct form I, with double-word feedback", equations=equations
            )
        ]

    def make_flow_graph(self, block: Block, row: int) -> FlowGraph | None:
        graph = super().make_flow_graph(block, row)
        return graph.append_quantizer() if graph and self.target.arithmetic.is_fixed else graph


REALIZATION = Cascade32x64
