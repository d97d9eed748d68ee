"""What blocks cost in operations and memory, counted from their equations."""

from collections.abc import Sequence
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np

from dspcore.datapath.block import Block
from dspcore.datapath.expressions import Expression, Phased, Product, Sample, Taps
from dspcore.datapath.optimizer import optimize_block
from dspcore.datapath.target import Target


class Cost(NamedTuple):
    """The cost of one input sample of one channel. Products by zero are not counted, and ±1 is no multiply.

    Attributes:
        multiplies: Mirrored taps of a symmetric FIR filter share one. It is an integer, as `additions` is,
            unless the sample rate changes.
        additions: Subtractions included.
        coefficients: How many are stored.
        state_words: How many past values are stored.
        memory_bytes: Of both, as the C export stores them: an FIR filter's ring buffer is stored twice. Ring
            indices and padding, a few words for each buffer, are not counted.
    """

    multiplies: float
    additions: float
    coefficients: int
    state_words: int
    memory_bytes: int


class Timing(NamedTuple):
    """One section and sample of the C export's block function, from benchmarks/microcontrollers.py."""

    m0_instructions: int
    m4_instructions: int
    avr_cycles: int | None = None
    """None in float64, which an AVR's compiler lacks."""

    @property
    def geometric_mean(self) -> float:
        """Over the processors, so that a ratio counts the same on each."""
        return geometric_mean(count for count in self if count)


def compute_cost(blocks: Sequence[Block], target: Target) -> Cost:
    multiplies: float = 0
    additions: float = 0
    coefficients = state_words = memory_bits = branch_count = 0
    for block in blocks:
        row_count = len(block.table)
        for index, equation in enumerate(block.equations):
            is_resampled = block.changes_rate and index >= block.input_equation_count
            rate = block.up / block.down if is_resampled else 1
            products, terms = np.broadcast_to(_count_operations(equation.value, block), (2, row_count))
            multiplies += rate * products.sum().item()
            additions += rate * np.maximum(terms - 1, 0).sum().item()
        branch_count += int(block.table.any(axis=1).sum()) if block.is_branch else 0
        coefficients += block.table.size
        state_words += row_count * sum(block.history.values())
        memory_bits += block.table.size * target.arithmetic.bits
        memory_bits += row_count * _count_state_bits(optimize_block(block, target), target)
        memory_bits += 8 * sum(
            len(constant) for constant in block.constants.values() if isinstance(constant, tuple)
        )
    return Cost(
        multiplies, additions + max(branch_count - 1, 0), coefficients, state_words, -(-memory_bits // 8)
    )


def _count_state_bits(block: Block, target: Target) -> int:
    """For one row. Each word takes a C integer type, of at least the arithmetic's size."""
    tapped = {node.newest.signal for node in block.list_nodes() if isinstance(node, Taps)}
    bits = block.get_signal_bits(target.sample_bits)
    return sum(
        depth * (1 + (signal in tapped)) * max(target.arithmetic.bits, 1 << (bits[signal] - 1).bit_length())
        for signal, depth in block.history.items()
    )


def _count_operations(expression: Expression, block: Block) -> np.ndarray:
    """The multiplies and the added terms, with a column for each row of the block or one for all."""
    match expression:
        case Sample() | Phased():
            return np.array([[0], [1]])
        case Product(column):
            values = np.abs(block.table[:, column])
            return np.array([(values != 0) & (values != 1), values != 0], dtype=int)
        case Taps():
            values = np.abs(block.get_phase_taps(expression))
            terms = np.count_nonzero(values)
            products = terms - np.count_nonzero(values == 1)
            counts = np.array(
                [[(products + 1) // 2 if block.detect_symmetry(expression) else products], [terms]]
            )
            return counts / block.up if block.up > 1 else counts
    return sum(
        (_count_operations(operand, block) for operand in expression.get_operands()), np.zeros((2, 1), int)
    )
