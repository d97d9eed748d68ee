"""Bessel: maximally flat group delay, and so little overshoot.

Thomson, "Delay networks having maximally flat frequency characteristics", 1949.
"""

import math
from functools import cache

import numpy as np

from dspcore.arrays import Complexes
from dspcore.iir.families.family import Family, Prototype


class Bessel(Family):
    name = "bessel"
    title = "Bessel"
    cutoff_meaning = "the phase midpoint, as in MATLAB and SciPy"

    def design_prototype(self, order: int, pass_epsilon: float, stop_epsilon: float) -> Prototype:
        poles = _find_unit_delay_poles(order)
        poles = poles[np.argsort(poles.imag)] / self._compute_cutoff(poles)
        pairs = tuple((complex(pole), math.inf) for pole in poles[(order + 1) // 2 :])
        return Prototype(pairs, float(poles[order // 2].real) if order % 2 else None)

    def _compute_cutoff(self, poles: Complexes) -> float:
        """The frequency that gives the asymptotes of a Butterworth filter."""
        return math.exp(np.log(np.abs(poles)).mean())


class Bessel3dB(Bessel):
    name = "bessel-3db"
    title = "Bessel, −3 dB"
    cutoff_meaning = "the -3 dB point"

    def _compute_cutoff(self, poles: Complexes) -> float:
        low, high = 0.0, 2.0 * len(poles)
        for _ in range(60):
            middle = (low + high) / 2
            loss = np.log(np.abs(1 - 1j * middle / poles)).sum()
            low, high = (middle, high) if loss < math.log(2) / 2 else (low, middle)
        return low


@cache
def _find_unit_delay_poles(order: int) -> Complexes:
    """Return the roots of the reverse Bessel polynomial.

    Its coefficients are too ill-conditioned above about order 20. Its differential equation gives, at each
    root, sum over j != i of 1 / (s_i - s_j) = 1 + N / s_i, which Newton's method solves at any order.
    """
    position = (2 * np.arange(order) + 1 - order) / order
    # The roots lie near this arc at every order.
    poles = (order + 0.5) * (-0.667 * (1 - position**2) ** 0.55 + 0.87j * position * (1 + 0.1 * position**2))
    for _ in range(100):
        differences = poles[:, None] - poles
        np.fill_diagonal(differences, np.inf)
        reciprocals = 1 / differences
        jacobian = reciprocals**2 + np.diag(order / poles**2 - (reciprocals**2).sum(axis=1))
        step = np.linalg.solve(jacobian, reciprocals.sum(axis=1) - 1 - order / poles)
        poles = poles - step
        if np.abs(step).max() < 1e-13 * order:
            return np.asarray(poles)
    raise ArithmeticError(f"the Bessel poles of order {order} did not converge")
