"""One multiply-accumulate unit shared by all products, and a state machine that sequences them."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from dspcore.codegen.export import indent_lines
from dspcore.codegen.verilog.equations import SHIFT_BITS, Circuit, RowWriter, Terms, Widths, join_terms
from dspcore.codegen.verilog.syntax import (
    Net,
    count_bits,
    format_signed,
    format_unsigned,
    join_statements,
    write_block,
)
from dspcore.datapath.block import ACCUMULATOR_BITS, INPUT, Block
from dspcore.datapath.expressions import Count, Product, Shift, Taps


class _Step(NamedTuple):
    """A state of the machine."""

    name: str
    controls: Sequence[str] = ()
    """Assignments to the inputs of the multiply-accumulate unit."""
    actions: Sequence[str] = ()
    """Statements for its last clock."""
    tap_count: int = 0
    """The state lasts one cycle per tap, after one cycle that reads the first."""


def build_sequential_circuit(blocks: Sequence[Block], widths: Widths) -> Circuit:
    parts = [_SharedRows(block, widths) for block in blocks]
    value = Net("value", max(part.bits[name] for part in parts for name in "xy"))
    total = Net("branch_total", min(widths.sum, ACCUMULATOR_BITS))
    outputs = [part.write(value) for part in parts]
    steps = [step for part in parts for step in part.steps]
    names = ["IDLE", *(step.name for step in steps), "DONE"]
    next_step, step_bits = dict(pairwise(names)), count_bits(len(names) - 1)
    max_tap_count = max(step.tap_count for step in steps)
    tap_bits = max(
        [
            count_bits(max_tap_count),
            *(part.count_ring_bits(signal) for part in parts for signal in part.block.buffered),
        ]
    )
    last_branch = next((part for part in reversed(parts) if part.block.is_branch), None)

    cases = write_block(
        "IDLE: if (in_valid)",
        [f"value <= {Net('in_data', widths.sample).resize(value.bits)};", f"step <= {names[1]};"],
    )
    for part, output in zip(parts, outputs, strict=True):
        for step in part.steps[:-1]:
            transition = [*step.actions, f"step <= {next_step[step.name]};"]
            counting = (
                f" if (tap != {format_unsigned(step.tap_count, tap_bits)}) tap <= tap + 1'b1; else"
                * bool(step.tap_count)
            )
            cases += write_block(f"{step.name}:{counting}", ["tap <= 0;"] * bool(step.tap_count) + transition)
        row_statements, final_statements = (
            [f"value <= {output.resize(value.bits)};"],
            [f"step <= {next_step[part.steps[-1].name]};"],
        )
        if part.block.is_branch:
            summed = f"{total.name} + {output.resize(total.bits)}"
            row_statements = [f"{total.name} <= {summed};"]
            final_statements += [f"value <= {summed};", f"{total.name} <= 0;"] * (part is last_branch)
        cases += write_block(
            f"{part.steps[-1].name}:",
            [*part.updates, *row_statements, *part.write_row_advance(final_statements)],
        )
    cases += ["DONE: if (out_ready) step <= IDLE;", "default: step <= IDLE;"]

    registers = [f"{value.write_declaration('reg')}; // The sample being processed."]
    resets = ["step <= IDLE;", "value <= 0;", *(line for part in parts for line in part.resets)]
    if max_tap_count:
        registers.append(f"reg [{tap_bits - 1}:0] tap;")
        resets.append("tap <= 0;")
    if last_branch:
        registers.append(f"{total.write_declaration('reg')};")
        resets.append(f"{total.name} <= 0;")
    numbered = [
        f"{name} = {format_unsigned(number, step_bits)}{',' if name != names[-1] else ';'}"
        for number, name in enumerate(names)
    ]
    lines = [
        f"localparam [{step_bits - 1}:0]",
        *indent_lines(numbered),
        f"reg [{step_bits - 1}:0] step;",
        *registers,
        "assign in_ready = step == IDLE && !rst;",
        "assign out_valid = step == DONE;",
        f"assign out_data = {value.resize(widths.sample)};",
        *(line for part in parts for line in ["", f"// {part.block.summary}.", *part.declarations]),
        "",
        *_write_multiply_accumulate(steps, widths),
        "",
        *write_block(
            "always @(posedge clk)",
            [*write_block("if (rst)", resets), "else case (step)", *indent_lines(cases), "endcase"],
        ),
    ]
    clocks = sum(len(part.block.table) * (1 + step.tap_count) for part in parts for step in part.steps)
    return Circuit(lines, clocks + 1, clocks + 2, 1)


def _write_multiply_accumulate(steps: list[_Step], widths: Widths) -> list[str]:
    controls = [line for step in steps for line in step.controls]
    shifts, subtracts = (any(line.startswith(name) for line in controls) for name in ("shift", "subtracts"))
    inputs = [Net("coefficient", widths.coefficient), Net("operand", widths.operand)]
    flags = ["starts", *["subtracts"] * subtracts]
    term = f"coefficient * operand{f' <<< {widths.padding}' * bool(widths.padding)}"
    cases = [f"{step.name}: begin {' '.join(step.controls)} end" for step in steps if step.controls]
    defaults = " ".join(
        f"{name} = 0;" for name in [*(net.name for net in inputs), *flags, *["shift"] * shifts]
    )
    return [
        "// The shared multiplier and its accumulator.",
        *(f"{net.write_declaration('reg')};" for net in inputs),
        f"reg {', '.join(flags)};",
        *[f"reg [{SHIFT_BITS - 1}:0] shift;"] * shifts,
        *write_block(
            "always @*", [defaults, "case (step)", *indent_lines([*cases, "default: ;"]), "endcase"]
        ),
        f"{Net('accumulator', widths.sum).write_declaration('reg')};",
        f"{Net('term', widths.sum).write_declaration('wire')} = "
        f"{widths.call_function('round_shift', term, 'shift') if shifts else term};",
        f"{Net('accumulated', widths.sum).write_declaration('wire')} = (starts ? "
        f"{format_signed(0, widths.sum)} : accumulator) + "
        f"{'(subtracts ? -term : term)' if subtracts else 'term'};",
        "always @(posedge clk) accumulator <= accumulated;",
    ]


class _SharedRows(RowWriter):
    """One copy of a block's equations, time-multiplexed between its rows."""

    has_registered_reads = True

    def __init__(self, block: Block, widths: Widths) -> None:
        super().__init__(block, block.name, widths)
        self.steps: list[_Step] = []
        self._row_count = len(block.table)
        self._row_bits = count_bits(self._row_count - 1)

    def write(self, input: Net) -> Net:
        self._write_table()
        for signal in sorted(self.block.history.keys() | self.block.buffered):
            self.store_in_ring(signal) if signal in self.block.buffered else self.store_in_registers(
                signal, self._row_count
            )
        fetch, store = (f"{self.prefix}_{name}".upper() for name in ("fetch", "store"))
        self.steps += [_Step(fetch)] * bool(self.block.buffered)
        output = self.write_equations(input)
        self.steps.append(_Step(store))
        for signal in sorted(self.block.buffered):
            self.declarations.append(
                self.write_ring_store(signal, f"step == {fetch if signal == INPUT.name else store}")
            )
        return output

    def write_row_advance(self, final_statements: list[str]) -> list[str]:
        if self._row_count == 1:
            return final_statements
        row = f"{self.prefix}_row"
        return [
            *write_block(
                f"if ({row} == {format_unsigned(self._row_count - 1, self._row_bits)})",
                [f"{row} <= 0;", *final_statements],
            ),
            *write_block("else", [f"{row} <= {row} + 1'b1;", f"step <= {self.steps[0].name};"]),
        ]

    def write_shift_count(self, count: Count) -> str:
        if isinstance(self.block.constants.get(count.constant or ""), tuple):
            return f"{self.prefix}_{count.constant}"
        return format_unsigned(count.evaluate(self.constants), SHIFT_BITS)

    def write_products(self, terms: Terms) -> str:
        result = self.make_sum_net()
        for index, (sign, term) in enumerate(terms):
            controls = ["starts = 1;"] * (index == 0) + ["subtracts = 1;"] * (sign < 0)
            if isinstance(term, Shift):
                controls.append(f"shift = {self.write_shift_count(term.bits)};")
                term = term.value
            name = f"{self.prefix}_{len(self.steps)}".upper()
            if isinstance(term, Product):
                coefficient = (
                    self.get_column_name(term.column)
                    if self.block.columns
                    else format_signed(self.get_words(0)[term.column], self.widths.coefficient)
                )
                operand, taps = self.get_sample_net(term.sample), 0
            else:
                assert isinstance(term, Taps)
                coefficient, operand, taps = self._write_taps(term, f"{self.prefix}_taps{len(self.steps)}")
                controls = ["starts = tap == 0;"] * (index == 0)
            inputs = [f"coefficient = {coefficient};", f"operand = {operand.resize(self.widths.operand)};"]
            actions = [f"{result.name} <= accumulated;"] * (index == len(terms) - 1)
            self.steps.append(_Step(name, inputs + controls, actions, taps))
        self.declarations.append(f"{result.write_declaration('reg')};")
        return result.name

    def _write_taps(self, taps: Taps, name: str) -> tuple[str, Net, int]:
        """Return the coefficient, the operand and the product count. Both inputs are read one cycle early."""
        signal, bits = taps.newest.signal, self.widths.coefficient
        count, symmetry, ring_bits = (
            taps.count.evaluate(self.constants),
            self.block.detect_symmetry(taps) * self.widths.folds_taps,
            self.count_ring_bits(signal),
        )
        products = (count + (symmetry > 0)) // 2 if symmetry else count
        words = self.get_words(0)[taps.column.evaluate(self.constants) :][:products]
        address_bits = count_bits(products - 1)
        loads = [f"{name}[{address}] = {format_signed(word, bits)};" for address, word in enumerate(words)]
        self.declarations += [
            f"{Net(name, bits).write_declaration('reg')} [0:{products - 1}];",
            *write_block("initial", join_statements(loads, 4)),
            f"{Net(f'{name}_word', bits).write_declaration('reg')};",
            f"always @(posedge clk) {name}_word <= {name}[tap[{address_bits - 1}:0]];",
        ]
        index = f"tap[{ring_bits - 1}:0]"
        newest = (
            f"({index} + {format_unsigned(taps.newest.delay.base, ring_bits)})"
            if taps.newest.delay.base
            else index
        )
        operand = self.read_ring(signal, "newer", newest)
        if symmetry:
            older = self.read_ring(signal, "older", f"({format_unsigned(count - 1, ring_bits)} - {index})")
            pair = Net(f"{name}_pair", operand.bits + 1)
            value = join_terms([(1, operand.resize(pair.bits)), (symmetry, older.resize(pair.bits))])
            is_middle = f"tap == {products} ? {operand.resize(pair.bits)} : " * (count % 2 and symmetry > 0)
            operand = self.add_wire(pair, is_middle + value)
        gated = self.add_wire(
            Net(f"{name}_operand", operand.bits),
            f"tap == 0 ? {format_signed(0, operand.bits)} : {operand.name}",
        )
        return f"tap == 0 ? {format_signed(0, bits)} : {name}_word", gated, products

    def _write_table(self) -> None:
        """Declare the coefficients and the per-row shifts: constants for one row, or else a ROM."""
        bits, rows = self.widths.coefficient, range(self._row_count)
        columns: dict[str, tuple[str, list[str]]] = {}
        for column in range(len(self.block.columns)):
            words = [format_signed(self.get_words(row)[column], bits) for row in rows]
            columns[self.get_column_name(column)] = f"signed [{bits - 1}:0]", words
        for name, shifts in self.block.constants.items():
            if isinstance(shifts, tuple):
                words = [format_unsigned(shift, SHIFT_BITS) for shift in shifts]
                columns[f"{self.prefix}_{name}"] = f"[{SHIFT_BITS - 1}:0]", words
        if self._row_count == 1:
            self.declarations += [
                f"localparam {kind} {name} = {words[0]};" for name, (kind, words) in columns.items()
            ]
            return
        self.declarations.append(f"reg [{self._row_bits - 1}:0] {self.prefix}_row;")
        self.resets.append(f"{self.prefix}_row <= 0;")
        self.declarations += [f"reg {kind} {name};" for name, (kind, _) in columns.items()]
        cases = []
        for row in rows:
            label = "default" if row == rows[-1] else format_unsigned(row, self._row_bits)
            loads = (f"{name} = {words[row]};" for name, (_, words) in columns.items())
            cases += write_block(f"{label}:", join_statements(loads, 3))
        self.declarations += [f"always @* case ({self.prefix}_row)", *indent_lines(cases), "endcase"]
