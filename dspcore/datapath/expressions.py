"""The terms that difference equations are written in, such as `b0 * x[0] + a1 * y[1]`.

Their meaning is the same for the simulation and for every code generator:

- Terms are added one at a time, from the left. In floating point each operation is rounded.
- In fixed point the factors of a product have at most 32 bits. A sum is exact, whatever its partial sums
  are, and is then saturated to 64 bits. Only `Shift` rounds. Only a `Word` that says so wraps around.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, auto


class Rounding(Enum):
    DOWN = auto()
    NEAREST = auto()
    """Ties go up."""


@dataclass(frozen=True)
class Count:
    """An integer number of bits, taps or samples: `base`, plus `sign` times one of a block's constants."""

    base: int = 0
    constant: str | None = None
    sign: int = 1

    def evaluate(self, constants: Mapping[str, int]) -> int:
        return self.base + (self.sign * constants[self.constant] if self.constant else 0)


class Expression:
    def __add__(self, other: Expression) -> Sum:
        return Sum((*self._get_terms(), (1, other)))

    def __sub__(self, other: Expression) -> Sum:
        return Sum((*self._get_terms(), (-1, other)))

    def _get_terms(self) -> tuple[tuple[int, Expression], ...]:
        return ((1, self),)

    def get_operands(self) -> tuple[Expression, ...]:
        return ()

    def walk(self) -> Iterator[Expression]:
        """This expression and all its subexpressions."""
        yield self
        for operand in self.get_operands():
            yield from operand.walk()


@dataclass(frozen=True)
class Sample(Expression):
    """signal[n - delay]"""

    signal: str
    delay: Count


@dataclass(frozen=True)
class Signal:
    """`x[0]` is the present sample, and `x[1]` the one before."""

    name: str

    def __getitem__(self, delay: int | Count) -> Sample:
        return Sample(self.name, Count(delay) if isinstance(delay, int) else delay)


@dataclass(frozen=True)
class Coefficient:
    """One column of a block's table."""

    column: int

    def __mul__(self, sample: Sample) -> Product:
        return Product(self.column, sample)


@dataclass(frozen=True)
class Product(Expression):
    column: int
    sample: Sample

    def get_operands(self) -> tuple[Expression, ...]:
        return (self.sample,)


@dataclass(frozen=True)
class Taps(Expression):
    """`count` products, of consecutive columns from `column` and consecutive samples from `newest` back.

    In a block that interpolates, each phase has the next `count` columns.
    """

    column: Count
    count: Count
    newest: Sample
    oldest_first: bool = False
    """Whether the products are added from the last to the first, which matters in floating point."""

    def get_operands(self) -> tuple[Expression, ...]:
        return (self.newest,)


@dataclass(frozen=True)
class Sum(Expression):
    terms: tuple[tuple[int, Expression], ...]
    """Each with its sign, of which the first is 1."""

    def _get_terms(self) -> tuple[tuple[int, Expression], ...]:
        return self.terms

    def get_operands(self) -> tuple[Expression, ...]:
        return tuple(term for _, term in self.terms)


@dataclass(frozen=True)
class Phased(Expression):
    """In a block that interpolates: `first` at phase 0, and `other` or zero at every other phase."""

    first: Sample
    other: Sample | None = None

    def get_operands(self) -> tuple[Expression, ...]:
        return (self.first, self.other) if self.other else (self.first,)


@dataclass(frozen=True)
class _Unary(Expression):
    value: Expression

    def get_operands(self) -> tuple[Expression, ...]:
        return (self.value,)


@dataclass(frozen=True)
class Shift(_Unary):
    """An arithmetic shift to the right."""

    bits: Count
    rounding: Rounding
    is_gain: bool = False
    """Whether it scales the signal. Otherwise it only drops fraction bits."""


@dataclass(frozen=True)
class LeftShift(_Unary):
    bits: Count
    is_gain: bool = False


@dataclass(frozen=True)
class Remainder(_Unary):
    """What a `Shift` of the same value drops."""

    bits: Count
    rounding: Rounding


@dataclass(frozen=True)
class Leak(_Unary):
    """One step nearer to zero while the block's input is zero, which rules out limit cycles."""
