"""A complete filter in C99, generated from the same equations that the simulation runs.

In the templates, $name is the prefix of functions and types, $NAME that of macros, and $T the sample type.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Protocol

from dspcore.codegen.c.blocks import BlockCode
from dspcore.codegen.c.helpers import write_helpers
from dspcore.codegen.c.program import Function, Program
from dspcore.codegen.c.self_test import write_self_test
from dspcore.codegen.c.steady_state import write_settle_calls, write_steady_state
from dspcore.codegen.c.syntax import describe_overflow, write_braces, write_struct
from dspcore.codegen.c.tuning import STATE_FIELD, TUNED_BLOCK_NAME, add_tuning, write_tuning_usage
from dspcore.codegen.export import Export, format_positional
from dspcore.datapath.block import INPUT, OUTPUT, Block, Equation, Word
from dspcore.datapath.optimizer import RunningSum
from dspcore.datapath.target import Arithmetic, Target

_USAGE = """\
  static ${name}_state state;                  one for each channel
  ${name}_reset(&state);
  y = ${name}_step(&state, x);                 one sample, or
  ${name}_process(&state, in, out, count);     a block (faster); out may equal in"""

_FLOAT_NOTE = "Compile without -ffast-math. With -ffp-contract=off the output is the simulation's."
_RUNNING_SUM_NOTE = "Compile without -ffast-math. The running sum differs from the simulation by round-off."
_FIXED_NOTE = "The output is the simulation's bit for bit, if >> keeps a sign and casts wrap, as is usual."
_SPECIALIZATION_NOTE = "The code is specialized for these coefficients: to change them, export it again."

_SAMPLE_LOOP = "for (size_t n = 0U; n < count; n++)"

_DOUBLE_CHECK = """\
#include <float.h>
#if DBL_MANT_DIG < 53
#error "double has fewer than 64 bits on this target. Export the filter in float32 or fixed point."
#endif"""


class Part(Protocol):
    """The C for one block, as `BlockCode` writes it."""

    equivalent_block: Block
    macros: dict[str, int]

    def write_tables(self) -> list[str]: ...
    def write_state_type(self) -> list[str]: ...
    def write_state_fields(self) -> list[str]: ...


def build_program(export: Export) -> Program:
    realization, target = export.realization, export.design.target
    parts = [
        BlockCode(block, target, is_tunable=export.tunable and block.name == TUNED_BLOCK_NAME)
        for block in adapt_blocks(realization.blocks, target)
    ]
    reset = ["(void)memset(state, 0, sizeof(*state));", *(line for p in parts for line in p.write_reset())]
    process_definitions, process = _write_process(parts)
    settle_definitions = [write_steady_state(part, target) for part in parts]
    functions = [
        Function("Clears the state.", "void ${name}_reset(${name}_state *state)", reset),
        Function(
            "Filters one sample.",
            "$T ${name}_step(${name}_state *state, $T input)",
            write_series(parts, BlockCode.write_calls, "return {};"),
        ),
        Function(
            "Filters count samples. in and out may be the same array.",
            "void ${name}_process(${name}_state *state, const $T *in, $T *out, size_t count)",
            process,
        ),
    ]
    definitions = [*(function for part in parts for function in part.write_functions()), *process_definitions]
    if all(settle_definitions):
        definitions += filter(None, settle_definitions)
        functions.append(
            Function(
                "Sets the state as if input had always been applied, which avoids a start-up transient.",
                "void ${name}_reset_steady(${name}_state *state, $T input)",
                ["${name}_reset(state);", *write_series(parts, write_settle_calls, "(void){};")],
            )
        )
    functions += [write_self_test(realization)] if export.self_test else []
    usage = _USAGE.splitlines() + (write_tuning_usage(export) if export.tunable else [])
    program = assemble_program(export, parts, definitions, functions, usage, [STATE_FIELD] * export.tunable)
    return add_tuning(program, export) if export.tunable else program


def assemble_program(
    export: Export,
    parts: Sequence[Part],
    definitions: list[str],
    functions: list[Function],
    usage: list[str],
    state_fields: Sequence[str] = (),
) -> Program:
    """Add the macros, the types, the tables and the helpers that `definitions` and `functions` need.

    `state_fields` are members of the state in addition to those of the `parts`.
    """
    target = export.design.target
    macros = {
        name: f"({value})" if value < 0 else value for part in parts for name, value in part.macros.items()
    }
    fields = [*(field for part in parts for field in part.write_state_fields()), *state_fields]
    code = [*definitions, *(line for function in functions for line in function.statements)]
    has_running_sum = any(
        isinstance(n, RunningSum) for part in parts for n in part.equivalent_block.list_nodes()
    )
    note = (
        _FIXED_NOTE if target.arithmetic.is_fixed else _RUNNING_SUM_NOTE if has_running_sum else _FLOAT_NOTE
    )
    return Program(
        usage=[
            *usage,
            "",
            _describe_samples(target),
            note,
            *[_SPECIALIZATION_NOTE] * (not export.tunable),
            *describe_overflow(export),
        ],
        includes={"stdbool.h", "string.h"} if target.arithmetic.is_fixed else {"string.h"},
        declarations=[
            *[_DOUBLE_CHECK] * (target.arithmetic is Arithmetic.F64),
            "\n".join(
                f"#define ${{NAME}}_{name} {value}"
                for name, value in (_list_format_macros(export) | macros).items()
            ),
            *(struct for part in parts for struct in part.write_state_type()),
            write_struct(fields or ["uint8_t unused; /* This filter has no memory. */"], "${name}_state"),
        ],
        definitions=[
            *(table for part in parts for table in part.write_tables()),
            *write_helpers(code),
            *definitions,
        ],
        functions=functions,
    )


