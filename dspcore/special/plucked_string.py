"""The Karplus-Strong string as a recipe, so that its delay, radius and tuning can be edited."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from dspcore.arrays import Complexes, Floats
from dspcore.design.parametric import SpecialRecipe
from dspcore.filters import Biquad
from dspcore.filters.factoring import MAX_ROOT_COUNT, build_sections
from dspcore.filters.loop_roots import find_filtered_loop_poles
from dspcore.filters.polynomials import pair_conjugates
from dspcore.special.resonators import describe_decay
from dspcore.units import format_frequency
from dspcore.validation import validate_integer, validate_range

MIN_STRING_DELAY, MAX_STRING_DELAY = 4, MAX_ROOT_COUNT - 2
MIN_STRING_RADIUS, MAX_STRING_RADIUS = 0.9, 0.9999999
_MAX_ALLPASS = 0.99


@dataclass(frozen=True, kw_only=True)
class PluckedString(SpecialRecipe):
    """H(z) = F(z) / (1 - R^L z^-L F(z)), factored into second-order sections.

    F is the lowpass (1 + z^-1) / 2, times the allpass (a + z^-1) / (1 + a z^-1) if `allpass` is specified.

    Args:
        delay_samples: L, an integer from 4 to 254.
        radius: R, from 0.9 to 0.9999999. The poles would have this radius without the lowpass.
        allpass: a, from -0.99 to 0.99, or None for a loop without the allpass.

    Raises:
        SpecError: Naming the field at fault.
    """

    kind = "plucked-string"
    title = "Plucked string"

    delay_samples: int
    radius: float = 0.999
    allpass: float | None = None

    def __post_init__(self) -> None:
        validate_integer(self.delay_samples, MIN_STRING_DELAY, MAX_STRING_DELAY, "delay_samples", "delay")
        validate_range(self.radius, MIN_STRING_RADIUS, MAX_STRING_RADIUS, "radius", "radius")
        if self.allpass is not None:
            validate_range(self.allpass, -_MAX_ALLPASS, _MAX_ALLPASS, "allpass", "allpass coefficient")

    @property
    def fraction_samples(self) -> float:
        """The allpass's delay at 0 Hz."""
        return 0.0 if self.allpass is None else (1 - self.allpass) / (1 + self.allpass)

    @cached_property
    def _poles(self) -> Complexes:
        a = self.allpass
        section = Biquad(0.5, 0.5) if a is None else Biquad(a / 2, (1 + a) / 2, 0.5, a)
        poles = find_filtered_loop_poles(self.delay_samples, self.radius**self.delay_samples, section)
        return np.array(pair_conjugates(poles))

    @property
    def _partials(self) -> Complexes:
        """The poles above the real axis, by increasing frequency."""
        upper = self._poles[self._poles.imag > 0]
        return upper[np.argsort(np.angle(upper))]

    def _design_stages(self, sample_rate_hz: float) -> tuple[Biquad, ...]:
        a, zeros, gain = self.allpass, [-1.0], 0.5
        if a is not None:
            # Below the resolution of float64, the allpass is a delay: a zero at infinity.
            zero, factor = (-1 / a, a) if abs(a) > 1e-17 else (math.inf, 1.0)
            zeros, gain = [-1.0, zero], factor / 2
        return build_sections(zeros, self._poles.tolist(), gain, is_comb=True)

    def _compute_tuned_hz(self, sample_rate_hz: float, from_hz: float) -> Floats:
        return np.asarray(np.angle(self._partials) * sample_rate_hz / math.tau)

    @classmethod
    def make_example(cls, sample_rate_hz: float) -> Self:
        return cls(delay_samples=48)

    @property
    def name(self) -> str:
        return f"Plucked string, {self.delay_samples} samples"

    def describe(self) -> str:
        tuning = "" if self.allpass is None else f", allpass {self.allpass:.12g}"
        return f"Plucked string, delay {self.delay_samples} samples, radius {self.radius:.12g}{tuning}"

    def list_facts(self, sample_rate_hz: float) -> list[str]:
        pitch = format_frequency(float(self._compute_tuned_hz(sample_rate_hz, 0)[0]))
        length = self.delay_samples + 0.5 + self.fraction_samples
        return [
            f"The loop delay is {length:.6g} samples at 0 Hz, and the fundamental is {pitch}.",
            describe_decay(float(abs(self._partials[0])), sample_rate_hz),
        ]
