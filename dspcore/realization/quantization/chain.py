"""Views of a design's chain: its sections, its stages by member, and the specs that members must meet."""

from typing import NamedTuple

import numpy as np

from dspcore.datapath.target import Structure
from dspcore.design.design import Design
from dspcore.design.fitted import SectionChain
from dspcore.design.spec import Spec
from dspcore.filters import Stability, Stage
from dspcore.filters.filter import Filter

_UNITY_TOLERANCE = 1e-5
"""The float64 error of a DC gain at the lowest cutoffs is below this."""


class Requirement(NamedTuple):
    """A spec, and the active members that must meet it together."""

    spec: Spec
    members: frozenset[int]
    name: str
    """Empty if they are the whole chain."""


def is_response_unchanged(design: Design) -> bool:
    """Whether the target leaves the response untouched: a float64 cascade that is only scaled and ordered."""
    return design.target.is_exact and design.target.structure is Structure.CASCADE and not design.fitted


def has_unity_dc(design: Design) -> bool:
    """Whether a member asks for a gain of exactly 1 at 0 Hz, and the others leave that gain unchanged."""
    if not (design.requests_unity_dc and design.filter.stability is Stability.STABLE):
        return False
    filters = (segment.filter for segment in design.segments)
    # A resampler's stages are quantized together, and every other group on its own.
    groups = (group for filter in filters for group in ((filter,) if filter.is_multirate else filter.groups))
    return all(abs(group.response(np.zeros(1))[0] - 1) < _UNITY_TOLERANCE for group in groups)


def list_requirements(design: Design) -> list[Requirement]:
    """The whole chain's comes first."""
    count = len(design.active)
    chain_requirements = (
        [Requirement(design.spec, design.spec_members, "")] if design.spec and design.spec_members else []
    )
    return chain_requirements + [
        Requirement(recipe.spec, frozenset({index}), recipe.name * (count > 1))
        for index, (recipe, _) in enumerate(design.active)
        if recipe.spec
    ]


def find_members_without_spec(design: Design) -> frozenset[int]:
    return frozenset(range(len(design.active))).difference(
        *(requirement.members for requirement in list_requirements(design))
    )


def select_designed_members(design: Design, members: frozenset[int]) -> Filter:
    """Some of the active members, as designed."""
    if len(members) == len(design.active):
        return design.filter
    return Filter(
        design.sample_rate_hz, tuple(s for index in sorted(members) for s in design.active[index][1].stages)
    )


def collect_sections(filters: tuple[Filter, ...]) -> SectionChain:
    """The sections of the members' `filters` in one chain. There must be at least one."""
    owned = [(section, member) for member, filter in enumerate(filters) for section in filter.sections]
    sections, members = zip(*owned, strict=True)
    return SectionChain(sections=sections, members=members)


def list_member_stages[Kind: Stage](design: Design, kind: type[Kind]) -> list[tuple[Kind, int]]:
    """Each designed stage of type `kind`, with the index of its active member."""
    filters = enumerate(filter for _, filter in design.active)
    return [(stage, member) for member, filter in filters for stage in filter.get_stages(kind)]
