"""An analog transfer function H(s), made digital by matching its gain or by the bilinear transform."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from dspcore.arrays import Complexes, Floats
from dspcore.design.bilinear import Factor, warp
from dspcore.design.parametric import SpecialRecipe, require_stable, round_significant
from dspcore.errors import SpecError
from dspcore.filters import Biquad
from dspcore.filters.factoring import build_sections
from dspcore.filters.filter import Filter
from dspcore.filters.polynomials import find_precise_roots
from dspcore.progress import get_current_progress
from dspcore.special.magnitude_match import (
    MAX_MATCHED_FREQUENCY,
    compute_roots_gain_db,
    describe_match_error,
    match_magnitude_sections,
)
from dspcore.units import format_frequency
from dspcore.validation import validate_frequency, validate_range

_MAX_DEGREE = 24
"""Above this degree, float64 coefficients no longer determine a polynomial's roots."""

_AXIS_TOLERANCE = 1e-12


@dataclass(frozen=True, kw_only=True)
class AnalogRecipe(SpecialRecipe):
    """An analog H(s) made digital.

    The bilinear transform is s = K (z - 1) / (z + 1), where K is twice the sample rate or, prewarped at w,
    w / tan(w / (2 rate)).

    Args:
        numerator: Coefficients of s, highest power first, up to degree 24.
        denominator: Likewise.
        scale_hz: The frequency that s = j stands for. With None, s is in rad/s.
        prewarp_hz: Where the bilinear transform is exact, besides 0 Hz.
        match_magnitude: True follows the analog gain up to 0.45 of the rate, with at most one more section,
            and ignores `prewarp_hz`. False uses the bilinear transform. None becomes True, unless
            `prewarp_hz` is given or H(s) is unstable, and so has no gain to follow.

    Raises:
        SpecError: Naming the field at fault.
    """

    kind = "analog"
    title = "Analog H(s)"

    numerator: tuple[float, ...]
    denominator: tuple[float, ...]
    scale_hz: float | None = None
    prewarp_hz: float | None = None
    match_magnitude: bool | None = None

    def __post_init__(self) -> None:
        for field in ("numerator", "denominator"):
            values = tuple(map(float, getattr(self, field)))
            object.__setattr__(self, field, values)
            if not all(value == 0 or 1e-120 <= abs(value) <= 1e120 for value in values):
                raise SpecError(
                    f"The {field}'s coefficients must be 0, or of magnitude 1e-120 to 1e120.", field
                )
            if not any(values):
                raise SpecError(f"The {field} needs a coefficient that is not 0.", field)
            if _get_degree(values) > _MAX_DEGREE:
                raise SpecError(
                    f"The {field} has degree {_get_degree(values)}; the limit is {_MAX_DEGREE}.", field
                )
        if self.scale_hz is not None:
            validate_range(self.scale_hz, 1e-12, 1e15, "scale_hz", "scale", "Hz")
        if self.match_magnitude is None:
            object.__setattr__(self, "match_magnitude", self.prewarp_hz is None and not self._is_unstable)
        if _get_degree(self.numerator) > _get_degree(self.denominator) and not self.match_magnitude:
            raise SpecError(
                "The numerator's degree is above the denominator's, so the gain grows without limit, and the "
                "digital filter would ring at Nyquist. Add a pole above the band of interest, or match the "
                "magnitude.",
                "numerator",
            )

    def compute_transform_constant(self, sample_rate_hz: float) -> float:
        """K, in rad/s."""
        if self.prewarp_hz is None or self.match_magnitude:
            return 2 * sample_rate_hz
        validate_frequency(self.prewarp_hz, sample_rate_hz, "prewarp_hz", "prewarp frequency")
        warped = warp(self.prewarp_hz, sample_rate_hz)
        return math.tau * self.prewarp_hz / warped if warped > 1e-9 else 2 * sample_rate_hz

    @cached_property
    def analog_roots(self) -> tuple[Complexes, Complexes]:
        """The zeros and the poles, in rad/s."""
        return _find_roots(self.numerator) * self._unit, _find_roots(self.denominator) * self._unit

    @property
    def _is_unstable(self) -> bool:
        return bool(np.any(self.analog_roots[1].real > 0))

    @property
    def _leading_coefficients(self) -> list[float]:
        return [next(value for value in side if value) for side in (self.numerator, self.denominator)]

    @property
    def _unit(self) -> float:
        return 1.0 if self.scale_hz is None else math.tau * self.scale_hz

    def analog_gain_db(self, frequencies_hz: ArrayLike) -> Floats:
        """The gain of H(s) at frequencies in Hz."""
        zeros, poles = self.analog_roots
        numerator, denominator = self._leading_coefficients
        leading = math.log10(abs(numerator)) - math.log10(abs(denominator))
        gain_db = 20 * (leading + (len(poles) - len(zeros)) * math.log10(self._unit))
        return gain_db + compute_roots_gain_db(zeros, poles, math.tau * np.ravel(frequencies_hz))

    @property
    def keeps_result(self) -> bool:
        return bool(self.match_magnitude)

    def _design_stages(self, sample_rate_hz: float) -> tuple[Biquad, ...]:
        design = self._design_matched if self.match_magnitude else self._design_bilinear
        sections = design(sample_rate_hz)
        if np.all(self.analog_roots[1].real < 0):
            for section in sections:
                require_stable(section, "denominator", "Check the units of s, or change the sample rate.")
        return sections

    @property
    def analog_factors(self) -> list[Factor]:
        """H(s) as it was given, with s in rad/s."""
        sides = [np.trim_zeros(side, "f") for side in (self.numerator, self.denominator)]
        degree = len(sides[1]) - 1
        with np.errstate(over="ignore"):
            numerator, denominator = (
                np.array(side) * self._unit ** (degree - np.arange(len(side))[::-1]) for side in sides
            )
        return [(tuple(numerator.tolist()), tuple(denominator.tolist()))]

    def _design_matched(self, sample_rate_hz: float) -> tuple[Biquad, ...]:
        if self._is_unstable:
            raise SpecError(
                "H(s) has a pole in the right half plane, so it has no gain to match. Use the "
                "bilinear transform.",
                "match_magnitude",
            )
        first, *others = match_magnitude_sections(
            self.analog_gain_db,
            self.analog_roots,
            sample_rate_hz,
            MAX_MATCHED_FREQUENCY,
            get_current_progress(),
        )
        numerator, denominator = self._leading_coefficients
        return first.scale(-1 if (numerator < 0) != (denominator < 0) else 1), *others

    def _design_bilinear(self, sample_rate_hz: float) -> tuple[Biquad, ...]:
        constant = self.compute_transform_constant(sample_rate_hz)
        zeros, poles = (roots / constant for roots in self.analog_roots)
        if np.any(poles == 1):
            raise SpecError("A pole at s = K goes to infinity. Change the prewarp frequency.", "denominator")
        excess = len(poles) - len(zeros)
        numerator, denominator = map(Fraction, self._leading_coefficients)
        gain = numerator / denominator * Fraction(self._unit / constant) ** excess
        gain *= _multiply_gain_factors(zeros) / _multiply_gain_factors(poles)
        try:
            return build_sections([*_map_roots(zeros), *[-1] * excess], _map_roots(poles), gain)
        except SpecError as error:
            raise SpecError(
                "The gain of this H(s) exceeds the range of float64 sections.", "numerator"
            ) from error

    @classmethod
    def make_example(cls, sample_rate_hz: float) -> Self:
        corner_hz = round_significant(sample_rate_hz / 10, 1)
        return cls(numerator=(1.0,), denominator=(1.0, 2.0, 2.0, 1.0), scale_hz=corner_hz)

    def describe(self) -> str:
        numerator, denominator = (
            " ".join(f"{c:.12g}" for c in values) for values in (self.numerator, self.denominator)
        )
        scale = f", scaled to {format_frequency(self.scale_hz)}" if self.scale_hz else ""
        prewarp = f", prewarped at {format_frequency(self.prewarp_hz)}" if self.prewarp_hz else ""
        method = ", magnitude matched" if self.match_magnitude else f", bilinear transform{prewarp}"
        return f"Analog H(s) = [{numerator}] / [{denominator}]{scale}{method}"

    def list_result_facts(self, filter: Filter) -> list[str]:
        return describe_match_error(filter, self.analog_gain_db, MAX_MATCHED_FREQUENCY, "H(s)")

    def list_facts(self, sample_rate_hz: float) -> list[str]:
        if self.match_magnitude:
            return ["The prewarp frequency applies only to the bilinear transform."] * bool(self.prewarp_hz)
        facts = [f"s = {self.compute_transform_constant(sample_rate_hz):.8g} (z − 1) / (z + 1), in rad/s."]
        if self._is_unstable:
            facts.append(
                "H(s) has a pole in the right half plane, so it is unstable before the transform too."
            )
        return facts


def _map_roots(roots: Complexes) -> list[complex]:
    """With s in units of K, s - r = ((1 - r) - (1 + r) z^-1) / (1 + z^-1). At r = 1 only a delay is left."""
    return [complex(math.inf) if root == 1 else (1 + root) / (1 - root) for root in roots.tolist()]


def _multiply_gain_factors(roots: Complexes) -> Fraction:
    """Return the product of the gain factors that the transform extracts from `roots`."""
    factors = [abs(1 - root) if root.imag else 1 - root.real or -2 for root in roots.tolist()]
    return math.prod(map(Fraction, factors), start=Fraction(1))


def _get_degree(coefficients: tuple[float, ...]) -> int:
    return len(np.trim_zeros(coefficients, "f")) - 1


def _find_roots(coefficients: tuple[float, ...]) -> Complexes:
    """Return the roots. Those within rounding error of the imaginary axis snap to it, preserving notches."""
    roots = find_precise_roots(coefficients)
    return np.where(np.abs(roots.real) < _AXIS_TOLERANCE * np.abs(roots), 1j * roots.imag, roots)
