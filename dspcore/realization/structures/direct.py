"""The direct form: sections multiplied out into one numerator and one denominator, and factored back.

A polynomial that is sensitive to coefficient rounding is just as sensitive to evaluation in float64.
So the product is exact until its one rounding, and the response of the rounded
polynomials is taken from their true roots.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from types import MappingProxyType
from typing import Self

import numpy as np

from dspcore.arrays import Floats
from dspcore.datapath.block import INPUT, OUTPUT, Block, Equation
from dspcore.datapath.cmsis_rules import drop_fraction_bits, get_sample_word
from dspcore.datapath.cost import Timing
from dspcore.datapath.expressions import Count, Expression, Taps
from dspcore.datapath.target import Target
from dspcore.design.findings import Finding, make_finding
from dspcore.design.fitted import SectionChain
from dspcore.errors import SpecError, TargetError
from dspcore.filters import Biquad
from dspcore.filters.biquad import MAX_COEFFICIENT
from dspcore.filters.factoring import MAX_ROOT_COUNT, build_sections
from dspcore.filters.filter import Filter
from dspcore.filters.polynomials import find_precise_roots
from dspcore.realization.quantization.quantizer import Quantizer
from dspcore.realization.structures.sections import RealizedSections
from dspcore.realization.structures.stage import StructureWarning

_SAFE_ORDER = 4


@dataclass(frozen=True, kw_only=True)
class Direct(RealizedSections):
    summary = "One difference equation, which is sensitive to rounding above order 4."
    timings = MappingProxyType(
        {
            "q15": Timing(38, 17, 158),
            "q31": Timing(186, 18, 1175),
            "f32": Timing(808, 17, 1141),
            "f64": Timing(1812, 524),
        }
    )

    @classmethod
    def from_chain(cls, chain: SectionChain, target: Target, sample_rate_hz: float) -> Self:
        validate_order(chain, target)
        forward = np.array(multiply_quadratics(section.row[:3] for section in chain.sections))
        feedback = -np.array(multiply_quadratics(section.row[3:] for section in chain.sections))[1:]
        quantizer = Quantizer.from_range(target, np.append(forward, feedback))
        a = (1.0, *(0.0 - quantizer.quantize(feedback)).tolist())
        rounded = (
            quantizer.quantize_with_sum(forward, math.fsum(a))
            if chain.unity_dc
            else quantizer.quantize(forward)
        )
        b = tuple((rounded + 0.0).tolist())
        filter = Filter(sample_rate_hz, _factor_ratio(b, a))
        return cls(target=target, filter=filter, source=chain, b=b, a=a, post_shift=quantizer.post_shift)

    def make_blocks(self) -> list[Block]:
        return [self.quantizer.attach_words(make_direct_block(self.b, self.a, self.target))]

    def to_arrays(self) -> dict[str, Floats]:
        return {"b": np.array(self.b), "a": np.array(self.a)}

    def list_warnings(self) -> list[Finding]:
        if len(self.a) - 1 <= _SAFE_ORDER:
            return []
        designed, rounded = (
            np.append(Filter(1.0, chain.sections).poles, 0) for chain in (self.source, self.filter)
        )
        distance = np.abs(rounded[:, None] - designed).min(axis=1).max()
        before, after = np.abs(designed).max(), np.abs(rounded).max()
        is_radius_kept = round(before, 6) == round(after, 6)
        code = (
            StructureWarning.POLE_SENSITIVITY if is_radius_kept else StructureWarning.POLE_RADIUS_SENSITIVITY
        )
        return [
            make_finding(code, order=len(self.a) - 1, distance=distance, designed_radius=before, radius=after)
        ]


REALIZATION = Direct


def make_direct_block(b: Sequence[float], a: Sequence[float], target: Target) -> Block:
    """Its one row is `b`, and then `a` negated and without its leading 1."""
    forward = Count(0, "num_forward")
    total: Expression = Taps(Count(), forward, INPUT[0])
    if len(a) > 1:
        total += Taps(forward, Count(0, "num_feedback"), OUTPUT[1])
    return Block(
        name="direct",
        summary="Direct form I",
        equations=(Equation(OUTPUT, drop_fraction_bits(total, target), get_sample_word(target)),),
        table=np.array([[*b, *(0 - value for value in a[1:])]], np.float64),
        constants={"num_forward": len(b), "num_feedback": len(a) - 1},
    )


def validate_order(chain: SectionChain, target: Target) -> None:
    """For a form whose response is found by factoring."""
    if (order := sum(section.order for section in chain.sections)) > MAX_ROOT_COUNT:
        raise TargetError(
            f"The {target.structure} form holds up to order {MAX_ROOT_COUNT}, and this is {order}."
        )


def multiply_quadratics(quadratics: Iterable[Sequence[float]]) -> list[float]:
    # Floats are integers over powers of two, and integers are many times faster than fractions.
    integers, denominator = [1], 1
    for quadratic in quadratics:
        ratios = [value.as_integer_ratio() for value in quadratic]
        common = max(divisor for _, divisor in ratios)
        c0, c1, c2 = (numerator * (common // divisor) for numerator, divisor in ratios)
        shifted = zip([*integers, 0, 0], [0, *integers, 0], [0, 0, *integers], strict=True)
        integers, denominator = [c0 * u + c1 * v + c2 * w for u, v, w in shifted], denominator * common
    while len(integers) > 1 and not integers[-1]:
        integers.pop()
    if Fraction(max(map(abs, integers)), denominator) > MAX_COEFFICIENT:
        raise TargetError("Multiplied out, this filter has coefficients beyond 1e100.")
    return [integer / denominator for integer in integers]


def _factor_ratio(b: Sequence[float], a: Sequence[float]) -> tuple[Biquad, ...]:
    """Factors b / a into sections. Unlike an import, it does not snap zeros to z = ±1, and allows b = 0."""
    if max(len(b), len(a)) <= 3:
        return (Biquad.from_row((*b, 0, 0)[:3] + (*a, 0, 0)[:3]),)
    delay = next((index for index, value in enumerate(b) if value), 0)
    zeros = [*find_precise_roots(b).tolist(), *[math.inf] * delay] if any(b) else []
    try:
        *rest, last = build_sections(zeros, find_precise_roots(a).tolist(), b[delay] or 1)
    except SpecError as error:
        raise TargetError("Multiplied out, this filter's gain is outside 1e-100 to 1e100.") from error
    return (*rest, last.scale(any(b)))
