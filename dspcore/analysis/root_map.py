"""A filter's poles and zeros for plotting: a bounded number, with their multiplicities."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dspcore.arrays import Complexes, Integers
from dspcore.filters.filter import Filter

_DECIMALS = 7
"""Rounded coefficients split a double root by the square root of float64's precision."""


@dataclass(frozen=True)
class Roots:
    """Distinct positions in the z-plane, and their multiplicities."""

    positions: Complexes
    counts: Integers

    def is_in(self, others: Roots) -> NDArray[np.bool_]:
        """Return a Boolean mask of the roots that are also in `others`."""
        return np.isin(np.round(self.positions, _DECIMALS), np.round(others.positions, _DECIMALS))


NO_ROOTS = Roots(np.empty(0, np.complex128), np.empty(0, np.int64))


@dataclass(frozen=True)
class RootMap:
    poles: Roots
    zeros: Roots
    note: str
    """The reason why some roots are omitted, or an empty string."""


def build_root_map(filter: Filter) -> RootMap:
    """Poles and zeros at the origin cancel in pairs, and are omitted."""
    drawn = [stage.select_drawn_roots() for stage in filter.equivalent.stages]
    at_origin = sum(roots.poles_at_origin for roots in drawn)
    return RootMap(
        _group_roots(np.concatenate([NO_ROOTS.positions, *(roots.poles for roots in drawn)]), at_origin),
        _group_roots(np.concatenate([NO_ROOTS.positions, *(roots.zeros for roots in drawn)]), -at_origin),
        " ".join(dict.fromkeys(roots.note for roots in drawn if roots.note)),
    )


def find_root_owner(position: complex, filters: Sequence[Filter], *, is_pole: bool) -> int:
    """Return the index of the first filter that has the pole or zero nearest to `position`."""
    maps = [build_root_map(filter) for filter in filters]
    distances = [
        np.abs((roots.poles if is_pole else roots.zeros).positions - position).min(initial=1e300)
        for roots in maps
    ]
    return int(np.argmin(distances))


def _group_roots(roots: Complexes, at_origin: int) -> Roots:
    groups: dict[complex, list[complex]] = {}
    for root, rounded in zip(roots.tolist(), roots.round(_DECIMALS).tolist(), strict=True):
        if root:
            groups.setdefault(rounded, []).append(root)
    counts = {group[0]: len(group) for group in groups.values()} | ({0j: at_origin} if at_origin > 0 else {})
    return Roots(np.array(list(counts), np.complex128), np.array(list(counts.values()), np.int64))
