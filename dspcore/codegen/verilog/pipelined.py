"""One multiplier per coefficient, at one sample per clock cycle.

An FIR filter's products, and parallel branches, are summed in a pipelined adder tree. A recursion must close
within one cycle, so a section has one register, after it.
"""

import itertools
from collections.abc import Sequence
from itertools import batched, groupby
from typing import NamedTuple

from dspcore.codegen.verilog.equations import SHIFT_BITS, Circuit, RowWriter, Terms, Widths, join_terms
from dspcore.codegen.verilog.syntax import Net, format_signed, format_unsigned, write_block
from dspcore.datapath.block import Block
from dspcore.datapath.expressions import Count, Expression, Product, Sample, Shift, Taps
from dspcore.errors import SpecError

_MAX_COEFFICIENT_COUNT = 4096


def build_pipelined_circuit(blocks: Sequence[Block], widths: Widths) -> Circuit:
    if (count := sum(block.table.size for block in blocks)) > _MAX_COEFFICIENT_COUNT:
        raise SpecError(
            f"One multiplier per coefficient supports up to {_MAX_COEFFICIENT_COUNT:,}, got {count:,}. "
            "Use a shared multiplier.",
            "multipliers",
        )
    pipeline, value, multiplier_count = _Pipeline(), Net("in_data", widths.sample), 0
    for are_branches, group in groupby(blocks, lambda block: block.is_branch):
        rows = [
            _PipelinedRow(block, row, widths, pipeline) for block in group for row in range(len(block.table))
        ]
        for stage in [rows] if are_branches else [[row] for row in rows]:
            value = _write_stage(stage, value, pipeline)
        multiplier_count += sum(row.multiplier_count for row in rows)
    depth = pipeline.depth
    lines = [
        "// The pipeline advances unless its output is stalled. Bit k is set if level k has an input.",
        f"reg [{depth}:1] has_output;",
        f"wire [{depth}:0] has_input = {{has_output, in_valid}};",
        "wire advance = !out_valid || out_ready;",
        "assign in_ready = advance && !rst;",
        f"assign out_valid = has_input[{depth}];",
        "always @(posedge clk) if (rst) has_output <= 0; else if (advance) has_output "
        f"<= has_input[{depth - 1}:0];",
        *pipeline.lines,
        "",
        f"assign out_data = {value.name};",
    ]
    return Circuit(lines, depth, 1, multiplier_count)


class _Addend(NamedTuple):
    sign: int
    value: str
    bound: int
    """The maximum magnitude of `value`."""

    @property
    def net(self) -> Net:
        """For a `value` that is a register."""
        return Net(self.value, self.bound.bit_length() + 1)


