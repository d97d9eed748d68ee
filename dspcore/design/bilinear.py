"""The bilinear transform s = (z - 1) / (z + 1), one section at a time.

See Oppenheim and Schafer, "Discrete-Time Signal Processing", chapter 7.
"""

import math
from dataclasses import dataclass

from dspcore.filters import Biquad

Quadratic = tuple[float, float, float]
Factor = tuple[tuple[float, ...], tuple[float, ...]]
"""A numerator and a denominator in s, highest power first."""


def warp(frequency_hz: float, sample_rate_hz: float) -> float:
    """The analog frequency, tan(w / 2), that the transform takes to `frequency_hz`."""
    return math.tan(math.pi * frequency_hz / sample_rate_hz)


def unwarp(warped: float, sample_rate_hz: float) -> float:
    return math.atan(warped) * sample_rate_hz / math.pi


@dataclass(frozen=True)
class AnalogSection:
    """A ratio of polynomials in s of degree two at most, each with its highest power first."""

    numerator: Quadratic
    denominator: Quadratic

    def evaluate_gain(self, frequency: float) -> float:
        """The magnitude at s = j frequency, which may be infinite."""
        (n2, n1, n0), (d2, d1, d0) = self.numerator, self.denominator
        if math.isinf(frequency):
            return abs(n2 / d2 if d2 else n1 / d1)
        s = 1j * frequency
        return abs((n2 * s * s + n1 * s + n0) / (d2 * s * s + d1 * s + d0))

    def scale(self, gain: float) -> AnalogSection:
        n2, n1, n0 = self.numerator
        return AnalogSection((n2 * gain, n1 * gain, n0 * gain), self.denominator)

    def to_biquad(self) -> Biquad:
        (n2, n1, n0), (d2, d1, d0) = self.numerator, self.denominator
        a0 = d2 + d1 + d0
        if n2 == 0 and d2 == 0:
            return Biquad((n0 + n1) / a0, (n0 - n1) / a0, 0, (d0 - d1) / a0)
        b0, b2, a2 = (n2 + n0 + n1) / a0, (n2 + n0 - n1) / a0, 1 - 2 * d1 / a0
        b1 = _compute_middle_coefficient(b0, b2, n2 / a0, n0 / a0)
        return Biquad(b0, b1, b2, _compute_middle_coefficient(1, a2, d2 / a0, d0 / a0), a2)


def _compute_middle_coefficient(first: float, last: float, square: float, constant: float) -> float:
    """Return the z^-1 coefficient that, given its rounded neighbours, best preserves the DC or Nyquist value.

    With roots near z = 1 or -1 that value is small, and it determines their positions.
    """
    if abs(constant) <= abs(square):
        return math.fsum((4 * constant, -first, -last))
    return math.fsum((first, last, -4 * square))


def invert_bilinear(section: Biquad) -> list[tuple[float, float, float]]:
    """Return the numerator and the denominator of second order in s = (z - 1) / (z + 1), s^2 first."""
    return [
        (math.fsum((c0, -c1, c2)), 2 * (c0 - c2), math.fsum((c0, c1, c2)))
        for c0, c1, c2 in (section.row[:3], section.row[3:])
    ]
