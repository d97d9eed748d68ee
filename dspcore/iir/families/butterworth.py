"""Butterworth, and its square, Linkwitz-Riley.

Butterworth is maximally flat: |H|^2 = 1 / (1 + w^2N) ("On the theory of filter amplifiers", 1930).
"""

import math

from dspcore.iir.families.family import Family, MaskFamily, Prototype, compute_pole_angles


class Butterworth(MaskFamily):
    name = "butterworth"
    title = "Butterworth"
    cutoff_meaning = "the -3 dB point"

    def design_prototype(self, order: int, pass_epsilon: float, stop_epsilon: float) -> Prototype:
        pairs = tuple(
            (complex(-math.sin(angle), math.cos(angle)), math.inf) for angle in compute_pole_angles(order)
        )
        return Prototype(pairs, -1.0 if order % 2 else None)

    def compute_order(self, steepness: float, discrimination: float) -> float:
        return math.log(discrimination) / math.log(steepness)

    def compute_discrimination(self, order: int, steepness: float) -> float:
        return steepness**order

    def compute_cutoff(self, order: int, steepness: float, pass_epsilon: float) -> float:
        return math.pow(pass_epsilon, -1 / order)


class LinkwitzRiley(Family):
    """A squared Butterworth filter, whose lowpass and highpass sum to an allpass.

    Linkwitz, "Active crossover networks for noncoincident drivers", JAES 24 (1), 1976.
    """

    name = "linkwitz-riley"
    title = "Linkwitz-Riley"
    cutoff_meaning = "the -6 dB point, where the two halves cross"
    order_step = 2

    def design_prototype(self, order: int, pass_epsilon: float, stop_epsilon: float) -> Prototype:
        half = Butterworth().design_prototype(order // 2, pass_epsilon, stop_epsilon)
        double_real_pole = [] if half.real_pole is None else [(complex(half.real_pole), math.inf)]
        return Prototype((*double_real_pole, *(pair for pair in half.pairs for _ in range(2))))
