"""Conversion of transfer functions to stages: sign convention, factoring and a precision check."""

import math
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction

import numpy as np
from numpy.polynomial.polynomial import polyadd, polymul
from numpy.typing import ArrayLike

from dspcore.analysis.grid import make_frequency_grid
from dspcore.arrays import Complexes
from dspcore.design.imported import MAX_STAGE_COUNT
from dspcore.errors import DspError
from dspcore.filters import Biquad, DelayLine, Fir, Stability, Stage
from dspcore.filters.biquad import MAX_COEFFICIENT
from dspcore.filters.factoring import (
    MAX_ROOT_COUNT,
    Polynomial,
    build_sections,
    factor_polynomials,
    find_numerator_roots,
    trim_trailing_zeros,
)
from dspcore.filters.filter import Filter
from dspcore.filters.fir import MAX_TAP_COUNT
from dspcore.filters.polynomials import pair_conjugates
from dspcore.formats.importers.context import (
    ImportContext,
    locate_errors,
    make_zero_numerator_error,
    validate_count,
)
from dspcore.formats.importers.plausibility import Ratio, apply_signs, list_stable_signs
from dspcore.formats.importers.result import DENOMINATORS, SIGNS, Topic, WarningCode
from dspcore.units import format_count

_MAX_RELATIVE_ERROR = 0.01
"""A relative error in the response of about 0.1 dB."""
_MIN_ROUNDED_DIGIT_COUNT = 4
"""Shorter numbers, such as 0.99, are assumed to be exact."""
_MIN_DELAY_LINE_LENGTH = 8


def build_series_stages(
    ratios: Sequence[Ratio], context: ImportContext, *, sign: str | None, sign_origin: str = ""
) -> list[Stage]:
    """Cascade `ratios`. `sign` is their feedback coefficients' sign convention, or None if unknown."""
    _validate_size(ratios)
    if not all(abs(value) <= MAX_COEFFICIENT for b, a in ratios for value in (*b, *a)):
        raise DspError("A coefficient is infinite, or beyond ±1e100.")
    stages: list[Stage] = []
    for section_number, (b, a) in enumerate(_resolve_sign(ratios, context, sign, sign_origin), 1):
        with locate_errors(f"Section {section_number}" if len(ratios) > 1 else ""):
            stages += _factor_ratio(b, a)
    _warn_if_imprecise(ratios, stages, context)
    return stages


def build_fir_stages(taps: ArrayLike) -> list[Stage]:
    values = np.asarray(taps, np.float64).ravel()
    validate_count(len(values), MAX_TAP_COUNT, "taps")
    if not (np.abs(values) <= MAX_COEFFICIENT).all():
        raise DspError("A tap is NaN, infinite or beyond ±1e100.")
    if not values.any():
        raise DspError("The taps are missing or all 0. If they were printed with few decimals, print more.")
    return [Fir(values)]


def build_delay_stages(samples: float) -> list[Stage]:
    """Return a delay as an FIR stage, rounded to the nearest sample."""
    if not 0 <= samples < MAX_TAP_COUNT - 1:
        raise DspError(f"A delay must be from 0 to {MAX_TAP_COUNT - 2:,} samples, got {samples:,.0f}.")
    count = math.floor(samples + 0.5)
    return build_fir_stages([0.0] * count + [1.0]) if count else []


def build_parallel_stages(ratios: Sequence[Ratio], context: ImportContext) -> list[Stage]:
    """Convert the sum of `ratios` to a cascade, in exact rational arithmetic. The poles are unchanged."""
    _validate_size(ratios)
    if (
        any(len(trim_trailing_zeros(a)) > 3 or not a[0] for _, a in ratios)
        or len(ratios) > MAX_ROOT_COUNT // 4 + 1
    ):
        raise DspError(
            f"A parallel form can have up to {MAX_ROOT_COUNT // 4} branches of order 1 or 2, with a0 not 0."
        )
    numerator, denominator = np.array([Fraction(0)]), np.array([Fraction(1)])
    for b, a in ratios:
        branch_b, branch_a = (
            np.array([Fraction(value) / Fraction(a[0]) for value in polynomial or [0]])
            for polynomial in (b, a)
        )
        numerator, denominator = (
            polyadd(polymul(numerator, branch_a), polymul(denominator, branch_b)),
            polymul(denominator, branch_a),
        )
    zeros, gain = find_numerator_roots(numerator.tolist())
    poles = [pole for _, a in ratios for pole in Biquad.from_row([1, 0, 0, *[*a, 0, 0][:3]]).poles().tolist()]
    context.summary[Topic.LAYOUT] = (
        f"a parallel form of {format_count(len(ratios), 'term')}, made into a cascade"
    )
    return list(build_sections(zeros, poles, gain))


