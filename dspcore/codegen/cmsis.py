"""A header for Arm's CMSIS-DSP kernels: the biquad cascades, and `arm_fir_*` at one rate or two."""

import math
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dspcore.arrays import Floats
from dspcore.codegen.c.syntax import (
    describe_overflow,
    format_literal,
    format_literal_rows,
    wrap_literals,
    write_header_file,
)
from dspcore.codegen.export import Export, align_columns, indent_lines
from dspcore.datapath.block import Block
from dspcore.datapath.expressions import LeftShift
from dspcore.datapath.target import Arithmetic, Structure
from dspcore.design.design import Design
from dspcore.errors import SpecError
from dspcore.filters import Fir, PolyphaseFir, RateStage, Stability
from dspcore.realization import realize
from dspcore.realization.structures.stage import RealizedStandalone
from dspcore.realization.verdict.simulation import compute_headroom_bits

_MAX_STAGE_COUNT, _MAX_FACTOR, _MAX_TAP_COUNT = 255, 255, 65_534
"""The init functions take the counts as a uint8_t, and that of the taps as a uint16_t."""
_HELIUM_LANES = 16
"""Helium's FIR kernels read complete vectors of taps, and older releases up to this many."""


class _Kernel(NamedTuple):
    """`{}` stands for the arithmetic."""

    function: str
    instance: str
    state_words: int = 4
    state_type: str | None = None


class _KernelCode(NamedTuple):
    """The code for one kernel."""

    setup: list[str]
    call: str
    """With a `{}` each for the source, the destination and the sample count."""
    definitions: list[str]
    rate: Fraction = Fraction(1)
    """Of the samples that the count refers to, over the rate of the filter's input."""


_KERNELS = {
    Structure.CASCADE: _Kernel("arm_biquad_cascade_df1", "arm_biquad_casd_df1_inst_{}"),
    Structure.TRANSPOSED: _Kernel("arm_biquad_cascade_df2T", "arm_biquad_cascade_df2T_instance_{}", 2),
    Structure.CASCADE_32X64: _Kernel(
        "arm_biquad_cas_df1_32x64", "arm_biquad_cas_df1_32x64_ins_{}", 4, "q63_t"
    ),
}

_NEON_STAGES = 4
"""The Neon df2T kernel runs this many stages at a time. It reads any further ones in the plain layout."""

_HELIUM_CONDITION = (
    "defined(ARM_MATH_MVEF) && !defined(ARM_MATH_AUTOVECTORIZE) /* Helium: Cortex-M55 and M85 */"
)
_HELIUM_INIT = (
    "static arm_biquad_mod_coef_f32 expanded[{stages}];",
    "arm_biquad_cascade_df1_mve_init_f32(filter, {stages}, {name}_coeffs, expanded, state);",
)
# The probe's gain is 0 in the plain layout, and element 15 in the Neon layout.
_NEON_INIT = (
    "static const float32_t probe[32] = {{0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1}};",
    "float32_t probe_input = 1, is_neon = 0;",
    "arm_biquad_cascade_df2T_init_f32(filter, 4, probe, state);",
    "arm_biquad_cascade_df2T_f32(filter, &probe_input, &is_neon, 1);",
    "arm_biquad_cascade_df2T_init_f32(filter, {stages}, is_neon > 0 ? {name}_neon : {name}_coeffs, state);",
)


def write_header(export: Export) -> str:
    realization, arithmetic = export.realization, export.design.target.arithmetic
    parts, rate, segments = list[_KernelCode](), Fraction(1), export.design.segments
    for number, segment in enumerate(segments, 1):
        prefix, stages = f"_part{number}" * (len(segments) > 1), realize(segment).stages
        for stage in stages:
            block = stage.blocks[0]
            if not isinstance(stage, RealizedStandalone):
                part = _write_biquad_kernel(
                    replace(export, design=segment, name=export.name + prefix), prefix
                )
            else:
                suffix = prefix + f"_fir{stage.number}" * (len(stages) > 1)
                write_kernel = _write_polyphase_kernel if block.changes_rate else _write_fir_kernel
                part = write_kernel(block, arithmetic, export.name + suffix, suffix, _write_count(rate))
            parts.append(part._replace(rate=rate))
            rate *= stage.filter.ratio
            if _is_shifted_after(block):
                call = f"arm_shift_{arithmetic}({{}}, {stage.post_shift}, {{}}, {{}});"
                parts.append(_KernelCode([], call, [], rate))
    body = ['#include "arm_math.h"']
    if arithmetic is Arithmetic.Q31:
        body += ["", f"#define {export.name.upper()}_HEADROOM_BITS {compute_headroom_bits(realization)}"]
    body += [line for part in parts if part.definitions for line in ["", *part.definitions]]
    return write_header_file(export, f"{export.name.upper()}_COEFFS_H", _write_usage(export, parts), body)


