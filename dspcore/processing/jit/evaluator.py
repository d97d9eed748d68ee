"""One step of a block's equations as LLVM instructions. A subclass loads the operands."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager

from llvmlite import ir

from dspcore.datapath.block import ACCUMULATOR_BITS, EXCESS, INPUT, Correction, Equation, Word
from dspcore.datapath.expressions import (
    Count,
    Expression,
    Leak,
    LeftShift,
    Phased,
    Product,
    Remainder,
    Rounding,
    Sample,
    Shift,
    Sum,
    Taps,
)
from dspcore.processing.jit.function import FunctionBuilder, Value

WideSums = frozenset[tuple[Expression, int]]
"""Each sum that can exceed 64 bits, with its `count_safe_bits`."""


class Evaluator(ABC):
    def __init__(self, function: FunctionBuilder, equations: Sequence[Equation], wide_sums: WideSums) -> None:
        self._safe_bits = dict(wide_sums)
        self.function, self.build, self.equations = function, function.build, equations
        self.is_fixed = function.sample_code == "i"
        self.present: dict[str, Value] = {}

    @abstractmethod
    def load_coefficient(self, column: int) -> Value: ...

    @abstractmethod
    def load_constant(self, name: str) -> Value: ...

    @abstractmethod
    def load_past(self, sample: Sample) -> Value: ...

    def emit_tap_loop(self, taps: Taps, accumulate: Callable[[Value], None]) -> None:
        """Emit a loop whose body passes each product of `taps` to `accumulate`."""
        raise TypeError("Taps need a buffer.")

    def store_past(self, sample: Sample, value: Value) -> None:
        raise TypeError("A correction needs its sample in a register.")

    def emit_phased(self, first: Value, other: Value) -> Value:
        raise TypeError("Only a block that interpolates has phases.")

    def emit_step(self, input: Value, active: Value | None, **known: Value) -> None:
        """Fill `present`, beside the `known` signals. Overflows count in the `active` lanes, or in all."""
        self.present, overflows = {INPUT.name: input, **known}, []
        for signal, expression, word, correction in self.equations:
            value = self.present[signal.name] = self._emit_value(expression)
            if word and word.wraps:
                self.present[signal.name] = self._extend_sign(value, word.bits)
            elif word and word.bits < ACCUMULATOR_BITS:
                self.present[signal.name] = self._saturate(value, word)
                overflows.append(self.build.icmp_signed("!=", value, self.present[signal.name]))
                if correction:
                    self._emit_correction(
                        correction, self.build.sub(value, self.present[signal.name]), word, active
                    )
        self.function.count_overflows(overflows, active)

    def multiply(self, first: Value, second: Value) -> Value:
        if self.is_fixed:
            # Sign-extending the factors from 32 bits lets LLVM use one widening multiply.
            return self.build.mul(self._extend_sign(first, 32), self._extend_sign(second, 32))
        return self.build.fmul(first, second)

    def add(self, total: Value, term: Value, sign: int = 1) -> Value:
        build = self.build
        add, subtract = (build.add, build.sub) if self.is_fixed else (build.fadd, build.fsub)
        return (add if sign > 0 else subtract)(total, term)

    def _emit_value(self, expression: Expression) -> Value:
        build, broadcast = self.build, self.function.broadcast
        match expression:
            case Sample(signal, delay):
                return self.present[signal] if delay == Count() else self.load_past(expression)
            case Product(column, sample):
                return self.multiply(self.load_coefficient(column), self._emit_value(sample))
            case Sum() | Taps():
                terms = expression.terms if isinstance(expression, Sum) else ((1, expression),)
                total = self._emit_sum(terms)
                if expression in self._safe_bits:
                    return self._saturate_sum(total, terms, self._safe_bits[expression])
                return total
            case Shift(value, bits, rounding):
                return self._shift_right(self._emit_value(value), self._emit_count(bits), rounding)
            case LeftShift(value, bits):
                return build.shl(self._emit_value(value), self._emit_count(bits))
            case Remainder(value, bits, rounding):
                operand, count = self._emit_value(value), self._emit_count(bits)
                return build.sub(operand, build.shl(self._shift_right(operand, count, rounding), count))
            case Phased(first, other):
                zero = self.function.zero
                return self.emit_phased(self._emit_value(first), self._emit_value(other) if other else zero)
            case Leak(value):
                operand = self._emit_value(value)
                sign = self.function.emit_max(self.function.emit_min(operand, broadcast(1)), broadcast(-1))
                is_silent = build.icmp_signed("==", self.present[INPUT.name], broadcast(0))
                return build.select(is_silent, build.sub(operand, sign), operand)
        raise TypeError(expression)

    def _emit_sum(self, terms: Sequence[tuple[int, Expression]], shift: int = 0) -> Value:
        """Add the terms, each shifted right by `shift`. In fixed point the result is modulo 2^64."""
        build, total = self.build, self.function.allocate_variable(self.function.zero)

        def accumulate(term: Value, sign: int = 1, is_first: bool = False) -> None:
            term = build.ashr(term, self.function.broadcast(shift)) if shift else term
            build.store(term if is_first else self.add(build.load(total), term, sign), total)

        for index, (sign, term) in enumerate(terms):
            if isinstance(term, Taps):
                self.emit_tap_loop(term, accumulate)
            else:
                accumulate(self._emit_value(term), sign, index == 0)
        return build.load(total)

    def _saturate_sum(self, wrapped: Value, terms: Sequence[tuple[int, Expression]], safe_bits: int) -> Value:
        """If `wrapped` exceeds `safe_bits`, compare it with the sum of the terms' high words."""
        build, broadcast, result = (
            self.build,
            self.function.broadcast,
            self.function.allocate_variable(wrapped),
        )
        limit = broadcast(2 ** (safe_bits + 1) if safe_bits else 0)
        with self._emit_branch_if_any(
            build.icmp_unsigned(">=", build.add(wrapped, broadcast(2**safe_bits)), limit)
        ):
            excess = build.sub(self._emit_sum(terms, 32), build.ashr(wrapped, broadcast(32)))
            capped = build.select(
                build.icmp_signed(">", excess, broadcast(2**31)), broadcast(2**63 - 1), wrapped
            )
            build.store(
                build.select(
                    build.icmp_signed("<", excess, broadcast(-(2**31))), broadcast(-(2**63)), capped
                ),
                result,
            )
        return build.load(result)

    def _emit_branch_if_any(self, flags: Value) -> AbstractContextManager[object]:
        """Enter an unlikely branch if any lane of `flags` is set."""
        mask = self.build.bitcast(flags, ir.IntType(self.function.lanes))
        branch: AbstractContextManager[object] = self.build.if_then(
            self.build.icmp_unsigned("!=", mask, mask.type(0)), likely=False
        )
        return branch

    def _emit_correction(
        self, correction: Correction, excess: Value, word: Word, active: Value | None
    ) -> None:
        """Behind a branch, which keeps it out of the recursion's critical path while nothing overflows."""
        build, zero = self.build, self.function.zero
        excess = excess if active is None else build.select(active, excess, zero)
        with self._emit_branch_if_any(build.icmp_signed("!=", excess, zero)):
            self.present[EXCESS.name] = self._saturate(excess, word)
            value = self._emit_value(correction.value)
            state_word = next(
                equation.word
                for equation in self.equations
                if equation.signal.name == correction.sample.signal
            )
            self.store_past(correction.sample, self._saturate(value, state_word or word))

    def _emit_count(self, count: Count) -> Value:
        base = self.function.broadcast(count.base)
        return self.add(base, self.load_constant(count.constant), count.sign) if count.constant else base

    def _shift_right(self, value: Value, bits: Value, rounding: Rounding) -> Value:
        build, one = self.build, self.function.broadcast(1)
        if rounding is Rounding.DOWN:
            return build.ashr(value, bits)
        if not self._safe_bits:
            return build.ashr(build.add(value, build.lshr(build.shl(one, bits), one)), bits)
        # Adding half an LSB to a saturated sum would wrap, so add the highest dropped bit after the shift.
        return build.add(build.ashr(value, bits), build.and_(build.lshr(build.shl(value, one), bits), one))

    def _saturate(self, value: Value, word: Word) -> Value:
        function, half = self.function, 1 << word.bits - 1
        return function.emit_max(
            function.emit_min(value, function.broadcast(half - 1)), function.broadcast(-half)
        )

    def _extend_sign(self, value: Value, bits: int) -> Value:
        return self.build.sext(
            self.build.trunc(value, ir.VectorType(ir.IntType(bits), self.function.lanes)), value.type
        )
