"""For each kind of stage, the smallest one that meets its limits."""

import math

import numpy as np

from dspcore.filters import AllpassHalfband, Cic, StandaloneStage
from dspcore.filters.rate_change import MAX_BRANCH_LENGTH
from dspcore.fir.equiripple import DECAY
from dspcore.fir.lengths import TooLongError, find_min_length
from dspcore.iir.families.elliptic import Elliptic
from dspcore.multirate.fir_stage import design_fir_stage
from dspcore.multirate.layouts import MAX_SOLVED_LENGTH, Kind, compute_max_cic_order
from dspcore.multirate.limits import StageLimits
from dspcore.multirate.minimax import Bounds, solve_minimax

_ALLPASS_MARGINS_DB = (0.001, 2, 6, 14)
_MAX_HALFBAND_TOLERANCE = 0.4
"""A halfband's gain is 0.5 at a quarter of its rate, so a limit near that is met by itself."""


def design_stage(limits: StageLimits) -> StandaloneStage | None:
    """Return a decimating stage with a gain of 1 at 0 Hz, or None if none of its kind meets `limits`."""
    designers = {Kind.CIC: _design_cic, Kind.ALLPASS: _design_allpass, Kind.HALFBAND: _design_halfband}
    try:
        with np.errstate(all="ignore"):
            return designers.get(limits.step.kind, design_fir_stage)(limits)
    except TooLongError:
        return None


def _design_cic(limits: StageLimits) -> Cic | None:
    down = limits.step.down
    grid = limits.make_grid(limits.step.rate, 4 * down)
    stages = (Cic(section_count=count, down=down) for count in range(1, compute_max_cic_order(down) + 1))
    return next((stage for stage in stages if limits.measure_error(stage, grid) <= 1), None)


def _design_allpass(limits: StageLimits) -> AllpassHalfband | None:
    grid = limits.make_grid(limits.step.rate, 32)
    # The passband's deviation is half the square of the stopband's.
    deviation = min(limits.limit(grid[grid > grid[-1] / 2]).min(), math.sqrt(limits.tolerance(grid)[0]), 0.3)
    deviation /= math.hypot(1, deviation * limits.is_relative)
    estimate = int(limits.step.size)
    for count in range(max(estimate - 2, 1), min(estimate + 5, 2 * MAX_BRANCH_LENGTH + 1)):
        errors = {}
        for margin_db in _ALLPASS_MARGINS_DB:
            stage = design_allpass_halfband(count, deviation * 10 ** (-margin_db / 20))
            errors[stage] = limits.measure_error(stage, grid)
            if errors[stage] > 1.2:
                break
        if min(errors.values()) <= 1:
            return min(errors, key=errors.__getitem__)
    return None


def design_allpass_halfband(coefficient_count: int, stop_deviation: float) -> AllpassHalfband:
    """Return the steepest decimator: an elliptic filter whose passband and stopband are power complementary.

    Its analog poles lie on a circle, which the bilinear transform maps to the imaginary axis.
    """
    epsilon = math.sqrt(stop_deviation**-2 - 1)
    prototype = Elliptic().design_prototype(2 * coefficient_count + 1, 1 / epsilon, epsilon)
    coefficients = sorted((abs(pole) + pole.real) / (abs(pole) - pole.real) for pole, _ in prototype.pairs)
    return AllpassHalfband(branches=(tuple(coefficients[::2]), tuple(coefficients[1::2])), down=2)


def _design_halfband(limits: StageLimits) -> StandaloneStage:
    """Its even taps are half a filter of even length with one band (Vaidyanathan and Nguyen, 1987)."""
    step, designs, is_interpolator = limits.step, {}, limits.problem.is_transposed
    grid = limits.make_grid(step.rate, 2 * step.size + 8)
    aliases = grid[grid > step.output_rate / 2][::-1]
    grid, tolerances = step.output_rate - aliases, limits.limit(aliases)
    tolerances = 1 / (1 / tolerances + limits.is_relative)
    tolerances = np.minimum(tolerances, np.where(limits.is_in_passband(grid), limits.tolerance(grid), np.inf))
    is_bounded = tolerances < _MAX_HALFBAND_TOLERANCE
    grid, tolerances = grid[is_bounded], 2 * tolerances[is_bounded]
    if is_interpolator:
        # Both branches must sum to 1, so that a constant has no image.
        tolerances[0] *= 1e-9
    bounds = Bounds(grid / step.output_rate, np.ones_like(grid), np.ones_like(grid), tolerances, tolerances)

    def compute_error(centre_index: int) -> float:
        designs[centre_index], error = solve_minimax(bounds, centre_index + 1, limits.count_work)
        return error

    decay, max_index = (
        DECAY * (1 - 2 * bounds.frequencies[-1]),
        min(int(1.5 * step.size) + 12, MAX_SOLVED_LENGTH),
    )
    index = find_min_length(compute_error, step.size / 2, decay, limit=max_index, odd_only=True)
    taps = np.zeros(2 * index + 1)
    taps[::2], taps[index] = designs[index], 1
    if is_interpolator:
        taps[::2] /= designs[index].sum()
    return limits.make_fir_stage(taps)
