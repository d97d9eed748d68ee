"""Partial fractions: H(z) = C(z) + the sum of (b0 + b1 z^-1) / (1 + a1 z^-1 + a2 z^-2) over the sections.

Residues come from the sections' own roots. Expanded polynomials lose the poles from about order 8.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np

from dspcore.analysis.grid import make_frequency_grid
from dspcore.arrays import Complexes, Floats
from dspcore.errors import SpecError, TargetError
from dspcore.filters import Biquad, Stability, quadratics
from dspcore.filters.factoring import build_sections
from dspcore.filters.filter import Filter
from dspcore.realization.quantization.section_peaks import interpolate_peaks_db
from dspcore.units import format_frequency

_MAX_CANCELLATION_DB = 120.0
"""Above this, cancellation between the branches loses too many digits even in float64."""
_SAME_POLE = 1e-12


@dataclass(frozen=True)
class ParallelForm:
    fir: tuple[float, ...]
    branches: tuple[Biquad, ...]
    strongest_db: float
    """The highest peak gain of any branch or the FIR part. 0 if the filter is not stable."""
    cancellation_db: float
    """How far that rises above the peak of the sum."""
    error: float
    """The sum's largest distance from the cascade, over the cascade's peak."""


@lru_cache(maxsize=4)
def expand_partial_fractions(cascade: Filter) -> ParallelForm:
    """One branch for each section that has poles, with that section's denominator."""
    sections = cascade.sections
    recursive = [index for index, section in enumerate(sections) if section.a1 or section.a2]
    _reject_repeated_poles(cascade, recursive)
    with np.errstate(all="ignore"):
        numerators = _compute_branch_numerators(sections, recursive)
    if not np.abs(numerators).max(initial=0) < 1e50:
        raise _make_cancellation_error("more than 1000 dB")
    branches = tuple(
        Biquad(b0, b1, 0, sections[index].a1, sections[index].a2)
        for index, (b0, b1) in zip(recursive, numerators.tolist(), strict=True)
    )
    zero_count = sum(2 if s.b2 else 1 if s.b1 else 0 for s in sections)
    tap_count = zero_count - sum(len(_find_nonzero_poles(branch)) for branch in branches) + 1
    fir = _compute_fir_part(sections, branches, tap_count)

    series = Filter(1.0, sections)
    normalized_frequencies = _make_finite_grid(series)
    parts, total = (
        _compute_branch_responses(fir, branches, normalized_frequencies),
        series.response(normalized_frequencies),
    )
    strongest_db = float(
        interpolate_peaks_db(normalized_frequencies, 20 * np.log10(np.abs(parts) + 1e-150)).max()
    )
    peak = float(np.abs(total).max()) + 1e-150
    cancellation_db = strongest_db - 20 * math.log10(peak)
    if cancellation_db > _MAX_CANCELLATION_DB:
        raise _make_cancellation_error(f"{cancellation_db:.0f} dB")
    error = float(np.abs(parts.sum(axis=0) - total).max()) / peak
    is_stable = cascade.stability is Stability.STABLE
    return ParallelForm(fir, branches, strongest_db if is_stable else 0.0, cancellation_db, error)


def factor_parallel_form(fir: tuple[float, ...], branches: tuple[Biquad, ...]) -> tuple[Biquad, ...]:
    """The cascade with the same response as a parallel form."""
    poles = [pole for branch in branches for pole in _find_nonzero_poles(branch)]
    denominators = Filter(1.0, tuple(Biquad(1, 0, 0, branch.a1, branch.a2) for branch in branches))
    # The gain is matched where the sum is strongest, and so most accurate.
    normalized_frequencies = _make_finite_grid(denominators)
    response = _compute_branch_responses(fir, branches, normalized_frequencies).sum(axis=0)
    best = np.abs(response).argmax()
    zeros = _find_zeros_of_sum(fir, branches) if response[best] else []
    # The logarithm of the gain, since a product of many factors can leave the range of float64.
    delay = np.exp(-2j * np.pi * normalized_frequencies[best])
    numerators = [delay if math.isinf(zero.real) else 1 - zero * delay for zero in zeros]
    logarithm = np.log([response[best] or 1, *(1 - np.array(poles) * delay)]).sum() - np.log(numerators).sum()
    octaves, rest = divmod(logarithm.real, math.log(2))
    gain = Fraction(math.copysign(math.exp(rest), math.cos(logarithm.imag))) * Fraction(2) ** int(octaves)
    try:
        *others, last = build_sections(zeros, poles, gain)
    except SpecError as error:
        raise TargetError("After rounding, the parallel form's gain is outside 1e-100 to 1e100.") from error
    return (*others, last.scale(bool(response[best])))


def _find_zeros_of_sum(fir: tuple[float, ...], branches: tuple[Biquad, ...]) -> list[complex]:
    """The eigenvalues of the pencil [[A - zI, B], [C, D]] of a block-diagonal state space.

    D is often nearly zero, which rules out the plain eigenvalues of A - BC / D.
    """
    from scipy.linalg import eigvals

    parts = [((s.b0, s.b1, 0.0), (s.a1, s.a2)[: len(_find_nonzero_poles(s))]) for s in branches]
    parts_and_fir = [*parts, (fir, (0.0,) * (len(fir) - 1))]
    size = sum(len(a) for _, a in parts_and_fir)
    system, start = np.zeros((size + 1, size + 1)), 0
    for b, a in parts_and_fir:
        system[-1, -1] += b[0]
        if a:
            states = slice(start, start + len(a))
            system[states, states] = np.eye(len(a), k=-1)
            system[start, states], system[start, -1] = np.negative(a), 1
            system[-1, states] = np.array(b[1 : len(a) + 1]) - b[0] * np.array(a)
            start += len(a)
    system[-1] /= np.abs(system[-1]).max()
    numerators, denominators = eigvals(system, np.diag(np.append(np.ones(size), 0)), homogeneous_eigvals=True)
    finite = np.abs(denominators) > 1e-13 * np.abs(numerators)
    # The pencil has one more eigenvalue than the filter has zeros, and that one is infinite.
    return [
        *(numerators[finite] / denominators[finite]).tolist(),
        *[complex(math.inf)] * (size - int(finite.sum())),
    ]


