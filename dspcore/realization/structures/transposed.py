"""Sections in transposed direct form II, as SciPy's `sosfilt` and CMSIS-DSP's `df2T` kernels run them.

In fixed point the two states are whole accumulators, and the output's rounding error is fed back with it.
"""

from dataclasses import dataclass, replace
from types import MappingProxyType

from dspcore.datapath.block import ACCUMULATOR_BITS, EXCESS, INPUT, OUTPUT, Block, Correction, Equation, Word
from dspcore.datapath.cost import Timing
from dspcore.datapath.expressions import Coefficient, Count, Rounding, Shift, Signal
from dspcore.datapath.flow_graph import FlowGraph
from dspcore.datapath.target import Arithmetic
from dspcore.realization.structures.error_feedback import (
    A1,
    A2,
    ERROR,
    ErrorFeedback,
    make_output_equations,
    round_products,
)


@dataclass(frozen=True, kw_only=True)
class Transposed(ErrorFeedback):
    summary = (
        "Sections in transposed direct form II, which most libraries run. Half the state in floating point."
    )
    timings = MappingProxyType(
        {
            "q15": Timing(85, 34, 525),
            "q31": Timing(300, 39, 2479),
            "f32": Timing(782, 7, 1259),
            "f64": Timing(2057, 563),
        }
    )
    arithmetics = tuple(Arithmetic)

    def make_blocks(self) -> list[Block]:
        (block,), target = super().make_blocks(), self.target
        b0, b1, b2 = map(Coefficient, range(3))
        x, y, s1, s2 = INPUT, OUTPUT, Signal("s1"), Signal("s2")
        total, first, second = b0 * x[0] + s1[1], b1 * x[0] + s2[1] + A1 * y[0], b2 * x[0] + A2 * y[0]
        equations: tuple[Equation, ...] = (Equation(y, total), Equation(s1, first), Equation(s2, second))
        if target.arithmetic.is_fixed:
            # The projection of `create_output_correction`: s2[n-1] holds a2 y[n-1], and a2 is near -1.
            correction = Correction(s2[1], s2[1] + Shift(A1 * EXCESS[0], Count(1), Rounding.DOWN))
            equations = (
                *make_output_equations(total, target, correction),
                Equation(s1, first + round_products(A1 * ERROR[0], target), Word(ACCUMULATOR_BITS)),
                Equation(s2, second + round_products(A2 * ERROR[0], target), Word(ACCUMULATOR_BITS)),
            )
        return [replace(block, summary="One section in transposed direct form II", equations=equations)]

    def _make_section_graph(self, row: list[float]) -> FlowGraph:
        """The input along the top and the output back below, with the delays between the adders."""
        graph, columns = FlowGraph(3.75), (2.65, 1.45, 0.25)
        graph.add_wire((0, 0), (0.06, 0), (0.06, -1), (columns[0], -1))
        graph.add_wire((columns[2] + 0.1, 0), (graph.width, 0))
        graph.add_wire((3.6, 0), (3.6, 1), (columns[2], 1))
        graph.nodes.append((3.6, 0))
        for delay, x in enumerate(columns):
            graph.add_gain((x, -1), (x, 0), f"b{delay}", row[delay])
            if delay:
                graph.add_gain((x, 1), (x, 0), f"a{delay}", 0 - row[2 + delay])
                graph.add_minus_sign((x, 0))
        graph.adders += [(x, 0) for x in columns]
        for x in columns[1:]:
            graph.add_delay((x + 0.6, 0))
        return graph


REALIZATION = Transposed
