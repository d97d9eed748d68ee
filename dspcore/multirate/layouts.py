"""The factorizations of a ratio into kinds of stage, ranked by their estimated cost."""

import heapq
import math
from collections.abc import Iterator
from enum import Enum, auto
from functools import cache, partial
from itertools import islice
from operator import itemgetter
from typing import NamedTuple

from dspcore.filters.rate_change import MAX_CIC_GAIN_BITS, MAX_CIC_SECTION_COUNT
from dspcore.fir.bands import ToleranceBand, estimate_length
from dspcore.iir.families.elliptic import Elliptic
from dspcore.multirate.minimax import CountWork
from dspcore.multirate.problem import Problem

MAX_SOLVED_LENGTH = 1500
"""The most taps that one exchange solves for."""
MAX_TAP_COUNT = 200_000
MIN_OVERSAMPLING = 6
"""A long filter's prototype runs at least at this multiple of its cutoff."""

CIC_ADDITION_COST = 1e-3
"""In multiplies. It only breaks ties."""

_MAX_LAYOUT_COUNT = 150
_MAX_DROOPING_LENGTH = 500
_MAX_CIC_COUNT = 2
_MAX_CIC_DROOP = 0.5
_ALIAS_EDGE_FRACTION = 0.65
"""Aliases that land beyond this fraction of the transition band need little attenuation."""
_DROOP_COMPENSATOR_RATIO = 0.6
"""The length of a compensator with no stopband, over that of a lowpass with the same transition."""
_STAGE_PENALTY = 1e-3


class Kind(Enum):
    CIC = auto()
    HALFBAND = auto()
    ALLPASS = auto()
    FIR = auto()
    """Attenuates its alias bands, and may droop."""
    COMPENSATOR = auto()
    """The last general FIR stage. It is designed last, against the actual response of all the others."""


class Step(NamedTuple):
    """One stage of a layout. `rate` is that of its filter, between the upsampler and the downsampler."""

    kind: Kind
    up: int
    down: int
    rate: float
    size: float
    """The estimated number of taps, allpass coefficients or CIC sections."""

    @property
    def output_rate(self) -> float:
        return self.rate / self.down

    @property
    def cost(self) -> float:
        """The estimated multiplies per sample at the lower rate."""
        counts = {
            Kind.CIC: CIC_ADDITION_COST * self.size * (self.down + 1),
            Kind.HALFBAND: (self.size + 3) / 2,
        }
        return counts.get(self.kind, self.size) * self.output_rate / self.up


type Layout = tuple[Step, ...]
type _Ending = tuple[float, Layout]
"""The estimated cost of the last stages of a layout, and those stages."""