def adapt_blocks(blocks: Sequence[Block], target: Target) -> Iterator[Block]:
    """Saturate an input whose C type is longer than a sample, and narrow the sum of parallel branches."""
    if target.arithmetic.is_fixed and target.sample_bits < target.arithmetic.bits:
        yield Block(
            name="input",
            summary=f"Saturates the input to {target.sample_bits} bits",
            equations=(Equation(OUTPUT, INPUT[0], Word(target.sample_bits)),),
            input_bits=target.arithmetic.bits,
        )
    branch_count = 0
    for block in blocks:
        is_total = branch_count and not block.is_branch and target.arithmetic.is_fixed
        yield replace(block, input_bits=target.sample_bits + branch_count.bit_length()) if is_total else block
        branch_count = branch_count + len(block.table) if block.is_branch else 0


def _list_format_macros(export: Export) -> dict[str, object]:
    target, rate_hz = export.design.target, export.design.sample_rate_hz
    macros: dict[str, object] = {"SAMPLE_RATE_HZ": format_positional(rate_hz).removesuffix(".0")}
    if target.arithmetic.is_fixed:
        macros |= {"SAMPLE_BITS": target.sample_bits, "SAMPLE_Q": target.sample_bits - 1}
    return macros


def _describe_samples(target: Target) -> str:
    if not target.arithmetic.is_fixed:
        return "Samples are $T, with full scale at 1."
    fraction_bits = target.sample_bits - 1
    return f"Samples are Q{fraction_bits} in $T: the integer {2**fraction_bits} would be 1.0."


def write_series(
    parts: Sequence[BlockCode], write_calls: Callable[[BlockCode, str, str], list[str]], last_statement: str
) -> list[str]:
    """Pass `input` through the parts. The signal gets a new variable wherever its type changes."""
    lines, signal, types = list[str](), "input", dict[str, str]()

    def assign(name: str, c_type: str) -> str:
        if name not in types:
            types[name] = c_type
            lines.append(f"{c_type} {name};")
        return name

    groups = [list(group) for _, group in groupby(parts, lambda part: part.block.is_branch or part)]
    for group, following in zip(groups, [*groups[1:], None], strict=True):
        first = group[0]
        c_type = following[0].input_type if first.block.is_branch and following else first.output_type
        name = "total" if first.block.is_branch else "sample" if c_type == parts[0].input_type else "wide"
        assign(name, c_type)
        if first.rows and not first.block.is_branch and name != signal:
            lines.append(f"{name} = {signal};")
            signal = name
        for part in group:
            lines += write_calls(part, f"{name} {'=' if part is first else '+='} {{}};", signal)
        signal = name
    unused = ["(void)state;"] * (not any("state" in line for line in lines))
    return [*unused, *lines, last_statement.replace("{}", signal)]


def _write_process(parts: list[BlockCode]) -> tuple[list[str], list[str]]:
    """Return the definitions and the statements of a function that makes one pass over `out` per stage."""
    definitions, lines, source = list[str](), list[str](), "in"
    for has_process, group in groupby(parts, lambda part: part.has_process):
        members = list(group)
        if has_process:
            for part in members:
                functions, calls = part.write_process(source)
                definitions, lines, source = definitions + functions, lines + calls, "out"
            continue
        body = [
            f"const $T input = {source}[n];",
            *write_series(members, BlockCode.write_calls, "out[n] = {};"),
        ]
        lines, source = lines + write_braces(_SAMPLE_LOOP, body), "out"
    compact = write_braces(_SAMPLE_LOOP, ["out[n] = ${name}_step(state, in[n]);"])
    if not definitions:
        return [], compact
    # Unrolled code gains little on an AVR, which has the least flash memory.
    condition = "#if !defined(${NAME}_SMALL_CODE) && !defined(__AVR__)"
    return [f"{condition}\n" + "\n\n".join(definitions) + "\n#endif"], [
        condition,
        *lines,
        "#else",
        *compact,
        "#endif",
    ]
