"""The design of every stage of one layout, each against the response of the others.

The stages before the compensator only attenuate what would alias, and may droop. The compensator then takes
the whole ripple, against their actual response. The idea is T. Saramäki's, in IEEE Transactions on Acoustics,
Speech, and Signal Processing 32(5), 1984.
"""

import math
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from dspcore.arrays import Floats
from dspcore.filters import StandaloneStage
from dspcore.multirate.cascade import Cascade, fold_frequencies
from dspcore.multirate.layouts import Kind, Layout, Step
from dspcore.multirate.limits import StageLimits, make_constant_curve
from dspcore.multirate.minimax import CountWork
from dspcore.multirate.problem import Problem
from dspcore.multirate.stages import design_stage

_MAX_ALIAS_FRACTION = 0.49
"""Aliases that land above this fraction of a stage's output rate are left to the later stages."""
_HEAD_HEADROOM = 0.98
_DROOPING_TOLERANCE = 0.02
_ESTIMATE_FLOOR = 0.9
"""A stage is assumed to cost at least this fraction of its estimate."""
_TINY = 1e-30


class Tuning(NamedTuple):
    """How the work is shared between the compensator and the stages before it."""

    droop_db: float = 3.0
    """For each stage. With 0 every stage gets an equal part of the ripple."""
    width_ratio: float = 1.0
    """The assumed width of the whole chain's transition band, over the specified width."""


