"""A design's specs as lower and upper gain bounds on a grid of frequencies, for Fit to search within."""

from dataclasses import dataclass

import numpy as np

from dspcore.analysis.grid import make_frequency_grid
from dspcore.arrays import Floats
from dspcore.design.compliance import TOLERANCE_DB
from dspcore.design.design import Design
from dspcore.design.fitted import SectionChain
from dspcore.filters import Biquad
from dspcore.filters.filter import Filter
from dspcore.realization.quantization.chain import list_requirements, select_designed_members
from dspcore.realization.quantization.tolerance import Tolerance


@dataclass(frozen=True)
class Bounds:
    """Where the gain of some members' sections must lie. A violation is multiplied by `weights`."""

    members: frozenset[int]
    lower_db: Floats
    upper_db: Floats
    weights: Floats

    def compute_penalties(self, gains_db: Floats) -> Floats:
        """For each row, the sum of its squared weighted violations."""
        violations = np.maximum(gains_db - self.upper_db, self.lower_db - gains_db)
        np.maximum(violations, 0, out=violations)
        violations *= self.weights
        return np.asarray(np.einsum("...i,...i->...", violations, violations))


def make_search_grid(design: Design, source: SectionChain) -> Floats:
    """In cycles per sample."""
    rate = design.sample_rate_hz
    grids = [
        requirement.spec.list_search_frequencies_hz(rate) / rate for requirement in list_requirements(design)
    ]
    return np.unique(np.concatenate([make_frequency_grid(Filter(1.0, source.sections), count=32), *grids]))


def compute_bounds(design: Design, normalized_frequencies: Floats) -> list[Bounds]:
    """Each member that has sections is in exactly one."""
    rate, bounds = design.sample_rate_hz, []
    hz, unassigned = (
        normalized_frequencies * rate,
        {index for index, (_, filter) in enumerate(design.active) if filter.sections},
    )
    for spec, members, _ in list_requirements(design):
        ideal = select_designed_members(design, members)
        if members & unassigned and (limits := spec.compute_gain_bounds(ideal, hz)):
            fixed_stages = tuple(stage for stage in ideal.stages if not isinstance(stage, Biquad))
            others_db = Filter(rate, fixed_stages).gain_db(hz)
            # A design's gain may equal the passband's upper bound, so it gets half the verdict's tolerance.
            upper_db = limits.upper_db + np.isfinite(limits.lower_db) * TOLERANCE_DB / 2
            bounds.append(Bounds(members, limits.lower_db - others_db, upper_db - others_db, limits.weights))
            unassigned -= members
    if unassigned:
        sections = Filter(rate, select_designed_members(design, frozenset(unassigned)).sections)
        bounds.append(Bounds(frozenset(unassigned), *Tolerance.from_filter(sections, hz).to_gain_bounds()))
    return bounds
