"""The shortest general FIR stage that meets its limits, of linear or minimum phase."""

import math
from contextlib import suppress

import numpy as np

from dspcore.arrays import Floats
from dspcore.filters import Fir, StandaloneStage
from dspcore.fir.equiripple import DECAY
from dspcore.fir.lengths import TooLongError, find_min_length
from dspcore.fir.minimum_phase import choose_cepstrum_size, fold_cepstrum
from dspcore.multirate.cascade import compute_stage_gain, fold_frequencies
from dspcore.multirate.layouts import MAX_SOLVED_LENGTH, MIN_OVERSAMPLING, Kind
from dspcore.multirate.limits import StageLimits
from dspcore.multirate.minimax import UNDECIDED, Bounds, solve_minimax

_PROTOTYPE_LENGTH = 250
"""A filter of twice this length or more is interpolated from a prototype of about this length."""
_MAX_MINIMUM_PHASE_LENGTH = 500
_MIN_MINIMUM_PHASE_GAIN = 2e-6
"""The square of a lower stopband gain is lost in the rounding errors of the exchange."""
_MINIMUM_PHASE_LENGTH_RATIO = 0.8
_POWER_FLOOR = 0.02
"""Of the lowest limit. It moves the zeros just off the unit circle, where the cepstrum converges."""
_FACTORIZATION_TOLERANCE = 1.03
_DROOP_ITERATION_COUNT = 3


class _IllConditionedError(Exception):
    """Rounding errors spoiled a minimum-phase design."""


def design_fir_stage(limits: StageLimits) -> StandaloneStage:
    """Raises `TooLongError`."""
    problem = limits.problem
    if (
        limits.step.kind is Kind.COMPENSATOR
        and not problem.linear_phase
        and problem.stop_deviation > _MIN_MINIMUM_PHASE_GAIN
    ):
        with suppress(_IllConditionedError, TooLongError):
            return _FirDesigner(limits, minimum_phase=True).design_stage()
    return _FirDesigner(limits, minimum_phase=False).design_stage()


