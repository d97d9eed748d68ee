"""A filter that changes the sample rate in C99: a function for each stage, which calls the next one's."""

import math
from fractions import Fraction
from itertools import groupby

from dspcore.codegen.c.blocks import BlockCode
from dspcore.codegen.c.header import adapt_blocks, assemble_program, write_series
from dspcore.codegen.c.helpers import INLINE
from dspcore.codegen.c.pdm import PdmCode
from dspcore.codegen.c.program import Function, Program
from dspcore.codegen.c.rate_change import RateCode
from dspcore.codegen.c.self_test import write_self_test
from dspcore.codegen.c.syntax import write_braces
from dspcore.codegen.export import BitOrder, Export, format_positional
from dspcore.errors import SpecError

_USAGE = """\
  static ${name}_state state;                  one for each channel
  static $T out[${NAME}_MAX_OUTPUT_COUNT(BLOCK)];
  ${name}_reset(&state);
  written = ${name}_process(&state, in, out, count);
count may be any number up to BLOCK, and may differ between calls."""

_PDM_USAGE = """\
in holds count bytes of 1-bit PDM, the earliest in each byte's {} significant bit. A 1 is positive
full scale, and a 0 negative. Outputs follow each ${{NAME}}_PDM_GROUP_BYTES bytes."""
_PDM_FLOAT_NOTE = (
    "The table adds the first stage's taps in another order, so it differs from the simulation by round-off."
)


def build_multirate_program(export: Export) -> Program:
    realization, target = export.realization, export.design.target
    if export.pdm and export.self_test:
        raise SpecError("The self-test takes samples, so it cannot check C for PDM input.", "self_test")
    pdm = PdmCode(realization.blocks[0], target, export.pdm) if export.pdm else None
    blocks = list(adapt_blocks(realization.blocks, target))
    stages: list[PdmCode | RateCode | list[BlockCode]] = [pdm] if pdm else []
    later_blocks = blocks[len(blocks) - len(realization.blocks) + 1 :] if pdm else blocks
    for changes_rate, run in groupby(later_blocks, lambda block: block.changes_rate):
        run_blocks = list(run)
        if changes_rate:
            stages += [RateCode(block, target) for block in run_blocks]
        else:
            stages.append([BlockCode(block, target) for block in run_blocks])
    parts = [part for stage in stages for part in (stage if isinstance(stage, list) else [stage])]
    input_type = "uint8_t" if pdm else "$T"
    parameters = "(${name}_state *state, $T input, $T *out)"
    store = Function(
        "Stores an output.",
        f"size_t ${{name}}_stage{len(stages) + 1}{parameters}",
        ["(void)state;", "*out = input;", "return 1U;"],
    )
    definitions = [
        *(function for part in parts for function in part.write_functions()),
        store.write_definition(INLINE),
    ]
    for number, stage in reversed(list(enumerate(stages, 1))):
        next_step = f"${{name}}_stage{number + 1}"
        statements = (
            write_series(stage, BlockCode.write_calls, f"return {next_step}(state, {{}}, out);")
            if isinstance(stage, list)
            else stage.write_step(next_step)
        )
        signature = parameters.replace("$T input", "const uint8_t *input") if stage is pdm else parameters
        comment = f"Passes an input through the stages from {number} on, and returns the number of outputs."
        definitions.append(
            Function(comment, f"size_t ${{name}}_stage{number}{signature}", statements).write_definition(
                "static inline"
            )
        )
    loop = write_braces(
        "for (size_t n = 0U; n < count; n++)", ["written += ${name}_stage1(state, in[n], &out[written]);"]
    )
    is_in_place = not pdm and all(block.up <= block.down for block in blocks)
    functions = [
        Function(
            "Clears the state.",
            "void ${name}_reset(${name}_state *state)",
            ["(void)memset(state, 0, sizeof(*state));", *(pdm.write_reset() if pdm else [])],
        ),
        Function(
            f"Takes count {'bytes' if pdm else 'samples'}, and returns the count written. in and out "
            + ("may be the same array." if is_in_place else "must not overlap."),
            f"size_t ${{name}}_process(${{name}}_state *state, const {input_type} *in, "
            "$T *out, size_t count)",
            pdm.write_process("${name}_stage1")
            if pdm
            else ["size_t written = 0U;", *loop, "return written;"],
        ),
        *([write_self_test(realization)] if export.self_test else []),
    ]
    usage = _USAGE.splitlines()
    if export.pdm:
        usage += _PDM_USAGE.format("most" if export.pdm is BitOrder.MSB_FIRST else "least").splitlines() + [
            _PDM_FLOAT_NOTE
        ] * (not target.arithmetic.is_fixed)
    program = assemble_program(export, parts, definitions, functions, usage)
    program.declarations.insert(0, _write_rate_macros(export, pdm.group_bytes if pdm else 0))
    return program


def _write_rate_macros(export: Export, group_bytes: int) -> str:
    """`group_bytes` is 0 unless the input is PDM."""
    filter, surplus = export.realization.filter, Fraction(8 * max(group_bytes - 1, 0))
    # Each stage can round its count up by less than one sample.
    for stage in filter.stages:
        surplus = surplus * stage.ratio + 1 - Fraction(1, stage.ratio.denominator)
    up, down = (filter.ratio * (8 if group_bytes else 1)).as_integer_ratio()
    return "\n".join(
        [
            f"#define ${{NAME}}_OUTPUT_RATE_HZ {format_positional(filter.output_rate_hz).removesuffix('.0')}",
            "/* The most samples that one call of ${name}_process writes. */",
            "#define ${NAME}_MAX_OUTPUT_COUNT(count) "
            f"((((count) * {up}UL) / {down}UL) + {math.ceil(surplus)}UL)",
        ]
    )