class _Pipeline:
    """The module's lines, and how many levels of registers they have so far."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.depth = 0

    @property
    def enable(self) -> str:
        """The condition on which the next level loads."""
        return f"advance && has_input[{self.depth}]"

    def add_level(self, lines: list[str], loads: dict[Net, str]) -> None:
        """Append registers to `lines`. They need no reset, because `has_input` marks their values valid."""
        lines += [f"{net.write_declaration('reg')};" for net in loads]
        statements = [f"{net.name} <= {value};" for net, value in loads.items()]
        lines += write_block(f"always @(posedge clk) if ({self.enable})", statements)
        self.depth += 1

    def add_tree(self, lines: list[str], name: str, addends: Sequence[_Addend]) -> _Addend:
        """Register the `addends`, and sum them in pairs: one adder a level, each as wide as its bound."""
        for level in itertools.count():
            registers = [
                addend._replace(value=f"{name}_{level}_{index}") for index, addend in enumerate(addends)
            ]
            self.add_level(lines, {new.net: old.value for new, old in zip(registers, addends, strict=True)})
            if len(registers) == 1:
                break
            addends = [_add_pair(pair) for pair in batched(registers, 2, strict=False)]
        return registers[0]


def _add_pair(registers: Sequence[_Addend]) -> _Addend:
    total = _Addend(max(addend.sign for addend in registers), "", sum(addend.bound for addend in registers))
    terms = [(addend.sign * total.sign, addend.net.resize(total.net.bits)) for addend in registers]
    return total._replace(value=join_terms(sorted(terms, key=lambda term: -term[0])))


def _write_stage(rows: list[_PipelinedRow], input: Net, pipeline: _Pipeline) -> Net:
    """Write one row, or branches and their sum. Return the register of the output."""
    enable, name, outputs = pipeline.enable, f"stage{pipeline.depth}_out", []
    for row in rows:
        outputs.append(row.write(input, enable))
        pipeline.lines += ["", f"// {row.block.summary}.", *row.declarations]
    if resets := [line for row in rows for line in row.resets]:
        updates = [line for row in rows for line in row.updates]
        pipeline.lines += write_block(
            "always @(posedge clk)",
            [*write_block("if (rst)", resets), *write_block(f"else if ({enable})", updates)],
        )
    if len(outputs) > 1:
        addends = [_Addend(1, net.resize(net.bits + 1), 2 ** (net.bits - 1)) for net in outputs]
        return pipeline.add_tree(pipeline.lines, name, addends).net
    output = Net(name, outputs[0].bits)
    pipeline.lines += [
        f"{output.write_declaration('reg')};",
        f"always @(posedge clk) if (rst) {name} <= 0;",
        f"else if ({pipeline.enable}) {name} <= {outputs[0].name};",
    ]
    pipeline.depth += 1
    return output


class _PipelinedRow(RowWriter):
    has_registered_reads = False

    def __init__(self, block: Block, row: int, widths: Widths, pipeline: _Pipeline) -> None:
        super().__init__(block, f"{block.name}{row + 1}" if len(block.table) > 1 else block.name, widths)
        self.constants, self._words = block.get_row_constants(row), self.get_words(row)
        self.multiplier_count, self._pipeline = 0, pipeline

    def write(self, input: Net, enable: str) -> Net:
        ring_signals = {
            node.signal
            for node in self.block.list_nodes()
            if isinstance(node, Sample) and node.delay.constant
        }
        for signal in self.block.history:
            self.store_in_ring(signal) if signal in ring_signals else self.store_in_registers(signal, 1)
        output = self.write_equations(input)
        self.declarations += [self.write_ring_store(signal, enable) for signal in sorted(ring_signals)]
        return output

    def write_shift_count(self, count: Count) -> str:
        return format_unsigned(count.evaluate(self.constants), SHIFT_BITS)

    def write_products(self, terms: Terms) -> str:
        if self._is_transversal:
            ((_, taps),) = terms
            assert isinstance(taps, Taps)
            return self._write_pipelined_taps(taps)
        parts = [
            (sign * product_sign, text)
            for sign, term in terms
            for product_sign, text in self._list_products(term)
        ]
        self.multiplier_count += len(parts)
        total = self.make_sum_net()
        # A tree, because simulators and synthesizers recurse along a chain of additions.
        while len(parts) > 8:
            parts = [
                (1, self._write_sum(Net(f"{total.name}_{len(parts)}_{index}", total.bits), group))
                for index, group in enumerate(batched(parts, 8, strict=False))
            ]
        return self._write_sum(total, parts)

    @property
    def _is_transversal(self) -> bool:
        """Whether the row is one sum of input taps, so that no feedback or other term waits for it."""
        leaves = [node for node in self.block.list_nodes() if isinstance(node, Taps | Sample)]
        return not self.block.is_branch and len(leaves) == 2 and isinstance(leaves[0], Taps)

    def _write_pipelined_taps(self, taps: Taps) -> str:
        """Register the pre-adders of mirrored taps, the products, and each level of the adder tree."""
        total, operands = self.make_sum_net(), self._list_tap_operands(taps)
        if not operands:
            return self._write_sum(total, [])
        if self.block.detect_symmetry(taps):
            self._pipeline.add_level(self.declarations, dict(operands.values()))
        products = [
            _Addend(sign, f"{factor} * {net.name}", abs(self._words[column]) << net.bits - 1)
            for column, (net, _) in operands.items()
            for sign, factor in [_split_sign(self._words[column])]
        ]
        self.multiplier_count += len(products)
        root = self._pipeline.add_tree(self.declarations, total.name, products)
        return self._write_sum(total, [(root.sign, self._pad(root.net.resize(total.bits)))])

    def _list_tap_operands(self, taps: Taps) -> dict[int, tuple[Net, str]]:
        """By column, the operand of each nonzero tap, and its value. Mirrored taps share one."""
        first, count = taps.column.evaluate(self.constants), taps.count.evaluate(self.constants)
        samples = [
            self.get_signal_net(taps.newest.signal, taps.newest.delay.base + tap) for tap in range(count)
        ]
        operands = [(net, net.name) for net in samples]
        if symmetry := self.block.detect_symmetry(taps):
            operands = []
            for tap in range((count + 1) // 2):
                terms = [(1, samples[tap]), (symmetry, samples[-1 - tap])][: count - 2 * tap]
                pair = Net(f"{self.prefix}_pair{tap}", samples[0].bits + len(terms) - 1)
                operands.append((pair, join_terms([(sign, net.resize(pair.bits)) for sign, net in terms])))
        return {column: operand for column, operand in enumerate(operands, first) if self._words[column]}

    def _pad(self, product: str) -> str:
        return f"({product} <<< {self.widths.padding})" if self.widths.padding else product

    def _write_sum(self, net: Net, parts: Sequence[tuple[int, str]]) -> str:
        start = [] if parts and parts[0][0] > 0 else [(1, format_signed(0, net.bits))]
        return self.add_wire(net, join_terms([*start, *parts], "\n        ")).name

    def _list_products(self, term: Expression) -> list[tuple[int, str]]:
        match term:
            case Product(column, sample):
                return self._write_product(column, self.get_sample_net(sample).name)
            case Shift(Product() as product, bits):
                return [
                    (1, self.widths.call_function("round_shift", text, self.write_shift_count(bits)))
                    for _, text in self._list_products(product)
                ]
            case Taps():
                return [
                    text
                    for column, (net, value) in self._list_tap_operands(term).items()
                    for text in self._write_product(
                        column, (net if value == net.name else self.add_wire(net, value)).name
                    )
                ]
        raise TypeError(term)

    def _write_product(self, column: int, operand: str) -> list[tuple[int, str]]:
        word, bits = self._words[column], self.widths.coefficient
        if not word:
            return []
        sign, factor = _split_sign(word)
        if self.block.columns:
            sign, factor = 1, self.get_column_name(column)
            if self.register_name(factor):
                self.declarations.append(
                    f"{Net(factor, bits).write_declaration('localparam')} = {format_signed(word, bits)};"
                )
        return [(sign, self._pad(f"{factor} * {operand}"))]


def _split_sign(word: int) -> tuple[int, str]:
    """Return the sign of a nonzero `word`, and the literal of its magnitude."""
    return 1 if word > 0 else -1, format_signed(abs(word), abs(word).bit_length() + 1)
