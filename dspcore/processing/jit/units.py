"""Selects the processing unit that runs each block. Importing this loads LLVM."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from dspcore.datapath.block import INPUT, Block
from dspcore.datapath.ranges import count_safe_bits, find_wide_sums
from dspcore.datapath.target import Arithmetic
from dspcore.processing.jit.buffered import Buffered
from dspcore.processing.jit.evaluator import WideSums
from dspcore.processing.jit.rate_changer import RateChanger
from dspcore.processing.jit.wavefront import Wavefront, get_lane_count
from dspcore.processing.processor import ProcessingUnit, Samples

_MAX_DIRECT_TAP_COUNT = 128
"""More taps are faster by FFT, which only float64 may use: the other arithmetics are bit-true."""


class Segment(NamedTuple):
    """The units that run at one sample rate, and the change of rate after them."""

    units: list[ProcessingUnit]
    rate_changer: RateChanger | None = None


def make_segments(blocks: Sequence[Block], arithmetic: Arithmetic) -> list[Segment]:
    segments, start = [], 0
    for index, block in enumerate(blocks):
        if block.changes_rate:
            changer = RateChanger(block, _get_table(block, arithmetic), _find_wide_sums(block, arithmetic))
            segments.append(Segment(_make_units(blocks[start:index], arithmetic), changer))
            start = index + 1
    return [*segments, Segment(_make_units(blocks[start:], arithmetic))]


def _get_table(block: Block, arithmetic: Arithmetic) -> Samples:
    return block.get_stored_table(arithmetic.is_fixed).astype(arithmetic.simulated_type)


def _find_wide_sums(block: Block, arithmetic: Arithmetic) -> WideSums:
    return frozenset(
        (node, count_safe_bits(bound)) for node, bound in find_wide_sums(block, arithmetic.bits).items()
    )


def _make_units(blocks: Sequence[Block], arithmetic: Arithmetic) -> list[ProcessingUnit]:
    units: list[ProcessingUnit] = []
    for are_branches, group in groupby(blocks, lambda block: block.is_branch):
        parts = [unit for block in group for unit in _make_row_units(block, arithmetic)]
        units += [_Branches(parts)] if are_branches else parts
    return units


def _make_row_units(block: Block, arithmetic: Arithmetic) -> Iterator[ProcessingUnit]:
    table, rows = _get_table(block, arithmetic), range(len(block.table))
    if (
        arithmetic is Arithmetic.F64
        and block.history.keys() == {INPUT.name}
        and table.shape[1] > _MAX_DIRECT_TAP_COUNT
    ):
        from dspcore.processing.convolution import Convolver

        yield Convolver(table[0])
        return
    wide_sums = _find_wide_sums(block, arithmetic)
    rows_per_unit = 1 if block.is_branch or block.buffered else get_lane_count(table)
    for row in rows[::rows_per_unit]:
        yield (
            Buffered(block, table, row, wide_sums)
            if block.buffered
            else Wavefront(block, table, rows[row : row + rows_per_unit], wide_sums)
        )


class _Branches:
    """Units that share an input, and whose outputs are summed."""

    def __init__(self, branches: Sequence[ProcessingUnit]) -> None:
        self._branches = branches

    def start(self, channels: int) -> None:
        for branch in self._branches:
            branch.start(channels)

    def run(self, source: Samples, output: Samples, position: int) -> int:
        source, part = source.copy(), np.empty_like(output)
        overflows = self._branches[0].run(source, output, position)
        for branch in self._branches[1:]:
            overflows += branch.run(source, part, position)
            with np.errstate(all="ignore"):
                output += part
        return overflows
