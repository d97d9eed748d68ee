"""One pole or zero, with its conjugate if it has one."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

from dspcore.errors import SpecError
from dspcore.filters.factoring import ON_CIRCLE
from dspcore.validation import validate_range

_MAX_RADIUS = 1e30


@dataclass(frozen=True, kw_only=True)
class Root:
    """A pole or zero in the z-plane. The polar form keeps a root on the unit circle exactly there.

    Args:
        radius: From 0 up.
        cycles: The angle in cycles per sample, from 0 to 0.5. A real root has 0 or 0.5.
        paired: Whether it represents a conjugate pair.

    Raises:
        SpecError: Naming the field at fault.
    """

    radius: float
    cycles: float = 0.0
    paired: bool = False

    def __post_init__(self) -> None:
        validate_range(self.radius, 0, _MAX_RADIUS, "radius", "radius")
        if not 0 <= self.cycles <= 0.5:
            raise SpecError(
                f"A root's frequency must be from 0 Hz to Nyquist, got {self.cycles:g} fs.",
                "cycles",
            )
        if not self.paired and self.cycles not in (0, 0.5):
            raise SpecError("A root with no conjugate must lie on the real axis.", "cycles")

    @classmethod
    def at(cls, place: complex, *, paired: bool) -> Self:
        """A pair at z = `place` and its conjugate or, if not `paired`, one root at its real part."""
        imaginary = abs(place.imag) if paired else 0.0
        radius = math.hypot(place.real, imaginary)
        return cls(
            radius=1.0 if abs(radius - 1) < ON_CIRCLE else radius,
            cycles=math.atan2(imaginary, place.real) / math.tau,
            paired=paired,
        )

    @property
    def place(self) -> complex:
        """The root as a complex z, in the upper half plane."""
        # Sines about the nearest axis are exact at 0, 90 and 180 degrees.
        from_imaginary_axis, from_real_axis = 0.25 - self.cycles, min(self.cycles, 0.5 - self.cycles)
        return self.radius * complex(
            math.sin(math.tau * from_imaginary_axis), math.sin(math.tau * from_real_axis)
        )

    def with_angle(self, cycles: float) -> Self:
        """Return the root at the angle `cycles`. A real root becomes a conjugate pair off the real axis."""
        return replace(self, cycles=cycles, paired=self.paired or cycles not in (0, 0.5))

    @property
    def count(self) -> int:
        """The number of roots that it represents."""
        return 2 if self.paired else 1


def collect_roots(values: list[complex]) -> list[Root]:
    """Group the roots of a real polynomial. Those at the origin are pure delays, and are omitted."""
    real = sorted(position.real for position in values if position.imag == 0 and position != 0)
    roots = [Root.at(position, paired=True) for position in values if position.imag > 0]
    while real:
        value = real.pop()
        # A double root becomes a pair, so that it can be moved off the real axis.
        double = bool(real) and real[-1] == value
        roots.append(Root.at(real.pop() if double else value, paired=double))
    return roots


def expand_roots(roots: Iterable[Root]) -> list[complex]:
    """Return the complex values of `roots`, including conjugates."""
    return [position for root in roots for position in (root.place, root.place.conjugate())[: root.count]]
