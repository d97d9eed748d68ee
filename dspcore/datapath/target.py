"""Where a filter is to run: its structure and arithmetic."""

from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import cast

import numpy as np

from dspcore.errors import SpecError
from dspcore.validation import as_choice, validate_integer, validate_type

MIN_BITS, MAX_BITS = 8, 32


class Structure(StrEnum):
    """How the second-order sections are computed. docs/targets.md compares them."""

    # Each is the module of the same name in `realization.structures`.
    CASCADE = "cascade"
    PARALLEL = "parallel"
    DIRECT = "direct"
    TRANSPOSED = "transposed"
    STATE_VARIABLE = "state-variable"
    ERROR_FEEDBACK = "error-feedback"
    CASCADE_32X64 = "cascade-32x64"

    @property
    def label(self) -> str:
        return _STRUCTURE_LABELS[self]


_STRUCTURE_LABELS = {
    Structure.CASCADE: "SOS, direct form I",
    Structure.PARALLEL: "Parallel form",
    Structure.DIRECT: "Direct form, one polynomial",
    Structure.TRANSPOSED: "SOS, transposed direct form II",
    Structure.STATE_VARIABLE: "SOS, state-variable",
    Structure.ERROR_FEEDBACK: "SOS, error feedback",
    Structure.CASCADE_32X64: "SOS, direct form I, 32x64",
}


class Arithmetic(StrEnum):
    """The number format of samples: float64, float32, or 32-bit or 16-bit fixed point."""

    F64 = "f64"
    F32 = "f32"
    Q31 = "q31"
    Q15 = "q15"

    @property
    def is_fixed(self) -> bool:
        return self in (Arithmetic.Q31, Arithmetic.Q15)

    @property
    def bits(self) -> int:
        """The size of the type that holds a sample. `Target.sample_bits` may be fewer."""
        return int(self[1:]) + self.is_fixed

    @property
    def simulated_type(self) -> type[np.number]:
        return np.int64 if self.is_fixed else np.float32 if self is Arithmetic.F32 else np.float64

    @property
    def label(self) -> str:
        return self.upper() if self.is_fixed else f"float{self.bits}"


class Scaling(StrEnum):
    """Which norm of the gain from the input to each section's output is brought to 1."""

    PEAK = "peak"
    L2 = "l2"
    NONE = "none"


class SectionOrder(StrEnum):
    """The order of a cascade's sections. A prototype is designed with high and low Q interleaved."""

    DESIGNED = "designed"
    RISING_Q = "rising-q"
    FALLING_Q = "falling-q"


