"""A fixed-point filter as one synthesizable module with two valid/ready streams, and its test bench."""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import batched, groupby, pairwise
from string import Template

from dspcore.codegen.c.syntax import describe_overflow, write_file_comment
from dspcore.codegen.export import Export, Multipliers, indent_lines, join_lines
from dspcore.codegen.self_test_vectors import (
    CHECKED_SAMPLE_COUNT,
    LCG_INCREMENT,
    LCG_MULTIPLIER,
    compute_vectors,
    get_noise_format,
)
from dspcore.codegen.verilog.equations import Circuit, Widths
from dspcore.codegen.verilog.pipelined import build_pipelined_circuit
from dspcore.codegen.verilog.rate_change import build_rate_circuit
from dspcore.codegen.verilog.sequential import build_sequential_circuit
from dspcore.codegen.verilog.syntax import format_signed, join_statements, make_module_name
from dspcore.datapath.block import Block
from dspcore.units import format_count, format_frequency

_STREAM_PORTS = "valid", "ready", "data"
_PORTS = """\
module $name (
    input wire clk,
    input wire rst,
    input wire in_valid,
    output wire in_ready,
    input wire signed [$msb:0] in_data,
    output wire out_valid,
    input wire out_ready,
    output wire signed [$msb:0] out_data
);
    // Narrowing a sum leaves some of its bits unread.
    // verilator lint_off UNUSED"""

_TEST_BENCH = """
`ifndef SYNTHESIS
// synthesis translate_off
// Filters noise into $count samples with both streams stalling, and checks $stored outputs.
// It prints PASS or FAIL.
module ${name}_self_test;
    reg clk = 0, rst = 1, in_valid = 0, out_ready = 0;
    reg [31:0] seed = 32'd$first_seed;
    reg [15:0] stalls = 1;
    reg signed [$msb:0] expected [0:$last];
    integer received = 0, wrong = 0, waited = 0;
    wire in_ready, out_valid;
    wire signed [$msb:0] in_data = {{3{!seed[31]}}, seed[30:$noise_shift]$low_bits};
    wire signed [$msb:0] out_data;

    $name filter (.clk(clk), .rst(rst), .in_valid(in_valid), .in_ready(in_ready), .in_data(in_data),
        .out_valid(out_valid), .out_ready(out_ready), .out_data(out_data));

    initial begin
$expected
    end

    always #5 clk = !clk;
    always @(posedge clk) begin
        rst <= 0;
        stalls <= {stalls[14:0], stalls[15] ^ stalls[14] ^ stalls[12] ^ stalls[3]};
        out_ready <= stalls[0] || stalls[5];
        if (!in_valid || in_ready) in_valid <= !rst && (stalls[2] || stalls[9]);
        if (in_valid && in_ready) seed <= seed * 32'd$multiplier + 32'd$increment;
        waited <= waited + 1;
        if (!rst && out_valid && out_ready) begin
            if (received % $stride == $stride - 1 && out_data !== expected[received / $stride])
                wrong <= wrong + 1;
            received <= received + 1;
            waited <= 0;
        end
        if (received == $count || waited > $timeout) begin
            if (received == $count && wrong == 0) $$display("PASS");
            else $$display("FAIL: %0d wrong, after %0d of $count samples", wrong, received);
            $$finish;
        end
    end
endmodule
// synthesis translate_on
`endif"""


def write_module(export: Export) -> str:
    blocks, name = export.realization.blocks, make_module_name(export.name)
    if export.design.filter.is_multirate:
        circuit, submodules = _build_series(export, name)
        multipliers, unit = f"{circuit.multiplier_count:,}", "an input sample"
    else:
        (circuit, widths), submodules = _build_circuit(export, blocks), []
        multipliers = f"{circuit.multiplier_count:,}, of {widths.coefficient} by {widths.operand} bits"
        unit = "a sample"
    clock = format_frequency(float(circuit.clocks_per_sample * export.design.sample_rate_hz), 4)
    usage = [
        f"Multipliers: {multipliers}",
        f"Clocks {unit}: {circuit.clocks_per_sample:,}, so the clock must be at least {clock}",
        f"Latency: {format_count(circuit.latency_clocks, 'clock')}, in addition to the filter's own delay",
        "",
        "A sample is transferred on a rising edge at which its stream's valid and ready are both high.",
        "rst is synchronous and active high. Asserting it for one clock clears the state.",
        "The output is the simulation's bit for bit, under any pattern of stalls.",
    ]
    return join_lines(
        [
            *write_file_comment(export, usage + describe_overflow(export)),
            *_write_definition(export, name, circuit),
            *submodules,
            *([_write_test_bench(export, name, circuit)] if export.self_test else []),
        ]
    )


