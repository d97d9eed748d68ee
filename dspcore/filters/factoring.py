"""Second-order sections from roots, or from a numerator and denominator of any order."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np

from dspcore.errors import SpecError
from dspcore.filters.biquad import Biquad, BiquadSeries
from dspcore.filters.polynomials import find_precise_roots
from dspcore.units import format_count

MAX_ROOT_COUNT = 256
ON_CIRCLE = 2e-15
"""A radius this near 1 differs from it by rounding alone."""

Polynomial = Sequence[float | Fraction]
Group = tuple[complex, ...]
"""The roots of one section: a conjugate pair, or up to two real ones. A zero at infinity is a delay."""


def factor_polynomials(b: Polynomial, a: Polynomial) -> tuple[Biquad, ...]:
    """Factor (b[0] + b[1] z^-1 + ...) / (a[0] + a[1] z^-1 + ...), as exactly as float64 sections allow."""
    b, a = trim_trailing_zeros(b), trim_trailing_zeros(a)
    if not a or not a[0]:
        raise SpecError("The denominator's first coefficient, a0, must not be 0.", "a")
    if max(len(b), len(a)) <= 3:
        return (Biquad.from_row([float(value) for value in (*b, 0, 0, 0)[:3] + (*a, 0, 0)[:3]]),)
    _validate_order(len(a) - 1)
    zeros, first = find_numerator_roots(b)
    return build_sections(zeros, find_precise_roots(a).tolist(), Fraction(first) / Fraction(a[0]))


def find_numerator_roots(b: Polynomial) -> tuple[list[complex], float | Fraction]:
    """The zeros of b[0] + b[1] z^-1 + ..., one at infinity for each leading 0, and its first other value."""
    b = trim_trailing_zeros(b)
    if not b:
        raise SpecError("The numerator is all zeros, so the filter passes nothing.", "b")
    _validate_order(len(b) - 1)
    delay = next(index for index, value in enumerate(b) if value)
    finite = _find_binomial_zeros(b[delay:]) or find_precise_roots(b).tolist()
    return [*finite, *[complex(math.inf)] * delay], b[delay]


def build_sections(
    zeros: Iterable[complex], poles: Iterable[complex], gain: float | Fraction, *, is_comb: bool = False
) -> tuple[Biquad, ...]:
    """H(z) = gain prod(1 - zero z^-1) / prod(1 - pole z^-1), where an infinite zero stands for z^-1.

    Complex roots must come with their conjugates. The poles nearest the unit circle get the nearest zeros and
    run last. The gain is distributed so that the signal peaks at about the same level after every section.
    Poles that ring the circle are interleaved by angle. `is_comb` states that they do, whatever their radii.
    """
    zero_groups, pole_groups = _group_roots(zeros), _group_roots(poles)
    radii = np.abs([group[0] for group in pole_groups])
    # A lowpass in the loop spreads the radii. Past 24 sections, the default order then loses over 10 digits.
    is_damped_comb = len(radii) > 24 and len(zero_groups) <= 2
    if is_comb or (
        len(radii) > 2
        and np.median(np.abs(radii - np.median(radii))) < (1 if is_damped_comb else 0.1) / len(radii)
        and _spans_circle(pole_groups)
    ):
        # A comb's poles have equal radii. In order of angle, they would boost one band by hundreds of dB.
        pole_groups = _interleave_groups(pole_groups)[::-1]
    rows = []
    for group in pole_groups:
        candidates = [other for other in zero_groups if len(other) == len(group)] or zero_groups
        nearest = min(candidates, key=lambda other: min(abs(zero - group[0]) for zero in other), default=())
        if nearest:
            zero_groups.remove(nearest)
        rows.append(_expand_group(nearest) + _expand_group(group))
    # In order of angle, the remaining zeros would give intermediate gains of hundreds of dB.
    rows += [_expand_group(group) + _expand_group(()) for group in _interleave_groups(zero_groups)][::-1]
    return _distribute_gain([Biquad.from_row(row) for row in reversed(rows)] or [Biquad(1)], Fraction(gain))


def trim_trailing_zeros(polynomial: Polynomial) -> Polynomial:
    return polynomial[: max((index + 1 for index, value in enumerate(polynomial) if value), default=0)]


def _validate_order(order: int) -> None:
    if order > MAX_ROOT_COUNT:
        raise SpecError(f"The order is {order:,}; the limit for factoring into sections is {MAX_ROOT_COUNT}.")


def _find_binomial_zeros(b: Polynomial) -> list[complex]:
    """The zeros of k (1 + z^-1)^m (1 - z^-1)^n, if `b` equals that to within rounding.

    Butterworth, Chebyshev I and Bessel numerators are. Rounding alone would scatter their zeros in a ring.
    """
    order, ratios = len(b) - 1, [Fraction(value) / Fraction(b[0]) for value in b]
    at_nyquist = round((order + ratios[1]) / 2) if order else -1
    if not 0 <= at_nyquist <= order:
        return []
    zeros = [-1] * at_nyquist + [1] * (order - at_nyquist)
    expanded = [1]
    for zero in zeros:
        expanded = [new - zero * old for new, old in zip([*expanded, 0], [0, *expanded], strict=True)]
    tolerance = Fraction(max(map(abs, expanded)), 10**14)
    is_binomial = all(abs(ratio - value) <= tolerance for ratio, value in zip(ratios, expanded, strict=True))
    return list(map(complex, zeros)) if is_binomial else []


def _group_roots(roots: Iterable[complex]) -> list[Group]:
    """Those nearest the unit circle come first."""

    def measure_distance(root: complex) -> float:
        return abs(1 - abs(root))

    nonzero = [complex(root) for root in roots if root]
    if len(nonzero) > MAX_ROOT_COUNT:
        raise SpecError(f"There are {format_count(len(nonzero), 'root')}; the limit is {MAX_ROOT_COUNT}.")
    groups: list[Group] = [(root, root.conjugate()) for root in nonzero if root.imag > 0]
    real = sorted((root for root in nonzero if not root.imag), key=lambda root: root.real)
    while real:
        # Opposite ends go together: each section of a bandpass gets a zero at DC and one at Nyquist.
        pair = (real.pop(), real.pop(0)) if len(real) > 1 else (real.pop(),)
        groups.append(tuple(sorted(pair, key=measure_distance)))
    return sorted(groups, key=lambda group: measure_distance(group[0]))


def _interleave_groups(groups: list[Group]) -> list[Group]:
    """By angle, in bit-reversed order, so that every prefix is spread around the circle."""
    by_angle = sorted(groups, key=lambda group: math.atan2(group[0].imag, group[0].real))
    return [by_angle[index] for index in sorted(range(len(groups)), key=lambda index: f"{index:09b}"[::-1])]


def _spans_circle(groups: list[Group]) -> bool:
    """Whether the angles of the roots span over three quarters of the upper half plane."""
    return bool(np.ptp(np.abs(np.angle([group[0] for group in groups]))) > 0.75 * np.pi)


def _expand_group(group: Group) -> tuple[float, ...]:
    """A root that is on the circle stays exactly there."""
    if group and group[0].imag and abs(abs(group[0]) - 1) < ON_CIRCLE:
        return 1.0, -2 * group[0].real, 1.0
    if len(group) == 2 and group[0] in (1, -1) and abs(group[1]) < 2**50:
        middle = -(group[0] + group[1]).real
        return 1.0, middle, -1 - middle * group[0].real
    factors = [(0, 1) if math.isinf(root.real) else (1, -root) for root in group]
    (p0, p1), (q0, q1) = (*factors, (1, 0), (1, 0))[:2]
    return tuple(complex(value).real for value in (p0 * q0, p0 * q1 + p1 * q0, p1 * q1))


def _distribute_gain(sections: list[Biquad], gain: Fraction) -> tuple[Biquad, ...]:
    """Scale by powers of two, which is exact. The last section takes the remaining gain."""
    poles = np.concatenate([section.poles() for section in sections])
    normalized_frequencies = np.concatenate([np.linspace(0, 0.5, 257), np.abs(np.angle(poles)) / (2 * np.pi)])
    # A pole on the circle has no finite peak to scale by, so the level is taken beside it.
    marginal_frequencies = np.abs(np.angle(poles[np.abs(np.abs(poles) - 1) < ON_CIRCLE])) / (2 * np.pi)
    normalized_frequencies = normalized_frequencies[
        np.abs(normalized_frequencies[:, None] - marginal_frequencies).min(axis=1, initial=1) > 1e-9
    ]
    peaks_db = (
        BiquadSeries(sections)
        .compute_section_gains_db(normalized_frequencies)
        .cumsum(axis=0)
        .max(axis=1, initial=-3000)
    )
    scaled, applied = [], 0
    for section, peak_db in zip(sections[:-1], peaks_db.tolist(), strict=False):
        shift = min(max(-math.ceil(peak_db / (20 * math.log10(2))) - applied, -64), 64)
        scaled.append(section.scale(2.0**shift))
        applied += shift
    remaining_gain = gain / Fraction(2) ** applied
    if not Fraction(1, 10**100) < abs(remaining_gain) < 10**100:
        raise SpecError("The gain is 0, or outside the range from 1e-100 to 1e100.", "gain")
    return (*scaled, sections[-1].scale(float(remaining_gain)))
