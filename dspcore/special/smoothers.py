"""Lowpass filters of equal positive real poles, whose step response is monotonic.

Each pole is y[n] = y[n-1] + a (x[n] - y[n-1]). The bilinear transform is not used, since above a quarter of
the sample rate it makes a pole negative, and the step then overshoots.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

from dspcore.analysis.step_metrics import measure_step
from dspcore.design.parametric import SpecialRecipe, require_stable, round_significant
from dspcore.filters import Biquad
from dspcore.filters.filter import Filter
from dspcore.units import format_frequency, format_quantity
from dspcore.validation import validate_frequency, validate_integer, validate_positive

MAX_ORDER = 32


@dataclass(frozen=True, kw_only=True)
class Smoother(SpecialRecipe):
    """A one-pole lowpass, or exponential moving average. Specify the cutoff or the time constant.

    Args:
        frequency_hz: The -3 dB cutoff, below Nyquist.
        time_constant_seconds: The time in which a step reaches 1 - 1/e.
        unity_dc: Whether quantization keeps the gain at 0 Hz exactly 1.

    Raises:
        SpecError: Naming the field at fault.
    """

    kind = "smoother"
    title = "One-pole smoother"
    alternatives = ("frequency_hz", "time_constant_seconds")

    frequency_hz: float | None = None
    time_constant_seconds: float | None = None
    unity_dc: bool = False

    def __post_init__(self) -> None:
        self._validate_one_alternative()
        if self.frequency_hz is not None:
            validate_positive(self.frequency_hz, "frequency_hz", "cutoff")
        if self.time_constant_seconds is not None:
            validate_positive(self.time_constant_seconds, "time_constant_seconds", "time constant")

    @property
    def _pole_count(self) -> int:
        return 1

    @property
    def _cutoff_excess(self) -> float:
        """1 / |H|² - 1 of one pole at the cutoff. At any frequency that is 4 sin²(w / 2) (1 - a) / a²."""
        return math.expm1(math.log(2) / self._pole_count)

    def _compute_coefficient(self, sample_rate_hz: float) -> float:
        if self.frequency_hz is None:
            return -math.expm1(-1 / sample_rate_hz / (self.time_constant_seconds or 1))
        validate_frequency(self.frequency_hz, sample_rate_hz, "frequency_hz", "cutoff")
        sine = math.sin(math.pi * self.frequency_hz / sample_rate_hz)
        return 2 * sine / (sine + math.sqrt(sine**2 + self._cutoff_excess))

    def _design_stages(self, sample_rate_hz: float) -> tuple[Biquad, ...]:
        pole = 1 - self._compute_coefficient(sample_rate_hz)
        field = "frequency_hz" if self.frequency_hz else "time_constant_seconds"
        return (
            require_stable(Biquad(1 - pole, a1=-pole), field, "Lower the sample rate."),
        ) * self._pole_count

    @classmethod
    def make_example(cls, sample_rate_hz: float) -> Self:
        return cls(frequency_hz=round_significant(sample_rate_hz / 48, 1))

    def describe(self) -> str:
        setting = (
            f"cutoff {format_frequency(self.frequency_hz)}"
            if self.frequency_hz
            else f"time constant {format_quantity(self.time_constant_seconds or 0, 's')}"
        )
        order = [f"order {self._pole_count}"] * (self._pole_count > 1)
        return ", ".join([self.title, *order, setting, *["unity DC gain"] * self.unity_dc])

    def derive_fields(self, sample_rate_hz: float) -> dict[str, Any]:
        """The cutoff is None if the gain is above -3 dB even at Nyquist."""
        a = self._compute_coefficient(sample_rate_hz)
        sine = a / 2 * math.sqrt(self._cutoff_excess / (1 - a)) if a < 1 else math.inf
        return {
            "frequency_hz": math.asin(sine) / math.pi * sample_rate_hz if sine < 1 else None,
            "time_constant_seconds": self.time_constant_seconds or -1 / sample_rate_hz / math.log1p(-a),
        }

    def list_facts(self, sample_rate_hz: float) -> list[str]:
        a = self._compute_coefficient(sample_rate_hz)
        return [f"{'Each pole' if self._pole_count > 1 else 'It'} runs y += {a:.7g} (x - y)."]

    def list_result_facts(self, filter: Filter) -> list[str]:
        step = measure_step(filter)
        return [f"Step response: {step.describe()}."] if step else []


@dataclass(frozen=True, kw_only=True)
class CriticallyDamped(Smoother):
    """`order` equal smoothers in series, from 1 to 32.

    The other arguments and the errors are those of `Smoother`. `frequency_hz` is the -3 dB cutoff of the
    series, and `time_constant_seconds` is that of each pole.
    """

    kind = "critically-damped"
    title = "Critically damped lowpass"

    order: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        validate_integer(self.order, 1, MAX_ORDER, "order", "order")

    @property
    def _pole_count(self) -> int:
        return self.order
