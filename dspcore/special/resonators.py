"""The two-pole resonator, y(n) = x(n) + 2 R cos(w) y(n-1) - R^2 y(n-2), and the Goertzel filter."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from dspcore.analysis.extremes import find_peak_gain
from dspcore.arrays import Floats
from dspcore.design.parametric import SpecialRecipe, clamp, round_significant
from dspcore.errors import SpecError
from dspcore.filters import Biquad, Stability
from dspcore.filters.filter import Filter
from dspcore.units import format_frequency, format_quantity
from dspcore.validation import validate_frequency, validate_integer, validate_positive

_MAX_BLOCK_SAMPLES = 10**9


@dataclass(frozen=True, kw_only=True)
class Resonator(SpecialRecipe):
    """H(z) = 1 / (1 - 2 R cos(w) z^-1 + R^2 z^-2).

    Args:
        frequency_hz: The angle of the poles, below Nyquist.
        radius: R, above 0 and at most 1. At 1 the oscillation is undamped.
        normalized: Whether to scale the peak to 0 dB. It needs R below 1.

    Raises:
        SpecError: Naming the field at fault.
    """

    kind = "resonator"
    title = "Resonator"

    frequency_hz: float
    radius: float = 1.0
    normalized: bool = False

    def __post_init__(self) -> None:
        validate_positive(self.frequency_hz, "frequency_hz", "frequency")
        validate_radius(self.radius)
        validate_normalizable(self.normalized, self.radius)

    def _design_stages(self, sample_rate_hz: float) -> tuple[Biquad, ...]:
        section = _make_pole_pair(self.frequency_hz, self.radius, sample_rate_hz)
        if self.normalized:
            section = section.scale(10 ** (-find_peak_gain(Filter(sample_rate_hz, (section,))).value / 20))
        return (section,)

    @classmethod
    def make_example(cls, sample_rate_hz: float) -> Self:
        return cls(frequency_hz=round_significant(sample_rate_hz / 48, 1), radius=0.995)

    @property
    def name(self) -> str:
        return f"Resonator {format_frequency(self.frequency_hz, 4)}"

    def describe(self) -> str:
        peak = ", peak at 0 dB" if self.normalized else ""
        return f"Resonator at {format_frequency(self.frequency_hz)}, radius {self.radius:.12g}{peak}"

    def list_facts(self, sample_rate_hz: float) -> list[str]:
        return [describe_decay(self.radius, sample_rate_hz)]

    def _compute_tuned_hz(self, sample_rate_hz: float, from_hz: float) -> Floats:
        return np.array([self.frequency_hz], float)


@dataclass(frozen=True, kw_only=True)
class Goertzel(SpecialRecipe):
    """The recursion of Goertzel's algorithm (American Mathematical Monthly 65, 1958).

    Fed N samples and then a zero, from rest, it gives their DFT as X(k) = y(N) - e^(-jw) y(N-1).

    Args:
        frequency_hz: The frequency to measure, below Nyquist.
        block_samples: N, from 3 to 1e9. If given, the frequency moves to the nearest DFT bin.

    Raises:
        SpecError: Naming the field at fault.
    """

    kind = "goertzel"
    title = "Goertzel filter"

    frequency_hz: float
    block_samples: int | None = None

    def __post_init__(self) -> None:
        validate_positive(self.frequency_hz, "frequency_hz", "frequency")
        if self.block_samples is not None:
            validate_integer(self.block_samples, 3, _MAX_BLOCK_SAMPLES, "block_samples", "block length")

    def _compute_bin_hz(self, sample_rate_hz: float) -> float:
        validate_frequency(self.frequency_hz, sample_rate_hz, "frequency_hz", "frequency")
        if self.block_samples is None:
            return self.frequency_hz
        spacing = sample_rate_hz / self.block_samples
        # The bins at DC and Nyquist are plain sums, and would need a double pole on the circle.
        return clamp(round(self.frequency_hz / spacing), 1, (self.block_samples - 1) // 2) * spacing

    def _design_stages(self, sample_rate_hz: float) -> tuple[Biquad, ...]:
        return (_make_pole_pair(self._compute_bin_hz(sample_rate_hz), 1.0, sample_rate_hz),)

    @classmethod
    def make_example(cls, sample_rate_hz: float) -> Self:
        return cls(frequency_hz=round_significant(sample_rate_hz / 48, 1))

    @property
    def name(self) -> str:
        return f"Goertzel {format_frequency(self.frequency_hz, 4)}"

    def describe(self) -> str:
        block = f", on the nearest bin of {self.block_samples:,} samples" if self.block_samples else ""
        return f"Goertzel filter at {format_frequency(self.frequency_hz)}{block}"

    def list_facts(self, sample_rate_hz: float) -> list[str]:
        measured_hz = self._compute_bin_hz(sample_rate_hz)
        angle = 2 * math.pi * measured_hz / sample_rate_hz
        facts = [
            describe_decay(1.0, sample_rate_hz),
            f"After N samples and a zero, X = y(N) − exp(−j {angle:.8g}) y(N−1). Reset it for each block.",
        ]
        if self.block_samples:
            index = round(measured_hz / sample_rate_hz * self.block_samples)
            facts.insert(0, f"Bin {index:,} is at {format_frequency(measured_hz)}.")
        return facts

    def _compute_tuned_hz(self, sample_rate_hz: float, from_hz: float) -> Floats:
        return np.array([self._compute_bin_hz(sample_rate_hz)], float)


def _make_pole_pair(frequency_hz: float, radius: float, sample_rate_hz: float) -> Biquad:
    validate_frequency(frequency_hz, sample_rate_hz, "frequency_hz", "frequency")
    section = Biquad(1, a1=-2 * radius * math.cos(2 * math.pi * frequency_hz / sample_rate_hz), a2=radius**2)
    if section.stability is Stability.UNSTABLE:
        raise SpecError(
            "In float64 the two poles merge on the unit circle. Move away from 0 Hz and Nyquist.",
            "frequency_hz",
        )
    return section


def validate_radius(value: float, field: str = "radius") -> None:
    if not 0 < value <= 1:
        reason = " Above 1 the output grows without bound." if value > 1 else ""
        raise SpecError(f"The {field} must be above 0 and at most 1, got {value:.12g}.{reason}", field)


def validate_normalizable(normalized: bool, radius: float) -> None:
    if normalized and radius == 1:
        raise SpecError(
            "With poles on the unit circle the peak is infinite, and cannot be set to 0 dB. "
            "Use a radius or feedback below 1, or disable the normalization.",
            "normalized",
        )


def describe_decay(radius: float, sample_rate_hz: float) -> str:
    if radius == 1:
        return "On the stability boundary by design: the oscillation is undamped."
    seconds = math.log(1e-3) / math.log(radius) / sample_rate_hz
    return f"Ringing falls by 60 dB in {format_quantity(seconds, 's', 3)}."