@dataclass(frozen=True, kw_only=True)
class Target:
    """How a filter is to be computed. The default is a float64 cascade, which changes nothing.

    Args:
        structure: A `Structure` or its name. Left out, it is the cascade, but a C or Verilog export chooses a
            quieter one where that is needed.
        arithmetic: An `Arithmetic` or its name.
        scaling: How the gain is distributed among a cascade's sections.
        section_order: The order of a cascade's sections.
        coefficient_bits: Quantizes the coefficients to 8 to 32 bits (16 in Q15), and leaves samples alone.
        data_bits: In fixed point, shortens the samples to 8 to 32 bits (16 in Q15), and leaves coefficients
            alone. Samples are then integers of that many bits, right-aligned in the arithmetic's type.
        scale_taps: Whether an FIR filter's fixed-point taps get more fraction bits, until the largest fills
            its word, where plain taps miss the spec. The stage's post-shift is then negative.
        auto_structure: Whether an export may choose the structure. It is set if `structure` is left out, and
            cleared by any structure but the cascade. Targets that differ only in it are equal.

    Raises:
        SpecError: For a name that is not known, or a word length out of range.
    """

    structure: Structure = cast(Structure, None)  # noqa: RUF009
    arithmetic: Arithmetic = Arithmetic.F64
    scaling: Scaling = Scaling.PEAK
    section_order: SectionOrder = SectionOrder.DESIGNED
    coefficient_bits: int | None = None
    data_bits: int | None = None
    scale_taps: bool = True
    auto_structure: bool = field(default=False, compare=False)

    def __post_init__(self) -> None:
        is_named = cast(Structure | None, self.structure) is not None
        structure = as_choice(Structure, self.structure, "structure") if is_named else Structure.CASCADE
        object.__setattr__(self, "structure", structure)
        is_auto = not is_named or (self.auto_structure and structure is Structure.CASCADE)
        object.__setattr__(self, "auto_structure", is_auto)
        object.__setattr__(self, "arithmetic", as_choice(Arithmetic, self.arithmetic, "arithmetic"))
        object.__setattr__(self, "scaling", as_choice(Scaling, self.scaling, "scaling"))
        object.__setattr__(
            self, "section_order", as_choice(SectionOrder, self.section_order, "section_order")
        )
        validate_type(self.scale_taps, bool, "scale_taps")
        if self.data_bits is not None and not self.arithmetic.is_fixed:
            raise SpecError(
                f"A sample word length needs fixed point, and the arithmetic is {self.arithmetic.label}. "
                "Choose Q15 for up to 16 bits, or Q31.",
                "data_bits",
            )
        for name, noun in (("coefficient_bits", "coefficient"), ("data_bits", "sample")):
            if (bits := getattr(self, name)) is not None:
                label = f"{noun} word length in {self.arithmetic.label}"
                validate_integer(bits, MIN_BITS, self.max_bits, name, label)
                is_full = self.arithmetic.is_fixed and bits == self.arithmetic.bits
                object.__setattr__(self, name, None if is_full else int(bits))

    def with_arithmetic(self, arithmetic: Arithmetic | str) -> Target:
        """The target in another arithmetic. Word lengths are specific to one, so a change resets them."""
        arithmetic = as_choice(Arithmetic, arithmetic, "arithmetic")
        if arithmetic is self.arithmetic:
            return self
        return replace(self, arithmetic=arithmetic, coefficient_bits=None, data_bits=None)

    def with_data_bits(self, bits: int) -> Target:
        """The target with samples of `bits`, in a fixed-point arithmetic that holds them.

        Fixed-point coefficients keep their length. From floating point, they get that of the new arithmetic.
        """
        validate_integer(bits, MIN_BITS, MAX_BITS, "data_bits", "sample word length")
        arithmetic = Arithmetic.Q15 if bits <= Arithmetic.Q15.bits else Arithmetic.Q31
        if not self.arithmetic.is_fixed:
            return replace(self.with_arithmetic(arithmetic), data_bits=bits)
        arithmetic = self.arithmetic if bits <= self.max_bits else arithmetic
        return replace(self, arithmetic=arithmetic, coefficient_bits=self.fixed_bits, data_bits=bits)

    @property
    def max_bits(self) -> int:
        """The longest `coefficient_bits` or `data_bits` that this arithmetic takes."""
        return min(self.arithmetic.bits, MAX_BITS)

    @property
    def sample_bits(self) -> int:
        """The length of a sample."""
        return self.data_bits or self.arithmetic.bits

    @property
    def fixed_bits(self) -> int | None:
        """The length of the coefficients if they are fixed point."""
        return self.coefficient_bits or (self.arithmetic.bits if self.arithmetic.is_fixed else None)

    @property
    def word_bits(self) -> int | None:
        """The size of the words that hold fixed-point coefficients: at least that of a sample."""
        return (
            max(self.sample_bits, self.fixed_bits or 0) if self.arithmetic.is_fixed else self.coefficient_bits
        )

    @property
    def is_exact(self) -> bool:
        """Whether coefficients stay in float64, as designed."""
        return self.arithmetic is Arithmetic.F64 and self.coefficient_bits is None

    def describe(self) -> str:
        """In a few words, such as "SOS, direct form I, Q15"."""
        lengths = (self.data_bits, "samples"), (self.coefficient_bits, "coefficients")
        suffix = "".join(f", {bits}-bit {noun}" for bits, noun in lengths if bits)
        return f"{self.structure.label}, {self.arithmetic.label}{suffix}"
