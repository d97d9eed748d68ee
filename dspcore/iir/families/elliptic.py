"""Elliptic: equiripple in both bands, and so the minimum order for any mask.

The degree equation is N K'(k) / K(k) = K'(k1) / K(k1), with k = 1 / steepness and k1 = 1 / discrimination.
Each modulus is stored with its complement sqrt(1 - k^2), which rounding would lose as k nears 1. The roots
come from Landen transformations, as in Orfanidis, "Lecture notes on elliptic filter design", 2006.
"""

import cmath
import math
from itertools import pairwise
from typing import NamedTuple

from dspcore.iir.families.family import MaskFamily, Prototype, compute_pole_angles, compute_rippled_dc_gain


class _Modulus(NamedTuple):
    k: float
    complement: float


class Elliptic(MaskFamily):
    name = "elliptic"
    title = "Elliptic"
    cutoff_meaning = "the passband edge"
    uses_ripple = True
    uses_attenuation = True

    def design_prototype(self, order: int, pass_epsilon: float, stop_epsilon: float) -> Prototype:
        levels = _make_reciprocal_modulus(stop_epsilon / pass_epsilon)
        edges = _solve_modulus(_compute_period_ratio(levels) / order)
        moduli = _compute_landen_moduli(edges)
        shift = _invert_sn_imaginary(1 / pass_epsilon, _compute_landen_moduli(levels)) / order
        pairs = tuple(
            (
                1j * _evaluate_cd(complex(angle, -shift), moduli),
                1 / (edges.k * _evaluate_cd(angle, moduli).real),
            )
            for angle in compute_pole_angles(order)
        )
        real_pole = (1j * _evaluate_cd(complex(math.pi / 2, -shift), moduli)).real if order % 2 else None
        return Prototype(pairs, real_pole, compute_rippled_dc_gain(order, pass_epsilon))

    def compute_order(self, steepness: float, discrimination: float) -> float:
        return _compute_period_ratio(_make_reciprocal_modulus(discrimination)) / _compute_period_ratio(
            _make_reciprocal_modulus(steepness)
        )

    def compute_discrimination(self, order: int, steepness: float) -> float:
        return 1 / _solve_modulus(order * _compute_period_ratio(_make_reciprocal_modulus(steepness))).k


def _make_reciprocal_modulus(ratio: float) -> _Modulus:
    return _Modulus(1 / ratio, math.sqrt((ratio - 1) * (ratio + 1)) / ratio)


def _compute_period_ratio(modulus: _Modulus) -> float:
    """K' / K."""
    return _compute_agm(modulus.complement) / _compute_agm(modulus.k)


def _compute_agm(value: float) -> float:
    high, low = 1.0, value
    while high - low > 1e-15 * high:
        high, low = (high + low) / 2, math.sqrt(high * low)
    return high


def _solve_modulus(ratio: float) -> _Modulus:
    """The modulus whose K' / K is `ratio`, from theta series in a nome of at most e^-pi."""
    if ratio < 1:
        return _Modulus(*reversed(_solve_modulus(1 / ratio)))
    nome = math.exp(-math.pi * ratio)
    theta2 = 2 * math.exp(-math.pi * ratio / 4) * sum(nome ** (n * (n + 1)) for n in range(5))
    theta3, theta4 = (1 + 2 * sum((sign * nome) ** (n * n) for n in range(1, 5)) for sign in (1, -1))
    return _Modulus((theta2 / theta3) ** 2, (theta4 / theta3) ** 2)


def _compute_landen_moduli(modulus: _Modulus) -> list[float]:
    """The modulus and its descending Landen transforms, down to zero, where cd is the cosine."""
    k, complement = modulus
    if complement == 0:
        raise OverflowError("the transition band is narrower than float64 resolves")
    moduli = [k]
    while k > 0:
        k, complement = (k / (1 + complement)) ** 2, 2 * math.sqrt(complement) / (1 + complement)
        moduli.append(k)
    return moduli


def _evaluate_cd(angle: complex, moduli: list[float]) -> complex:
    """Jacobi's cd, with its argument scaled so that pi / 2 is the quarter period K."""
    value = cmath.cos(angle)
    for k in reversed(moduli[1:]):
        value = (1 + k) * value / (1 + k * value * value)
    return value


def _invert_sn_imaginary(height: float, moduli: list[float]) -> float:
    """The v for which sn(jv) = j height, on the scale of `_evaluate_cd`."""
    for k, smaller in pairwise(moduli):
        height *= 2 / ((1 + smaller) * (1 + math.hypot(1, height * k)))
    return math.asinh(height)
