"""The interface of a realized stage, and its implementation for any stage but a section."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dspcore.analysis.envelope import Quantity, compute_envelope
from dspcore.analysis.extremes import Extreme
from dspcore.arrays import Floats, Integers
from dspcore.datapath.block import Block
from dspcore.datapath.cost import Cost, compute_cost
from dspcore.datapath.expressions import Count, LeftShift, Rounding, Shift
from dspcore.datapath.flow_graph import FlowGraph
from dspcore.datapath.target import Target
from dspcore.design.findings import Finding
from dspcore.filters import RateStage, Stage, StandaloneStage
from dspcore.filters.filter import Filter
from dspcore.filters.stage import Terms
from dspcore.processing.filters import make_processor
from dspcore.realization.quantization.quantizer import Quantizer
from dspcore.validation import as_real_array

_PERIOD_OFFSETS = np.linspace(-1, 1, 513)


class StructureWarning(Enum):
    """Each value is the message template of a `Finding`."""

    POLE_SENSITIVITY = (
        "A direct form of order {order} is sensitive to rounding: its poles move by up to {distance:.2g}. "
        "A cascade is safer."
    )
    POLE_RADIUS_SENSITIVITY = (
        "A direct form of order {order} is sensitive to rounding: its poles move by up to {distance:.2g}, "
        "and the largest radius goes from {designed_radius:.6g} to {radius:.6g}. A cascade is safer."
    )
    BRANCH_CANCELLATION = (
        "The parallel branches are up to {cancellation_db:.0f} dB stronger than their sum, so about "
        "{lost_bits:.0f} bits are lost as they cancel. A cascade has no such loss."
    )


class Part(NamedTuple):
    """One row of one block, which is one entry of a table, a diagram or a list of equations."""

    block: Block
    row: int
    polynomials: Callable[[], tuple[Terms, Terms]]
    flow_graph: Callable[[], FlowGraph | None]
    section: int | None = None
    """Its index in `Realization.sections`, if it is one of those."""


@dataclass(frozen=True, kw_only=True)
class RealizedStage(ABC):
    """One stage of a realization. It has its own sample rate and word lengths.

    Attributes:
        target: The arithmetic and the coefficient word length.
        filter: The response of the quantized coefficients, at the sample rate of the stage's input.
        post_shift: Fixed-point coefficients are stored divided by 2^post_shift, which brings them within ±1.
        name_prefix: Of its blocks' names, which makes them unique in a chain of several segments.
    """

    target: Target
    filter: Filter
    post_shift: int = 0
    name_prefix: str = ""

    @abstractmethod
    def make_blocks(self) -> list[Block]:
        """The difference equations, which the simulation and all generated code follow."""

    @abstractmethod
    def list_parts(self) -> list[Part]:
        """In running order."""

    @abstractmethod
    def to_record(self) -> dict[str, Any]:
        """The coefficients as plain data."""

    @property
    @abstractmethod
    def size(self) -> tuple[int, str]:
        """A count and its unit, such as 3 and "section"."""

    @property
    @abstractmethod
    def order(self) -> int:
        """The order before quantization, which may round a coefficient to zero."""

    @property
    def buffer_samples(self) -> int:
        """The length of the delay buffer, which a test signal must fill. Section states do not count."""
        return 0

    @property
    def can_sustain_overflow(self) -> bool:
        """Whether, after an overload, a tone that fits the linear response may keep the stage in overflow."""
        return False

    @abstractmethod
    def compute_settling_samples(self, time_constant_count: float) -> float:
        """The number of samples in which a transient decays by that many time constants."""

    @abstractmethod
    def generate_stored_signals(self, signal: Floats) -> Iterator[Floats]:
        """For the input `signal`, each signal that the stage stores, over its range. The output is last."""

    @abstractmethod
    def find_output_peak(self, preceding: tuple[RealizedStage, ...]) -> Extreme:
        """The peak gain in dB through the `preceding` stages to this stage's output."""

    @abstractmethod
    def find_stored_peak(self, preceding: tuple[RealizedStage, ...]) -> Extreme:
        """The same to any value that this stage stores."""

    @abstractmethod
    def select_members(self, members: frozenset[int], following: Filter) -> Filter:
        """The part of this stage that belongs to the chain's `members`, in series with `following`."""

    def list_warnings(self) -> list[Finding]:
        """What the stage's structure does to the designed coefficients."""
        return []

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        bits = self.target.sample_bits if self.target.arithmetic.is_fixed else None
        return tuple(
            replace(block, name=self.name_prefix + block.name, input_bits=block.input_bits or bits)
            for block in self.make_blocks()
        )

    @property
    def cost(self) -> Cost:
        return compute_cost(self.blocks, self.target)

    @property
    def quantizer(self) -> Quantizer:
        return Quantizer(self.target, self.post_shift)

    def _find_peak(self, preceding: tuple[RealizedStage, ...], *response: Stage) -> Extreme:
        """Through the `preceding` stages, and then `response`."""
        rate_hz = (*preceding, self)[0].filter.sample_rate_hz
        filter = Filter(
            rate_hz, (*(stage for earlier in preceding for stage in earlier.filter.stages), *response)
        )
        high_hz = max(rate_hz, filter.output_rate_hz) / 2
        gain = compute_envelope(filter, Quantity.GAIN_DB, 0.0, high_hz)
        index = gain.upper.argmax()
        # The envelope's maximum may lie between two peaks of a comb, and a test tone has to be on one.
        periods_hz = (
            s.filter.sample_rate_hz / s.buffer_samples for s in (*preceding, self) if s.buffer_samples
        )
        offsets_hz = max(periods_hz, default=rate_hz) * _PERIOD_OFFSETS
        candidates_hz = np.clip(gain.frequencies_hz[index] + offsets_hz, 0, high_hz)
        return Extreme(float(gain.upper[index]), float(candidates_hz[filter.gain_db(candidates_hz).argmax()]))

    def to_words(self, coefficients: ArrayLike) -> Integers:
        """Raises `SpecError` if the coefficients are floating point."""
        return self.quantizer.to_words(as_real_array(coefficients, "coefficients"))


