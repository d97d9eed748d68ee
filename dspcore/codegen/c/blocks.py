"""The C definitions for one block: its tables, its state, and functions for one sample and for many.

With NAME for `${name}_` and the block's name, the functions are:

- NAME(c, s, x): one step of one row.
- NAME_push(s, x) and NAME_output(c, s): its two halves, if the block has ring buffers. The second takes `x`
  too if the input is not buffered.
- NAME_fast and NAME_saturating: the step without overflow handling, and the one for a sample that needs it.
- NAME_process: many samples, with the state in registers or several outputs in each pass over the taps.
"""

import re
from dataclasses import replace

import numpy as np

from dspcore.codegen.c.equations import BlockWriter
from dspcore.codegen.c.helpers import COLD, INLINE
from dspcore.codegen.c.program import Function
from dspcore.codegen.c.syntax import (
    format_literal_rows,
    wrap_literals,
    write_braces,
    write_branches,
    write_struct,
)
from dspcore.codegen.export import align_columns
from dspcore.datapath.block import INPUT, OUTPUT, Block
from dspcore.datapath.expressions import Product, Sum, Taps
from dspcore.datapath.optimizer import optimize_block
from dspcore.datapath.ranges import compute_bounds
from dspcore.datapath.target import Arithmetic, Target
from dspcore.units import format_count

_FLOAT_REGISTER_BITS = 28 * 32
"""Of the 32 single-precision registers of an Arm FPU, those that can hold coefficients and states."""
_NOINLINE = "static ${NAME}_NOINLINE"
"""A loop gets all the registers only in a function of its own."""


