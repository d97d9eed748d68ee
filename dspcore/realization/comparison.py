"""Every structure tried on one design, and the choice of the best."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial

from dspcore.datapath.cost import Cost
from dspcore.datapath.target import Arithmetic, Structure, Target
from dspcore.design.design import Design
from dspcore.errors import TargetError
from dspcore.filters import Stability
from dspcore.progress import Progress, ignore_progress, scale_progress
from dspcore.realization.channels import search_channels
from dspcore.realization.fitting import fit, make_no_fit_error, measure_gain_error, search_fit
from dspcore.realization.structures import get_structure_type, realize, validate_design
from dspcore.realization.verdict.judge import compute_simulated_verdict, judge, meets_spec
from dspcore.realization.verdict.simulation import compute_noise_floor_dbfs, measure_noise
from dspcore.realization.verdict.verdict import Verdict
from dspcore.validation import as_choice

NEAR_DB = 6.0
"""Noise within this of the floor, or of the quietest structure's, costs at most one bit."""
_REFIT_DB = 3.0
"""How much noisier than its plainly rounded form a fitted structure may be, and keep its rank."""
_TIE_RATIO = 1.1
"""A direct or parallel form must be this much faster than sections in series, which are less sensitive."""
_NEGLIGIBLE_DBFS = -220.0
"""Far below 32-bit samples, so that in float64 less noise is no reason to change structure."""


@dataclass(frozen=True)
class StructureTrial:
    """A design evaluated in one structure. Each figure is computed on first access.

    Attributes:
        design: With that structure as its target's.
    """

    design: Design

    @property
    def verdict(self) -> Verdict:
        """With the simulation's figures, but with no advice about other targets."""
        return compute_simulated_verdict(self.design)

    @cached_property
    def cost(self) -> Cost | None:
        """None if the structure cannot hold the filter."""
        try:
            return realize(self.design).cost
        except TargetError:
            return None

    @cached_property
    def noise_dbfs(self) -> float:
        """All that round-off adds, DC included, against a full-scale sine.

        Infinite if the filter does not run.
        """
        filter = realize(self.design).filter if self.cost else None
        if filter is None or filter.stability is not Stability.STABLE or filter.is_silent:
            return math.inf
        return measure_noise(realize(self.design)).level_dbfs

    @property
    def instructions(self) -> int:
        """About how many a Cortex-M4 takes for one sample of the sections, in the C export."""
        target = self.design.target
        sections = len(self.design.fitted.sections) if self.design.fitted else 0
        count = sections or len(self.design.filter.sections)
        return get_structure_type(target.structure).timings[target.arithmetic].m4_instructions * count


def compare_structures(design: Design) -> list[StructureTrial]:
    """A trial of each structure that suits the design's arithmetic, plainly rounded except the design's own.

    Raises:
        SpecError: If it is given anything but a `Design`.
    """
    validate_design(design)
    target = design.target
    return [
        StructureTrial(design.with_target(replace(target, structure=structure)))
        for structure in Structure
        if target.arithmetic in get_structure_type(structure).arithmetics or structure is target.structure
    ]


def best_structure(
    design: Design,
    *,
    fitted: bool = True,
    structures: Iterable[Structure | str] = tuple(Structure),
    progress: Progress = ignore_progress,
) -> Design:
    """The design in the cheapest structure that meets its spec with its noise near the floor of the samples.

    Cost is the geometric mean of the C export's time on a Cortex-M0, a Cortex-M4 and an AVR.
    Where none comes within 6 dB of the floor, it is the cheapest within 6 dB of the quietest. One that
    preserves the design's gain within 0.1 % is preferred to any that does not.

    Args:
        design: Its arithmetic and word length are kept.
        fitted: Whether each structure may use `fit`, or is plainly rounded.
        structures: Those to choose from.
        progress: Called with the fraction done, from 0 to 1. It may raise `CancelledError` to stop.

    Raises:
        TargetError: If no structure meets the spec, with the targets that do.
    """
    validate_design(design)
    if design.has_channels:
        search = partial(best_structure, fitted=fitted, structures=tuple(structures))
        return search_channels(design, search, fit, progress)
    allowed = {as_choice(Structure, structure, "structure") for structure in structures}
    design = replace(design, fitted=None, target=replace(design.target, structure=Structure.CASCADE))
    trials = [trial for trial in compare_structures(design) if trial.design.target.structure in allowed]
    trials = trials if design.filter.sections else trials[:1]
    remaining = sorted(trials, key=lambda trial: (trial.cost is None, _get_mean_time(trial.design.target)))
    floor_dbfs = compute_noise_floor_dbfs(design.target)
    passing: list[StructureTrial] = []
    failing: list[StructureTrial] = []
    for index in range(len(trials)):
        report = scale_progress(progress, index / len(trials), (index + 1) / len(trials))
        trial = _select_next_trial(remaining, floor_dbfs, report)
        remaining.remove(trial)
        if any(_rank_result(result) <= (0, trial.noise_dbfs + _REFIT_DB) for result in passing):
            break
        # Fit changes the coefficients, and perhaps the order, and with them the noise.
        result = StructureTrial(search_fit(trial.design, report)) if fitted else trial
        if not meets_spec(result.design):
            failing.append(result)
        elif _rank_result(result) <= (
            0,
            max(floor_dbfs + NEAR_DB, _NEGLIGIBLE_DBFS, trial.noise_dbfs + _REFIT_DB),
        ):
            return result.design
        else:
            passing.append(result)
    if passing:
        return min(passing, key=_rank_result).design
    nearest = min(failing, key=lambda trial: trial.noise_dbfs).design if failing else design
    cause = (
        make_no_fit_error(nearest) if fitted else f"{nearest.target.describe()}: {judge(nearest).explanation}"
    )
    raise TargetError(f"No structure meets the spec in {design.target.arithmetic.label}. {cause}")


def _get_mean_time(target: Target) -> float:
    """float64 is for processors that have it in hardware, where structures compare as they do in float32."""
    arithmetic = target.arithmetic if target.arithmetic.is_fixed else Arithmetic.F32
    structure_type = get_structure_type(target.structure)
    return structure_type.timings[arithmetic].geometric_mean * (
        1 if structure_type.is_cascade else _TIE_RATIO
    )


def _rank_result(result: StructureTrial) -> tuple[float, float]:
    return measure_gain_error(result.design), result.noise_dbfs


def _select_next_trial(
    remaining: list[StructureTrial], floor_dbfs: float, progress: Progress
) -> StructureTrial:
    """The first that is near the floor, so that the rest need not be simulated, or else near the quietest."""
    for trial in remaining:
        progress(0)
        if trial.noise_dbfs <= max(floor_dbfs + NEAR_DB, _NEGLIGIBLE_DBFS):
            return trial
    quietest_dbfs = min(trial.noise_dbfs for trial in remaining)
    return next(trial for trial in remaining if trial.noise_dbfs <= quietest_dbfs + NEAR_DB)
