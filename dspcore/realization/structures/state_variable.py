"""Sections as trapezoidal state-variable filters, which stay precise and quiet at the lowest cutoffs.

    t  = k x - s2[n-1]
    s1 = s1[n-1] + c1 t - c2 s1[n-1]
    s2 = s2[n-1] + g (s1 + s1[n-1])
    y  = m0 t + m1 s1[n-1] + m2 s2[n-1]

The denominator is 1 + (c2 + g c1 - 2) z^-1 + (1 - c2 + g c1) z^-2, so the small distances of low poles from
z = 1 are stored as small numbers, each with its own shift. g and k only scale the states. They are powers of
two, so a section takes five multiplies.

The topology is that of V. Zavalishin, "The Art of VA Filter Design", 2012, and A. Simper, "Linear trapezoidal
integrated state variable filter", Cytomic, 2013, here with the states updated by increments.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from dspcore.arrays import Floats, Integers
from dspcore.datapath.block import INPUT, OUTPUT, Block, Equation, Word
from dspcore.datapath.cost import Timing
from dspcore.datapath.expressions import (
    Coefficient,
    Count,
    Expression,
    Leak,
    LeftShift,
    Rounding,
    Shift,
    Signal,
)
from dspcore.datapath.flow_graph import FlowGraph
from dspcore.datapath.target import Scaling, Target
from dspcore.design.fitted import FittedSections, SectionChain
from dspcore.errors import SpecError
from dspcore.filters.biquad import make_sections
from dspcore.filters.filter import Filter
from dspcore.realization.quantization import state_variable_table as tables
from dspcore.realization.quantization.bounds import Bounds
from dspcore.realization.quantization.descent import Descent
from dspcore.realization.quantization.scaling import scale_chain
from dspcore.realization.structures.cascade import Cascade
from dspcore.realization.structures.stage import apply_stages

_STATE = Word(32)
_GUARD_BITS = 2
"""Above full scale, in the states and between sections."""
_COLUMNS = ("c1", "c2", "m0", "m1", "m2")


@dataclass(frozen=True, kw_only=True)
class StateVariable(Cascade):
    """`sections` are the biquads that have the same response."""

    summary = "State-variable sections, which stay precise and quiet at the lowest cutoffs."
    timings = MappingProxyType(
        {
            "q15": Timing(184, 83, 1923),
            "q31": Timing(220, 71, 2419),
            "f32": Timing(1059, 11, 1649),
            "f64": Timing(2502, 780),
        }
    )

    rows: tuple[tuple[float, ...], ...] = ()
    """c1 c2 m0 m1 m2 g k for each section."""

    @classmethod
    def _quantize(cls, chain: SectionChain, target: Target, sample_rate_hz: float) -> Self:
        if isinstance(chain, FittedSections) and chain.table:
            table = tables.validate_table(chain.table, len(chain.sections), target)
        else:
            table = tables.make_table(chain.sections, target)
        table = tables.quantize(table, target, chain.unity_dc)
        is_unchanged = target.is_exact and not isinstance(chain, FittedSections)
        sections = chain.sections if is_unchanged else make_sections(tables.to_biquad_rows(table))
        return cls(
            target=target,
            filter=Filter(sample_rate_hz, sections),
            sections=sections,
            source=chain,
            rows=tuple(map(tuple, table.tolist())),
        )

    @classmethod
    def make_search(
        cls, chain: SectionChain, target: Target, normalized_frequencies: Floats, bounds: list[Bounds]
    ) -> Descent:
        return tables.StateVariableSearch(
            scale_chain(chain, Scaling.PEAK), target, normalized_frequencies, bounds
        )

    @property
    def can_sustain_overflow(self) -> bool:
        """Saturating the integrators never adds energy, so they need no correction."""
        return False

    def to_words(self, coefficients: ArrayLike) -> Integers:
        raise SpecError(
            "State-variable sections store other words, each with its own shift. Export JSON.", "structure"
        )

    def generate_stored_signals(self, signal: Floats) -> Iterator[Floats]:
        for section, inner in zip(self.sections, tables.compute_state_rows(self._table), strict=True):
            yield from (apply_stages(signal, response) / 2**_GUARD_BITS for response in make_sections(inner))
            signal = apply_stages(signal, section)
            yield signal / 2**_GUARD_BITS
        yield signal

    def make_blocks(self) -> list[Block]:
        arithmetic, table = self.target.arithmetic, self._table
        constants: dict[str, int | tuple[int, ...]] = {}
        words = None
        if self.target.word_bits:
            words, shifts = tables.to_words_and_shifts(table, self.target)
            names = (f"{name}_shift" for name in (*_COLUMNS, "g", "k"))
            constants = dict(zip(names, map(tuple, shifts.T.tolist()), strict=True))
        sections = Block(
            name="svf",
            summary="One state-variable section",
            equations=_make_fixed_equations() if arithmetic.is_fixed else _make_float_equations(),
            table=table[:, : len(_COLUMNS)],
            words=words,
            columns=_COLUMNS,
            constants=constants,
            input_bits=_STATE.bits if arithmetic.is_fixed else None,
        )
        if not arithmetic.is_fixed:
            return [sections]
        extra_bits = _STATE.bits - _GUARD_BITS - self.target.sample_bits
        widen = Equation(OUTPUT, _shift_input(extra_bits), _STATE)
        narrow = Equation(OUTPUT, _shift_input(-extra_bits), Word(self.target.sample_bits))
        return [
            Block(
                name="widen",
                summary=f"From a sample to 32 bits, {_GUARD_BITS} of them headroom",
                equations=(widen,),
            ),
            sections,
            Block(name="narrow", summary="Back to a sample", equations=(narrow,), input_bits=_STATE.bits),
        ]

    def make_flow_graph(self, block: Block, row: int) -> FlowGraph | None:
        """The integrators through the middle, their feedback below, and the output's sum along the top."""
        if not block.columns:
            return None
        c1, c2, m0, m1, m2, g, k = self.rows[row]
        graph, t, s1, s2 = FlowGraph(8), 1.3, 4.0, 6.9
        for start, stop, name, gain in ((0, 0.9, "k", k), (t, 2.6, "c1", c1), (4.9, 6.0, "g", g)):
            if gain == 1:
                graph.add_wire((start, 0), (stop, 0))
            else:
                graph.add_gain((start, 0), (stop, 0), name, gain)
        for start, stop in ((0.9, t), (2.6, 4.9), (6.0, s2)):
            graph.add_wire((start, 0), (stop, 0))
        graph.adders += [(0.9, 0), (2.6, 0), (4.9, 0), (6.0, 0), (2.6, 0.42), (s1, -1), (s2, -1)]
        graph.nodes += [(t, 0), (3.0, 0), (s1, 0), (s2, 0), (s1, 0.42), (s2, 0.42)]
        graph.add_delay((3.5, 0))
        graph.add_delay((6.45, 0))
        graph.add_wire((3.0, 0), (3.0, -0.27), (4.9, -0.27), (4.9, 0))
        graph.add_wire((s1, 0), (s1, 0.42), (2.6, 0.42), (2.6, 0))
        graph.add_wire((s1, 0.42), (s1, 0.84))
        graph.add_gain((s1, 0.84), (2.6, 0.84), "c2", c2)
        graph.minus_signs += [(2.6, 0.42), (0.9, 0)]
        graph.add_wire((2.6, 0.84), (2.6, 0.42))
        graph.add_wire((s2, 0.42), (6.0, 0.42), (6.0, 0))
        graph.add_wire((s2, 0), (s2, 1.1), (0.9, 1.1), (0.9, 0))
        for x, name, gain in ((t, "m0", m0), (s1, "m1", m1), (s2, "m2", m2)):
            graph.add_gain((x, -0.3), (x, -1), name, gain)
        graph.wires += [((x, 0), (x, -0.3)) for x in (t, s1, s2)]
        graph.add_wire((t, -1), (7.9, -1), (7.9, 0), (8, 0))
        graph.labels += [
            ((t - 0.03, 0.22), "t"),
            ((s1 + 0.07, 0.22), "s1"),
            ((s2 + 0.07, 0.22), "s2"),
        ]
        return graph

    @cached_property
    def _table(self) -> Floats:
        return np.array(self.rows)