class BlockCode:
    def __init__(self, block: Block, target: Target, *, is_tunable: bool = False) -> None:
        """With `is_tunable` the code is valid for any coefficients, and reads them from the state."""
        self.block, self._arithmetic, self._is_tunable = block, target.arithmetic, is_tunable
        self.equivalent_block = block if is_tunable else optimize_block(block, target)
        """The equations that the code runs, with the exported coefficients."""
        analyzed = _assume_any_coefficients(block, target) if is_tunable else self.equivalent_block
        self._output_count = _choose_output_count(analyzed, target)
        self.writer = BlockWriter(analyzed, target, self._output_count)
        self.name = f"${{name}}_{block.name}"
        self.table = f"{self.name}_coeffs"
        self.input_type, self.output_type = (self.writer.get_signal_type(s.name) for s in (INPUT, OUTPUT))
        self._state_type = f"{self.name}_state" if self.writer.write_state_fields() else None
        self._row_count = len(block.table)
        self.rows = f"[${{NAME}}_{block.name.upper()}_COUNT]" if self._row_count > 1 or is_tunable else ""
        self.macros = {f"{block.name}_count".upper(): self._row_count} if self.rows else {}
        self.macros |= {
            f"{block.name}_{name}".upper(): value
            for name, value in block.constants.items()
            if isinstance(value, int)
        }
        self._pointers: dict[str, str] = {}
        """The argument for each pointer parameter of the block's function."""
        if block.table.size:
            self._pointers["const $T *c"] = f"state->{block.name}_coeffs" if is_tunable else self.table
        if self.writer.row_constants:
            self._pointers["const uint8_t *shift"] = f"{self.table}_shifts"
        if self._state_type:
            self._pointers[f"{self._state_type} *s"] = f"&state->{block.name}"

    def write_tables(self) -> list[str]:
        block, names, tables = self.block, self.writer.row_constants, []
        if block.table.size:
            rows = format_literal_rows(block, self._arithmetic)
            shift = next((macro for macro in self.macros if macro.endswith("POST_SHIFT")), None)
            scale = f", divided by 2^${{NAME}}_{shift}" if shift else ", each times 2^shift" * bool(names)
            tap_order = "From b0 up" + ", and then from a1 up" * (OUTPUT.name in block.history)
            columns = ", ".join(block.columns).replace("−", "") or tap_order
            scale *= self._arithmetic.is_fixed
            tables.append(self.write_table(f"{columns}{scale}", f"$T {self.table}", rows))
        if names:
            shifts = np.transpose([block.constants[name] for name in names]).astype(str).tolist()
            tables.append(self.write_table(", ".join(names), f"uint8_t {self.table}_shifts", shifts))
        return tables

    def write_table(self, comment: str, declaration: str, rows: list[list[str]]) -> str:
        """Define a constant array with one row for each row of the block."""
        head = f"/* {comment}. */\nstatic const {declaration}{self.rows}[{len(rows[0])}] ="
        lines = [f"{{{row}}}," for row in align_columns(rows)] if self.rows else wrap_literals(rows[0])
        return "\n".join(write_braces(head, lines, ";"))

    def write_state_type(self) -> list[str]:
        return [write_struct(self.writer.write_state_fields(), self._state_type)] if self._state_type else []

    def write_state_fields(self) -> list[str]:
        fields = [f"{self._state_type} {self.block.name}{self.rows};"] if self._state_type else []
        table = f"$T {self.block.name}_coeffs{self.rows}[{self.block.table.shape[1]}];"
        return fields + [table] * self._is_tunable

    def write_reset(self) -> list[str]:
        """The statements that follow the clearing of the state."""
        copy = f"(void)memcpy(state->{self.block.name}_coeffs, {self.table}, sizeof({self.table}));"
        return [copy] * self._is_tunable

    def write_functions(self) -> list[str]:
        """The functions for one sample."""
        name, writer, summary = self.name, self.writer, f"{self.block.summary}."
        parameters = [*self._pointers, f"{self.input_type} x"]
        if not writer.block.buffered:
            return self._write_output_functions(name, summary, parameters)
        push_parameters = parameters[-2:]
        output_parameters = parameters[:-1] if INPUT.name in writer.block.buffered else parameters
        step = [
            f"{_write_call(f'{name}_push', push_parameters)};",
            f"return {_write_call(f'{name}_output', output_parameters)};",
        ]
        return [
            define_function(
                "Advances the ring buffer.", INLINE, f"void {name}_push", push_parameters, writer.write_push()
            ),
            *self._write_output_functions(
                f"{name}_output", "The output for the newest input.", output_parameters
            ),
            define_function(summary, "static inline", f"{self.output_type} {name}", parameters, step),
        ]

    def _write_output_functions(self, name: str, comment: str, parameters: list[str]) -> list[str]:
        head, exact = f"{self.output_type} {name}", [*self.writer.write_exact(), "return y;"]
        qualifiers = "static inline" if self.writer.block.buffered else INLINE
        if not self.writer.has_fast_path:
            return [define_function(comment, qualifiers, head, parameters, exact)]
        fallback = [f"y = {_write_call(f'{name}_saturating', parameters)};"]
        step = [
            f"{self.output_type} y = 0;",
            *write_braces(f"if (!{_write_call(f'{name}_fast', [*parameters, '&y'])})", fallback),
            "return y;",
        ]
        return [
            define_function(
                "The step without overflow handling: if y does not fit, it only returns false.",
                INLINE,
                f"bool {name}_fast",
                [*parameters, f"{self.output_type} *output"],
                [*self.writer.write_fast(), "return fits;"],
            ),
            define_function(
                "The step for a sample that overflows.", COLD, f"{head}_saturating", parameters, exact
            ),
            define_function(comment, qualifiers, head, parameters, step),
        ]

    def write_calls(self, statement: str, input: str) -> list[str]:
        """Run each row on one sample. `statement` has a {} placeholder for the call."""
        line = statement.replace("{}", f"{self.name}({', '.join([*self._list_arguments(), input])})")
        if self.writer.row_constants:
            # With a constant row, the shifts are constants too, which saves many instructions.
            return [line.replace("[k]", f"[{k}]") for k in range(self._row_count)]
        return self.write_row_loop([line])

    def write_row_loop(self, lines: list[str]) -> list[str]:
        return (
            write_braces(f"for (size_t k = 0U; k < {self._row_count}U; k++)", lines) if self.rows else lines
        )

    def _list_arguments(self) -> list[str]:
        return [f"{pointer}{'[k]' * bool(self.rows)}" for pointer in self._pointers.values()]

    @property
    def has_process(self) -> bool:
        """Whether `write_process` is faster than a loop over the step."""
        is_in_registers = bool(self._state_type and self.block.table.size) and not self.writer.block.buffered
        is_plain = not (self.block.is_branch or self.writer.row_constants)
        return self._output_count > 1 or (is_plain and is_in_registers)

    def write_process(self, input: str) -> tuple[list[str], list[str]]:
        """Return definitions, and the statements that filter `count` samples from `input` to `out`."""
        if self._output_count > 1:
            call = f"{self.name}_process({', '.join([*self._list_arguments(), input])}, out, count);"
            return self._write_tap_process(), [call]
        fused_count = self._count_fused_rows()
        group_count, remainder = divmod(self._row_count, fused_count)
        definitions, lines = [], []
        for first, size, count in ((0, fused_count, group_count), (group_count * fused_count, remainder, 1)):
            if not size:
                continue
            name = f"{self.name}_process{size if size > 1 else ''}"
            definitions.append(self._write_register_process(name, size))
            table, state = self._list_arguments()
            source = (
                "out" if first or input == "out" else f"(k == 0U) ? {input} : out" if count > 1 else input
            )
            call = f"{name}({'&' * (size > 1)}{table}, {state}, {source}, out, count);"
            if count > 1:
                lines += write_braces(f"for (size_t k = 0U; k < {count * size}U; k += {size}U)", [call])
            else:
                lines.append(call.replace("[k]", f"[{first}]"))
        return definitions, lines

    def _list_used_columns(self) -> set[int]:
        return {node.column for node in self.writer.block.list_nodes() if isinstance(node, Product)}

    def _count_fused_rows(self) -> int:
        """Rows in one loop pass their samples on in registers, so fuse as many as the registers hold."""
        word_count = len(self._list_used_columns()) + sum(self.writer.block.history.values())
        count = (
            1 if self._arithmetic.is_fixed else _FLOAT_REGISTER_BITS // (word_count * self._arithmetic.bits)
        )
        return min(max(count, 1), self._row_count)

    def _write_register_process(self, name: str, row_count: int) -> str:
        """Run `row_count` rows on local copies of their coefficients and states, which alias no sample."""
        # Unrolling replaces the moves between states by renaming. A longer step would spill registers.
        unroll = 8 if len(self.writer.block.equations) == 1 else 2 if self._arithmetic.is_fixed else 4
        column_count = self.block.table.shape[1]
        loads, stores, steps = [], [], []
        for row in range(row_count):
            index = f"[{row}]" * (row_count > 1)
            coefficients = ", ".join(f"c{index}[{column}]" for column in range(column_count))
            loads += [
                f"const $T c{row}[{column_count}] = {{{coefficients}}};",
                f"{self._state_type} s{row};",
                f"s{row} = s[{row}];",
            ]
            stores.append(f"s[{row}] = s{row};")
            steps.append(f"{self.name}(c{row}, &s{row}, {{}})")
        step = "{}"
        for outer in steps:
            step = outer.replace("{}", step)
        if self.writer.has_fast_path:
            attempt = f"fits = {self.name}_fast(c0, &s0, *x, y);"
            body = [f"bool {attempt}", *[f"if (fits) {{ x++; y++; {attempt} }}"] * (unroll - 1)]
            body += [*write_braces("if (!fits)", ["break;"]), "x++;", "y++;"]
            loop = [
                f"const $T *const end = &x[(size_t)(&in[count] - x) & ~(size_t){unroll - 1}U];",
                *loads,
                *write_braces("while (x != end)", body),
                *stores,
                "/* A sample that overflows, or one of the last few. */",
                *write_braces("if (x != &in[count])", [f"*y = {self.name}(c, s, *x);", "x++;", "y++;"]),
            ]
            lines = ["const $T *x = in;", "$T *y = out;", *write_braces("while (x != &in[count])", loop)]
        else:
            indices = ["n", *(f"n + {k}U" for k in range(1, unroll))]
            body = [f"out[{index}] = {step.replace('{}', f'in[{index}]')};" for index in indices]
            lines = [
                f"const size_t end = count - (count % {unroll}U);",
                *loads,
                *write_braces(f"for (size_t n = 0U; n != end; n += {unroll}U)", body),
                *write_braces("for (size_t n = end; n < count; n++)", body[:1]),
                *stores,
            ]
        # C99 does not convert a pointer to an array into one to a const array.
        qualifier = "" if self._is_tunable else "const "
        table = f"{qualifier}$T (*c)[{column_count}]" if row_count > 1 else "const $T *c"
        return define_function(
            f"Runs {format_count(row_count, 'row')} on a block, with the state in registers.",
            _NOINLINE,
            f"void {name}",
            [table, f"{self._state_type} *s", "const $T *in", "$T *out", "size_t count"],
            lines,
        )

    def _write_tap_process(self) -> list[str]:
        name, size = self.name, self._output_count
        statements, outputs, flags = self.writer.write_outputs()
        stores = [f"out[{index}] = {output};" for index, output in enumerate(outputs)]
        if flags:
            undo = [
                "/* Overflow: take the inputs back, and filter them one at a time. */",
                "s->x_newest = newest;",
            ]
            undo += write_braces(f"for (size_t n = 0U; n < {size}U; n++)", [f"out[n] = {name}(c, s, in[n]);"])
            stores = write_branches(f"${{NAME}}_LIKELY({' && '.join(flags)})", stores, undo)
        group = [
            *["const size_t newest = s->x_newest;"] * bool(flags),
            *write_branches(
                f"s->x_newest >= {size}U",
                self.writer.write_group_push(),
                write_braces(f"for (size_t n = 0U; n < {size}U; n++)", [f"{name}_push(s, in[n]);"]),
            ),
            *statements,
            *stores,
        ]
        parameters = [*self._pointers, "const $T *in", "$T *out"]
        comment = f"Filters {size} samples in one pass over the taps, which loads each tap and sample once."
        process = [
            f"const size_t end = count - (count % {size}U);",
            *write_braces(
                f"for (size_t n = 0U; n != end; n += {size}U)", [f"{name}_group(c, s, &in[n], &out[n]);"]
            ),
            *write_braces("for (size_t n = end; n < count; n++)", [f"out[n] = {name}(c, s, in[n]);"]),
        ]
        return [
            define_function(comment, _NOINLINE, f"void {name}_group", parameters, group),
            define_function(
                "Filters a block.",
                "static inline",
                f"void {name}_process",
                [*parameters, "size_t count"],
                process,
            ),
        ]


