"""A block's equations as C statements, each in the narrowest type that range analysis proves sufficient.

In a statement, `c` is the row of coefficients, `shift` its row of constants, and `s` its state.
"""

from typing import NamedTuple

import numpy as np

from dspcore.codegen.c.helpers import write_range_check
from dspcore.codegen.c.syntax import get_c_type, write_braces
from dspcore.codegen.c.taps import TapSum, write_tap_sum
from dspcore.datapath.block import EXCESS, INPUT, OUTPUT, Block, Correction, Equation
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
from dspcore.datapath.optimizer import RunningSum, get_tap_columns
from dspcore.datapath.ranges import compute_bounds, count_safe_bits
from dspcore.datapath.target import Target

_SUM_BITS = (32, 64)


class Value(NamedTuple):
    text: str
    """A primary or unary expression, which needs no parentheses as an operand."""
    bits: int
    """Of its C type."""

    def cast(self, bits: int) -> str:
        return self.text if bits == self.bits else f"(int{bits}_t){self.text}"


class _Guard(NamedTuple):
    """The output's sum, which the fast path computes modulo 2^bits and then checks against the output's word.

    The sum's bound proves that a value which has wrapped around cannot pass that check.
    """

    sum: Expression
    bits: int


class BlockWriter:
    """Writes one step of a block whose ring buffers have already been advanced by `write_push`."""

    _lines: list[str]
    _known: dict[Expression, Value]
    """The nodes whose values are already in variables."""

    def __init__(self, block: Block, target: Target, output_count: int = 1) -> None:
        """`output_count` is the most outputs that `write_outputs` computes from the ring buffer."""
        self.block, self._arithmetic = block, target.arithmetic
        self._is_fixed, self._output_count = target.arithmetic.is_fixed, output_count
        self._word_bits = block.get_signal_bits(target.sample_bits)
        self._bounds = compute_bounds(block, target.sample_bits)
        self._depths = dict.fromkeys(sorted(block.buffered), 0) | block.history
        self._tapped = {node.newest.signal for node in block.list_nodes() if isinstance(node, Taps)}
        self.row_constants = [name for name, value in block.constants.items() if isinstance(value, tuple)]
        """The constants that differ between rows, in the order of the `shift` table."""
        self._guard = self._find_guard()
        self._start(is_fast=False)

    @property
    def has_fast_path(self) -> bool:
        return self._guard is not None

    def get_signal_type(self, signal: str) -> str:
        return get_c_type(self.get_type_bits(signal), self._arithmetic)

    def get_type_bits(self, signal: str) -> int:
        if (word_bits := self._word_bits[signal]) <= 32 or not self._is_fixed:
            return max(self._arithmetic.bits, 16 if word_bits <= 16 else 32)
        bounds = [b for node, b in self._bounds.items() if isinstance(node, Sample) and node.signal == signal]
        return _choose_bits(max(bounds, default=2**63))

    def write_state_fields(self) -> list[str]:
        fields = []
        for signal, depth in self._depths.items():
            declaration, length = f"{self.get_signal_type(signal)} {signal}", self._get_ring_length(signal)
            if signal not in self.block.buffered:
                fields.append(f"{declaration}[{depth}]; /* From {signal}[n - 1] back. */")
                continue
            copy_count, note = (2, ", stored twice") if signal in self._tapped else (1, "")
            comment = f"/* Ring buffer{note}: [n - k] is k after the newest. */"
            fields += [f"{declaration}[{copy_count * length}]; {comment}", f"size_t {signal}_newest;"]
        for equation in self.block.equations:
            if isinstance(equation.value, RunningSum) and not self._is_fixed:
                fields += [f"$T {equation.signal.name}_partial;", f"size_t {equation.signal.name}_count;"]
        return fields

    def list_stored_lengths(self) -> dict[str, int]:
        """The length of each signal's array in the state."""
        return {
            signal: self._get_ring_length(signal) * (1 + (signal in self._tapped))
            if signal in self.block.buffered
            else depth
            for signal, depth in self._depths.items()
        }

    def write_push(self) -> list[str]:
        """Advance each ring buffer, and store the input `x` if it has one."""
        lines = []
        for signal in sorted(self.block.buffered):
            newest, length = f"s->{signal}_newest", self._get_ring_length(signal)
            lines.append(f"{newest} = (({newest} != 0U) ? {newest} : {length}U) - 1U;")
        return lines + self._write_ring_store(INPUT.name)

    def write_group_push(self) -> list[str]:
        """Store the `output_count` samples of `in` in the ring buffer of x, which must not wrap around."""
        count, length = self._output_count, self._get_ring_length(INPUT.name)
        lines = [f"s->x_newest -= {count}U;", "$T *const slots = &s->x[s->x_newest];"]
        for index in range(count):
            slot = count - 1 - index
            lines += [f"slots[{slot}] = in[{index}];", f"slots[{slot + length}] = slots[{slot}];"]
        return lines

    def write_exact(self) -> list[str]:
        """Return statements that define `y` and update the state, with all overflow handling."""
        self._start(is_fast=False)
        for equation in self.block.equations:
            self._write_equation(equation)
        return self._lines + self._write_history_update()

    def write_fast(self) -> list[str]:
        """Return statements that define `fits`, and only if it is true set `*output` and update the state."""
        self._start(is_fast=True)
        for equation in self.block.equations:
            self._write_equation(equation)
            if equation.signal == OUTPUT:
                checked, self._lines = self._lines, []
        commit = [*self._lines, *self._write_history_update(), "*output = y;"]
        return checked + write_braces("if (${NAME}_LIKELY(fits))", commit)

    def write_outputs(self) -> tuple[list[str], list[str], list[str]]:
        """For an FIR filter, compute the outputs of the last `output_count` inputs in one pass over the taps.

        Returns:
            The statements, the outputs' variables from the oldest, and the flags that must all be true for
            those to be valid.
        """
        (equation,), suffixes = self.block.equations, list(map(str, range(self._output_count)))
        (taps,) = (node for node in self.block.list_nodes() if isinstance(node, Taps))
        self._start(is_fast=self.has_fast_path)
        bits, is_wrapped = self._choose_accumulator(taps)
        sums = [f"sum{suffix}" for suffix in suffixes]
        self._lines += [
            f"{self._get_sum_type(bits, is_wrapped)} {name} = {self._format_zero(is_wrapped)};"
            for name in sums
        ]
        self._write_taps(taps, sums[::-1], bits, is_wrapped)
        for self._suffix, name in zip(suffixes, sums, strict=True):
            self._known = {taps: Value(f"(int{bits}_t){name}" if is_wrapped else name, bits)}
            self._write_equation(equation)
        flags = [f"fits{suffix}" for suffix in suffixes if self.has_fast_path]
        return self._lines, [f"y{suffix}" for suffix in suffixes], flags

    def write_narrowing(self, value: str, signal: str) -> str:
        """Convert a 64-bit `value` to the type of `signal`."""
        if self._word_bits[signal] > 32:
            return Value(value, 64).cast(self.get_type_bits(signal))
        return self._saturate(Value(value, 64), signal)

    def _start(self, *, is_fast: bool) -> None:
        self._is_fast, self._suffix, self._variable_count = is_fast, "", 0
        self._lines, self._known = [], {}

    def _find_guard(self) -> _Guard | None:
        """A fast path pays if it has a narrower accumulator, or less overflow logic, than the exact one."""
        equations = {equation.signal.name: equation for equation in self.block.equations}
        output = equations[OUTPUT.name]
        if not isinstance(shift := output.value, Shift) or shift.bits.constant in self.row_constants:
            return None
        total = shift.value
        if isinstance(total, Sample) and total.signal in equations.keys() - self._depths.keys():
            total = equations[total.signal].value
        total = total.value if isinstance(total, Leak) else total
        if not isinstance(total, Sum | Taps):
            return None
        # The output's range, and one LSB for rounding and a leak.
        shift_bits, bound = self._evaluate(shift.bits), self._bounds[total]
        margin = 2 ** (shift_bits + self._word_bits[OUTPUT.name] - 1) + 2**shift_bits
        bits = next((bits for bits in _SUM_BITS if bound + margin < 2**bits), None)
        if bits is None or margin >= 2 ** (bits - 1) or (bound < 2 ** (bits - 1) and not output.correction):
            return None
        return _Guard(total, bits)

    def _get_ring_length(self, signal: str) -> int:
        return self._depths[signal] + self._output_count

    def _write_ring_store(self, signal: str) -> list[str]:
        if signal not in self.block.buffered:
            return []
        offsets = ["", f" + {self._get_ring_length(signal)}U"][: 1 + (signal in self._tapped)]
        return [f"s->{signal}[s->{signal}_newest{offset}] = {signal};" for offset in offsets]

    def _write_history_update(self) -> list[str]:
        lines = []
        for signal, depth in self._depths.items():
            if signal not in self.block.buffered:
                lines += [f"s->{signal}[{k}] = s->{signal}[{k - 1}];" for k in range(depth - 1, 0, -1)]
                lines.append(f"s->{signal}[0] = {signal};")
        return lines

    def _declare_variable(self, name: str, text: str, bits: int) -> Value:
        self._lines.append(f"const {get_c_type(bits, self._arithmetic)} {name} = {_strip_parentheses(text)};")
        return Value(name, bits)

    def _name_variable(self, stem: str) -> str:
        self._variable_count += 1
        return f"{stem}_{self._variable_count}"

    def _write_equation(self, equation: Equation) -> None:
        signal, expression = equation.signal.name, equation.value
        name, bits = signal + self._suffix, self.get_type_bits(signal)
        if self._is_fast and equation.signal == OUTPUT and isinstance(expression, Shift):
            self._write_guarded_output(expression, name)
        elif isinstance(expression, RunningSum) and not self._is_fixed:
            self._write_restarted_sum(expression, name)
        elif self._is_fast and self._guard and self._guard.sum in expression.walk():
            self._known[equation.signal[0]] = self._declare_variable(
                name, self._write_value(expression).text, self._guard.bits
            )
        elif equation.correction:
            value = self._write_value(expression)
            value = self._declare_variable(f"{name}_unsaturated", value.text, value.bits)
            self._declare_variable(name, self._saturate(value, signal), bits)
            self._write_correction(equation.correction, signal, value)
        else:
            value, word_bits = self._write_value(expression), self._word_bits[signal]
            is_in_range = (
                not self._is_fixed
                or isinstance(expression, RunningSum)
                or word_bits > 32
                or self._bounds[expression] < 2 ** (word_bits - 1)
            )
            self._declare_variable(
                name, value.cast(bits) if is_in_range else self._saturate(value, signal), bits
            )
        self._lines += self._write_ring_store(signal)

    def _write_guarded_output(self, shift: Shift, name: str) -> None:
        total, count = self._write_value(shift.value), self._evaluate(shift.bits)
        bits, word_bits = total.bits, self._word_bits[OUTPUT.name]
        if shift.rounding is Rounding.NEAREST and count:
            total = Value(f"(int{bits}_t)((uint{bits}_t){total.text} + {2 ** (count - 1)}U)", bits)
        total = self._declare_variable(f"{name}_scaled", total.text, bits)
        shifted = self._declare_variable(f"{name}_unsaturated", self._shift_down(total, count).text, bits)
        self._declare_variable(
            name, shifted.cast(self.get_type_bits(OUTPUT.name)), self.get_type_bits(OUTPUT.name)
        )
        if word_bits == 32 and 0 < count <= 32:
            # The same check on the high word alone, which needs no 64-bit shift.
            condition = f"({name} >> {32 - count}) == (int32_t)({total.text} >> 32)"
        elif word_bits == self.get_type_bits(OUTPUT.name):
            condition = f"{name} == {shifted.text}"
        else:
            condition = write_range_check(total.text, word_bits + count)
        self._lines.append(f"const bool fits{self._suffix} = {condition};")

    def _write_restarted_sum(self, running_sum: RunningSum, name: str) -> None:
        total, newest = self._write_value(running_sum), self._write_value(running_sum.newest)
        self._lines += [f"s->{name}_partial += {newest.text};", f"s->{name}_count++;"]
        restart = [f"{total.text} = s->{name}_partial;", f"s->{name}_partial = {self._format_zero()};"]
        self._lines += [
            "/* Once per window, a sum without subtractions replaces the total, which bounds the error. */",
            *write_braces(
                f"if (s->{name}_count == {running_sum.count}U)", [*restart, f"s->{name}_count = 0U;"]
            ),
        ]
        self._declare_variable(name, total.text, total.bits)

    def _write_correction(self, correction: Correction, signal: str, unsaturated: Value) -> None:
        outer, self._lines = self._lines, []
        excess = Value(f"({unsaturated.text} - {signal})", unsaturated.bits)
        self._declare_variable(EXCESS.name, self._saturate(excess, signal), self.get_type_bits(signal))
        value, corrected = self._write_value(correction.value), correction.sample.signal
        is_wide = self._word_bits[corrected] > 32
        stored = value.cast(self.get_type_bits(corrected)) if is_wide else self._saturate(value, corrected)
        self._lines = [
            *outer,
            "/* Anti-windup, so that overflow cannot sustain itself. */",
            *write_braces(
                f"if ({signal} != {unsaturated.text})",
                [*self._lines, f"{self._write_value(correction.sample).text} = {stored};"],
            ),
        ]

    def _saturate(self, value: Value, signal: str) -> str:
        word_bits = self._word_bits[signal]
        if value.bits <= word_bits:
            return value.text
        return f"${{name}}_saturate{word_bits}_from{value.bits}({_strip_parentheses(value.text)})"

    def _write_value(self, expression: Expression) -> Value:
        if expression in self._known:
            return self._known[expression]
        match expression:
            case Sample():
                return Value(self._write_sample(expression), self.get_type_bits(expression.signal))
            case Product():
                return self._write_term(expression, _choose_bits(self._bounds.get(expression, 0)))
            case Taps() | Sum():
                return self._write_sum(expression)
            case Shift(value, count, rounding):
                return self._write_shift(value, count, rounding)
            case LeftShift(value, count):
                bits = _choose_bits(self._bounds[expression])
                return Value(f"({self._write_value(value).cast(bits)} * {2 ** self._evaluate(count)})", bits)
            case Remainder(value, count, rounding):
                modulus, operand = 2 ** self._evaluate(count), self._write_value(value).text
                bits, half = _choose_bits(modulus - 1), modulus // 2 * (rounding is Rounding.NEAREST)
                low = f"((uint{bits}_t){operand} + {half}U)" if half else f"(uint{bits}_t){operand}"
                text = f"(int{bits}_t)({low} & {modulus - 1}U)"
                return Value(f"({text} - {half})" if half else text, bits)
            case Leak(value):
                operand, bits = self._write_value(value)
                return Value(f"${{name}}_leak{bits}({operand}, {INPUT.name} == 0)", bits)
        raise TypeError(expression)

    def _write_sample(self, sample: Sample) -> str:
        signal, delay = sample.signal, self._evaluate(sample.delay)
        if signal not in self.block.buffered:
            return f"s->{signal}[{delay - 1}]" if delay else signal
        index = f"s->{signal}_newest" + f" + {delay}U" * bool(delay)
        if delay and signal not in self._tapped:
            index = f"${{name}}_wrap({index}, {self._get_ring_length(signal)}U)"
        return signal if not delay and signal != INPUT.name else f"s->{signal}[{index}]"

    def _write_term(self, term: Expression, sum_bits: int) -> Value:
        if not isinstance(term, Product):
            return self._write_value(term)
        sample = self._write_value(term.sample)
        return self._multiply(f"c[{term.column}]", sample, sum_bits, self._bounds.get(term, 0))

    def _multiply(self, coefficient: str, sample: Value, sum_bits: int, bound: int) -> Value:
        """A product of 32-bit factors has its sum's length, which makes it one multiply-accumulate."""
        if not self._is_fixed:
            return Value(f"({coefficient} * {sample.text})", sample.bits)
        bits = max(_choose_bits(bound), min(sum_bits, 2 * max(sample.bits, self._arithmetic.bits)))
        if bits == 32 and sample.bits == self._arithmetic.bits == 16:
            return Value(f"${{name}}_multiply({coefficient}, {sample.text})", bits)
        if bits == 64 and sample.bits <= 32:
            return Value(f"${{name}}_multiply_long({coefficient}, {sample.text})", bits)
        factor = sample.cast(bits) if sample.bits > bits else sample.text
        return Value(f"((int{bits}_t){coefficient} * {factor})", bits)

    def _choose_accumulator(self, total: Expression) -> tuple[int, bool]:
        """Return its length, and whether it may wrap around, for which it must be unsigned."""
        if not self._is_fixed:
            return self._arithmetic.bits, False
        bound, guard = self._bounds[total], self._guard
        bits = guard.bits if self._is_fast and guard and total == guard.sum else _choose_bits(bound)
        return bits, bound >= 2 ** (bits - 1)

    def _get_sum_type(self, bits: int, is_wrapped: bool) -> str:
        return "u" * is_wrapped + get_c_type(bits, self._arithmetic)

    def _format_zero(self, is_unsigned: bool = False) -> str:
        return "0" + "U" * is_unsigned if self._is_fixed else "0.0" + "f" * (self._arithmetic.bits == 32)

    def _cast_term(self, term: Value, bits: int, is_wrapped: bool) -> str:
        return _strip_parentheses(f"(uint{bits}_t){term.text}" if is_wrapped else term.cast(bits))

    def _write_sum(self, total: Sum | Taps) -> Value:
        terms = total.terms if isinstance(total, Sum) else ((1, total),)
        name, (bits, is_wrapped) = self._name_variable("sum"), self._choose_accumulator(total)
        declaration = f"{self._get_sum_type(bits, is_wrapped)} {name} ="
        starts_at_zero = not terms or terms[0][0] < 0 or isinstance(terms[0][1], Taps)
        self._lines += [f"{declaration} {self._format_zero(is_wrapped)};"] * starts_at_zero
        estimates = []
        for index, (sign, term) in enumerate(terms):
            if isinstance(term, Taps):
                self._write_taps(term, [name], bits, is_wrapped)
                estimates += self._estimate_taps(term)
                continue
            operator, value = "+=" if sign > 0 else "-=", self._write_term(term, bits)
            head = f"{name} {operator}" if index or starts_at_zero else declaration
            self._lines.append(f"{head} {self._cast_term(value, bits, is_wrapped)};")
            estimate = (
                _estimate_product(f"c[{term.column}]", self._write_sample(term.sample))
                if isinstance(term, Product)
                else f"{value.cast(64)} >> 32"
            )
            estimates.append(f"estimate {operator} {estimate};")
        if not is_wrapped:
            return Value(name, bits)
        if self._is_fast and self._guard and total == self._guard.sum:
            return Value(f"(int{bits}_t){name}", bits)
        return self._saturate_sum(name, estimates, count_safe_bits(self._bounds[total]))

    def _saturate_sum(self, wrapped: str, estimates: list[str], safe_bits: int) -> Value:
        """Check a sum that can exceed 64 bits for wraparound, against a low-precision estimate."""
        name = f"{wrapped}_saturated"
        condition = f"if (!({write_range_check(name, safe_bits + 1)}))" if safe_bits else ""
        check = ["int64_t estimate = 0;", *estimates, f"{name} = ${{name}}_saturate_sum({name}, estimate);"]
        self._lines += [
            f"int64_t {name} = (int64_t){wrapped}; /* It may have exceeded 64 bits. */",
            *write_braces(condition, check),
        ]
        return Value(name, 64)

    def _estimate_taps(self, taps: Taps) -> list[str]:
        columns, signal = get_tap_columns(self.block, taps), taps.newest.signal
        sample = f"s->{signal}[s->{signal}_newest + {self._evaluate(taps.newest.delay)}U + k]"
        product = _estimate_product(f"c[{columns.start}U + k]", sample)
        return write_braces(f"for (size_t k = 0U; k < {len(columns)}U; k++)", [f"estimate += {product};"])

    def _write_taps(self, taps: Taps, accumulators: list[str], bits: int, is_wrapped: bool) -> None:
        block, signal, columns = self.block, taps.newest.signal, get_tap_columns(self.block, taps)
        stored = block.get_stored_table(self._is_fixed)[:, columns]
        if not stored.any():
            return
        # Folding is exact only in fixed point, and pays only if the sum of two samples fits a register.
        can_fold = self._is_fixed and self._word_bits[signal] < 32 and len(accumulators) == len(stored) == 1
        symmetry = block.detect_symmetry(taps) if can_fold else 0
        sample_bits = self.get_type_bits(signal)
        bound = int(np.abs(stored).max()) * 2 ** (self._word_bits[signal] - 1 + bool(symmetry))

        def write_product(coefficient: str, samples: list[str]) -> str:
            if len(samples) == 1:
                product = self._multiply(coefficient, Value(samples[0], sample_bits), bits, bound)
            elif sample_bits == 16 and bound < 2**31:
                helper = "multiply_sum" if symmetry > 0 else "multiply_difference"
                product = Value(f"${{name}}_{helper}({coefficient}, {', '.join(samples)})", 32)
            else:
                pair = f"((int32_t){samples[0]} {'+' if symmetry > 0 else '-'} {samples[1]})"
                product = self._multiply(coefficient, Value(pair, 32), bits, bound)
            return self._cast_term(product, bits, is_wrapped)

        sample_type, window = self.get_signal_type(signal), f"{signal}_past"
        delay = self._evaluate(taps.newest.delay)
        start = f"s->{signal}_newest" + f" + {delay}U" * bool(delay)
        self._lines.append(f"const {sample_type} *const {window} = &s->{signal}[{start}];")
        self._lines += write_tap_sum(
            TapSum(
                nonzero=stored.any(axis=0),
                column=columns.start,
                window=window,
                sample_type=sample_type,
                oldest_first=taps.oldest_first and not self._is_fixed,
                accumulators=accumulators,
                write_product=write_product,
                symmetry=symmetry,
            )
        )

    def _write_shift(self, expression: Expression, count: Count, rounding: Rounding) -> Value:
        value, is_variable = self._write_value(expression), count.constant in self.row_constants
        counts = [count.evaluate(self.block.get_row_constants(row)) for row in range(len(self.block.table))]
        half = 2 ** max(counts) // 2 * (rounding is Rounding.NEAREST)
        bound = max(min(self._bounds[expression], 2 ** (value.bits - 1) - 1) + half, 2 ** max(counts) - 1)
        bits = _choose_bits(bound)
        if not is_variable and not half:
            return self._shift_down(
                Value(value.cast(max(bits, value.bits)), max(bits, value.bits)), counts[0]
            )
        text = f"shift[{self.row_constants.index(count.constant or '')}]" if is_variable else f"{counts[0]}U"
        if half and isinstance(expression, Product) and self._arithmetic.bits == 16:
            sample = self._write_value(expression.sample)
            if sample.bits == 32:
                return Value(f"${{name}}_scale(c[{expression.column}], {sample.text}, {text})", 64)
        if bound >= 2**63 and half:
            return Value(f"${{name}}_round({value.text}, {text})", 64)
        half_text = f"(int{bits}_t)(((uint{bits}_t)1U << {text}) >> 1)" if is_variable else half
        value = Value(f"({value.cast(bits)} + {half_text})" if half else value.cast(bits), bits)
        return Value(f"({value.text} >> {text})", bits) if is_variable else self._shift_down(value, counts[0])

    def _shift_down(self, value: Value, count: int) -> Value:
        if value.bits == 32 and 10 < count < 16:
            return Value(f"${{name}}_shift{count}({_strip_parentheses(value.text)})", 32)
        return Value(f"({value.text} >> {count})", value.bits) if count else value

    def _evaluate(self, count: Count) -> int:
        return count.evaluate(self.block.get_row_constants(0))


def _choose_bits(bound: int) -> int:
    return 32 if bound < 2**31 else 64


def _strip_parentheses(text: str) -> str:
    """Remove the parentheses that enclose the whole of `text`, if it has them."""
    depths = np.cumsum([(character == "(") - (character == ")") for character in text])
    return text[1:-1] if text.startswith("(") and depths[:-1].all() else text


def _estimate_product(coefficient: str, sample: str) -> str:
    """Return the product / 2^32, within 129.

    With the exact product, a compiler would share it with the sum, and lose the sum's multiply-accumulates.
    """
    return f"(((int64_t){coefficient} >> 8) * {sample}) >> 24"
