"""The allpass H(z) = (aN + ... + a1 z^-(N-1) + z^-N) / (1 + a1 z^-1 + ... + aN z^-N)."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dspcore.design.bilinear import unwarp, warp
from dspcore.design.parametric import SpecialRecipe
from dspcore.errors import SpecError
from dspcore.filters import Biquad, Stability
from dspcore.filters.factoring import factor_polynomials
from dspcore.units import format_frequency
from dspcore.validation import validate_frequency, validate_positive, validate_range

MAX_COEFFICIENT_COUNT = 64
MIN_ALLPASS_DELAY, MAX_ALLPASS_DELAY = 1e-6, 1e6

_PHASE_DELAY_TOLERANCE = 0.01


@dataclass(frozen=True, kw_only=True)
class Allpass(SpecialRecipe):
    """An allpass from a fractional delay, from a frequency, or from its denominator. Specify exactly one.

    A delay d gives the first-order Thiran allpass, a1 = (1 - d) / (1 + d), which is exact at 0 Hz only
    (Laakso, Välimäki, Karjalainen and Laine, "Splitting the unit delay", 1996).

    Args:
        delay_samples: From 1e-6 to 1e6.
        coefficients: a1 to aN, 64 at most, with all poles inside the unit circle.
        frequency_hz: Where a first-order allpass has a phase of -90°, below Nyquist.

    Raises:
        SpecError: Naming the field at fault.
    """

    kind = "allpass"
    title = "Allpass"
    alternatives = ("delay_samples", "frequency_hz", "coefficients")

    delay_samples: float | None = None
    coefficients: tuple[float, ...] | None = None
    frequency_hz: float | None = None

    def __post_init__(self) -> None:
        self._validate_one_alternative()
        if self.delay_samples is not None:
            validate_range(
                self.delay_samples, MIN_ALLPASS_DELAY, MAX_ALLPASS_DELAY, "delay_samples", "delay", "samples"
            )
        if self.frequency_hz is not None:
            validate_positive(self.frequency_hz, "frequency_hz", "frequency")
        if self.coefficients is not None:
            object.__setattr__(self, "coefficients", tuple(map(float, self.coefficients)))
            if not 1 <= len(self.coefficients) <= MAX_COEFFICIENT_COUNT:
                raise SpecError(
                    f"Specify 1 to {MAX_COEFFICIENT_COUNT} coefficients, got {len(self.coefficients)}.",
                    "coefficients",
                )
            for value in self.coefficients:
                validate_range(value, -1e20, 1e20, "coefficients", "coefficients")

    def _compute_feedback(self, sample_rate_hz: float) -> tuple[float, ...]:
        delay = self.delay_samples or 0.0
        if self.frequency_hz is not None:
            validate_frequency(self.frequency_hz, sample_rate_hz, "frequency_hz", "frequency")
            warped = warp(self.frequency_hz, sample_rate_hz)
            return ((warped - 1) / (warped + 1),)
        return self.coefficients or ((1 - delay) / (1 + delay),)

    def _design_stages(self, sample_rate_hz: float) -> tuple[Biquad, ...]:
        a = self._compute_feedback(sample_rate_hz)
        denominators = [(s.a1, s.a2)[: s.order] for s in factor_polynomials([1], [1, *a]) if s.order]
        denominators += [(0.0,)] * (len(a) - sum(map(len, denominators)))
        # Each numerator is its reversed denominator, so rounding cannot change the gain.
        sections = tuple(
            Biquad(d[0], 1, 0, d[0]) if len(d) == 1 else Biquad(d[1], d[0], 1, d[0], d[1])
            for d in denominators
        )
        if any(section.stability is not Stability.STABLE for section in sections):
            radius = max(np.abs(section.poles()).max() for section in sections)
            hint = " Leave out the leading 1." if a[0] == 1 and len(a) > 1 else ""
            raise SpecError(
                f"These coefficients put a pole at radius {radius:.6g}; an allpass needs all of them inside "
                f"the unit circle.{hint}",
                "frequency_hz" if self.frequency_hz else "coefficients",
            )
        return sections

    @classmethod
    def make_example(cls, sample_rate_hz: float) -> Self:
        return cls(delay_samples=0.5)

    def describe(self) -> str:
        if self.frequency_hz is not None:
            return f"Allpass, -90° at {format_frequency(self.frequency_hz)}"
        if self.coefficients is None:
            return f"Allpass, delay {self.delay_samples:.10g} samples"
        return f"Allpass, coefficients {' '.join(f'{a:.12g}' for a in self.coefficients)}"

    def derive_fields(self, sample_rate_hz: float) -> dict[str, Any]:
        delay, feedback = (
            self.compute_nominal_delay_samples(sample_rate_hz),
            self._compute_feedback(sample_rate_hz),
        )
        frequency_hz = unwarp(1 / delay, sample_rate_hz) if len(feedback) == 1 else None
        return {"delay_samples": delay, "frequency_hz": frequency_hz, "coefficients": feedback}

    def compute_nominal_delay_samples(self, sample_rate_hz: float) -> float:
        return float(self.design(sample_rate_hz).group_delay_samples(0.0)[0])

    def list_facts(self, sample_rate_hz: float) -> list[str]:
        delay = self.compute_nominal_delay_samples(sample_rate_hz)
        frequencies_hz = np.geomspace(1e-9, 0.5, 4000) * sample_rate_hz
        errors = np.abs(self.design(sample_rate_hz).phase_delay_samples(frequencies_hz) / delay - 1)
        inaccurate_hz = frequencies_hz[errors > _PHASE_DELAY_TOLERANCE]
        limit = format_frequency(inaccurate_hz[0], 2) if len(inaccurate_hz) else "Nyquist"
        return [f"The phase delay is within 1 % of {delay:.6g} samples up to {limit}."]