class _FirDesigner:
    """The taps are a prototype, upsampled by `_stretch` and convolved with moving averages of `_widths`.

    The first average makes every branch of an interpolator sum to 1, so that a constant has no images. The
    others remove the images of the prototype, which lets it be short however long the filter is.
    """

    def __init__(self, limits: StageLimits, *, minimum_phase: bool) -> None:
        self._limits, problem, step = limits, limits.problem, limits.step
        stop_edge = problem.stop_edge if step.output_rate == 1 else step.output_rate - problem.pass_edge
        cutoff = (problem.pass_edge + stop_edge) / 2
        stretch = max(int(min(step.size / _PROTOTYPE_LENGTH, step.rate / (MIN_OVERSAMPLING * cutoff))), 1)
        self._stretch, self._rate = stretch, step.rate / stretch
        self._widths = [step.down if problem.is_transposed else step.up]
        if stretch > 1:
            image_gain = cutoff / (self._rate - cutoff)
            self._widths += [stretch] * math.ceil(math.log(problem.stop_deviation, image_gain))
        self._estimate = max((step.size - self._widths[0] + 1) / stretch, 1)
        self._decay = DECAY * (stop_edge - problem.pass_edge) / self._rate
        self._is_minimum_phase = minimum_phase and self._estimate < _MAX_MINIMUM_PHASE_LENGTH
        self._grid = limits.make_grid(self._rate, self._estimate * (1 + self._is_minimum_phase) + 8)
        self._set_up_limits()
        self._prototypes: dict[int, Floats] = {}

    def design_stage(self) -> StandaloneStage:
        """Raises `TooLongError`."""
        estimate, max_length = self._estimate, MAX_SOLVED_LENGTH // (1 + self._is_minimum_phase)
        max_length = min(int(1.6 * estimate) + 16, max_length)
        if self._is_minimum_phase:
            estimate *= _MINIMUM_PHASE_LENGTH_RATIO
        length = find_min_length(self._compute_error, estimate, self._decay, limit=max_length)
        prototype = self._prototypes[length]
        if self._is_minimum_phase:
            self._limits.count_work(1e-4 * length)
            power = np.abs(np.fft.rfft(prototype, choose_cepstrum_size(length, 512)))
            prototype = fold_cepstrum(np.sqrt(power), length)
            gains = compute_stage_gain(Fir(prototype), self._rate, self._grid)
            if (gains > _FACTORIZATION_TOLERANCE * np.minimum(self._max_gains, self._ceilings)).any():
                raise _IllConditionedError
        return self._make_stage(prototype)

    def _set_up_limits(self) -> None:
        """Refer the limits on the stage to its prototype."""
        limits, grid, rate = self._limits, self._grid, self._limits.step.rate
        images = fold_frequencies(np.add.outer(self._rate * np.arange(self._stretch), grid), rate)
        limits.count_work(5e-4 + 3e-7 * images.size)
        fixed_gains = np.ones_like(images)
        for width in set(self._widths) - {1}:
            fixed_gains *= np.abs(
                np.sinc(width / rate * images) / np.sinc(images / rate)
            ) ** self._widths.count(width)
        self._max_gains = (limits.limit(images.ravel()).reshape(images.shape) / fixed_gains).min(axis=0)
        self._ceilings = limits.ceiling(grid) / np.maximum(fixed_gains[0], 0.25)
        self._is_passband = limits.is_in_passband(grid)
        passband = grid[self._is_passband]
        self._targets = limits.target(passband) / fixed_gains[0, self._is_passband]
        self._tolerances = self._targets * limits.tolerance(passband)
        self._droops = np.ones_like(grid)

    def _compute_error(self, length: int) -> float:
        """Relative limits depend on the stage's own droop, which is found by fixed-point iteration."""
        limits, step = self._limits, self._limits.step
        solved_length = 2 * length - 1 if self._is_minimum_phase else length
        for _ in range(_DROOP_ITERATION_COUNT):
            self._prototypes[length], error = solve_minimax(
                self._make_bounds(), solved_length, limits.count_work
            )
            if error == UNDECIDED and self._is_minimum_phase:
                raise _IllConditionedError
            if error > 1 or not limits.is_relative:
                break
            stage = self._make_stage(self._prototypes[length])
            if (error := limits.measure_error(stage, self._grid)) <= 1:
                break
            gains = compute_stage_gain(stage, step.rate, fold_frequencies(self._grid, step.output_rate))
            self._droops = 0.99 * np.clip(gains, 0.01, 1)
        return error

    def _make_bounds(self) -> Bounds:
        """Return the bounds on the amplitude or, for minimum phase, on the power."""
        power = 1 + self._is_minimum_phase
        max_gains, ceilings = (self._max_gains * self._droops) ** power, self._ceilings**power
        is_free, min_gain = (
            max_gains > ceilings / 2,
            min(max_gains.min(), self._limits.problem.pass_deviation),
        )
        upper_tolerances = np.where(is_free, min_gain, max_gains)
        uppers = np.minimum(max_gains, ceilings) - upper_tolerances
        lowers, lower_tolerances = -uppers, upper_tolerances.copy()
        if self._is_minimum_phase:
            lowers[:], lower_tolerances[:] = _POWER_FLOOR * min_gain, _POWER_FLOOR * min_gain / 2
            uppers[~is_free], upper_tolerances[~is_free] = lowers[0], upper_tolerances[~is_free] - lowers[0]
        count = len(self._targets)
        low, high = (self._targets - self._tolerances) ** power, (self._targets + self._tolerances) ** power
        lowers[:count] = uppers[:count] = (high + low) / 2
        lower_tolerances[:count] = upper_tolerances[:count] = (high - low) / 2
        return Bounds(self._grid / self._rate, lowers, uppers, lower_tolerances, upper_tolerances)

    def _make_stage(self, prototype: Floats) -> StandaloneStage:
        taps = np.zeros((len(prototype) - 1) * self._stretch + 1)
        taps[:: self._stretch] = prototype
        for width in self._widths:
            taps = np.convolve(taps, np.ones(width) / width)
        return self._limits.make_fir_stage(taps if self._is_minimum_phase else (taps + taps[::-1]) / 2)
