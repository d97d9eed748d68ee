"""The stages that change the sample rate: polyphase FIR filters, allpass halfbands and CIC filters."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, reduce
from itertools import islice
from typing import Any, Self, cast

import numpy as np

from dspcore.arrays import Complexes, Floats
from dspcore.datapath.block import INPUT, OUTPUT, Block, Equation, Word
from dspcore.datapath.cmsis_rules import drop_fraction_bits, get_sample_word
from dspcore.datapath.expressions import (
    Coefficient,
    Count,
    Expression,
    LeftShift,
    Phased,
    Rounding,
    Sample,
    Shift,
    Signal,
    Taps,
)
from dspcore.datapath.flow_graph import FlowGraph
from dspcore.datapath.target import Target
from dspcore.errors import SpecError
from dspcore.filters.biquad import Biquad, BiquadSeries
from dspcore.filters.fir import MAX_TAP_COUNT, Fir
from dspcore.filters.stage import DrawnRoots, FeedbackLoop, Sampling, Stability, StandaloneStage, Terms
from dspcore.validation import as_real_array, validate_integer

MAX_FACTOR = 16_384
MAX_BRANCH_LENGTH = 16
MAX_CIC_SECTION_COUNT = 10
MAX_CIC_GAIN_BITS = 32
"""So that the registers of a CIC filter hold 32-bit samples in 64 bits."""
_FACTOR_BITS = 32
_ALLPASS_GUARD_BITS = 2
"""In fixed point the allpass sections work in 32 bits, with this much headroom for their overshoot."""
_MAX_IMPULSE_LENGTH = 2**14


@dataclass(frozen=True, kw_only=True)
class RateStage(StandaloneStage):
    """Inserts `up` - 1 zeros after each sample, filters, and keeps every `down`-th sample from the first.

    Responses, roots and the order are those of the filter in the middle, which runs at `up` times the input
    rate. The response is divided by `up`, so that it is the gain of a tone.
    """

    up: int = 1
    down: int = 1

    def __post_init__(self) -> None:
        validate_integer(self.up, 1, MAX_FACTOR, "up", "interpolation factor")
        validate_integer(self.down, 1, MAX_FACTOR, "down", "decimation factor")
        vars(self).update(up=int(self.up), down=int(self.down))
        if self.up == self.down or math.gcd(self.up, self.down) > 1:
            raise SpecError(f"`up` and `down` must be coprime and differ, got {self.up} and {self.down}.")

    @property
    def ratio(self) -> Fraction:
        return Fraction(self.up, self.down)

    def transpose(self) -> Self:
        return replace(self, up=self.down, down=self.up)

    @property
    @abstractmethod
    def numerator(self) -> Fir:
        """The numerator of the response."""

    @property
    def order(self) -> int:
        return self.numerator.order

    @property
    def stability(self) -> Stability:
        return Stability.STABLE

    @property
    def is_silent(self) -> bool:
        return self.numerator.is_silent

    def response(self, normalized_frequencies: Floats) -> Complexes:
        return self.numerator.response(normalized_frequencies)

    def phase(self, normalized_frequencies: Floats) -> Floats:
        return self.numerator.phase(normalized_frequencies)

    def group_delay(self, normalized_frequencies: Floats) -> Floats:
        return self.numerator.group_delay(normalized_frequencies)

    def poles(self) -> Complexes:
        return self.numerator.poles()

    def zeros(self) -> Complexes:
        return self.numerator.zeros()

    def get_polynomials(self) -> tuple[Terms, Terms]:
        return self.numerator.get_polynomials()

    def get_sampling(self) -> Sampling:
        return self.numerator.get_sampling()

    def list_loops(self) -> list[FeedbackLoop]:
        return []

    def select_drawn_roots(self) -> DrawnRoots:
        return self.numerator.select_drawn_roots()

    def factorize(self) -> tuple[Biquad, ...]:
        raise SpecError(f"The {self.noun} changes the sample rate, which second-order sections cannot do.")

    def make_flow_graph(self) -> FlowGraph:
        """The filter as one box, between the insertion of zeros and the decimation."""
        names = [f"↑{self.up}"] * (self.up > 1) + ["H(z)"] + [f"↓{self.down}"] * (self.down > 1)
        graph = FlowGraph(len(names), boxes=[((index + 0.5, 0), name) for index, name in enumerate(names)])
        graph.add_wire((0, 0), (graph.width, 0))
        return graph

    def compute_worst_case_gain(self) -> float:
        """The highest ratio of a stored value to the input's peak, over all inputs."""
        return float(np.abs(split_phases(self.numerator.coefficients * self.up, self.up)).sum(axis=1).max())

    def to_record(self) -> dict[str, Any]:
        return {"up": self.up, "down": self.down, **self._get_parameters()}

    def to_arrays(self) -> dict[str, Floats]:
        """The filter in the middle as SciPy takes it, by the names that the scripts use."""
        return {"taps": self.numerator.coefficients * self.up}

    @abstractmethod
    def _get_parameters(self) -> dict[str, Any]: ...

    def _describe(self) -> str:
        changes = [f"up by {self.up}"] * (self.up > 1) + [f"down by {self.down}"] * (self.down > 1)
        return f"{self.noun[0].upper()}{self.noun[1:]}, {' and '.join(changes)}"


