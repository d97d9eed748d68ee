"""The limits on one stage's gain, and the grid on which they are imposed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from dspcore.arrays import Floats
from dspcore.filters import Fir, PolyphaseFir, StandaloneStage
from dspcore.multirate.cascade import compute_stage_gain, fold_frequencies
from dspcore.multirate.layouts import Kind, Step
from dspcore.multirate.minimax import CountWork
from dspcore.multirate.problem import Problem

type Curve = Callable[[Floats], Floats]

_POINTS_PER_TAP = 10
_EDGE_OFFSETS = np.linspace(0, 1, 61) ** 1.5
_EDGE_STEP_COUNT = 30
"""The ripples are narrowest beside a band edge, so the grid is refined for this many steps."""


def make_constant_curve(value: float) -> Curve:
    return partial(np.full_like, fill_value=value)


_UNITY, _DEFAULT_CEILING = make_constant_curve(1), make_constant_curve(1.05)


@dataclass(frozen=True, kw_only=True)
class StageLimits:
    """The curves are functions of frequency, in the units of `problem`."""

    problem: Problem
    step: Step
    count_work: CountWork
    target: Curve = _UNITY
    tolerance: Curve
    """In the passband the gain is within this fraction of `target`."""
    ceiling: Curve = _DEFAULT_CEILING
    """The maximum gain where the stage need not attenuate."""
    limit: Curve
    """The maximum gain where it must attenuate. Elsewhere this is above `ceiling`."""
    is_relative: bool = False
    """Whether later stages undo the droop, so that `limit` is relative to the gain where an alias lands."""
    has_free_passband: bool = False
    """Whether only the gain at 0 Hz is fixed."""

    def is_in_passband(self, frequencies: Floats) -> np.ndarray:
        return frequencies <= (0 if self.has_free_passband else self.problem.pass_edge * (1 + 1e-9))

    def make_grid(self, rate: float, length: float) -> Floats:
        """Return frequencies up to `rate` / 2 that resolve `length` taps, the edges and the alias bands."""
        pass_edge, stop_edge = self.problem.pass_edge, self.problem.stop_edge
        uniform, spacing = np.linspace(0, rate / 2, int(_POINTS_PER_TAP * length) + 1, retstep=True)
        passband = pass_edge - min(pass_edge, _EDGE_STEP_COUNT * spacing) * _EDGE_OFFSETS
        parts = [uniform, passband, stop_edge + min(stop_edge, _EDGE_STEP_COUNT * spacing) * _EDGE_OFFSETS]
        if self.step.kind is not Kind.COMPENSATOR or self.step.output_rate > 1:
            offsets = np.r_[passband[::3], np.linspace(pass_edge, stop_edge, 24)]
            band_count = 1 if spacing < pass_edge / 8 else self.step.down // 2
            centres = self.step.output_rate * np.arange(1, band_count + 1)
            parts.append(np.add.outer(centres, np.r_[-offsets, offsets]).ravel())
        grid = np.sort(np.concatenate(parts))
        return grid[(grid <= rate / 2) & (np.diff(grid, prepend=-1) > 1e-12)]

    def measure_error(self, stage: StandaloneStage, grid: Floats) -> float:
        """Return the maximum ratio of the gain to `limit` in the alias bands."""
        self.count_work(4e-4 + 1e-6 * len(grid))
        grid = grid[grid >= self.step.output_rate / 2]
        limits = self.limit(grid)
        grid, limits = grid[limits < 1], limits[limits < 1]
        landings = fold_frequencies(grid, self.step.output_rate)
        gains, landing_gains = np.split(compute_stage_gain(stage, self.step.rate, np.r_[grid, landings]), 2)
        return float((gains / limits / (landing_gains if self.is_relative else 1)).max(initial=0))

    def make_fir_stage(self, taps: Floats) -> StandaloneStage:
        """Return the stage of `taps`, scaled to a gain of 1 at 0 Hz."""
        up, down = self.step.up, self.step.down
        # Rounding must not turn a halfband's centre tap of 1 into a multiply.
        taps = taps * (1 if abs(taps.sum() - up) < 1e-14 else up / taps.sum())
        return Fir(taps) if down == 1 else PolyphaseFir(taps=tuple(taps.tolist()), up=up, down=down)