def _build_circuit(export: Export, blocks: Sequence[Block]) -> tuple[Circuit, Widths]:
    """For blocks that have one sample rate."""
    is_shared = export.multipliers is Multipliers.SHARED
    widths = Widths(blocks, export.design.target, is_shared=is_shared)
    circuit = (build_sequential_circuit if is_shared else build_pipelined_circuit)(blocks, widths)
    functions = [line for function in widths.functions.values() for line in [*function, ""]]
    return circuit._replace(lines=[*functions, *circuit.lines]), widths


def _build_series(export: Export, name: str) -> tuple[Circuit, list[str]]:
    """A circuit that connects a submodule for each change of rate and each run of blocks between them."""
    target, groups = export.design.target, list[Sequence[Block]]()
    for changes_rate, run in groupby(export.realization.blocks, lambda block: block.changes_rate):
        groups += batched(run, 1 if changes_rate else len(export.realization.blocks), strict=False)
    streams = ["in", *(f"link{number}" for number in range(1, len(groups))), "out"]
    lines = [
        f"wire {stream}_valid, {stream}_ready; wire signed [{target.sample_bits - 1}:0] {stream}_data;"
        for stream in streams[1:-1]
    ]
    submodules, circuits = ["", "// verilator lint_off DECLFILENAME"], []
    rate = clocks = Fraction(1)
    for number, (blocks, ends) in enumerate(zip(groups, pairwise(streams), strict=True), 1):
        first, part_name = blocks[0], f"{name}_stage{number}"
        circuit = (
            build_rate_circuit(first, target) if first.changes_rate else _build_circuit(export, blocks)[0]
        )
        circuits.append(circuit)
        clocks, rate = max(clocks, rate * circuit.clocks_per_sample), rate * first.up / first.down
        submodules += [f"// {first.summary}.", *_write_definition(export, part_name, circuit), ""]
        lines.append(f"{part_name} stage{number} (.clk(clk), .rst(rst),")
        for side, stream, tail in zip(("in", "out"), ends, (",", ");"), strict=True):
            lines.append(
                "    " + ", ".join(f".{side}_{port}({stream}_{port})" for port in _STREAM_PORTS) + tail
            )
    latency_clocks = sum(circuit.latency_clocks for circuit in circuits)
    multiplier_count = sum(circuit.multiplier_count for circuit in circuits)
    series = Circuit(lines, latency_clocks, math.ceil(clocks), multiplier_count)
    return series, [*submodules, "// verilator lint_on DECLFILENAME"]


def _write_definition(export: Export, name: str, circuit: Circuit) -> list[str]:
    return [
        Template(_PORTS).substitute(name=name, msb=export.design.target.sample_bits - 1),
        *indent_lines(["", *circuit.lines, "// verilator lint_on UNUSED"]),
        "endmodule",
    ]


def _write_test_bench(export: Export, name: str, circuit: Circuit) -> str:
    vectors, bits = compute_vectors(export.realization), export.design.target.sample_bits
    loads = [
        f"expected[{index}] = {format_signed(int(word), bits)};"
        for index, word in enumerate(vectors.expected)
    ]
    return Template(_TEST_BENCH).substitute(
        name=name,
        msb=bits - 1,
        noise_shift=get_noise_format(export.design.target).shift,
        low_bits=f", {bits - 16}'d0" * (bits > 16),
        count=len(vectors.output),
        stored=CHECKED_SAMPLE_COUNT,
        last=CHECKED_SAMPLE_COUNT - 1,
        stride=vectors.stride,
        expected="\n".join(indent_lines(join_statements(loads, 3), 2)),
        first_seed=LCG_MULTIPLIER + LCG_INCREMENT,
        multiplier=LCG_MULTIPLIER,
        increment=LCG_INCREMENT,
        timeout=circuit.latency_clocks
        + circuit.clocks_per_sample * (2 * export.design.filter.ratio.denominator - 1)
        + 100,
    )
