"""A block: difference equations from an input x to an output y, and the coefficients that they run on."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dspcore.arrays import Floats, Integers
from dspcore.datapath.expressions import Expression, Sample, Signal, Taps

INPUT, OUTPUT = Signal("x"), Signal("y")
EXCESS = Signal("excess")
"""In a `Correction`: what saturation removed from the output, saturated to the output's word."""
ACCUMULATOR_BITS = 64


class Word(NamedTuple):
    """A signed integer. A value that does not fit it saturates, unless it `wraps` modulo 2^bits."""

    bits: int
    wraps: bool = False


class Correction(NamedTuple):
    """Anti-windup: when the output saturates, the past `sample` is replaced by `value`, saturated too.

    `value` is `sample` plus terms that vanish with `EXCESS`, so a backend may evaluate it unconditionally.
    """

    sample: Sample
    value: Expression


class Equation(NamedTuple):
    """signal[n] = value"""

    signal: Signal
    value: Expression
    word: Word | None = None
    """None in floating point."""
    correction: Correction | None = None
    """Only for the output."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Block:
    """Each row of `table` is one copy of the equations, such as one section. The rows run in series."""

    name: str
    """An identifier that no other block of the same filter has."""
    summary: str
    equations: tuple[Equation, ...]
    table: Floats = field(default_factory=lambda: np.empty((1, 0)))
    """The coefficients' values."""
    words: Integers | None = None
    """The same as they are stored, if they are fixed point."""
    columns: tuple[str, ...] = ()
    """Their names. A row of taps has none."""
    constants: Mapping[str, int | tuple[int, ...]] = field(default_factory=dict)
    """Shifts, delays and counts: one for all rows, or one for each."""
    input_bits: int | None = None
    """The size of x. A realized stage sets it in fixed point, to that of a sample unless it is stated."""
    is_branch: bool = False
    """Whether the rows run side by side instead, with those of any next branch block, and are summed."""
    up: int = 1
    down: int = 1
    """Output m follows input m * down // up, and has the phase m * down % up."""
    input_equation_count: int = 0
    """If the rate changes, this many leading equations run for each input, and the rest for each output.
    A delay counts samples of its own signal's rate."""

    @property
    def changes_rate(self) -> bool:
        return self.up != self.down

    def get_phase_taps(self, taps: Taps, table: Floats | None = None) -> Floats:
        """The part of `table`, by default the block's, that `taps` multiplies by: a row for each phase."""
        constants, row = self.get_row_constants(0), (self.table if table is None else table)[0]
        count = taps.count.evaluate(constants)
        return np.asarray(row[taps.column.evaluate(constants) :][: self.up * count]).reshape(self.up, count)

    def list_nodes(self) -> tuple[Expression, ...]:
        return tuple(node for equation in self.equations for node in equation.value.walk())

    @property
    def corrections(self) -> dict[Sample, Expression]:
        return dict(equation.correction for equation in self.equations if equation.correction)

    def get_stored_table(self, is_fixed: bool) -> NDArray[Any]:
        """The coefficients as the target stores them: `words` in fixed point, and otherwise `table`."""
        return self.words if is_fixed and self.words is not None else self.table

    def get_row_constants(self, row: int) -> dict[str, int]:
        return {
            name: value if isinstance(value, int) else value[row] for name, value in self.constants.items()
        }

    @cached_property
    def history(self) -> dict[str, int]:
        """How many past samples are kept, of each signal that has any."""
        constants, depths = self.get_row_constants(0), dict[str, int]()
        for node in self.list_nodes():
            if isinstance(node, Sample):
                depths[node.signal] = max(depths.get(node.signal, 0), node.delay.evaluate(constants))
            elif isinstance(node, Taps):
                oldest = node.newest.delay.evaluate(constants) + node.count.evaluate(constants) - 1
                depths[node.newest.signal] = max(depths.get(node.newest.signal, 0), oldest)
        return {signal: depth for signal, depth in depths.items() if depth}

    @cached_property
    def buffered(self) -> frozenset[str]:
        """The signals whose delays are constants or taps, and so need a buffer rather than registers."""
        nodes = self.list_nodes()
        tapped = {node.newest.signal for node in nodes if isinstance(node, Taps)}
        delayed = {node.signal for node in nodes if isinstance(node, Sample) and node.delay.constant}
        return frozenset(tapped | delayed)

    def get_signal_bits(self, sample_bits: int) -> dict[str, int]:
        bits = {
            equation.signal.name: equation.word.bits if equation.word else sample_bits
            for equation in self.equations
        }
        return {INPUT.name: self.input_bits or sample_bits, EXCESS.name: bits[OUTPUT.name], **bits}

    def detect_symmetry(self, taps: Taps) -> int:
        """1 or -1 if mirrored taps are equal or opposite, so that each pair needs one multiply. Else 0."""
        values = self.get_phase_taps(taps)[0]
        if not taps.oldest_first or len(values) < 4 or self.changes_rate:
            return 0
        return next((sign for sign in (1, -1) if np.array_equal(values, sign * values[::-1])), 0)
