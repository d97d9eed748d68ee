"""A block's equations as Verilog wires. A subclass implements the products."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from dspcore.codegen.export import indent_lines
from dspcore.codegen.verilog.syntax import Net, count_bits, format_signed, format_unsigned, write_block
from dspcore.datapath.block import ACCUMULATOR_BITS, EXCESS, INPUT, OUTPUT, Block
from dspcore.datapath.expressions import (
    Count,
    Expression,
    Leak,
    LeftShift,
    Product,
    Remainder,
    Rounding,
    Sample,
    Shift,
    Sum,
    Taps,
)
from dspcore.datapath.ranges import find_wide_sums
from dspcore.datapath.target import Target

SHIFT_BITS = 6
_DSP_PORT_BITS = 18, 25, 27
"""The widths of the multiplier inputs in common DSP slices."""

Terms = Sequence[tuple[int, Expression]]


class Circuit(NamedTuple):
    lines: list[str]
    latency_clocks: int
    """From the clock edge that accepts a sample to the first edge that can transfer its output."""
    clocks_per_sample: int | Fraction
    multiplier_count: int


class Widths:
    """The bit widths of a module, and the Verilog functions that its equations call."""

    def __init__(self, blocks: Sequence[Block], target: Target, *, is_shared: bool) -> None:
        self.folds_taps = not (is_shared and target.sample_bits in _DSP_PORT_BITS)
        """Whether mirrored taps share a multiply. Their sum has one more bit, which can cost a slice."""
        self.sample, self.coefficient = target.sample_bits, target.fixed_bits or 0
        word_bits = target.word_bits or 0
        self.padding = word_bits - self.coefficient
        """The zero bits below a short, left-aligned coefficient. The multipliers omit them."""
        self.operand = self.sample
        required_bits = [word_bits + 1]
        branch_bits = count_bits(sum(len(block.table) for block in blocks if block.is_branch))
        for block in blocks:
            bits = block.get_signal_bits(self.sample)
            for node in block.list_nodes():
                if isinstance(node, Product | Taps):
                    factor = bits[(node.sample if isinstance(node, Product) else node.newest).signal]
                    self.operand = max(
                        self.operand,
                        factor
                        + bool(self.folds_taps and isinstance(node, Taps) and block.detect_symmetry(node)),
                    )
                    required_bits.append(word_bits + factor + count_bits(block.table.shape[1]))
                elif isinstance(node, LeftShift):
                    shift = node.bits.evaluate(block.get_row_constants(0))
                    required_bits.append(self.sample + branch_bits + shift)
        wide_bounds = (bound for block in blocks for bound in find_wide_sums(block, self.sample).values())
        self.sum = max(
            [min(max(required_bits), ACCUMULATOR_BITS), *(bound.bit_length() + 1 for bound in wide_bounds)]
        )
        """Wide enough that no sum overflows."""
        self.functions: dict[str, list[str]] = {}

    def call_function(self, name: str, *arguments: str) -> str:
        msb, one = self.sum - 1, format_signed(1, self.sum)
        bits, inputs, comment = self.sum, "", []
        if name == "round_shift":
            inputs, comment = f", input [{SHIFT_BITS - 1}:0] bits", ["// value / 2^bits, to the nearest."]
            body = [
                f"reg signed [{self.sum}:0] halves;",
                "begin",
                "    halves = $signed({value, 1'b0}) >>> bits;",
                f"    round_shift = halves[{self.sum}:1] + {{{format_unsigned(0, msb)}, halves[0]}};",
                "end",
            ]
        elif name == "leak":
            inputs = ", input silent"
            comment = ["// One LSB towards zero while the input is zero, which prevents limit cycles."]
            body = [f"leak = !silent || value == 0 ? value : value[{msb}] ? value + {one} : value - {one};"]
        else:
            bits = int(name.removeprefix("saturate").removeprefix("truncate"))
            low, sign = f"value[{bits - 1}:0]", f"value[{msb}]"
            fits = f"value[{msb}:{bits - 1}] == {{{self.sum - bits + 1}{{{sign}}}}}"
            limit = f"{{{sign}, {{{bits - 1}{{!{sign}}}}}}}"
            body = [
                f"{name} = {low};" if name.startswith("truncate") else f"{name} = {fits} ? {low} : {limit};"
            ]
        head = f"function signed [{bits - 1}:0] {name}(input signed [{msb}:0] value{inputs});"
        self.functions[name] = [*comment, head, *indent_lines(body), "endfunction"]
        return f"{name}({', '.join(arguments)})"


class RowWriter(ABC):
    """`x1` is x[n-1]. Every sum is a wire of `widths.sum` bits."""

    has_registered_reads: bool
    """A registered read takes one cycle, and allows a ring buffer to be a block RAM."""

    def __init__(self, block: Block, prefix: str, widths: Widths) -> None:
        self.block, self.prefix, self.widths = block, prefix, widths
        self.constants = block.get_row_constants(0)
        self.bits = {
            name: min(bits, widths.sum) for name, bits in block.get_signal_bits(widths.sample).items()
        }
        self.declarations: list[str] = []
        self.resets: list[str] = []
        self.updates: list[str] = []
        """Statements for the clock on which the row has its output."""
        self._sum_count = 0
        self._declared: set[str] = set()
        self._corrected: set[Sample] = set()
        self._wide_sums = list(find_wide_sums(block, widths.sample))

    @abstractmethod
    def write_products(self, terms: Terms) -> str:
        """Return the sum of terms for which `is_product` holds."""

    @abstractmethod
    def write_shift_count(self, count: Count) -> str: ...

    def write_equations(self, input: Net) -> Net:
        """Declare the wires of the equations, and return the output."""
        self.add_wire(self.get_signal_net(INPUT.name), input.resize(self.bits[INPUT.name]))
        for signal, expression, _, correction in self.block.equations:
            value, net = self._write_expression(expression), self.get_signal_net(signal.name)
            if correction:
                value = self.add_wire(Net(f"{net.name}_unsaturated", self.widths.sum), value).name
            self._store(net, value, "truncate" if isinstance(expression, Remainder) else "saturate")
            if correction:
                self._store(self.get_signal_net(EXCESS.name), f"{value} - {net.resize(self.widths.sum)}")
                self._store(self._get_corrected(correction.sample), self._write_expression(correction.value))
                self._corrected.add(correction.sample)
        return self.get_signal_net(OUTPUT.name)

    def _store(self, net: Net, value: str, function: str = "saturate") -> None:
        self.add_wire(
            net,
            self.widths.call_function(f"{function}{net.bits}", value)
            if net.bits < self.widths.sum
            else value,
        )

    def _get_corrected(self, sample: Sample) -> Net:
        """Return the net of a past sample after its anti-windup correction, if it has one."""
        net = self.get_signal_net(sample.signal, sample.delay.base)
        return net._replace(name=f"{net.name}_corrected") if sample in self.block.corrections else net

    def get_signal_net(self, name: str, delay: int = 0) -> Net:
        return Net(f"{self.prefix}_{name}{f'_{delay}' if delay else ''}", self.bits[name])

    def get_sample_net(self, sample: Sample) -> Net:
        if sample in self._corrected:
            return self._get_corrected(sample)
        if not sample.delay.constant:
            return self.get_signal_net(sample.signal, sample.delay.base)
        delay, bits = sample.delay.evaluate(self.constants), self.count_ring_bits(sample.signal)
        return self.read_ring(sample.signal, str(delay), format_unsigned(delay, bits))

    def make_sum_net(self) -> Net:
        self._sum_count += 1
        return Net(f"{self.prefix}_sum{self._sum_count}", self.widths.sum)

    def add_wire(self, net: Net, value: str) -> Net:
        if self.register_name(net.name):
            self.declarations.append(f"{net.write_declaration('wire')} = {value};")
        return net

    def register_name(self, name: str) -> bool:
        is_new = name not in self._declared
        self._declared.add(name)
        return is_new

    def store_in_registers(self, signal: str, row_count: int) -> None:
        """The rows' states rotate through a shift register, whose lowest word is the current row's."""
        for delay in range(1, self.block.history[signal] + 1):
            net, newer = (
                self.get_signal_net(signal, delay),
                self._get_corrected(Sample(signal, Count(delay - 1))).name,
            )
            name, bits = net.name + "_rows" * (row_count > 1), net.bits * row_count
            self.declarations.append(
                f"{net.write_declaration('reg')};" if row_count == 1 else f"reg [{bits - 1}:0] {name};"
            )
            if row_count > 1:
                self.add_wire(net, f"{name}[{net.bits - 1}:0]")
                newer = f"{{{newer}, {name}[{bits - 1}:{net.bits}]}}"
            self.resets.append(f"{name} <= 0;")
            self.updates.append(f"{name} <= {newer};")

    def store_in_ring(self, signal: str) -> None:
        """A memory cannot be reset, so `filled` counts the valid past samples."""
        name, bits = self.get_signal_net(signal).name, self.count_ring_bits(signal)
        self.declarations += [
            f"reg signed [{self.bits[signal] - 1}:0] {name}_ring [0:{2**bits - 1}];",
            f"reg [{bits - 1}:0] {name}_now, {name}_filled;",
        ]
        self.resets += [f"{name}_now <= 0;", f"{name}_filled <= 0;"]
        self.updates += [
            f"{name}_now <= {name}_now + 1'b1;",
            f"if (!(&{name}_filled)) {name}_filled <= {name}_filled + 1'b1;",
        ]

    def count_ring_bits(self, signal: str) -> int:
        return count_bits(self.block.history.get(signal, 0))

    def write_ring_store(self, signal: str, condition: str) -> str:
        name = self.get_signal_net(signal).name
        return f"always @(posedge clk) if ({condition}) {name}_ring[{name}_now] <= {name};"

    def read_ring(self, signal: str, label: str, delay: str) -> Net:
        name, msb = self.get_signal_net(signal).name, self.count_ring_bits(signal) - 1
        net = Net(f"{name}_{label}", self.bits[signal])
        if not self.register_name(f"{net.name}_place"):
            return net
        self.declarations.append(f"wire [{msb}:0] {net.name}_place = {name}_now - {delay};")
        word, is_valid = f"{name}_ring[{net.name}_place]", f"{name}_filled >= {delay}"
        if self.has_registered_reads:
            self.declarations += [f"{net.write_declaration('reg')}_word;", f"reg {net.name}_is_real;"]
            reads = [f"{net.name}_word <= {word};", f"{net.name}_is_real <= {is_valid};"]
            self.declarations += write_block("always @(posedge clk)", reads)
            word, is_valid = f"{net.name}_word", f"{net.name}_is_real"
        return self.add_wire(net, f"{is_valid} ? {word} : {format_signed(0, net.bits)}")

    def get_words(self, row: int) -> list[int]:
        return (
            [] if self.block.words is None else list((self.block.words[row] >> self.widths.padding).tolist())
        )

    def get_column_name(self, column: int) -> str:
        return f"{self.prefix}_{self.block.columns[column].replace('−', 'minus_')}"

    def is_product(self, term: Expression) -> bool:
        """Whether `term` is a product, taps, or a product with its own rounding shift."""
        if isinstance(term, Shift) and isinstance(term.value, Product) and term.rounding is Rounding.NEAREST:
            return isinstance(self.block.constants.get(term.bits.constant or ""), tuple)
        return isinstance(term, Product | Taps)

    def _write_expression(self, expression: Expression) -> str:
        value = self._write_exact_value(expression)
        if expression not in self._wide_sums:
            return value
        net = Net(f"{self.prefix}_saturated{self._wide_sums.index(expression)}", ACCUMULATOR_BITS)
        return self.add_wire(net, self.widths.call_function(f"saturate{net.bits}", value)).resize(
            self.widths.sum
        )

    def _write_exact_value(self, expression: Expression) -> str:
        if self.is_product(expression):
            return self.write_products([(1, expression)])
        match expression:
            case Sample():
                return self.get_sample_net(expression).resize(self.widths.sum)
            case Sum(terms):
                # Integer sums are exact in any order.
                products = [term for term in terms if self.is_product(term[1])]
                others = [
                    (sign, self._write_expression(term)) for sign, term in terms if not self.is_product(term)
                ]
                total = join_terms([*([(1, self.write_products(products))] if products else []), *others])
                return f"({total})" if others else total
            case Shift(value, bits, rounding):
                return self._write_shift(self._write_expression(value), bits, rounding)
            case LeftShift(value, bits):
                return f"({self._write_expression(value)} <<< {self.write_shift_count(bits)})"
            case Remainder(value, bits, rounding):
                operand = self._write_expression(value)
                quotient = self._write_shift(operand, bits, rounding)
                return f"({operand} - ({quotient} <<< {self.write_shift_count(bits)}))"
            case Leak(value):
                return self.widths.call_function(
                    "leak", self._write_expression(value), f"{self.get_signal_net(INPUT.name).name} == 0"
                )
        raise TypeError(expression)

    def _write_shift(self, value: str, bits: Count, rounding: Rounding) -> str:
        if rounding is Rounding.NEAREST:
            return self.widths.call_function("round_shift", value, self.write_shift_count(bits))
        return f"({value} >>> {self.write_shift_count(bits)})"


def join_terms(terms: Sequence[tuple[int, str]], separator: str = " ") -> str:
    return separator.join(f"{'+' if sign > 0 else '-'} {text}" for sign, text in terms).removeprefix("+ ")
