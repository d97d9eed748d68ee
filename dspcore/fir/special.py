"""Special equiripple filters: the halfband lowpass, the Hilbert transformer and the differentiator."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from dspcore.design.parametric import SpecialRecipe, round_significant
from dspcore.design.recipe import OptimizedRecipe
from dspcore.errors import SpecError
from dspcore.filters import Fir
from dspcore.filters.filter import Filter
from dspcore.fir.equiripple import MAX_EQUIRIPPLE_TAP_COUNT
from dspcore.fir.lengths import TrialProgress, describe_delay
from dspcore.fir.mirrored_specs import HalfbandSpec, HilbertSpec, convert_ripple_to_deviation
from dspcore.fir.special_taps import design_differentiator, design_halfband, design_hilbert
from dspcore.progress import Progress
from dspcore.units import format_frequency
from dspcore.validation import validate_frequency, validate_integer, validate_positive, validate_range


def _validate_below_quarter_rate(frequency_hz: float, sample_rate_hz: float, field: str, label: str) -> None:
    if frequency_hz >= sample_rate_hz / 4:
        raise SpecError(
            f"The {label}, {format_frequency(frequency_hz)}, must be below a quarter of the sample rate, "
            f"{format_frequency(sample_rate_hz / 4)}.",
            field,
        )


@dataclass(frozen=True, kw_only=True)
class Halfband(SpecialRecipe, OptimizedRecipe):
    """A lowpass for halving or doubling the rate. Every other tap is 0, and the middle one is 0.5.

    Args:
        pass_hz: The passband edge, below a quarter of the rate. The stopband starts as far below Nyquist.
        attenuation_db: From 10 to 180, for the minimum length that achieves it. Specify this or `length`.
        length: The number of taps, one of 3, 7, 11 and so on to 8,191.

    Raises:
        SpecError: Naming the field at fault.
    """

    kind = "halfband"
    title = "Halfband"
    alternatives = ("attenuation_db", "length")

    pass_hz: float
    attenuation_db: float | None = None
    length: int | None = None

    def __post_init__(self) -> None:
        self._validate_one_alternative()
        validate_positive(self.pass_hz, "pass_hz", "passband edge")
        if self.attenuation_db is not None:
            validate_range(self.attenuation_db, 10, 180, "attenuation_db", "attenuation", "dB")
        if self.length is not None:
            validate_integer(self.length, 3, MAX_EQUIRIPPLE_TAP_COUNT, "length", "number of taps")
            if (excess := (self.length + 1) % 4) != 0:
                shorter = self.length - excess
                raise SpecError(
                    f"A halfband filter has 4k - 1 taps, got {self.length}. Use {shorter} or {shorter + 4}.",
                    "length",
                )

    @classmethod
    def make_example(cls, sample_rate_hz: float) -> Self:
        return cls(pass_hz=round_significant(sample_rate_hz / 4.8, 2), attenuation_db=80.0)

    @property
    def spec(self) -> HalfbandSpec | None:
        return None if self.attenuation_db is None else HalfbandSpec(self.pass_hz, self.attenuation_db)

    def describe(self) -> str:
        size = f"{self.length:,} taps" if self.length else f"stop by {self.attenuation_db:g} dB"
        return f"Halfband FIR, pass {format_frequency(self.pass_hz)}, {size}"

    def _optimize(self, sample_rate_hz: float, progress: Progress) -> tuple[Fir, ...]:
        _validate_below_quarter_rate(self.pass_hz, sample_rate_hz, "pass_hz", "passband edge")
        deviation = 10 ** (-(self.attenuation_db or 40) / 20)
        taps = design_halfband(
            self.pass_hz / sample_rate_hz, deviation, self.length, TrialProgress(progress), "pass_hz"
        )
        return (Fir(taps),)

    def list_result_facts(self, filter: Filter) -> list[str]:
        stop_hz = filter.sample_rate_hz / 2 - self.pass_hz
        attenuation_db = HalfbandSpec(self.pass_hz, 40).check(filter).attenuation_db
        return [
            f"From {format_frequency(stop_hz)}: stopband {attenuation_db:.1f} dB.",
            describe_delay(filter.order + 1, filter.sample_rate_hz),
        ]


@dataclass(frozen=True, kw_only=True)
class Hilbert(SpecialRecipe, OptimizedRecipe):
    """Delays the phase by 90 degrees, beyond a delay of half its length: a cosine comes out as a sine.

    Args:
        edge_hz: Where the band starts. It ends as far below Nyquist or, for an even length, at Nyquist.
        ripple_db: Peak to peak, from 1e-6 to 6, for the minimum odd length. Specify this or `length`.
        length: The number of taps, from 2 to 8,191.

    Raises:
        SpecError: Naming the field at fault.
    """

    kind = "hilbert"
    title = "Hilbert transformer"
    alternatives = ("ripple_db", "length")

    edge_hz: float
    ripple_db: float | None = None
    length: int | None = None

    def __post_init__(self) -> None:
        self._validate_one_alternative()
        validate_positive(self.edge_hz, "edge_hz", "band edge")
        if self.ripple_db is not None:
            validate_range(self.ripple_db, 1e-6, 6, "ripple_db", "ripple", "dB")
        if self.length is not None:
            validate_integer(self.length, 2, MAX_EQUIRIPPLE_TAP_COUNT, "length", "number of taps")

    @classmethod
    def make_example(cls, sample_rate_hz: float) -> Self:
        return cls(edge_hz=round_significant(sample_rate_hz / 48, 1), ripple_db=0.1)

    @property
    def spec(self) -> HilbertSpec | None:
        return None if self.ripple_db is None else HilbertSpec(self.edge_hz, self.ripple_db)

    def describe(self) -> str:
        size = f"{self.length:,} taps" if self.length else f"within {self.ripple_db:g} dB"
        return f"Hilbert transformer from {format_frequency(self.edge_hz)}, {size}"

    def _optimize(self, sample_rate_hz: float, progress: Progress) -> tuple[Fir, ...]:
        _validate_below_quarter_rate(self.edge_hz, sample_rate_hz, "edge_hz", "band edge")
        deviation = convert_ripple_to_deviation(self.ripple_db or 0.1)
        taps = design_hilbert(self.edge_hz / sample_rate_hz, deviation, self.length, TrialProgress(progress))
        return (Fir(taps),)

    def list_result_facts(self, filter: Filter) -> list[str]:
        high_hz = filter.sample_rate_hz / 2 - self.edge_hz * (filter.order % 2 == 0)
        ripple = f"ripple {HilbertSpec(self.edge_hz, 1).check(filter).ripple_db:.3g} dB"
        delay = describe_delay(filter.order + 1, filter.sample_rate_hz)
        return [f"Up to {format_frequency(high_hz)}: {ripple}.", f"{delay} Delay the in-phase path as much."]


@dataclass(frozen=True, kw_only=True)
class Differentiator(SpecialRecipe, OptimizedRecipe):
    """The derivative of the input, delayed by half the length, with minimax relative error.

    Args:
        pass_hz: The highest frequency to differentiate.
        length: The number of taps, from 2 to 8,191. An even number is far more accurate near Nyquist.
        stop_hz: The edge of a stopband that rejects noise, or None.
        per_second: Whether the derivative is per second instead of per sample.

    Raises:
        SpecError: Naming the field at fault.
    """

    kind = "differentiator"
    title = "Differentiator"

    pass_hz: float
    length: int = 31
    stop_hz: float | None = None
    per_second: bool = False

    def __post_init__(self) -> None:
        validate_positive(self.pass_hz, "pass_hz", "passband edge")
        validate_integer(self.length, 2, MAX_EQUIRIPPLE_TAP_COUNT, "length", "number of taps")
        if self.stop_hz is not None:
            validate_positive(self.stop_hz, "stop_hz", "stopband edge")
            if self.stop_hz <= self.pass_hz * (1 + 1e-6):
                stop, edge = format_frequency(self.stop_hz), format_frequency(self.pass_hz)
                raise SpecError(
                    f"The stopband edge, {stop}, must be above the passband edge, {edge}.", "stop_hz"
                )

    @classmethod
    def make_example(cls, sample_rate_hz: float) -> Self:
        return cls(
            pass_hz=round_significant(sample_rate_hz / 8, 1), stop_hz=round_significant(sample_rate_hz / 4, 2)
        )

    def describe(self) -> str:
        words = [f"Differentiator up to {format_frequency(self.pass_hz)}"]
        words += [f"stop {format_frequency(self.stop_hz)}"] if self.stop_hz else []
        return ", ".join(
            [*words, f"{self.length:,} taps", f"per {'second' if self.per_second else 'sample'}"]
        )

    def _optimize(self, sample_rate_hz: float, progress: Progress) -> tuple[Fir, ...]:
        if self.stop_hz is not None:
            validate_frequency(self.stop_hz, sample_rate_hz, "stop_hz", "stopband edge")
        elif self.length % 2 or self.pass_hz != sample_rate_hz / 2:
            validate_frequency(self.pass_hz, sample_rate_hz, "pass_hz", "passband edge")
        pass_edge = max(self.pass_hz / sample_rate_hz, 1e-6)
        stop_edge = None if self.stop_hz is None else max(self.stop_hz / sample_rate_hz, 2e-6)
        taps = design_differentiator(self.length, pass_edge, stop_edge, TrialProgress(progress))
        return (Fir(taps * self._get_gain(sample_rate_hz)),)

    def _get_gain(self, sample_rate_hz: float) -> float:
        return sample_rate_hz if self.per_second else 1.0

    def list_result_facts(self, filter: Filter) -> list[str]:
        rate = filter.sample_rate_hz
        grid_hz = max(self.pass_hz, 1e-6 * rate) * np.linspace(0.01, 1, 2048)
        error = np.abs(
            np.abs(filter.response(grid_hz)) / (math.tau * grid_hz / rate * self._get_gain(rate)) - 1
        )
        return [f"The slope is within {100 * error.max():.2g} %.", describe_delay(self.length, rate)]