def _write_usage(export: Export, parts: list[_KernelCode]) -> list[str]:
    realization, arithmetic = export.realization, export.design.target.arithmetic
    filter, headroom = realization.filter, f"{export.name.upper()}_HEADROOM_BITS"
    has_fir, notes = filter.is_multirate or bool(filter.get_stages(Fir)), []
    calls, rates = [part.call for part in parts], [part.rate for part in parts]
    if filter.is_multirate:
        period = math.lcm(*(rate.denominator for rate in (*rates, filter.ratio)))
        multiple = f", and BLOCK must be a multiple of {period}" * (period > 1)
        notes += [f"Each block gives {_write_count(filter.ratio)} samples{multiple}."]
    if has_fir:
        notes += [
            "On Helium (Cortex-M55 and M85), every call of an FIR kernel must have the same block size."
        ]
    if arithmetic is Arithmetic.Q31:
        rates = [Fraction(1), *rates, filter.ratio]
        calls = [
            f"arm_shift_q31({{}}, -{headroom}, {{}}, {{}});",
            *calls,
            f"arm_shift_q31({{}}, {headroom}, {{}}, {{}});",
        ]
        notes += [
            "Keep both shifts: the Q31 kernels wrap around on overflow, and can then oscillate until reset.",
            "With the shifts no input overflows a kernel, and the output saturates."
            if realization.filter.stability is Stability.STABLE
            else "This filter's gain is unbounded, so no shift prevents that. The C export saturates.",
        ]
    elif arithmetic.is_fixed:
        notes += describe_overflow(export)[1:]
    if arithmetic.is_fixed:
        notes += ["The _fast_ kernels round differently and overflow sooner: the verdict excludes them."]
    # The FIR kernels are not documented to work in place, so their calls alternate between two buffers.
    buffers = [
        "input",
        *("scratch" if has_fir and index % 2 else "output" for index in reversed(range(len(calls)))),
    ]
    scratch_names = ["scratch"]
    if filter.is_multirate:
        # `output` may be too short for the samples of an earlier rate.
        buffers = ["input", *(f"scratch{index % 2}" for index in range(len(calls) - 1)), "output"]
        scratch_names = ["scratch0", "scratch1"]
    counts = [_write_count(rate) if has_fir else "count" for rate in rates]
    return [
        "Set up once, for blocks of BLOCK samples:" if has_fir else "Set up once:",
        *(
            f"  static {_get_sample_type(arithmetic)} {name}[{_write_count(max(rates))}];"
            for name in scratch_names
            if name in buffers
        ),
        *(f"  {line}" for part in parts for line in part.setup),
        "Then for each block:",
        *(
            f"  {call.format(*pair, count)}"
            for call, pair, count in zip(calls, pairwise(buffers), counts, strict=True)
        ),
        *notes,
    ]


def _is_shifted_after(block: Block) -> bool:
    """Whether its taps are stored scaled down, and a shift of the kernel's output makes up for that."""
    return bool(block.buffered) and isinstance(block.equations[-1].value, LeftShift)


def _write_count(rate: Fraction) -> str:
    """The length of a block at `rate` times the input rate."""
    return (
        "BLOCK"
        + f" / {rate.denominator}" * (rate.denominator > 1)
        + f" * {rate.numerator}" * (rate.numerator > 1)
    )


def _get_sample_type(arithmetic: Arithmetic) -> str:
    return f"{arithmetic}_t" if arithmetic.is_fixed else "float32_t"


