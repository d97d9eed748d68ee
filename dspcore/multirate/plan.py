"""One result of the search: a chain of stages, and what it costs."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from dspcore.filters import Fir, PolyphaseFir, StandaloneStage
from dspcore.filters.filter import Filter

MAX_PLAN_COUNT = 6


@dataclass(frozen=True)
class Plan:
    """A chain that meets a resampler's spec.

    Args:
        filter: Its stages, at the input rate.
    """

    filter: Filter

    @property
    def multiplies_per_input(self) -> float:
        """Multiplies for each input sample. Coefficients of 0 and 1 are free, and symmetry is not folded."""
        total, input_rate = Fraction(), Fraction(1)
        for stage in self._stages:
            total += count_multipliers(stage) * input_rate / stage.ratio.denominator
            input_rate *= stage.ratio
        return float(total)

    @property
    def memory_words(self) -> int:
        """The number of nonzero coefficients and of stored samples."""
        return sum(map(_count_words, self._stages))

    @property
    def delay_seconds(self) -> float:
        """The group delay at 0 Hz."""
        return float(self.filter.group_delay_samples(0)[0]) / self.filter.sample_rate_hz

    def describe(self) -> str:
        """Return the kind, the factors and the size of each stage."""
        return ", ".join(map(describe_stage, self._stages))

    @property
    def _stages(self) -> tuple[StandaloneStage, ...]:
        return self.filter.get_stages(StandaloneStage)  # type: ignore[type-abstract]


def count_multipliers(stage: StandaloneStage) -> int:
    return int(np.count_nonzero(~np.isin(np.abs(stage.coefficients), (0, 1))))


def describe_stage(stage: StandaloneStage) -> str:
    """Such as "FIR ↑2 ↓3 (31)", with the number of taps or sections."""
    up, down = stage.ratio.as_integer_ratio()
    name = {"cic": "CIC", "halfband": "IIR halfband"}.get(stage.code_name, "FIR")
    if up * down == 2 and not stage.coefficients.all():
        name = "halfband"
    return f"{name}{f' ↑{up}' * (up > 1)}{f' ↓{down}' * (down > 1)} ({stage.size[0]})"


def _count_words(stage: StandaloneStage) -> int:
    size = stage.size[0]
    state_count = -(-size // stage.ratio.numerator) if isinstance(stage, Fir | PolyphaseFir) else 2 * size
    return int(np.count_nonzero(stage.coefficients)) + state_count
