"""The search for the cheapest chains that meet a resampler's spec.

Layouts are designed in the order of their estimated cost until a budget of work is spent, and the best are
designed again with other tunings. The work is counted, not timed, so the result does not depend on the load.
"""

import math
from collections.abc import Callable

from dspcore.errors import SpecError
from dspcore.filters.filter import Filter
from dspcore.multirate.cascade import Cascade
from dspcore.multirate.chain_designer import ChainDesigner, Tuning
from dspcore.multirate.layouts import MAX_SOLVED_LENGTH, MAX_TAP_COUNT, Layout, list_layouts
from dspcore.multirate.plan import MAX_PLAN_COUNT, Plan
from dspcore.multirate.problem import Problem
from dspcore.multirate.spec import ResamplerSpec
from dspcore.progress import Progress

_SURVEY_SECONDS, _TUNING_SECONDS, _SHORT_SECONDS, _MAX_SECONDS = 0.55, 0.25, 0.1, 8.0
"""In the estimated seconds of `CountWork`: for each phase, and for the survey while it has found nothing."""
_COST_RANGE = 1.2
_MAX_SHORT_LAYOUT_TAP_COUNT = 20_000
_MAX_CHECKED_RESOLUTION = 30_000
_HEADROOMS = (0.9995, 0.993, 0.97, 0.85)
"""The first is for the search, and the others for a chain that fails the exact check."""
_TUNINGS = (
    Tuning(width_ratio=0.85),
    Tuning(droop_db=6),
    Tuning(droop_db=0),
    Tuning(droop_db=1),
    Tuning(width_ratio=1.15),
    Tuning(droop_db=6, width_ratio=0.7),
)
_DISTINCT_RATIO = 0.85
"""A runner-up is distinct if its memory or delay is below this fraction of that of every cheaper plan."""


def search_plans(
    problem: Problem, spec: ResamplerSpec, sample_rate_hz: float, progress: Progress
) -> tuple[Plan, ...]:
    """Return plans that are checked to meet `spec`, the cheapest first. Raises `SpecError` if none is."""

    def make_plan(chain: Cascade) -> Plan:
        stages = (
            tuple(stage.transpose() for stage in chain.stages[::-1])
            if problem.is_transposed
            else chain.stages
        )
        return Plan(Filter(sample_rate_hz, stages))

    search, checked = _Search(problem, progress), list[Cascade]()
    search.run()
    for layout in _prioritize_layouts(search.list_chains(), make_plan):
        # The check's time grows with the ratio, so a large one gets fewer runners-up.
        if len(checked) == MAX_PLAN_COUNT or len(checked) * problem.resolution > _MAX_CHECKED_RESOLUTION:
            break
        if chain := search.tighten_chain(
            layout, lambda chain: spec.check(make_plan(chain).filter).margin_db >= 0
        ):
            checked.append(chain)
    if not checked:
        raise SpecError(
            f"This spec needs a stage beyond the limits of {MAX_SOLVED_LENGTH:,} taps, or {MAX_TAP_COUNT:,} "
            "at a large factor. Widen the transition band, or allow more ripple or less attenuation.",
            "pass_hz",
        )
    return tuple(map(make_plan, sorted(checked, key=lambda chain: chain.cost)))


class _Search:
    def __init__(self, problem: Problem, progress: Progress) -> None:
        self._problem, self._progress, self._seconds = problem, progress, 0.0
        self._designer = ChainDesigner(problem, self._count_work)
        self._best: dict[Layout, tuple[Cascade, Tuning]] = {}

    def run(self) -> None:
        layouts, short_layouts = list_layouts(self._problem, self._count_work)
        for layout in layouts:
            if self._seconds > (_SURVEY_SECONDS if self._best else _MAX_SECONDS):
                break
            has_enough = len(self._best) >= MAX_PLAN_COUNT
            self._try_layout(
                layout, Tuning(), _COST_RANGE * self.list_chains()[0].cost if has_enough else math.inf
            )
        for chain in self.list_chains():
            for tuning in _TUNINGS if len(chain.steps) > 1 else ():
                if self._seconds < _SURVEY_SECONDS + _TUNING_SECONDS:
                    self._try_layout(chain.steps, tuning, self._best[chain.steps][0].cost)
        budget = min(self._seconds, 2 * _SURVEY_SECONDS) + _SHORT_SECONDS
        for layout in short_layouts:
            is_affordable = self._seconds < budget and layout[0].size < _MAX_SHORT_LAYOUT_TAP_COUNT
            if layout not in self._best and (is_affordable or not self._best):
                self._try_layout(layout, Tuning(), math.inf)

    def list_chains(self) -> list[Cascade]:
        return sorted((chain for chain, _ in self._best.values()), key=lambda chain: chain.cost)

    def tighten_chain(self, layout: Layout, meets_spec: Callable[[Cascade], bool]) -> Cascade | None:
        """Return the best chain of `layout`, designed again with more headroom until it meets the spec."""
        best, tuning = self._best[layout]
        for headroom in _HEADROOMS:
            self._count_work(0.02)
            chain = (
                best if headroom == _HEADROOMS[0] else self._designer.design_chain(layout, tuning, headroom)
            )
            if chain is None or meets_spec(chain):
                return chain
        return None

    def _try_layout(self, layout: Layout, tuning: Tuning, max_cost: float) -> None:
        chain = self._designer.design_chain(layout, tuning, _HEADROOMS[0], max_cost)
        if chain and (layout not in self._best or chain.cost < self._best[layout][0].cost):
            self._best[layout] = chain, tuning

    def _count_work(self, seconds: float) -> None:
        self._seconds += seconds
        self._progress(math.tanh(self._seconds / (_SURVEY_SECONDS + _TUNING_SECONDS)))


def _prioritize_layouts(chains: list[Cascade], make_plan: Callable[[Cascade], Plan]) -> list[Layout]:
    """Put first those of `chains`, which are in order of cost, that gain something over all cheaper ones."""
    distinct, minima = [], [math.inf] * 3
    for chain in chains:
        plan = make_plan(chain)
        figures = plan.memory_words / _DISTINCT_RATIO, plan.delay_seconds / _DISTINCT_RATIO, len(chain.steps)
        if any(figure < minimum for figure, minimum in zip(figures, minima, strict=True)):
            distinct.append(chain.steps)
            minima = list(
                map(min, minima, (plan.memory_words, plan.delay_seconds, len(chain.steps)), strict=True)
            )
    return list(dict.fromkeys([*distinct, *(chain.steps for chain in chains)]))
