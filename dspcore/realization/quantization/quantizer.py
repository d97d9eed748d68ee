"""Coefficient quantization: the values that a target's coefficients can take."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from dspcore.arrays import Floats, Integers
from dspcore.datapath.block import ACCUMULATOR_BITS, Block
from dspcore.datapath.target import Arithmetic, Target
from dspcore.errors import SpecError, TargetError

_MIN_FRACTION_BITS = 2
"""With fewer, a Q15 section's shifted sum can pass the 32 bits that CMSIS-DSP saturates it from."""
_MAX_EXTRA_FRACTION_BITS = 15


@dataclass(frozen=True)
class Quantizer:
    """Works on coefficients as they are stored, with feedback negated: a word holds -1 but not +1."""

    target: Target
    post_shift: int = 0

    @classmethod
    def from_range(cls, target: Target, stored: Floats, *, fill_word: bool = False) -> Self:
        """The quantizer with the smallest post-shift whose range holds all of `stored`.

        With `fill_word` that may be negative, as far as twice a full-scale output fits the accumulator.
        """
        largest, bits = float(np.abs(stored).max(initial=0)), target.fixed_bits
        extra_bits = _MAX_EXTRA_FRACTION_BITS * fill_word
        if target.arithmetic.is_fixed:
            extra_bits = min(extra_bits, ACCUMULATOR_BITS - (target.word_bits or 0) - target.sample_bits)
        if bits is None:
            shifts = range(1)
        else:
            shifts = range(max(math.frexp(largest)[1] - 1, -extra_bits), bits - _MIN_FRACTION_BITS)
        for shift in shifts:
            quantizer = cls(target, shift)
            if quantizer.is_in_range(quantizer.quantize(stored)).all():
                return quantizer
        word_format = f"{bits} bits" if bits else target.arithmetic.label
        raise TargetError(f"A coefficient of {largest:.3g} does not fit in {word_format}.")

    @cached_property
    def limit(self) -> float:
        """Coefficients lie from minus this up to, but not including, this."""
        if self.target.fixed_bits:
            return 2.0**self.post_shift
        return float(np.finfo(self._float_type).max)

    def is_in_range(self, stored: Floats) -> np.ndarray:
        return (stored >= -self.limit) & (stored < self.limit)

    def quantize(self, stored: Floats) -> Floats:
        """To the nearest value, whether or not it is within the limit."""
        if self._step:
            stored = np.rint(stored / self._step) * self._step
        if self._float_type is np.float64:
            return stored.astype(np.float64)
        with np.errstate(over="ignore"):
            return stored.astype(np.float32).astype(np.float64)

    def clip(self, stored: Floats) -> Floats:
        """Quantized values, limited to the range."""
        return np.asarray(np.clip(stored, -self.limit, self.limit - self.compute_steps(stored)))

    def quantize_with_sum(self, stored: Floats, total: float) -> Floats:
        """As `quantize`, but the values sum to `total`. Symmetry is kept, and so are values of 0."""
        rounded, last = self.quantize(stored), len(stored) - 1
        is_symmetric = np.array_equal(stored, stored[::-1])
        indices = np.flatnonzero(stored[: last // 2 + 1] if is_symmetric else stored)
        mirrors = last - indices if is_symmetric else indices
        copies, steps = 1 + (mirrors != indices), self.compute_steps(rounded[indices])
        # Each step size in turn absorbs what it can. A symmetric pair moves the sum by two steps.
        for size in np.unique(copies * steps)[::-1]:
            group = np.flatnonzero(copies * steps == size)
            count = math.trunc((total - math.fsum(rounded)) / size)
            # Those that rounding moved farthest the other way come first.
            group = group[np.argsort(np.sign(count) * (rounded - stored)[indices[group]], kind="stable")]
            moves = np.sign(count) * ((abs(count) + np.arange(len(group))[::-1]) // len(group))
            rounded[indices[group]] = rounded[mirrors[group]] = self.quantize(
                rounded[indices[group]] + moves * steps[group]
            )
        return self.clip(rounded)

    def quantize_with_dc_gains(self, rows: Floats, dc_gains: Floats | float) -> Floats:
        """Quantize rows of b0 b1 b2 -a1 -a2, whose gains at 0 Hz stay the powers of two in `dc_gains`."""
        rows = self.quantize(rows)
        denominators = 1 - rows[:, 3] - rows[:, 4]
        if self._step:
            # At a gain below 1, the denominator must be a multiple of several steps.
            steps = self._step / np.minimum(np.abs(dc_gains), 1)
            denominators = np.maximum(np.rint(denominators / steps), denominators > 0) * steps
            rows[:, 3] = 1 - rows[:, 4] - denominators
        # b1 takes the difference, which keeps zeros on the unit circle. A section with no zero has only b0.
        columns = rows[:, 1:3].any(axis=1).astype(np.intp)
        rows[np.arange(len(rows)), columns] += dc_gains * denominators - rows[:, :3].sum(axis=1)
        return self.quantize(rows)

    def compute_steps(self, stored: Floats) -> Floats:
        """The distance from each value to the next."""
        return np.maximum(np.spacing(np.abs(stored).astype(self._float_type)).astype(np.float64), self._step)

    def to_words(self, stored: Floats) -> Integers:
        """Quantized values as integers. Short coefficients are left-aligned in their words."""
        if self.target.word_bits is None:
            raise SpecError("Floating-point coefficients have no integer form.", "arithmetic")
        return np.asarray(np.rint(stored * 2.0 ** (self.target.word_bits - 1 - self.post_shift)), np.int64)

    def attach_words(self, block: Block) -> Block:
        """A block whose table is quantized already, with its words and its constant `post_shift`."""
        if self.target.word_bits is None:
            return block
        constants = {**block.constants, "post_shift": self.post_shift}
        return replace(block, words=self.to_words(block.table), constants=constants)

    @cached_property
    def _step(self) -> float:
        bits = self.target.fixed_bits
        return 2.0 ** (self.post_shift + 1 - bits) if bits else 0.0

    @cached_property
    def _float_type(self) -> type[np.floating]:
        return np.float32 if self.target.arithmetic is Arithmetic.F32 else np.float64