@dataclass(frozen=True, kw_only=True)
class PolyphaseFir(RateStage):
    """An FIR filter that changes the rate as `scipy.signal.upfirdn(taps, samples, up, down)` does.

    Args:
        taps: 1 to 262,144 real numbers. For a gain of 1 at 0 Hz their sum is `up`.
        up: The interpolation factor, up to 16,384.
        down: The decimation factor, up to 16,384. It is coprime to `up`, and not both are 1.

    Raises:
        SpecError: If a value is out of range.
    """

    noun = "polyphase FIR filter"
    code_name = "polyphase"

    taps: tuple[float, ...]

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["taps"] = self._fir.taps

    def __hash__(self) -> int:
        return hash((self._fir, self.up, self.down))

    @cached_property
    def numerator(self) -> Fir:
        return self._fir if self.up == 1 else Fir(self.coefficients / self.up)

    @property
    def size(self) -> tuple[int, str]:
        return len(self.taps), "tap"

    @property
    def coefficients(self) -> Floats:
        return self._fir.coefficients

    def with_coefficients(self, coefficients: Floats) -> Self:
        return replace(self, taps=tuple(coefficients.tolist()))

    def transpose(self) -> Self:
        return super().transpose().with_coefficients(self.coefficients * self.down / self.up)

    def make_block(self, target: Target) -> Block:
        """As CMSIS-DSP's `arm_fir_decimate_*` and `arm_fir_interpolate_*` compute it."""
        table = split_phases(self.coefficients, self.up)
        total = Taps(Count(), Count(0, "taps"), INPUT[0], oldest_first=True)
        return Block(
            name=self.code_name,
            summary=self._describe(),
            equations=(Equation(OUTPUT, drop_fraction_bits(total, target), get_sample_word(target)),),
            table=table.reshape(1, -1),
            constants={"taps": table.shape[1]},
            up=self.up,
            down=self.down,
        )

    def to_arrays(self) -> dict[str, Floats]:
        return {"taps": self.coefficients}

    def _get_parameters(self) -> dict[str, Any]:
        return {"taps": list(self.taps)}

    @cached_property
    def _fir(self) -> Fir:
        return Fir(self.taps)