def _write_biquad_kernel(export: Export, suffix: str) -> _KernelCode:
    realization, target = export.realization, export.design.target
    name, macro = export.name, export.name.upper()
    arithmetic, kernel, stages = target.arithmetic, _KERNELS[target.structure], f"{macro}_NUM_STAGES"
    rows, layout = format_literal_rows(realization.blocks[0], arithmetic), "b0, b1, b2, a1, a2"
    if len(rows) > _MAX_STAGE_COUNT:
        raise SpecError(
            f"CMSIS-DSP supports up to {_MAX_STAGE_COUNT} sections, got {len(rows)}. Export C.", "format"
        )
    if arithmetic is Arithmetic.Q15:
        rows, layout = [[row[0], "0", *row[1:]] for row in rows], "b0, 0, b1, b2, a1, a2"
    shift = f", {macro}_POST_SHIFT" if arithmetic.is_fixed else ""
    init = _write_init_macro(
        macro, [f"{kernel.function}_init_{arithmetic}(filter, {stages}, {name}_coeffs, state{shift});"]
    )
    condition, vector_table, vector_init = "", list[str](), tuple[str, ...]()
    if target.structure is Structure.CASCADE and not arithmetic.is_fixed:
        condition, vector_init = _HELIUM_CONDITION, _HELIUM_INIT
    elif target.structure is Structure.TRANSPOSED and len(rows) >= _NEON_STAGES:
        condition, vector_init = "defined(ARM_MATH_NEON)", _NEON_INIT
        vector_table = _write_neon_table(name, realization.blocks[0].table)
    if condition:
        statements = [line.format(stages=stages, name=name) for line in vector_init]
        init = [
            f"#if {condition}",
            *vector_table,
            *_write_init_macro(macro, statements),
            "#else",
            *init,
            "#endif",
        ]
    setup = [
        f"static {kernel.state_type or _get_sample_type(arithmetic)} "
        f"state{suffix}[{kernel.state_words} * {stages}];",
        f"static {kernel.instance.format(arithmetic)} filter{suffix};",
        f"{macro}_INIT(&filter{suffix}, state{suffix});",
    ]
    scale = f", each divided by 2^{macro}_POST_SHIFT" if arithmetic.is_fixed else ""
    definitions = [
        f"#define {stages} {len(rows)}",
        f"#define {macro}_POST_SHIFT {realization.post_shift if arithmetic.is_fixed else 0}",
        "",
        f"/* For each stage: {layout}{scale}. */",
        f"static const {_get_sample_type(arithmetic)} {name}_coeffs[{len(rows[0])} * {stages}] = {{",
        *(f"    {row}," for row in align_columns(rows)),
        "};",
        "",
        *init,
    ]
    return _KernelCode(
        setup, f"{kernel.function}_{arithmetic}(&filter{suffix}, {{}}, {{}}, {{}});", definitions
    )


def _write_neon_table(name: str, table: Floats) -> list[str]:
    """Write the layout that the Neon df2T kernel reads, from rows of b0 b1 b2 -a1 -a2.

    Each group of four stages has eight vectors, with a lane for each stage: the products of its last 1, 2, 3
    and all values of b0, and then b1, b2, -a1 and -a2.
    """
    vectors: list[list[float]] = []
    grouped_count = len(table) // _NEON_STAGES * _NEON_STAGES
    for group in table[:grouped_count].reshape(-1, _NEON_STAGES, 5):
        b0, lanes = group[:, 0], range(_NEON_STAGES)
        for distance in lanes[1:]:
            vectors.append(
                [float(b0[lane - distance + 1 : lane + 1].prod()) * (lane >= distance) for lane in lanes]
            )
        vectors += [b0.cumprod().tolist(), *group[:, 1:].T.tolist()]
    rows = (
        [format_literal(value, Arithmetic.F32) for value in row]
        for row in vectors + table[grouped_count:].tolist()
    )
    return [
        "/* The Neon kernel reads this layout up to CMSIS-DSP 1.16.2, and the plain one from 1.17.0.",
        "   No macro gives the version, so the initialization filters one sample to detect it. */",
        f"static const float32_t {name}_neon[] = {{",
        *(f"    {', '.join(row)}," for row in rows),
        "};",
    ]


def _write_init_macro(macro: str, statements: list[str]) -> list[str]:
    """Write a macro, so that the header needs only the sample type from arm_math.h until it is expanded."""
    return [
        f"#define {macro}_INIT(filter, state) do {{ \\",
        *(f"    {line} \\" for line in statements),
        "} while (0)",
    ]


