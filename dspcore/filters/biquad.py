"""The second-order section, alone and in series."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from dspcore.arrays import Complexes, Floats
from dspcore.datapath.block import Block
from dspcore.datapath.cmsis_rules import make_biquad_block
from dspcore.datapath.target import Target
from dspcore.errors import SpecError
from dspcore.filters import quadratics
from dspcore.filters.stage import Stability, Stage, Terms
from dspcore.validation import as_real_array

MAX_COEFFICIENT = 1e100
"""Keeps the squares that analysis takes inside float64."""

_MIN_POWER = 1e-300
_NOTCH_RADIUS = 0.9


@dataclass(frozen=True)
class Biquad(Stage):
    """A second-order section: H(z) = (b0 + b1 z^-1 + b2 z^-2) / (1 + a1 z^-1 + a2 z^-2).

    Raises:
        SpecError: If a coefficient is not a finite number within ±1e100.
    """

    noun = "section"

    b0: float
    b1: float = 0.0
    b2: float = 0.0
    a1: float = 0.0
    a2: float = 0.0

    def __post_init__(self) -> None:
        for name, argument in vars(self).items():
            try:
                value = float(argument)
            except TypeError, ValueError:
                raise SpecError(
                    f"Coefficient {name} must be a real number, not {argument!r}.", name
                ) from None
            if not abs(value) <= MAX_COEFFICIENT:
                raise SpecError(
                    f"Coefficient {name} is {value:g}; it must be finite and within ±1e100.", name
                )
            object.__setattr__(self, name, value + 0.0)

    @classmethod
    def from_row(cls, row: Sequence[float] | Floats) -> Self:
        """From SciPy's and MATLAB's b0 b1 b2 a0 a1 a2. a0 need not be 1, but 0 raises `SpecError`."""
        values = as_real_array(row, "sos")
        if values.shape != (6,):
            raise SpecError(f"A section has six coefficients, b0 b1 b2 a0 a1 a2, not {values.size}.", "sos")
        b0, b1, b2, a0, a1, a2 = values.tolist()
        if a0 == 0 or not math.isfinite(a0):
            raise SpecError(f"A section's a0 must be finite and not 0, but is {a0:g}.", "a0")
        return cls(b0 / a0, b1 / a0, b2 / a0, a1 / a0, a2 / a0)

    @property
    def row(self) -> tuple[float, float, float, float, float, float]:
        """b0 b1 b2 1 a1 a2, as a row of SciPy's `sos`."""
        return self.b0, self.b1, self.b2, 1.0, self.a1, self.a2

    @property
    def order(self) -> int:
        return 2 if self.a2 or self.b2 else 1 if self.a1 or self.b1 else 0

    @property
    def stability(self) -> Stability:
        """From the stability triangle, which is exact where computed roots are not."""
        margin = min(1 - abs(self.a2), math.fsum((1, self.a2, -abs(self.a1))))
        if margin > 0:
            return Stability.STABLE
        double_pole_on_circle = abs(self.a1) == 2
        return Stability.MARGINAL if margin == 0 and not double_pole_on_circle else Stability.UNSTABLE

    @property
    def is_silent(self) -> bool:
        return not (self.b0 or self.b1 or self.b2)

    def scale(self, gain: float) -> Biquad:
        return Biquad(self.b0 * gain, self.b1 * gain, self.b2 * gain, self.a1, self.a2)

    def response(self, normalized_frequencies: Floats) -> Complexes:
        return BiquadSeries([self]).response(normalized_frequencies)

    def phase(self, normalized_frequencies: Floats) -> Floats:
        return BiquadSeries([self]).phase(normalized_frequencies)

    def group_delay(self, normalized_frequencies: Floats) -> Floats:
        return BiquadSeries([self]).group_delay(normalized_frequencies)

    def poles(self) -> Complexes:
        return _compute_roots((1.0, self.a1, self.a2)[: self.order + 1])

    def zeros(self) -> Complexes:
        return _compute_roots((self.b0, self.b1, self.b2)[: self.order + 1])

    def list_notch_frequencies(self) -> list[float]:
        return [
            np.angle(zero) / math.tau
            for zero in self.zeros().tolist()
            if zero.imag > 0 and abs(zero) > _NOTCH_RADIUS
        ]

    def get_polynomials(self) -> tuple[Terms, Terms]:
        return dict(enumerate(self.row[:3])), dict(enumerate(self.row[3:]))