@dataclass(frozen=True, kw_only=True)
class AllpassHalfband(RateStage):
    """A polyphase IIR halfband filter, H(z) = (A0(z²) + z^-1 A1(z²)) / 2, that halves or doubles the rate.

    Args:
        branches: The coefficients a of A0 and of A1, each a product of up to 16 factors
            (a + z^-2) / (1 + a z^-2).
        up: 2 to interpolate.
        down: 2 to decimate.

    Raises:
        SpecError: If a coefficient is not within ±1, or the ratio is neither 2 nor 1/2.
    """

    noun = "allpass halfband"
    code_name = "halfband"

    branches: tuple[tuple[float, ...], tuple[float, ...]]

    def __post_init__(self) -> None:
        super().__post_init__()
        branches = [as_real_array(branch, "branches") for branch in self.branches]
        if self.up * self.down != 2:
            raise SpecError(f"One of `up` and `down` must be 2 and one 1, got {self.up} and {self.down}.")
        are_rows = len(branches) == 2 and all(branch.ndim == 1 for branch in branches)
        if not (are_rows and 1 <= max(map(len, branches)) <= MAX_BRANCH_LENGTH):
            raise SpecError(
                f"`branches` must be two rows of up to {MAX_BRANCH_LENGTH} coefficients, not both empty.",
                "branches",
            )
        if not (np.abs(np.concatenate(branches)) < 1).all():
            raise SpecError("Every coefficient in `branches` must be between -1 and 1.", "branches")
        vars(self)["branches"] = tuple(tuple(branch.tolist()) for branch in branches)

    @cached_property
    def numerator(self) -> Fir:
        first, second = map(_expand_denominator, self.branches)
        even, odd = np.convolve(first[::-1], second), np.convolve(second[::-1], first)
        return Fir((np.r_[even, 0] + np.r_[0, odd]) / 2)

    def response(self, normalized_frequencies: Floats) -> Complexes:
        first, second = (BiquadSeries(branch).response(normalized_frequencies) for branch in self._sections)
        return np.asarray((first + second) / 2)

    def phase(self, normalized_frequencies: Floats) -> Floats:
        return self.numerator.phase(normalized_frequencies) + self._feedback.phase(normalized_frequencies)

    def group_delay(self, normalized_frequencies: Floats) -> Floats:
        first, second = (
            BiquadSeries(branch).group_delay(normalized_frequencies) for branch in self._sections
        )
        return np.asarray((first + second) / 2)

    def poles(self) -> Complexes:
        roots = np.sqrt(-self.coefficients.astype(np.complex128))
        return np.concatenate([roots, -roots, [0]])

    def get_polynomials(self) -> tuple[Terms, Terms]:
        denominator = _expand_denominator(tuple(self.coefficients))
        return self.numerator.get_polynomials()[0], dict(enumerate(denominator.tolist()))

    def get_sampling(self) -> Sampling:
        return Sampling(self.poles(), self.zeros())

    def list_loops(self) -> list[FeedbackLoop]:
        return [FeedbackLoop(-coefficient, 2) for coefficient in self.coefficients.tolist()]

    def select_drawn_roots(self) -> DrawnRoots:
        return DrawnRoots(self.poles(), self.zeros(), 1)

    @property
    def size(self) -> tuple[int, str]:
        return len(self.coefficients), "allpass section"

    @property
    def coefficients(self) -> Floats:
        return np.array([*self.branches[0], *self.branches[1]])

    def with_coefficients(self, coefficients: Floats) -> Self:
        values, split = tuple(coefficients.tolist()), len(self.branches[0])
        return replace(self, branches=(values[:split], values[split:]))

    def make_block(self, target: Target) -> Block:
        """Each section is w[n] = a (u[n] - w[n-1]) + u[n-1], at the lower rate."""
        is_fixed, source = target.arithmetic.is_fixed, INPUT
        word = Word(_FACTOR_BITS) if is_fixed else None
        scale_bits = _FACTOR_BITS - _ALLPASS_GUARD_BITS - target.sample_bits
        equations = []
        if is_fixed:
            source = Signal("u")
            equations.append(Equation(source, _shift_right(INPUT[0], -scale_bits), word))
        input_count, ends = len(equations), list[Sample]()
        columns = iter(range(len(self.coefficients)))
        for index, branch in enumerate(self.branches):
            # A decimator's branches take the even and the odd samples of its input.
            present, past = (source[index], source[index + 2]) if self.down == 2 else (source[0], source[1])
            for column in islice(columns, len(branch)):
                difference, state = Signal(f"d{column}"), Signal(f"w{column}")
                product = drop_fraction_bits(Coefficient(column) * difference[0], target)
                equations += [
                    Equation(difference, present - state[1], word),
                    Equation(state, product + past, word),
                ]
                present, past = state[0], state[1]
            ends.append(present)
        table = self.coefficients
        output: Expression = ends[0] + ends[1] if self.down == 2 else Phased(*ends)
        if self.up == 2:
            input_count = len(equations)
        if is_fixed:
            output = _shift_right(output, scale_bits + self.down - 1)
        elif self.down == 2:
            equations.append(Equation(Signal("v"), output))
            table, output = np.append(table, 0.5), Coefficient(len(table)) * Signal("v")[0]
        return Block(
            name=self.code_name,
            summary=self._describe(),
            equations=(*equations, Equation(OUTPUT, output, get_sample_word(target))),
            table=table[None],
            up=self.up,
            down=self.down,
            input_equation_count=input_count,
        )

    def compute_worst_case_gain(self) -> float:
        # The L1 norm of the impulse response to each section's output, from its FFT.
        delay = np.exp(-2j * np.pi * np.fft.rfftfreq(_MAX_IMPULSE_LENGTH))
        sections = ([delay**0, *((a + delay) / (1 + a * delay) for a in branch)] for branch in self.branches)
        norms = [np.abs(np.fft.irfft(np.cumprod(responses, axis=0))).sum(axis=1) for responses in sections]
        first, second = (branch_norms[-1] for branch_norms in norms)
        output = max(first, second) if self.up == 2 else (first + second) / 2
        return float(max(output, 2 * np.concatenate(norms).max() / 2**_ALLPASS_GUARD_BITS))

    def to_arrays(self) -> dict[str, Floats]:
        even, odd = (np.array([section.row for section in branch]) for branch in self._sections)
        return {"even": even, "odd": odd}

    def _get_parameters(self) -> dict[str, Any]:
        return {"allpass_branches": list(map(list, self.branches))}

    @cached_property
    def _sections(self) -> tuple[list[Biquad], ...]:
        """A0(z²) and z^-1 A1(z²)."""
        return tuple(
            [delay, *(Biquad(a, 0, 1, 0, a) for a in branch)]
            for delay, branch in zip((Biquad(1), Biquad(0, 1)), self.branches, strict=True)
        )

    @cached_property
    def _feedback(self) -> BiquadSeries:
        return BiquadSeries([Biquad(1, 0, 0, 0, a) for a in self.coefficients.tolist()])


