"""The analog filter that the bilinear transform, s = K (z - 1) / (z + 1), turns into a given digital one."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dspcore.analysis.root_map import Roots, build_root_map
from dspcore.arrays import Floats
from dspcore.design.bilinear import Factor
from dspcore.design.recipe import Recipe
from dspcore.filters.filter import Filter
from dspcore.special.analog import AnalogRecipe
from dspcore.special.standard import MatchedCurve

_NYQUIST_TOLERANCE = 1e-7
"""A root this close to z = -1 is treated as infinite in the s-plane."""


@dataclass(frozen=True)
class AnalogCounterpart:
    """Roots are s / (2 pi), in Hz, so that they read like frequencies."""

    sample_rate_hz: float
    constant_hz: float
    """K / (2 pi)."""
    poles: Roots
    zeros: Roots
    zeros_at_infinity: int
    edges_hz: tuple[float, ...]
    """The digital frequencies that the recipe was given."""
    is_warped: bool = True
    """False if the magnitude was matched, so that frequencies are not warped."""

    def to_analog_hz(self, digital_hz: ArrayLike) -> Floats:
        """Where the analog filter has the response that the digital one has at `digital_hz`."""
        if not self.is_warped:
            return np.asarray(digital_hz, np.float64)
        return self.constant_hz * np.tan(np.pi * np.asarray(digital_hz, np.float64) / self.sample_rate_hz)

    def to_digital_hz(self, analog_hz: ArrayLike) -> Floats:
        if not self.is_warped:
            return np.asarray(analog_hz, np.float64)
        return np.arctan(np.asarray(analog_hz, np.float64) / self.constant_hz) * self.sample_rate_hz / np.pi


def derive_analog_counterpart(
    recipe: Recipe, filter: Filter, edges_hz: Iterable[float] = ()
) -> AnalogCounterpart:
    """`filter` is what `recipe` gave. For a prototype, this is the prewarped filter it was designed from."""
    rate = filter.sample_rate_hz
    constant_hz = (
        recipe.compute_transform_constant(rate) if isinstance(recipe, AnalogRecipe) else 2 * rate
    ) / math.tau
    if isinstance(recipe, MatchedCurve) or (isinstance(recipe, AnalogRecipe) and recipe.match_magnitude):
        analog_zeros, analog_poles = (
            Roots(*np.unique(values / math.tau, return_counts=True)) for values in recipe.analog_roots
        )
        excess = max(int(analog_poles.counts.sum() - analog_zeros.counts.sum()), 0)
        return AnalogCounterpart(rate, constant_hz, analog_poles, analog_zeros, excess, (), is_warped=False)
    roots = build_root_map(filter)

    def map_finite_roots(digital: Roots) -> Roots:
        kept = np.abs(digital.positions + 1) > _NYQUIST_TOLERANCE
        return Roots(
            constant_hz * (digital.positions[kept] - 1) / (digital.positions[kept] + 1), digital.counts[kept]
        )

    zeros = map_finite_roots(roots.zeros)
    at_infinity = int(roots.zeros.counts.sum() - zeros.counts.sum())
    edges = {edge for edge in edges_hz if edge < rate / 2}
    if isinstance(recipe, AnalogRecipe) and recipe.prewarp_hz:
        edges.add(recipe.prewarp_hz)
    return AnalogCounterpart(
        rate, constant_hz, map_finite_roots(roots.poles), zeros, at_infinity, tuple(sorted(edges))
    )


def derive_analog_factors(recipe: Recipe, filter: Filter) -> list[Factor] | None:
    """H(s) as a product, with s in rad/s. None for FIR taps or a delay line, which have no H(s)."""
    if isinstance(recipe, AnalogRecipe | MatchedCurve):
        return recipe.analog_factors
    if not filter.has_only_sections:
        return None
    constant, factors = 2 * filter.sample_rate_hz, []
    for section in filter.sections:
        numerator, denominator = (
            _invert_bilinear(side, section.order, constant) for side in (section.row[:3], section.row[3:])
        )
        leading = next((value for value in denominator if value), 1.0)
        factors.append(
            (tuple(value / leading for value in numerator), tuple(value / leading for value in denominator))
        )
    return factors


def _invert_bilinear(coefficients: tuple[float, ...], order: int, constant: float) -> list[float]:
    """The inverse bilinear transform of a polynomial in z^-1, highest power of s first."""
    c0, c1, c2 = coefficients
    sums = [[[c0]], [[c0, -c1], [c0, c1]], [[c0, -c1, c2], [2 * c0, -2 * c2], [c0, c1, c2]]][order]
    # A smaller sum is the rounding error of a root at 0 Hz or Nyquist.
    noise = 4e-16 * (abs(c0) + abs(c1) + abs(c2))
    return [
        total * constant**n if abs(total := math.fsum(terms)) > noise else 0.0 for n, terms in enumerate(sums)
    ]


def compute_natural_frequency_and_q(root_hz: complex) -> tuple[float, float]:
    """For an s-plane root. The Q is infinite on the imaginary axis, and negative in the right half plane."""
    magnitude = abs(root_hz)
    return magnitude, -magnitude / (2 * root_hz.real) if abs(root_hz.real) > 1e-12 * magnitude else math.inf
