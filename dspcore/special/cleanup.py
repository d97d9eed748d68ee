"""Filters that remove a DC offset and mains hum."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from dspcore.arrays import Floats
from dspcore.design.bilinear import AnalogSection, warp
from dspcore.design.parametric import SpecialRecipe, require_stable, round_significant
from dspcore.errors import SpecError
from dspcore.filters import Biquad
from dspcore.units import format_frequency, format_quantity
from dspcore.validation import validate_frequency, validate_integer, validate_positive

MAX_HARMONIC_COUNT = 64
_SAME_NOTCH_RATIO = 1e-3
"""Aliases within this fraction of the width share a notch, which is 54 dB deep that far from its centre."""


def fold_frequency(frequency_hz: Floats | float, sample_rate_hz: float) -> Floats:
    """Return the alias between 0 Hz and Nyquist."""
    return np.asarray(np.abs(frequency_hz - sample_rate_hz * np.rint(frequency_hz / sample_rate_hz)))


@dataclass(frozen=True, kw_only=True)
class DcBlocker(SpecialRecipe):
    """H(z) = (1 + R) / 2 * (1 - z^-1) / (1 - R z^-1), a first-order highpass.

    Args:
        frequency_hz: The -3 dB cutoff, below Nyquist.

    Raises:
        SpecError: Naming the field at fault.
    """

    kind = "dc-blocker"
    title = "DC blocker"

    frequency_hz: float

    def __post_init__(self) -> None:
        validate_positive(self.frequency_hz, "frequency_hz", "cutoff")

    def _design_stages(self, sample_rate_hz: float) -> tuple[Biquad, ...]:
        validate_frequency(self.frequency_hz, sample_rate_hz, "frequency_hz", "cutoff")
        section = AnalogSection((0, 1, 0), (0, 1, warp(self.frequency_hz, sample_rate_hz))).to_biquad()
        return (require_stable(section, "frequency_hz", "Move the cutoff away from 0 Hz and Nyquist."),)

    @classmethod
    def make_example(cls, sample_rate_hz: float) -> Self:
        return cls(frequency_hz=round_significant(sample_rate_hz / 4800, 1))

    def describe(self) -> str:
        return f"DC blocker, cutoff {format_frequency(self.frequency_hz)}"

    def list_facts(self, sample_rate_hz: float) -> list[str]:
        settling = format_quantity(math.log(100) / (2 * math.pi * self.frequency_hz), "s", 2)
        return [f"A step falls to 1 % in about {settling}."]


@dataclass(frozen=True, kw_only=True)
class HumRemover(SpecialRecipe):
    """Notches at the mains frequency and its harmonics. They have one width in Hz, so they settle together.

    Args:
        frequency_hz: The mains frequency, below Nyquist unless `aliases` is set.
        harmonics: The highest multiple, from 1 to 64. Those above Nyquist are omitted by default.
        width_hz: Of each notch at -3 dB, less than the mains frequency.
        odd_only: Whether to skip the even multiples.
        aliases: Whether each multiple above Nyquist is notched at its alias, for a signal that was sampled
            without an anti-aliasing filter. An alias within half the width of 0 Hz is omitted.

    Raises:
        SpecError: Naming the field at fault.
    """

    kind = "hum"
    title = "Hum removal"

    frequency_hz: float = 50.0
    harmonics: int = 5
    width_hz: float = 2.0
    odd_only: bool = False
    aliases: bool = False

    def __post_init__(self) -> None:
        validate_positive(self.frequency_hz, "frequency_hz", "mains frequency")
        validate_integer(self.harmonics, 1, MAX_HARMONIC_COUNT, "harmonics", "number of harmonics")
        validate_positive(self.width_hz, "width_hz", "width")
        if self.width_hz >= self.frequency_hz:
            raise SpecError(
                f"The width, {format_frequency(self.width_hz)}, must be less than the mains frequency, "
                f"{format_frequency(self.frequency_hz)}, or the notches merge.",
                "width_hz",
            )

    def _compute_tuned_hz(self, sample_rate_hz: float, from_hz: float = 0.0) -> Floats:
        multiples = self.frequency_hz * np.arange(1.0, self.harmonics + 1, 2 if self.odd_only else 1)
        if not self.aliases:
            return multiples[multiples <= sample_rate_hz / 2]
        folded_hz = np.sort(fold_frequency(multiples, sample_rate_hz))
        folded_hz = folded_hz[folded_hz > self.width_hz / 2]
        return folded_hz[np.diff(folded_hz, prepend=0) > _SAME_NOTCH_RATIO * self.width_hz]

    def _validate_rate(self, sample_rate_hz: float) -> None:
        mains, nyquist = format_frequency(self.frequency_hz), format_frequency(sample_rate_hz / 2)
        alias_hz = float(fold_frequency(self.frequency_hz, sample_rate_hz))
        if self.frequency_hz >= sample_rate_hz / 2 and alias_hz <= self.width_hz / 2:
            raise SpecError(
                f"At this sample rate, mains of {mains} aliases to {format_frequency(alias_hz)}, which a "
                f"notch {format_frequency(self.width_hz)} wide cannot separate from 0 Hz.",
                "frequency_hz",
            )
        if self.frequency_hz >= sample_rate_hz / 2 and not self.aliases:
            raise SpecError(
                f"The mains frequency, {mains}, is not below the Nyquist frequency, {nyquist}. It aliases to "
                f"{format_frequency(alias_hz)}: enable this option to notch its aliases.",
                "aliases",
            )
        validate_frequency(self.width_hz, sample_rate_hz, "width_hz", "width")

    def _design_stages(self, sample_rate_hz: float) -> tuple[Biquad, ...]:
        self._validate_rate(sample_rate_hz)
        # The mean of the input and an allpass, whose -3 dB edges are exactly the width apart (Regalia, Mitra
        # and Vaidyanathan, "The digital all-pass filter", Proceedings of the IEEE, 1988).
        gain = 1 / (1 + warp(self.width_hz, sample_rate_hz))
        sections = []
        for centre_hz in self._compute_tuned_hz(sample_rate_hz).tolist():
            middle = -2 * gain * math.cos(2 * math.pi * centre_hz / sample_rate_hz)
            notch = Biquad(gain, middle, gain, middle, 2 * gain - 1)
            if middle == 2 * gain:
                # At Nyquist a pole and a zero cancel, and a first-order notch is left.
                notch = Biquad(gain, gain, 0, 2 * gain - 1)
            sections.append(require_stable(notch, "width_hz", "Widen the notches, or lower the sample rate."))
        return tuple(sections)

    @classmethod
    def make_example(cls, sample_rate_hz: float) -> Self:
        if 100 < sample_rate_hz <= 1e8:
            return cls()
        if 20 <= sample_rate_hz <= 100 and fold_frequency(cls.frequency_hz, sample_rate_hz) > cls.width_hz:
            return cls(harmonics=1, aliases=True)
        frequency_hz = round_significant(sample_rate_hz / 16, 1)
        return cls(frequency_hz=frequency_hz, width_hz=round_significant(frequency_hz / 25))

    @property
    def name(self) -> str:
        return f"{self.title} {format_frequency(self.frequency_hz, 4)}"

    def describe(self) -> str:
        return (
            f"Hum removal at {format_frequency(self.frequency_hz)}, {'odd ' * self.odd_only}harmonics up to "
            f"number {self.harmonics}, each {format_frequency(self.width_hz)} wide"
            f"{', with aliases' * self.aliases}"
        )

    def list_facts(self, sample_rate_hz: float) -> list[str]:
        centres = self._compute_tuned_hz(sample_rate_hz)
        settling = format_quantity(math.log(100) / (math.pi * self.width_hz), "s", 2)
        facts = [f"Hum falls by 40 dB in about {settling}."]
        if self.aliases:
            listed = ", ".join(format_frequency(centre_hz, 4) for centre_hz in centres[:8].tolist())
            facts.append(f"The notches are at {listed}{', and more' * (len(centres) > 8)}.")
        elif len(centres) < len(self._compute_tuned_hz(math.inf)):
            facts.append(f"The last notch is at {format_frequency(centres[-1])}: the rest are above Nyquist.")
        return facts