def list_layouts(problem: Problem, count_work: CountWork) -> tuple[list[Layout], list[Layout]]:
    """Return the layouts of least estimated cost in order, and the cheapest of at most 3, 2 and 1 stages."""

    @cache
    def list_steps(up: int, down: int, cic_count: int) -> list[Step]:
        count_work(0)
        return list(_generate_steps(problem, up, down, cic_count))

    @cache
    def list_endings(up: int, down: int, cic_count: int, max_length: float) -> list[_Ending]:
        """`cic_count` is how many CIC stages may follow, or -1 after the compensator."""
        options: list[Iterator[_Ending]] = [iter([(0.0, ())])] if down == 1 else []
        for step in list_steps(up, down, cic_count) if max_length else ():
            next_count = {Kind.CIC: cic_count - 1, Kind.COMPENSATOR: -1}.get(step.kind, min(cic_count, 0))
            endings = list_endings(up // step.up, down // step.down, next_count, max_length - 1)
            options.append(_prepend_step(problem, step, endings))
        count = _MAX_LAYOUT_COUNT if max_length == math.inf else 4
        return list(islice(heapq.merge(*options, key=itemgetter(0)), count))

    list_whole = partial(list_endings, problem.up, problem.down, _MAX_CIC_COUNT * problem.cic)
    short = [layout for length in (3, 2, 1) for _, layout in list_whole(length)[:1]]
    return [layout for _, layout in list_whole(math.inf)], short


def estimate_fir_length(pass_deviation: float, stop_deviation: float, width: float) -> float:
    """`width` is that of the transition band, in cycles per sample."""
    width = min(width, 0.49)
    return estimate_length(
        [ToleranceBand(0, 0, 1, pass_deviation), ToleranceBand(width, 0.5, 0, stop_deviation)]
    )


def compute_max_cic_order(factor: int) -> int:
    return min(MAX_CIC_SECTION_COUNT, int(MAX_CIC_GAIN_BITS / math.log2(factor)))


def _prepend_step(problem: Problem, step: Step, endings: list[_Ending]) -> Iterator[_Ending]:
    """A stage that droops needs a compensator after it, and a halfband passes half its output rate."""
    needs_compensator = step.kind is Kind.FIR or (
        step.kind is Kind.CIC and _compute_cic_droop(problem, step) > 2 * problem.pass_deviation
    )
    may_be_last = step.kind is Kind.COMPENSATOR or problem.stop_edge > 0.5
    for cost, later in endings:
        has_compensator = any(other.kind is Kind.COMPENSATOR for other in later)
        if (has_compensator or not needs_compensator) and (later or may_be_last):
            yield step.cost + _STAGE_PENALTY + cost, (step, *later)


def _generate_steps(problem: Problem, up: int, down: int, cic_count: int) -> Iterator[Step]:
    """Yield each stage that may come next, when the rate has still to fall by `up` / `down`."""
    # An intermediate rate must hold the transition band, or its images would need a sharper filter.
    min_ratio = max(2 * problem.stop_edge, 1) * up / down
    factors = [
        (stage_up, stage_down)
        for stage_up in _list_divisors(up)
        for stage_down in _list_divisors(down)
        if min_ratio <= stage_up / stage_down < 1 or (stage_up, stage_down) == (up, down)
    ]
    for stage_up, stage_down in factors if down > 1 else [(1, 1)]:
        remaining = up // stage_up, down // stage_down
        kinds = [Kind.HALFBAND, Kind.ALLPASS][: 2 - problem.linear_phase] * ((stage_up, stage_down) == (1, 2))
        kinds += [Kind.CIC] * (cic_count > 0 and stage_up == 1 < stage_down)
        if cic_count >= 0:
            kinds += [Kind.FIR] * (stage_down > 1)
            kinds += [Kind.COMPENSATOR] * (remaining[0] == 1 == remaining[1].bit_count())
        for kind in kinds:
            step = Step(kind, stage_up, stage_down, down * stage_up / up, 0)
            if size := _estimate_size(problem, step):
                yield step._replace(size=size)


def _estimate_size(problem: Problem, step: Step) -> float | None:
    """Return None if the stage is infeasible, or longer than can be designed."""
    pass_edge, stop_edge, deviation = problem.pass_edge, problem.stop_edge, problem.stop_deviation
    rate, output_rate = step.rate, step.output_rate
    alias_edge = pass_edge + _ALIAS_EDGE_FRACTION * (stop_edge - pass_edge)
    if stop_edge > output_rate / 2:
        alias_edge = output_rate - stop_edge
    alias_start = output_rate - alias_edge
    stretch = max(rate // (MIN_OVERSAMPLING * output_rate / 2), 1)
    max_length = min(0.9 * MAX_SOLVED_LENGTH * stretch, MAX_TAP_COUNT)
    match step.kind:
        case Kind.COMPENSATOR:
            edge = stop_edge if output_rate == 1 else alias_start
            length = estimate_fir_length(problem.pass_deviation, deviation, (edge - pass_edge) / rate)
            if step.down == 1 and stop_edge > 0.5:
                return _DROOP_COMPENSATOR_RATIO * length
            return length if length < max_length else None
        case Kind.FIR:
            # A Chebyshev polynomial covers either all the alias bands at once, or each of them.
            depth = math.acosh(1 / deviation)
            lowpass = depth / math.acosh(
                math.cos(math.pi * pass_edge / rate) / math.cos(math.pi * min(alias_start / rate, 0.499))
            )
            multiband = (step.down - 1) * max(depth / math.acosh(alias_start / alias_edge), 1)
            limited = estimate_fir_length(0.1, deviation, (alias_start - pass_edge) / rate)
            length = 1 + (min(lowpass, multiband) if alias_start > 2.5 * pass_edge else limited)
            return (
                length
                if length < _MAX_DROOPING_LENGTH or (output_rate == 1 and length < max_length)
                else None
            )
        case Kind.HALFBAND:
            # The second term is for a maximally flat filter, which a narrow band approaches.
            length = estimate_fir_length(deviation, deviation, (alias_start - alias_edge) / rate)
            flat = 2 * math.log(deviation) / math.log(math.sin(math.pi * alias_edge / output_rate) / 1.5) - 1
            return max(min(length, flat), 3) if length < 2 * 0.9 * MAX_SOLVED_LENGTH else None
        case Kind.ALLPASS:
            steepness = math.tan(math.pi * alias_edge / rate) ** -2
            return math.ceil((Elliptic().compute_order(steepness, deviation**-2) - 1) / 2)
        case Kind.CIC:
            ratio = math.sin(math.pi * pass_edge / rate) / math.sin(
                math.pi * (output_rate - pass_edge) / rate
            )
            step = step._replace(size=math.ceil(math.log(deviation) / math.log(ratio)))
            max_size = compute_max_cic_order(step.down)
            is_feasible = step.size <= max_size and _compute_cic_droop(problem, step) < _MAX_CIC_DROOP
            return step.size if is_feasible else None


def _compute_cic_droop(problem: Problem, step: Step) -> float:
    angle = math.pi * problem.pass_edge / step.rate
    return float(1 - (math.sin(step.down * angle) / (step.down * math.sin(angle))) ** step.size)


@cache
def _list_divisors(number: int) -> list[int]:
    return [divisor for divisor in range(1, number + 1) if number % divisor == 0]