@dataclass(frozen=True, kw_only=True)
class RealizedStandalone(RealizedStage):
    """A `StandaloneStage`, which has one set of equations whatever the target's structure."""

    stage: StandaloneStage
    """With quantized coefficients."""
    member: int
    """The index of its active member."""
    number: int
    """From 1 among the stages of its type, for its identifiers in generated code."""

    def make_blocks(self) -> list[Block]:
        block = self.stage.make_block(self.target)
        return [self.quantizer.attach_words(replace(block, name=f"{block.name}_{self.number}"))]

    def list_parts(self) -> list[Part]:
        return [
            Part(block, 0, self.stage.get_polynomials, self.stage.make_flow_graph) for block in self.blocks
        ]

    def to_record(self) -> dict[str, Any]:
        return self.stage.to_record()

    @property
    def size(self) -> tuple[int, str]:
        return self.stage.size

    @property
    def order(self) -> int:
        return self.stage.order

    @property
    def buffer_samples(self) -> int:
        return self.stage.order

    def compute_settling_samples(self, time_constant_count: float) -> float:
        time_constants = (
            loop.samples / -np.log(max(abs(loop.gain), 1e-300)) for loop in self.stage.list_loops()
        )
        return self.stage.order + time_constant_count * float(max(time_constants, default=0))

    def generate_stored_signals(self, signal: Floats) -> Iterator[Floats]:
        return (apply_stages(signal, response) for response in self.stage.list_stored_responses())

    def find_output_peak(self, preceding: tuple[RealizedStage, ...]) -> Extreme:
        return self._find_peak(preceding, self.stage)

    def find_stored_peak(self, preceding: tuple[RealizedStage, ...]) -> Extreme:
        return max(self._find_peak(preceding, response) for response in self.stage.list_stored_responses())

    def select_members(self, members: frozenset[int], following: Filter) -> Filter:
        return (
            replace(following, stages=(self.stage, *following.stages))
            if self.member in members
            else following
        )


@dataclass(frozen=True, kw_only=True)
class RealizedResamplerStage(RealizedStandalone):
    """Any stage of a resampler, whose taps often reach 1."""

    def make_blocks(self) -> list[Block]:
        """CMSIS-DSP's FIR kernels have no post-shift, so wherever one can run it, `arm_shift_*` follows."""
        (block,), target = super().make_blocks(), self.target
        has_kernel = block.buffered and min(block.up, block.down) == 1 and not target.data_bits
        if not (has_kernel and target.arithmetic.is_fixed and self.post_shift > 0):
            return [block]
        (equation,) = block.equations
        total = Shift(equation.value.get_operands()[0], Count(target.sample_bits - 1), Rounding.DOWN)
        return [
            replace(block, equations=(equation._replace(value=LeftShift(total, Count(0, "post_shift"))),))
        ]


@dataclass(frozen=True, kw_only=True)
class RealizedRateChange(RealizedResamplerStage):
    """Its sample counts are at its input rate."""

    stage: RateStage

    @property
    def buffer_samples(self) -> int:
        return self.stage.order // self.stage.up

    def compute_settling_samples(self, time_constant_count: float) -> float:
        return super().compute_settling_samples(time_constant_count) / self.stage.up

    def generate_stored_signals(self, signal: Floats) -> Iterator[Floats]:
        """The response depends on the input's phase, so this is an impulse that bounds its L1 norm."""
        yield np.eye(1, len(signal))[0] * np.abs(signal).sum() * self.stage.compute_worst_case_gain()


def apply_stages(signal: Floats, *stages: Stage) -> Floats:
    """Filter `signal` in float64."""
    return make_processor(Filter(1.0, stages)).process(signal)
