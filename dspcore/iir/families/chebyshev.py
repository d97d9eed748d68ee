"""Chebyshev I, |H|^2 = 1 / (1 + e^2 C_N(w)^2), and its inverse, Chebyshev II.

The closed forms for the poles are in Parks and Burrus, "Digital Filter Design", 1987.
"""

import math

from dspcore.iir.families.family import MaskFamily, Prototype, compute_pole_angles, compute_rippled_dc_gain


class _Chebyshev(MaskFamily):
    def compute_order(self, steepness: float, discrimination: float) -> float:
        return math.acosh(discrimination) / math.acosh(steepness)

    def compute_discrimination(self, order: int, steepness: float) -> float:
        return math.cosh(order * math.acosh(steepness))


class Chebyshev1(_Chebyshev):
    name = "chebyshev1"
    title = "Chebyshev I"
    cutoff_meaning = "the passband edge"
    uses_ripple = True

    def design_prototype(self, order: int, pass_epsilon: float, stop_epsilon: float) -> Prototype:
        spread = math.asinh(1 / pass_epsilon) / order
        pairs = tuple(
            (_compute_ellipse_pole(spread, angle), math.inf) for angle in compute_pole_angles(order)
        )
        return Prototype(
            pairs, -math.sinh(spread) if order % 2 else None, compute_rippled_dc_gain(order, pass_epsilon)
        )


class Chebyshev2(_Chebyshev):
    name = "chebyshev2"
    title = "Chebyshev II"
    cutoff_meaning = "the stopband edge"
    uses_attenuation = True

    def design_prototype(self, order: int, pass_epsilon: float, stop_epsilon: float) -> Prototype:
        spread = math.asinh(stop_epsilon) / order
        pairs = tuple(
            (1 / _compute_ellipse_pole(spread, angle).conjugate(), 1 / math.cos(angle))
            for angle in compute_pole_angles(order)
        )
        return Prototype(pairs, -1 / math.sinh(spread) if order % 2 else None)

    def compute_cutoff(self, order: int, steepness: float, pass_epsilon: float) -> float:
        return steepness


def _compute_ellipse_pole(spread: float, angle: float) -> complex:
    return complex(-math.sinh(spread) * math.sin(angle), math.cosh(spread) * math.cos(angle))