REALIZATION = StateVariable

_T, _S1, _S2 = map(Signal, ("t", "s1", "s2"))


def _make_float_equations() -> tuple[Equation, ...]:
    """Floating point needs no scaling, so g and k are 1."""
    c1, c2, m0, m1, m2 = map(Coefficient, range(5))
    return (
        Equation(_T, INPUT[0] - _S2[1]),
        Equation(_S1, c1 * _T[0] - c2 * _S1[1] + _S1[1]),
        Equation(_S2, _S1[0] + _S1[1] + _S2[1]),
        Equation(OUTPUT, m0 * _T[0] + m1 * _S1[1] + m2 * _S2[1]),
    )


def _make_fixed_equations() -> tuple[Equation, ...]:
    def multiply(name: str, signal: Signal, delay: int) -> Expression:
        return Shift(
            Coefficient(_COLUMNS.index(name)) * signal[delay], Count(0, f"{name}_shift"), Rounding.NEAREST
        )

    def scale(name: str, value: Expression) -> Expression:
        return Shift(value, Count(0, f"{name}_shift"), Rounding.NEAREST, is_gain=True)

    return (
        Equation(_T, scale("k", INPUT[0]) - _S2[1], _STATE),
        Equation(_S1, Leak(_S1[1] + multiply("c1", _T, 0) - multiply("c2", _S1, 1)), _STATE),
        Equation(_S2, Leak(_S2[1] + scale("g", _S1[0] + _S1[1])), _STATE),
        Equation(OUTPUT, multiply("m0", _T, 0) + multiply("m1", _S1, 1) + multiply("m2", _S2, 1), _STATE),
    )


def _shift_input(more_bits: int) -> Expression:
    return (
        LeftShift(INPUT[0], Count(more_bits))
        if more_bits > 0
        else Shift(INPUT[0], Count(-more_bits), Rounding.NEAREST)
    )
