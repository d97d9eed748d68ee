"""Circuits for the stages that change the sample rate: polyphase FIR filters and CIC filters."""

from fractions import Fraction
from string import Template

import numpy as np

from dspcore.codegen.export import indent_lines
from dspcore.codegen.verilog.equations import Circuit
from dspcore.codegen.verilog.syntax import Net, count_bits, format_signed, join_statements, write_block
from dspcore.datapath.block import INPUT, Block, Equation
from dspcore.datapath.expressions import Expression, LeftShift, Product, Rounding, Sample, Shift, Taps
from dspcore.datapath.target import Target

_POLYPHASE = """\
// One entry for each product, in the order of execution. Zero taps have none. An entry is
// {ends an output, the next output needs one more input, the sample's delay, the tap}.
reg [$entry_msb:0] products [0:$last_entry];
initial begin
$entries
end

// Inputs are stored while outputs are computed, so a steady input stream is never stalled.
reg signed [$sample_msb:0] ring [0:$last_address];
reg [$address_msb:0] write_address, newest_address;
reg [$counter_msb:0] entry_address;
reg [$entry_msb:0] entry;
// How many inputs are stored from the next output's newest on, and how many precede that one.
reg signed [$backlog_msb:0] backlog;
reg [$address_bits:0] earlier_count;
reg [1:0] valid, last;
reg is_past_start, is_full;
reg signed [$sample_msb:0] sample, result;
reg signed [$tap_msb:0] tap;
reg signed [$product_msb:0] product;
reg signed [$sum_msb:0] partial_sum;

wire run = !(valid[1] && last[1] && is_full && !out_ready);
wire issue = run && backlog > 0;
wire accept = in_valid && in_ready;
wire ends_output = entry[$entry_msb];
wire [$address_msb:0] delay = entry[$delay_msb:$tap_bits];
wire [$address_msb:0] read_address = newest_address - delay;
wire [$address_bits:0] advance = !(issue && ends_output) ? 0 :
    entry[$entry_msb - 1] ? $long_step : $short_step;
wire [$counter_msb:0] next_entry = rst || (issue && entry_address == $last_entry) ? 0 :
    issue ? entry_address + 1 : entry_address;
wire signed [$sample_msb:0] operand = is_past_start ? sample : 0;
wire signed [$sum_msb:0] sum = partial_sum + $extended_product;
$output_wires
assign in_ready = backlog < $capacity;
assign out_valid = is_full;
assign out_data = result;

always @(posedge clk) begin
    entry_address <= next_entry;
    entry <= products[next_entry];
    if (accept) begin
        ring[write_address] <= in_data;
        write_address <= write_address + 1;
    end
    backlog <= backlog + $$signed({{$backlog_msb{1'b0}}, accept}) - $$signed({1'b0, advance});
    newest_address <= newest_address + advance[$address_msb:0];
    if (!earlier_count[$address_bits]) earlier_count <= earlier_count + advance;
    if (out_ready) is_full <= 0;
    if (run) begin
        valid <= {valid[0], issue};
        last <= {last[0], ends_output};
        sample <= ring[read_address];
        is_past_start <= {1'b0, delay} <= earlier_count;
        tap <= entry[$tap_msb:0];
        product <= tap * operand;
        if (valid[1]) partial_sum <= last[1] ? 0 : sum;
        if (valid[1] && last[1]) begin
            result <= $output;
            is_full <= 1;
        end
    end
    if (rst) begin
        write_address <= 0; newest_address <= 0; backlog <= 0; earlier_count <= 0;
        valid <= 0; partial_sum <= 0; is_full <= 0;
    end
end"""