@dataclass(frozen=True, kw_only=True)
class Cic(RateStage):
    """A cascaded integrator-comb filter, with a gain of 1 at 0 Hz.

    It equals `section_count` moving averages of `delay` * max(`up`, `down`) samples at the higher rate.
    See E. B. Hogenauer, IEEE Transactions on Acoustics, Speech, and Signal Processing 29(2), 1981.

    Args:
        section_count: The number of integrators, and of combs: 1 to 10.
        delay: The differential delay of each comb, 1 to 8 samples at the lower rate.
        up: The interpolation factor, or 1.
        down: The decimation factor, or 1.

    Raises:
        SpecError: If both factors are above 1, or the registers would grow by over 32 bits.
    """

    noun = "CIC filter"
    code_name = "cic"

    section_count: int
    delay: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        validate_integer(self.section_count, 1, MAX_CIC_SECTION_COUNT, "section_count", "CIC order")
        validate_integer(self.delay, 1, 8, "delay", "differential delay")
        vars(self).update(section_count=int(self.section_count), delay=int(self.delay))
        if min(self.up, self.down) > 1:
            raise SpecError(f"One of `up` and `down` must be 1, got {self.up} and {self.down}.")
        if self.gain > 2**MAX_CIC_GAIN_BITS or self.length * self.section_count > MAX_TAP_COUNT:
            raise SpecError(
                f"The registers of this CIC filter grow by {math.log2(self.gain):.1f} bits, and the limit is "
                f"{MAX_CIC_GAIN_BITS}. Lower `section_count` or the factor.",
                "section_count",
            )

    @property
    def length(self) -> int:
        """The length of each moving average."""
        return self.delay * self.up * self.down

    @property
    def gain(self) -> int:
        """The gain at 0 Hz of the integrators and combs, by which the output is divided."""
        return int(self.length**self.section_count) // self.up

    @cached_property
    def numerator(self) -> Fir:
        counts = np.ones(1, np.int64)
        for _ in range(self.section_count):
            padding = np.zeros(self.length, np.int64)
            counts = np.cumsum(np.r_[counts, padding] - np.r_[padding, counts])[:-1]
        return Fir(counts / (self.gain * self.up))

    @property
    def size(self) -> tuple[int, str]:
        return self.section_count, "CIC section"

    @property
    def coefficients(self) -> Floats:
        return np.empty(0)

    def with_coefficients(self, coefficients: Floats) -> Self:
        return self

    def _get_parameters(self) -> dict[str, Any]:
        return {"cic": {"order": self.section_count, "delay": self.delay}}

    def list_register_bits(self, sample_bits: int) -> list[int]:
        """Hogenauer's width of each of the 2 * `section_count` registers, from the input on."""
        count = self.section_count
        if self.down > 1:
            return [sample_bits + (self.gain - 1).bit_length()] * (2 * count)
        combs = [2**index for index in range(1, count + 1)]
        integrators = [2 ** (count - index) * self.length**index // self.up for index in range(1, count + 1)]
        # The last comb may wrap around, since the first integrator undoes it.
        combs[-1] = min(combs[-1], integrators[0])
        return [sample_bits + (gain - 1).bit_length() for gain in combs + integrators]

    def to_polyphase_fir(self) -> PolyphaseFir:
        return PolyphaseFir(
            taps=tuple((self.numerator.coefficients * self.up).tolist()), up=self.up, down=self.down
        )

    def make_block(self, target: Target) -> Block:
        """Integrators would drift in floating point, so there it is the equivalent FIR filter."""
        if not target.arithmetic.is_fixed:
            block = self.to_polyphase_fir().make_block(target)
            return replace(block, name=self.code_name, summary=f"{self._describe()}, as an FIR filter")
        count, widths = self.section_count, self.list_register_bits(target.sample_bits)
        integrators, combs = ([f"{letter}{index}" for index in range(count)] for letter in "ic")
        # A decimator's combs delay output samples, so they start from `v`, a copy at that rate.
        names = [*integrators, "v", *combs] if self.down > 1 else [*combs, *integrators]
        equations, previous = list[Equation](), INPUT
        for name, bits in zip(names, [*widths, widths[-1]], strict=False):
            signal, value = Signal(name), cast(Expression, previous[0])
            if name in combs:
                value -= previous[self.delay]
            elif name in integrators:
                value = signal[1] + (Phased(previous[0]) if self.up > 1 and name == "i0" else value)
            equations.append(Equation(signal, value, Word(bits, wraps=True)))
            previous = signal
        growth_bits = widths[-1] - target.sample_bits
        table, output = np.empty((1, 0)), _shift_right(previous[0], growth_bits)
        if self.gain != 2**growth_bits:
            # One multiply, at the full word length, makes up the gain that the shift leaves.
            dropped_bits, scaled = max(widths[-1] - _FACTOR_BITS, 0), Signal("w")
            equations.append(Equation(scaled, _shift_right(previous[0], dropped_bits), Word(_FACTOR_BITS)))
            one = 2 ** ((target.word_bits or 0) - 1)
            table = np.array([[min(round(one * 2 ** (growth_bits - 1) / self.gain), one - 1) / one]])
            product = drop_fraction_bits(Coefficient(0) * scaled[0], target)
            output = _shift_right(product, growth_bits - dropped_bits - 1)
        return Block(
            name=self.code_name,
            summary=self._describe(),
            equations=(*equations, Equation(OUTPUT, output, get_sample_word(target))),
            table=table,
            up=self.up,
            down=self.down,
            input_equation_count=count,
        )


def split_phases(taps: Floats, up: int) -> Floats:
    """Row p holds taps p, p + `up`, ..., padded with zeros."""
    return np.pad(taps, (0, -len(taps) % up)).reshape(-1, up).T


def _shift_right(value: Expression, bits: int) -> Expression:
    """Divide by 2^bits, to the nearest. `bits` may be negative."""
    if bits <= 0:
        return LeftShift(value, Count(-bits), is_gain=True) if bits else value
    return Shift(value, Count(bits), Rounding.NEAREST, is_gain=True)


def _expand_denominator(coefficients: tuple[float, ...]) -> Floats:
    """The product of the factors 1 + a z^-2."""
    return reduce(np.convolve, (np.array([1, 0, a]) for a in coefficients), np.ones(1))