def build_root_stages(zeros: Complexes, poles: Complexes, gain: float, context: ImportContext) -> list[Stage]:
    validate_count(max(len(zeros), len(poles)), MAX_ROOT_COUNT, "poles or zeros")
    paired = [_pair_conjugates(roots, label) for roots, label in ((zeros, "zero"), (poles, "pole"))]
    # H(z) = k prod(z - zero) / prod(z - pole): each zero fewer than the poles is a delay of one sample.
    delays = max(len(poles) - len(zeros), 0)
    context.summary[Topic.LAYOUT] = (
        f"{format_count(len(zeros), 'zero')} and {format_count(len(poles), 'pole')} in z"
    )
    if delays:
        context.summary[Topic.LAYOUT] += f", which implies a delay of {format_count(delays, 'sample')}"
    if len(poles) and (poles.real < 0).all() and np.abs(poles).max() > 1:
        context.warn(
            WarningCode.ANALOG_POLES,
            "These look like the poles of an analog filter, in s. They were read as poles in z.",
        )
    return list(build_sections([*paired[0], *[complex(math.inf)] * delays], paired[1], gain))


def merge_gains(stages: Sequence[Stage]) -> list[Stage]:
    """Multiply each order-0 section into the next section, or else into the last stage."""
    merged: list[Stage] = []
    gain = 1.0
    for stage in stages:
        if not isinstance(stage, Biquad):
            merged.append(stage)
        elif stage.order:
            merged.append(stage.scale(gain))
            gain = 1.0
        else:
            gain *= stage.b0
    if merged and isinstance(merged[-1], Biquad):
        return [*merged[:-1], merged[-1].scale(gain)]
    if merged and isinstance(merged[-1], Fir) and gain not in (0, 1):
        return [*merged[:-1], *build_fir_stages(gain * merged[-1].coefficients)]
    return merged if merged and gain == 1 else [*merged, Biquad(gain)]


def _validate_size(ratios: Sequence[Ratio]) -> None:
    if not ratios:
        raise DspError("The file has no sections.")
    validate_count(len(ratios), MAX_STAGE_COUNT, "sections")
    high_orders = [max(len(b), len(a)) - 1 for b, a in ratios if max(len(b), len(a)) > 3 and any(a[1:])]
    if len(high_orders) > 1:
        validate_count(sum(high_orders), 2 * MAX_ROOT_COUNT, "roots in all the polynomials")


def _resolve_sign(
    ratios: Sequence[Ratio], context: ImportContext, sign: str | None, sign_origin: str
) -> Sequence[Ratio]:
    if not any(value for _, a in ratios for value in a[1:]):
        return ratios
    stable = list_stable_signs(ratios)
    cause = (
        f"The sign of a1 and a2 is not stated, and {'either' if stable else 'neither'} gives a stable filter."
    )
    if sign is None and context.stated.sign:
        sign, sign_origin = context.stated.sign, "as the file states"
    elif sign is None and context.stated.names_negating_tool:
        sign, sign_origin = (
            (None, "") if stable == ["standard"] else ("negated", "as the file's name or text indicates")
        )
        cause = "The file names a tool that stores a1 and a2 negated, but only the standard sign is stable."
    elif sign is None and len(stable) == 1:
        sign, sign_origin = stable[0], "the only stable sign"
    chosen = context.choose("sign", "Sign", SIGNS, sign, cause)
    sign_origin = "as chosen" if "sign" in context.options.answers else sign_origin
    context.summary[Topic.SIGN] = f"{chosen}, so the denominator is {DENOMINATORS[chosen]}"
    context.summary[Topic.SIGN] += f" ({sign_origin})" if sign_origin else ""
    if stable and chosen not in stable:
        context.warn(
            WarningCode.UNSTABLE_SIGN,
            f"The filter is stable only with the {stable[0]} sign, so the sign is probably wrong.",
        )
    return apply_signs(ratios)[chosen]