class _Wires:
    """The equations that scale a stage's sum to its output, as wires of exactly the bits that they need."""

    def __init__(self, block: Block, target: Target, known: dict[str, Net]) -> None:
        self._block, self._known, self._padding = block, known, _count_padding_bits(target)
        self.lines: list[str] = []

    def write_equations(self, equations: tuple[Equation, ...]) -> Net:
        for signal, expression, word, _ in equations:
            assert word
            output = self._known[signal.name] = self._saturate(self._write(expression), word.bits)
        return output

    def _write(self, expression: Expression) -> Net:
        constants = self._block.get_row_constants(0)
        match expression:
            case Sample(signal):
                return self._known[signal]
            case Taps():
                return self._shift_left(self._known["sum"], self._padding)
            case Product(column, sample):
                assert self._block.words is not None
                word, operand = int(self._block.words[0, column]), self._write(sample)
                bits = word.bit_length() + 1
                return self._add(f"{format_signed(word, bits)} * {operand.name}", operand.bits + bits)
            case LeftShift(value, count):
                return self._shift_left(self._write(value), count.evaluate(constants))
            case Shift(value, count, rounding):
                operand, bits = self._write(value), count.evaluate(constants)
                if rounding is Rounding.NEAREST:
                    half = format_signed(1 << bits - 1, operand.bits + 1)
                    operand = self._add(f"{operand.resize(operand.bits + 1)} + {half}", operand.bits + 1)
                low = min(bits, operand.bits - 1)
                return self._add(f"{operand.name}[{operand.bits - 1}:{low}]", operand.bits - low)
        raise TypeError(expression)

    def _shift_left(self, value: Net, bits: int) -> Net:
        return self._add(f"{{{value.name}, {bits}'d0}}", value.bits + bits) if bits else value

    def _saturate(self, value: Net, bits: int) -> Net:
        if value.bits <= bits:
            return self._add(value.resize(bits), bits)
        name, sign = value.name, f"{value.name}[{value.bits - 1}]"
        fits = f"{name}[{value.bits - 1}:{bits - 1}] == {{{value.bits - bits + 1}{{{sign}}}}}"
        return self._add(f"{fits} ? {name}[{bits - 1}:0] : {{{sign}, {{{bits - 1}{{!{sign}}}}}}}", bits)

    def _add(self, value: str, bits: int) -> Net:
        net = Net(f"scaled{len(self.lines)}", bits)
        self.lines.append(f"{net.write_declaration('wire')} = {value};")
        return net


def build_rate_circuit(block: Block, target: Target) -> Circuit:
    """For a block of taps or of a CIC filter. Its clocks are counted for each input sample."""
    has_taps = any(isinstance(node, Taps) for node in block.list_nodes())
    return _build_polyphase_circuit(block, target) if has_taps else _build_cic_circuit(block, target)


def _count_padding_bits(target: Target) -> int:
    """The zero bits below a short, left-aligned coefficient."""
    return (target.word_bits or 0) - (target.fixed_bits or 0)


