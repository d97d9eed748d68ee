"""The formats for microcontrollers and FPGAs: generated code, and a .coe file for AMD's FIR Compiler."""

from dspcore.codegen import cmsis
from dspcore.codegen.c.header import build_program
from dspcore.codegen.c.multirate import build_multirate_program
from dspcore.codegen.c.program import Program
from dspcore.codegen.export import Export, format_positional, join_lines
from dspcore.codegen.verilog import module
from dspcore.datapath.target import Arithmetic, Structure
from dspcore.design.design import Design
from dspcore.errors import SpecError
from dspcore.filters import AllpassHalfband, Biquad, Fir
from dspcore.filters.filter import Filter
from dspcore.formats.exporters.format import Format, Group


def _build_c_program(export: Export) -> Program:
    return (build_multirate_program if export.design.filter.is_multirate else build_program)(export)


def _validate_single_fir(filter: Filter) -> None:
    if [type(stage) for stage in filter.stages if stage != Biquad(1)] != [Fir]:
        raise SpecError("A .coe file supports only a single FIR filter. Export Verilog or C.", "format")


def _validate_rate_circuits(design: Design) -> None:
    if design.filter.get_stages(AllpassHalfband):
        raise SpecError(
            "Verilog changes the rate with FIR and CIC stages only, and this design has an allpass halfband. "
            "Design the resampler with linear phase, or export C.",
            "format",
        )


def _write_coe(export: Export) -> str:
    realization, bits = export.realization, export.design.target.fixed_bits
    _validate_single_fir(realization.filter)
    block = realization.blocks[-1]
    if bits:
        fraction_bits = bits - 1 - block.get_row_constants(0)["post_shift"]
        note = f"Signed words of {bits} bits, with {fraction_bits} fraction bits."
        values = [str(round(tap * 2**fraction_bits)) for tap in block.table[0].tolist()]
    else:
        note, values = (
            "Real values, for the FIR Compiler to quantize.",
            list(map(format_positional, block.table[0])),
        )
    # A semicolon starts a comment, so it is not allowed inside one.
    comments = [f";{line.replace(';', ',')}" for line in export.format_comments("", note)]
    return join_lines([*comments, "radix=10;", "coefdata=", ",\n".join(values) + ";"])


C = Format(
    name="c",
    title="C",
    group=Group.EMBEDDED,
    suffix=".h",
    summary="A complete filter in C99: coefficients, state and code, with no library to link.",
    write=lambda export: _build_c_program(export).write_header(export),
    supports_rate_change=True,
    has_pdm_input=True,
    has_tuning=True,
    write_split=lambda export, name: _build_c_program(export).write_split(export, name),
    supports_delay_lines=True,
    uses_name=True,
    has_self_test=True,
)
CMSIS = Format(
    name="cmsis",
    title="CMSIS-DSP",
    group=Group.EMBEDDED,
    suffix=".h",
    summary="A header for Arm's biquad, FIR and polyphase kernels in float32, Q31 or Q15, with their usage.",
    write=cmsis.write_header,
    targets=(
        *((Structure.CASCADE, arithmetic) for arithmetic in (Arithmetic.F32, Arithmetic.Q31, Arithmetic.Q15)),
        (Structure.TRANSPOSED, Arithmetic.F32),
        (Structure.CASCADE_32X64, Arithmetic.Q31),
    ),
    supports_float64=False,
    supports_data_bits=False,
    supports_scaled_taps=False,
    uses_name=True,
    supports_rate_change=True,
    supports_cic=False,
    extra_validation=cmsis.validate_rate_stages,
    uses_headroom_shift=True,
)
VERILOG = Format(
    name="verilog",
    title="Verilog",
    group=Group.EMBEDDED,
    suffix=".v",
    summary="A fixed-point filter as one synthesizable Verilog-2005 module, with valid/ready streams.",
    write=module.write_module,
    targets=tuple(
        (structure, arithmetic) for structure in Structure for arithmetic in Arithmetic if arithmetic.is_fixed
    ),
    supports_delay_lines=True,
    uses_name=True,
    has_self_test=True,
    has_multipliers=True,
    supports_rate_change=True,
    extra_validation=_validate_rate_circuits,
)
COE = Format(
    name="coe",
    title="Xilinx coefficients",
    group=Group.EMBEDDED,
    suffix=".coe",
    summary=(
        "The taps of one FIR filter for the FIR Compiler: integers in fixed point, or else real values."
    ),
    write=_write_coe,
    extra_validation=lambda design: _validate_single_fir(design.filter),
)
