"""Nonlinear least squares within bounds, for the small dense problems of filter design.

Levenberg-Marquardt, with Nielsen's update of the damping (Madsen, Nielsen and Tingleff, "Methods for
non-linear least squares problems", 2004). SciPy's solver spends longer on each step than these models do,
and they are solved hundreds of times in one design.
"""

from collections.abc import Callable

import numpy as np

from dspcore.arrays import Floats

Model = Callable[[Floats], tuple[Floats, Callable[[], Floats]]]
"""Maps parameters to residuals and a function for their Jacobian, shaped (parameters, residuals)."""

_MAX_DAMPING = 1e8


def solve_least_squares(
    model: Model, start: Floats, lower: Floats, upper: Floats, *, steps: int, tolerance: float = 1e-4
) -> tuple[Floats, float]:
    """Return the best parameters found, and their sum of squared residuals.

    Stops after `steps` evaluations, or when two consecutive steps each reduce the sum by less than
    `tolerance` of it. Scale the parameters so that a change of 1 is large in each.
    """
    point = np.clip(start, lower, upper)
    residuals, jacobian = model(point)
    cost, damping, growth, slow_steps, is_accepted = float(residuals @ residuals), 1.0, 2.0, 0, True
    for _ in range(steps):
        if is_accepted:
            derivatives = jacobian()
            gradient = derivatives @ residuals
            # Active set: fix parameters at `lower` or `upper` whose descent direction leaves the bounds.
            free = ~(((point <= lower) & (gradient > 0)) | ((point >= upper) & (gradient < 0)))
            gradient, curvature = gradient * free, (derivatives @ derivatives.T) * np.outer(free, free)
            floor = 1e-14 * curvature.trace() + 1e-300
        # Damping in proportion to the cost vanishes as an exact fit is approached.
        step = np.linalg.solve(curvature + (damping * cost + floor) * np.eye(len(point)), -gradient)
        trial = np.minimum(np.maximum(point + step, lower), upper)
        trial_residuals, trial_jacobian = model(trial)
        reduction = cost - float(trial_residuals @ trial_residuals)
        if is_accepted := reduction > 0:
            step = trial - point
            predicted_reduction = max(-float(step @ (2 * gradient + curvature @ step)), reduction)
            damping, growth = damping * max(1 / 5, 1 - (2 * reduction / predicted_reduction - 1) ** 3), 2.0
            slow_steps = slow_steps + 1 if reduction < tolerance * cost else 0
            point, residuals, jacobian = trial, trial_residuals, trial_jacobian
            cost = float(residuals @ residuals)
        else:
            damping, growth = max(damping, 1e-4) * growth, 2 * growth
        if slow_steps == 2 or damping > _MAX_DAMPING:
            break
    return point, cost
