"""FIR filters given by a formula: the moving average, and the raised cosine and its root."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import Self

import numpy as np

from dspcore.arrays import Floats
from dspcore.design.parametric import SpecialRecipe
from dspcore.errors import SpecError
from dspcore.filters.fir import MAX_TAP_COUNT, Fir
from dspcore.fir.lengths import describe_delay
from dspcore.fir.windows import compute_tap_times
from dspcore.units import format_frequency
from dspcore.validation import as_choice, validate_integer, validate_range


@dataclass(frozen=True, kw_only=True)
class MovingAverage(SpecialRecipe):
    """The mean of the last `length` samples, from 1 to 262,144. Raises `SpecError` for any other length."""

    kind = "moving-average"
    title = "Moving average"

    length: int
    unity_dc: bool = False

    def __post_init__(self) -> None:
        validate_integer(self.length, 1, MAX_TAP_COUNT, "length", "number of taps")

    def _design_stages(self, sample_rate_hz: float) -> tuple[Fir, ...]:
        return (Fir((1 / self.length,) * self.length),)

    @classmethod
    def make_example(cls, sample_rate_hz: float) -> Self:
        return cls(length=16)

    def describe(self) -> str:
        return f"Moving average of {self.length:,} samples{', unity DC gain' * self.unity_dc}"

    def list_facts(self, sample_rate_hz: float) -> list[str]:
        if self.length == 1:
            return []
        return [
            f"It removes {format_frequency(sample_rate_hz / self.length)} and its multiples, and lowers "
            f"white noise by {10 * math.log10(self.length):.1f} dB.",
            describe_delay(self.length, sample_rate_hz),
        ]


class PulseScale(StrEnum):
    """What is normalized to 1: the DC gain, the energy (as in MATLAB's `rcosdesign`), or the centre tap."""

    GAIN = "gain"
    ENERGY = "energy"
    PEAK = "peak"


@dataclass(frozen=True, kw_only=True)
class RaisedCosine(SpecialRecipe):
    """A pulse that is zero at every other symbol's centre (Proakis, Digital Communications).

    Args:
        samples_per_symbol: From 2 to 4,096. It may be fractional.
        rolloff: The excess bandwidth, from 0 to 1.
        span_symbols: The pulse's length in symbols, from 1 to 1,024.
        scale: "gain", "energy" or "peak": which of them is 1.
        unity_dc: Whether the quantized taps sum to exactly 1, for which some differ by one LSB.

    Raises:
        SpecError: Naming the field, if one is out of range or the pulse would exceed 262,144 taps.
    """

    kind = "raised-cosine"
    title = "Raised cosine"

    samples_per_symbol: float
    rolloff: float = 0.35
    span_symbols: int = 10
    scale: PulseScale = PulseScale.GAIN

    def __post_init__(self) -> None:
        validate_range(self.samples_per_symbol, 2, 4096, "samples_per_symbol", "number of samples per symbol")
        validate_range(self.rolloff, 0, 1, "rolloff", "roll-off")
        validate_integer(self.span_symbols, 1, 1024, "span_symbols", "span")
        object.__setattr__(self, "scale", as_choice(PulseScale, self.scale, "scale"))
        if self._length > MAX_TAP_COUNT:
            raise SpecError(
                f"The pulse needs {self._length:,} taps; the limit is {MAX_TAP_COUNT:,}.", "span_symbols"
            )

    @property
    def _length(self) -> int:
        """Odd, so that one tap is at the centre."""
        return 2 * math.floor(self.span_symbols * self.samples_per_symbol / 2 + 1e-9) + 1

    def _evaluate_pulse(self, symbols: Floats) -> Floats:
        """A sum of sincs that equals the textbook quotient, without its 0 / 0 singularities."""
        shaping = np.sinc(self.rolloff * symbols + 0.5) + np.sinc(self.rolloff * symbols - 0.5)
        return np.where((symbols % 1 == 0) & (symbols > 0), 0, np.sinc(symbols) * shaping)

    def _design_stages(self, sample_rate_hz: float) -> tuple[Fir, ...]:
        pulse = self._evaluate_pulse(np.abs(compute_tap_times(self._length)) / self.samples_per_symbol)
        norms = {"gain": pulse.sum(), "energy": math.sqrt((pulse**2).sum()), "peak": pulse.max()}
        return (Fir(pulse / norms[self.scale]),)

    @classmethod
    def make_example(cls, sample_rate_hz: float) -> Self:
        return cls(samples_per_symbol=8.0)

    def describe(self) -> str:
        return (
            f"{self.title}, {self.samples_per_symbol:g} samples per symbol, roll-off {self.rolloff:g}, "
            f"{self.span_symbols} symbols, unit {self.scale}"
        )

    def list_facts(self, sample_rate_hz: float) -> list[str]:
        symbol_rate = sample_rate_hz / self.samples_per_symbol
        width = format_frequency(self.compute_edge_hz(sample_rate_hz), 4)
        return [
            f"{symbol_rate:,.6g} symbols a second occupy {width}.",
            describe_delay(self._length, sample_rate_hz),
        ]

    def compute_edge_hz(self, sample_rate_hz: float) -> float:
        return sample_rate_hz / self.samples_per_symbol * (1 + self.rolloff) / 2


@dataclass(frozen=True, kw_only=True)
class RootRaisedCosine(RaisedCosine):
    """Two of these in series make a `RaisedCosine`, whose arguments and errors it shares."""

    kind = "root-raised-cosine"
    title = "Root raised cosine"

    def _evaluate_pulse(self, symbols: Floats) -> Floats:
        excess, angles = self.rolloff, np.pi * symbols
        rising = np.cos(angles + np.pi / 4) * np.sinc(excess * symbols + 0.25)
        falling = np.cos(angles - np.pi / 4) * np.sinc(excess * symbols - 0.25)
        return (1 - excess) * np.sinc((1 - excess) * symbols) + excess * (rising + falling)
