"""The interface that every kind of stage implements."""

from abc import ABC, abstractmethod
from dataclasses import asdict
from enum import IntEnum
from fractions import Fraction
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from dspcore.arrays import Complexes, Floats
from dspcore.datapath.block import Block
from dspcore.datapath.flow_graph import FlowGraph
from dspcore.datapath.target import Target

if TYPE_CHECKING:
    from dspcore.filters.biquad import Biquad

NO_ROOTS = np.empty(0, np.complex128)

Terms = dict[int, float]
"""A polynomial in z^-1: the coefficient of each delay."""


class Stability(IntEnum):
    """Whether the poles lie inside, on or outside the unit circle. The worst of several is their `max`."""

    STABLE = 0
    MARGINAL = 1
    UNSTABLE = 2


class Sampling(NamedTuple):
    """Where a response must be sampled so that no narrow peak or notch is missed."""

    poles: Complexes = NO_ROOTS
    zeros: Complexes = NO_ROOTS
    """The grid is densest around these roots."""
    uniform_step_count: int = 0
    """The number of uniform intervals from 0 Hz to Nyquist that the grid also has."""
    is_complete: bool = True
    """False if a comb has too many periods to sample, so that only its envelope can be checked."""


class FeedbackLoop(NamedTuple):
    """A loop that multiplies its state by `gain` every `samples`. For a pole, `samples` is 1."""

    gain: complex
    samples: float = 1


class DrawnRoots(NamedTuple):
    """As many roots as a plot can show. Those at the origin are only counted."""

    poles: Complexes
    zeros: Complexes
    poles_at_origin: int
    """Minus the number of zeros there."""
    note: str = ""
    """Why some are left out."""


class Stage(ABC):
    """An immutable linear system. Frequencies are 1-D arrays in cycles per sample, from 0 to 0.5."""

    noun: ClassVar[str]
    """The name of this type of stage in messages."""

    @property
    def ratio(self) -> Fraction:
        """The output rate over the input rate."""
        return Fraction(1)

    @property
    def size(self) -> tuple[int, str]:
        """A count and its unit, such as 31 and "tap"."""
        return 1, self.noun

    @property
    @abstractmethod
    def order(self) -> int:
        """The highest power of z^-1 in the transfer function."""

    @property
    @abstractmethod
    def stability(self) -> Stability: ...

    @property
    @abstractmethod
    def is_silent(self) -> bool:
        """Whether the numerator is zero."""

    @abstractmethod
    def response(self, normalized_frequencies: Floats) -> Complexes: ...

    @abstractmethod
    def phase(self, normalized_frequencies: Floats) -> Floats:
        """In radians, unwrapped."""

    @abstractmethod
    def group_delay(self, normalized_frequencies: Floats) -> Floats:
        """In samples."""

    @abstractmethod
    def poles(self) -> Complexes:
        """All of them, conjugates and those at the origin included."""

    @abstractmethod
    def zeros(self) -> Complexes:
        """All the finite ones."""

    @abstractmethod
    def get_polynomials(self) -> tuple[Terms, Terms]:
        """The numerator and the denominator."""

    def gain_db(self, normalized_frequencies: Floats) -> Floats:
        """Finite even on a zero or a pole."""
        return to_decibels(self.response(normalized_frequencies))

    def get_sampling(self) -> Sampling:
        return Sampling(self.poles(), self.zeros())

    def list_loops(self) -> list[FeedbackLoop]:
        """The loops that sustain the output after the input has passed through `order` delays."""
        return [FeedbackLoop(pole) for pole in self.poles().tolist()]

    def list_notch_frequencies(self) -> list[float]:
        """The frequencies of its notches, or for a comb one whose multiples include them all."""
        return []

    def select_drawn_roots(self) -> DrawnRoots:
        poles, zeros = self.poles(), self.zeros()
        return DrawnRoots(poles, zeros, poles.tolist().count(0) - zeros.tolist().count(0))


class StandaloneStage(Stage):
    """A frozen dataclass with its own equations, which runs after the second-order sections."""

    code_name: ClassVar[str]
    """The prefix of its identifiers in generated code."""

    def transpose(self) -> Self:
        """The stage with the same response and the inverse `ratio`."""
        return self

    def to_record(self) -> dict[str, Any]:
        """The stage as plain data, with the keys of the JSON export."""
        return {self.noun.lower().replace(" ", "_"): asdict(self)}  # type: ignore[call-overload]

    @property
    @abstractmethod
    def coefficients(self) -> Floats:
        """The values that a target stores, and so rounds."""

    @abstractmethod
    def with_coefficients(self, coefficients: Floats) -> Self: ...

    @abstractmethod
    def make_block(self, target: Target) -> Block:
        """Its equations, on a table of its `coefficients`. Fixed point adds the constant `post_shift`."""

    @abstractmethod
    def make_flow_graph(self) -> FlowGraph: ...

    def list_stored_responses(self) -> tuple[Stage, ...]:
        """The response to each stored signal, any of which can overflow. The output is last."""
        return (self,)

    @abstractmethod
    def factorize(self) -> tuple[Biquad, ...]:
        """As second-order sections, for a format that holds nothing else. Raises `SpecError` if too long."""


def to_decibels(response: Complexes) -> Floats:
    return np.asarray(20 * np.log10(np.maximum(np.fmin(np.abs(response), 1e150), 1e-150)))
