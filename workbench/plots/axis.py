"""An axis's quantity, scale and display unit."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np
from numpy.typing import ArrayLike

from dspcore import SpecError
from dspcore.arrays import Floats
from dspcore.units import format_frequency, format_quantity, parse_duration, parse_frequency, parse_number
from workbench.widgets.fields import get_decimal_mark

Range = tuple[float, float]

_MIN_GAIN = 1e-15
"""A linear gain of 0 or less maps to this, so that its level in dB is finite."""
_MAX_DB = 600.0


class FrequencyUnit(StrEnum):
    HERTZ = "Hz"
    SAMPLE_RATE = "× fs"
    PI_RADIANS = "× π rad/sample"


@dataclass(frozen=True)
class Axis:
    """Values are always in `unit`. View coordinates are in the display unit, or its log10 on a log axis."""

    name: str
    unit: str = ""
    log: bool = False
    is_linear_gain: bool = False
    """Display values in dB as amplitude ratios."""
    frequency_unit: FrequencyUnit = FrequencyUnit.HERTZ
    sample_rate_hz: float | None = None

    @property
    def display_unit(self) -> str:
        return self.frequency_unit if self.unit == "Hz" else "linear" if self.is_linear_gain else self.unit

    @property
    def title(self) -> str:
        return f"{self.name} ({self.display_unit})" if self.unit else self.name

    @property
    def _factor(self) -> float:
        """The number of display units in one `unit`."""
        if self.sample_rate_hz is None or self.frequency_unit is FrequencyUnit.HERTZ:
            return 1.0
        return (2 if self.frequency_unit is FrequencyUnit.PI_RADIANS else 1) / self.sample_rate_hz

    def with_frequency_unit(self, unit: FrequencyUnit, sample_rate_hz: float | None) -> Axis:
        """Return this axis unchanged unless it is in Hz. Without a rate, Hz is the only unit."""
        if self.unit != "Hz":
            return self
        unit = unit if sample_rate_hz else FrequencyUnit.HERTZ
        return replace(self, frequency_unit=unit, sample_rate_hz=sample_rate_hz)

    def to_display(self, values: ArrayLike) -> Floats:
        values = np.asarray(values, dtype=np.float64)
        return np.asarray(
            10 ** (np.minimum(values, _MAX_DB) / 20) if self.is_linear_gain else values * self._factor
        )

    def to_view(self, values: ArrayLike) -> Floats:
        displayed = self.to_display(values)
        return np.log10(np.maximum(displayed, 1e-300)) if self.log else displayed

    def to_view_scalar(self, value: float) -> float:
        """`to_view` without NumPy, which is ten times slower for scalars."""
        displayed = self._to_display_scalar(value)
        return math.log10(max(displayed, 1e-300)) if self.log else displayed

    def from_view(self, coordinate: float) -> float:
        return self._from_display(math.pow(10, min(max(coordinate, -300), 300)) if self.log else coordinate)

    def format(self, value: float, digits: int = 4) -> str:
        displayed = self._to_display_scalar(value)
        return self._format_displayed(
            0.0 if self.is_linear_gain and displayed <= _MIN_GAIN else displayed, digits
        )

    def format_difference(self, first: float, second: float, digits: int = 4) -> str:
        """Format `second` minus `first`, subtracting in the display unit."""
        return self._format_displayed(
            self._to_display_scalar(second) - self._to_display_scalar(first), digits
        )

    def parse(self, text: str) -> float:
        """Return the value of `text`, or raise `SpecError`. A bare number is in the display unit."""
        mark = get_decimal_mark()
        with suppress(SpecError):
            return self._from_display(parse_number(text, decimal_mark=mark))
        if self.unit == "Hz":
            return parse_frequency(text, self.sample_rate_hz, decimal_mark=mark)
        if self.unit == "s":
            return parse_duration(text, decimal_mark=mark)
        return parse_number(text, {self.unit.lower(): 1}, decimal_mark=mark)

    def _to_display_scalar(self, value: float) -> float:
        return math.pow(10, min(value, _MAX_DB) / 20) if self.is_linear_gain else float(value) * self._factor

    def _from_display(self, displayed: float) -> float:
        return 20 * math.log10(max(displayed, _MIN_GAIN)) if self.is_linear_gain else displayed / self._factor

    def _format_displayed(self, value: float, digits: int) -> str:
        unit = self.display_unit
        if unit == "Hz":
            text = format_frequency(value, digits)
        elif unit == "s":
            text = f"{value:.{max(digits, 5)}g} s" if abs(value) >= 1 else format_quantity(value, "s", digits)
        elif unit == "dB":
            text = f"{format_plain(round(value, digits), digits)} dB"
        else:
            text = f"{format_plain(value, digits)}{_SUFFIXES.get(unit, f' {unit}')}"
        return text.replace("-", "−")


_SUFFIXES = {"": "", "linear": "", "°": "°", FrequencyUnit.SAMPLE_RATE: " fs", FrequencyUnit.PI_RADIANS: "π"}

FREQUENCY = Axis("Frequency", "Hz")
LOG_FREQUENCY = Axis("Frequency", "Hz", log=True)
TIME = Axis("Time", "s")


def format_plain(value: float, digits: int) -> str:
    rounded = float(f"{value:.{digits}g}") + 0.0
    if 1e6 <= abs(rounded) < math.inf:
        return np.format_float_scientific(rounded, trim="-", exp_digits=1).replace("+", "").replace("-", "−")
    return f"{rounded:.12g}".replace("e-0", "e-").replace("-", "−").replace("inf", "∞").replace("nan", "–")


def round_step(min_step: float) -> float:
    """Return the smallest value of 1, 2 or 5 times a power of ten that is at least `min_step`."""
    decade = 10.0 ** math.floor(math.log10(min_step))
    return next(factor * decade for factor in (1, 2, 5, 10) if factor * decade >= min_step * (1 - 1e-9))


def compute_rounded_range(values: Floats, *, min_span: float, steps: int = 4) -> Range:
    """Return a rounded range that contains all finite `values`, with padding."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    return round_range(low, high, min_span=min_span, steps=steps)


def round_range(low: float, high: float, *, min_span: float, steps: int = 4) -> Range:
    span = max(high - low, min_span)
    step, padding = round_step(span / steps / 2), span / 25
    # For data that starts at zero, pad by a quarter of a step instead of a whole one.
    lower = -step / 4 if -step / 8 < low < step else math.floor((low - padding) / step) * step
    upper = (
        step / 4 if -step < high < step / 8 and lower < -step else math.ceil((high + padding) / step) * step
    )
    return lower, upper