def _assume_any_coefficients(block: Block, target: Target) -> Block:
    """Return `block` with the largest words, and with no zero or symmetric taps."""
    words = None if block.words is None else np.full_like(block.words, -(2 ** ((target.word_bits or 1) - 1)))
    return replace(block, words=words, table=np.arange(1.0, block.table.size + 1).reshape(block.table.shape))


def _choose_output_count(block: Block, target: Target) -> int:
    """For an FIR filter, as many outputs as leave a 32-bit Arm core registers for their samples too."""
    sums = [node for node in block.list_nodes() if isinstance(node, Sum | Taps)]
    is_single_sum = len(sums) == len(block.equations) == len(block.table) == 1
    if (
        not (is_single_sum and isinstance(sums[0], Taps) and block.buffered == {INPUT.name})
        or block.is_branch
    ):
        return 1
    if not target.arithmetic.is_fixed:
        return 8 if target.arithmetic is Arithmetic.F32 else 4
    # A fast path detects overflow, so its sum may have one bit more than its accumulator.
    sum_bits = compute_bounds(block, target.sample_bits)[sums[0]].bit_length() + 1
    accumulator_bits = sum_bits - BlockWriter(block, target).has_fast_path
    return 4 if accumulator_bits <= 32 else 3 if accumulator_bits <= 64 else 1


def _get_parameter_name(parameter: str) -> str:
    return re.sub(r"\).*", "", parameter).split()[-1].lstrip("(*")


def _write_call(function: str, parameters: list[str]) -> str:
    return f"{function}({', '.join(map(_get_parameter_name, parameters))})"


def define_function(
    comment: str, qualifiers: str, head: str, parameters: list[str], statements: list[str]
) -> str:
    code = re.sub(r"/\*.*?\*/", "", "\n".join(statements))
    names = map(_get_parameter_name, parameters)
    unused = [f"(void){name};" for name in names if not re.search(rf"(?<![\w>]){name}\b", code)]
    signature = f"{head}({', '.join(parameters)})"
    return Function(comment, signature, [*unused, *statements]).write_definition(qualifiers)