def _make_finite_grid(filter: Filter) -> Floats:
    """Frequencies that resolve every peak, but avoid poles on the circle."""
    normalized_frequencies = make_frequency_grid(filter, count=64)
    marginal_frequencies = np.abs(np.angle(filter.poles[np.abs(np.abs(filter.poles) - 1) < 1e-12])) / (
        2 * np.pi
    )
    return np.asarray(
        normalized_frequencies[
            np.abs(normalized_frequencies[:, None] - marginal_frequencies).min(axis=1, initial=1) > 1e-4
        ]
    )


def _compute_branch_responses(
    fir: tuple[float, ...], branches: tuple[Biquad, ...], normalized_frequencies: Floats
) -> Complexes:
    rows = np.array([branch.row for branch in (Biquad(0), *branches)])
    responses = quadratics.compute_ratios(np.concatenate([rows[:, :3], rows[:, 3:]]), normalized_frequencies)
    responses[0] = np.polyval(fir[::-1], np.exp(-2j * np.pi * normalized_frequencies))
    return responses


def _find_nonzero_poles(section: Biquad) -> list[complex]:
    """Those that are not at the origin."""
    if section.a2:
        return quadratics.find_roots(1, section.a1, section.a2)
    return [complex(-section.a1)] if section.a1 else []


def _reject_repeated_poles(cascade: Filter, recursive: list[int]) -> None:
    owned = [(index, pole) for index in recursive for pole in _find_nonzero_poles(cascade.sections[index])]
    owners, poles = np.array([index for index, _ in owned]), np.array([pole for _, pole in owned])
    same = np.argwhere((np.abs(poles[:, None] - poles) < _SAME_POLE) & (owners[:, None] != owners))
    if len(same):
        first, second = owners[same[0]] + 1
        frequency = format_frequency(
            abs(np.angle(poles[same[0, 0]])) / (2 * np.pi) * cascade.sample_rate_hz, 4
        )
        raise TargetError(
            f"Sections {first} and {second} share a pole at {frequency}, and a sum of second-order branches "
            "cannot hold a repeated pole."
        )


def _make_cancellation_error(amount: str) -> TargetError:
    return TargetError(
        f"The parallel branches would be {amount} stronger than their sum, so they cancel each other and "
        "leave mostly rounding error. The cause is many closely spaced poles."
    )


def _compute_branch_numerators(sections: tuple[Biquad, ...], recursive: list[int]) -> Floats:
    """Rows of b0 b1. At each of a branch's poles, b0 z + b1 = H(z) (z^2 + a1 z + a2) / z."""
    nodes = np.array([_choose_nodes(sections[index]) for index in recursive], np.complex128).reshape(-1, 2)
    values = 1 / nodes
    for index, section in enumerate(sections):
        numerator = np.full(nodes.shape, section.b0 or section.b1 or section.b2, np.complex128)
        for zero in quadratics.find_roots(section.b0, section.b1, section.b2):
            numerator *= nodes - zero
        first, second = quadratics.find_roots(1, section.a1, section.a2)
        denominator = (nodes - first) * (nodes - second)
        if index in recursive:
            denominator[recursive.index(index)] = 1
        values *= numerator / denominator
    is_first_order = np.array([sections[index].a2 == 0 for index in recursive], bool)
    b0 = np.where(
        is_first_order, values[:, 0] / nodes[:, 0], np.diff(values)[:, 0] / np.diff(nodes)[:, 0]
    ).real
    b1 = np.where(is_first_order, 0, (values[:, 1] - b0 * nodes[:, 1]).real)
    return np.column_stack([b0, b1])


def _choose_nodes(section: Biquad) -> list[complex]:
    """Two points to interpolate at: the poles, or points a little apart if the poles nearly coincide."""
    poles = _find_nonzero_poles(section)
    if len(poles) == 1:
        return poles * 2
    centre = -section.a1 / 2
    min_gap = 1e-6 * min(max(abs(1 - abs(centre)), 1e-3), abs(centre))
    if abs(poles[0] - poles[1]) < min_gap:
        return [complex(centre, min_gap), complex(centre, -min_gap)]
    return poles


def _compute_fir_part(
    sections: tuple[Biquad, ...], branches: tuple[Biquad, ...], tap_count: int
) -> tuple[float, ...]:
    """The direct terms: the first samples of the impulse response, minus those of the branches."""
    if tap_count < 1:
        return (0.0,)
    impulse = [1.0] + [0.0] * (tap_count - 1)
    total = impulse
    for section in sections:
        total = _apply_section(section, total)
    parts = np.array([_apply_section(branch, impulse) for branch in branches]).reshape(-1, tap_count)
    return tuple((total - parts.sum(axis=0)).tolist())


def _apply_section(section: Biquad, samples: list[float]) -> list[float]:
    x1 = x2 = y1 = y2 = 0.0
    output = []
    for x in samples:
        y = section.b0 * x + section.b1 * x1 + section.b2 * x2 - section.a1 * y1 - section.a2 * y2
        x1, x2, y1, y2 = x, x1, y, y1
        output.append(y)
    return output
