"""What a family of analog lowpass prototypes provides.

Levels are given as epsilons: a loss of d dB has epsilon^2 = 10^(d/10) - 1. The prototypes are closed forms
rather than calls to `scipy.signal`, whose import alone takes longer than the window does to start.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar


def compute_epsilon(loss_db: float) -> float:
    return math.sqrt(math.expm1(loss_db * math.log(10) / 10))


def compute_loss_db(epsilon: float) -> float:
    return 10 * math.log1p(epsilon * epsilon) / math.log(10)


@dataclass(frozen=True)
class Prototype:
    """An analog lowpass with its cutoff at 1 rad/s."""

    pairs: tuple[tuple[complex, float], ...]
    """One pole of each conjugate pair, lowest Q first, with the frequency of its zeros (or infinity)."""
    real_pole: float | None = None
    dc_gain: float = 1.0


class Family(ABC):
    name: ClassVar[str]
    title: ClassVar[str]
    cutoff_meaning: ClassVar[str]
    uses_ripple: ClassVar[bool] = False
    uses_attenuation: ClassVar[bool] = False
    order_step: ClassVar[int] = 1
    """Every order is a multiple of this."""

    @abstractmethod
    def design_prototype(self, order: int, pass_epsilon: float, stop_epsilon: float) -> Prototype:
        """An epsilon that the family does not use is ignored."""


class MaskFamily(Family):
    """A family that can be designed from a mask.

    `steepness` is the prototype's stop edge over its pass edge, and `discrimination` its stopband epsilon
    over its passband epsilon: the reciprocals of the selectivity and discrimination factors. Both exceed 1.
    """

    @abstractmethod
    def compute_order(self, steepness: float, discrimination: float) -> float:
        """Return the exact, fractional order."""

    @abstractmethod
    def compute_discrimination(self, order: int, steepness: float) -> float: ...

    def compute_cutoff(self, order: int, steepness: float, pass_epsilon: float) -> float:
        """Return the cutoff, relative to the pass edge."""
        return 1.0


def compute_pole_angles(order: int) -> list[float]:
    """Angles from the imaginary axis of a Butterworth filter's upper poles, lowest Q first."""
    return [math.pi * (2 * k + 1) / (2 * order) for k in reversed(range(order // 2))]


def compute_rippled_dc_gain(order: int, pass_epsilon: float) -> float:
    """At an even order, DC is at the minimum of the passband ripple."""
    return 1.0 if order % 2 else 1 / math.hypot(1, pass_epsilon)
