"""Quantization of a member that changes the sample rate, which keeps its gain at 0 Hz exact."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dspcore.analysis.extremes import find_peak_gain
from dspcore.arrays import Floats
from dspcore.datapath.target import Scaling, Target
from dspcore.design.design import Design
from dspcore.errors import SpecError, TargetError
from dspcore.filters import Fir, PolyphaseFir, StandaloneStage
from dspcore.filters.filter import Filter
from dspcore.realization.quantization.chain import list_requirements
from dspcore.realization.quantization.quantizer import Quantizer

_MAX_PEAK_DB = 0.1
"""A passband's ripple may exceed full scale by this much without scaling."""


class QuantizedStage(NamedTuple):
    stage: StandaloneStage
    quantizer: Quantizer


def quantize_resampler(design: Design) -> list[QuantizedStage]:
    """For a design of one member. Its taps are scaled to fill their word only if plain taps miss the spec."""
    target = design.target
    fitted = design.fitted and design.fitted.get_stages(StandaloneStage)  # type: ignore[type-abstract]
    stages = fitted or scale_stages(design.filter, target)
    plain = [quantize_stage(stage, target, fill_word=False) for stage in stages]
    if not (target.fixed_bits and target.scale_taps):
        return plain
    filter = Filter(design.sample_rate_hz, tuple(stage for stage, _ in plain))
    if design.fitted:
        is_plain = filter.stages == stages
    else:
        is_plain = not any(spec.check(filter).list_violations() for spec, _, _ in list_requirements(design))
    return plain if is_plain else [quantize_stage(stage, target, fill_word=True) for stage in stages]


def scale_stages(filter: Filter, target: Target) -> tuple[StandaloneStage, ...]:
    """Move powers of two from a stage whose output would overflow to the next stage that has taps.

    That costs a bit of noise, which 16-bit samples cannot spare: there the verdict warns of the overflow.
    """
    stages = list(filter.get_stages(StandaloneStage))  # type: ignore[type-abstract]
    if not target.arithmetic.is_fixed or target.sample_bits <= 16 or target.scaling is Scaling.NONE:
        return tuple(stages)
    indices = [index for index, stage in enumerate(stages) if isinstance(stage, Fir | PolyphaseFir)]
    for index, following in pairwise(indices):
        peak_db = find_peak_gain(Filter(filter.sample_rate_hz, tuple(stages[: index + 1]))).value
        gain = 2.0 ** max(math.ceil((peak_db - _MAX_PEAK_DB) / (20 * math.log10(2))), 0)
        for scaled, factor in ((index, 1 / gain), (following, gain)):
            stages[scaled] = stages[scaled].with_coefficients(stages[scaled].coefficients * factor)
    return tuple(stages)


def quantize_stage(stage: StandaloneStage, target: Target, *, fill_word: bool) -> QuantizedStage:
    has_taps = isinstance(stage, Fir | PolyphaseFir)
    quantizer = Quantizer.from_range(target, stage.coefficients, fill_word=fill_word and has_taps)
    if target.is_exact:
        return QuantizedStage(stage, quantizer)
    values = stage.coefficients
    if has_taps and target.fixed_bits:
        values = _round_taps(values, stage.ratio.numerator, quantizer)
    try:
        return QuantizedStage(stage.with_coefficients(quantizer.quantize(values) + 0.0), quantizer)
    except SpecError as error:
        raise TargetError(f"Quantized, the {stage.noun} is not usable. {error}") from error


def _round_taps(taps: Floats, up: int, quantizer: Quantizer) -> Floats:
    """Round so that the sum, any symmetry and the zero taps are kept, by the largest remainder method.

    If every phase has an exact sum, each keeps it, so that a constant input gives a constant output.
    """
    step = float(quantizer.compute_steps(taps).max())
    exact, indices = taps / step, np.arange(len(taps))
    sums = np.bincount(indices % up, exact)
    groups = indices % (up if np.allclose(sums, np.rint(sums), rtol=0, atol=1e-3) else 1)
    mirrors = indices[::-1] if np.allclose(exact, exact[::-1], rtol=0, atol=1e-3) else indices
    words = np.rint(exact[np.minimum(indices, mirrors)])
    for group in range(groups.max() + 1):
        members = np.flatnonzero(groups == group)
        deficit = round(exact[members].sum()) - int(words[members].sum())
        sign = 1 if deficit > 0 else -1
        is_movable = (exact[members] != 0) & quantizer.is_in_range((words[members] + sign) * step)
        candidates = members[
            is_movable & (members <= mirrors[members]) | is_movable & (groups[mirrors[members]] != group)
        ]
        # A tap and its mirror image move together, so only the middle tap can make up an odd deficit.
        weights = 1 + ((mirrors[candidates] != candidates) & (groups[mirrors[candidates]] == group))
        costs = sign * (words - exact)[candidates]
        if weights.max(initial=1) == 2:
            costs[weights == 1] = -np.inf if deficit % 2 else np.inf
        order = np.argsort(costs, kind="stable")
        moved = candidates[order[weights[order].cumsum() <= abs(deficit)]]
        words[np.union1d(moved, mirrors[moved])] += sign
    return words * step
