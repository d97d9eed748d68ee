"""The C that sets a block's steady state for a constant input, from the DC gain to each stored signal."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from dspcore.arrays import Floats
from dspcore.codegen.c.blocks import BlockCode
from dspcore.codegen.c.program import Function
from dspcore.codegen.c.syntax import format_literal, write_braces
from dspcore.datapath.block import ACCUMULATOR_BITS, INPUT, OUTPUT, Block
from dspcore.datapath.expressions import Expression, Leak, LeftShift, Product, Sample, Shift, Sum, Taps
from dspcore.datapath.optimizer import RunningSum, get_tap_columns
from dspcore.datapath.target import Target

_MANTISSA_BITS = 31
_MAX_FLOAT_GAIN = 1e30


def compute_dc_gains(block: Block, row: int, is_fixed: bool) -> dict[str, float]:
    """Solve the equations without rounding, for constant signals and an input of 1. Remainders are 0.

    Raises `LinAlgError` if the row has a pole at 0 Hz.
    """
    constants = block.get_row_constants(row)
    coefficients = block.get_stored_table(is_fixed)[row].tolist()

    def generate_terms(node: Expression, factor: float) -> Iterator[tuple[str, float]]:
        match node:
            case Sample(signal):
                yield signal, factor
            case Product(column, sample):
                yield sample.signal, factor * coefficients[column]
            case Taps(newest=newest):
                yield from ((newest.signal, factor * coefficients[k]) for k in get_tap_columns(block, node))
            case RunningSum(count=count, newest=newest):
                yield newest.signal, factor * count
            case Sum(terms):
                for sign, term in terms:
                    yield from generate_terms(term, sign * factor)
            case Shift(value, bits):
                yield from generate_terms(value, math.ldexp(factor, -bits.evaluate(constants)))
            case LeftShift(value, bits):
                yield from generate_terms(value, math.ldexp(factor, bits.evaluate(constants)))
            case Leak(value):
                yield from generate_terms(value, factor)

    names, matrix = [equation.signal.name for equation in block.equations], []
    for equation in block.equations:
        factors = defaultdict(list, {equation.signal.name: [-1.0]})
        for signal, factor in generate_terms(equation.value, 1.0):
            factors[signal].append(factor)
        # The feedback coefficients of a low cutoff nearly cancel the -1, so they are added exactly.
        matrix.append([math.fsum(factors[name]) for name in (*names, INPUT.name)])
    gains = np.linalg.solve(np.array(matrix)[:, :-1], -np.array(matrix)[:, -1])
    return {INPUT.name: 1.0, **dict(zip(names, gains.tolist(), strict=True))}


def write_steady_state(code: BlockCode, target: Target) -> str | None:
    """Define NAME_settle(state, k, x), which sets row k's state for the constant input x, and returns y.

    Return None if a row has no steady state, or one beyond the range of its arithmetic.
    """
    writer, is_fixed = code.writer, target.arithmetic.is_fixed
    block, lengths = writer.block, writer.list_stored_lengths()
    signals = [name for name in dict.fromkeys([*lengths, OUTPUT.name]) if name != INPUT.name]
    try:
        rows = [compute_dc_gains(code.equivalent_block, row, is_fixed) for row in range(len(block.table))]
    except np.linalg.LinAlgError:
        return None
    gains: Floats = np.array([[row[signal] for signal in signals] for row in rows])
    if not np.abs(gains).max() < (2.0**62 if is_fixed else _MAX_FLOAT_GAIN):
        return None
    index, comment = "[k]" * bool(code.rows), f"The DC gain to {', '.join(signals)}"
    if is_fixed:
        shifts = np.clip(_MANTISSA_BITS - np.frexp(gains)[1], 0, 62)
        literals = np.char.mod("%d", np.rint(np.ldexp(gains, shifts))).tolist()
        lines = [
            code.write_table(f"{comment}, times 2^dc_shifts", "int64_t dc_gains", literals),
            code.write_table("Fraction bits", "uint8_t dc_shifts", shifts.astype(str).tolist()),
        ]
    else:
        gains[np.abs(gains) < 1 / _MAX_FLOAT_GAIN] = 0
        literals = [[format_literal(gain, target.arithmetic) for gain in row] for row in gains.tolist()]
        lines = [code.write_table(comment, "$T dc_gains", literals)]
    lines, level = "\n".join(lines).splitlines(), "x"
    if any(
        word and word.bits == ACCUMULATOR_BITS and signal.name in lengths
        for signal, _, word, _ in block.equations
    ):
        # Such a state is not saturated: its range follows from that of y, so y must fit.
        y_gains = np.maximum(np.abs(gains[:, signals.index(OUTPUT.name)]), 1)
        limits = np.char.mod("%d", 2 ** (target.sample_bits - 1) // y_gains[:, None]).tolist()
        lines += code.write_table(
            "The largest input whose output fits", "int64_t dc_limits", limits
        ).splitlines()
        lines += [
            f"const int64_t limit = dc_limits{index}[0];",
            "const int64_t level = (x > limit) ? limit : ((x < -limit) ? -limit : x);",
        ]
        level = "level"
    for column, signal in enumerate(signals):
        value = f"dc_gains{index}[{column}] * {level}"
        if is_fixed:
            value = writer.write_narrowing(f"${{name}}_round({value}, dc_shifts{index}[{column}])", signal)
        lines.append(f"const {writer.get_signal_type(signal)} {signal} = {value};")
    for signal, length in lengths.items():
        store = f"state->{block.name}{index}.{signal}[n] = {signal};"
        lines += write_braces(f"for (size_t n = 0U; n < {length}U; n++)", [store])
    parameters = f"${{name}}_state *state, {'size_t k, ' * bool(code.rows)}{code.input_type} x"
    return Function(
        "Sets the state for a constant input x, and returns the output.",
        f"{code.output_type} {code.name}_settle({parameters})",
        [*lines, *["(void)state;"] * (not lengths), "return y;"],
    ).write_definition("static inline")


def write_settle_calls(code: BlockCode, statement: str, input: str) -> list[str]:
    """As `BlockCode.write_calls`, for the function of `write_steady_state`."""
    call = f"{code.name}_settle(state, {'k, ' * bool(code.rows)}{input})"
    return code.write_row_loop([statement.replace("{}", call)])