@lru_cache(maxsize=1024)
def _compute_roots(coefficients: tuple[float, ...]) -> Complexes:
    """Cached, because every plot and check of a design needs them."""
    roots = np.array(quadratics.find_roots(*(0.0, 0.0, *coefficients)[-3:]), dtype=np.complex128)
    roots.flags.writeable = False
    return roots


class BiquadSeries:
    """Evaluates a series of sections in one pass, which keeps 128 poles interactive."""

    def __init__(self, sections: Sequence[Biquad]) -> None:
        self._sections = tuple(sections)
        rows = np.array([section.row for section in sections])
        self._numerators, self._denominators = rows[:, :3], rows[:, 3:]
        self._polynomials = np.concatenate([self._numerators, self._denominators])

    def response(self, normalized_frequencies: Floats) -> Complexes:
        with np.errstate(all="ignore"):
            return np.asarray(
                quadratics.compute_ratios(self._polynomials, normalized_frequencies).prod(axis=0)
            )

    def compute_section_gains_db(self, normalized_frequencies: Floats) -> Floats:
        """Shaped (sections, frequencies), and finite even on a zero or a pole."""
        powers = quadratics.compute_power(self._polynomials, normalized_frequencies)
        numerator, denominator = np.maximum(powers, _MIN_POWER, out=powers).reshape(
            2, len(self._numerators), -1
        )
        with np.errstate(over="ignore"):
            numerator /= denominator
        np.log10(numerator.clip(_MIN_POWER, 1 / _MIN_POWER, out=numerator), out=numerator)
        numerator *= 10
        return np.asarray(numerator)

    def gain_db(self, normalized_frequencies: Floats) -> Floats:
        return np.asarray(self.compute_section_gains_db(normalized_frequencies).sum(axis=0))

    def make_block(self, target: Target) -> Block:
        return make_biquad_block(make_section_table(self._sections), target)

    def phase(self, normalized_frequencies: Floats) -> Floats:
        angles, negations = quadratics.compute_angles(self._polynomials, normalized_frequencies)
        numerator, denominator = angles.reshape(2, len(self._numerators), -1).sum(axis=1)
        return np.asarray(numerator - denominator + np.pi * (negations % 2))

    def group_delay(self, normalized_frequencies: Floats) -> Floats:
        return quadratics.sum_phase_slopes(
            self._denominators, normalized_frequencies
        ) - quadratics.sum_phase_slopes(self._numerators, normalized_frequencies)


def make_section_table(sections: Sequence[Biquad]) -> Floats:
    """Rows of b0 b1 b2 -a1 -a2: the factors of a section's five products."""
    return np.array([(s.b0, s.b1, s.b2, 0 - s.a1, 0 - s.a2) for s in sections], np.float64).reshape(-1, 5)


def make_sections(table: Floats) -> tuple[Biquad, ...]:
    """The inverse of `make_section_table`."""
    return tuple(Biquad(b0, b1, b2, -a1, -a2) for b0, b1, b2, a1, a2 in table.tolist())


def compute_natural_frequency(section: Biquad) -> float | None:
    """That of the analog section whose prewarped bilinear transform has these poles, in cycles per sample.

    None if there are no poles off the origin, or if they have no real natural frequency.
    """
    at_dc, at_nyquist = (math.fsum((1, sign * section.a1, section.a2)) for sign in (1, -1))
    if min(at_dc, at_nyquist) < 0 or not (section.a1 or section.a2):
        return None
    exponent = 0.5 if section.a2 else 1
    return math.atan2(at_dc**exponent, at_nyquist**exponent) / math.pi


def compute_pole_q(section: Biquad) -> float | None:
    """The Q of the analog section whose bilinear transform has these poles. None below second order."""
    if not section.a2:
        return None
    if section.stability is not Stability.STABLE:
        return math.inf
    at_dc, at_nyquist = (math.fsum((1, sign * section.a1, section.a2)) for sign in (1, -1))
    return math.sqrt(at_dc * at_nyquist) / (2 * (1 - section.a2))
