"""Static range analysis of a fixed-point block: the largest magnitude of each of its values."""

import numpy as np

from dspcore.arrays import Floats
from dspcore.datapath.block import ACCUMULATOR_BITS, Block
from dspcore.datapath.expressions import (
    Count,
    Expression,
    LeftShift,
    Product,
    Remainder,
    Sample,
    Shift,
    Sum,
    Taps,
)

_ROUNDING_MARGIN = 1 + 2.0**-28
"""Covers the float64 rounding of a bound, and the half LSB that a rounding shift adds to a sum."""


def find_wide_sums(block: Block, sample_bits: int) -> dict[Expression, int]:
    """Map each `Sum` or `Taps` that can exceed `ACCUMULATOR_BITS` in some row to a bound on its magnitude.

    Only these need saturation logic. The result is empty for floating-point equations.
    """
    return {
        node: bound
        for node, bound in compute_bounds(block, sample_bits).items()
        if isinstance(node, Sum | Taps) and bound >= 2 ** (ACCUMULATOR_BITS - 1)
    }


def compute_bounds(block: Block, sample_bits: int) -> dict[Expression, int]:
    """Map each node to a bound on its magnitude in every row, which also covers a sum's partial sums."""
    if not all(equation.word for equation in block.equations):
        return {}
    words = block.table if block.words is None else block.words
    magnitudes, signal_bits = np.abs(words).astype(np.float64), block.get_signal_bits(sample_bits)
    definitions = {
        signal.name: value for signal, value, word, _ in block.equations if word and not word.wraps
    }
    corrections, bounds = block.corrections, dict[Expression, int]()

    def compute_scale(bits: Count) -> Floats:
        variable = np.asarray(block.constants[bits.constant] if bits.constant else 0)
        return np.asarray(2.0 ** (bits.base + bits.sign * variable))

    def compute_bound(expression: Expression) -> Floats:
        """Return the maximum magnitude of `expression`, for each row or for all, and record it."""
        bound = compute_magnitude(expression)
        bounds[expression] = int(float(bound.max()) * _ROUNDING_MARGIN)
        return bound

    def compute_magnitude(expression: Expression) -> Floats:
        match expression:
            case Sample(signal):
                if signal_bits[signal] < ACCUMULATOR_BITS or signal not in definitions:
                    return np.asarray(2.0 ** (signal_bits[signal] - 1))
                terms = corrections[expression].get_operands() if expression in corrections else ()
                increments = (compute_bound(term) for term in terms if term != expression)
                return sum(increments, compute_bound(definitions[signal]))
            case Product(column, sample):
                return magnitudes[:, column] * compute_bound(sample)
            case Shift(value, bits):
                return compute_bound(value) / compute_scale(bits) + 1
            case LeftShift(value, bits):
                return compute_bound(value) * compute_scale(bits)
            case Remainder(value, bits):
                compute_bound(value)
                return compute_scale(bits) - 1
            case Taps(column, count, newest):
                constants = block.get_row_constants(0)
                taps = magnitudes[:, column.evaluate(constants) :][:, : block.up * count.evaluate(constants)]
                sums = taps.reshape(len(taps), block.up, -1).sum(axis=2)
                return np.asarray(sums.max(axis=1) * compute_bound(newest))
        return sum(map(compute_bound, expression.get_operands()), np.zeros(1))

    for expression in (*definitions.values(), *corrections.values()):
        compute_bound(expression)
    return bounds


def count_safe_bits(bound: int) -> int:
    """Return n such that a sum within ±`bound` has not wrapped if its 64-bit result is within ±2^n, or 0."""
    return min(max(2**ACCUMULATOR_BITS - bound, 1).bit_length() - 1, ACCUMULATOR_BITS - 2)
