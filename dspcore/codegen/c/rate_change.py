"""The C definitions for a block that changes the sample rate, which compute only the outputs that it keeps.

With NAME for `${name}_` and the block's name, NAME_push(s, x) takes an input, and NAME_output(s, phase)
computes an output. `s->phase` counts from the newest input to the next output, at `up` times the input rate.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dspcore.codegen.c.blocks import define_function
from dspcore.codegen.c.equations import BlockWriter, Value
from dspcore.codegen.c.helpers import INLINE
from dspcore.codegen.c.syntax import format_literal_rows, wrap_literals, write_braces, write_struct
from dspcore.datapath.block import INPUT, Block, Equation
from dspcore.datapath.expressions import Expression, Phased, Sample, Sum
from dspcore.datapath.target import Target

_MAX_SPECIALIZED_PHASE_COUNT = 4
"""Up to this many phases can each have their own code, which skips their own zero taps."""


class RateCode:
    def __init__(self, block: Block, target: Target) -> None:
        self.block, self._target, self.name = block, target, f"${{name}}_{block.name}"
        self.equivalent_block = block
        self.macros = {
            f"{block.name}_{name}".upper(): value for name, value in block.get_row_constants(0).items()
        }
        self._phases = _split_phases(block) if block.buffered else block
        self._writer = (BlockWriter if block.buffered else _TwoRateWriter)(self._phases, target)

    def write_tables(self) -> list[str]:
        if not self.block.table.size:
            return []
        rows = format_literal_rows(self._phases, self._target.arithmetic)
        scale = (
            f", divided by 2^${{NAME}}_{self.block.name.upper()}_POST_SHIFT"
            * self._target.arithmetic.is_fixed
        )
        order = f". Row p has taps p, p + {self.block.up}, ..." * (len(rows) > 1)
        head = f"/* {self.block.summary}{scale}{order or '.'} */\n"
        head += f"static const $T {self.name}_table[{len(rows)}][{len(rows[0])}] ="
        lines = [line for row in rows for line in write_braces("", wrap_literals(row), ",")]
        return ["\n".join(write_braces(head, lines, ";"))]

    def write_state_type(self) -> list[str]:
        return [write_struct([*self._writer.write_state_fields(), "size_t phase;"], f"{self.name}_state")]

    def write_state_fields(self) -> list[str]:
        return [f"{self.name}_state {self.block.name};"]

    def write_functions(self) -> list[str]:
        state, table = f"{self.name}_state *s", [f"const $T *const c = {self.name}_table[0];"]

        def add_table(statements: list[str]) -> list[str]:
            return table * any("c[" in line for line in statements) + statements

        if isinstance(self._writer, _TwoRateWriter):
            push, output = (
                add_table(self._writer.write_input()),
                [*add_table(self._writer.write_output()), "return y;"],
            )
        else:
            push, output = self._writer.write_push(), self._write_tap_output()
        return [
            define_function("Takes an input.", INLINE, f"void {self.name}_push", [state, "$T x"], push),
            define_function(
                f"{self.block.summary}.",
                "static inline",
                f"$T {self.name}_output",
                [state, "size_t phase"],
                output,
            ),
        ]

    def write_step(self, next_step: str) -> list[str]:
        """The statements that take `input`, pass each output to `next_step`, and return the count written."""
        up, down, state = self.block.up, self.block.down, f"&state->{self.block.name}"
        phase = "0U" if up == 1 else "phase"
        body = [
            f"written += {next_step}(state, {self.name}_output({state}, {phase}), &out[written]);",
            f"phase += {down}U;",
        ]
        return [
            "size_t written = 0U;",
            f"size_t phase = state->{self.block.name}.phase;",
            f"{self.name}_push({state}, input);",
            *write_braces(f"{'while' if up > down else 'if'} (phase < {up}U)", body),
            f"state->{self.block.name}.phase = phase - {up}U;",
            "return written;",
        ]

    def _write_tap_output(self) -> list[str]:
        phases, is_zero = self._phases, self._phases.table == 0
        if len(phases.table) > _MAX_SPECIALIZED_PHASE_COUNT or (is_zero == is_zero[0]).all():
            return [
                f"const $T *const c = {self.name}_table[phase];",
                "(void)c;",
                *self._writer.write_exact(),
                "return y;",
            ]
        lines = ["$T output = 0;"]
        for row in range(len(phases.table)):
            words = None if phases.words is None else phases.words[row : row + 1]
            writer = BlockWriter(
                replace(phases, table=phases.table[row : row + 1], words=words), self._target
            )
            body = [
                f"const $T *const c = {self.name}_table[{row}];",
                "(void)c;",
                *writer.write_exact(),
                "output = y;",
            ]
            lines += write_braces(f"if (phase == {row}U)", body)
        return [*lines, "return output;"]


def _split_phases(block: Block) -> Block:
    """A polyphase FIR filter as a block of one rate, with a row for each phase. One row runs at a time."""
    words = None if block.words is None else block.words.reshape(block.up, -1)
    return replace(block, table=np.reshape(block.table, (block.up, -1)), words=words, up=1, down=1)


class _TwoRateWriter(BlockWriter):
    """For a block whose signals are all in registers. The outputs read the input rate's from the state."""

    def __init__(self, block: Block, target: Target) -> None:
        first = block.equations[: block.input_equation_count]
        self._equations = first, block.equations[len(first) :]
        self._input_signals = {INPUT.name, *(equation.signal.name for equation in first)}
        self._wrapping = {signal.name for signal, _, word, _ in block.equations if word and word.wraps}
        self._is_output = False
        super().__init__(block, target)
        for equation in self._equations[1]:
            for node in equation.value.walk():
                if isinstance(node, Sample) and node.signal in self._input_signals:
                    self._depths[node.signal] = max(self._depths.get(node.signal, 0), node.delay.base + 1)

    def get_type_bits(self, signal: str) -> int:
        """Sums modulo a longer word give the same final value, so registers that wrap need no mask."""
        if signal in self._wrapping:
            return 32 if max(self._word_bits[name] for name in self._wrapping) <= 32 else 64
        return super().get_type_bits(signal)

    def write_input(self) -> list[str]:
        return self._write_rate(self._equations[0], is_output=False)

    def write_output(self) -> list[str]:
        return self._write_rate(self._equations[1], is_output=True)

    def _write_rate(self, equations: Sequence[Equation], *, is_output: bool) -> list[str]:
        self._start(is_fast=False)
        self._is_output = is_output
        for equation in equations:
            self._write_equation(equation)
        for signal, depth in self._depths.items():
            if (signal in self._input_signals) != is_output:
                self._lines += [f"s->{signal}[{k}] = s->{signal}[{k - 1}];" for k in range(depth - 1, 0, -1)]
                self._lines.append(f"s->{signal}[0] = {signal};")
        return self._lines

    def _find_guard(self) -> None:
        return None

    def _write_equation(self, equation: Equation) -> None:
        if (name := equation.signal.name) not in self._wrapping:
            return super()._write_equation(equation)
        value, bits = equation.value, self.get_type_bits(name)
        terms = value.terms if isinstance(value, Sum) else ((1, value),)
        total = " ".join(
            f"{'+' if sign > 0 else '-'} (uint{bits}_t){self._write_value(term).text}" for sign, term in terms
        )
        self._declare_variable(name, f"(int{bits}_t)({total.removeprefix('+ ')})", bits)
        return None

    def _write_value(self, expression: Expression) -> Value:
        if not isinstance(expression, Phased):
            return super()._write_value(expression)
        first, bits = self._write_value(expression.first)
        other = self._write_value(expression.other).text if expression.other else self._format_zero()
        return Value(f"((phase == 0U) ? {first} : {other})", bits)

    def _write_sample(self, sample: Sample) -> str:
        if self._is_output and sample.signal in self._input_signals:
            return f"s->{sample.signal}[{sample.delay.base}]"
        return super()._write_sample(sample)
