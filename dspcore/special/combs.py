"""Feedback and feedforward comb filters, with an allpass to tune a fractional delay."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from dspcore.arrays import Floats
from dspcore.design.parametric import SpecialRecipe, clamp, round_significant
from dspcore.design.recipe import MAX_MARKER_COUNT
from dspcore.errors import SpecError
from dspcore.filters import DelayLine
from dspcore.filters.delay_line import MAX_DELAY_SAMPLES
from dspcore.special.resonators import describe_decay, validate_normalizable, validate_radius
from dspcore.units import format_count, format_frequency, format_quantity

MIN_FRACTIONAL_DELAY = 2.5
"""Below this, the fundamental is so close to Nyquist that the tuning allpass has a pole on the unit circle.
"""


def make_tuned_line(delay_samples: float, *, half_wave: bool = False) -> DelayLine:
    """Return a delay line that is exactly tuned at the period `delay_samples`, or twice that if `half_wave`.

    The allpass takes d, from 0.5 to 1.5 samples, where its phase is almost linear. It delays the frequency
    w by exactly d when a = sin((1 - d) w / 2) / sin((1 + d) w / 2), which tends to (1 - d) / (1 + d) at DC.
    See Jaffe and Smith, "Extensions of the Karplus-Strong plucked-string algorithm", 1983.
    """
    if delay_samples == round(delay_samples):
        return DelayLine(delay_samples=round(delay_samples))
    integer_delay = math.floor(delay_samples - 0.5)
    fraction, half_angle = delay_samples - integer_delay, math.pi / delay_samples / (2 if half_wave else 1)
    allpass = math.sin((1 - fraction) * half_angle) / math.sin((1 + fraction) * half_angle)
    return DelayLine(delay_samples=integer_delay, allpass=allpass)


def _validate_delay(delay_samples: float, field: str) -> None:
    if not 1 <= delay_samples <= MAX_DELAY_SAMPLES:
        raise SpecError(
            f"The delay must be from 1 to {MAX_DELAY_SAMPLES:,} samples, got {delay_samples:,.10g}.",
            field,
        )
    if delay_samples < MIN_FRACTIONAL_DELAY and delay_samples != round(delay_samples):
        raise SpecError(
            f"A delay under {MIN_FRACTIONAL_DELAY} samples must be 1 or 2, got {delay_samples:.10g}.", field
        )


def _format_samples(delay_samples: float) -> str:
    return format_count(1, "sample") if delay_samples == 1 else f"{delay_samples:,.10g} samples"


@dataclass(frozen=True, kw_only=True)
class _DelayRecipe(SpecialRecipe):
    delay_samples: float

    def __post_init__(self) -> None:
        _validate_delay(self.delay_samples, "delay_samples")

    @property
    def first_harmonic(self) -> float:
        """In cycles per delay."""
        return 1.0

    @property
    def _line(self) -> DelayLine:
        return make_tuned_line(self.delay_samples, half_wave=self.first_harmonic < 1)

    def _compute_tuned_hz(self, sample_rate_hz: float, from_hz: float) -> Floats:
        """At these frequencies the delay's phase, in cycles, is an integer plus `first_harmonic`."""
        line = self._line
        start = math.floor(line.compute_turns(np.array([clamp(from_hz / sample_rate_hz, 0, 0.5)]))[0])
        turns = np.arange(start, start + MAX_MARKER_COUNT + 1) + self.first_harmonic % 1
        return line.invert_turns(turns[turns <= line.order / 2]) * sample_rate_hz

    def _describe_harmonics(self, subject: str, sample_rate_hz: float) -> list[str]:
        allpass, time = self._line.allpass, format_quantity(self.delay_samples / sample_rate_hz, "s", 5)
        tuning = [f"Tuned by an allpass, a = {allpass:.4g}.".replace("-", "−")] if allpass else []
        first = format_frequency(self.first_harmonic * sample_rate_hz / self.delay_samples)
        multiples = f"{'odd ' if self.first_harmonic < 1 else ''}multiples of {first}"
        harmonics = f"{subject} {'at' if allpass is None else 'near'} {multiples}."
        return [f"{_format_samples(self.delay_samples)}, or {time}.", *tuning, harmonics]


@dataclass(frozen=True, kw_only=True)
class FeedbackLoop(_DelayRecipe):
    alternatives = ("feedback", "radius")

    feedback: float | None = None
    radius: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._validate_one_alternative()
        for field in self.alternatives:
            if getattr(self, field) is not None:
                validate_radius(getattr(self, field), field)

    @property
    def loop_gain(self) -> float:
        return self.feedback or math.pow(self.radius or 0, self.delay_samples)

    @property
    def _pole_radius(self) -> float:
        return self.radius or math.pow(self.loop_gain, 1 / self.delay_samples)

    @property
    def _decay(self) -> str:
        return f"radius {self.radius:.12g}" if self.radius else f"feedback {self.feedback:.12g}"

    def derive_fields(self, sample_rate_hz: float) -> dict[str, Any]:
        return {"feedback": self.loop_gain, "radius": self._pole_radius}


