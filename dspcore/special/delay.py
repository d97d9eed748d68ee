"""A plain delay: a shift by whole samples, and an allpass for any fraction of a sample."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dspcore.design.parametric import SpecialRecipe
from dspcore.errors import SpecError
from dspcore.filters import Biquad, Fir, Stage
from dspcore.filters.fir import MAX_TAP_COUNT
from dspcore.special.allpass import Allpass
from dspcore.units import format_count, format_frequency, format_quantity
from dspcore.validation import validate_range

SPEED_OF_SOUND_M_PER_S = 343.0
"""In air at 20 °C."""
MAX_PLAIN_DELAY_SAMPLES = MAX_TAP_COUNT - 1

_MAX_ALLPASS_ORDER = 16
_INTEGER_TOLERANCE_SAMPLES = 1e-4
_ACCURACY_SAMPLES = 0.01


@dataclass(frozen=True, kw_only=True)
class Delay(SpecialRecipe):
    """Delays every frequency alike, at a gain of 0 dB. Specify exactly one of the first three arguments.

    Whole samples are exact. A fraction is an allpass, which takes over up to 16 of the samples. From 16
    samples on, the delay is within 0.001 samples up to 0.42 of the sample rate.

    Args:
        time_seconds: In seconds.
        samples: From 0 to 262,143, which also limits the time and the distance.
        distance_meters: The path of sound in air, at 343 m/s.
        whole_samples: Whether to round to the nearest sample, which needs no allpass.

    Raises:
        SpecError: Naming the field at fault.
    """

    kind = "delay"
    title = "Delay"
    alternatives = ("time_seconds", "samples", "distance_meters")

    time_seconds: float | None = None
    samples: float | None = None
    distance_meters: float | None = None
    whole_samples: bool = False

    def __post_init__(self) -> None:
        self._validate_one_alternative()
        validate_range(getattr(self, self._field), 0, 1e12, self._field, "delay")

    @property
    def _field(self) -> str:
        return next(field for field in self.alternatives if getattr(self, field) is not None)

    def get_milliseconds_or_samples(self) -> tuple[float, str]:
        """The request before any rounding, and its unit: "ms" or "samples"."""
        if self.samples is not None:
            return self.samples, "samples"
        return 1000 * (self.time_seconds or (self.distance_meters or 0) / SPEED_OF_SOUND_M_PER_S), "ms"

    def compute_nominal_delay_samples(self, sample_rate_hz: float) -> float:
        value, unit = self.get_milliseconds_or_samples()
        samples = value * sample_rate_hz / 1000 if unit == "ms" else value
        if samples > MAX_PLAIN_DELAY_SAMPLES:
            limit = format_quantity(MAX_PLAIN_DELAY_SAMPLES / sample_rate_hz, "s", 3)
            raise SpecError(
                f"A delay is at most {MAX_PLAIN_DELAY_SAMPLES:,} samples ({limit}), got {samples:,.0f}.",
                self._field,
            )
        nearest = math.floor(samples + 0.5)
        is_whole = self.whole_samples or abs(samples - nearest) < _INTEGER_TOLERANCE_SAMPLES
        return float(nearest if is_whole else samples)

    def _design_stages(self, sample_rate_hz: float) -> tuple[Stage, ...]:
        samples = self.compute_nominal_delay_samples(sample_rate_hz)
        shift = round(samples)
        sections: tuple[Stage, ...] = ()
        if samples != shift:
            order = min(max(shift, 1), _MAX_ALLPASS_ORDER)
            shift = max(shift - order, 0)
            sections = _design_allpass(samples - shift, order).design(sample_rate_hz).stages
        if not shift:
            return sections or (Biquad(1.0),)
        return *sections, Fir(np.append(np.zeros(shift), 1.0))

    @classmethod
    def make_example(cls, sample_rate_hz: float) -> Self:
        return cls(time_seconds=48 / sample_rate_hz)

    @property
    def name(self) -> str:
        if self.samples is not None:
            return f"Delay {self.samples:.10g} sample" + "s" * (self.samples != 1)
        unit = "s" if self.distance_meters is None else "m"
        return f"Delay {format_quantity(getattr(self, self._field), unit)}"

    def describe(self) -> str:
        return self.name + ", rounded to whole samples" * self.whole_samples

    def derive_fields(self, sample_rate_hz: float) -> dict[str, Any]:
        samples = self.compute_nominal_delay_samples(sample_rate_hz)
        seconds = samples / sample_rate_hz
        derived = seconds, samples, seconds * SPEED_OF_SOUND_M_PER_S
        values: dict[str, Any] = dict(zip(self.alternatives, derived, strict=True))
        return values | {self._field: getattr(self, self._field)}

    def list_facts(self, sample_rate_hz: float) -> list[str]:
        samples = self.compute_nominal_delay_samples(sample_rate_hz)
        if samples.is_integer():
            time = format_quantity(samples / sample_rate_hz, "s")
            return [f"The delay is exactly {format_count(int(samples), 'sample')}, {time}."]
        frequencies_hz = np.linspace(0.001, 0.5, 500) * sample_rate_hz
        errors = np.abs(self.design(sample_rate_hz).phase_delay_samples(frequencies_hz) - samples)
        limit = format_frequency(
            frequencies_hz[errors > _ACCURACY_SAMPLES].min(initial=sample_rate_hz / 2), 3
        )
        return [f"The delay is {samples:.7g} samples, within {_ACCURACY_SAMPLES} samples up to {limit}."]


def _design_allpass(delay_samples: float, order: int) -> Allpass:
    """Minimize the equation error of the phase delay, over a band that widens with `order`.

    The phase is -delay w where sum(a[k] sin((k + (delay - order) / 2) w)) is 0 (Laakso, Välimäki,
    Karjalainen and Laine, "Splitting the unit delay", 1996).
    """
    if order == 1:
        return Allpass(delay_samples=delay_samples)
    edge = np.pi * (order - 1) / (order + 1.8)
    angles = edge * np.sin(np.linspace(0.01, np.pi / 2, 16 * order))[:, None]
    terms = np.sin((np.arange(order + 1) + (delay_samples - order) / 2) * angles) / angles
    return Allpass(coefficients=tuple(np.linalg.lstsq(terms[:, 1:], -terms[:, 0])[0]))