def _factor_ratio(b: Polynomial, a: Polynomial) -> Sequence[Stage]:
    b, a = trim_trailing_zeros(b), trim_trailing_zeros(a)
    if not b:
        raise make_zero_numerator_error("the filter", are_words=False)
    if (
        max(len(b), len(a)) <= _MIN_DELAY_LINE_LENGTH
        or not (a and a[0] and b[0])
        or any((*b[1:-1], *a[1:-1]))
    ):
        if len(b) > (3 if len(a) == 1 else MAX_ROOT_COUNT + 1):
            # An FIR filter is not factored, nor is a numerator of order above `MAX_ROOT_COUNT`.
            return [*build_fir_stages(list(map(float, b))), *factor_polynomials([1.0], a)]
        return factor_polynomials(b, a)
    # A comb, written out with all its zeros.
    taps = {"feedforward": (len(b) - 1, b[-1] / b[0]), "feedback": (len(a) - 1, -a[-1] / a[0])}
    lines = [
        DelayLine(delay_samples=delay, **{name: float(tap)}) for name, (delay, tap) in taps.items() if delay
    ]
    return [Biquad(float(b[0] / a[0])), *lines]


def _warn_if_imprecise(ratios: Sequence[Ratio], stages: list[Stage], context: ImportContext) -> None:
    """An error e in each of a denominator's n coefficients can move the response by n e / min |A|."""
    filter = Filter(1.0, tuple(stages))
    if context.is_quantized or not filter.has_only_sections or filter.stability is Stability.MARGINAL:
        return
    printed = [Decimal(repr(float(v))).normalize().as_tuple() for b, a in ratios for v in (*b, *a) if v]
    digits = max(len(decimal.digits) for decimal in printed)
    decimals = max(-int(decimal.exponent) for decimal in printed)
    is_rounded = _MIN_ROUNDED_DIGIT_COUNT <= digits < 15 and decimals > 0
    normalized_frequencies = make_frequency_grid(filter, count=32)
    groups = [filter.sections] if len(ratios) == 1 else [(section,) for section in filter.sections]
    if len(groups) != len(ratios):
        return
    error = 0.0
    for (_, a), sections in zip(ratios, groups, strict=True):
        steps = [
            max(10.0**-decimals, 10.0 ** (math.floor(math.log10(abs(v))) + 1 - digits))
            if is_rounded
            else math.ulp(v)
            for v in a[1:]
            if v
        ]
        feedback = Filter(1.0, tuple(Biquad(1, 0, 0, section.a1, section.a2) for section in sections))
        error += (
            math.fsum(steps)
            / 2
            / abs(a[0])
            * 10 ** min(feedback.gain_db(normalized_frequencies).max() / 20, 100)
        )
    if error > _MAX_RELATIVE_ERROR:
        cause = (
            f"The numbers have only {digits} digits"
            if is_rounded
            else "Float64 has too little precision for this order"
        )
        effect = f"by up to {-20 * math.log10(1 - error):.2g} dB" if error < 0.9 else "completely"
        remedy = "Print more digits" if is_rounded else "Export second-order sections from the other tool"
        context.warn(
            WarningCode.LOW_PRECISION,
            f"{cause}: rounding alone may have changed the response {effect}. The response shown is "
            f"that of the rounded numbers, and may differ from the original design. {remedy}.",
        )


def _pair_conjugates(roots: Complexes, label: str) -> list[complex]:
    paired = pair_conjugates(roots)
    for root in roots.tolist():
        if min(abs(root - other) for other in paired) > 1e-3 * abs(root):
            raise DspError(f"The {label} {root:.6g} has no conjugate. A real filter needs both of each pair.")
    return paired
