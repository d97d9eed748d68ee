"""The response of some adjacent stages of a decimator, folded into the band of their output rate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dspcore.arrays import Floats
from dspcore.filters import StandaloneStage
from dspcore.multirate.layouts import Kind, Step
from dspcore.multirate.plan import count_multipliers

_TABLE_SIZE = 256


def fold_frequencies(frequencies: Floats, rate: float) -> Floats:
    """Return the frequencies from 0 to `rate` / 2 that `frequencies` alias to."""
    return np.asarray(np.abs(frequencies - rate * np.rint(frequencies / rate)))


def compute_stage_gain(stage: StandaloneStage, rate: float, frequencies: Floats) -> Floats:
    return np.abs(stage.response(fold_frequencies(frequencies, rate) / rate))


@dataclass(frozen=True, eq=False)
class Cascade:
    """Frequencies are in the units of `Problem`. The estimates need it to be built by `append_stage`."""

    stop_edge: float
    steps: tuple[Step, ...] = ()
    stages: tuple[StandaloneStage, ...] = ()
    parent: Cascade | None = None
    """The same without its last stage."""

    def append_stage(self, step: Step, stage: StandaloneStage) -> Cascade:
        return Cascade(self.stop_edge, (*self.steps, step), (*self.stages, stage), self)

    @cached_property
    def cost(self) -> float:
        """As `Step.cost`, for the actual stages."""
        return sum(
            step._replace(size=stage.size[0]).cost
            if step.kind is Kind.CIC
            else count_multipliers(stage) * step.output_rate / step.up
            for step, stage in zip(self.steps, self.stages, strict=True)
        )

    def compute_gain(self, frequencies: Floats) -> Floats:
        """Return the exact gain of tones that do not alias."""
        gains = np.ones_like(frequencies)
        for step, stage in zip(self.steps, self.stages, strict=True):
            gains *= compute_stage_gain(stage, step.rate, frequencies)
        return gains

    def estimate_gain(self, frequencies: Floats) -> Floats:
        return self._interpolate(frequencies, 1) if self.parent else np.ones_like(frequencies)

    def estimate_leakage(self, frequencies: Floats) -> Floats:
        """Return the maximum gain of the stopband tones that the output holds at `frequencies`."""
        direct = np.where(frequencies >= self.stop_edge * (1 - 1e-12), self.estimate_gain(frequencies), 0)
        return np.maximum(direct, self._interpolate(frequencies, 2)) if self.parent else direct

    def _interpolate(self, frequencies: Floats, column: int) -> Floats:
        folded = fold_frequencies(frequencies, self.steps[-1].output_rate)
        return np.asarray(np.interp(folded, self._table[0], self._table[column]))

    @cached_property
    def _table(self) -> tuple[Floats, Floats, Floats]:
        """Frequencies up to the output's Nyquist frequency, the gain there, and the maximum alias's gain."""
        assert self.parent is not None
        step, nyquist = self.steps[-1], self.steps[-1].output_rate / 2
        mirrored_edge = min(2 * nyquist - self.stop_edge, nyquist / (1 + 1e-9))
        spans = np.linspace(0, [min(self.stop_edge, nyquist), nyquist], _TABLE_SIZE)
        grid = np.unique(np.r_[spans.ravel(), mirrored_edge, mirrored_edge * (1 + 1e-9)])
        sources = fold_frequencies(np.add.outer(2 * nyquist * np.arange(step.down), grid), step.rate).ravel()
        gains = compute_stage_gain(self.stages[-1], step.rate, sources)
        leakage = (gains * self.parent.estimate_leakage(sources)).reshape(step.down, -1)
        # The unaliased tone is in the second column, so only the parent's aliases remain in the first row.
        leakage[0] = gains[: len(grid)] * (self.parent._interpolate(grid, 2) if self.parent.parent else 0)
        return grid, gains[: len(grid)] * self.parent.estimate_gain(grid), leakage.max(axis=0)
