"""Rewrites of a block's equations that use its known coefficients to save operations.

Each preserves the output exactly, except the floating-point running sum, which rounds in another order.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from dspcore.datapath.block import OUTPUT, Block, Equation, Word
from dspcore.datapath.expressions import (
    Count,
    Expression,
    Leak,
    LeftShift,
    Product,
    Remainder,
    Sample,
    Shift,
    Signal,
    Sum,
    Taps,
)
from dspcore.datapath.ranges import find_wide_sums
from dspcore.datapath.target import Target

_ZERO = Sum(())
_MAX_EXPANDED_TAP_COUNT = 9
"""Up to this length, moving each past sample along is cheaper than a ring buffer."""
_MAX_RUN_COUNT, _MIN_TAPS_PER_RUN = 8, 5
"""The limits within which runs of equal taps become running sums."""


@dataclass(frozen=True)
class RunningSum(Sum):
    """The previous total, less the sample that leaves a window, plus the one that enters it.

    It always fits its word. In floating point the writer restarts it once per window, to bound its error.
    """

    count: int
    newest: Sample


class _ExpandedTaps(Sum):
    """Products that join any enclosing sum, since a nested sum would round differently."""


def optimize_block(block: Block, target: Target) -> Block:
    """Return an equivalent block with the same table."""
    block = _use_running_sums(_expand_short_taps(block), target)
    return _remove_dead_equations(_simplify_products(block, target.arithmetic.is_fixed))


def get_tap_columns(block: Block, taps: Taps) -> range:
    constants = block.get_row_constants(0)
    first = taps.column.evaluate(constants)
    return range(first, first + taps.count.evaluate(constants))


def _rewrite_block(block: Block, rewrite: Callable[[Expression], Expression]) -> Block:
    """Apply `rewrite` to each node after its operands."""

    def visit(node: Expression) -> Expression:
        if isinstance(node, Sum):
            node = replace(node, terms=tuple((sign, visit(term)) for sign, term in node.terms))
        elif isinstance(node, Shift | LeftShift | Remainder | Leak):
            node = replace(node, value=visit(node.value))
        return rewrite(node)

    equations = (equation._replace(value=visit(equation.value)) for equation in block.equations)
    return replace(block, equations=tuple(equations))


def _expand_short_taps(block: Block) -> Block:
    """Replace `Taps` by products of samples at fixed delays, which need no buffer."""
    constants = block.get_row_constants(0)
    counts = [node.count.evaluate(constants) for node in block.list_nodes() if isinstance(node, Taps)]
    if max(counts, default=0) > _MAX_EXPANDED_TAP_COUNT:
        return block

    def expand(node: Expression) -> Expression:
        if isinstance(node, Taps):
            signal, delay = Signal(node.newest.signal), node.newest.delay.evaluate(constants)
            columns = enumerate(get_tap_columns(block, node), delay)
            products = tuple((1, Product(column, signal[k])) for k, column in columns)
            return _ExpandedTaps(products[:: -1 if node.oldest_first else 1])
        if not isinstance(node, Sum):
            return node
        terms: list[tuple[int, Expression]] = []
        for sign, term in node.terms:
            parts = term.get_operands() if isinstance(term, _ExpandedTaps) else (term,)
            terms += [(sign, part) for part in parts]
        return Sum(tuple(terms))

    return _rewrite_block(block, expand)


def _use_running_sums(block: Block, target: Target) -> Block:
    """Replace each run of equal taps of an FIR filter by one product with a running sum."""
    tap_nodes = [node for node in block.list_nodes() if isinstance(node, Taps)]
    if len(tap_nodes) != 1 or len(block.table) != 1 or OUTPUT.name in block.history:
        return block
    (taps,), is_fixed = tap_nodes, target.arithmetic.is_fixed
    columns, signal = get_tap_columns(block, taps), Signal(taps.newest.signal)
    starts = np.flatnonzero(np.diff(block.table[0, columns.start : columns.stop], prepend=np.nan))
    max_run_count = min(_MAX_RUN_COUNT, len(columns) // _MIN_TAPS_PER_RUN) if is_fixed else 1
    if len(starts) > max_run_count:
        return block
    runs = [columns[start:stop] for start, stop in pairwise([*starts.tolist(), None])]
    first_delay, totals, terms = taps.newest.delay.evaluate(block.get_row_constants(0)), list[Equation](), []
    for run in (run for run in runs if block.table[0, run[0]]):
        delay, total = first_delay + run[0] - columns[0], Signal(f"total{len(totals) + 1}")
        # A delay that names a constant keeps the signal in a ring buffer.
        newest, leaving = (signal[Count(k, taps.count.constant, 0)] for k in (delay, delay + len(run)))
        if len(run) > 1:
            value = RunningSum(((1, total[1]), (-1, leaving), (1, newest)), len(run), newest)
            word = Word(target.sample_bits + (len(run) - 1).bit_length()) if is_fixed else None
            totals.append(Equation(total, value, word))
        terms.append((1, Product(run[0], total[0] if len(run) > 1 else newest)))
    summed = _rewrite_block(block, lambda node: Sum(tuple(terms)) if node == taps else node)
    summed = replace(summed, equations=(*totals, *summed.equations))
    # A product with a total has no overflow logic, so it must fit the accumulator.
    return block if find_wide_sums(summed, target.sample_bits) else summed


def _simplify_products(block: Block, is_fixed: bool) -> Block:
    """Drop products by 0, and the multiplies by 1 in floating point."""
    stored = block.get_stored_table(is_fixed)

    def simplify(node: Expression) -> Expression:
        if isinstance(node, Product):
            values = stored[:, node.column]
            if not values.any():
                return _ZERO
            return node.sample if not is_fixed and np.all(values == 1) else node
        if isinstance(node, Sum):
            terms = tuple(term for term in node.terms if term[1] != _ZERO)
            return replace(node, terms=terms) if terms else _ZERO
        return _ZERO if node.get_operands() == (_ZERO,) else node

    return _rewrite_block(block, simplify)


def _remove_dead_equations(block: Block) -> Block:
    """Also drop a correction of a past sample that is no longer stored."""
    definitions = {equation.signal.name: equation.value for equation in block.equations}
    live, pending = set[str](), {OUTPUT.name}
    while pending:
        live |= pending
        nodes = (node for name in pending & definitions.keys() for node in definitions[name].walk())
        pending = {node.signal for node in nodes if isinstance(node, Sample)} - live
    block = replace(block, equations=tuple(e for e in block.equations if e.signal.name in live))
    equations = (
        equation._replace(correction=None)
        if equation.correction and equation.correction.sample.signal not in block.history
        else equation
        for equation in block.equations
    )
    return replace(block, equations=tuple(equations))