def _write_fir_kernel(
    block: Block, arithmetic: Arithmetic, name: str, suffix: str, count: str
) -> _KernelCode:
    """`suffix` distinguishes the variables of this kernel's usage, and `count` is its block length."""
    macro, (taps,) = name.upper(), format_literal_rows(block, arithmetic)
    if arithmetic.is_fixed and block.constants["post_shift"] and not _is_shifted_after(block):
        raise SpecError(
            f"arm_fir_{arithmetic} requires taps in [-1, 1), got magnitude {np.abs(block.table).max():.4g}. "
            "Lower the gain, or export C.",
            "format",
        )
    if len(taps) > _MAX_TAP_COUNT:
        raise SpecError(
            f"CMSIS-DSP supports up to {_MAX_TAP_COUNT:,} taps, got {len(taps):,}. Export C.", "format"
        )
    if arithmetic is Arithmetic.Q15:
        # arm_fir_q15 needs an even number, and at least four.
        taps += ["0"] * max(len(taps) % 2, 4 - len(taps))
    # Helium keeps working memory in the state too.
    extra_words = {Arithmetic.Q15: count, Arithmetic.Q31: f"3 * {count} + 8"}.get(arithmetic, f"2 * {count}")
    setup = [
        f"static {_get_sample_type(arithmetic)} state{suffix}[{macro}_NUM_TAPS + {extra_words}];",
        f"static arm_fir_instance_{arithmetic} filter{suffix};",
        f"arm_fir_init_{arithmetic}(&filter{suffix}, {macro}_NUM_TAPS, {name}_coeffs, "
        f"state{suffix}, {count});",
    ]
    padded = f"({macro}_NUM_TAPS + {_HELIUM_LANES - 1}) / {_HELIUM_LANES} * {_HELIUM_LANES}"
    definitions = [
        f"#define {macro}_NUM_TAPS {len(taps)}",
        "",
        f"/* The taps in reverse order{f', in {arithmetic.label}' * arithmetic.is_fixed}. "
        "The zeros that fill the array are for Helium. */",
        f"static const {_get_sample_type(arithmetic)} {name}_coeffs[{padded}] = {{",
        *indent_lines(wrap_literals(reversed(taps))),
        "};",
    ]
    return _KernelCode(setup, f"arm_fir_{arithmetic}(&filter{suffix}, {{}}, {{}}, {{}});", definitions)


def _write_polyphase_kernel(
    block: Block, arithmetic: Arithmetic, name: str, suffix: str, count: str
) -> _KernelCode:
    """As `_write_fir_kernel`, for a block that either decimates or interpolates."""
    macro, kernel = name.upper(), "arm_fir_interpolate" if block.up > 1 else "arm_fir_decimate"
    # The block holds the taps by phase.
    taps = np.reshape(format_literal_rows(block, arithmetic), (block.up, -1)).T.ravel().tolist()
    sizes = [f"{macro}_NUM_TAPS", f"{macro}_FACTOR"][:: -1 if block.up > 1 else 1]
    history = f"{macro}_NUM_TAPS" + f" / {macro}_FACTOR" * (block.up > 1)
    setup = [
        f"static {_get_sample_type(arithmetic)} state{suffix}[{history} + {count} - 1];",
        f"static {kernel}_instance_{arithmetic} filter{suffix};",
        f"{kernel}_init_{arithmetic}(&filter{suffix}, {', '.join(sizes)}, {name}_coeffs, "
        f"state{suffix}, {count});",
    ]
    scale = (
        f", divided by 2^{shift}" if arithmetic.is_fixed and (shift := block.constants["post_shift"]) else ""
    )
    definitions = [
        f"#define {macro}_NUM_TAPS {len(taps)}",
        f"#define {macro}_FACTOR {block.up * block.down}",
        "",
        f"/* {block.summary}: the taps in reverse order{scale}. */",
        f"static const {_get_sample_type(arithmetic)} {name}_coeffs[{macro}_NUM_TAPS] = {{",
        *indent_lines(wrap_literals(reversed(taps))),
        "};",
    ]
    return _KernelCode(setup, f"{kernel}_{arithmetic}(&filter{suffix}, {{}}, {{}}, {{}});", definitions)


def validate_rate_stages(design: Design) -> None:
    """Raise `SpecError` for a change of rate that no kernel makes."""
    for stage in design.filter.get_stages(RateStage):  # type: ignore[type-abstract]
        if not isinstance(stage, PolyphaseFir):
            cause = f"has no kernel for the {stage.noun}. Design the resampler with linear phase, or export C"
        elif min(stage.up, stage.down) > 1:
            cause = f"has no kernel for the rational ratio {stage.ratio}. Export C"
        elif stage.up * stage.down > _MAX_FACTOR or len(stage.taps) + stage.up > _MAX_TAP_COUNT:
            cause = (
                f"supports a factor of up to {_MAX_FACTOR} and {_MAX_TAP_COUNT:,} taps in a stage. Export C"
            )
        else:
            continue
        raise SpecError(f"CMSIS-DSP {cause}.", "format")