def _build_polyphase_circuit(block: Block, target: Target) -> Circuit:
    assert block.words is not None
    up, down, sample_bits, tap_bits = block.up, block.down, target.sample_bits, target.fixed_bits or 0
    words = block.words.reshape(up, -1) >> _count_padding_bits(target)
    # The ring holds an output's inputs, and those that arrive while it is computed.
    long_step = -(-down // up)
    address_bits = count_bits(words.shape[1] + 2 * long_step + 1)
    entries, max_product_count = list[int](), 1
    for phase in (index * down % up for index in range(up)):
        delays = np.flatnonzero(words[phase]).tolist() or [0]
        max_product_count = max(max_product_count, len(delays))
        entries += [delay << tap_bits | int(words[phase, delay]) % 2**tap_bits for delay in delays]
        entries[-1] |= (2 + ((phase + down) // up == long_step)) << address_bits + tap_bits
    entry_bits, product = 2 + address_bits + tap_bits, Net("product", sample_bits + tap_bits)
    sum_bits = max(sample_bits + int(np.abs(words).sum(axis=1).max()).bit_length(), product.bits)
    wires = _Wires(block, target, {"sum": Net("sum", sum_bits)})
    output = wires.write_equations(block.equations)
    loads = [f"products[{index}] = {entry_bits}'h{entry:x};" for index, entry in enumerate(entries)]
    widths = {
        "entry": entry_bits,
        "sample": sample_bits,
        "address": address_bits,
        "counter": count_bits(len(entries) - 1),
        "backlog": address_bits + 2,
        "tap": tap_bits,
        "product": product.bits,
        "sum": sum_bits,
        "delay": address_bits + tap_bits,
    }
    text = Template(_POLYPHASE).substitute(
        {f"{name}_msb": bits - 1 for name, bits in widths.items()},
        entries="\n".join(indent_lines(join_statements(loads, 3))),
        last_entry=len(entries) - 1,
        last_address=2**address_bits - 1,
        address_bits=address_bits,
        tap_bits=tap_bits,
        long_step=long_step,
        short_step=down // up,
        capacity=2**address_bits - words.shape[1],
        extended_product=product.resize(sum_bits),
        output_wires="\n".join(wires.lines),
        output=output.name,
    )
    return Circuit(text.splitlines(), max_product_count + 3, Fraction(max(len(entries), down), down), 1)


def _build_cic_circuit(block: Block, target: Target) -> Circuit:
    """A pipeline with one register for each integrator and comb, and a valid bit beside it."""
    steps = [equation for equation in block.equations if equation.word and equation.word.wraps]
    factor, first_output_step = block.up * block.down, block.input_equation_count
    declarations, updates, resets = list[str](), list[str](), ["phase <= 0;", "valid <= 0;"]
    previous, previous_name = Net("in_data", target.sample_bits), INPUT.name
    for index, (signal, value, word, _) in enumerate(steps):
        assert word
        register, operand = Net(signal.name, word.bits), previous.resize(word.bits)
        declarations.append(f"{register.write_declaration('reg')};")
        resets.append(f"{register.name} <= 0;")
        is_valid = f"valid[{index - 1}]" if index else "in_valid"
        enable = "run_inputs" if index < first_output_step else "run"
        statements = []
        if index == first_output_step and block.up > 1:
            operand = f"(phase == 0 ? {operand} : {format_signed(0, word.bits)})"
        elif index == first_output_step:
            is_valid += " && phase == 0"
        if signal[1] in value.get_operands():
            operand = f"{register.name} + {operand}"
        elif value.get_operands():
            delays = [Net(f"{register.name}_past{k}", word.bits) for k in range(block.history[previous_name])]
            declarations += [f"{delay.write_declaration('reg')};" for delay in delays]
            resets += [f"{delay.name} <= 0;" for delay in delays]
            sources = [operand, *(delay.name for delay in delays)]
            statements = [
                f"{delay.name} <= {source};" for delay, source in zip(delays, sources, strict=False)
            ]
            operand = f"{operand} - {delays[-1].name}"
        updates.append(f"if ({enable}) valid[{index}] <= {is_valid};")
        updates += write_block(
            f"if ({enable} && {is_valid})", [f"{register.name} <= {operand};", *statements]
        )
        previous, previous_name = register, signal.name
    wires = _Wires(block, target, {previous_name: previous})
    output, count = wires.write_equations(block.equations[len(steps) :]), len(steps)
    is_pending = f"valid[{first_output_step - 1}]"
    is_consumed = f" && (!{is_pending} || phase == {factor - 1})" * (block.up > 1)
    lines = [
        "// Hogenauer's register widths. Overflow in an integrator wraps around, and the combs undo it.",
        *declarations,
        f"reg [{count}:0] valid;",
        f"reg [{count_bits(factor - 1) - 1}:0] phase;",
        f"{Net('result', output.bits).write_declaration('reg')};",
        "",
        "wire run = !out_valid || out_ready;",
        f"wire run_inputs = run{is_consumed};",
        *wires.lines,
        "assign in_ready = run_inputs;",
        f"assign out_valid = valid[{count}];",
        "assign out_data = result;",
        "",
        *write_block(
            "always @(posedge clk)",
            [
                f"if (run && {is_pending}) phase <= phase == {factor - 1} ? 0 : phase + 1;",
                *updates,
                *write_block(
                    "if (run)", [f"valid[{count}] <= valid[{count - 1}];", f"result <= {output.name};"]
                ),
                *write_block("if (rst)", join_statements(resets, 6)),
            ],
        ),
    ]
    return Circuit(lines, count + 1, block.up, block.table.size)