@dataclass(frozen=True, kw_only=True)
class Comb(FeedbackLoop):
    """The feedback comb y(n) = x(n) + R^L y(n - L).

    Args:
        delay_samples: L. From 1 to 2,000,000. From 2.5 up it may be fractional, and an allpass tunes it.
        feedback: The loop gain R^L, above 0 and at most 1. Specify this or `radius`.
        radius: The pole radius R, above 0 and at most 1.
        inverted: Whether the feedback is negative, which resonates at odd multiples of half the pitch.
        normalized: Whether to scale the peaks to 0 dB. It needs R below 1.

    Raises:
        SpecError: Naming the field at fault.
    """

    kind = "comb"
    title = "Comb"

    inverted: bool = False
    normalized: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        validate_normalizable(self.normalized, self.loop_gain)

    @property
    def first_harmonic(self) -> float:
        return 0.5 if self.inverted else 1.0

    def _design_stages(self, sample_rate_hz: float) -> tuple[DelayLine, ...]:
        feedback = -self.loop_gain if self.inverted else self.loop_gain
        return (replace(self._line, feedback=feedback, gain=1 - self.loop_gain if self.normalized else 1.0),)

    @classmethod
    def make_example(cls, sample_rate_hz: float) -> Self:
        return cls(delay_samples=48.0, feedback=0.8)

    @property
    def name(self) -> str:
        title = "Inverted comb" if self.inverted else "Comb"
        return f"{title}, {_format_samples(round_significant(self.delay_samples, 7))}"

    def describe(self) -> str:
        title, peak = "Sign-inverted comb" if self.inverted else "Comb", ", peak at 0 dB" * self.normalized
        return f"{title}, delay {_format_samples(self.delay_samples)}, {self._decay}{peak}"

    def list_facts(self, sample_rate_hz: float) -> list[str]:
        decay = describe_decay(self._pole_radius, sample_rate_hz)
        return [*self._describe_harmonics("Resonates", sample_rate_hz), decay]


@dataclass(frozen=True, kw_only=True)
class InverseComb(_DelayRecipe):
    """The feedforward comb y(n) = x(n) - x(n - M), with a null at every multiple of the rate over M.

    Args:
        delay_samples: M. From 1 to 2,000,000. From 2.5 up it may be fractional, and an allpass tunes it.

    Raises:
        SpecError: Naming the field at fault.
    """

    kind = "inverse-comb"
    title = "Inverse comb"

    def _design_stages(self, sample_rate_hz: float) -> tuple[DelayLine, ...]:
        return (replace(self._line, feedforward=-1.0),)

    @classmethod
    def make_example(cls, sample_rate_hz: float) -> Self:
        return cls(delay_samples=48.0)

    @property
    def name(self) -> str:
        return f"Inverse comb, {_format_samples(round_significant(self.delay_samples, 7))}"

    def describe(self) -> str:
        return f"Inverse comb, delay {_format_samples(self.delay_samples)}"

    def list_facts(self, sample_rate_hz: float) -> list[str]:
        return self._describe_harmonics("Nulls", sample_rate_hz)


@dataclass(frozen=True, kw_only=True)
class Separator(FeedbackLoop):
    """H(z) = (1 - z^-M) / (1 - R^L z^-L). With M = L it is a notch at every harmonic.

    Args:
        delay_samples: L, the period to keep. From 1 to 2,000,000. From 2.5 up it may be fractional, and an
            allpass tunes it.
        reject_delay_samples: M, the period to remove, within the same limits.
        feedback: The loop gain R^L, above 0 and at most 1. Specify this or `radius`.
        radius: The pole radius R, above 0 and at most 1.

    Raises:
        SpecError: Naming the field at fault.
    """

    kind = "separator"
    title = "Separator"

    reject_delay_samples: float

    def __post_init__(self) -> None:
        super().__post_init__()
        _validate_delay(self.reject_delay_samples, "reject_delay_samples")

    def _design_stages(self, sample_rate_hz: float) -> tuple[DelayLine, ...]:
        loop = replace(self._line, feedback=self.loop_gain)
        if self.reject_delay_samples == self.delay_samples:
            return (replace(loop, feedforward=-1.0),)
        # The rejecting comb comes first, so that the loop cannot amplify the rejected signal.
        return (replace(make_tuned_line(self.reject_delay_samples), feedforward=-1.0), loop)

    @classmethod
    def make_example(cls, sample_rate_hz: float) -> Self:
        return cls(delay_samples=48.0, reject_delay_samples=35.0, feedback=0.9)

    def describe(self) -> str:
        keeps, rejects = _format_samples(self.delay_samples), _format_samples(self.reject_delay_samples)
        return f"Separator, keeps a period of {keeps}, rejects one of {rejects}, {self._decay}"

    def list_facts(self, sample_rate_hz: float) -> list[str]:
        kept, rejected = self.delay_samples, self.reject_delay_samples
        keeps, rejects = format_frequency(sample_rate_hz / kept), format_frequency(sample_rate_hz / rejected)
        facts = [f"Keeps multiples of {keeps}, and removes those of {rejects}."]
        if kept == rejected:
            facts = [f"With equal periods it is a notch at every multiple of {keeps}."]
        elif kept == round(kept) and rejected == round(rejected):
            shared = math.gcd(round(kept), round(rejected))
            if shared > 1:
                facts.append(
                    f"Multiples of {format_frequency(sample_rate_hz / shared)} belong to both, and are lost."
                )
        return [*facts, describe_decay(self._pole_radius, sample_rate_hz)]