class ChainDesigner:
    """A layout is a head, a compensator and a tail. Heads and tails are shared between layouts."""

    def __init__(self, problem: Problem, count_work: CountWork) -> None:
        self._problem, self._count_work, self._empty = problem, count_work, Cascade(problem.stop_edge)
        self._make_limits = partial(StageLimits, problem=problem, count_work=count_work)
        self._get_head, self._get_tail = cache(self._design_head), cache(self._design_tail)

    def design_chain(
        self, layout: Layout, tuning: Tuning, headroom: float, max_cost: float = math.inf
    ) -> Cascade | None:
        """Return None if a stage is infeasible, or the cost is likely to exceed `max_cost`.

        `headroom` is a factor on the limits, for the peaks between the points of the grids.
        """
        problem, kinds = self._problem, [step.kind for step in layout]
        index = kinds.index(Kind.COMPENSATOR) if Kind.COMPENSATOR in kinds else -1
        deviation = headroom * problem.pass_deviation / max(len(layout) - kinds.count(Kind.ALLPASS), 1)
        # Another FIR stage may raise the gain by the whole ripple.
        has_ripple = len(layout) > 1 and set(kinds) != {Kind.ALLPASS}
        stop_factor = headroom * (1 - (2 * problem.pass_deviation if has_ripple else problem.stop_deviation))
        tail = (
            self._get_tail(layout[index + 1 :], deviation, stop_factor)
            if layout[index + 1 :]
            else self._empty
        )
        if tail is None or index < 0:
            return tail
        tolerance = _DROOPING_TOLERANCE if tuning.droop_db else deviation
        for count in range(index + 1):
            head = self._get_head(layout[:count], tail, tuning, tolerance)
            remaining_cost = _ESTIMATE_FLOOR * sum(step.cost for step in layout[count : index + 1])
            if head is None or head.cost + remaining_cost + tail.cost > max_cost:
                return None
        assert head is not None
        if (compensator := self._design_compensator(head, layout[index], tail, headroom)) is None:
            return None
        return Cascade(problem.stop_edge, layout, (*head.stages, compensator, *tail.stages))

    def _design_tail(self, steps: Layout, deviation: float, stop_factor: float) -> Cascade | None:
        """Design the first of `steps` against the actual response of the rest."""
        problem = self._problem
        later = self._get_tail(steps[1:], deviation, stop_factor) if steps[1:] else self._empty
        if later is None:
            return None

        def compute_limit(frequencies: Floats) -> Floats:
            limits = stop_factor * problem.stop_deviation / (later.compute_gain(frequencies) + _TINY)
            return np.where(frequencies >= problem.stop_edge * (1 - 1e-12), limits, np.inf)

        tolerance = make_constant_curve(deviation)
        stage = design_stage(self._make_limits(step=steps[0], tolerance=tolerance, limit=compute_limit))
        return Cascade(problem.stop_edge, steps, (stage, *later.stages)) if stage else None

    def _design_head(self, steps: Layout, tail: Cascade, tuning: Tuning, tolerance: float) -> Cascade | None:
        """Design the last of `steps`, after the others, against an estimate of the whole response."""
        if not steps:
            return self._empty
        if (earlier := self._get_head(steps[:-1], tail, tuning, tolerance)) is None:
            return None
        problem, step = self._problem, steps[-1]
        output_rate, pass_edge = step.output_rate, problem.pass_edge
        level = _HEAD_HEADROOM * problem.stop_deviation * (1 - 2 * problem.pass_deviation)
        max_landing = max(min(problem.stop_edge, _MAX_ALIAS_FRACTION * output_rate), pass_edge * (1 + 1e-9))
        estimate_gain = partial(problem.estimate_gain, width_ratio=tuning.width_ratio)

        def compute_limit(frequencies: Floats) -> Floats:
            landings = fold_frequencies(frequencies, output_rate)
            whole_gains = (tail.compute_gain if tail.stages else estimate_gain)(landings)
            later_gains = whole_gains / (earlier.estimate_gain(landings) + _TINY)
            limits = level / (later_gains * earlier.estimate_leakage(frequencies) + _TINY)
            return np.where((frequencies > output_rate / 2) & (landings <= max_landing), limits, np.inf)

        def compute_half_droop(frequencies: Floats) -> Floats:
            droop = 1 - 10 ** (-tuning.droop_db / 20)
            return np.asarray(droop / 2 * np.minimum(frequencies / pass_edge, 1) ** 2)

        limits = self._make_limits(
            step=step,
            target=lambda frequencies: 1 - compute_half_droop(frequencies),
            tolerance=lambda frequencies: tolerance + compute_half_droop(frequencies),
            limit=compute_limit,
            is_relative=True,
        )
        # With all its zeros in the stopband a filter is about Gaussian, and may droop little enough.
        free_droop_db = (
            -12 * math.log10(problem.stop_deviation) * (pass_edge / (output_rate - pass_edge)) ** 2
        )
        if free_droop_db < tuning.droop_db and step.kind is Kind.FIR:
            limits = replace(limits, has_free_passband=True, tolerance=make_constant_curve(1e-6))
        stage = design_stage(limits)
        self._count_work(5e-4 + 2e-4 * step.down)
        return earlier.append_stage(step, stage) if stage else None

    def _design_compensator(
        self, head: Cascade, step: Step, tail: Cascade, headroom: float
    ) -> StandaloneStage | None:
        problem = self._problem
        level, peak = problem.stop_deviation * (1 - problem.pass_deviation), 1 + problem.pass_deviation

        def compute_target(frequencies: Floats) -> Floats:
            return 1 / (head.compute_gain(frequencies) * tail.compute_gain(frequencies) + _TINY)

        def compute_limit(frequencies: Floats) -> Floats:
            leakage = head.estimate_leakage(frequencies) * tail.compute_gain(frequencies)
            return headroom * level / (leakage + _TINY)

        passband = np.linspace(0, problem.pass_edge, 64)
        targets = compute_target(passband)
        if (headroom * peak * targets > compute_limit(passband)).any():
            return None
        limits = self._make_limits(
            step=step,
            target=compute_target,
            tolerance=make_constant_curve(headroom * problem.pass_deviation),
            ceiling=lambda frequencies: peak * np.minimum(compute_target(frequencies), 2 * targets.max()),
            limit=compute_limit,
        )
        stage = design_stage(limits)
        # One tap is a wire, so the layout without it is the same chain.
        return stage if stage and (stage.order or step.down > 1) else None
